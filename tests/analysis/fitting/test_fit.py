"""Fits to samples that are drawn from known laws."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import signal, stats

from qmodel.analysis.fitting import fit, goodness_of_fit
from qmodel.errors import ModelError, QModelWarning
from qmodel.model import distributions as laws

TWO_PEAKS = laws.HyperErlang(probabilities=[0.6, 0.4], phases=[3, 8], rates=[6, 2])


def drawn(law, count=3000):
    return law.sample(np.random.default_rng(7), count)


def test_moments_alone_give_a_phase_type_law():
    law = fit(mean=2, scv=3, third=400).phase_type()
    assert [law.mean, law.scv, law.moment(3)] == pytest.approx([2, 3, 400])


def test_em_recovers_a_mixture_of_erlangs():
    law = fit(drawn(TWO_PEAKS, 20_000), method="em")
    assert law.phases == (3, 8)
    assert law.probabilities == pytest.approx(TWO_PEAKS.probabilities, abs=0.015)
    assert law.rates == pytest.approx(TWO_PEAKS.rates, rel=0.03)


@pytest.mark.parametrize("law", [laws.Exponential(mean=1e-6), laws.Erlang(phases=4, mean=1e5)], ids=repr)
def test_simple_data_give_a_simple_law(law):
    samples = drawn(law)
    assert fit(samples) == law.with_parameter("mean", fit(samples).mean)
    assert fit(samples).mean == pytest.approx(samples.mean())


@pytest.mark.parametrize("law", [laws.LogNormal(mean=1, scv=4), TWO_PEAKS], ids=["lognormal", "two peaks"])
def test_the_default_keeps_two_moments_and_the_shape(law):
    samples = drawn(law)
    fitted = fit(samples)
    assert [fitted.mean, fitted.variance] == pytest.approx([samples.mean(), samples.var()], rel=1e-9)
    assert stats.kstest(samples, fitted.cdf).pvalue > 0.05
    assert stats.kstest(samples, fit(samples, method="moments").cdf).pvalue < 0.001


def test_the_moment_method_keeps_three():
    samples = drawn(laws.Weibull(shape=0.7, scale=1))
    law = fit(samples, method="moments")
    assert [law.moment(k) for k in (1, 2, 3)] == pytest.approx([np.mean(samples**k) for k in (1, 2, 3)])


@pytest.mark.parametrize("limit", [1, 2, 4])
def test_the_limit_on_phases_holds(limit):
    assert fit(drawn(laws.LogNormal(mean=1, scv=2), 300), max_phases=limit).phase_type().order <= limit


@pytest.mark.parametrize(
    "samples",
    [[1, 2], [0, 0, 5], np.round(drawn(laws.Exponential(mean=2), 300)), [1, 1.001, 0.999, 1.002]],
    ids=len,
)
def test_few_rounded_or_nearly_constant_times_keep_their_mean(samples):
    assert fit(samples, method="em").mean == pytest.approx(np.mean(samples))


def test_correlated_samples_bring_a_warning():
    noise = np.random.default_rng(3).normal(size=500)
    with pytest.warns(QModelWarning, match="autocorrelated"):
        fit(np.exp(signal.lfilter([1], [1, -0.5], noise)), method="moments")
    assert not goodness_of_fit(stats.lognorm(1), np.exp(noise)).is_autocorrelated


def test_goodness_of_fit_is_the_kolmogorov_smirnov_test():
    samples = drawn(laws.Gamma(mean=1, scv=0.85), 400)
    goodness, expected = goodness_of_fit(laws.Exponential(rate=1), samples), stats.kstest(samples, "expon")
    assert goodness.distance == pytest.approx(expected.statistic)
    assert goodness.p_value == pytest.approx(expected.pvalue, abs=0.01)
    assert goodness.autocorrelation == pytest.approx(stats.spearmanr(samples[1:], samples[:-1])[0], abs=0.005)
    assert json.loads(json.dumps(goodness.to_dict(), allow_nan=False))["count"] == 400


@pytest.mark.parametrize(
    ("tail", "function"), [(False, TWO_PEAKS.pdf), (True, TWO_PEAKS.sf)], ids=["density", "tail"]
)
def test_the_plot_shows_the_law(tail, function):
    axes = goodness_of_fit(TWO_PEAKS, drawn(TWO_PEAKS)).plot(Figure().subplots(), tail=tail)
    times, values = axes.lines[-1].get_data()
    assert values == pytest.approx(function(times))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"samples": [1]}, "at least two"),
        ({"samples": [2, 2, 2]}, "Deterministic"),
        ({"samples": [1, -2]}, "0 or more"),
        ({"samples": "times.csv"}, "list of numbers"),
        ({"samples": [1, 2], "mean": 1}, "either"),
        ({"mean": 1}, "either"),
        ({"samples": [1, 2], "method": "moment"}, "did you mean 'moments'"),
        ({"samples": [1, 1.0001]}, "Gamma"),
    ],
)
def test_a_bad_call_is_explained(arguments, message):
    with pytest.raises(ModelError, match=message):
        fit(**arguments)
