"""What is best: the parameters that give the least cost, or the most of a metric, within some limits."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import attrs

from qmodel.answers.quality import Quality
from qmodel.errors import NoMethodError, QModelError
from qmodel.model import Network
from qmodel.protocol import Options
from qmodel.result import Result
from qmodel.solving import warn

from .designs import Designs, Standing
from .goals import Variable, goals_of
from .metrics import Metric, fault, weakest, whole_number
from .proofs import Proof
from .searches import search
from .study import Status, Study, described, warnings_of

__all__ = ["InfeasibleError", "Optimum", "optimize"]


def optimize(
    network: Network,
    over: Mapping[str | tuple[str, ...], Any],
    minimize: Metric | Mapping[Metric, float] | None = None,
    maximize: Metric | Mapping[Metric, float] | None = None,
    at_most: Mapping[Metric, float] | None = None,
    at_least: Mapping[Metric, float] | None = None,
    *,
    max_solves: int | None = None,
    method: str = "auto",
    tolerance: float = 0.02,
    time_limit: float = 30,
    seed: int = 0,
    **settings: Any,
) -> Optimum:
    """The best design, and whether it is proved to be. Unstable and invalid designs are infeasible.

    Parameters
    ----------
    over
        For each path a range or a list of values, or a tuple `(low, high)` for any value between. A tuple of
        paths as a key gives them all one value.
    minimize, maximize
        A path, a function of a Result, or `{metric: price}` for a weighted sum.
    at_most, at_least
        `{metric: limit}`. A function that reads only parameters, such as a budget, costs no solve.
    max_solves
        By default those that should fit in twice `time_limit`, from 50 to 3,000.
    method, tolerance, time_limit, seed, **settings
        As for `sweep`.

    Raises
    ------
    InfeasibleError
        If no design meets the constraints. It says which of them fail.

    Examples
    --------
    >>> import qmodel as qm
    >>> desk = qm.kendall("M/M/1", arrival_rate=48, service_rate=1)
    >>> staff = {"queue.servers": range(1, 99)}
    >>> best = qm.optimize(desk, staff, minimize="queue.servers", at_most={"queue.waiting_time": 0.1})
    >>> best.parameters, best.proved
    ({'queue.servers': 53}, True)
    """
    goals = goals_of(minimize, maximize, at_most, at_least)
    options = Options(tolerance=tolerance, time_limit=time_limit, seed=seed, settings=settings)
    study = Study(network, tuple(goal.metric for goal in goals), method, options)
    most = None if max_solves is None else whole_number("max_solves", max_solves, 1, 10**9)
    designs = Designs(study, _variables(study, over), goals, most)
    fluid_start = search(designs)
    proof = Proof(designs)
    doubt = proof.obstacle() or _doubt(designs)
    if not designs.best.feasible or designs.result is None:
        raise _infeasible(designs, doubt)
    ruled_out = "its cost or by a theorem on monotonicity" if proof.used_trends else "its cost"
    optimum = Optimum(
        objective=goals[0].name,
        value=designs.best.values[0],
        parameters=dict(designs.best.point),
        result=designs.result,
        constraints={
            str(goal): value for goal, value in zip(goals[1:], designs.best.values[1:], strict=True)
        },
        proved=doubt is None,
        reason=doubt or f"every other design was solved, or ruled out by {ruled_out}",
        solves=len(designs.trials),
        fluid_start=None if fluid_start is None else dict(designs.point(fluid_start)),
        quality=weakest(trial.quality for trial in designs.trials),
        warnings=(*_cautions(designs), *warnings_of(designs.trials)),
    )
    warn(optimum.warnings)
    return optimum


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Optimum:
    """What `optimize` returns.

    Attributes
    ----------
    parameters, result
        The best design by path, and its solution.
    objective, value
        The objective's name, and its value there.
    constraints
        The value of each constrained metric there.
    proved, reason
        Whether no better design exists, or it is only the best found; and why.
    solves
        The designs that were tried, unstable ones too.
    fluid_start
        The fluid model's best design, where solves were dear enough to start from it.
    quality, warnings
        The weakest quality of all the solves; and their warnings, each once.
    """

    objective: str
    value: float
    parameters: dict[str, Any]
    result: Result
    constraints: dict[str, float]
    proved: bool
    reason: str
    solves: int
    fluid_start: dict[str, Any] | None
    quality: Quality
    warnings: tuple[str, ...]

    @property
    def network(self) -> Network:
        """The network with the best parameters."""
        return self.result.network

    def __repr__(self) -> str:
        lines = [f"{described(self.parameters)}: " + ("proved best" if self.proved else "best found")]
        lines += [f"{self.objective} = {self.value:.6g}"] * (self.objective not in self.parameters)
        lines += [f"{limit}: it is {value:.4g}" for limit, value in self.constraints.items()]
        lines.append(f"After {self.solves:,} solves, {self.reason}.")
        return "\n".join([*lines, *(f"Warning: {text}" for text in self.warnings)])


class InfeasibleError(QModelError):
    """No design was found that meets the constraints.

    Attributes
    ----------
    closest, failing
        The parameters that came nearest, and the value there of each constrained metric that fails.
    proved
        Whether there is certainly none.
    """

    def __init__(
        self,
        message: str,
        closest: Mapping[str, Any] | None = None,
        failing: Mapping[str, float] | None = None,
        proved: bool = False,
    ) -> None:
        super().__init__(message)
        self.closest, self.failing, self.proved = dict(closest or {}), dict(failing or {}), proved


def _variables(study: Study, over: Any) -> tuple[Variable, ...]:
    if not (isinstance(over, Mapping) and over):
        raise fault(f"over is {over!r}", "give {path: values}")
    variables = tuple(Variable.of(key, values) for key, values in over.items())
    study.check_paths(paths := [path for each in variables for path in each.paths])
    if len(set(paths)) < len(paths):
        raise fault("a parameter is named twice in over", "name each once")
    for each in variables:
        current = {path: study.network.value(path) for path in each.paths}
        if each.continuous and all(isinstance(value, int | None) for value in current.values()):
            between = (dict.fromkeys(each.paths, each.value(share)) for share in (0.0137, 0.4971, 0.9863))
            if all(study.status(point) is Status.INVALID for point in between):
                raise fault(
                    f"{each.paths[0]} is not valid between {each.values[0]:g} and {each.values[1]:g}",
                    "a tuple is a continuous range; for whole numbers write range(low, high + 1)",
                )
    return variables


def _doubt(designs: Designs) -> str | None:
    """Why going through all the designs is still no proof."""
    if failed := sum(trial.status is Status.FAILED for trial in designs.trials):
        return f"no method could solve {failed:,} of the designs"
    if unread := sum(t.solved and any(math.isnan(each.value) for each in t.readings) for t in designs.trials):
        return f"a metric is undefined, or not given by the method, at {unread:,} of the designs"
    if (quality := weakest(trial.quality for trial in designs.trials)) is not Quality.EXACT:
        return f"all designs were covered, but by {quality} values"
    return None


def _cautions(designs: Designs) -> Iterator[str]:
    trial = designs.best.trial
    assert trial is not None
    for goal, reading in zip(designs.goals[1:], trial.readings[1:], strict=True):
        known = not math.isnan(designs.known_value(designs.goals.index(goal), trial.point))
        if not known and max(goal.excess(reading.low), goal.excess(reading.high)) > 0:
            span = (
                f"lies between {reading.low:.4g} and {reading.high:.4g}"
                if math.isfinite(reading.low)
                else "has no interval"
            )
            yield f"{goal} may not truly hold: the {reading.quality} value {span}; leave a margin"
    if designs.solves_left <= 0:
        yield f"the search stopped after {len(designs.trials):,} solves; raise max_solves"


def _infeasible(designs: Designs, doubt: str | None) -> QModelError:
    best, goals = designs.best, designs.goals
    reason = best.trial.reason if best.trial else ""
    if all(trial.status is Status.FAILED for trial in designs.trials):
        return NoMethodError(f"no design could be solved; at {described(best.point)}: {reason}")
    failing = [
        (goal, value)
        for goal, value in zip(goals[1:], best.values[1:], strict=True)
        if goal.excess(value) > 0
    ]
    if failing:
        reason = "; ".join(f"{goal} fails, at {value:.4g}" for goal, value in failing)
    elif best.standing is Standing.NO_ANSWER and not reason:
        reason = (
            ", ".join(goal.name for goal, value in zip(goals, best.values, strict=True) if math.isnan(value))
            + " is undefined"
        )
    elif best.standing is Standing.UNSTABLE:
        reason = f"the model is unstable: {reason}"
    headline = "no design is feasible" if doubt is None else f"no feasible design was found ({doubt})"
    message = f"{headline}. The nearest is {described(best.point)}, where {reason}"
    return InfeasibleError(message, best.point, {goal.name: value for goal, value in failing}, doubt is None)
