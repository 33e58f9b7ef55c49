"""Selection, the check of answers and the door for other people's solvers, with stand-in solvers."""

import attrs
import numpy as np
import pytest

import qmodel as qm
from qmodel import registry
from qmodel.protocol import Question

MM1 = qm.kendall("M/M/1", arrival_rate=1, service_rate=2)


@attrs.frozen
class StandIn:
    name: str
    offer: qm.Offer
    busy: float = 0.5
    withdraws: bool = False

    def assess(self, model):
        return self.offer

    def solve(self, model, options):
        if self.withdraws:
            raise qm.MethodError("it did not converge")
        one = np.ones((1, 1))
        flows = qm.Flows(
            jobs=one,
            waiting=one / 2,
            busy=one * self.busy,
            throughput=one,
            chain_jobs=one[0],
            chain_throughput=one[0],
        )
        return qm.Solution(flows)


@pytest.fixture
def only(monkeypatch):
    """Make some solvers the only ones for the steady state."""

    def install(*solvers):
        monkeypatch.setitem(registry._table(), Question.STEADY_STATE, {})
        for solver in solvers:
            qm.register(solver)

    return install


def exact(name, seconds, **more):
    return StandIn(name, qm.Offer("exact", seconds), **more)


def rough(name, seconds, error, **more):
    return StandIn(name, qm.Offer("approximate", seconds, error, **more))


@pytest.mark.parametrize(
    ("solvers", "winner"),
    [
        ([rough("quick", 0.001, 0.001), exact("slow", 5), exact("cheap", 4)], "cheap"),
        (
            [exact("slow", 7), rough("quick", 0.001, 0.05), rough("good", 2, 0.02), rough("best", 3, 0.001)],
            "good",
        ),
        ([exact("slow", 7), rough("quick", 0.001, 0.05)], "slow"),
        ([rough("named", 0.001, 0.001, automatic=False), rough("good", 2, 0.01)], "good"),
        ([exact("fails", 1, withdraws=True), exact("next", 2)], "next"),
    ],
)
def test_the_rule_of_auto(only, solvers, winner):
    only(*solvers)
    result = qm.solve(MM1)
    assert (result.method, result.warnings) == (winner, ())
    assert all(solver.name in result.explain() for solver in solvers)


def test_the_most_accurate_that_fits_comes_with_a_warning(only):
    only(
        exact("slow", 100), rough("unmeasured", 0.001, None), rough("worse", 1, 0.3), rough("better", 2, 0.1)
    )
    with pytest.warns(qm.QModelWarning, match="tolerance of 2 %"):
        result = qm.solve(MM1)
    assert result.method == "better"
    assert result.interval("queue.jobs") == pytest.approx((1 / 1.1, 1 / 0.9))


def test_an_unmeasured_error_gives_no_interval(only):
    only(rough("unmeasured", 0.001, None))
    with pytest.warns(qm.QModelWarning, match="unknown"):
        assert qm.solve(MM1).interval("queue.jobs") == (0, np.inf)


def test_an_impossible_answer_is_never_returned(only):
    only(exact("wrong", 1, busy=1.5), exact("right", 2))
    with pytest.raises(qm.MethodError, match="utilization is above 1 at queue"):
        qm.solve(MM1, method="wrong")
    with pytest.warns(qm.QModelWarning, match="wrong was tried first"):
        assert qm.solve(MM1).method == "right"


def test_unbalanced_flows_fail_the_check(only):
    only(exact("stuck", 1))
    with pytest.raises(qm.NoMethodError, match="flows in and out differ"):
        qm.solve(MM1.replace({"arrivals.rate": 1.5}))


def test_a_feature_that_a_solver_does_not_list_is_refused_for_it(only):
    only(exact("plain", 1))
    napping = MM1.replace({"queue.vacation": qm.Vacation(threshold=2)})
    with pytest.raises(qm.NoMethodError) as caught:
        qm.solve(napping)
    assert (
        caught.value.reasons
        == qm.methods(napping).refusals
        == {"plain": "it does not model vacations (at queue)"}
    )


def test_a_name_is_not_taken_over_by_accident(only):
    only(exact("mine", 1))
    with pytest.raises(qm.ModelError, match="taken"):
        qm.register(exact("mine", 2))
    qm.register(exact("mine", 2), replace=True)
    assert qm.methods(MM1)["mine"].seconds == 2
    qm.unregister("mine")
    assert not qm.methods(MM1)


def test_an_entry_point_is_found(tmp_path, monkeypatch):
    (tmp_path / "theirs.py").write_text("import qmodel\nSOLVER = qmodel.Deferred('theirs', 'theirs:Solver')")
    (info := tmp_path / "theirs-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: theirs\nVersion: 1")
    (info / "entry_points.txt").write_text("[qmodel.solvers]\ntheirs = theirs:SOLVER")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(registry, "_entries", {})
    assert {"theirs", "mva"} <= {entry.name for entry in registry.entries(Question.STEADY_STATE)}


@pytest.mark.parametrize(
    ("arguments", "hint"),
    [
        ({"method": "mvaa"}, "did you mean 'mva'"),
        ({"tolerence": 0.1}, "did you mean 'tolerance'"),
        ({"time_limit": 0}, "above 0"),
    ],
)
def test_a_wrong_call_says_how_to_mend_it(arguments, hint):
    with pytest.raises(qm.QModelError, match=hint):
        qm.solve(MM1, **arguments)


@pytest.mark.parametrize(
    "odd", [qm.Deterministic(value=0), qm.Pareto(shape=0.9, scale=1)], ids=["zero", "endless"]
)
def test_every_method_bids_calmly_on_a_time_that_is_zero_or_has_no_mean(odd):
    usual = qm.Exponential(mean=1)
    first = qm.Station("first", service={"x": odd, "y": usual}, capacity=3)
    second = qm.Station("second", service=usual, vacation=qm.Vacation(usual))
    sources = (qm.Source(name, rate=0.2, job_class=name) >> first for name in "xy")
    network = qm.Network(*sources, first >> second >> qm.Station("last", service=usual) >> qm.Sink("out"))
    found = qm.methods(network)
    assert "simulation" in found.offers and "phase-fit" in found.refusals
