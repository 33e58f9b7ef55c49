"""Random numbers and random times."""

from __future__ import annotations

import math

import numpy as np

from .memory import Array, bits, compiled, inlined
from .state import Law, Sampler, Stream

__all__ = ["CELL_BITS", "OCTAVES", "draw", "pick", "uniform"]

OCTAVES = 44
CELL_BITS = 6
"""A table of quantiles has 2 ** CELL_BITS cells for each of OCTAVES halvings of either tail."""

_GOLDEN = 0x9E3779B97F4A7C15
_FIRST_MIX = 0xBF58476D1CE4E5B9
_SECOND_MIX = 0x94D049BB133111EB
_HALF = bits(0.5)
_FRACTION_BITS = 52 - CELL_BITS


@inlined
def uniform(stream: Stream) -> float:
    """A number strictly between 0 and 1, by the SplitMix64 generator."""
    word = np.uint64(np.int64(stream.state)) + np.uint64(_GOLDEN)
    stream.state = int(np.int64(word))
    word = (word ^ (word >> np.uint64(30))) * np.uint64(_FIRST_MIX)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(_SECOND_MIX)
    word ^= word >> np.uint64(31)
    return (float(np.int64(word >> np.uint64(12))) + 0.5) * 2.0**-52


@compiled
def pick(stream: Stream, odds: Array[float]) -> int:
    """An index, by cumulative probabilities."""
    low, high = 0, odds.size - 1
    level = uniform(stream) if high else 0.0
    while low < high:
        middle = (low + high) >> 1
        if level < odds[middle]:
            high = middle
        else:
            low = middle + 1
    return low


@inlined
def draw(law: Law) -> float:
    """A random time."""
    if law.sampler == Sampler.EXPONENTIAL:
        return -law.scale * math.log(uniform(law.stream))
    return _draw_general(law)


@compiled
def _draw_general(law: Law) -> float:
    if law.sampler == Sampler.PHASES:
        return _walk_phases(law)
    level = uniform(law.stream)
    if law.sampler == Sampler.SAMPLES:
        return law.values[int(level * law.values.size)]
    return law.scale * _quantile(law.values, level)


@inlined
def _quantile(table: Array[float], level: float) -> float:
    """Interpolate in a table that runs from the median into the upper tail, then again into the lower.

    The bits of the tail's probability give the cell: its exponent the octave, its leading digits the rest.
    """
    tail, start = (level, 0) if level < 0.5 else (1 - level, table.size >> 1)
    depth = min(_HALF - bits(tail), (OCTAVES << 52) - 1)
    cell = start + (depth >> _FRACTION_BITS)
    fraction = (depth & ((1 << _FRACTION_BITS) - 1)) * 2.0**-_FRACTION_BITS
    return table[cell] + fraction * (table[cell + 1] - table[cell])


@inlined
def _walk_phases(law: Law) -> float:
    """The time to the next ending move. The law keeps its phase, which makes a MAP's gaps correlated."""
    total = 0.0
    while True:
        phase = law.phase
        if phase.mean > 0:
            total -= phase.mean * math.log(uniform(law.stream))
        move = pick(law.stream, phase.odds)
        law.phase = phase.successors[move]
        if move >= phase.first_ending:
            return total
