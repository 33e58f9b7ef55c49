"""Partial derivatives from series along straight lines, which are all that a solver has to give."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Protocol, TypeAlias

import attrs
import numpy as np

from qmodel.answers.flows import Array
from qmodel.errors import MethodError, ModelError, Problem
from qmodel.result import Result

from .metrics import fault
from .series import Series
from .study import Point, Status, Study

__all__ = ["STATE_PROBABILITIES", "DerivativeRequest", "Line", "Names", "Neighbourhood", "Slopes", "indices"]

STATE_PROBABILITIES = "state_probabilities"

Names: TypeAlias = tuple[str, ...]

_NUDGE, _PUSH = 1e-9, 1e-4
_WIDEST = 0.75  # of a parameter's own size
_MARGIN = 1.3


@attrs.frozen
class Line:
    """The points `centre + t * step`: valid and stable for t from -1, or 0 if `one_sided`, to 1."""

    centre: Mapping[str, float]
    step: Mapping[str, float]
    one_sided: bool = False

    def at(self, t: float) -> dict[str, float]:
        """The parameters that move."""
        return {path: self.centre[path] + t * change for path, change in self.step.items()}


class Slopes(Protocol):
    """The answer of a solver for `Question.DERIVATIVES`. It must pickle."""

    def along(self, line: Line, order: int) -> Series:
        """The metric's series in t."""


@attrs.frozen(eq=False)
class DerivativeRequest:
    """The `Options.request` of that question.

    Attributes
    ----------
    study
        The network and the one metric, set to the method that solved it.
    result
        That solution.
    nearby
        For each parameter, a valid point just beside the centre.
    order
        The highest that will be asked at first.
    """

    study: Study
    result: Result
    nearby: tuple[Point, ...]
    order: int

    def read(self, result: Result) -> Array:
        """The metric, which may be an array; NaN where it has no meaning."""
        return np.asarray(result.value(self.study.metrics[0]), dtype=float)


def indices(paths: Iterable[str], order: int) -> list[Names]:
    """Every derivative from the first up to this order, as sorted tuples of paths."""
    return [
        names
        for degree in range(1, order + 1)
        for names in itertools.combinations_with_replacement(sorted(paths), degree)
    ]


@attrs.frozen(eq=False)
class Neighbourhood:
    """The room that there is around a point, before the model turns invalid or unstable."""

    centre: Mapping[str, float]
    status: Callable[[Point], Status]

    def sides(self, step: Mapping[str, float]) -> list[int]:
        """Which of +1 and -1 times a small part of the step leave the model valid."""
        found = {side: self.status(Line(self.centre, step).at(side * _NUDGE)) for side in (1, -1)}
        if Status.UNSTABLE in found.values():
            raise MethodError(
                f"the model is within rounding of instability in {', '.join(step)}, so it has no derivative"
            )
        # A longer way too, since probabilities that must sum to 1 may be off by a nudge.
        further = {side: self.status(Line(self.centre, step).at(side * _PUSH)) for side in found}
        return [side for side in found if Status.INVALID not in (found[side], further[side])]

    def axis(self, path: str) -> Line:
        """The line along one parameter."""
        step = {path: abs(self.centre[path]) or 1.0}
        if not (sides := self.sides(step)):
            message = (
                f"{path} cannot change by a little from {self.centre[path]:g}, so there is no derivative"
            )
            mend = "for a whole number, or one that is tied to others, compare values with qm.sweep"
            raise ModelError(Problem("not-continuous", message, mend=mend, field=path))
        return self._fitted({path: step[path] * _WIDEST}, sides)

    def line(self, step: Mapping[str, float]) -> Line:
        """The line in this direction, no longer than the step."""
        if not (sides := self.sides(step)):
            raise fault(f"{' and '.join(step)} cannot change together", "vary only independent parameters")
        return self._fitted(step, sides)

    def _fitted(self, step: Mapping[str, float], sides: list[int]) -> Line:
        scale, whole = 1.0, Line(self.centre, step)
        while scale > _NUDGE and any(
            self.status(whole.at(side * scale * _MARGIN)) is not Status.SOLVED for side in sides
        ):
            scale /= 2
        return Line(
            self.centre, {path: sides[0] * scale * change for path, change in step.items()}, len(sides) == 1
        )

    def series(self, slopes: Slopes, step: Mapping[str, float], order: int) -> Series:
        """The series of the metric at `centre + t * step`."""
        line, path = self.line(step), next(iter(step))
        return slopes.along(line, order).stretched(step[path] / line.step[path])

    def partials(
        self, slopes: Slopes, axes: Mapping[str, Line], order: int
    ) -> tuple[dict[Names, tuple[Array, Array]], list[str]]:
        """Every derivative up to an order with its error, and the warnings of the solves.

        The k-th coefficient along a line is a homogeneous polynomial in the line's direction, so its k-th
        differences over whole-numbered directions are the mixed derivatives, without truncation error.
        """
        steps = {path: line.step[path] for path, line in axes.items()}
        known: dict[tuple[tuple[str, int], ...], Series] = {
            ((path, 1),): slopes.along(line, order) for path, line in axes.items()
        }

        def along(counts: Mapping[str, int]) -> Series:
            common = math.gcd(*counts.values())
            key = tuple((path, count // common) for path, count in counts.items() if count)
            if key not in known:
                longest = max(count for _, count in key)
                step = {path: steps[path] * count / longest for path, count in key}
                known[key] = self.series(slopes, step, order).stretched(longest)
            return known[key].stretched(common)

        def derivative(names: Names) -> tuple[Array, Array]:
            size, degree = math.prod(steps[path] for path in names), len(names)
            parts = [(weight / size, along(counts)) for counts, weight in _differences(Counter(names))]
            value = np.sum([weight * series.coefficients[degree] for weight, series in parts], axis=0)
            return value, np.sum([abs(weight) * series.errors[degree] for weight, series in parts], axis=0)

        found = {names: derivative(names) for names in indices(axes, order)}
        return found, [text for series in known.values() for text in series.warnings]


def _differences(orders: Counter[str]) -> Iterable[tuple[dict[str, int], int]]:
    """The directions and the weights of a forward difference of these orders."""
    if len(orders) == 1:
        yield dict.fromkeys(orders, 1), math.factorial(orders.total())
        return
    for counts in itertools.product(*(range(order + 1) for order in orders.values())):
        if any(counts):
            ways = math.prod(map(math.comb, orders.values(), counts))
            yield dict(zip(orders, counts, strict=True)), ways * (-1) ** (orders.total() - sum(counts))
