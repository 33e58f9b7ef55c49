"""Fluid equilibria, from the balance of flows worked out by hand."""

import pickle

import numpy as np
import pytest

import qmodel as qm

OUT = qm.Sink("out")


def station(name, mean, **more):
    return qm.Station(name, service=qm.Exponential(mean=mean), **more)


def solve(network):
    return qm.solve(network, method="fluid")


def queue(rate, **more):
    return qm.Network(qm.Source("in", rate=rate) >> station("q", 1, **more) >> OUT)


def repair_loop(population):
    up, test, repair = (
        station("up", 5, servers=30),
        station("test", 0.1, servers=2),
        station("repair", 1, servers=4),
    )
    return qm.Network(up >> test >> repair >> up, population=population)


def test_the_repair_loop():
    result = pickle.loads(pickle.dumps(solve(repair_loop(30))))
    assert [result[name].jobs for name in ("up", "test", "repair")] == pytest.approx([20, 0.4, 9.6])
    assert result.details == pytest.approx({"saturation_throughput": 4, "saturation_population": 24.4})
    assert (result.quality, result.system.throughput) == ("approximate", pytest.approx(4))
    law = result["up"].jobs_distribution
    assert (law.quality, law.mean) == ("approximate", pytest.approx(19.5864469))  # computed independently


def test_below_saturation_nobody_waits():
    result = solve(repair_loop(12))
    assert (result.system.response_time, result["repair"].waiting_jobs) == pytest.approx((6.1, 0))


def test_a_load_dependent_station():
    assert solve(queue(2.1, speed=[1, 1.8, 2.4]))["q"].jobs == pytest.approx(2.5)
    assert solve(queue(2.5, server_speeds=[1, 2]))["q"].jobs == pytest.approx(1.5)
    think, q = qm.Delay("think", service=qm.Exponential(mean=1)), station("q", 1, speed=[1, 3, 2])
    assert solve(qm.Network(think >> q >> think, population=20))["q"].jobs == pytest.approx(
        18
    )  # It thrashes.


@pytest.mark.parametrize(
    ("features", "jobs", "metric"),
    [
        ({"patience": qm.Exponential(mean=2)}, 140, "abandon_probability"),
        ({"capacity": 150}, 150, "loss_probability"),
        ({"balking": [0] * 101 + [0.5]}, 100 + 1 / 3, "loss_probability"),
    ],
)
def test_an_overloaded_station_sheds_the_excess(features, jobs, metric):
    result = solve(queue(120, servers=100, **features))
    assert (result["q"].jobs, result.value(f"q.{metric}")) == pytest.approx((jobs, 1 / 6), rel=1e-5)
    assert result.system.throughput == pytest.approx(100)


def test_arrivals_that_fall_with_the_population():
    assert solve(queue([4, 3, 2, 1, 0], servers=9))["q"].jobs == pytest.approx(2)


@pytest.mark.parametrize(("discipline", "red", "blue"), [("ps", 4, 6), ("priority", 10, 0), ("fcfs", 4, 6)])
def test_closed_classes_share_a_bottleneck(discipline, red, blue):
    think = qm.Delay("think", service=qm.Exponential(mean=1))
    shared = station("shared", 1, servers=10, discipline=discipline)
    classes = [qm.JobClass("red", population=40, priority=1), qm.JobClass("blue", population=60)]
    result = solve(qm.Network(think >> shared >> think, classes=classes))
    assert [result["shared", name].throughput for name in ("red", "blue")] == pytest.approx(
        [red, blue], abs=1e-6
    )


def test_under_fcfs_all_classes_wait_equally_long():
    think = qm.Delay("think", service=qm.Exponential(mean=1))
    shared = qm.Station(
        "shared", service={"red": qm.Exponential(mean=1), "blue": qm.Exponential(mean=3)}, servers=10
    )
    classes = [qm.JobClass("red", population=40), qm.JobClass("blue", population=60)]
    result = solve(qm.Network(think >> shared >> think, classes=classes))
    assert result["shared", "red"].waiting_time == pytest.approx(result["shared", "blue"].waiting_time)
    assert result["shared"].utilization == pytest.approx(1)


@pytest.mark.parametrize(
    "features",
    [
        {"servers": 4},
        {"servers": 2, "capacity": 6},
        {"patience": qm.Exponential(mean=9)},
        {"balking": [0, 0.5, 0.9]},
    ],
)
def test_the_marginal_of_a_lone_markovian_station_is_exact(features):
    network, jobs = queue(3, **features), np.arange(60)
    estimate, exact = (qm.solve(network, method)["q"].jobs_distribution for method in ("fluid", "auto"))
    assert (estimate.method, estimate.pmf(jobs)) == ("fluid", pytest.approx(exact.pmf(jobs), abs=1e-9))


def test_it_approaches_the_exact_answer_with_scale():
    def error(scale):
        think, q = qm.Delay("think", service=qm.Exponential(mean=3)), station("q", 1, servers=scale)
        network = qm.Network(think >> q >> think, population=4 * scale)
        return solve(network).system.throughput / qm.solve(network).system.throughput - 1

    assert 0 < error(100) < error(10) / 2 < error(1) / 4


def test_auto_never_takes_it():
    assert not qm.methods(queue(0.5))["fluid"].automatic
