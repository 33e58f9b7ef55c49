"""Each feature against a formula that owes nothing to this project."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import qmodel as qm
from qmodel import Exponential

OUT = qm.Sink("out")


def queue(arrivals=0.5, **station):
    source = qm.Source("in", **(arrivals if isinstance(arrivals, dict) else {"rate": arrivals}))
    return qm.Network(source >> qm.Station("q", **{"service": Exponential(rate=1)} | station) >> OUT)


def two_classes(rates, regions=(), **station):
    classes = [qm.JobClass("high", priority=1), qm.JobClass("low")]
    shared = qm.Station("q", **station)
    sources = [qm.Source(f"in-{c.name}", rate=r, job_class=c) for c, r in zip(classes, rates, strict=True)]
    return qm.Network(*(source >> shared >> OUT for source in sources), classes=classes, regions=regions)


def check(network, expected, tolerance=0.02):
    """Each value lies within twice the half-width, which chance exceeds once in some thousands."""
    result = qm.solve(network, "simulation", tolerance)
    for path, value in expected.items():
        low, high = result.interval(path)
        assert result.value(path) == pytest.approx(value, abs=high - low), path
        assert high - low < 0.15 * value, path


@pytest.mark.parametrize(
    "law",
    [
        qm.Deterministic(value=1),
        qm.Uniform(low=0.5, high=1.5),
        qm.Erlang(phases=7, mean=1),
        qm.Gamma(mean=1, scv=3),
        qm.LogNormal(mean=1, scv=2),
        qm.Weibull(shape=0.8, scale=0.9),
        qm.Pareto(shape=4.5, scale=0.8),
        qm.Coxian(rates=[3, 0.5], continuation=[0.3]),
        qm.Empirical(samples=[0.1, 0.4, 0.5, 3.0]),
        stats.invgauss(0.9),
    ],
    ids=lambda law: type(law).__name__,
)
def test_pollaczek_khinchine(law):
    wait = 0.5 * law.moment(2) / (2 * (1 - 0.5 * law.moment(1)))
    check(queue(service=law), {"q.waiting_time": wait, "q.wait_probability": 0.5 * law.moment(1)})


@pytest.mark.parametrize("discipline", ["ps", "lcfs-preemptive"])
def test_symmetric_disciplines_ignore_the_shape_of_service(discipline):
    check(queue(service=qm.Gamma(mean=1, scv=3), discipline=discipline), {"q.jobs": 1})


@pytest.mark.parametrize("discipline", ["lcfs", "random"])
def test_the_order_of_service_leaves_the_mean_wait(discipline):
    check(queue(service=qm.Deterministic(value=1), discipline=discipline), {"q.waiting_time": 0.5})


@pytest.mark.parametrize(("quantum", "jobs"), [(1, 0.75), (0.02, 1)])
def test_round_robin_runs_from_fcfs_to_sharing(quantum, jobs):
    check(
        queue(service=qm.Deterministic(value=1), discipline="round-robin", quantum=quantum), {"q.jobs": jobs}
    )


def test_priorities_by_cobham():
    network = two_classes([0.3, 0.4], service=Exponential(rate=1), discipline="priority")
    check(network, {"q.high.waiting_time": 0.7 / 0.7, "q.low.waiting_time": 0.7 / (0.7 * 0.3)})


def test_preemptive_priorities_resume_their_work():
    network = two_classes([0.3, 0.4], service=qm.Deterministic(value=1), discipline="priority-preemptive")
    low = 1 / 0.7 + 0.35 / (0.7 * 0.3)
    check(network, {"q.high.response_time": 1 + 0.15 / 0.7, "q.low.response_time": low})


def load_below(size):
    """Of jobs up to this size, for unit exponential service at rate 0.7."""
    return 0.7 * (1 - math.exp(-size) * (1 + size))


def test_shortest_job_first_by_phipps():
    wait, _ = integrate.quad(lambda x: math.exp(-x) * 0.7 / (1 - load_below(x)) ** 2, 0, 50)
    check(queue(0.7, discipline="shortest-job-first"), {"q.waiting_time": wait})


def test_shortest_remaining_time_by_schrage_and_miller():
    def density(x):  # E[min(X, x)^2] / 2 is 1 - (1 + x) exp(-x), so the wait's numerator is the load below x
        return math.exp(-x) * (load_below(x) / (1 - load_below(x)) ** 2 + 1 / (1 - load_below(x)))

    check(
        queue(0.7, discipline="shortest-remaining-time"),
        {"q.response_time": integrate.quad(density, 0, 50)[0]},
    )


def test_weighted_sharing_by_fayolle_mitrani_and_iasnogorodski():
    service = {"high": Exponential(rate=1), "low": Exponential(rate=2)}
    network = two_classes([0.3, 0.8], service=service, discipline="ps", weights={"high": 4})
    mix = 1 * 4 * (1 - 0.3) + 2 * 1 * (1 - 0.4)
    high, low = (1 + 1 * 0.4 * (1 - 4) / mix) / 0.3, (1 + 2 * 0.3 * (4 - 1) / mix) / (2 * 0.3)
    check(network, {"q.high.response_time": high, "q.low.response_time": low})


def test_no_sharing_job_gets_more_than_one_server():
    network = two_classes(
        [0.5, 0.5], service=Exponential(rate=1), discipline="ps", weights={"high": 9}, servers=30
    )
    check(network, {"q.high.response_time": 1, "q.low.response_time": 1})


def test_unequal_servers_by_their_balance_equations():
    # No waiting room; the states are empty, fast busy, slow busy, both. Arrivals at 1, speeds 2 and 1.
    odds = np.array([10, 4, 2, 2]) / 18
    check(
        queue(1, server_speeds=[1, 2], capacity=2),
        {"q.jobs": odds @ [0, 1, 1, 2], "q.loss_probability": odds[3]},
    )


def test_load_dependent_speed():
    weights = np.cumprod([1, 1 / 0.5, 1 / 1.5, *[1 / 2] * 60])
    check(queue(1, speed=[0.5, 1.5, 2]), {"q.jobs": weights @ np.arange(63) / weights.sum()})


def test_balking():
    network = queue(1 / 3, service=Exponential(mean=3), balking=[0, 0.25, 0.5, 0.75, 1])
    check(network, {"q.response_time": 384 / 71, "q.loss_probability": 32 / 103})


def test_erlang_a():
    expected = {
        "q.abandon_probability": 0.0309122,
        "q.wait_probability": 0.4677741,
        "q.waiting_jobs": 2.9675759,
    }
    check(queue(48, servers=50, patience=Exponential(mean=2)), expected, tolerance=0.005)


def test_classical_retrial_queue():
    network = queue(0.6, service=Exponential(rate=1.4), capacity=1, retrial=qm.Retrial(Exponential(rate=0.8)))
    check(network, {"q.jobs": 1.3125, "q.waiting_jobs": 0.88392857})


@pytest.mark.parametrize(
    ("while_idle", "jobs", "down"), [(False, 1.2333333, 0.0952381), (True, 1.3545455, 2 / 11)]
)
def test_breakdowns(while_idle, jobs, down):
    breakdown = qm.Breakdown(Exponential(rate=0.2), Exponential(rate=0.9), while_idle)
    check(
        queue(0.6, service=Exponential(rate=1.4), breakdown=breakdown),
        {"q.jobs": jobs, "q.broken_fraction": down},
    )


ABSENCE = qm.Erlang(phases=3, mean=1 / 1.5)


@pytest.mark.parametrize(
    ("vacation", "jobs"),
    [
        (qm.Vacation(ABSENCE), 0.93630952),
        (qm.Vacation(ABSENCE, policy="single"), 0.76777651),
        (qm.Vacation(threshold=3), 1.66964286),
        (qm.Vacation(setup=ABSENCE), 1.03154762),
        (qm.Vacation(ABSENCE, gated=True), 1.23630952),
        (qm.Vacation(ABSENCE, probability=0.3), 1.18520193),
        (qm.Vacation(ABSENCE, limit=1), 3.12103175),
    ],
)
def test_vacations_by_the_decomposition_formulas(vacation, jobs):
    check(queue(0.6, service=qm.Erlang(phases=2, mean=1 / 1.4), vacation=vacation), {"q.jobs": jobs})


@pytest.mark.parametrize(
    ("interrupt", "jobs", "away"), [(False, 0.9747017, 0.6254972), (True, 0.9601796, 0.6227545)]
)
def test_working_vacations_by_their_geometric_law(interrupt, jobs, away):
    vacation = qm.Vacation(Exponential(rate=1.5), service=Exponential(rate=0.5), interrupt=interrupt)
    network = queue(0.6, service=Exponential(rate=1.4), vacation=vacation)
    check(network, {"q.jobs": jobs, "q.vacation_fraction": away}, tolerance=0.005)


@pytest.mark.parametrize(("synchronous", "jobs"), [(True, 4.23700689), (False, 4.56948803)])
def test_vacations_of_several_servers(synchronous, jobs):
    vacation = qm.Vacation(Exponential(rate=1.5), synchronous=synchronous)
    check(queue(3, service=Exponential(rate=1.4), servers=3, vacation=vacation), {"q.jobs": jobs})


def test_a_region_that_drops_is_a_loss_system():
    first, second = (qm.Delay(name, service=qm.Uniform(low=1, high=5)) for name in "ab")
    region = qm.Region("pool", stations=["a", "b"], capacity=9)
    network = qm.Network(qm.Source("in", rate=1) >> first >> second >> OUT, regions=[region])
    check(network, {"system.loss_probability": 0.0751449555}, tolerance=0.005)  # Erlang B at 6 erlangs


def test_a_region_that_waits_is_a_queue_for_tokens():
    first, second = (qm.Station(name, service=Exponential(mean=0.5)) for name in "ab")
    region = qm.Region("token", stations=["a", "b"], capacity=1, when_full="wait")
    network = qm.Network(qm.Source("in", rate=0.5) >> first >> second >> OUT, regions=[region])
    check(network, {"system.response_time": 1.75, "a.response_time": 0.5})  # M/Erlang-2/1


def test_a_region_limits_each_class_alone():
    region = qm.Region("quota", stations=["q"], class_capacity={"low": 1})
    network = two_classes([1, 1], [region], service=Exponential(rate=1), servers=40)
    check(network, {"q.high.jobs": 1, "q.low.loss_probability": 0.5})


def test_batches_by_the_compound_poisson_formula():
    check(queue({"rate": 0.2, "batch": {1: 0.5, 4: 0.5}}), {"q.jobs": 0.2 * (2.5 + 8.5) / (2 * 0.5)})


def test_a_schedule_is_averaged_over_whole_periods():
    source = qm.Source("in", rate=qm.Schedule(times=[0, 8, 20], rates=[0, 9, 3], period=24))
    check(qm.Network(source >> qm.Delay("d", service=Exponential(mean=2)) >> OUT), {"d.jobs": 2 * 120 / 24})


def test_arrivals_that_depend_on_the_population():
    weights = np.cumprod([1, 3, 2, 1])  # the machine repair model
    check(queue({"rate": [3, 2, 1, 0]}), {"q.jobs": weights @ np.arange(4) / weights.sum()})


def test_round_robin_routing_makes_erlang_arrivals():
    left, right = (qm.Station(name, service=Exponential(rate=1)) for name in ("left", "right"))
    network = qm.Network(
        qm.Source("in", rate=1) >> qm.Router("r", policy="round-robin") >> [left, right] >> OUT
    )
    check(network, {"left.response_time": 1 / (1 - (3 - math.sqrt(5)) / 2)})  # the root of z = (2 - z)^-2


def test_a_quorum_leaves_with_the_quickest_tasks():
    branches = [qm.Delay(name, service=Exponential(rate=1)) for name in "abc"]
    flow = qm.Source("in", rate=1) >> qm.Fork("fork") >> branches >> qm.Join("join", wait_for=2) >> OUT
    check(qm.Network(flow), {"system.response_time": 1 / 3 + 1 / 2, "c.jobs": 1})


@pytest.mark.parametrize(("wait_for", "lost"), [(1, 0.25), (2, 0.75)])
def test_a_job_is_lost_when_its_quorum_is_out_of_reach(wait_for, lost):
    branches = [qm.Station(name, service=Exponential(rate=4), balking=[0.5]) for name in "ab"]
    flow = qm.Source("in", rate=1) >> qm.Fork("fork") >> branches >> qm.Join("join", wait_for=wait_for) >> OUT
    check(qm.Network(flow), {"system.loss_probability": lost})


def test_nested_forks_in_a_closed_loop():
    a, b, c = (qm.Delay(name, service=Exponential(rate=1)) for name in "abc")
    outer, join = qm.Fork("outer"), qm.Join("join")
    flow = outer >> [qm.Fork("inner") >> [a, b] >> qm.Join("pair"), c] >> join >> outer
    check(qm.Network(flow, population=3), {"system.response_time": 1 + 1 / 2 + 1 / 3})


def test_a_departure_goes_before_an_arrival_at_the_same_time_despite_rounding():
    gaps = {"interarrival": qm.Deterministic(value=0.1)}
    result = qm.solve(queue(gaps, service=qm.Deterministic(value=0.3), servers=3, capacity=3), "simulation")
    assert result["q"].loss_probability == 0
    assert result["q"].utilization == pytest.approx(1)


def test_a_job_whose_patience_ends_as_a_server_frees_is_served():
    one = qm.Deterministic(value=1)
    network = queue({"interarrival": qm.Deterministic(value=4), "batch": 3}, service=one, patience=one)
    assert qm.solve(network, "simulation")["q"].abandon_probability == pytest.approx(1 / 3)
