"""Everything that a simulation knows: the model as tables, the jobs in it, and what has been measured."""

from __future__ import annotations

from enum import IntEnum

from .memory import Array, Struct

__all__ = [
    "MANY",
    "Breakdown",
    "Chain",
    "Crew",
    "Event",
    "Family",
    "Histogram",
    "Histograms",
    "Job",
    "Kind",
    "Law",
    "Level",
    "Line",
    "Order",
    "Outcome",
    "Phase",
    "Place",
    "Policy",
    "Quota",
    "Region",
    "Sampler",
    "Server",
    "Simulator",
    "Source",
    "Stage",
    "Station",
    "Stream",
    "Timer",
    "Turn",
    "Vacation",
]

MANY = 2**60
"""Stands for a count without limit."""


class Event(IntEnum):
    """What a timer sets off. Simultaneous events take place in this order."""

    SERVICE_END = 0
    SHARED_SERVICE_END = 1
    REPAIR_END = 2
    VACATION_STEP = 3
    FAILURE = 4
    ABANDONMENT = 5
    RETRY = 6
    ARRIVAL = 7
    OBSERVATION = 8


Kind = IntEnum("Kind", "STATION ROUTER FORK JOIN SINK")
Policy = IntEnum("Policy", "RANDOM ROUND_ROBIN SHORTEST_QUEUE FASTEST_FREE OVERFLOW")
Order = IntEnum("Order", "OLDEST NEWEST RANDOM PRIORITY LEAST_WORK")
Sampler = IntEnum("Sampler", "EXPONENTIAL SAMPLES QUANTILES PHASES")
Stage = IntEnum("Stage", "PRESENT AWAY RESTING SETUP", start=0)
Outcome = IntEnum("Outcome", "SERVED ABANDONED LOST", start=0)


# Randomness


class Stream(Struct):
    """Random numbers for one purpose."""

    state: int


class Phase(Struct):
    """A state of a Markov chain: the stay in it, and the moves out, of which the last ones end the time."""

    mean: float
    odds: Array[float]  # cumulative
    successors: Array[Phase]
    first_ending: int


class Law(Struct):
    """A distribution with a stream of its own."""

    sampler: int
    stream: Stream
    scale: float
    values: Array[float]
    phase: Phase
    correlated: bool


# Measures


class Level(Struct):
    """A quantity that steps over time, and its integral up to `since`."""

    value: float
    since: float
    area: float


class Histogram(Struct):
    """Observed times, in cells whose widths grow in proportion to the time."""

    floor: float  # shorter times share one cell, and zero has its own
    cells: Array[float]


class Histograms(Struct):
    """The distributions of the system, a chain, a station or a place."""

    since: float
    jobs: Array[float]
    jobs_at_arrival: Array[float]
    jobs_at_departure: Array[float]
    waiting_time: Histogram
    response_time: Histogram


class Chain(Struct):
    """The system's measures for classes that switch into each other."""

    closed: bool
    jobs: Level
    arrived: float
    admitted: float
    finished: float
    histograms: Histograms


# Moving parts


class Timer(Struct):
    """An event to come, and whom it concerns."""

    time: float
    event: int
    leaf: int  # in the calendar
    server: Server
    job: Job
    source: Source
    station: Station
    crew: Crew


class Line(Struct):
    """Jobs in a doubly linked list."""

    first: Job
    last: Job


class Job(Struct):
    """A job, or one task of a forked job."""

    next: Job
    previous: Job
    place: Place  # where it is, or last was
    target: Place  # where it is going
    server: Server  # that it holds when its service has ended
    work: float  # still to do
    order: int  # of arrival at its station
    entered: float
    waited: float  # at this station, before the present wait
    waiting_since: float
    waiting: bool
    fresh: bool  # it comes straight from a Source
    decided: bool  # it has chosen not to balk at its target
    slow: bool  # its work was drawn by the law of a working vacation
    key: float  # in a heap
    position: int  # in a heap, from 1
    timer: Timer
    family: Family
    quota: Quota  # that it counts against
    born: float
    number: int


class Family(Struct):
    """The tasks of one passage through a Fork."""

    parent: Job  # nothing, once it has passed the Join or is lost
    join: Place
    needed: int
    alive: int
    next: Family


class Server(Struct):
    """One server. It is occupied while it serves, and after that until its job has gone."""

    station: Station
    timer: Timer
    job: Job  # nothing while it is shared
    occupied: bool
    serving: bool
    since: float
    rate: float
    turn_end: float
    speed: float
    crew: Crew
    broken: bool
    wearing: bool
    uptime: float  # still to run
    failure: Timer


class Crew(Struct):
    """Servers that leave and return together."""

    station: Station
    servers: Array[Server]
    timer: Timer
    stage: int
    closing: bool  # it starts no new service
    recalled: bool  # its working vacation is interrupted
    gate: int  # it serves jobs up to this order of arrival
    completions: int


# The model


class Source(Struct):
    """Arrivals by a law of gaps, or at a rate that depends on the time or on the population."""

    place: Place
    timer: Timer
    gaps: Law  # of mean 1 where there are rates
    rates: Array[float]
    times: Array[float]  # at which each rate ends
    step: int
    period_start: float
    batch_sizes: Array[int]
    batch_odds: Array[float]  # cumulative
    batch_stream: Stream


class Vacation(Struct):
    """The rules by which a station's servers leave and return."""

    duration: Law
    setup: Law
    multiple: bool
    threshold: int
    working: bool
    interrupt: bool
    gated: bool
    limit: int
    probability: float
    stream: Stream
    synchronous: bool
    rest_is_idleness: bool
    crews: Array[Crew]
    in_setup: int


class Breakdown(Struct):
    """How a station's servers fail."""

    uptime: Law
    repair: Law
    while_idle: bool


class Station(Struct):
    """A queue and its servers."""

    simple: bool  # identical servers that are always there and never interrupt a service
    inside: int
    waiting: int
    serving: int
    capacity: int
    server_count: int
    unsettled: bool  # a server was freed in this instant, and has yet to pick its next job
    order: int
    arrivals: int
    line: Line  # is served before the heap
    heap: Array[Job]
    servers: Array[Server]  # fastest first, or made when first needed
    idle: Array[Server]  # nothing where the servers differ
    blocked: Line  # jobs that wait to get in
    newcomers: Array[Job]  # since the servers last picked
    balking: Array[float]
    histograms: Histograms
    blocks: bool
    retrial: Law
    preemptive: bool
    quantum: float
    speeds: Array[float]
    vacation: Vacation
    breakdown: Breakdown
    places: Array[Place]  # heaviest weight first
    sharers: Array[Server]  # that serve, under processor sharing
    sharing: int  # jobs
    shared_since: float
    timer: Timer
    balking_stream: Stream
    order_stream: Stream
    away_servers: Level
    blocked_servers: Level
    broken_servers: Level


class Turn(Struct):
    """Whose turn it is at a round-robin router."""

    index: int


class Place(Struct):
    """A node, as one class sees it."""

    kind: int
    station: Station
    service: Law
    jobs: Level
    waiting: Level
    busy: Level
    arrivals: float
    completions: float
    delayed: float
    only_target: Place
    patience: Law
    quota: Quota
    reference: bool
    histograms: Histograms
    chain: Chain
    lost: float
    abandoned: float
    number: int
    # Onward
    policy: int
    targets: Array[Place]
    odds: Array[float]  # cumulative
    stream: Stream
    turn: Turn
    join: Place
    quorum: int
    # At a station
    priority: float
    vacation_service: Law
    first_rate: float  # of service, with one job inside
    # Under processor sharing
    weight: float
    pool: Array[Job]  # a heap, by the reading of `attained` at which each job is done
    attained: float  # work done on a job that was always there
    rate: float


class Region(Struct):
    """A limit on the jobs at several stations."""

    capacity: int
    inside: int
    waits: bool
    waiting: int
    arrivals: int
    quotas: Array[Quota]


class Quota(Struct):
    """The share of one class in a region."""

    region: Region
    capacity: int
    inside: int
    outside: Line


class Simulator(Struct):
    """The root of it all."""

    now: float
    keys: Array[int]  # the calendar
    winners: Array[int]
    timers: Array[Timer]
    spent: Timer  # that has gone off, and is still in the calendar
    # Still to do in this instant
    entered: Station  # by a job, and not yet settled
    moving: Line
    vacated: Array[Station]
    opened: Array[Region]
    unsettled: Array[Station]
    spare_jobs: Job
    spare_families: Family
    population: int
    population_changed: bool
    births: int
    responsive_sources: Array[Source]  # whose rates depend on the population
    events: int
    started: bool
    trapped: Place  # where a job went round without end
    headroom: int  # words that one arrival or one fork may need
    sources: Array[Source]
    stations: Array[Station]
    chains: Array[Chain]
    initial: Array[Place]  # one for each job at time 0
    # Observations
    observer: Timer
    times: Array[float]
    observed: int  # of those times
    levels: Array[Level]
    everything: Array[float]  # the whole memory
    watched: Array[int]  # addresses
    readings: Array[float]  # for each time, one for each address
    histograms: Histograms
    records: Array[float]
    records_left: int
