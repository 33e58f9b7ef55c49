"""What a document may hold, and how to say where in it a fault lies."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from qmodel.errors import ModelError, Problem

__all__ = ["MOST_DEPTH", "MOST_NODES", "TOO_DEEP", "Trail", "located", "plain_data"]

Trail = tuple[str | int, ...]  # the keys that lead to a value

MOST_DEPTH = 64
MOST_NODES = 100_000
TOO_DEEP = f"is nested more than {MOST_DEPTH} levels deep"

_MOST_VALUES = 5_000_000
_HALF_CHARACTER = re.compile("[\ud800-\udfff]")


def plain_data(document: Any) -> Any:
    """A copy made of JSON's types alone, within the limits. Tuples and arrays become lists."""
    counter = itertools.count()

    def refusal(trail: Trail, code: str, complaint: str, mend: str = "") -> ModelError:
        return ModelError(located(Problem(code, complaint, mend=mend), document, trail[:8]))

    def copy(value: Any, trail: Trail) -> Any:
        if next(counter) > _MOST_VALUES:
            raise refusal((), "too-large", f"the document holds more than {_MOST_VALUES:,} values")
        if len(trail) > MOST_DEPTH:
            raise refusal(trail, "too-deep", TOO_DEEP)
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, list | tuple):
            return [copy(item, (*trail, index)) for index, item in enumerate(value)]
        if isinstance(value, Mapping):
            if wrong := [key for key in value if not isinstance(key, str)]:
                raise refusal(trail, "bad-value", f"the key {wrong[0]!r:.60} is not text", "put it in quotes")
            return {copy(key, trail): copy(item, (*trail, key)) for key, item in value.items()}
        if not _is_scalar(value):
            shown = "a huge number" if isinstance(value, int) else f"{value!a:.60}"
            mend = "use text, finite numbers, true, false, lists and tables"
            raise refusal(trail, "bad-value", f"a document cannot hold {shown}", mend)
        return value

    return copy(document, ())


def _is_scalar(value: object) -> bool:
    if isinstance(value, str):
        return value.isascii() or not _HALF_CHARACTER.search(value)
    if isinstance(value, int):
        return value.bit_length() < 1000
    return value is None or (isinstance(value, float) and math.isfinite(value))


def located(problem: Problem, document: Any, trail: Trail) -> Problem:
    """The problem, placed at the node, class or region that `trail` leads into, and on the path from it."""
    node = None
    if len(trail) > 1 and trail[0] in ("nodes", "classes", "regions"):
        entry = document[trail[0]][trail[1]]
        name = entry.get("name") if isinstance(entry, Mapping) else None
        if isinstance(name, str) and _is_scalar(name):
            node, trail = name, trail[2:]
    place = ".".join(map(str, trail))
    return attrs.evolve(
        problem,
        node=node,
        field=".".join(filter(None, (place, problem.field))) or None,
        message=f"{place}: {problem.message}" if place else problem.message,
    )
