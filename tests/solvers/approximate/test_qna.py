"""Expected values come from exact solvers, from theory, or from the published simulations that are named."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qmodel as qm
from qmodel.model.distributions import fit_balanced_means

OUT = qm.Sink("out")


def station(name, mean, scv=1, **more):
    return qm.Station(name, service=qm.fit(mean=mean, scv=scv), **more)


def assert_same(network, paths, method="auto", rel=1e-6):
    found, exact = qm.solve(network, "qna"), qm.solve(network, method)
    assert exact.quality == "exact"
    for path in paths:
        assert found.value(path) == pytest.approx(exact.value(path), rel=rel), path


@settings(max_examples=10)
@given(
    st.floats(0.05, 0.5), st.floats(0.1, 0.45), st.integers(1, 5), st.sampled_from(["ps", "lcfs-preemptive"])
)
def test_product_form_networks_are_solved_exactly(back, rate, servers, discipline):
    a = station("a", servers, servers=servers)
    laws = {"x": qm.Deterministic(value=0.3), "y": qm.Gamma(mean=0.5, scv=7)}
    b, think = qm.Station("b", service=laws, discipline=discipline), qm.Delay("think", service=laws)
    x, y = qm.Source("ix", rate=rate / 2, job_class="x"), qm.Source("iy", rate=rate / 2, job_class="y")
    network = qm.Network(x >> a, y >> b, a >> b >> think >> {a: back, OUT: 1 - back})
    assert_same(
        network, ["a.jobs", "a.wait_probability", "b.x.jobs", "b.waiting_jobs", "system.y.response_time"]
    )


@pytest.mark.parametrize(
    ("gaps", "queue"),
    [
        (qm.Exponential(mean=1), qm.Station("a", service=qm.LogNormal(mean=0.8, scv=6))),
        (qm.Exponential(mean=1), station("a", 3.6, 8, servers=4)),
        (qm.Erlang(phases=3, mean=1), station("a", 1.5, 4, servers=2)),
        (qm.Uniform(low=0, high=2), station("a", 0.8)),
    ],
)
def test_a_single_queue_is_solved_exactly(gaps, queue):
    assert_same(
        qm.Network(qm.Source("in", interarrival=gaps) >> queue >> OUT), ["a.jobs", "a.wait_probability"]
    )


def test_a_bursty_server_lengthens_the_next_queue():
    line = qm.Source("in", rate=0.5) >> station("a", 1, 4) >> station("b", 1, 0.5) >> OUT
    # Exact 1.2048; Poisson arrivals would give 0.875.
    assert qm.solve(qm.Network(line), "qna")["b"].jobs == pytest.approx(1.2048, rel=0.1)


def test_a_bottleneck_remembers_the_arrivals_from_eight_stations_before():
    flow = qm.Source("in", interarrival=fit_balanced_means(1, 8))
    for number in range(1, 10):
        flow = flow >> station(f"s{number}", 0.9 if number == 9 else 0.6)
    result = qm.solve(qm.Network(flow >> OUT), "qna")
    # Simulated by Whitt and You (2018). Passing one scv from station to station gives 8.9 at the last.
    waits = [3.36, 2.32, 1.96, 1.77, 1.64, 1.56, 1.49, 1.44, 29.2]
    assert [result[f"s{number}"].waiting_time for number in range(1, 10)] == pytest.approx(waits, rel=0.2)


def test_feedback():
    one = qm.Station("one", service=qm.Deterministic(value=1))
    two, three = (qm.Station(name, service=fit_balanced_means(1, 2.25)) for name in ("two", "three"))
    flows = qm.Source("in", rate=0.225) >> one >> two >> {one: 0.5, three: 0.5}, three >> {two: 0.5, OUT: 0.5}
    result = qm.solve(qm.Network(*flows), "qna")
    # The model of Dai, Nguyen and Reiman (1994), from a long simulation.
    assert [result[name].response_time for name in ("one", "two", "three")] == pytest.approx(
        [2.478, 11.21, 2.56], rel=0.15
    )


def test_losses_thin_the_stream_that_goes_on():
    flow = (
        qm.Source("in", rate=2)
        >> station("a", 1, capacity=3)
        >> qm.Delay("d", service=qm.Exponential(mean=2))
    )
    paths = [
        "a.loss_probability",
        "d.jobs",
        "system.throughput",
        "system.response_time",
        "system.loss_probability",
    ]
    assert_same(qm.Network(flow >> OUT), paths, "ctmc")


@pytest.mark.parametrize(
    "part",
    [
        station("a", 0.6, 3, vacation=qm.Vacation(duration=qm.Exponential(mean=2))),
        station("a", 0.4) >> station("b", 0.4, capacity=2, when_full="block"),
        qm.Fork("fork") >> [station("a", 0.5), station("b", 0.3)] >> qm.Join("join"),
    ],
)
def test_a_part_behind_an_exponential_station_gets_poisson_arrivals(part):
    source = qm.Source("in", rate=1)
    found = qm.solve(qm.Network(source >> station("z", 0.5) >> part >> OUT), "qna")
    alone = qm.solve(qm.Network(source >> part >> OUT))
    assert found["a"].jobs == pytest.approx(alone["a"].jobs)
    assert found.system.response_time == pytest.approx(1 + alone.system.response_time, rel=0.03)


def test_priorities_at_the_first_station_follow_cobham():
    a = qm.Station("a", service=qm.Exponential(mean=1), discipline="priority")
    sources = [qm.Source(f"in {name}", rate=0.3, job_class=name) >> a for name in ("high", "low")]
    network = qm.Network(*sources, a >> station("b", 1) >> OUT, classes=[qm.JobClass("high", priority=1)])
    result = qm.solve(network, "qna")
    assert [result["a", name].waiting_time for name in ("high", "low")] == pytest.approx(
        [0.6 / 0.7, 0.6 / 0.28]
    )


def test_constant_times_make_no_queue():
    a, b = (qm.Station(name, service=qm.Deterministic(value=0.7)) for name in "ab")
    network = qm.Network(qm.Source("in", interarrival=qm.Deterministic(value=1)) >> a >> b >> OUT)
    assert qm.solve(network, "qna").system.response_time == pytest.approx(1.4, rel=0.02)


def test_an_infinite_variance_is_refused():
    heavy = qm.Station("a", service=qm.Pareto(shape=1.5, scale=0.1))
    network = qm.Network(qm.Source("in", rate=1) >> heavy >> station("b", 0.5) >> OUT)
    assert "no finite variance" in qm.methods(network).refusals["qna"]
