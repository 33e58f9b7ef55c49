"""Checks of a law's arguments. Each takes a value and its place, and returns the value in stored form."""

from __future__ import annotations

import numbers
import reprlib
from collections.abc import Callable, Mapping, Set
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from qmodel.errors import ModelError, Problem

__all__ = [
    "MOST_PHASES",
    "ROUNDING",
    "Array",
    "argument",
    "array",
    "each",
    "fault",
    "non_negative",
    "phase_count",
    "positive",
    "probabilities",
    "probability",
    "read_only",
]

Array = NDArray[np.float64]
Check = Callable[[Any, str], Any]

MOST_PHASES = 1_000_000
ROUNDING = 1e-9  # by how much probabilities may miss 1, and a generator's row may miss 0
_LARGEST = 1e100  # so that third moments and reciprocals stay finite


class _CallError(ModelError, TypeError):
    """A law was called with the wrong arguments, as opposed to the wrong values."""


def fault(place: str, complaint: str, mend: str = "", *, code: str = "bad-value") -> ModelError:
    """The error for a place such as `"Erlang"` or `"Erlang phases"`."""
    problem = Problem(code, f"{place} {complaint}", mend=mend, field=place.partition(" ")[2] or None)
    return (ModelError if code == "bad-value" else _CallError)(problem)


def argument(check: Check) -> Any:
    """An attrs field whose value passes through `check`."""

    def convert(value: object, law: object, field: attrs.Attribute[Any]) -> Any:
        return check(value, f"{type(law).__name__} {field.name}")

    return attrs.field(converter=attrs.Converter(convert, takes_self=True, takes_field=True))


def _number(value: Any, place: str, low: float, high: float, wanted: str) -> float:
    is_real = isinstance(value, float | int | numbers.Real) and not isinstance(value, bool)
    if is_real and low <= (number := value.item() if isinstance(value, np.generic) else value) <= high:
        return float(number) + 0.0  # the sum turns -0.0 into 0.0
    if is_real and high == _LARGEST and 0 < number < float("inf"):
        raise fault(place, "is too large or too small to compute with", "keep it between 1e-100 and 1e100")
    raise fault(place, f"must be {wanted}, not {reprlib.repr(value)}")


def positive(value: object, place: str) -> float:
    """A finite number above 0."""
    return _number(value, place, 1 / _LARGEST, _LARGEST, "a finite number above 0")


def non_negative(value: object, place: str) -> float:
    """A finite number, 0 or more."""
    return _number(value, place, 0, _LARGEST, "a finite number, 0 or more")


def probability(value: object, place: str) -> float:
    """A number from 0 to 1."""
    return _number(value, place, 0, 1, "a probability, from 0 to 1")


def phase_count(value: object, place: str) -> int:
    """A whole number of phases."""
    wanted = f"a whole number from 1 to {MOST_PHASES:,}"
    if not (number := _number(value, place, 1, MOST_PHASES, wanted)).is_integer():
        raise fault(place, f"must be {wanted}, not {number}")
    return int(number)


def _listed(values: Any, place: str) -> list[Any]:
    if not isinstance(values, str | bytes | Mapping | Set):
        try:
            return list(values)
        except TypeError:
            pass
    raise fault(place, f"must be a list of numbers, not {reprlib.repr(values)}")


def each(check: Check, *, may_be_empty: bool = False) -> Check:
    """The check of a list whose every item passes `check`."""

    def check_each(values: object, place: str) -> tuple[Any, ...]:
        checked = tuple(check(value, place) for value in _listed(values, place))
        if not (checked or may_be_empty):
            raise fault(place, "must not be empty")
        return checked

    return check_each


def probabilities(values: object, place: str) -> tuple[float, ...]:
    """Probabilities that sum to 1."""
    checked: tuple[float, ...] = each(probability)(values, place)
    if abs(sum(checked) - 1) > ROUNDING:
        raise fault(place, f"must sum to 1, not {sum(checked):.12g}")
    return checked


def _entry(value: object, place: str) -> float:
    return _number(value, place, -_LARGEST, _LARGEST, "made of finite numbers")


def array(values: Any, place: str, dimensions: int = 2) -> Array:
    """A read-only copy of a list, or of a square matrix, of finite numbers."""
    values = np.asarray(values) if hasattr(values, "__array__") else values
    if not (isinstance(values, np.ndarray) and values.dtype.kind in "fiu"):
        values = each(_entry if dimensions == 1 else each(_entry))(values, place)
        if dimensions == 2 and any(len(row) != len(values) for row in values):
            raise fault(place, "must be a square matrix")
    checked = np.asarray(values, dtype=float) + 0.0
    if checked.size == 0 or checked.shape != checked.shape[:1] * dimensions or checked.ndim == 0:
        raise fault(place, "must be a square matrix" if dimensions == 2 else "must be a list of numbers")
    if not (np.abs(checked) <= _LARGEST).all():
        raise fault(place, "must hold only finite numbers")
    return read_only(checked)


def read_only(values: Array) -> Array:
    """The same array, locked."""
    values.flags.writeable = False
    return values
