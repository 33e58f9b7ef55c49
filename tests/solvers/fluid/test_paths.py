"""Fluid paths against closed forms, against each other and against scaled simulations."""

import pickle

import numpy as np
import pytest
from reentrant import bramson, lines, rybko_stolyar

import qmodel as qm

OUT = qm.Sink("out")


def station(name, mean, **more):
    return qm.Station(name, service=qm.Exponential(mean=mean), **more)


def queue(rate, mean=1.0, **more):
    return qm.Network(qm.Source("in", rate=rate) >> station("q", mean, **more) >> OUT)


def tandem():
    return qm.Network(qm.Source("in", rate=1) >> station("a", 1 / 3) >> station("b", 1 / 2) >> OUT)


@pytest.mark.parametrize(("rate", "drain_time"), [(0.6, 250), (1, None), (1.5, None)])
def test_one_server(rate, drain_time):
    times = np.linspace(0, 400, 14)
    path = qm.fluid(queue(rate), times, initial={"q": 100})
    assert path["q"].jobs == pytest.approx(np.maximum(0, 100 + (rate - 1) * times), abs=1e-9)
    assert path["q"].throughput == pytest.approx(np.where(path["q"].jobs > 0, 1, rate))
    assert path.system.throughput == pytest.approx(path["q"].utilization)
    assert path.drain_time == pytest.approx(drain_time)
    assert path.growth_rates["q"] == pytest.approx(max(rate - 1, 0))
    assert (path.quality, path.details["saturation_throughput"]) == ("approximate", pytest.approx(1))
    assert pickle.loads(pickle.dumps(path)).drain_time == path.drain_time


def test_a_tandem():
    times = np.linspace(0, 150, 41)
    path = qm.fluid(tandem(), times, initial={"a": 100})
    assert path["a"].jobs == pytest.approx(np.maximum(0, 100 - 2 * times), abs=1e-9)
    assert path["b"].jobs == pytest.approx(np.maximum(0, np.minimum(times, 100 - times)), abs=1e-9)
    assert path.drain_time == pytest.approx(100)


def test_an_overloaded_station_shields_what_follows_it():
    a, b = station("a", 1), station("b", 0.9)
    network = qm.Network(qm.Source("in", rate=2) >> a >> b >> qm.Router("r") >> {a: 0.999, OUT: 0.001})
    assert qm.fluid(network, [0, 10]).growth_rates == pytest.approx({"a": 1.999, "b": 0})


def test_a_repeating_schedule():
    rush = qm.Schedule(times=[0, 2], rates=[3, 0], period=10)
    path = qm.fluid(queue(rush), [0, 1, 2, 2, 4, 9, 11, 22, 30])
    assert path["q"].jobs == pytest.approx([0, 2, 4, 4, 2, 0, 2, 4, 0], abs=1e-9)
    assert path["q"].arrival_rate == pytest.approx([3, 3, 0, 0, 0, 0, 3, 0, 3])
    assert path.drain_time == pytest.approx(26)


def test_the_repair_loop():
    # Marie's flow model; the volumes were integrated independently of this project.
    up, test, repair = (
        station("up", 5, servers=30),
        station("test", 0.1, servers=2),
        station("repair", 1, servers=4),
    )
    path = qm.fluid(qm.Network(up >> test >> repair >> up, population=30), [0, 1, 5, 500])
    expected = [
        [30, 0, 0],
        [26.20354831, 0.5285377298, 3.267913963],
        [22.71401081, 0.4553879759, 6.830601211],
        [20, 0.4, 9.6],
    ]
    assert np.transpose([path[name].jobs for name in path]) == pytest.approx(np.array(expected), abs=1e-7)
    assert path.system.jobs == pytest.approx(30)


def test_a_delay_follows_its_exact_mean():
    network = qm.Network(
        qm.Source("in", rate={0: 10, 3: 0}) >> qm.Delay("d", service=qm.Exponential(mean=2)) >> OUT
    )
    times = np.linspace(0, 6, 13)
    expected = 20 * (1 - np.exp(-np.minimum(times, 3) / 2)) * np.exp(-np.maximum(times - 3, 0) / 2)
    assert qm.fluid(network, times)["d"].jobs == pytest.approx(expected, abs=1e-7)


def test_many_servers_drain_until_nobody_waits():
    path = qm.fluid(queue(6, servers=10), [0, 5, 30], initial={"q": 50})
    assert path["q"].waiting_jobs == pytest.approx([40, 20, 0])
    assert path.drain_time == pytest.approx(10, rel=1e-4)


def test_a_high_priority_drains_first():
    network = lines([("a", 0.25, 1)], [("a", 0.25, 0)], discipline="priority-preemptive")
    path = qm.fluid(network, [0, 50, 100, 200, 400], initial={("a", "0.0"): 300, ("a", "1.0"): 300})
    assert path["a", "0.0"].jobs == pytest.approx([300, 150, 0, 0, 0], abs=1.5)
    assert path["a", "1.0"].jobs == pytest.approx([300, 350, 400, 200, 0], abs=1.5)
    assert path["a", "1.0"].throughput[[0, 1, 3, 4]] == pytest.approx([0, 0, 3, 1], abs=0.01)
    assert path.drain_time == pytest.approx(300, rel=0.005)


def test_fcfs_serves_what_came_first():
    network = lines([("a", 0.5, 0)], [("a", 0.25, 0)])
    path = qm.fluid(network, [250, 500, 875], initial={("a", "0.0"): 1000})
    assert path["a", "1.0"].jobs == pytest.approx([250, 500, 375], abs=3)  # It starts at 500, at rate 4/3.
    assert path["a", "0.0"].jobs == pytest.approx([750, 500, 375], abs=3)


def test_rybko_stolyar_grows_by_the_factor_of_theory():
    # From x in the first buffer, all is in the third at time x m / (1 - m), and is m / (1 - m) times as much.
    path = qm.fluid(rybko_stolyar(0.6), [1500, 1500 + 2250], initial={("a", "0.0"): 1000})
    assert path["b", "1.0"].jobs[0] == pytest.approx(1500, rel=0.015)
    assert path["a", "0.0"].jobs[1] == pytest.approx(2250, rel=0.015)


def test_bramsons_network_fills_and_its_cure_drains():
    start = {("a", "0.5"): 1000}
    assert qm.fluid(bramson(), [40_000], start).system.jobs[0] > 4000
    # First buffer first keeps the other buffers empty, so the work of 899 falls at a rate of 0.1.
    assert qm.fluid(bramson("priority"), [20_000], start).drain_time == pytest.approx(8990, rel=0.01)


@pytest.mark.parametrize("discipline", ["fcfs", "priority-preemptive", "ps", "random"])
def test_the_flow_model_tends_to_the_fluid_limit(discipline):
    def path(servers):
        routes = (
            [("a", 0.1 * servers, 0), ("b", 0.3 * servers, 1)],
            [("b", 0.2 * servers, 0), ("a", 0.6 * servers, 1)],
        )
        network = lines(*routes, discipline=discipline, a={"servers": servers}, b={"servers": servers})
        found = qm.fluid(network, np.linspace(0, 8000, 9), initial={("a", "0.0"): 4000, ("a", "1.1"): 1000})
        return np.array(
            [
                found[name, each].jobs
                for name, each in [("a", "0.0"), ("b", "0.1"), ("b", "1.0"), ("a", "1.1")]
            ]
        )

    assert path(2) == pytest.approx(path(1), abs=50)


@pytest.mark.parametrize(
    ("network", "reason"),
    [
        (queue(1, vacation=qm.Vacation(qm.Exponential(mean=1))), "vacations"),
        (lines([("a", 0.1, 0)], [("a", 0.2, 0)], discipline="lcfs"), "several classes under 'lcfs'"),
        (lines([("a", 0.1, 0)], [("a", 0.2, 0)], a={"patience": qm.Exponential(mean=1)}), "abandonment"),
    ],
)
def test_what_it_does_not_model_is_refused(network, reason):
    with pytest.raises(qm.NoMethodError, match=reason):
        qm.fluid(network, [1])


@pytest.mark.parametrize("network", [tandem(), queue(1, servers=2), bramson()])
def test_time_0_alone(network):
    assert qm.fluid(network, 0).system.jobs.tolist() == [0]


def test_a_law_whose_shape_moves_the_path_gets_a_warning():
    with pytest.warns(qm.QModelWarning, match="exponential"):
        qm.fluid(qm.kendall("M/D/inf", arrival_rate=1000, service_rate=1), [1])
