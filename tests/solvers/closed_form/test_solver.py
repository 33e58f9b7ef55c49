"""Lone stations against textbook values (Gross and Harris; Garnett, Mandelbaum and Reiman for Erlang A)."""

import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

import qmodel as qm

EXP = qm.Exponential


def lone(rate=None, *, interarrival=None, batch=None, **station):
    source = qm.Source("in", rate=rate, interarrival=interarrival, batch=batch)
    return qm.Network(source >> qm.Station("q", **station) >> qm.Sink("out"))


def solve(network):
    return qm.solve(network, "closed-form")


def area(law, end):
    return integrate.quad(law.sf, 0, end, limit=200, epsabs=1e-11)[0]


def test_mm1_under_auto():
    result = qm.solve(lone(8, service=EXP(rate=24)))
    queue = result["q"]
    assert (result.method, result.quality) == ("closed-form", "exact")
    assert (queue.response_time, queue.waiting_time) == approx((1 / 16, 1 / 48), rel=1e-14)
    assert queue.wait_probability == approx(1 / 3)
    assert queue.jobs_distribution.pmf(5) == approx(2 / 729, rel=1e-14)
    assert queue.response_time_distribution.sf(10) == approx(math.exp(-160), rel=1e-12, abs=0)
    assert result.system.response_time_distribution.ppf(0.5) == approx(math.log(2) / 16)


@pytest.mark.parametrize(("capacity", "loss"), [(1, 1 / 3), (2, 1 / 7), (3, 1 / 15), (900, 1 / (2**901 - 1))])
@pytest.mark.parametrize("when_full", ["drop", "block"])
def test_mm1k_loss(capacity, loss, when_full):
    result = solve(lone(1, service=EXP(rate=2), capacity=capacity, when_full=when_full))
    assert result["q"].loss_probability == approx(loss, rel=1e-11, abs=0)
    assert result.system.loss_probability == approx(loss, rel=1e-11, abs=0)


def test_overloaded_finite_queue_does_not_overflow():
    queue = solve(lone(2, service=EXP(rate=1), capacity=1100))["q"]
    assert (queue.jobs, queue.loss_probability) == approx((1099, 0.5), rel=1e-13)


def test_a_capacity_or_servers_far_out_of_reach_cost_nothing():
    assert solve(lone(1, service=EXP(rate=2), capacity=10**12))["q"].jobs == approx(1)
    assert solve(lone(3, service=EXP(rate=1), servers=10**12))["q"].jobs == approx(3)
    assert "limit" in qm.methods(lone(3, service=EXP(rate=1), capacity=10**12)).refusals["closed-form"]


def test_balking():
    queue = solve(lone(1 / 3, service=EXP(rate=1 / 3), balking=[0, 0.25, 0.5, 0.75, 1]))["q"]
    assert queue.jobs_distribution.pmf(range(6)) == approx(np.array([32, 32, 24, 12, 3, 0]) / 103)
    assert queue.response_time == approx(384 / 71)
    assert area(queue.response_time_distribution, 200) == approx(384 / 71)


@pytest.mark.parametrize(("servers", "loss"), [(9, 0.0751449555), (12, 0.0113648026), (13, 0.0052179240)])
@pytest.mark.parametrize("service", [EXP(mean=2), qm.Pareto(shape=2, scale=1), qm.Deterministic(value=2)])
def test_erlang_b_is_insensitive(servers, loss, service):
    queue = solve(lone(3, service=service, servers=servers, capacity=servers))["q"]
    assert queue.loss_probability == approx(loss, abs=1e-10)
    assert queue.wait_probability == 0
    assert queue.response_time_distribution.sf(1.5) == approx(service.sf(1.5))


@pytest.mark.parametrize(("erlangs", "servers"), [(487, 500), (5000, 5020), (5000, 6000)])
def test_erlang_c_at_any_size(erlangs, servers):
    inverse = Fraction(1)
    for count in range(1, servers + 1):
        inverse = 1 + inverse * count / erlangs
    expected = float(servers / (erlangs + inverse * (servers - erlangs)))
    queue = solve(lone(erlangs, service=EXP(mean=1), servers=servers))["q"]
    assert queue.wait_probability == approx(expected, rel=1e-12, abs=0)
    assert queue.waiting_time_distribution.sf(0.1) == approx(
        expected * math.exp((erlangs - servers) / 10), rel=1e-11, abs=0
    )
    if servers == 500:
        assert queue.wait_probability == approx(0.446474545303, abs=1e-12)


def test_response_time_where_the_queue_drains_at_the_service_rate():
    queue = solve(lone(1, service=EXP(mean=1), servers=2))["q"]
    assert queue.response_time_distribution.sf(2) == approx(math.exp(-2) * (1 + 2 / 3))


def test_erlang_a():
    queue = solve(lone(48, service=EXP(rate=1), servers=50, patience=EXP(mean=2)))["q"]
    found = (queue.abandon_probability, queue.wait_probability, queue.waiting_jobs)
    assert found == approx((0.0309122, 0.4677741, 2.9675759), abs=1e-7)


def test_patience_as_long_as_service_is_an_infinite_server():
    queue = solve(lone(7, service=EXP(mean=1), servers=3, patience=EXP(mean=1)))["q"]
    assert queue.jobs_distribution.pmf(range(40)) == approx(stats.poisson.pmf(range(40), 7), rel=1e-11, abs=0)
    assert queue.response_time_distribution.sf([0, 0.3, 4]) == approx(np.exp([0, -0.3, -4]))


@pytest.mark.parametrize(
    "more", [{"capacity": 9}, {"patience": EXP(mean=0.4)}, {"balking": [0, 0, 0.1, 0.1, 0.2, 0.2, 0.3]}]
)
@pytest.mark.parametrize("servers", [1, 3])
def test_time_distributions_have_the_means(more, servers):
    queue = solve(lone(0.9 * servers, service=EXP(mean=1), servers=servers, **more))["q"]
    assert area(queue.waiting_time_distribution, 120) == approx(queue.waiting_time, rel=1e-8)
    assert area(queue.response_time_distribution, 120) == approx(queue.response_time, rel=1e-8)


def test_infinite_server_is_poisson():
    network = qm.Network(
        qm.Source("in", rate=5000) >> qm.Delay("q", service=qm.LogNormal(mean=1, scv=3)) >> qm.Sink("x")
    )
    queue = solve(network)["q"]
    assert queue.jobs == approx(5000, rel=1e-14)
    assert queue.jobs_distribution.sf(6000) == approx(stats.poisson.sf(6000, 5000), rel=1e-9, abs=0)


def test_rates_over_the_population():
    queue = solve(lone([2, 1, 0], service=EXP(rate=1)))["q"]
    assert queue.jobs_distribution.pmf([0, 1, 2]) == approx([0.2, 0.4, 0.4])
    assert queue.jobs_at_arrival.pmf([0, 1, 2]) == approx([0.5, 0.5, 0])
    assert queue.throughput == approx(0.8)


@pytest.mark.parametrize("method", ["closed-form", "mva", "convolution"])
def test_machine_repair_keeps_tiny_probabilities(method):
    running, shop = qm.Delay("running", service=EXP(rate=0.001)), qm.Station("shop", service=EXP(rate=1))
    result = qm.solve(qm.Network(running >> shop >> running, population=7), method)
    assert result["shop"].jobs_distribution.pmf(7) == approx(5.004755457e-18, rel=1e-9, abs=0)
    assert result["running"].jobs_distribution.pmf(0) == approx(5.004755457e-18, rel=1e-9, abs=0)


@pytest.mark.parametrize("method", ["closed-form", "convolution"])
def test_engset_loss_is_insensitive(method):
    idle = qm.Delay("idle", service=EXP(mean=4))
    lines = qm.Station("lines", service=qm.Uniform(low=0, high=2), servers=3, capacity=3)
    terms = [math.comb(9, n) / 4**n for n in range(4)]
    result = qm.solve(qm.Network(idle >> lines >> idle, population=10), method)
    assert result["lines"].loss_probability == approx(terms[3] / sum(terms))


def test_service_that_takes_no_time():
    queue = solve(lone(5, service=qm.Deterministic(value=0), capacity=2))["q"]
    assert (queue.jobs, queue.wait_probability, queue.loss_probability, queue.throughput) == (0, 0, 0, 5)
    assert queue.response_time_distribution.cdf(0) == 1


def test_processor_sharing_splits_a_geometric_law_among_classes():
    cpu = qm.Station("q", service={"a": qm.Deterministic(value=0.2), "b": EXP(mean=0.5)}, discipline="ps")
    flows = [qm.Source(f"{name}s", rate=1, job_class=name) >> cpu for name in "ab"]
    result = solve(qm.Network(*flows, cpu >> qm.Sink("out")))
    assert result["q", "a"].response_time == approx(0.2 / 0.3)
    assert result["q", "a"].jobs_distribution.pmf([0, 3]) == approx([0.6, 0.6 * 0.4**3])
    assert (result["q"].waiting_jobs, result["q"].wait_probability) == (0, 0)


def forked(rate, *rates, **more):
    branches = [qm.Station(f"b{i}", service=EXP(rate=each), **more) for i, each in enumerate(rates)]
    return qm.Network(
        qm.Source("in", rate=rate) >> qm.Fork("f") >> branches >> qm.Join("j") >> qm.Sink("out")
    )


@pytest.mark.parametrize(
    ("rates", "response"),
    [((0.8, 1, 1), 7), ((0.8, 1, 1 + 1e-11), 7), ((0.2, 1, 1), 1.84375), ((1, 3, 2), 1.13815572)],
)
def test_two_branch_fork(rates, response):
    """(12 - load) / 8 (Nelson and Tantawi 1988); for unequal rates, a truncated chain."""
    result = qm.solve(forked(*rates))
    assert (result.method, result.quality) == ("closed-form", "exact")
    assert result.system.response_time == approx(response, abs=1e-8)


@pytest.mark.parametrize(
    ("network", "reason"),
    [
        (forked(0.5, 1, 1, 1), "two M/M/1"),
        (forked(0.5, 1, 1, servers=2), "several servers"),
        (lone(1, service=qm.Erlang(phases=2, mean=1), servers=2), "only for one server"),
        (lone(1, service=EXP(mean=1), patience=qm.Deterministic(value=1)), "patience"),
        (lone(interarrival=qm.Deterministic(value=2), service=qm.Erlang(phases=2, mean=1)), "not Poisson"),
        (
            lone(1, service=qm.Erlang(phases=2, mean=1), servers=2, discipline="lcfs-preemptive"),
            "several servers",
        ),
        (lone(0.1, service=EXP(mean=1), vacation=qm.Vacation(EXP(mean=1), limit=3)), "every 3 jobs"),
    ],
)
def test_refusals_give_the_reason(network, reason):
    assert reason in qm.methods(network).refusals["closed-form"]


def test_results_and_distributions_pickle():
    result = pickle.loads(pickle.dumps(solve(lone(0.5, service=qm.Deterministic(value=1)))))
    for law in (result["q"].jobs_distribution, result["q"].response_time_distribution):
        assert pickle.loads(pickle.dumps(law)).cdf(1.5) == law.cdf(1.5)
