"""Phase-type algebra, stiff phases, arrival processes and moment fits."""

import math

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import integrate

from qmodel.errors import ModelError
from qmodel.model import distributions as laws

A = laws.Erlang(phases=2, mean=1)
B = laws.HyperExponential(probabilities=[0.2, 0.8], rates=[0.5, 4])
TIMES = np.array([0.01, 0.7, 3, 25])


def test_the_algebra_follows_from_independence():
    assert laws.minimum(A, B).sf(TIMES) == pytest.approx(A.sf(TIMES) * B.sf(TIMES), rel=1e-12, abs=0)
    assert laws.maximum(A, B, A).cdf(TIMES) == pytest.approx(A.cdf(TIMES) ** 2 * B.cdf(TIMES), rel=1e-12)
    assert laws.mixture([A, B], [0.3, 0.7]).pdf(TIMES) == pytest.approx(
        0.3 * A.pdf(TIMES) + 0.7 * B.pdf(TIMES)
    )
    assert (A + B).pdf(2) == pytest.approx(integrate.quad(lambda t: A.pdf(t) * B.pdf(2 - t), 0, 2)[0])


def test_the_algebra_refuses_what_is_not_phase_type_or_too_large():
    with pytest.raises(ModelError, match="is not one"):
        A + laws.Deterministic(value=1)
    with pytest.raises(ModelError, match="1,000,000 phases"):
        laws.minimum(*[laws.Erlang(phases=1000, mean=1)] * 2)


def test_stiff_phases_keep_their_digits():
    slow, fast = 1e-6, 1e9
    times = np.array([1e-9, 1, 1e6, 3e8])
    expected = (fast * np.exp(-slow * times) - slow * np.exp(-fast * times)) / (fast - slow)
    assert laws.HypoExponential(rates=[fast, slow]).sf(times) == pytest.approx(expected, rel=1e-11, abs=0)


def test_phases_that_are_never_entered_are_dropped():
    assert laws.Coxian(rates=[1, 2, 3], continuation=[0.5, 0]).phase_type().order == 2


def test_a_modulated_poisson_process_has_its_rate_and_correlation():
    process = laws.MAP(d0=[[-1.1, 0.1], [0.3, -10.3]], d1=[[1, 0], [0, 10]])
    assert process.rate == pytest.approx(0.75 * 1 + 0.25 * 10)
    assert process.phase_type() is None
    assert not process.is_exponential
    gaps = process.sample(np.random.default_rng(0), 20_000)
    assert process.autocorrelation() == pytest.approx(np.corrcoef(gaps[1:], gaps[:-1])[0, 1], abs=0.03)


def test_an_interrupted_poisson_process_is_renewal():
    process = laws.MAP(d0=[[-5, 1], [2, -2]], d1=[[4, 0], [0, 0]])
    assert process.phase_type().mean == pytest.approx(1 / (4 * 2 / 3))
    assert process.autocorrelation() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("fit", "low", "high"),
    [
        (laws.fit_moments, 0.02, 1),
        (laws.fit_moments, 1, 1e4),
        (laws.fit_erlang_mixture, 0.02, 1),
        (laws.fit_hypoexponential, 0.5, 0.999),
        (laws.fit_balanced_means, 1, 1e4),
        (laws.fit_hyperexponential, 1, 2.99),
    ],
)
@given(data=st.data())
def test_a_fit_has_the_two_moments(fit, low, high, data):
    mean, scv = data.draw(st.floats(1e-6, 1e6)), data.draw(st.floats(low, high))
    law = fit(mean, scv).phase_type()
    assert [law.mean, law.scv] == pytest.approx([mean, scv], rel=1e-8)
    assert law.order <= max(2, math.ceil(1 / scv))


@example(1 + 1e-8, 80)
@given(st.floats(0.05, 50), st.floats(1.02, 100))
def test_a_fit_has_the_three_moments(scv, excess):
    moments = [2, 4 * (1 + scv), 8 * (1 + scv) ** 2 * excess]
    law = laws.fit_moments(2, scv, moments[2])
    assert [law.moment(k) for k in (1, 2, 3)] == pytest.approx(moments, rel=1e-7)


def test_fits_have_their_published_forms():
    # Marie's two-phase Coxian: rates 2 / m and 1 / (m c), continuation 1 / (2 c).
    assert laws.fit_moments(2, 4) == laws.Coxian(rates=[1, 1 / 8], continuation=[1 / 8])
    assert laws.fit_moments(2, 0.25) == laws.fit_moments(2, 0.25, 15) == laws.Erlang(phases=4, mean=2)
    assert laws.fit_moments(2, 1) == laws.Exponential(mean=2)
    balanced = laws.fit_balanced_means(2, 5)
    assert np.divide(balanced.probabilities, balanced.rates) == pytest.approx([1, 1])
    assert laws.fit_moments(B.mean, B.scv, B.moment(3)).cdf(TIMES) == pytest.approx(B.cdf(TIMES))


@pytest.mark.parametrize(
    ("moments", "message"), [((1, 0), "Deterministic"), ((1, 1, 3), "above 4"), ((1, 3e-9), "phases")]
)
def test_moments_out_of_reach_are_refused(moments, message):
    with pytest.raises(ModelError, match=message):
        laws.fit_moments(*moments)
