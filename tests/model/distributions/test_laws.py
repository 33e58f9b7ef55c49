"""Every law against scipy.stats, against closed forms, and against the rest of its own interface."""

import copy
import math
import pickle
import subprocess
import sys

import attrs
import numpy as np
import pytest
from scipy import integrate, special, stats

import qmodel as qm
from qmodel.errors import MethodError, ModelError, PathError
from qmodel.model import distributions as laws

TWINS = [
    (laws.Exponential(rate=2), stats.expon(scale=0.5)),
    (laws.Erlang(phases=3, mean=6), stats.gamma(3, scale=2)),
    (laws.Erlang(phases=4000, mean=2), stats.gamma(4000, scale=1 / 2000)),
    (laws.Gamma(mean=1, scv=8), stats.gamma(1 / 8, scale=8)),
    (laws.HypoExponential(rates=[2, 2, 2]), stats.gamma(3, scale=0.5)),
    (laws.Coxian(rates=[4] * 160, continuation=[1] * 159), stats.gamma(160, scale=0.25)),
    (laws.PhaseType(initial=[1, 0], generator=[[-3, 3], [0, -3]]), stats.gamma(2, scale=1 / 3)),
    (laws.Uniform(low=1, high=4), stats.uniform(1, 3)),
    (laws.LogNormal(mean=math.exp(0.5), scv=math.e - 1), stats.lognorm(1)),
    (laws.Weibull(shape=0.6, scale=2), stats.weibull_min(0.6, scale=2)),
    (laws.Pareto(shape=4.5, scale=2), stats.pareto(4.5, scale=2)),
    (laws.as_distribution(stats.invgauss(0.5, scale=3)), stats.invgauss(0.5, scale=3)),
]
EVERY = [
    *(law for law, _ in TWINS if len(repr(law)) < 100 and "numbers" not in repr(law)),
    laws.Exponential(mean=0.02),
    laws.HyperExponential(probabilities=[0.3, 0.7], rates=[1, 5]),
    laws.HyperErlang(probabilities=[0.4, 0.6], phases=[1, 5], rates=[1, 2]),
    laws.Coxian(rates=[1, 2], continuation=[0.4]),
    laws.MAP(d0=[[-3, 1], [1, -9]], d1=[[2, 0], [0, 8]]),
    laws.Deterministic(value=2),
    laws.Empirical(samples=[3, 1, 1, 7]),
    laws.as_distribution(stats.lognorm(0.5)),
]


def name(value):
    return type(value).__name__


@pytest.mark.parametrize(("law", "twin"), TWINS, ids=name)
def test_a_law_agrees_with_scipy_far_into_both_tails(law, twin):
    levels = np.array([1e-9, 0.01, 0.5, 0.99])
    times = np.append(twin.ppf(levels), twin.isf(1e-7))
    for function in ("cdf", "sf", "pdf"):
        assert getattr(law, function)(times) == pytest.approx(getattr(twin, function)(times), rel=1e-6, abs=0)
    assert law.ppf(levels) == pytest.approx(times[:-1], rel=1e-9)
    assert [law.mean, law.variance, law.moment(3)] == pytest.approx([*twin.stats(), twin.moment(3)], rel=1e-7)


@pytest.mark.parametrize("law", EVERY, ids=name)
class TestEveryLaw:
    def test_is_an_immutable_value(self, law):
        for twin in (pickle.loads(pickle.dumps(law)), copy.deepcopy(law), eval(repr(law), vars(laws))):
            assert twin == law
            assert hash(twin) == hash(law)
        assert law != law.scaled(2)
        with pytest.raises(attrs.exceptions.FrozenInstanceError):
            law.mean = 1

    def test_quadrature_gives_the_moments_and_the_transform(self, law):
        assert law.expect(lambda t: [1, t, t**2.5]) == pytest.approx([1, law.mean, law.moment(2.5)], rel=1e-9)
        points = np.array([0, 0.3, 0.7 + 2j, 2 - 9j]) / law.mean
        expected = law.expect(lambda t: np.exp(-np.outer(t, points)), vectorized=True)
        assert law.laplace(points) == pytest.approx(expected, abs=1e-11)
        assert law.laplace(0.3 / law.mean) == pytest.approx(expected[1].real, rel=1e-10)
        assert isinstance(law.laplace(1), float)

    def test_functions_keep_the_shape_of_their_argument_and_know_the_ends(self, law):
        assert law.cdf([[-1, 1e300], [np.inf, -np.inf]]).tolist() == [[0, pytest.approx(1)], [1, 0]]
        assert law.pdf([-1, 1e300, np.inf]).tolist() == [0, 0, 0]
        assert isinstance(law.sf(1), float)
        assert law.ppf(0) <= law.ppf(0.5) <= law.ppf(1)

    def test_a_new_mean_keeps_the_shape(self, law):
        for changed in (law.with_parameter("mean", 4), law.with_parameter("rate", 0.25)):
            assert type(changed) is type(law)
            assert [changed.mean, changed.scv] == pytest.approx([4, law.scv])
        for parameter, value in law.parameters().items():
            assert law.with_parameter(parameter, value).mean == pytest.approx(law.mean)
        with pytest.raises(PathError, match="did you mean 'mean'"):
            law.with_parameter("mena", 1)

    def test_samples_follow_the_law(self, law):
        times = law.ppf([0.2, 0.5, 0.9])
        samples = law.sample(np.random.default_rng(1), 4000)
        assert (samples[:, None] <= times).mean(axis=0) == pytest.approx(law.cdf(times), abs=0.035)


@pytest.mark.parametrize("bad", [-1, math.nan, math.inf, True, "1", None, [1], 1j, 10**400, 1e-320], ids=name)
@pytest.mark.parametrize(
    "build",
    [
        lambda x: laws.Exponential(rate=x),
        lambda x: laws.Erlang(phases=x, mean=1),
        lambda x: laws.LogNormal(mean=1, scv=x),
        lambda x: laws.HyperExponential(probabilities=[0.5, 0.5], rates=[1, x]),
        lambda x: laws.PhaseType(initial=[x], generator=[[-1]]),
    ],
)
def test_bad_values_are_refused(build, bad):
    with pytest.raises(ModelError):
        build(bad)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: laws.Exponential(2), "a rate or a mean"),
        (lambda: laws.Exponential(rate=2, mean=0.5), "not both"),
        (lambda: laws.Erlang(phase=2, mean=1), "did you mean 'phases'"),
        (lambda: laws.Gamma(mean=1), "needs scv"),
        (lambda: laws.Erlang(phases=2.5, mean=1), "whole number"),
        (lambda: laws.Uniform(low=2, high=2), "above low"),
        (lambda: laws.HyperExponential(probabilities=[0.3, 0.6], rates=[1, 2]), "sum to 1, not 0.9"),
        (lambda: laws.HyperExponential(probabilities=[1], rates=[1, 2]), "1 probabilities, 2 rates"),
        (lambda: laws.Coxian(rates=[1, 2], continuation=[0.5, 0.5]), "one entry fewer"),
        (lambda: laws.PhaseType(initial=[1, 0], generator=[[-1, 1], [1, -1]]), "never finishes"),
        (lambda: laws.PhaseType(initial=[1, 0], generator=[[-1, 2], [0, -1]]), "more than 0"),
        (lambda: laws.PhaseType(initial=[1, 0], generator=[[-1, 1], [0]]), "square"),
        (lambda: laws.MAP(d0=[[-2]], d1=[[1]]), "sums to -1"),
        (lambda: laws.MAP(d0=-np.eye(2), d1=np.eye(2)), "cannot reach"),
        (lambda: laws.Empirical(samples=[1, -1]), "0 or more"),
        (lambda: laws.Empirical(samples=[1, math.nan]), "numbers"),
        (lambda: laws.Empirical(samples=[]), "empty"),
        (lambda: laws.as_distribution(stats.norm(5, 1)), "negative times"),
        (lambda: laws.as_distribution(stats.gamma(-1)), "not valid"),
        (lambda: laws.ScipyLaw(name="test", keywords={}), "not a continuous law"),
        (lambda: laws.Exponential(rate=1).ppf(95), "0.95"),
    ],
)
def test_an_error_names_the_fault(build, message):
    with pytest.raises(ModelError, match=message):
        build()


@pytest.mark.parametrize(
    "law",
    [
        laws.Erlang(phases=1, mean=0.5),
        laws.Gamma(mean=0.5, scv=1),
        laws.Weibull(shape=1, scale=0.5),
        laws.HyperExponential(probabilities=[0.5, 0.5, 0], rates=[2, 2, 7]),
        laws.Coxian(rates=[4, 2], continuation=[0.5]),
        laws.MAP(d0=[[-3, 1], [5, -7]], d1=[[2, 0], [0, 2]]),
        laws.as_distribution(stats.expon(scale=0.5)),
    ],
    ids=name,
)
def test_an_exponential_is_known_under_any_name(law):
    assert law.is_exponential
    assert law.phase_type().sf(1) == pytest.approx(math.exp(-2))


def test_an_scv_of_one_does_not_make_an_exponential():
    assert not laws.fit_moments(1, 1, third=9).is_exponential
    assert not laws.LogNormal(mean=1, scv=1).is_exponential


def test_a_gamma_of_whole_shape_is_phase_type_however_long():
    assert laws.Gamma(mean=1, scv=0.4).phase_type() is None
    assert laws.Gamma(mean=3, scv=1 / 49).phase_type().order == 49
    long = laws.Erlang(phases=100_000, mean=1000).phase_type()
    assert long.matrix[77_777, 77_776:77_780].tolist() == [0, -100, 100, 0]
    assert not any(array.flags.writeable for array in (long.alpha, long.matrix, long.exits))


@pytest.mark.parametrize(
    "law", [laws.Pareto(shape=1.5, scale=1), laws.as_distribution(stats.invweibull(1.5))], ids=name
)
def test_a_moment_that_diverges_is_infinite(law):
    assert law.mean < law.moment(2) == law.moment(3) == law.scv == law.variance == math.inf
    with pytest.raises(MethodError), np.errstate(all="ignore"):
        law.expect(lambda t: t * t)


def test_transforms_of_heavy_tails_hold_on_the_imaginary_axis():
    # Pareto of shape a: a E_{a+1}(s), by the recurrence of the exponential integrals.
    s = np.array([40j, 0.01 + 3j, 1e-6])
    assert laws.Pareto(shape=1, scale=1).laplace(s) == pytest.approx(
        np.exp(-s) - s * special.exp1(s), rel=1e-9
    )
    # Weibull of shape 1/2 is the square of an exponential time.
    root = 1 / (2 * np.sqrt(s))
    expected = math.sqrt(math.pi) * root * special.erfcx(root)
    assert laws.Weibull(shape=0.5, scale=1).laplace(s) == pytest.approx(expected, rel=1e-9)
    law = laws.LogNormal(mean=1, scv=4)
    cosine = integrate.quad(law.pdf, 0, np.inf, weight="cos", wvar=5)[0]
    assert law.laplace(5j).real == pytest.approx(cosine, abs=1e-7)


def test_a_mixed_poisson_kernel_keeps_its_small_terms():
    # Poisson counts during a gamma time are negative binomial.
    counts = np.arange(200)
    mixed = laws.Gamma(mean=2, scv=2.5).expect(
        lambda t: stats.poisson.pmf(counts, t[:, None]), vectorized=True
    )
    assert mixed == pytest.approx(stats.nbinom.pmf(counts, 0.4, 1 / 6), rel=1e-8, abs=0)


def test_empirical_and_deterministic_laws_are_steps():
    law = laws.Empirical(samples=[3, 1, 1, 7])
    assert law.cdf([0.9, 1, 3, 7]).tolist() == [0, 0.5, 0.75, 1]
    assert law.ppf([0.5, 0.51, 1]).tolist() == [1, 3, 7]
    zero = laws.Deterministic(value=0)
    assert (zero.mean, zero.scv, zero.rate, zero.cdf(0), zero.laplace(2)) == (0, 0, math.inf, 1, 1)


@pytest.mark.parametrize(
    "frozen",
    [stats.truncnorm(-2, np.inf, loc=2), stats.f(5, 9), stats.gamma(0.3, loc=1), stats.beta(0.5, 0.5)],
    ids=lambda frozen: frozen.dist.name,
)
def test_scipy_laws_with_awkward_ends_integrate_to_their_moments(frozen):
    moments = laws.as_distribution(frozen).expect(lambda t: [1, t, t * t])
    assert moments == pytest.approx([1, frozen.mean(), frozen.moment(2)], rel=1e-9)


def test_a_scipy_law_compares_by_name_and_arguments():
    assert laws.as_distribution(stats.gamma(2, 0, 3)) == laws.as_distribution(stats.gamma(a=2, scale=3))
    assert laws.as_distribution("text") == "text"


def test_exponential_models_need_no_scipy():
    code = (
        "import sys; from qmodel.model.distributions import *; law = as_distribution(Exponential(rate=1));"
        "law.cdf(1), law.ppf(0.5), law.phase_type().mean; assert 'scipy.special' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_scipy_family_of_ones_own():
    law = stats.rv_histogram(([1, 3], [0, 1, 2]), density=False).freeze()
    network = qm.Network(qm.Source("in", rate=0.4) >> qm.Station("q", service=law) >> qm.Sink("out"))
    wait = 0.4 * (1 / 4 * 1 / 3 + 3 / 4 * 7 / 3) / (2 * (1 - 0.4 * 1.25))  # Pollaczek-Khinchine
    assert qm.solve(network)["q"].waiting_time == pytest.approx(wait)
    assert qm.solve(network, "simulation")["q"].waiting_time == pytest.approx(wait, rel=0.06)
    with pytest.raises(qm.ModelError, match="cannot hold"):
        qm.to_dict(network)
