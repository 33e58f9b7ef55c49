"""What a study measures: a path or a function of a Result, read together with how far it can be trusted."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

from qmodel.answers.quality import Quality
from qmodel.errors import ModelError, Problem
from qmodel.result import Result

__all__ = ["Metric", "Reading", "checked", "fault", "label", "quality_of", "read", "weakest", "whole_number"]

Metric: TypeAlias = str | Callable[[Any], Any]

# A simulated value has an interval that holds; an approximate one has only a record on similar models.
_BY_TRUST = (Quality.EXACT, Quality.BOUNDED, Quality.SIMULATED, Quality.APPROXIMATE)


class Reading(NamedTuple):
    """A metric's value, NaN where it has no meaning, with its interval and its quality."""

    value: float
    low: float
    high: float
    quality: Quality


def fault(message: str, mend: str) -> ModelError:
    """The error for a bad argument."""
    return ModelError(Problem("bad-value", message, mend=mend))


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    """An argument that must be a count."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or not least <= value <= most:
        raise fault(f"{name} is {value!r}", f"give a whole number from {least} to {most:,}")
    return int(value)


def checked(metric: object) -> Metric:
    """The argument, if it can be a metric."""
    if isinstance(metric, str) or callable(metric):
        return metric
    raise fault(f"{metric!r} is no metric", 'give a path such as "db.jobs", or a function of a Result')


def label(metric: Metric, otherwise: str = "the metric") -> str:
    """A path, or the name of a function that has one."""
    name = metric if isinstance(metric, str) else getattr(metric, "__name__", "<lambda>")
    return otherwise if name == "<lambda>" else name


def weakest(qualities: Iterable[Quality]) -> Quality:
    """The quality of an answer that rests on all of these."""
    return max(qualities, key=_BY_TRUST.index, default=Quality.EXACT)


def quality_of(result: Result, metric: Metric) -> Quality:
    """The quality of a metric that has been read. A distribution may have come from another method."""
    if isinstance(metric, str) and result._parse(metric):
        return result.quality
    return weakest([result.quality, *(law.quality for law in result._laws.values())])


def read(result: Result, metric: Metric) -> Reading:
    """One number from a result. The interval of a function of an inexact result is not known."""
    value = result.value(metric)
    quality = quality_of(result, metric)
    if value is None:
        return Reading(math.nan, math.nan, math.nan, quality)
    if not isinstance(value, float | Real) and getattr(value, "shape", None) != ():
        raise fault(f"{label(metric)} gives {value!r}", "measure one number")
    value = float(value)
    if quality is Quality.EXACT:
        return Reading(value, value, value, quality)
    low, high = (-math.inf, math.inf) if callable(metric) else result.interval(metric)
    return Reading(value, low, high, quality)
