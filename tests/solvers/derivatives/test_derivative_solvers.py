"""The solvers for derivatives test each other, and are tested against M/M/1."""

import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qmodel as qm
from qmodel.solvers.markov.stationary import Balance


def workshop(rate=0.8, rework=0.2, scv=3.0):
    cut = qm.Station(
        "cut", service=qm.Erlang(phases=2, mean=0.7), capacity=4, patience=qm.Exponential(mean=5)
    )
    weld = qm.Station(
        "weld",
        service=qm.fit(mean=0.9, scv=scv),
        capacity=3,
        when_full="block",
        breakdown=qm.Breakdown(qm.Exponential(mean=20), qm.Exponential(mean=2)),
    )
    return qm.Network(qm.Source("in", rate=rate) >> cut >> weld >> {weld: rework, qm.Sink("out"): 1 - rework})


@settings(max_examples=4)
@given(
    st.floats(0.2, 3),
    st.floats(0.05, 0.6),
    st.floats(1.5, 8),
    st.sampled_from(["system.response_time", "cut.loss_probability"]),
)
def test_the_adjoint_the_recursion_and_differences_agree(rate, rework, scv, metric):
    network, paths = (
        workshop(rate, rework, scv),
        ["in.rate", "weld.to.weld", "weld.service.mean", "cut.patience.mean"],
    )
    adjoint = qm.sensitivity(network, metric, paths)
    recursion = qm.sensitivity(network, lambda result: result.value(metric), paths)
    assert adjoint.method == recursion.method == "ctmc"
    assert adjoint.gradient == pytest.approx(recursion.gradient, rel=1e-8)
    for path, value in adjoint.parameters.items():
        low, high = qm.sweep(network, {path: [value * (1 - 1e-4), value * (1 + 1e-4)]}, metric)[metric]
        assert adjoint[path] == pytest.approx((high - low) / (2e-4 * value), rel=1e-5)


def test_a_chain_is_solved_once_and_its_gradient_takes_one_more_solve(monkeypatch):
    calls = []
    for name in ("__init__", "solve", "solve_adjoint"):
        method = getattr(Balance, name)
        monkeypatch.setattr(
            Balance, name, lambda *given, f=method, **more: calls.append(f.__name__) or f(*given, **more)
        )
    assert len(qm.sensitivity(workshop(), "system.throughput").gradient) > 8
    assert calls == ["__init__", "solve_adjoint"]
    qm.sensitivity(workshop(), "system.throughput", "in.rate", order=3)
    assert calls[2:] == ["__init__", "solve", "solve", "solve"]


def test_qbd_and_the_truncated_chain_agree():
    desk = qm.Station(
        "desk", service=qm.Erlang(phases=2, mean=1.5), servers=2, vacation=qm.Vacation(qm.Exponential(mean=2))
    )
    network = qm.Network(qm.Source("in", rate=1) >> desk >> qm.Sink("out"))
    paths = ["in.rate", "desk.vacation.duration.mean"]
    qbd, ctmc = (qm.sensitivity(network, "desk.jobs", paths, 2, method=method) for method in ("qbd", "ctmc"))
    for names in (paths[:1], paths[1:], paths):
        assert qbd[tuple(names)] == pytest.approx(ctmc[tuple(names)], rel=1e-8)


def test_simulated_derivatives_carry_intervals_that_hold():
    network = qm.kendall("M/M/1", arrival_rate=1, service_rate=2)
    found = qm.sensitivity(
        network, "queue.jobs", ["arrivals.rate", "queue.service.rate"], method="simulation", tolerance=0.04
    )
    assert found.quality == "simulated"
    for path, exact in {"arrivals.rate": 2, "queue.service.rate": -1}.items():
        low, high = found.interval(path)
        assert low < exact < high
        assert high - low < 0.09 * abs(exact)


def test_a_simulated_kink_has_an_interval_that_covers_both_slopes():
    network = qm.kendall("M/M/1", arrival_rate=1, service_rate=2)
    with pytest.warns(qm.QModelWarning, match="did not reach the tolerance"):
        found = qm.sensitivity(
            network,
            lambda result: abs(result.value("arrivals.rate") - 1),
            "arrivals.rate",
            method="simulation",
            time_limit=1,
            tolerance=0.1,
        )
    low, high = found.interval("arrivals.rate")
    assert low < -1 < 1 < high


def test_the_derivative_of_an_approximation_says_so():
    network = qm.kendall("M/M/1", arrival_rate=1, service_rate=2)
    with warnings.catch_warnings(record=True):
        warnings.simplefilter("always")
        found = qm.sensitivity(network, "queue.jobs", "arrivals.rate", method="qna")
    assert found["arrivals.rate"] == pytest.approx(2, rel=1e-4)
    assert (found.quality, found.interval("arrivals.rate")[1]) == ("approximate", float("inf"))
    assert "their own error is unknown" in found.warnings[-1]
