"""Showing that no better design exists, by solving or ruling out every other."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from qmodel.answers.flows import Array
from qmodel.errors import ModelError

from .designs import Design, Designs, OutOfSolvesError, Standing
from .goals import Prices, Variable
from .metrics import Metric
from .trends import STABILITY, Trend, joint, trend

__all__ = ["Proof"]

_MOST_DESIGNS = 4_000_000
_MOST_PRICED = 30_000  # one by one, by a user's function


class Proof:
    """The designs that might still beat the best.

    Attributes
    ----------
    used_trends
        Whether any was ruled out by a theorem on monotonicity.
    """

    def __init__(self, designs: Designs) -> None:
        self._designs, self.used_trends = designs, False
        self._shape = tuple(len(each.values) for each in designs.variables)
        self._varied = [path for each in designs.variables for path in each.paths]

    def obstacle(self) -> str | None:
        """Go through the designs, which may improve the best. Return why not all were covered, if so."""
        designs = self._designs
        if any(each.continuous for each in designs.variables):
            return "a search over a continuous range is local"
        if (count := math.prod(self._shape)) > _MOST_DESIGNS:
            return f"there are {count:.3g} designs, too many to rule out"
        self._start()
        has_trends = any(any(self._trends[number]) for number in designs.needs_solution)
        try:
            if has_trends or self._open.sum() <= designs.solves_left:
                self._visit(dearest_first=has_trends)
        except OutOfSolvesError:
            pass
        if left := int(self._open.sum()):
            return f"{left:,} designs were neither solved nor ruled out; raise max_solves"
        return None

    def _start(self) -> None:
        designs = self._designs
        tables = [self._table(number) for number in range(len(designs.goals))]
        self._costs = designs.goals[0].excess(tables[0])
        self._trends = [self._trends_of(goal.metric, goal.sign) for goal in designs.goals]
        self._instability = self._trends_of(STABILITY, -1)
        self._open = np.ones(self._shape, dtype=bool)
        for goal, table in zip(designs.goals[1:], tables[1:], strict=True):
            self._open &= ~(goal.excess(table) > 0)
        self._drop_dear()
        for design in designs.seen.values():
            self._rule_out(design)

    def _visit(self, dearest_first: bool) -> None:
        """A dear design that falls short takes many along; without trends, the cheapest goes first."""
        designs, cells = self._designs, np.flatnonzero(self._open)
        cells = cells[np.argsort(self._costs.flat[cells], kind="stable")]
        for cell in (cells[::-1] if dearest_first else cells).tolist():
            if self._open.flat[cell]:
                design = designs.at(
                    [int(place) for place in np.unravel_index(cell, self._shape)], designs.best
                )
                self._rule_out(design)
                if design is designs.best:
                    self._drop_dear()

    def _drop_dear(self) -> None:
        if self._designs.best.feasible:
            self._open &= ~(self._costs >= self._designs.best.score)

    def _rule_out(self, design: Design) -> None:
        """A design, and those that are known to be no better in what is wrong with it."""
        designs = self._designs
        if design.standing is Standing.TOO_DEAR and design.score < designs.best.score:
            return
        self._open[tuple(map(int, design.places))] = False
        if design.standing is Standing.UNSTABLE:
            self._close(design, self._instability)
        for number, (goal, value) in enumerate(zip(designs.goals, design.values, strict=True)):
            excess = goal.excess(value)
            if excess > 0 if number else designs.best.feasible and excess >= designs.best.score:
                self._close(design, self._trends[number])

    def _close(self, design: Design, trends: Sequence[Trend]) -> None:
        """Every design at which something with these trends is at least as high."""
        block = self._open[
            tuple(
                slice(int(place) if way in (1, None) else 0, int(place) + 1 if way in (-1, None) else None)
                for place, way in zip(design.places, trends, strict=True)
            )
        ]
        self.used_trends |= bool(block.any())
        block[...] = False

    def _trends_of(self, metric: Metric, sign: float) -> list[Trend]:
        """The trend of `sign` times a metric along each axis."""
        variables, result = self._designs.variables, self._designs.study.latest
        if isinstance(metric, Prices):
            parts = [self._trends_of(each, sign * price) for each, price in metric.prices]
            return [joint(ways) for ways in zip(*parts, strict=True)]
        if metric in self._varied:
            found: list[Trend] = [int(metric in each.paths) for each in variables]
        elif isinstance(metric, str) and result is not None and all(each.is_numeric for each in variables):
            found = [
                joint([trend(result, self._varied, path, metric) for path in each.paths])
                for each in variables
            ]
        else:
            found = [None] * len(variables)
        return [way and way * int(np.sign(sign)) for way in found]

    def _table(self, number: int) -> Array:
        """A goal's value at every design, if it takes no solve; NaN where it is not known."""
        designs, metric = self._designs, self._designs.goals[number].metric
        prices = metric.prices if isinstance(metric, Prices) else ((metric, 1.0),)
        if all(each in self._varied for each, _ in prices):
            columns = [price * self._column(each) for each, price in prices]
            return np.broadcast_to(sum(columns), self._shape)
        table = np.full(self._shape, np.nan)
        if table.size <= _MOST_PRICED:
            for places in itertools.product(*map(range, self._shape)):
                if number in designs.needs_solution:
                    break
                try:
                    table[places] = designs.known_value(number, designs.point(places))
                except ModelError:
                    table[places] = designs.goals[number].sign * math.inf
        return table

    def _column(self, path: Any) -> Array:
        """A varied parameter, shaped to broadcast over the designs."""
        variables: Sequence[Variable] = self._designs.variables
        (values,) = (each.values for each in variables if path in each.paths)
        return np.array(values, dtype=float).reshape([-1 if path in each.paths else 1 for each in variables])
