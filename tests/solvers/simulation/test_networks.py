"""Networks without product form, against published values and independent simulations."""

import pytest

import qmodel as qm
from qmodel import Exponential

OUT = qm.Sink("out")


def check(network, expected, tolerance=0.02):
    """`expected` holds values with their own half-widths. The two intervals, a little widened, must meet."""
    result = qm.solve(network, "simulation", tolerance)
    for path, (value, reach) in expected.items():
        low, high = result.interval(path)
        assert result.value(path) == pytest.approx(value, abs=0.75 * (high - low) + reach), path


def line(flow, stations):
    for station in stations:
        flow = flow >> station
    return flow


def test_the_heavy_traffic_bottleneck_of_whitt_and_you():
    stations = [qm.Station(f"s{n}", service=Exponential(mean=0.9 if n == 8 else 0.6)) for n in range(9)]
    gaps = qm.HyperExponential(
        probabilities=[0.9409585518, 0.0590414482], rates=[1.8819171037, 0.1180828963]
    )  # mean 1, scv 8, balanced means
    waits = {
        f"s{n}.waiting_time": (wait, 0.01) for n, wait in enumerate([3.36, 2.32, 1.96, 1.77, 1.64, 1.56])
    }
    waits |= {
        "s6.waiting_time": (1.49, 0.01),
        "s7.waiting_time": (1.44, 0.01),
        "s8.waiting_time": (29.2, 0.6),
    }
    check(qm.Network(line(qm.Source("in", interarrival=gaps), stations) >> OUT), waits, tolerance=0.08)


def test_the_feedback_network_of_dai_nguyen_and_reiman():
    bursty = qm.HyperExponential(probabilities=[0.8100868365, 0.1899131635], rates=[1.620173673, 0.379826327])
    first = qm.Station("a", service=qm.Deterministic(value=1))
    second, third = (qm.Station(name, service=bursty) for name in "bc")
    flows = qm.Source("in", rate=0.225) >> first >> second >> {first: 0.5, third: 0.5}
    network = qm.Network(flows, third >> {second: 0.5, OUT: 0.5})
    expected = {
        "a.response_time": (2.478, 0.002),
        "b.response_time": (11.21, 0.07),
        "c.response_time": (2.56, 0.005),
    }
    check(network, expected, tolerance=0.04)


def test_the_blocking_cycle_of_akyildiz():
    sizes = {"a": (1.5, 4), "b": (2, 5), "c": (1, 5)}
    a, b, c = (
        qm.Station(name, service=Exponential(mean=mean), capacity=room, when_full="block")
        for name, (mean, room) in sizes.items()
    )
    times = {"a.response_time": 7.8625, "b.response_time": 8.3313, "c.response_time": 5.1496}
    expected = {path: (value, 1e-4) for path, value in (times | {"system.throughput": 0.46853}).items()}
    check(qm.Network(a >> b >> c >> a, population=10), expected, tolerance=0.005)


def test_a_saturated_line_without_buffers():
    head = qm.Station("head", service=Exponential(rate=1))
    rest = [qm.Station(name, service=Exponential(rate=1), capacity=1, when_full="block") for name in "ab"]
    check(qm.Network(line(head, rest) >> head, population=9), {"system.throughput": (22 / 39, 0)}, 0.005)


@pytest.mark.parametrize(
    ("branches", "load", "response", "reach"),
    [
        (2, 0.5, 2.875, 0),  # Nelson and Tantawi's exact value; the rest are long, independent simulations
        (4, 0.5, 3.8409, 0.0033),
        (8, 0.5, 4.8486, 0.0033),
        (16, 0.5, 5.8711, 0.0038),
        (2, 0.8, 7, 0),
        (4, 0.8, 9.153, 0.031),
        (8, 0.8, 11.366, 0.027),
        (16, 0.8, 13.603, 0.028),
    ],
)
def test_fork_and_join(branches, load, response, reach):
    stations = [qm.Station(f"s{n}", service=Exponential(rate=1)) for n in range(branches)]
    network = qm.Network(qm.Source("in", rate=load) >> qm.Fork("fork") >> stations >> qm.Join("join") >> OUT)
    check(network, {"system.response_time": (response, reach)}, tolerance=0.05 * load)


def test_a_series_parallel_fork():
    a, b, c = (
        qm.Station(name, service=Exponential(rate=r)) for name, r in {"a": 2, "b": 2, "c": 1.5}.items()
    )
    network = qm.Network(qm.Source("in", rate=1) >> qm.Fork("fork") >> [a >> b, c] >> qm.Join("join") >> OUT)
    check(network, {"system.response_time": (2.7522, 0.0034)})


@pytest.mark.parametrize(
    ("tasks", "wait"), [(2, 1.5136611), (4, 1.27479429), (8, 0.98068554), (16, 0.65362845)]
)
def test_regular_batches_by_the_roots_of_their_transform(tasks, wait):
    source = qm.Source("in", interarrival=qm.Deterministic(value=tasks / 0.8), batch=tasks)
    network = qm.Network(source >> qm.Station("q", service=Exponential(rate=1)) >> OUT)
    check(network, {"q.response_time": (wait + (tasks + 1) / 2, 0)})
