"""The deterministic-flow model (Marie 1978): a station is a tank whose outflow depends on its volume.

With volume `v` and `c` servers, `min(v, c)` is in service and the rest waits. Tables over the number of jobs
are read between their entries along straight lines.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Iterator

import numpy as np

from qmodel.answers.flows import Array
from qmodel.compiler.fluid import FluidForm, Indices
from qmodel.errors import MethodError

from .snapshots import Arrivals, Snapshot

__all__ = ["FlowModel"]

_BRIM = 1e-5  # A full station shuts its inlet over this last part of its capacity, to keep rates continuous.


class FlowModel:
    """A path of the flow model in the making.

    With `keep_order`, stations that serve several classes in order of arrival remember that order. Without
    it they draw from their queues at random, which leads to the same equilibria.
    """

    def __init__(
        self, form: FluidForm, volumes: Array, check_time: Callable[[], None], keep_order: bool = True
    ) -> None:
        self._form, self._check_time = form, check_time
        levels, self._level = np.unique(np.c_[form.station, -form.priority], axis=0, return_inverse=True)
        self._level_station = levels[:, 0].astype(np.intp)
        self._top_level = np.searchsorted(self._level_station, self._level_station)
        self._mixed = np.bincount(self._level) > 1
        self._claims = np.where(form.weights > 0, form.weights, form.means)
        ordered = np.unique(self._level[self._mixed[self._level] & (form.weights == 0) & keep_order])
        self._lines = {level: _Line(np.flatnonzero(self._level == level), volumes) for level in ordered}
        self._mixed[ordered] = False
        # The state is the volumes and then, where order is kept, all that each buffer has let in.
        self._state = np.tile(np.asarray(volumes, dtype=float), 2 if self._lines else 1)
        self._now = 0.0
        self.drained_at: float | None = None
        self._note_waiting()

    def follow(self, times: Array, end: float, arrivals: Arrivals) -> Iterator[Snapshot]:
        """Move on to `end`, with a snapshot at each of the sorted `times` on the way."""
        from scipy.integrate import LSODA

        def derivative(_: float, state: Array) -> Array:
            rates = self._snapshot(state, arrivals)
            return np.concatenate([rates.change, rates.arriving - rates.lost])[: len(state)]

        tolerance = 1e-6 if self._lines else 1e-10
        stepper = LSODA(derivative, self._now, self._state, end, rtol=tolerance, atol=tolerance)
        for moment in [*times, None]:
            while self._now < (end if moment is None else moment):
                if failure := stepper.step():
                    raise MethodError(f"the flow equations could not be integrated: {failure}")
                self._check_time()
                self._now, self._state = stepper.t, stepper.y
                self._note_waiting()
                for line in self._lines.values():
                    line.record(self._state[len(self._level) :])
            if moment is not None:
                state = self._state if moment == self._now else stepper.dense_output()(moment)
                yield self._snapshot(state, arrivals)

    def snapshot(self, arrivals: Arrivals) -> Snapshot:
        """The present moment."""
        return self._snapshot(self._state, arrivals)

    def _note_waiting(self) -> None:
        """The steps are short where a queue runs out, as the equations change there."""
        volume = np.bincount(self._form.station, self._state[: len(self._level)])
        if (volume > self._form.servers * (1 + 1e-9)).any():
            self.drained_at = None
        elif self.drained_at is None:
            self.drained_at = self._now

    def _snapshot(self, state: Array, arrivals: Arrivals) -> Snapshot:
        form, size = self._form, len(self._level)
        jobs = np.maximum(state[:size], 0.0)
        volume = np.asarray(np.bincount(form.station, jobs), dtype=float)
        serving = self._serving(jobs, admitted=state[size:])
        speed = np.ones_like(volume)
        for station in form.speeds:
            present = max(volume[station], 1.0)
            speed[station] = form.speed(station, present) / min(present, form.servers[station])
        staying = np.clip((1 - volume / form.capacity) / _BRIM, 0.0, 1.0)
        for station, table in form.balking.items():
            staying[station] *= 1 - np.interp(volume[station], np.arange(len(table)), table)
        throughput = serving * speed[form.station] / form.means
        arriving = arrivals(volume.sum()) + throughput @ form.routing
        lost = arriving * (1 - staying[form.station])
        return Snapshot(jobs, serving, throughput, arriving, lost, form.impatience * (jobs - serving))

    def _serving(self, jobs: Array, admitted: Array) -> Array:
        """Hand the servers to the priority levels in turn, and divide each level's among its buffers."""
        present = np.asarray(np.bincount(self._level, jobs), dtype=float)
        before = np.cumsum(present) - present
        busy = np.clip(
            self._form.servers[self._level_station] - (before - before[self._top_level]), 0, present
        )
        serving = jobs * np.divide(busy, present, out=np.ones_like(busy), where=present > 0)[self._level]
        crowded = (busy > 0) & (busy < present)
        if (divided := (crowded & self._mixed)[self._level]).any():
            levels, level = np.unique(self._level[divided], return_inverse=True)
            serving[divided] = _divide(jobs[divided], self._claims[divided], level, busy[levels])
        for index, line in self._lines.items():
            if crowded[index]:
                waiting = line.latest(present[index] - busy[index], admitted)
                ahead = np.maximum(jobs[line.members] - waiting, 0.0)
                serving[line.members] = ahead * (busy[index] / (ahead.sum() or 1.0))
        return np.asarray(serving)


class _Line:
    """The order in which fluid entered a queue: the totals let in so far, by class, at each step."""

    def __init__(self, members: Indices, volumes: Array) -> None:
        self.members = members
        self._marks = [np.zeros(len(members))]
        self._positions = [0.0]
        self.record(volumes)

    def record(self, admitted: Array) -> None:
        mark = admitted[self.members]
        if mark.sum() > self._positions[-1]:
            self._marks.append(mark)
            self._positions.append(mark.sum())

    def latest(self, amount: float, admitted: Array) -> Array:
        """The last `amount` of fluid to have entered, by class."""
        now = admitted[self.members]
        position = max(now.sum() - amount, 0.0)
        index = bisect_right(self._positions, position)
        start = self._marks[index - 1]
        span = (self._marks[index] if index < len(self._marks) else now) - start
        return np.asarray(
            now - start - span * ((position - self._positions[index - 1]) / (span.sum() or 1.0))
        )


def _divide(jobs: Array, claims: Array, level: Indices, busy: Array) -> Array:
    """The parts `jobs * claims / (claims + x)` in service, with the `x` that fills each level's servers.

    With mean service times for claims, each class waits in proportion to its throughput. Newton's method on
    the reciprocal of the sum, which is concave, rises to `x` without overshooting.
    """
    x = np.zeros_like(busy)
    for _ in range(50):
        parts = jobs * claims / (claims + x[level])
        total = np.bincount(level, parts)
        if (total <= busy * (1 + 1e-13)).all():
            break
        x += (total / busy - 1) * total / np.bincount(level, parts / (claims + x[level]))
    return parts
