"""The parts of a design problem: what may vary, and what is wanted."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import attrs
import numpy as np

from qmodel.errors import PathError
from qmodel.model import Network
from qmodel.model.values import plain

from .metrics import Metric, checked, fault, label
from .study import Point, Study

__all__ = ["Goal", "Prices", "Variable", "goals_of", "without_solving"]

_MOST_VALUES = 1_000_000
_ROUNDING = 1e-12


@attrs.frozen
class Variable:
    """Parameters that take one value together.

    Its place is an index into `values`; or, if it is continuous, the fraction of the way between the two.
    """

    paths: tuple[str, ...]
    values: Sequence[Any]
    continuous: bool = False

    @classmethod
    def of(cls, key: str | tuple[str, ...], given: Any) -> Variable:
        """From one entry of `over`. Numbers are put in rising order."""
        paths = key if isinstance(key, tuple) else (key,)
        if isinstance(given, tuple) and len(given) == 2 and all(isinstance(end, Real) for end in given):
            if not -math.inf < given[0] < given[1] < math.inf:
                raise fault(f"the range of {key} is {given!r}", "give finite ends, the lower first")
            return cls(paths, tuple(map(float, given)), continuous=True)
        if isinstance(given, range) and given:
            return cls(paths, given if given.step > 0 else given[::-1])
        listable = np.iterable(given) and not isinstance(given, str | Mapping)
        values = [plain(value) for value in itertools.islice(given, _MOST_VALUES + 1)] if listable else []
        if not 0 < len(values) <= _MOST_VALUES:
            raise fault(f"the values of {key} are {given!r}", "give a range, a list, or (low, high)")
        return cls(paths, sorted(set(values)) if all(isinstance(value, Real) for value in values) else values)

    @property
    def last(self) -> int:
        """The highest place."""
        return len(self.values) - 1

    @property
    def is_numeric(self) -> bool:
        return isinstance(self.values, range) or all(isinstance(value, Real) for value in self.values)

    def value(self, place: float) -> Any:
        """The parameters' value at a place."""
        return (
            (1 - place) * self.values[0] + place * self.values[1]
            if self.continuous
            else self.values[int(place)]
        )

    def unit(self, place: float) -> float:
        """A change of place that is large here: the whole range, or the value itself if that is far less."""
        if not self.continuous:
            return 1.0
        return float(min(abs(self.value(place)) / (self.values[1] - self.values[0]) * 4, 1) or 1)

    def nearest(self, place: float) -> float:
        """The nearest place that there is."""
        place = min(max(place, 0), self.last)
        return float(place) if self.continuous else round(place)

    def place_of(self, value: Any) -> float:
        """About where a value lies; the middle if it has no place."""
        if isinstance(value, Real) and self.is_numeric and self.last:
            return self.nearest((value - self.values[0]) / (self.values[-1] - self.values[0]) * self.last)
        return self.nearest(self.last / 2)


@attrs.frozen
class Prices:
    """The sum of some metrics or parameters, each times its price."""

    prices: tuple[tuple[Metric, float], ...]

    def __call__(self, result: Any) -> float | None:
        values = [result.value(metric) for metric, _ in self.prices]
        if None in values:
            return None
        return math.fsum(value * price for value, (_, price) in zip(values, self.prices, strict=True))


@attrs.frozen
class Goal:
    """A metric that should be low (`sign` +1) or high (-1): beyond a `bound`, or else as far as it goes."""

    metric: Metric
    name: str
    sign: int
    bound: float | None = None

    def excess(self, value: Any) -> Any:
        """The cost; or the share by which a constraint is broken, which is 0 or less if it holds."""
        if self.bound is None:
            return self.sign * value
        return self.sign * (value - self.bound) / (abs(self.bound) or 1) - _ROUNDING

    def __str__(self) -> str:
        return f"{self.name} {'<=' if self.sign > 0 else '>='} {self.bound:g}"


def goals_of(minimize: Any, maximize: Any, at_most: Any, at_least: Any) -> tuple[Goal, ...]:
    """The objective, and then the constraints."""
    if (minimize is None) == (maximize is None):
        raise fault("there must be one objective", "give either minimize= or maximize=")
    metric, sign = (minimize, 1) if maximize is None else (maximize, -1)
    metric = Prices(_numbered("price", metric)) if isinstance(metric, Mapping) and metric else checked(metric)
    goals = [Goal(metric, label(metric, "the objective"), sign)]
    for sign, limits in ((1, at_most), (-1, at_least)):
        for metric, bound in _numbered("limit", {} if limits is None else limits):
            name = label(metric, f"constraint {len(goals)}")
            if any(goal.name == name and goal.metric != metric for goal in goals):
                name += f" {len(goals)}"
            goals.append(Goal(metric, name, sign, bound))
    return tuple(goals)


def _numbered(kind: str, table: Any) -> tuple[tuple[Metric, float], ...]:
    if not isinstance(table, Mapping):
        raise fault(f"the {kind}s are {table!r}", f"give {{metric: {kind}}}")
    for metric, number in table.items():
        if not (isinstance(number, Real) and math.isfinite(number)):
            raise fault(f"the {kind} of {label(metric)} is {number!r}", "give a finite number")
    return tuple((checked(metric), float(number)) for metric, number in table.items())


class _NeedsSolution(BaseException):  # so that no handler in a user's function swallows it
    pass


class _Unsolved:
    """Stands in for a Result as long as only parameters are read, so that a cost is known without a solve."""

    def __init__(self, study: Study, point: Point) -> None:
        self._study, self._point = study, point

    @functools.cached_property
    def network(self) -> Network:
        return self._study.network_at(self._point)

    def value(self, path: Metric) -> Any:
        if callable(path):
            return path(self)
        try:
            return self._point[path] if path in self._point else self.network.value(path)
        except PathError:
            raise _NeedsSolution from None

    def __getattr__(self, name: str) -> Any:
        raise _NeedsSolution

    def __getitem__(self, key: object) -> Any:
        raise _NeedsSolution

    def __iter__(self) -> Any:
        raise _NeedsSolution


def without_solving(study: Study, point: Point, metric: Metric) -> float | None:
    """The value of a metric that depends on parameters alone, else None."""
    try:
        value = _Unsolved(study, point).value(metric)
    except _NeedsSolution:
        return None
    return float(value) if isinstance(value, Real) else None
