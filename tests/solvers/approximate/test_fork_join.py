"""Expected values were computed outside this project, from the published formulas or by simulation."""

import pickle

import numpy as np
import pytest

import qmodel as qm


def queue(name, rate):
    return qm.Station(name, service=qm.Exponential(rate=rate))


def forked(rate, branches, shared=None):
    flow = qm.Source("in", rate=rate) >> qm.Fork("fork") >> branches
    return qm.Network((flow >> shared if shared else flow) >> qm.Join("join") >> qm.Sink("out"))


def parallel(count, load):
    return forked(load, [queue(f"s{number}", 1) for number in range(count)])


def test_nelson_tantawi():
    result = qm.solve(parallel(8, 0.8), "nelson-tantawi")
    assert (result.system.response_time, result["s3"].jobs) == pytest.approx((11.03, 4))


def test_baccelli_makowski():
    result = qm.solve(parallel(4, 0.5), "baccelli-makowski")
    assert result.quality == "bounded"
    assert result.interval("system.response_time") == pytest.approx((2.61458536, 4.16666667))
    assert result.interval("s0.jobs") == pytest.approx((1, 1))


@pytest.mark.parametrize(
    ("rates", "tasks", "response_time"),
    [
        ((3, 2, 4), 1.15629168, 1.74021469),
        ((1.25, 5, 2.5), 4.38038654, 6.22210995),
        ((2, 2, 10), 0.261193774, 1.57094123),
    ],
)
def test_mailles(rates, tasks, response_time):
    first, second, shared = rates
    result = qm.solve(forked(1, [queue("a", first), queue("b", second)], queue("shared", shared)), "mailles")
    assert (result["shared"].jobs, result.system.response_time) == pytest.approx((tasks, response_time))


def test_the_laws_of_the_shared_queue():
    result = qm.solve(forked(1, [queue("a", 2), queue("b", 3)], queue("shared", 4)), "mailles")
    shared = pickle.loads(pickle.dumps(result))["shared"]
    assert shared.jobs_distribution.pmf([0, 1, 2]) == pytest.approx([0.5, 0.214708642, 0.124485713])
    assert shared.jobs_distribution.mean == pytest.approx(shared.jobs)
    assert shared.waiting_time_distribution.mean == pytest.approx(shared.waiting_time)
    times = np.linspace(0, 20, 20_001)
    second_moment = np.trapezoid(2 * times * shared.response_time_distribution.sf(times), times)
    assert second_moment == pytest.approx(0.666983777, rel=1e-5)


def test_duda_on_a_series_parallel_network():
    network = forked(1, [queue("a", 2) >> queue("b", 2), queue("c", 1.5)])
    assert qm.solve(network, "duda").system.response_time == pytest.approx(2.91983506, rel=1e-5)


@pytest.mark.parametrize(("count", "load", "expected", "rel"), [(2, 0.8, 7.5, 1e-6), (4, 0.5, 4.05, 0.005)])
def test_duda_on_parallel_queues(count, load, expected, rel):
    assert qm.solve(parallel(count, load), "duda").system.response_time == pytest.approx(expected, rel=rel)


def test_other_shapes_are_refused():
    unequal = qm.methods(forked(1, [queue("a", 2), queue("b", 3)])).refusals
    assert {"nelson-tantawi", "baccelli-makowski", "mailles"} <= unequal.keys()
    shared = qm.methods(forked(1, [queue("a", 2), queue("b", 2)], queue("shared", 4))).refusals
    assert "several ways lead into shared" in shared["duda"]
    assert "nelson-tantawi" in shared
