"""Gaussian elimination without subtraction (Grassmann, Taksar and Heyman 1985), on dense blocks.

A pivot is the sum of the rates out of a state, never a difference, so every result keeps its
relative precision, however tiny. No function here reads the diagonal of a block of rates.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmodel.errors import MethodError, TimeLimitError

__all__ = ["Array", "Level", "check_deadline", "dense_law", "level_law", "occupation"]

Array = NDArray[np.float64]

_LARGEST_UNSPLIT = 48
_LEAK_ALLOWED = 5e-14


class Level(NamedTuple):
    """The rates from one level of a block-tridiagonal chain to the level below, itself, and the one above."""

    down: Array
    local: Array
    up: Array


def check_deadline(deadline: float | None) -> None:
    """Raise TimeLimitError if `time.monotonic()` has passed `deadline`."""
    if deadline is not None and time.monotonic() > deadline:
        raise TimeLimitError("the Markov chain was not solved within the time limit")


def occupation(rates: Array, exits: Array) -> Array:
    """The mean time spent in state j, from a start in state i, before a set of states is left.

    This is the inverse of minus the sub-generator that has the off-diagonal `rates` within the set
    and the rates `exits` out of it.

    Raises
    ------
    MethodError
        If some state cannot leave the set, or only after a time that overflows.
    """
    with np.errstate(all="ignore"):
        return _finite(_occupation(rates, exits))


def dense_law(rates: Array) -> Array:
    """The stationary law of a chain in which every state can reach the first."""
    law = np.ones(len(rates))
    with np.errstate(all="ignore"):
        if len(rates) > 1:
            law[1:] = rates[0, 1:] @ _occupation(rates[1:, 1:], rates[1:, 0])
        return _finite(law / _finite(law.sum()))


def level_law(level: Callable[[int], Level], count: int, deadline: float | None = None) -> Array:
    """The stationary law of a block-tridiagonal chain, in time linear in `count`.

    The levels are folded into each other from the top (Gaver, Jacobs and Latouche 1984). Each level's
    weight is carried as a power of two, so a chain may drift either way over any number of levels.
    The top level's `up` is not read, and every state must be able to reach the first of level 0.
    """
    above = level(count - 1)
    folded, ratios = above.local, []
    for number in range(count - 2, -1, -1):
        check_deadline(deadline)
        here = level(number)
        ratios.append(here.up @ occupation(folded, above.down.sum(axis=1)))
        folded, above = here.local + ratios[-1] @ above.down, here

    shapes, powers = [dense_law(folded)], [0]
    for ratio in reversed(ratios):
        shape = shapes[-1] @ ratio
        power = math.frexp(shape.sum())[1]
        shapes.append(np.ldexp(shape, -power))
        powers.append(powers[-1] + power)
    peak = max(powers)
    laws = [np.ldexp(shape, power - peak) for shape, power in zip(shapes, powers, strict=True)]
    law = np.concatenate(laws)
    return _finite(law / _finite(law.sum()))


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise MethodError("a set of states is never left, or its probabilities overflow")
    return values


def _occupation(rates: Array, exits: Array) -> Array:
    times = _by_lapack(rates, exits)
    if times is not None:
        return times
    return _by_pivots(rates, exits) if len(exits) <= _LARGEST_UNSPLIT else _by_halves(rates, exits)


def _by_lapack(rates: Array, exits: Array) -> Array | None:
    """LAPACK's inverse, or None unless it is as good as one without subtraction.

    While no rows are swapped, LU factorisation of an M-matrix subtracts only on the diagonal. Digits lost
    there act as a leak of probability, which shows in the chance of ever leaving the set.
    """
    from scipy.linalg.lapack import dgetrf, dgetri

    order = np.arange(len(exits))
    matrix = -rates
    matrix[order, order] = 0
    matrix[order, order] = exits - matrix.sum(axis=1)
    tie_breaker = 1 - 1e-9 * order  # rounding must not lift a state's only rate above its diagonal
    factors, swaps, singular = dgetrf((matrix * tie_breaker).T, overwrite_a=True)
    if singular or (swaps != order).any():
        return None
    times: Array = dgetri(factors, swaps, lwork=32 * len(order), overwrite_lu=True)[0].T
    times *= tie_breaker[:, None]
    return times if np.abs(times @ exits - 1).max() <= _LEAK_ALLOWED else None


def _by_pivots(rates: Array, exits: Array) -> Array:
    """Gauss-Jordan elimination, one state at a time."""
    size = len(exits)
    table = np.hstack([rates, exits[:, None], np.eye(size)])
    for state in range(size):
        row = table[state, state + 1 :]
        row /= row[: size - state].sum()
        table[state, state] = 0
        table[:, state + 1 :] += table[:, state, None] * row
    return table[:, size + 1 :]


def _by_halves(rates: Array, exits: Array) -> Array:
    """Block elimination: watch the chain only while it is in the second half of the states."""
    a, b = slice(len(exits) // 2), slice(len(exits) // 2, None)
    first = _occupation(rates[a, a], exits[a] + rates[a, b].sum(axis=1))
    entering, visiting = first @ rates[a, b], rates[b, a] @ first
    second = _occupation(rates[b, b] + rates[b, a] @ entering, exits[b] + visiting @ exits[a])
    across = entering @ second
    return np.block([[first + across @ visiting, across], [second @ visiting, second]])
