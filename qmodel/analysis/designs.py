"""The designs that a search has looked at, and the best of them."""

from __future__ import annotations

import enum
import math
from collections.abc import Sequence
from typing import TypeAlias

import attrs

from qmodel.errors import ModelError
from qmodel.result import Result

from .goals import Goal, Variable, without_solving
from .study import Point, Status, Study, Trial

__all__ = ["Design", "Designs", "OutOfSolvesError", "Places", "Standing"]

Places: TypeAlias = tuple[float, ...]

_FEWEST_SOLVES, _MOST_SOLVES = 50, 3000
_SHARPNESS = 200


class OutOfSolvesError(Exception):
    """The search has had all its solves."""


class Standing(enum.IntEnum):
    """How near a design is to being of use, the nearest first."""

    FEASIBLE = 0
    FALLS_SHORT = enum.auto()
    UNSTABLE = enum.auto()
    OVER_BUDGET = enum.auto()  # it breaks a constraint on parameters alone
    TOO_DEAR = enum.auto()  # it was not solved, because it costs no less than a feasible one
    NO_ANSWER = enum.auto()


@attrs.frozen(eq=False)
class Design:
    """One choice of the variables, with the value of each goal; NaN where that is not known."""

    places: Places
    point: Point
    values: Sequence[float]
    standing: Standing
    score: float  # orders the designs of one standing: the cost, the excess or the load
    trial: Trial | None = None

    @property
    def rank(self) -> tuple[int, float]:
        """The lower the better."""
        return self.standing, self.score

    @property
    def feasible(self) -> bool:
        return self.standing is Standing.FEASIBLE


@attrs.define(eq=False)
class Designs:
    """A design problem. No design is solved twice, nor at all if its parameters already rule it out.

    Attributes
    ----------
    most_solves
        By default, set at the first solve to the number that should fit in twice the time limit.
    most_load
        A higher load counts as a broken constraint.
    needs_solution
        The numbers of the goals that are known to depend on more than parameters.
    best, result
        The best design so far, and its solution.
    """

    study: Study
    variables: tuple[Variable, ...]
    goals: tuple[Goal, ...]
    most_solves: int | None = None
    most_load: float = math.inf
    seen: dict[Places, Design] = attrs.field(factory=dict, init=False)
    trials: list[Trial] = attrs.field(factory=list, init=False)
    needs_solution: set[int] = attrs.field(factory=set, init=False)
    best: Design = attrs.field(default=Design((), {}, (), Standing.NO_ANSWER, math.inf), init=False)
    result: Result | None = attrs.field(default=None, init=False)

    @property
    def solves_left(self) -> int:
        return (self.most_solves or _MOST_SOLVES) - len(self.trials)

    def point(self, places: Places) -> Point:
        """The parameters at these places."""
        return {
            path: each.value(place)
            for each, place in zip(self.variables, places, strict=True)
            for path in each.paths
        }

    def at(self, places: Sequence[float], rival: Design | None = None) -> Design:
        """The design nearest these places. It is not solved if its parameters lose to `rival`."""
        places = tuple(each.nearest(place) for each, place in zip(self.variables, places, strict=True))
        if (known := self.seen.get(places)) is not None and (
            known.trial or (rival and known.standing is not Standing.TOO_DEAR)
        ):
            return known
        design = self._screened(places, rival) if rival else None
        self.seen[places] = design = design or self._solved(places)
        if design.rank < self.best.rank:
            self.best, self.result = (
                design,
                self.study.latest if design.trial and design.trial.solved else None,
            )
        return design

    def known_value(self, number: int, point: Point) -> float:
        """A goal's value if it takes no solve, else NaN. An invalid point raises."""
        if number not in self.needs_solution:
            if (value := without_solving(self.study, point, self.goals[number].metric)) is not None:
                return value
            self.needs_solution.add(number)
        return math.nan

    def _screened(self, places: Places, rival: Design) -> Design | None:
        point = self.point(places)
        try:
            values = [self.known_value(number, point) for number in range(len(self.goals))]
        except ModelError:
            return None  # the trial will say why
        cost, *excesses = (goal.excess(value) for goal, value in zip(self.goals, values, strict=True))
        if excess := sum(each for each in excesses if each > 0):
            return Design(places, point, values, Standing.OVER_BUDGET, excess)
        return (
            Design(places, point, values, Standing.TOO_DEAR, cost)
            if rival.feasible and cost >= rival.score
            else None
        )

    def _overload(self, trial: Trial) -> float:
        """About the highest load, but smooth, so that relief for one of two equal bottlenecks counts."""
        loads = [*self.study.verdict(trial.point).loads.values()]
        loads += [trial.load or 1.0] * (max(loads, default=0) < 1)  # that of a virtual station
        if not math.isfinite(top := max(loads)):
            return top
        return float(top * sum((load / top) ** _SHARPNESS for load in loads) ** (1 / _SHARPNESS))

    def _solved(self, places: Places) -> Design:
        if self.solves_left <= 0:
            raise OutOfSolvesError
        trial = self.study.trial(point := self.point(places))
        self.trials.append(trial)
        if trial.solved and self.most_solves is None:
            self.most_solves = int(
                min(
                    max(2 * self.study.options.time_limit / trial.seconds, len(self.trials) + _FEWEST_SOLVES),
                    _MOST_SOLVES,
                )
            )
        values = [reading.value for reading in trial.readings]
        cost, *excesses = (goal.excess(value) for goal, value in zip(self.goals, values, strict=True))
        if trial.status is Status.UNSTABLE:
            standing, score = Standing.UNSTABLE, self._overload(trial)
        elif any(map(math.isnan, values)):
            standing, score = Standing.NO_ANSWER, 0.0
        elif excess := sum(max(each, 0) for each in (*excesses, (trial.load or 0) - self.most_load)):
            standing, score = Standing.FALLS_SHORT, excess
        else:
            standing, score = Standing.FEASIBLE, cost
        return Design(places, point, values, standing, score, trial)
