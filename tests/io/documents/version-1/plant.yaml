version: 1
name: plant
classes:
- {name: porter, population: 2, reference: rest, priority: 1}
nodes:
- name: orders
  type: source
  rate:
    times: [0, 8]
    rates: [1, 2.5]
    period: 24
  job_class: raw
  batch:
    "1": 0.5
    "4": 0.5
  meta:
    at: [10, null]
- name: rush
  type: source
  interarrival:
    type: map
    d0:
    - [-3.0, 1.0]
    - [1.0, -9.0]
    d1:
    - [2.0, 0.0]
    - [0.0, 8.0]
  job_class: raw
- name: scie à bois
  type: station
  service: {type: erlang, phases: 3, mean: 0.05}
  capacity: 9
  discipline: round-robin
  quantum: 0.01
  balking: [0, 0.1]
  patience: {type: weibull, shape: 2.0, scale: 3.0}
  vacation:
    duration: {type: uniform, low: 0.0, high: 1.0}
    policy: single
    threshold: 2
    setup: {type: deterministic, value: 0.1}
    service: {type: exponential, mean: 0.02}
    interrupt: true
    gated: true
    limit: 5
    probability: 0.1
    synchronous: false
    meta: lunch
  breakdown:
    uptime: {type: gamma, mean: 50.0, scv: 2.0}
    repair: {type: lognormal, mean: 1.0, scv: 4.0}
    while_idle: true
  retrial:
    delay: {type: pareto, shape: 3.0, scale: 1.0}
- {name: split, type: fork}
- name: paint
  type: station
  service:
    type: coxian
    rates: [90.0, 20.0]
    continuation: [0.3]
  servers: 2
  server_speeds: [2, 1]
- name: dry
  type: delay
  service:
    type: empirical
    samples: [1.0, 2.5, 1.0e-07]
- {name: pack, type: join, wait_for: 1}
- {name: dock, type: router, policy: overflow}
- name: van
  type: station
  service:
    type: hypoexponential
    rates: [40.0, 50.0]
  capacity: 2
  when_full: block
- name: lift
  type: station
  service:
    cut:
      type: hyperexponential
      probabilities: [0.2, 0.8]
      rates: [10.0, 100.0]
    porter:
      type: phase-type
      initial: [1.0, 0.0]
      generator:
      - [-30.0, 10.0]
      - [5.0, -50.0]
  discipline: ps
  weights: {cut: 2}
  speed: [1, 1.8]
- name: rest
  type: delay
  service:
    type: scipy
    name: invgauss
    keywords: {loc: 0.0, mu: 0.5, scale: 2.0}
- name: road
  type: delay
  service:
    type: hypererlang
    probabilities: [0.5, 0.5]
    phases: [1, 4]
    rates: [1.0, 2.0]
- {name: 'no', type: sink}
edges:
- from: scie à bois
  to: split
  probability: 0.9
  from_class: raw
  to_class: cut
  meta: {bend: 1}
- {from: orders, to: scie à bois}
- {from: rush, to: scie à bois}
- {from: split, to: paint}
- {from: split, to: dry}
- {from: paint, to: pack}
- {from: dry, to: pack}
- {from: pack, to: dock}
- {from: dock, to: van}
- {from: dock, to: lift}
- {from: van, to: road}
- {from: lift, to: road}
- {from: road, to: 'no'}
- {from: rest, to: lift}
- {from: scie à bois, to: 'no', probability: 0.1, from_class: raw}
- {from: lift, to: rest, from_class: porter}
regions:
- name: yard
  stations: [van]
  capacity: 2
  class_capacity: {cut: 1}
  when_full: wait
meta: {zoom: 1.5}
