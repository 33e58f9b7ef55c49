"""Published and independently computed values for product-form networks."""

import functools
import math
import operator
import pickle
from fractions import Fraction

import numpy as np
import pytest
from pytest import approx
from scipy import integrate

import qmodel as qm

EXP = qm.Exponential


def cycle(stations, **settings):
    return qm.Network(functools.reduce(operator.rshift, [*stations, stations[0]]), **settings)


def line(rate, *stations):
    return qm.Network(
        functools.reduce(operator.rshift, [qm.Source("in", rate=rate), *stations, qm.Sink("out")])
    )


def server(name, mean, **more):
    return qm.Station(name, service=EXP(mean=mean), **more)


def think(mean):
    return qm.Delay("think", service=EXP(mean=mean))


@pytest.mark.parametrize("method", ["auto", "mva", "convolution"])
def test_fifty_stations_with_a_thousand_jobs(method):
    """LINE and Octave queueing give the same."""
    result = qm.solve(cycle([server(f"s{i}", 1 + i / 50) for i in range(50)], population=1000), method)
    assert result.quality == "exact"
    assert (result.system.throughput, result["s49"].jobs) == approx(
        (0.505044518233956, 606.377600144297), rel=1e-11
    )


@pytest.mark.parametrize("method", ["auto", "convolution"])
def test_four_classes_at_ten_shared_processors(method):
    """LINE and Octave queueing give the same."""
    laws = [{f"c{c}": EXP(mean=1 + (3 * i + 7 * c) % 10 / 10) for c in range(4)} for i in range(10)]
    stations = [qm.Station(f"s{i}", service=each, discipline="ps") for i, each in enumerate(laws)]
    result = qm.solve(
        cycle(stations, classes=[qm.JobClass(f"c{c}", population=15) for c in range(4)]), method
    )
    assert result.quality == "exact"
    assert result.system["c0"].throughput == approx(0.145328147063, rel=1e-11)


def test_many_servers_where_load_dependent_mva_fails():
    """Convolution in rational arithmetic."""
    network = cycle([think(10), server("pool", 3, servers=32), server("disk", 0.09)], population=200)
    result = qm.solve(network)
    assert (result.method, result.quality) == ("convolution", "exact")
    assert result.system.throughput == approx(10.6353840069707, rel=1e-12)
    jobs = [result[name].jobs for name in ("think", "pool", "disk")]
    assert jobs == approx([106.353840069707, 74.1661099002324, 19.4800500300605], rel=1e-11)
    assert "convolution" in qm.methods(network).refusals["mva"]


@pytest.mark.parametrize("method", ["auto", "convolution"])
def test_saturated_servers(method):
    result = qm.solve(cycle([think(10), server("pool", 4, servers=8)], population=80), method)
    assert (result.system.throughput, result["pool"].response_time) == approx((2, 30), abs=1e-9)
    assert result["pool"].utilization == approx(1)


@pytest.mark.parametrize("method", ["closed-form", "mva", "convolution"])
def test_three_jobs_at_a_delay_and_a_server(method):
    result = qm.solve(cycle([think(2), server("cpu", 0.5)], population=3), method)
    assert (result.system.throughput, result["think"].response_time) == approx((1.0985915493, 2), abs=1e-10)


@pytest.mark.parametrize("method", ["mva", "convolution"])
def test_classes_that_do_not_visit_every_station(method):
    shared = server("shared", 0.2)
    flows = [shared[name] >> server(f"own {name}", 0.02)[name] >> shared[name] for name in "abc"]
    result = qm.solve(qm.Network(*flows, classes=[qm.JobClass(name, population=1) for name in "abc"]), method)
    assert result.system["b"].throughput == approx(1.66641532197, rel=1e-11)
    assert result["shared"].jobs == approx(2.90001508068, rel=1e-11)
    assert result["own a", "b"].jobs == 0


def test_a_hundred_thousand_jobs():
    stations = [think(99_000), server("a", 1), server("b", 0.01), server("c", 0.999)]
    network = cycle(stations, population=100_000)
    by_means, by_constants = (qm.solve(network, method) for method in ("mva", "convolution"))
    for name in ("think", "a", "b", "c"):
        assert by_constants[name].jobs == approx(by_means[name].jobs, rel=1e-9)


def test_thousands_of_servers_in_a_closed_network():
    stations = [think(3), server("pool", 1, servers=5000)]
    by_levels, by_constants = (
        qm.solve(cycle(stations, population=20_000), method)["pool"]
        for method in ("closed-form", "convolution")
    )
    assert by_constants.waiting_jobs == approx(by_levels.waiting_jobs, rel=1e-10)
    tail = by_levels.jobs_distribution.pmf(3500)
    assert 0 < tail < 1e-100
    assert by_constants.jobs_distribution.pmf(3500) == approx(tail, rel=1e-9, abs=0)


def test_a_station_that_thrashes():
    """Its law has two peaks that no one scaling holds; the expected value is in rational arithmetic."""
    speeds = [Fraction(1, 1 + n // 3) for n in range(300)]
    weights = [Fraction(1, math.factorial(300))]
    for n, speed in enumerate(speeds):
        weights.append(weights[-1] * (300 - n) / 37 / speed)
    stations = [
        think(30),
        qm.Delay("more", service=EXP(mean=7)),
        server("cpu", 1, speed=[*map(float, speeds)]),
    ]
    law = qm.solve(cycle(stations, population=300))["cpu"].jobs_distribution
    assert law.pmf([150, 300]) == approx(
        [float(weights[n] / sum(weights)) for n in (150, 300)], rel=1e-10, abs=0
    )


def test_one_job_meets_nobody_whatever_the_laws():
    stations = [qm.Station(name, service=qm.Uniform(low=0, high=4)) for name in "abc"]
    result = qm.solve(cycle(stations, population=1), "mva")
    assert (result.system.response_time, result["a"].wait_probability) == (approx(6), 0)
    assert result["a"].response_time_distribution.cdf(1) == approx(0.25)


def test_a_station_without_service_time():
    gate = qm.Station("gate", service=qm.Deterministic(value=0), servers=2)
    for method in ("mva", "convolution"):
        result = qm.solve(cycle([server("a", 1), gate, server("b", 1)], population=4), method)
        assert (result.system.throughput, result["gate"].jobs) == (approx(0.8), 0)
        assert result["gate"].jobs_distribution.pmf(0) == 1
    assert "no time" in qm.methods(cycle([gate], population=3)).refusals["convolution"]


@pytest.mark.parametrize("station", ["pool", "disk"])
def test_times_in_a_mixed_network_have_the_means(station):
    pool, disk, users = server("pool", 1, servers=3), server("disk", 0.3), think(4)
    network = qm.Network(
        users["closed"] >> pool >> disk,
        disk["closed"] >> users,
        qm.Source("in", rate=1.5, job_class="open") >> pool,
        disk["open"] >> qm.Sink("out"),
        classes=[qm.JobClass("closed", population=6)],
    )
    result = pickle.loads(pickle.dumps(qm.solve(network, "convolution")))
    for place in (result[station], result[station, "closed"], result[station, "open"]):
        area = integrate.quad(place.response_time_distribution.sf, 0, 100)[0]
        assert area == approx(place.response_time, rel=1e-8)
        assert place.waiting_time_distribution.sf(0) == approx(place.wait_probability)
    assert result[station].jobs_distribution.mean == approx(result[station].jobs, rel=1e-11)
    assert result[station, "closed"].jobs_distribution.mean == approx(result[station, "closed"].jobs)


def test_jackson_network_with_feedback():
    cpu, disk = server("cpu", 0.1), server("disk", 0.5, servers=2)
    network = qm.Network(qm.Source("in", rate=1) >> cpu >> {disk: 0.75, qm.Sink("out"): 0.25}, disk >> cpu)
    result = qm.solve(network)
    assert (result.method, result.quality) == ("jackson", "exact")
    assert (result["cpu"].jobs, result["disk"].jobs) == approx((2 / 3, 24 / 7))
    assert result.system.jobs_distribution.pmf(0) == approx(0.6 / 7)
    assert result.system.jobs_distribution.mean == approx(result.system.jobs)


def test_time_through_a_line_of_queues():
    law = qm.solve(line(0.8, *(server(name, 1) for name in "abc"))).system.response_time_distribution
    assert (law.method, law.quality, law.mean) == ("jackson", "exact", approx(15))
    assert law.sf(20) == approx(math.exp(-4) * (1 + 4 + 8))


def test_general_station_at_the_end_of_a_poisson_stream():
    web, done = server("web", 0.02, servers=4), qm.Sink("done")
    db = qm.Station("db", service=qm.LogNormal(mean=0.01, scv=4))
    flows = qm.Source("users", rate=120) >> web >> qm.Router("cache") >> {db: 0.3, done: 0.7}, db >> done
    result = qm.solve(qm.Network(*flows))
    assert (result.method, result.quality) == ("jackson", "exact")
    assert result["db"].response_time == approx(0.01 + 36 * 5e-4 / (2 * 0.64))
    assert result["db"].jobs_distribution.pmf(0) == approx(0.64)


def test_only_a_delay_may_follow_a_general_station():
    general = qm.Station("general", service=qm.Deterministic(value=1))
    assert qm.solve(line(0.5, general, think(3)), "jackson").system.response_time == approx(4.5)
    for after in ([server("next", 1)], [think(3), server("next", 1)]):
        assert "to next is not Poisson" in qm.methods(line(0.5, general, *after)).refusals["jackson"]
    assert (
        "not Poisson" in qm.methods(line(0.5, server("small", 1, capacity=2), think(3))).refusals["jackson"]
    )
    blocking = line(0.5, server("first", 1), server("last", 1, capacity=2, when_full="block"))
    assert "blocks" in qm.methods(blocking).refusals["jackson"]


def test_losses_at_the_last_station():
    first, last = server("first", 0.5), server("last", 0.5, capacity=2)
    network = qm.Network(qm.Source("in", rate=1) >> {first: 0.6, last: 0.4}, first >> last >> qm.Sink("out"))
    system = qm.solve(network, "jackson").system
    assert (system.loss_probability, system.throughput) == approx((1 / 7, 6 / 7))
    assert system.response_time == approx((3 / 7 + 4 / 7) / (1 - 0.4 / 7))


@pytest.mark.parametrize("rates", [[3, 2, 1, 0], [3, 2, 0.9]])
def test_arrivals_that_depend_on_the_population(rates):
    """Jackson (1963): two unit servers hold n jobs in n + 1 ways."""
    weights = np.append(1, np.cumprod(np.take(rates, range(2000), mode="clip"))) * np.arange(1, 2002)
    law = weights / weights.sum()
    result = qm.solve(line(rates, server("a", 1), server("b", 1)), "jackson")
    assert result["b"].jobs == approx(law @ np.arange(2001) / 2, rel=1e-11)
    assert result.system.throughput == approx(law @ np.take(rates, range(2001), mode="clip"), rel=1e-11)
    assert result.system.jobs_distribution.pmf(range(5)) == approx(law[:5])


@pytest.mark.parametrize(
    ("station", "reason"),
    [
        ({"service": qm.Erlang(phases=2, mean=1)}, "x is FCFS with non-exponential service"),
        ({"service": {"a": EXP(mean=1), "b": EXP(mean=2)}}, "depends on the class"),
        ({"service": EXP(mean=1), "discipline": "priority"}, "priority"),
        ({"service": EXP(mean=1), "discipline": "ps", "weights": {"a": 2}}, "weighted"),
        ({"service": EXP(mean=1), "capacity": 2, "when_full": "block"}, "blocking"),
        ({"service": EXP(mean=1), "vacation": qm.Vacation(EXP(mean=1))}, "vacations"),
    ],
)
def test_no_feature_is_ignored(station, reason):
    classes = [qm.JobClass("a", population=2, priority=1), qm.JobClass("b", population=2)]
    network = cycle([server("y", 1), qm.Station("x", **station)], classes=classes)
    refusals = qm.methods(network).refusals
    assert reason in refusals["mva"]
    assert reason in refusals["convolution"]
    with pytest.raises(qm.NoMethodError, match=reason):
        qm.compile(network, "product-form")


def test_too_many_populations_are_refused_at_once():
    classes = [qm.JobClass(f"c{i}", population=100) for i in range(200)]
    assert "limit" in qm.methods(cycle([server("a", 1), server("b", 1)], classes=classes)).refusals["mva"]


def test_the_compiled_form_holds_the_demands():
    cpu, disk, users = server("cpu", 0.1), server("disk", 0.5), think(3)
    form = qm.compile(
        qm.Network(users >> cpu >> {disk: 0.75, users: 0.25}, disk >> cpu, population=5), "product-form"
    )
    assert form.stations == ("think", "cpu", "disk")
    assert form.demands == approx(np.array([[3], [0.4], [1.5]]))
    assert form.populations.tolist() == [5]
