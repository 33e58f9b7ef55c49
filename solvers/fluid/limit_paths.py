"""Paths of the fluid limit, in which a server holds no fluid of its own and a queue drains to nothing."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator

import attrs
import numpy as np
from numpy.typing import NDArray

from qmodel.answers.flows import Array

from .limit import Buffers, FluidLimit
from .snapshots import Arrivals, Snapshot

__all__ = ["MulticlassPath", "OneClassPath", "outflows"]

_GRAINS = 500
_STEPS_AVERAGED = 8  # The stations take turns, so the throughput of a single step is ragged.


def outflows(service_rates: Array, routing: Array, arrivals: Array, empty: NDArray[np.bool]) -> Array:
    """Solve `d = min(service_rates, arrivals + d routing)` at the empty stations, with `d` full elsewhere.

    It starts with every station at full speed, and frees those that get less, so the flows only fall.
    """
    flows, passing = service_rates.copy(), np.zeros_like(empty)
    while (freed := empty & ~passing & (arrivals + flows @ routing < service_rates)).any():
        passing |= freed
        inflow = (arrivals + (service_rates * ~passing) @ routing)[passing]
        flows[passing] = np.linalg.solve(np.eye(len(inflow)) - routing[np.ix_(passing, passing)].T, inflow)
    return flows


class OneClassPath:
    """The exact, piecewise-linear path of a network with one buffer at each station."""

    def __init__(self, buffers: Buffers, contents: Array, check_time: Callable[[], None]) -> None:
        self.drained_at: float | None = None if contents.any() else 0.0
        self._buffers, self._contents, self._now, self._check_time = buffers, contents, 0.0, check_time

    def follow(self, times: Array, end: float, arrivals: Arrivals) -> Iterator[Snapshot]:
        """Move on to `end`, with a snapshot at each of the sorted `times` on the way."""
        buffers, inflow, pending = self._buffers, arrivals(0.0), deque(times)
        while True:
            self._check_time()
            start, contents = self._now, self._contents
            flows = outflows(1 / buffers.means, buffers.routing, inflow, empty=contents == 0)
            slope = inflow + flows @ buffers.routing - flows
            slope[np.abs(slope) < 1e-12 * flows] = 0.0
            lasts = np.divide(
                contents, -slope, out=np.full_like(slope, np.inf), where=(slope < 0) & (contents > 0)
            )
            stop = min(start + lasts.min(), end)
            while pending and (pending[0] < stop or stop == end):
                jobs = np.maximum(contents + slope * (pending.popleft() - start), 0.0)
                yield _snapshot(buffers, jobs, flows, inflow)
            emptied = start + lasts <= stop * (1 + 1e-14)
            self._now, self._contents = stop, np.maximum(contents + slope * (stop - start), 0.0) * ~emptied
            if self._contents.any():
                self.drained_at = None
            elif self.drained_at is None:
                self.drained_at = stop
            if stop == end:
                return


class MulticlassPath:
    """A path in steps that each move about a 500th of the fluid, or of the first amount if that is more."""

    def __init__(self, buffers: Buffers, contents: Array, check_time: Callable[[], None]) -> None:
        self.drained_at: float | None = None if contents.any() else 0.0
        self._buffers, self._now, self._check_time = buffers, 0.0, check_time
        self._scale = float(contents.sum())
        self._fluid = FluidLimit(buffers, contents)

    def follow(self, times: Array, end: float, arrivals: Arrivals) -> Iterator[Snapshot]:
        """Move on to `end`, with a snapshot at each of the sorted `times` on the way."""
        buffers, inflow = self._buffers, arrivals(0.0)
        steady = attrs.evolve(buffers, arrivals=inflow).rates
        keeps_up = np.bincount(buffers.station, steady * buffers.means).max() <= 1
        pace = max(inflow.sum(), 1 / buffers.means.max())
        scale = self._scale or pace * (end - self._now) / 20 or 1.0
        recent: deque[tuple[float, Array]] = deque(
            [(self._now, self._fluid.served.copy())], _STEPS_AVERAGED + 1
        )
        for moment in [*times, None]:
            stop = end if moment is None else moment
            while self._now < stop and not (keeps_up and self.drained_at is not None):
                grain = max(self._fluid.contents.sum(), scale) / _GRAINS
                self._step(min(self._now + grain / pace, stop), inflow, grain, keeps_up)
                recent.append((self._now, self._fluid.served.copy()))
            self._now = stop
            if moment is not None:
                idle = keeps_up and self.drained_at is not None
                flows = steady if idle else self._throughput(recent, inflow, scale / _GRAINS, pace)
                yield _snapshot(buffers, self._fluid.contents, flows, inflow)

    def _step(self, until: float, inflow: Array, grain: float, keeps_up: bool) -> None:
        self._check_time()
        self._fluid.advance(until - self._now, inflow, grain, dust=grain / 16)
        self._now, self.drained_at = until, None
        if keeps_up and self._fluid.contents.sum() < grain / 2:
            self._fluid, self.drained_at = FluidLimit(self._buffers, np.zeros(len(inflow))), until

    def _throughput(
        self, recent: deque[tuple[float, Array]], inflow: Array, grain: float, pace: float
    ) -> Array:
        """Over the last few steps or, where the rates have just changed, over the next."""
        (start, before), (end, after) = recent[0], recent[-1]
        if end - start >= grain / pace / 2:
            return (after - before) / (end - start)
        ahead = FluidLimit(self._buffers, self._fluid.contents)
        ahead.advance(grain / pace, inflow, grain / _STEPS_AVERAGED, dust=grain * 1e-3)
        return np.asarray(ahead.served * pace / grain)


def _snapshot(buffers: Buffers, jobs: Array, flows: Array, inflow: Array) -> Snapshot:
    nothing = np.zeros_like(jobs)
    return Snapshot(jobs, flows * buffers.means, flows, inflow + flows @ buffers.routing, nothing, nothing)
