"""The search for a fluid path that returns to its own shape, larger.

The fluid model has no scale, so such a path repeats for ever. Only a cycle that paths settle into by
themselves is reported, and only if it outlasts a finer step: one that a little noise would break is no
evidence about the queueing network.
"""

from __future__ import annotations

from collections.abc import Iterator

import attrs
import numpy as np

from qmodel.answers.flows import Array

from ..fluid.limit import Buffers, FluidLimit

__all__ = ["Cycle", "growing_cycle"]

_GRAINS = (16, 64, 256, 1024)  # The network's content is cut into this many, ever finer.
_MOST_TURNS = 300_000
_MOST_COARSE_TURNS = 15_000  # for each start; most searches end here, as the fluid drains
_MOST_STARTS = 8
_DRAINED = 0.05
_SAME_SHAPE = 0.05


@attrs.frozen
class Cycle:
    """Each round multiplies the fluid by `factor`; it piles up in `buffers`."""

    factor: float
    buffers: tuple[int, ...]


def growing_cycle(buffers: Buffers) -> Cycle | None:
    """A growing cycle of a network whose loads are below 1. None proves nothing."""
    turns = _MOST_TURNS
    heaviest = np.argsort(-buffers.rates * buffers.means, kind="stable")[:_MOST_STARTS]
    for start in np.eye(len(buffers.means))[heaviest]:
        path = FluidLimit(buffers, start)
        if cycle := _confirmed_cycle(path, buffers, turns // 2):
            return cycle
        turns -= path.turns
    return None


def _confirmed_cycle(path: FluidLimit, buffers: Buffers, most_turns: int) -> Cycle | None:
    """Refine the step until the growth stands well clear of the change that refining makes."""
    coarse = None
    for grains in _GRAINS:
        turns = min(most_turns, _MOST_COARSE_TURNS) if coarse is None else most_turns
        cycle = _settled_cycle(_steps(path, buffers, grains, turns), _SAME_SHAPE + 2 / grains)
        if cycle is None:
            return None
        growth = np.log(cycle.factor)
        error = 4 / grains + (0 if coarse is None else abs(growth - coarse) / 2)
        if growth < -error:
            return None
        if growth > error and coarse is not None:
            return cycle
        coarse = growth
    return None


def _steps(path: FluidLimit, buffers: Buffers, grains: int, most_turns: int) -> Iterator[Array]:
    """The contents after each step, until the fluid has all but drained or the effort is spent."""
    inflow = buffers.arrivals.sum()
    peak = total = path.contents.sum()
    while total > _DRAINED * peak and path.turns < most_turns:
        grain = total / grains
        path.advance(grain / inflow, buffers.arrivals, grain, dust=grain / 16)
        total = path.contents.sum()
        peak = max(peak, total)
        yield path.contents


def _settled_cycle(steps: Iterator[Array], tolerance: float) -> Cycle | None:
    """Look at the path whenever a well-filled buffer runs dry, until it has twice come back in shape."""
    filled: set[int] = set()
    sightings: dict[int, list[Array]] = {}
    for contents in steps:
        shape = (contents / max(contents.sum(), np.finfo(float).tiny)).tolist()
        filled.update(buffer for buffer, share in enumerate(shape) if share > 0.3)
        for buffer in [buffer for buffer in filled if shape[buffer] < 0.05]:
            filled.remove(buffer)
            sightings.setdefault(buffer, []).append(contents)
            if factor := _repeating_factor(sightings[buffer], tolerance):
                return Cycle(factor, tuple(sorted(filled | set(sightings))))
    return None


def _repeating_factor(sightings: list[Array], tolerance: float) -> float | None:
    """The growth over a period, if the last two periods agree. A buffer may run dry several times in one."""
    for period in range(1, (len(sightings) + 1) // 2):
        states = np.array(sightings[-1 - 2 * period :: period])
        sizes = states.sum(axis=1)
        if not sizes.all():
            return None
        drift = np.abs(np.diff(states / sizes[:, None], axis=0)).sum(axis=1).max() / 2
        first, second = np.diff(np.log(sizes))
        if max(drift, abs(first - second)) < tolerance:
            return float(np.exp((first + second) / 2))
    return None
