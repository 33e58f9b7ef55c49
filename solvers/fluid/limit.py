"""The fluid limit of an open multiclass network: what is left when single jobs no longer matter.

Time advances in steps. Within one, the stations take turns to spend their time on what they hold, a
*grain* of fluid at a turn, until none can go on. So no station idles beside fluid, and the order of service
is right to within a grain.
"""

from __future__ import annotations

from collections import deque

import attrs
import numpy as np

from qmodel.answers.flows import Array
from qmodel.compiler.fluid import Indices

__all__ = ["Buffers", "FluidLimit"]

_ROUNDING = 1e-12


@attrs.frozen(eq=False)
class Buffers:
    """An open network as arrays with one entry for each buffer, that is, each class at each station.

    Attributes
    ----------
    station
        The buffer's station, numbered from 0.
    means
        The time of the whole station that one job takes.
    routing
        `routing[k, l]` is the fraction of the output of `k` that goes to `l`.
    arrivals
        The rate of arrivals from outside.
    priority
        At each station, higher goes first.
    weights
        Buffers of equal priority share the station's time in proportion to weight times content.
        Where the weights are 0, they are served in order of arrival.
    """

    station: Indices
    means: Array
    routing: Array
    arrivals: Array
    priority: Array = attrs.Factory(lambda self: np.zeros(len(self.means)), takes_self=True)
    weights: Array = attrs.Factory(lambda self: np.zeros(len(self.means)), takes_self=True)

    @property
    def rates(self) -> Array:
        """The flow through each buffer when nothing piles up."""
        return np.asarray(np.linalg.solve(np.eye(len(self.means)) - self.routing.T, self.arrivals), float)

    @property
    def loads(self) -> Array:
        """The load of each station."""
        return np.asarray(np.bincount(self.station, self.rates * self.means), dtype=float)

    def levels(self, station: int) -> list[Indices]:
        """The buffers of a station by priority level, from the highest."""
        here = np.flatnonzero(self.station == station)
        return [here[self.priority[here] == level] for level in np.unique(self.priority[here])[::-1]]


class FluidLimit:
    """A fluid path in the making. `contents` and `served` (so far) are by buffer."""

    def __init__(self, buffers: Buffers, contents: Array) -> None:
        self.contents = np.array(contents, dtype=float)
        self.served = np.zeros_like(self.contents)
        self.turns = 0
        self._routing = buffers.routing
        self._incoming = self.contents.copy()
        self._stations = [
            [_Queue(buffers, level) for level in buffers.levels(station)]
            for station in dict.fromkeys(buffers.station.tolist())
        ]
        for queues in self._stations:
            for queue in queues:
                queue.admit(self._incoming, grain=0.0)

    def advance(self, duration: float, arrivals: Array, grain: float, dust: float) -> None:
        """Let `duration` pass. The step ends when a round of turns moves no more fluid than `dust`."""
        self._incoming += arrivals * duration
        served = np.zeros_like(self.served)
        spare = [duration] * len(self._stations)
        moved = np.inf
        while moved > dust:
            moved = 0.0
            for index, queues in enumerate(self._stations):
                if spare[index] > 0:
                    spare[index], jobs = self._turn(queues, spare[index], grain, served)
                    moved += jobs
        self.served += served
        self.contents = np.maximum(self.contents + arrivals * duration + served @ self._routing - served, 0)

    def _turn(self, queues: list[_Queue], time: float, grain: float, served: Array) -> tuple[float, float]:
        """Serve up to a grain at one station. Returns the time left and the fluid served."""
        moved = 0.0
        for queue in queues:
            self.turns += 1
            queue.admit(self._incoming, grain)
            while queue.parcels and time > 0 and moved < grain * (1 - _ROUNDING):
                output, jobs, work = queue.serve(time, grain - moved)
                served[queue.members] += output
                self._incoming += output @ queue.routing
                time = time - work if work < time * (1 - _ROUNDING) else 0.0
                moved += jobs
        return time, moved


class _Queue:
    """One priority level of a station: parcels of well-mixed fluid, oldest first."""

    def __init__(self, buffers: Buffers, members: Indices) -> None:
        self.members = members
        self.routing = buffers.routing[members]
        self.parcels: deque[Array] = deque()
        self._means = np.maximum(buffers.means[members], _ROUNDING * (buffers.means.max() or 1.0))
        weights = buffers.weights[members]
        self._pace = weights / self._means if weights.any() else None
        self._in_order = self._pace is None and len(members) > 1

    def admit(self, incoming: Array, grain: float) -> None:
        parcel = incoming[self.members]
        if not any(parcel.tolist()):
            return
        incoming[self.members] = 0.0
        if self.parcels and not (self._in_order and sum(self.parcels[-1].tolist()) >= grain / 2):
            self.parcels[-1] += parcel
        else:
            self.parcels.append(parcel)

    def serve(self, time: float, most: float) -> tuple[Array, float, float]:
        """Serve the first parcel within `time` and `most` jobs. Returns the output, its sum and its work."""
        head = self.parcels[0]
        jobs, work = sum(head.tolist()), float(head @ self._means)
        if work <= time and jobs <= most:
            return self.parcels.popleft(), jobs, work
        mix = head if self._pace is None else head * self._pace
        output = np.minimum(head, mix * min(time / float(mix @ self._means), most / sum(mix.tolist())))
        head -= output
        return output, sum(output.tolist()), float(output @ self._means)
