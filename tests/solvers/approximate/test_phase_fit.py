"""Expected values come from the closed forms for the general laws themselves."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qmodel as qm
from qmodel.solvers.approximate.stand_ins import closest_fit, misfit, quick_fit

LAWS = [
    qm.Deterministic(value=1),
    qm.Uniform(low=0.2, high=1.8),
    qm.LogNormal(mean=1, scv=4),
    qm.Gamma(mean=1, scv=7),
    qm.Weibull(shape=1.7, scale=1.1),
]


def single(gaps, service, **more):
    return qm.Network(
        qm.Source("in", interarrival=gaps) >> qm.Station("q", service=service, **more) >> qm.Sink("out")
    )


@settings(max_examples=16)
@given(st.sampled_from(LAWS), st.floats(0.1, 0.9), st.booleans(), st.sampled_from([0.3, 0.02]))
def test_gi_m_1_and_m_g_1_are_bounded(law, load, general_service, tolerance):
    if general_service:
        network = single(qm.Exponential(rate=load / law.mean), law)
    else:
        network = single(law, qm.Exponential(mean=load * law.mean))
    result, exact = qm.solve(network, "phase-fit", tolerance), qm.solve(network, "closed-form")
    assert result.quality == "bounded"
    for path in "q.jobs", "q.waiting_time", "q.wait_probability", "system.response_time":
        low, high = result.interval(path)
        assert low <= exact.value(path) <= high
        assert low <= result.value(path) <= high
    assert abs(result["q"].jobs / exact["q"].jobs - 1) <= result.error + 1e-9 <= tolerance + 1e-9


@pytest.mark.parametrize("law", LAWS[1:])
def test_a_finite_queue_keeps_the_tolerance(law):
    network = single(qm.Exponential(rate=0.9), law, capacity=5)
    result, exact = qm.solve(network, "phase-fit", 0.005), qm.solve(network, "closed-form")
    assert result.quality == "approximate"
    assert result["q"].jobs == pytest.approx(exact["q"].jobs, rel=0.005)


def test_the_laws_of_a_vacation_are_fitted_too():
    vacation = qm.Vacation(duration=qm.Uniform(low=0, high=4))
    result = qm.solve(
        single(qm.Exponential(rate=0.5), qm.Exponential(mean=1), vacation=vacation), "phase-fit"
    )
    assert result["q"].response_time == pytest.approx(2 + 4 / 3, rel=0.02)  # plus the residual vacation


@pytest.mark.parametrize("law", LAWS)
def test_fits_keep_the_mean_and_improve_with_their_order(law):
    fits = [closest_fit(law, order) for order in (2, 6, 16)]
    assert [fit.mean for fit in [*fits, quick_fit(law, 4)]] == pytest.approx([law.mean] * 4)
    assert misfit(law, fits[0]) > misfit(law, fits[1]) > misfit(law, fits[2])


def test_a_model_with_nothing_to_fit_is_refused():
    assert (
        "already"
        in qm.methods(single(qm.Erlang(phases=2, mean=2), qm.Exponential(mean=1))).refusals["phase-fit"]
    )


@pytest.mark.parametrize("work", [qm.Deterministic(value=0.9), qm.Uniform(low=0.8, high=1)])
def test_a_fit_is_not_trusted_where_it_brings_the_only_variability(work):
    """Nobody ever waits."""
    source = qm.Source("in", interarrival=qm.Deterministic(value=1))
    result = qm.solve(qm.Network(source >> qm.Station("q", service=work) >> qm.Sink("out")))
    assert result["q"].jobs == pytest.approx(0.9, rel=0.02)


def test_a_long_line_is_refused_before_any_law_is_fitted():
    flow = qm.Source("in", rate=0.7)
    for number in range(600):
        flow = flow >> qm.Station(f"s{number}", service=qm.LogNormal(mean=1, scv=1 + number / 1000))
    assert "phase-fit" in qm.methods(qm.Network(flow >> qm.Sink("out"))).refusals
