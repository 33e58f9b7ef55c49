"""The keywords that the simulation methods take."""

from __future__ import annotations

import math
from numbers import Integral, Real
from typing import Any

import attrs

from qmodel.errors import ModelError, Problem
from qmodel.protocol import Options

__all__ = ["Settings"]

_DEFAULT_RECORDS = 100_000
_MOST_RECORDS = 2_000_000


@attrs.frozen
class Settings:
    """What a user may fix instead of leaving it to the simulator.

    Attributes
    ----------
    replications
        The number of independent runs.
    run_length
        The simulated time of each, whatever the tolerance.
    records
        The most rows of the table of visits.
    """

    replications: int | None
    run_length: float | None
    records: int

    @classmethod
    def of(cls, options: Options, most_replications: int) -> Settings:
        """The checked settings."""
        count, length = options.settings.get("replications"), options.settings.get("run_length")
        records = options.settings.get("records") or 0
        records = _DEFAULT_RECORDS if records is True else records
        checks: list[tuple[str, Any, bool, str]] = [
            ("replications", count, _is_whole(count, 1, most_replications), f"1 to {most_replications:,}"),
            (
                "run_length",
                length,
                isinstance(length, Real) and 0 < float(length) < math.inf,
                "a time above 0",
            ),
            (
                "records",
                records,
                _is_whole(records, 0, _MOST_RECORDS),
                f"True, or up to {_MOST_RECORDS:,} rows",
            ),
        ]
        problems = [
            Problem("bad-value", f"{name} is {value!r}", mend=f"give {wanted}", field=name)
            for name, value, valid, wanted in checks
            if value is not None and not valid
        ]
        if problems:
            raise ModelError(problems)
        return cls(count and int(count), length and float(length), int(records))


def _is_whole(value: object, least: int, most: int) -> bool:
    return isinstance(value, Integral) and least <= int(value) <= most
