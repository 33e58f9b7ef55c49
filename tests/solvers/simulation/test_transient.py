from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import qmodel as qm
from qmodel import Exponential

OUT = qm.Sink("out")
TIMES = np.array([0, 0.5, 1, 2, 4, 8.0])


def infinite_server(rate):
    return qm.Network(qm.Source("in", rate=rate) >> qm.Delay("d", service=Exponential(rate=1)) >> OUT)


def assert_in_band(trajectory, path, expected):
    low, high = trajectory.interval(path)
    assert (np.abs(trajectory.value(path) - expected) <= high - low + 1e-9).all(), path


def test_an_infinite_server_follows_its_differential_equation():
    curve = qm.transient(infinite_server({0: 6, 2: 0}), TIMES, {"d": 3}, "simulation")
    filling = 6 - 3 * np.exp(-np.minimum(TIMES, 2))
    expected = filling * np.exp(-np.maximum(TIMES - 2, 0))
    assert_in_band(curve, "d.jobs", expected)
    assert_in_band(curve, "d.throughput", expected)
    assert curve.interval("d.jobs")[1][0] == pytest.approx(3)
    assert curve.error <= 0.02


def test_it_agrees_with_the_markov_chain_from_a_given_start():
    vacation = qm.Vacation(Exponential(mean=1), gated=True)
    a = qm.Station("a", service=qm.Erlang(phases=2, mean=1), vacation=vacation)
    b = qm.Station("b", service=Exponential(mean=1.5), capacity=2, when_full="block")
    network = qm.Network(a >> b >> a, population=4)
    exact, simulated = (qm.transient(network, TIMES, {"b": 1}, method) for method in ("ctmc", "simulation"))
    for path in ("a.jobs", "a.vacation_fraction", "a.blocked_fraction", "b.utilization", "b.waiting_jobs"):
        assert_in_band(simulated, path, exact.value(path))


def test_an_overloaded_queue_grows_at_its_excess_rate():
    network = qm.kendall("M/M/1", arrival_rate=2, service_rate=1)
    assert_in_band(qm.transient(network, [100, 200], {"queue": 50}, "simulation"), "queue.jobs", [150, 250])


def test_one_replication_is_one_path_and_has_no_band():
    path = qm.transient(infinite_server(5), TIMES, method="simulation", replications=1, records=True)
    table = path.details["records"]
    assert (path["d"].jobs % 1 == 0).all()
    assert path.interval("d.jobs")[1][-1] == np.inf
    assert ((table["arrival"] <= 1) & (table["departure"] > 1)).sum() == path["d"].jobs[2]


def test_one_seed_gives_one_curve():
    alone = qm.transient(infinite_server(5), TIMES, method="simulation", tolerance=0.05)
    with ThreadPoolExecutor(3) as threads:
        shared = qm.transient(
            infinite_server(5), TIMES, method="simulation", tolerance=0.05, executor=threads
        )
    assert (alone["d"].jobs == shared["d"].jobs).all()


def test_the_time_limit_warns():
    with pytest.warns(qm.QModelWarning, match="reached time_limit"):
        qm.transient(infinite_server(5), TIMES, method="simulation", tolerance=1e-5, time_limit=0.3)
