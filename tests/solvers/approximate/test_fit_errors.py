"""Expected values: the tables of Djabali (2011), and figures computed outside this project."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qmodel.model.distributions as laws
from qmodel.solvers.approximate import fit_errors
from qmodel.solvers.approximate.stand_ins import two_moment_fit


def thesis_fit(law):
    form = laws.fit_hypoexponential if law.scv < 1 else laws.fit_hyperexponential
    return form(law.mean, law.scv).phase_type()


WEIBULL = laws.Weibull(shape=0.9, scale=1)
UNIFORM = laws.Uniform(low=0, high=2)
LOGNORMAL = laws.LogNormal(mean=math.exp(0.5), scv=math.e - 1)


@pytest.mark.parametrize(
    ("law", "fit", "rate", "expected"),
    [
        (WEIBULL, thesis_fit(WEIBULL), 4, (0.32804727, 0.32160534, 0.0083372342, 0.014507899, 0.018668474)),
        (
            UNIFORM,
            laws.Erlang(phases=3, mean=1),
            1.25,
            (2.8166223, 2.7675383, 0.071364016, 0.0076923962, 0.011131071),
        ),
        (
            LOGNORMAL,
            thesis_fit(LOGNORMAL),
            1,
            (1.69682628, 1.95862348, 0.405458211, 0.0636879801, 0.105078033),
        ),
    ],
)
def test_worked_gi_m_1(law, fit, rate, expected):
    assert fit_errors.compare_arrivals(law, fit, rate) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("law", "fit", "rate", "expected"),
    [
        (WEIBULL, thesis_fit(WEIBULL), 0.2, (0.27322067, 0.27322067, 0, 0.00027129510, 0.00029289840)),
        (LOGNORMAL, thesis_fit(LOGNORMAL), 0.5, (6.0830452, 6.0830452, 0, 0.031855383, 0.070569199)),
        (
            UNIFORM,
            laws.Erlang(phases=3, mean=3 / 2.9),
            0.5,
            (5 / 6, 0.886699507, 0.0533661741, 1 / 58, 1 / 29),
        ),
    ],
)
def test_worked_m_g_1(law, fit, rate, expected):
    assert fit_errors.compare_service(law, fit, rate) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("law", "fit", "expected"),
    [
        (WEIBULL, thesis_fit(WEIBULL), 0.0509165998),
        (LOGNORMAL, thesis_fit(LOGNORMAL), 0.307672223),
        (UNIFORM, laws.Erlang(phases=3, mean=1), 0.494129036),
        (laws.Deterministic(value=1), laws.Erlang(phases=9, mean=1), 2),
    ],
)
def test_density_distance(law, fit, expected):
    assert fit_errors.density_distance(law, fit) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("stability", "shape", "rate", "a", "printed"),
    [
        (fit_errors.stability_of_arrivals, 1.3, 3600, 10, (1.0115, 1.3172, 1.0510, 8.7956)),
        (fit_errors.stability_of_arrivals, 1.3, 3600, 100, (1.0029, 19.4327, 1.2132, 0.1171)),
        (fit_errors.stability_of_arrivals, 0.9, 3500, 100, (1.0027, 11.1843, 1.2199, 0.1292)),
        (fit_errors.stability_of_service, 1.3, 0.5, 20, (1.4986, 2.8989, 1.9712, 8.5822)),
        (fit_errors.stability_of_service, 0.9, 0.2, 20, (1.4454, 3.1881, 1.9862, 5.9768)),
    ],
)
def test_thesis_tables(stability, shape, rate, a, printed):
    # The tables put a multiple of the mean where the theorems have the distance between densities.
    distance = {1.3: 2.15560526, 0.9: 2.10436744}[shape] / a
    found = stability(thesis_fit(laws.Weibull(shape=shape, scale=1 / a)), rate, distance)
    assert (*found.beta_range, found.best_beta, found.bound) == pytest.approx(printed, abs=1.3e-4)


general_laws = st.one_of(
    st.builds(laws.Gamma, mean=st.just(1), scv=st.floats(0.1, 5)),
    st.builds(laws.LogNormal, mean=st.just(1), scv=st.floats(0.1, 2)),
    st.floats(0, 0.9).map(lambda low: laws.Uniform(low=low, high=2 - low)),
    st.just(laws.Deterministic(value=1)),
)


@settings(max_examples=25, deadline=None)
@given(general_laws, st.floats(0.1, 0.85), st.sampled_from([1, 1, 0.9, 1.05]), st.integers(2, 12))
def test_no_proved_bound_is_violated(law, load, mean, phases):
    fit = two_moment_fit(mean, law.scv, phases)
    arrivals = fit_errors.compare_arrivals(law, fit, 1 / load)
    for each in arrivals, fit_errors.compare_service(law, fit, load):
        assert each.distance <= each.distance_bound + 1e-9
        assert abs(each.jobs - each.fitted_jobs) <= each.jobs_error_bound + 1e-9
    if strong := fit_errors.stability_of_arrivals(fit, 1 / load, fit_errors.density_distance(law, fit)):
        assert arrivals.distance <= strong.bound / 2 + 1e-9
