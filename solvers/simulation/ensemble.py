"""Many short replications from one start, averaged at each time."""

from __future__ import annotations

import math
import time
from typing import Self

import attrs
import numpy as np

from qmodel.answers.flows import Array
from qmodel.compiler.model import Model
from qmodel.errors import TimeLimitError
from qmodel.protocol import TransientRequest

from . import statistics
from .estimates import Estimate
from .outlook import relative_scale
from .replication import Replication
from .runner import Runner
from .tables import Tables, build_tables
from .unseen import with_rare_events

__all__ = ["Ensemble"]

_LANES = 16
_FIRST_COUNT = 256
_REACH = 0.1  # Rates are counted over this share of the shortest mean service, on either side of an instant.


@attrs.define(eq=False)
class _Lane:
    """Runs the replications `first`, `first + _LANES`, ... in turn, and adds up their readings."""

    run: Replication
    seed: int
    first: int
    totals: Array
    count: int = 0
    goal: int = 0

    @property
    def done(self) -> bool:
        return self.count >= self.goal

    def advance(self, seconds: float) -> Self:
        deadline = time.perf_counter() + seconds
        while not self.done and self.run.advance(deadline - time.perf_counter()).done:
            self.totals += self.run.readings()
            self.count += 1
            self.run.restart(self.seed, self.first + _LANES * self.count)
            if time.perf_counter() > deadline:
                break
        return self


class Ensemble:
    """Replications in a fixed number of lanes, which are the units of parallel work and the batches."""

    def __init__(self, model: Model, request: TransientRequest, runner: Runner, seed: int) -> None:
        self._model, self._runner, self._seed = model, runner, seed
        self._tables: Tables = build_tables(model, request.initial, instantly=True)
        times, means = request.times, model.mean_service
        spacing = np.diff(np.unique(times)).min(initial=np.inf)
        self.reach = float(min(_REACH * means[means > 0].min(initial=max(times[-1], 1.0)), spacing / 2))
        moments = np.array([np.maximum(times - self.reach, 0), times, times + self.reach])
        self._marks, self._rows = np.unique(moments, return_inverse=True)
        self._windows = moments[2] - moments[0]
        self._lanes: list[_Lane] = []
        self._goal = 0.0
        self.timed_out = False

    @property
    def count(self) -> int:
        """The replications that have ended."""
        return sum(lane.count for lane in self._lanes)

    def until(self, tolerance: float) -> None:
        """Add replications until the tolerance is met, or the time is up."""
        count, self._goal = _FIRST_COUNT, math.inf
        while self.extend(count) and (factor := (self.error() / tolerance) ** 2) > 1:
            self._goal = factor * count
            count = _LANES * math.ceil(count * min(max(factor, 1.25), 4) / _LANES)

    def extend(self, count: int) -> bool:
        """Run up to so many replications in all, and say whether there was time."""
        for number in range(len(self._lanes), min(count, _LANES)):
            run = Replication(self._tables, self._seed, number, self._marks)
            totals = np.zeros((len(self._marks), len(self._tables.gauges.levels)))
            self._lanes.append(_Lane(run, self._seed, number, totals))
        for lane in self._lanes:
            lane.goal = len(range(lane.first, count, _LANES))
        goal = max(self._goal, count)
        self.timed_out = not self._runner.complete(self._lanes, lambda: min(self.count / goal, 0.99))
        if not self.count:
            raise TimeLimitError("time_limit ran out before one replication had ended; raise it")
        return not self.timed_out

    def estimate(self) -> Estimate:
        """The means at each time."""
        gauges, lanes = self._tables.gauges, [lane for lane in self._lanes if lane.count]
        before, at, after = np.moveaxis(np.array([lane.totals[self._rows] for lane in lanes]), 1, 0)
        totals = np.where(gauges.levels, at, (after - before) / self._windows[:, None])
        flows = gauges.flows(totals.sum(axis=0) / self.count)
        counts = np.array([lane.count for lane in lanes], float)
        partial = statistics.leave_one_out(totals, counts) if len(lanes) > 1 else totals
        # At time 0 the levels are known. Later, a job that no replication showed may yet be there.
        unseen = (self._marks[self._rows[1]] > 0)[:, None, None] / (3 * self.count)
        others = with_rare_events(self._model, flows, self.count * self._windows, unseen)
        return Estimate(self._model, flows, gauges.flows(partial), others)

    def error(self) -> float:
        """The widest band of a station's jobs, relative to their value or else to their mean over time."""
        estimate = self.estimate()
        if estimate.batches < 2:
            return math.inf
        jobs, errors, _, above = (table[:, :-1, -1] for table in estimate.parts("jobs"))
        scale = np.maximum(jobs, relative_scale(jobs.mean(axis=0)))
        widths = statistics.student(estimate.batches) * errors + above
        return float(np.divide(widths, scale, out=np.zeros_like(widths), where=scale > 0).max())
