"""Expected values were computed outside this project."""

import pytest

import qmodel as qm
from qmodel.model.distributions import fit_hyperexponential
from qmodel.solvers.approximate import fit_error

WEIBULL = qm.Weibull(shape=0.9, scale=1)
FIT = fit_hyperexponential(WEIBULL.mean, WEIBULL.scv)


def single(gaps, service, **more):
    return qm.Network(
        qm.Source("in", interarrival=gaps) >> qm.Station("q", service=service, **more) >> qm.Sink("out")
    )


def test_gi_m_1():
    error = fit_error(single(WEIBULL, qm.Exponential(rate=4)), FIT)
    assert (error.kind, error.strong_stability.proved) == ("GI/M/1", True)
    assert (error.jobs_error, error.distance) == pytest.approx(
        (0.32804727 - 0.32160534, 0.014507899), rel=1e-5
    )
    strong = error.strong_stability
    assert (strong.bound, strong.best_beta, *strong.beta_range) == pytest.approx(
        (3.7888324, 1.323282, 1.12184699, 1.79370147)
    )


def test_for_m_g_1_strong_stability_is_marked_as_a_heuristic():
    error = fit_error(single(qm.Exponential(rate=0.2), WEIBULL), FIT)
    assert (error.kind, error.strong_stability.proved) == ("M/G/1", False)
    assert (error.strong_stability.bound, error.strong_stability.best_beta) == pytest.approx(
        (2.0781903, 1.605539)
    )
    assert (error.distance_bound, error.jobs_error) == pytest.approx((0.00029289840, 0))


def test_a_light_tail_that_misleads_the_heuristic_does_not_break_the_rigorous_bound():
    law = qm.HyperErlang(probabilities=[1 - 1e-6, 1e-6], phases=[1, 80], rates=[1, 1])
    error = fit_error(single(qm.Exponential(rate=0.3), law), fit_hyperexponential(law.mean, law.scv))
    assert error.strong_stability.bound == pytest.approx(0.038388336, rel=1e-5)
    assert (error.distance, error.distance_bound) == pytest.approx((0.000156244745, 0.000169975091), rel=1e-5)


def test_often_no_beta_qualifies():
    queue = single(qm.Uniform(low=0, high=2), qm.Exponential(rate=1.25))
    assert fit_error(queue, qm.Erlang(phases=3, mean=1)).strong_stability is None


def test_faulty_arguments():
    queue = single(WEIBULL, qm.Exponential(rate=4))
    with pytest.raises(qm.ModelError, match="no phase-type law"):
        fit_error(queue, WEIBULL)
    with pytest.raises(qm.ModelError, match="neither GI/M/1 nor M/G/1"):
        fit_error(single(WEIBULL, qm.Exponential(rate=4), servers=2), FIT)
    with pytest.raises(qm.UnstableError, match="with the fit"):
        fit_error(queue, qm.Exponential(mean=0.2))
