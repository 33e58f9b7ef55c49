"""From a file to durations."""

from __future__ import annotations

import itertools
import warnings
from decimal import Context, Decimal, localcontext

import numpy as np
from numpy.typing import NDArray

from qmodel.errors import ModelError, Problem, QModelWarning, suggestion

from ..files import FilePath, decode, file_error, read_bytes
from . import cells
from .table import Table

__all__ = ["read_samples"]

_DAY = 86400
_MOST_LATE = 600  # seconds by which a line of a log may be out of order
_FEWEST_TO_LOOK_ORDERED = 8


def read_samples(
    path: FilePath,
    column: str | int | None = None,
    *,
    timestamps: bool | None = None,
    unit: str = "s",
    decimal: str | None = None,
    day_first: bool | None = None,
) -> NDArray[np.float64]:
    """Read durations from a column of a CSV file, or the gaps between its timestamps.

    The encoding, the delimiter, the header and the spelling of numbers and dates are detected. Where a file
    has two readings, the error names the option that chooses between them.

    Parameters
    ----------
    column
        A heading, or a number counted from 1. It may be left out if only one column holds numbers or times.
    timestamps
        Whether the cells are moments, not durations. Dates always are.
    unit
        The unit of the result (`"ms"`, `"s"`, `"min"`, `"h"`, ...) where the cells tell their own, as dates,
        `0:01:30` and `15 ms` do. Plain numbers are taken as they stand.
    decimal
        The decimal mark, `"."` or `","`.
    day_first
        Whether 01/02/2024 is the first of February.

    Warns
    -----
    QModelWarning
        If lines are left out because their value is missing, or is a total.
    """
    _check_options(column, unit, decimal, timestamps=timestamps, day_first=day_first)
    table = Table.parse(decode(read_bytes(path), path, fallback="cp1252"), path, column, decimal)
    index = table.index(column)
    texts, left_out = table.cells(index)
    kind = table.kinds[index]
    are_moments = bool(timestamps) or kind == "date"
    if are_moments and (joined := table.with_dates(index, texts)):
        texts, kind = joined, "date"
    if len(texts) < 1 + are_moments:
        raise file_error("bad-samples", path, "has too few values")
    try:
        with localcontext(Context(prec=40)):  # exact, as a float would blur the gaps between large timestamps
            values, in_seconds = _values(kind, table.delimiter, texts, timestamps, decimal, day_first)
            if are_moments:
                moments = _past_midnight(list(texts), values) if kind == "clock" else values
                values = [later - earlier for earlier, later in itertools.pairwise(sorted(moments))]
            else:
                if _ends_in_its_sum(values):
                    left_out, values = [*left_out, texts.popitem()[0]], values[:-1]
                _check_durations(dict(zip(texts, values, strict=True)), declared=timestamps is False)
            scale = cells.SECONDS[unit] if in_seconds else 1
            samples = np.array([float(value / scale) for value in values])
    except cells.CellError as error:
        complaint = f"line {error.line}: {texts[error.line]!r:.60} {error.complaint}"
        raise file_error("bad-samples", path, complaint, error.mend) from None
    if left_out:
        lines = ", ".join(map(str, left_out[:5])) + (
            f" and {len(left_out) - 5:,} more" if left_out[5:] else ""
        )
        warnings.warn(
            f"{path}: left out for a missing value or a total: line {lines}", QModelWarning, stacklevel=2
        )
    return samples


def _check_options(column: object, unit: object, decimal: object, **flags: object) -> None:
    def fault(name: str, value: object, mend: str) -> ModelError:
        return ModelError(Problem("bad-value", f"{name} is {value!r:.60}", mend=mend, field=name))

    if column is not None and (isinstance(column, bool) or not isinstance(column, str | int)):
        raise fault("column", column, "give a heading, or a number from 1")
    if not isinstance(unit, str) or unit not in cells.SECONDS:
        raise fault("unit", unit, suggestion(unit, cells.SECONDS))
    if decimal not in (None, ".", ","):
        raise fault("decimal", decimal, "give '.' or ','")
    for name, flag in flags.items():
        if not isinstance(flag, bool | None):
            raise fault(name, flag, "give True or False")


def _values(
    kind: str,
    delimiter: str,
    texts: cells.Column,
    timestamps: bool | None,
    decimal: str | None,
    day_first: bool | None,
) -> tuple[list[Decimal], bool]:
    """The cells as numbers, and whether those are known to be seconds."""
    if kind == "number":
        return cells.numbers(texts, decimal, semicolons=delimiter == ";")
    if kind == "clock":
        return cells.clock_times(texts, of_day=bool(timestamps)), True
    if timestamps is False:
        raise cells.CellError(next(iter(texts)), "is a date, not a duration", "choose another column")
    return cells.dates(texts, day_first), True


def _past_midnight(lines: list[int], times: list[Decimal]) -> list[Decimal]:
    """Times of day, counted on past midnight if they are listed in order, forwards or backwards."""
    steps = [later - earlier for earlier, later in itertools.pairwise(times)]
    nearest = [(step + _DAY * 3 // 2) % _DAY - _DAY // 2 for step in steps]
    forwards, backwards = sum(step > 0 for step in nearest), sum(step < 0 for step in nearest)
    if all(step >= 0 for step in steps) or min(forwards, backwards) > max(forwards, backwards) / 2:
        return times  # those of one day, in order or shuffled
    direction, moments = 1 if forwards >= backwards else -1, times[:1]
    for line, step in zip(lines[1:], steps, strict=True):
        ahead = (direction * step + _MOST_LATE + _DAY) % _DAY - _MOST_LATE
        if direction * step < -_MOST_LATE and ahead > _DAY / 2:
            raise cells.CellError(
                line, "is out of order, or of another day", "add the dates, or sort the lines"
            )
        moments.append(moments[-1] + direction * ahead)
    return moments


def _ends_in_its_sum(values: list[Decimal]) -> bool:
    """Whether the last value is a total without a label. Its terms may be rounded."""
    total = sum(values[:-1])
    return len(values) > _FEWEST_TO_LOOK_ORDERED and abs(values[-1] - total) < total / Decimal(1000)


def _check_durations(values: dict[int, Decimal], *, declared: bool) -> None:
    for line, value in values.items():
        if value < 0:
            raise cells.CellError(line, "is negative, which no duration is", "mend or remove the line")
    times = np.array(list(values.values()), dtype=float)
    rises, falls = np.count_nonzero(np.diff(times) > 0), np.count_nonzero(np.diff(times) < 0)
    in_order = rises + falls >= _FEWEST_TO_LOOK_ORDERED and min(rises, falls) <= (rises + falls) / 20
    since_1970 = times.min() > 1e9 and np.ptp(times) < times.min() / 20
    if not declared and (in_order or since_1970):
        mend = "say timestamps=True for the gaps between them, or timestamps=False if they are durations"
        raise cells.CellError(next(iter(values)), "starts a column that looks like timestamps", mend)
