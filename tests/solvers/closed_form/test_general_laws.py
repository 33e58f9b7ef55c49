"""M/G/1, M/G/1/K and GI/M/c. Values without another source are those of truncated continuous-time chains."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, optimize, stats

import qmodel as qm
from qmodel.solvers.closed_form import completion_and_expiry_chain
from qmodel.solvers.closed_form.counts import arrivals_during

EXP, FIXED = qm.Exponential, qm.Deterministic


def queue(rate=None, *, interarrival=None, batch=None, **station):
    source = qm.Source("in", rate=rate, interarrival=interarrival, batch=batch)
    return qm.solve(qm.Network(source >> qm.Station("q", **station) >> qm.Sink("out")), "closed-form")["q"]


def erlang(phases, rate):
    return qm.Erlang(phases=phases, mean=1 / rate)


def area(law, end):
    nodes, weights = np.polynomial.legendre.leggauss(12)
    edges = end * np.append(0, 2.0 ** np.arange(-9, 1))
    halves = np.diff(edges)[:, None] / 2
    return (law.sf(edges[:-1, None] + halves * (nodes + 1)) * halves * weights).sum()


def test_arrivals_during_a_gamma_time_are_negative_binomial():
    count, law = arrivals_during(qm.Gamma(mean=2, scv=2.5), 0.7, 60), stats.nbinom(0.4, 1 / 4.5)
    assert count.pmf == approx(law.pmf(range(60)), rel=1e-10, abs=0)
    assert count.tails == approx(law.sf(range(60)), rel=1e-10, abs=0)
    assert count.overflow == approx(law.sf(range(60, 400)).sum(), rel=1e-9, abs=0)


def test_percentile_of_erlang_service():
    law = queue(0.5, service=erlang(10, 1)).response_time_distribution
    assert law.ppf(0.99) == approx(4.8427291, abs=1e-7)


@pytest.mark.parametrize("time", [0, 0.4, 1, 2.5, 3, 7.01])
def test_waits_with_constant_service_follow_erlangs_formula(time):
    terms = [
        (0.8 * (k - time)) ** k / math.factorial(k) * math.exp(0.8 * (time - k)) for k in range(int(time) + 1)
    ]
    result, tolerance = queue(0.8, service=FIXED(value=1)), 2e-7 if time == 1 else 1e-8
    assert result.waiting_time_distribution.cdf(time) == approx(0.2 * sum(terms), abs=tolerance)
    if time != 1:
        assert result.response_time_distribution.cdf(time + 1) == approx(0.2 * sum(terms), abs=1e-6)


def test_inversion_agrees_with_the_phase_type_law_at_high_load():
    exact, inverted = (queue(0.999, service=qm.Gamma(mean=1, scv=scv)) for scv in (0.5, 0.5 + 1e-11))
    times = [0.1, 10, 1000, 8000]
    assert inverted.response_time_distribution.sf(times) == approx(
        exact.response_time_distribution.sf(times), abs=1e-8
    )


@pytest.mark.parametrize(
    "service", [qm.LogNormal(mean=1, scv=0.5), qm.Uniform(low=0, high=2), FIXED(value=1)]
)
def test_the_law_of_jobs_has_the_pollaczek_khinchine_mean(service):
    result = queue(0.7, service=service)
    assert result.waiting_time == approx(0.7 * (1 + service.scv) / 0.6)
    assert result.jobs_distribution.sf(range(500)).sum() == approx(result.jobs, rel=1e-9)
    assert result.jobs_at_departure.pmf([0, 1]) == approx([0.3, 0.3 * (1 / service.laplace(0.7) - 1)])


@pytest.mark.parametrize("vacation", [None, qm.Vacation(EXP(mean=1)), qm.Vacation(EXP(mean=1), gated=True)])
def test_an_infinite_variance_gives_infinite_means(vacation):
    result = queue(0.2, service=qm.Pareto(shape=1.5, scale=1), vacation=vacation)
    assert (result.jobs, result.waiting_time, result.utilization) == (math.inf, math.inf, approx(0.6))
    if vacation is None:
        assert result.jobs_distribution.pmf(0) == approx(0.4)
        assert 0 < result.waiting_time_distribution.ppf(0.5) < math.inf


def classes_at(discipline, **laws):
    station = qm.Station("q", service=laws, discipline=discipline)
    flows = [qm.Source(f"{name}s", rate=0.2, job_class=name) >> station for name in laws]
    ranked = [qm.JobClass(name, priority=-place) for place, name in enumerate(laws)]
    return qm.solve(qm.Network(*flows, station >> qm.Sink("out"), classes=ranked), "closed-form")


def test_priorities():
    """Cobham (1954)."""
    waiting = classes_at("priority", high=FIXED(value=1), low=EXP(mean=2))
    assert (waiting["q", "high"].waiting_time, waiting["q", "low"].waiting_time) == approx((1.125, 2.8125))
    displacing = classes_at("priority-preemptive", high=FIXED(value=1), low=qm.Pareto(shape=2, scale=1))
    assert (displacing["q", "high"].waiting_time, displacing["q", "low"].jobs) == (approx(0.125), math.inf)
    assert (displacing["q", "high"].wait_probability, displacing["q", "low"].wait_probability) == approx(
        (0.2, 0.6)
    )


@pytest.mark.parametrize("discipline", ["fcfs", "lcfs", "lcfs-preemptive", "priority", "priority-preemptive"])
def test_time_distributions_have_the_means_in_every_order(discipline):
    result = classes_at(discipline, a=qm.Gamma(mean=0.5, scv=0.3), b=EXP(mean=1), c=erlang(2, 2))
    for place in (result["q", "b"], result["q", "c"]):
        assert area(place.response_time_distribution, 120) == approx(place.response_time, rel=1e-6)
        assert area(place.waiting_time_distribution, 120) == approx(place.waiting_time, rel=1e-6)
        assert place.waiting_time_distribution.sf(0) == approx(
            place.waiting_time_distribution.sf(1e-8), abs=1e-6
        )


POLICIES = {
    "multiple": (lambda law: qm.Vacation(law), 1.15, 0.93630952),
    "single": (lambda law: qm.Vacation(law, policy="single"), 0.89358974, 0.76777651),
    "threshold": (lambda law: qm.Vacation(threshold=3), 1.75, 1.66964286),
    "setup": (lambda law: qm.Vacation(setup=law), 1.15, 1.03154762),
    "gated": (lambda law: qm.Vacation(law, gated=True), 1.45, 1.23630952),
    "bernoulli": (lambda law: qm.Vacation(law, probability=0.3), 1.45569620, 1.18520193),
    "limited": (lambda law: qm.Vacation(law, limit=1), 3.83333333, 3.12103175),
}


@pytest.mark.parametrize("policy", POLICIES)
def test_vacation_policies(policy):
    vacation, exponential, general = POLICIES[policy]
    assert queue(0.6, service=EXP(rate=1.4), vacation=vacation(EXP(rate=1.5))).jobs == approx(
        exponential, abs=1e-8
    )
    result = queue(0.6, service=erlang(2, 1.4), vacation=vacation(erlang(3, 1.5)))
    assert result.jobs == approx(general, abs=1e-8)
    if policy != "gated":
        assert result.jobs_distribution.sf(range(300)).sum() == approx(general, abs=1e-8)
    if policy not in ("gated", "threshold"):
        assert area(result.response_time_distribution, 200) == approx(general / 0.6, rel=1e-6)


def test_vacations_of_fixed_length():
    """Levy and Yechiali (1975)."""
    result = queue(0.5, service=FIXED(value=1), vacation=qm.Vacation(FIXED(value=2), policy="single"))
    assert result.waiting_time == approx(0.5 + 1 / (math.exp(-1) + 1))
    assert result.vacation_fraction == approx(0.5 / (math.exp(-1) + 1))
    assert queue(0.5, service=erlang(2, 1), vacation=qm.Vacation(EXP(mean=2))).response_time == approx(3.75)


def test_interrupted_working_vacations():
    vacation = qm.Vacation(EXP(rate=1.5), service=EXP(rate=0.5), interrupt=True)
    result = queue(0.6, service=EXP(rate=1.4), vacation=vacation)
    found = (result.jobs, result.jobs_distribution.pmf(0), result.vacation_fraction)
    assert found == approx((0.96017964, 0.47904192, 0.62275449), abs=1e-8)


def test_finite_queue_with_working_vacations():
    def solved(phases):
        vacation = qm.Vacation(EXP(rate=1), service=erlang(phases, 3), interrupt=True)
        return queue(2, service=erlang(phases, 2), capacity=5, vacation=vacation)

    over_time = [0.20519316, 0.17099430, 0.15959468, 0.15579481, 0.15452818, 0.15389487]
    assert solved(1).jobs_distribution.pmf(range(6)) == approx(over_time, abs=1e-8)
    assert solved(1).jobs_at_departure.pmf(0) == approx(0.24251497, abs=1e-8)
    assert (solved(1).jobs, solved(2).jobs) == approx((2.34515516, 2.41427454), abs=1e-8)


def test_barkas_published_chain():
    def law(phases):
        laws = {"service": erlang(phases, 2), "vacation_service": erlang(phases, 3)}
        return completion_and_expiry_chain(arrival_rate=2, vacation_rate=1, most_jobs=4, **laws).stationary()

    assert law(1) == approx(np.array([81, 54, 45, 42, 41]) / 263, rel=1e-12)
    assert law(2) == approx([0.24964930, 0.20804108, 0.18608119, 0.17905017, 0.17717826], abs=1e-8)
    with pytest.raises(qm.ModelError, match="3 problems"):
        completion_and_expiry_chain(
            arrival_rate=0, vacation_rate=1, service=2, vacation_service=EXP(mean=1), most_jobs=0
        )


@pytest.mark.parametrize(("rate", "capacity"), [(0.1, 25), (0.5, 60), (1, 30), (40, 300)])
def test_finite_queue_keeps_tiny_losses(rate, capacity):
    """The service is all but exponential, and is integrated as a general law."""
    loss = 1 / sum(float(rate) ** -n for n in range(capacity + 1))
    result = queue(rate, service=qm.Weibull(shape=1 + 1e-13, scale=1), capacity=capacity)
    assert result.loss_probability == approx(loss, rel=1e-9, abs=0)


def test_a_finite_queue_that_is_always_full():
    result = queue(1000, service=FIXED(value=1), capacity=10)
    assert (result.throughput, result.jobs) == approx((1, 10 - 1e-3))


@pytest.mark.parametrize("load", [0.02, 0.5, 0.999])
def test_constant_gaps_at_one_server(load):
    root = optimize.brentq(lambda s: math.log(s) * load + 1 - s, 1e-30, 1 - 1e-6, xtol=1e-300)
    result = queue(interarrival=FIXED(value=1 / load), service=EXP(mean=1))
    assert (result.wait_probability, result.waiting_time) == approx(
        (root, root / (1 - root)), rel=1e-9, abs=0
    )
    assert result.jobs_distribution.pmf([0, 2]) == approx([1 - load, load * (1 - root) * root])


@pytest.mark.parametrize(("servers", "capacity"), [(2, None), (150, None), (4, 4), (3, 40)])
def test_renewal_arrivals_that_are_all_but_poisson(servers, capacity):
    station = {"service": EXP(mean=0.9 * servers), "servers": servers, "capacity": capacity}
    found, expected = queue(interarrival=qm.Gamma(mean=1, scv=1 + 1e-11), **station), queue(1, **station)
    assert found.to_dict() == approx(expected.to_dict(), rel=1e-8)
    assert found.response_time_distribution.sf(3) == approx(expected.response_time_distribution.sf(3))


def test_heavy_tailed_gaps_at_two_servers():
    """Takács's formula, which is short for two servers."""
    gap = qm.Pareto(shape=1.3, scale=0.15)
    root, idle = (
        optimize.brentq(lambda s: gap.laplace(2 - 2 * s) - s, 0, 1 - 1e-7, xtol=1e-15),
        gap.laplace(1),
    )
    both, rest = gap.laplace(2), 2 * (1 - root)
    first = 2 * (2 * (1 - idle) - 1) / (idle * (rest - 1))
    second = (1 - idle) * (2 * (1 - both) - 2) / (idle * both * (rest - 2))
    expected = 1 / (1 + (1 - root) * (first + second))
    assert queue(interarrival=gap, service=EXP(mean=1), servers=2).wait_probability == approx(
        expected, rel=1e-9
    )


@pytest.mark.parametrize(
    ("size", "constant", "erlang_gaps"),
    [(2, 1.5136611018679589, 3.730536096278088), (16, 0.6536284521966702, 16.350542307916637)],
)
def test_batches_by_roots(size, constant, erlang_gaps):
    """The first job's wait, from the complex roots found one by one."""
    for gap, wait in ((FIXED(value=size / 0.8), constant), (erlang(2, 0.8 / size), erlang_gaps)):
        result = queue(interarrival=gap, batch=size, service=EXP(rate=1))
        assert result.response_time == approx(wait + (size + 1) / 2, rel=1e-11)


def test_poisson_batches_of_random_size():
    result = queue(0.36, batch={1: 0.5, 4: 0.5}, service=EXP(rate=1))
    assert result.jobs == approx(0.36 * (2.5 + 8.5) / (2 * 0.1), rel=1e-11)
    assert result.wait_probability == approx(1 - 0.1 / 2.5)
    assert integrate.quad(result.waiting_time_distribution.sf, 0, 700)[0] == approx(result.waiting_time)
