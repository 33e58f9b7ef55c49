"""Expected values come from closed forms, Monte Carlo runs on them, and Barka (2022), recomputed."""

import json
import math
import pickle

import numpy as np
import pytest
from scipy import stats

import qmodel as qm
from qmodel.solvers.closed_form import completion_and_expiry_chain

DESK = qm.kendall("M/M/1", arrival_rate=1, service_rate=2)
LAMBDA, MU = "arrivals.rate", "queue.service.rate"


def barka(theta, arrivals=2.0, busy=2.0, slow=3.0):
    laws = {"service": qm.Exponential(rate=busy), "vacation_service": qm.Exponential(rate=slow)}
    return completion_and_expiry_chain(arrival_rate=arrivals, vacation_rate=theta, most_jobs=4, **laws)


def barka_law(state, method):
    with pytest.warns(qm.QModelWarning) as caught:
        found = qm.propagate(barka, {"theta": stats.norm(1, 0.5)}, lambda law: law[state], method, order=3)
    assert "invalid with probability 0.0228" in str(caught[0].message)
    return found


@pytest.mark.parametrize(
    ("state", "mean", "variance", "densities"),
    [
        (0, 0.30721773, 5.6183270e-4, {0.30: 15.62985298}),
        (1, 0.20492567, 1.8310361e-6, {0.205: 257.36371284}),
        (2, 0.17128463, 4.6576645e-5, {}),
        (3, 0.16014384, 6.1254878e-5, {}),
        (4, 0.15642813, 6.1929076e-5, {}),
    ],
)
def test_the_moments_and_densities_of_the_published_cubic(state, mean, variance, densities):
    found = barka_law(state, "taylor")
    assert (found.mean, found.variance) == pytest.approx((mean, variance), rel=5e-8, abs=0)
    assert {value: found.pdf(value) for value in densities} == pytest.approx(densities, rel=1e-8)


def test_by_default_the_law_is_conditioned_on_a_valid_model():
    found = barka_law(0, "auto")
    assert (found.mean, found.variance) == pytest.approx((0.30861378, 4.8707786e-4), rel=5e-8, abs=0)
    assert (found.method, found.invalid_probability) == ("quadrature", pytest.approx(stats.norm.cdf(-2)))


def test_the_published_moments_in_two_parameters():
    def chain(arrivals, theta):
        return barka(theta, arrivals, busy=3, slow=2)

    laws = {"arrivals": stats.norm(1, 0.01), "theta": stats.norm(2, 0.01)}
    found = qm.propagate(chain, laws, lambda law: law[0], order=3)
    assert (found.mean, found.variance) == pytest.approx((0.72901332, 8.5748500e-6), rel=5e-8, abs=0)
    assert found.method == "taylor"
    assert found.shares["arrivals"] == pytest.approx(
        0.28871281**2 / (0.28871281**2 + 0.04894605**2), rel=1e-3
    )


@pytest.mark.parametrize(
    ("law", "method"),
    [
        (stats.norm(1, 0.02), "taylor"),
        (stats.uniform(0.2, 1.7), "quadrature"),
        (stats.beta(0.5, 3, scale=1.5), "quadrature"),
    ],
)
@pytest.mark.filterwarnings(
    "ignore:.*ibeta"
)  # SciPy says that it misses quantiles of this beta law below 1e-7
def test_one_parameter_against_the_exact_law(law, method):
    found = pickle.loads(pickle.dumps(qm.propagate(DESK, {LAMBDA: law}, "queue.response_time")))
    ends = {"lb": law.ppf(1e-15), "ub": law.ppf(1 - 1e-15)}
    mean = law.expect(lambda rate: 1 / (2 - rate), **ends)
    assert found.method == method
    assert abs(found.mean - mean) <= found.error + 1e-9 < 1e-5
    assert found.variance == pytest.approx(
        law.expect(lambda rate: (1 / (2 - rate) - mean) ** 2, **ends), rel=1e-4
    )
    levels = np.array([0.05, 0.5, 0.99])
    times = 1 / (2 - law.ppf(levels))
    np.testing.assert_allclose(found.ppf(levels), times, rtol=1e-4)
    np.testing.assert_allclose(found.cdf(times), levels, atol=1e-4)
    np.testing.assert_allclose(found.pdf(times), law.pdf(law.ppf(levels)) / times**2, rtol=2e-3)


@pytest.mark.parametrize("method", ["taylor", "quadrature", "sampling"])
def test_several_parameters_against_monte_carlo(method):
    web, db = (
        qm.Station("web", service=qm.Exponential(rate=2)),
        qm.Station("db", service=qm.Exponential(mean=0.3)),
    )
    network = qm.Network(qm.Source("in", rate=1) >> web >> db >> qm.Sink("out"))
    laws = {
        "in.rate": stats.norm(1, 0.04),
        "web.service.rate": stats.uniform(1.9, 0.2),
        "db.service.mean": stats.gamma(400, scale=0.3 / 400),
    }
    found = qm.propagate(network, laws, "system.response_time", method, order=3, samples=1024)

    def response(rate, web_rate, db_mean):
        return 1 / (web_rate - rate) + 1 / (1 / db_mean - rate)

    generator = np.random.default_rng(1)
    first, second = np.array(
        [[law.rvs(400_000, random_state=generator) for law in laws.values()] for _ in "ab"]
    )
    sample = response(*first)
    assert found.mean == pytest.approx(sample.mean(), abs=4 * sample.std() / math.sqrt(len(sample)))
    assert found.variance == pytest.approx(sample.var(), rel=0.02)
    np.testing.assert_allclose(
        found.ppf([0.05, 0.5, 0.95]), np.quantile(sample, [0.05, 0.5, 0.95]), rtol=4e-3
    )
    assert found.pdf(sample.mean()) == pytest.approx(
        np.mean(abs(sample - sample.mean()) < 0.01) / 0.02, rel=0.1
    )
    for number, path in enumerate(laws):  # Sobol's estimate: draw all the other inputs anew
        again = response(*np.where(np.arange(3)[:, None] == number, first, second))
        assert found.shares[path] == pytest.approx(np.corrcoef(sample, again)[0, 1], abs=0.03)
    assert list(found.shares) == ["web.service.rate", "in.rate", "db.service.mean"]


def test_a_likely_instability_makes_the_mean_infinite_and_leaves_the_quantiles():
    law = stats.uniform(1, 1.25)
    with pytest.warns(qm.QModelWarning) as caught:
        found = qm.propagate(DESK, {LAMBDA: law}, "queue.response_time", samples=512)
    assert ["unstable with probability 0.2" in str(each.message) for each in caught] == [True, False]
    assert (found.mean, found.variance, found.unstable_probability) == (
        math.inf,
        math.inf,
        pytest.approx(0.2),
    )
    assert found.ppf(0.5) == pytest.approx(2, rel=0.01)
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["mean"] is None
    assert "unstable" in found.plot().get_title("left")
    with pytest.warns(qm.QModelWarning, match="leaves out"):
        assert qm.propagate(DESK, {LAMBDA: law}, "queue.utilization").mean == pytest.approx(0.75)


def test_a_rare_instability_is_still_reported():
    with pytest.warns(qm.QModelWarning, match="unstable with probability 2.87e-07"):
        found = qm.propagate(DESK, {LAMBDA: stats.norm(1.5, 0.1)}, "queue.response_time", samples=512)
    assert found.mean == pytest.approx(
        stats.norm(1.5, 0.1).expect(lambda rate: 1 / (2 - rate), lb=0, ub=1.98), rel=1e-3
    )


def test_instability_in_two_parameters():
    with pytest.warns(qm.QModelWarning):
        found = qm.propagate(
            DESK, {LAMBDA: stats.norm(1.5, 0.2), MU: stats.norm(2, 0.15)}, "queue.jobs", samples=256
        )
    assert (found.mean, found.unstable_probability) == (math.inf, pytest.approx(stats.norm.sf(2), abs=2e-3))


def test_a_discrete_law_costs_a_solve_for_each_value():
    network = qm.kendall("M/M/1/1", arrival_rate=1, service_rate=2)
    found = qm.propagate(network, {"queue.capacity": stats.randint(1, 4)}, "queue.loss_probability")
    assert (found.mean, found.solves) == (pytest.approx((1 / 3 + 1 / 7 + 1 / 15) / 3, rel=1e-3), 3)
    assert found.cdf(0.2) == pytest.approx(2 / 3, abs=1e-3)


def test_a_kink_that_the_derivatives_cannot_see():
    found = qm.propagate(
        DESK, {LAMBDA: stats.norm(1, 0.05)}, lambda result: max(result.value(LAMBDA) - 1.1, 0), samples=1024
    )
    assert found.method == "sampling"
    assert found.mean == pytest.approx(0.05 * (stats.norm.pdf(2) - 2 * stats.norm.sf(2)), rel=0.05)


def test_a_metric_that_does_not_move():
    found = qm.propagate(DESK, {MU: stats.uniform(2, 1)}, "queue.throughput")
    assert (found.mean, found.ppf(0.9), found.std) == pytest.approx((1, 1, 0), abs=1e-9)


@pytest.mark.parametrize(
    ("laws", "more", "error", "words"),
    [
        ({LAMBDA: 1.0}, {}, qm.ModelError, "scipy.stats"),
        ({LAMBDA: stats.gamma}, {}, qm.ModelError, "scipy.stats"),
        ({}, {}, qm.ModelError, "path: law"),
        ({"rate": stats.norm()}, {}, qm.PathError, "no parameter"),
        ({LAMBDA: stats.uniform()}, {"method": "ctmc"}, qm.ModelError, "solver="),
        ({LAMBDA: stats.uniform(3, 1)}, {}, qm.UnstableError, "never stable"),
        ({"queue.servers": stats.uniform(1.1, 0.5)}, {}, qm.ModelError, "discrete law"),
        ({"queue.servers": stats.randint(1, 4)}, {"method": "taylor"}, qm.ModelError, "continuous"),
    ],
)
def test_faulty_calls(laws, more, error, words):
    with pytest.raises(error, match=words):
        qm.propagate(DESK, laws, "queue.jobs", **more)


def test_a_law_that_ends_just_at_saturation_has_an_infinite_mean():
    desk = qm.kendall("M/M/1", arrival_rate=1, service_rate=2)
    with pytest.warns(qm.QModelWarning, match="infinite|unstable"):
        assert (
            qm.propagate(desk, {"arrivals.rate": stats.uniform(1, 1)}, "queue.jobs", samples=64).mean
            == np.inf
        )


def test_a_value_too_rare_for_the_sample_shows_in_the_error():
    desk, law = (
        qm.kendall("M/M/1", arrival_rate=1, service_rate=2),
        stats.rv_discrete(values=([1, 1.999], [0.9999, 1e-4])),
    )
    found = qm.propagate(desk, {"arrivals.rate": law}, "queue.jobs", samples=64)
    assert found.mean == pytest.approx(0.9999 + 1e-4 * 1999, abs=1.001 * found.error)
