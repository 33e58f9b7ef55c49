"""The long run: replications that grow together until their means can be trusted.

Each replication is cut into the same slices of simulated time, never more than 64. All decisions are taken
at the end of a slice, from the readings alone, so they depend on neither the workers nor the clock.
"""

from __future__ import annotations

import math

import attrs
import numpy as np
from numpy.typing import NDArray

from qmodel.answers.flows import Array, Flows
from qmodel.compiler.model import Model
from qmodel.errors import MethodError, TimeLimitError

from . import statistics
from .diagnosis import Growth, check_progress
from .estimates import Estimate
from .outlook import common_period, outlook, relative_scale
from .replication import Replication
from .runner import Runner
from .tables import Tables
from .unseen import infinite_means, with_infinite_means, with_rare_events, with_tails

__all__ = ["Findings", "LongRun"]

_SLICES = 32  # at the least; at twice as many, neighbours are merged
_FEWEST_SLICES = 4
_BATCHES = 32
_PILOT_STEPS = 40_000
_PILOT_STEPS_PER_PLACE = 400
_NEGLIGIBLE = 1e-4  # of a mean


@attrs.frozen(eq=False)
class Findings:
    """What the run so far shows.

    Attributes
    ----------
    estimate, replicates
        The means after the warm-up; and those of each replication, along a leading axis.
    settled
        Whether the start is forgotten, and the run is long beside every time scale of the model.
    error
        The largest relative half-width, in the sense of `tolerance`.
    factor
        How many times longer the run must be for the tolerance.
    """

    estimate: Estimate
    replicates: Flows
    warm_up: float
    run_length: float
    settled: bool
    error: float
    factor: float


class LongRun:
    """Replications of one model, with their readings at the end of each slice."""

    def __init__(self, model: Model, tables: Tables, runner: Runner, seed: int, replications: int) -> None:
        self._model, self._tables, self._runner, self._seed = model, tables, runner, seed
        self.replications = [Replication(tables, seed, number) for number in range(replications)]
        self.timed_out = False
        self._totals = np.zeros((replications, 1, len(tables.gauges.levels)))
        self._width = self._goal = math.inf
        self._growth, self._period = Growth(model), common_period(model)

    def until(self, tolerance: float) -> Findings:
        """Run until the tolerance is met, or the time is up."""
        natural = self._pilot() / _SLICES
        self._width = self._whole_periods(natural)
        slices = _SLICES if self._width < 4 * natural else 8
        while self._extend(slices):
            findings = self._examine(tolerance, fixed=False)
            if findings.settled and findings.factor <= 1:
                return findings
            factor = findings.factor if findings.settled else max(findings.factor, 2)
            self._goal = factor * findings.run_length
            if slices == 2 * _SLICES:
                self._totals, self._width, slices = self._totals[:, ::2], 2 * self._width, _SLICES
            if not findings.settled and slices == _SLICES:
                self._growth.check(*self._populations(), findings.run_length)
            slices = 8 * math.ceil(min(factor * slices, 2 * slices, 2 * _SLICES) / 8)
        return self._cut_short(tolerance, fixed=False)

    def over(self, run_length: float, tolerance: float) -> Findings:
        """Run for a given simulated time, of which the first eighth is the warm-up."""
        self._width, self._goal = self._whole_periods(run_length / _SLICES), run_length
        if self._extend(max(round(run_length / self._width), _FEWEST_SLICES)):
            return self._unless_growing(self._examine(tolerance, fixed=True), "raise run_length")
        return self._cut_short(tolerance, fixed=True)

    def _pilot(self) -> float:
        """A first run length: the time that a fixed number of steps takes, as a power of two."""
        pilot, never = Replication(self._tables, self._seed, 0), 1e300
        pilot.aim(np.array([never]))
        pilot.memory.reserve(8 * len(pilot.memory.contents) + pilot.sim.headroom + 2**20)
        while pilot.sim.events < (_PILOT_STEPS + _PILOT_STEPS_PER_PLACE * len(self._tables.places)) / 2:
            pilot.step(1000)
            if pilot.done:
                check_progress(self._model, pilot.sim)
                raise MethodError("the arrivals end, so there is no long run to simulate")
        if pilot.sim.now == 0:
            raise MethodError("simulated time does not advance: some jobs go round a loop that takes no time")
        return float(2.0 ** round(math.log2(pilot.sim.now)))

    def _whole_periods(self, width: float) -> float:
        return width if self._period is None else self._period * math.ceil(width / self._period - 1e-9)

    def _extend(self, slices: int) -> bool:
        """Take every replication to the end of so many slices, or as far as the time allows."""
        for replication in self.replications:
            replication.aim(self._width * np.arange(self._totals.shape[1], slices + 1, dtype=float))
        self.timed_out = not self._runner.complete(self.replications, self._fraction)
        rows = [replication.readings() for replication in self.replications]
        reached = min(map(len, rows))
        self._totals = np.concatenate([self._totals, [each[:reached] for each in rows]], axis=1)
        for replication in self.replications if not self.timed_out else ():
            check_progress(self._model, replication.sim)
        return not self.timed_out

    def _fraction(self) -> float:
        return min(float(np.mean([each.sim.now for each in self.replications])) / self._goal, 0.99)

    def _cut_short(self, tolerance: float, fixed: bool) -> Findings:
        served = self._tables.gauges.by_station(self._totals[:, -1], "throughput").any()
        if self._totals.shape[1] <= _FEWEST_SLICES or not served:
            raise TimeLimitError("time_limit ran out before the simulation had anything to show; raise it")
        return self._unless_growing(self._examine(tolerance, fixed), "raise time_limit")

    def _unless_growing(self, findings: Findings, mend: str) -> Findings:
        if not findings.settled and (names := self._growth.suspects(*self._populations())):
            message = f"the queues at {', '.join(names)} were still growing when the simulation ended"
            raise TimeLimitError(f"{message}, so the network may be unstable; {mend} to find out")
        return findings

    def _populations(self) -> tuple[Array, Array]:
        """The jobs at each station and in the system, by [replication, slice]."""
        means, gauges = np.diff(self._totals, axis=1) / self._width, self._tables.gauges
        return gauges.by_station(means, "jobs"), means[..., gauges.columns["chain_jobs"]].sum(axis=-1)

    def _examine(self, tolerance: float, fixed: bool) -> Findings:
        model, gauges, totals = self._model, self._tables.gauges, self._totals
        slices = totals.shape[1] - 1
        infinite = infinite_means(model, gauges.flows(totals[:, -1].mean(axis=0) / (slices * self._width)))
        discarded, settled = self._warm_up(infinite, fixed)
        estimate = self._estimate(discarded, settled)
        estimate = attrs.evolve(estimate, flows=with_infinite_means(model, estimate.flows, infinite))
        replicates = gauges.flows(
            (totals[:, -1] - totals[:, discarded]) / ((slices - discarded) * self._width)
        )
        accuracy = _accuracy(estimate, tolerance)
        return Findings(
            estimate, replicates, discarded * self._width, slices * self._width, settled, *accuracy
        )

    def _warm_up(self, infinite: NDArray[np.bool], fixed: bool) -> tuple[int, bool]:
        """The slices to discard, and whether the rest is fit for batch means."""
        stations, system = self._populations()
        stations, slices = stations[..., ~infinite.any(axis=1)], system.shape[1]
        series = np.concatenate([stations, system[..., None] * (not infinite.any())], axis=-1)
        late = series[:, slices // 2 :].mean(axis=(0, 1))
        negligible = _NEGLIGIBLE * relative_scale(late)
        long_enough = slices * self._width >= _SLICES * self._model.compiled(outlook).slowest and slices >= 8
        choices = [math.ceil(slices / part) for part in ((8,) if fixed else (8, 4, 2))]
        for discarded in choices:
            if statistics.is_warm(series, discarded, negligible):
                return discarded, long_enough and statistics.is_mixed(series[:, discarded:], negligible)
        return choices[-1], False

    def _estimate(self, discarded: int, settled: bool) -> Estimate:
        """Batch means. In a run that has not settled, only whole replications are independent."""
        model, gauges, totals = self._model, self._tables.gauges, self._totals
        count, slices = len(totals), totals.shape[1] - 1
        each = min(math.ceil(_BATCHES / count), 8, slices - discarded) if settled or count == 1 else 1
        edges = np.linspace(discarded, slices, each + 1).round().astype(int)
        batches = np.diff(totals[:, edges], axis=1).reshape(count * each, -1)
        lengths = np.tile(np.diff(edges), count) * self._width
        duration = lengths.sum()
        means = batches.sum(axis=0) / duration
        flows = gauges.flows(means)
        others = [with_tails(model, flows, duration)]
        others += with_rare_events(model, flows, duration, model.mean_service / duration)
        if not settled:  # Allow for the drift from the second quarter to the second half to go on.
            quarter, half = slices // 4, slices // 2
            earlier = (totals[:, half] - totals[:, quarter]).mean(axis=0) / ((half - quarter) * self._width)
            later = (totals[:, -1] - totals[:, half]).mean(axis=0) / ((slices - half) * self._width)
            others.append(gauges.flows(np.maximum(means + 3 * (later - earlier), 0)))
        return Estimate(model, flows, gauges.flows(statistics.leave_one_out(batches, lengths)), others)


def _accuracy(estimate: Estimate, tolerance: float) -> tuple[float, float]:
    """The error that is reached, and how many times longer the run must be."""
    jobs = np.array(estimate.parts("jobs"))[:, :-1, -1]
    jobs = jobs[:, np.isfinite(jobs[0])]
    system = np.array([estimate.parts(metric) for metric in ("throughput", "response_time")])[..., -1, -1].T
    system = system[:, : 1 if np.isinf(estimate.flows.chain_jobs).any() else 2]
    scale = np.concatenate([relative_scale(jobs[0]) if jobs.size else [], system[0]])
    if not np.isfinite(scale).all():  # No job has been let in, or none has come round.
        return math.inf, math.inf
    _, errors, below, above = np.concatenate([jobs, system], axis=1) / np.maximum(scale, 1e-300)
    doubt = np.maximum(below, above) * (scale > 0)
    error = np.max(statistics.student(estimate.batches) * errors + doubt)
    return float(np.nan_to_num(error, nan=np.inf)), statistics.length_factor(
        errors, tolerance - doubt, estimate.batches
    )
