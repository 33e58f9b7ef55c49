"""On generated models, every formula agrees with the Markov chain, which shares no code with it."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pytest import approx

import qmodel as qm

MEANS = st.sampled_from([0.3, 0.5, 0.8, 1.0])
EXPONENTIAL = st.builds(qm.Exponential, mean=MEANS)
LAWS = EXPONENTIAL | st.builds(qm.Erlang, phases=st.just(2), mean=MEANS)
COUNTS = ("jobs_distribution", "jobs_at_arrival", "jobs_at_departure")
TIMES = ("waiting_time_distribution", "response_time_distribution")


def maybe(*values):
    return st.sampled_from([None, None, *values])


def metrics(view):
    return {name: value for name, value in view.to_dict().items() if value is not None}


def assert_agree(network, method):
    found, expected = qm.solve(network, method), qm.solve(network, "ctmc")
    assert metrics(found.system) == approx(metrics(expected.system), rel=1e-7, abs=1e-11)
    for station in found.stations:
        for place in (station, *((station, each.name) for each in network.job_classes)):
            ours, theirs = metrics(found[place]), metrics(expected[place])
            if "wait_probability" not in ours:
                assert network[station].discipline in ("lcfs", "random") or not ours["throughput"]
                theirs.pop("wait_probability", None)
            assert ours == approx(theirs, rel=1e-7, abs=1e-11)
    station, model = found.stations[-1], qm.Model(network)
    laws = [each._solution.laws for each in (found, expected)]
    for kind in qm.answers.solution.LawKind:
        for job_class in {
            None,
            model.class_index[model.visitors[station][0]] if len(model.classes) > 1 else None,
        }:
            ours, theirs = (law(kind, model.station_index[station], job_class) for law in laws)
            if ours is not None and theirs is not None:
                points = np.arange(5) if kind in COUNTS else np.array([0, 0.4, 2])
                assert ours.sf(points) == approx(theirs.sf(points), abs=1e-7), (kind, job_class)


@st.composite
def product_form_stations(draw, name, classes, lossy):
    kind = draw(st.sampled_from(["fcfs", "fcfs", "lcfs", "random", "ps", "lcfs-preemptive", "delay"]))
    by_class = {each: draw(LAWS) for each in classes}
    if kind == "delay":
        return qm.Delay(name, service=by_class)
    servers = draw(st.integers(1, 2))
    more = {"speed": draw(maybe([1.5, 1, 2.5]))}
    if lossy:
        more |= {"capacity": draw(maybe(2, 3)), "balking": draw(maybe([0.1, 0.5]))}
        more |= {"patience": None if kind in ("ps", "lcfs-preemptive") else draw(st.none() | EXPONENTIAL)}
    service = by_class if kind == "ps" or (kind == "lcfs-preemptive" and servers == 1) else draw(EXPONENTIAL)
    return qm.Station(name, service=service, servers=servers, discipline=kind, **more)


@given(st.data())
def test_closed_networks(data):
    switching = data.draw(st.booleans())
    a, b, c = (data.draw(product_form_stations(name, "xy", lossy=name != "a")) for name in "abc")
    skipped = [each.capacity or each.balking for each in (b, c)]  # A chain cannot skip one station twice.
    flows = [a >> {b: 0.7, c: 0.3}, b >> {c: 0.8, a if skipped[0] else b: 0.2}]
    flows.append(c["x"] >> (a["x"] if all(skipped) else {a["x"]: 0.5, b["y" if switching else "x"]: 0.5}))
    flows.append(c["y"] >> a["x" if switching else "y"])
    classes = [qm.JobClass("x", population=2, reference="a"), qm.JobClass("y", population=2, reference="a")]
    network = qm.Network(*flows, classes=classes)
    offers = qm.methods(network).offers
    assume("ctmc" in offers and "convolution" in offers)
    assert_agree(network, "convolution")
    if "mva" in offers:
        assert_agree(network, "mva")


@pytest.mark.parametrize("discipline", ["lcfs", "random"])
def test_a_job_that_comes_straight_back_may_overtake_the_queue(discipline):
    queue = qm.Station("queue", service=qm.Exponential(mean=1), discipline=discipline)
    rest = qm.Delay("rest", service=qm.Exponential(mean=1))
    flows = queue["x"] >> {queue["x"]: 0.5, rest["x"]: 0.5}, rest >> queue >> rest
    one, two = ([qm.JobClass(name, population=3, reference=rest) for name in names] for names in ("x", "xy"))
    assert "straight back" in qm.methods(qm.Network(*flows, classes=two)).refusals["mva"]
    alone = qm.Network(*flows, classes=one)
    for method in qm.methods(alone).offers.keys() & {"closed-form", "mva", "convolution"}:
        assert_agree(alone, method)


@given(st.data())
def test_mixed_networks(data):
    shared = data.draw(product_form_stations("shared", "xy", lossy=False))
    own = data.draw(product_form_stations("own", "x", lossy=False))
    assume(shared.discipline == "ps" or isinstance(shared, qm.Delay))
    flows = [own["x"] >> shared["x"] >> own["x"], qm.Source("in", rate=0.15, job_class="y") >> shared]
    network = qm.Network(*flows, shared["y"] >> qm.Sink("out"), classes=[qm.JobClass("x", population=3)])
    assert_agree(network, "convolution")


@given(product_form_stations("q", ["job"], lossy=True), st.sampled_from([0.4, [2, 3, 1, 0.3], [1, 2, 2, 0]]))
def test_birth_death_queues(station, rate):
    assert_agree(qm.Network(qm.Source("in", rate=rate) >> station >> qm.Sink("out")), "closed-form")


@given(product_form_stations("a", ["job"], False), product_form_stations("b", ["job"], False))
def test_rates_over_the_population_of_a_network(a, b):
    assert_agree(
        qm.Network(qm.Source("in", rate=[1, 2, 2, 0]) >> a >> b >> {a: 0.3, qm.Sink("out"): 0.7}), "jackson"
    )


@st.composite
def vacations(draw):
    policy = draw(st.sampled_from(["multiple", "single"]))
    if draw(st.integers(0, 3)) == 0:
        return qm.Vacation(draw(EXPONENTIAL), policy, service=draw(LAWS), interrupt=True)
    rule = draw(st.sampled_from([{}, {"threshold": 1}, {"threshold": 3}, {"probability": 0.3}, {"limit": 1}]))
    duration, setup = draw(st.none() | LAWS), draw(st.none() | LAWS)
    assume(duration or setup or "threshold" in rule)
    return qm.Vacation(duration, policy, setup=setup, **rule)


@given(LAWS, vacations(), maybe(3, 5))
def test_vacations(service, vacation, capacity):
    station = qm.Station("q", service=service, vacation=vacation, capacity=capacity)
    assert_agree(qm.Network(qm.Source("in", rate=0.2) >> station >> qm.Sink("out")), "closed-form")


@given(LAWS, st.integers(1, 4), maybe(4, 7), maybe(2, {1: 0.3, 3: 0.7}))
def test_renewal_arrivals(gap, servers, capacity, batch):
    room = {} if batch else {"servers": servers, "capacity": capacity}
    station = qm.Station(
        "q", service=qm.Exponential(mean=gap.mean * (0.3 if batch else 0.7 * servers)), **room
    )
    assert_agree(
        qm.Network(qm.Source("in", interarrival=gap, batch=batch) >> station >> qm.Sink("out")), "closed-form"
    )


@given(LAWS, LAWS, st.sampled_from(["priority", "priority-preemptive"]))
def test_priorities(high, low, discipline):
    station = qm.Station("q", service={"high": high, "low": low}, discipline=discipline)
    flows = [qm.Source(f"{name}s", rate=0.1, job_class=name) >> station for name in ("low", "high")]
    network = qm.Network(*flows, station >> qm.Sink("out"), classes=[qm.JobClass("high", priority=1)])
    assert_agree(network, "closed-form")
