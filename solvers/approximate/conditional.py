"""Conditional throughputs: the rate at which a station lets jobs go, given how many it holds.

An exponential station with these rates has the same distribution of jobs as the real one, under the same
state-dependent arrivals (Marie 1978).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import attrs
import numpy as np
from numpy.typing import NDArray

from .arrays import Array, ratio_where_known, sums_by

__all__ = ["PhaseTypeStation", "affordable_phases", "levels_that_matter", "rates_beyond"]

_NEGLIGIBLE = 1e-16
_UNDERFLOW = 1e-280
_SPARE_LEVELS = 8
_MOST_PHASES = 30
_WIDEST_LEVEL = 40

# The jobs at the station, and the phases of those in service, in rising order.
_State = tuple[int, tuple[int, ...]]


@attrs.frozen(eq=False)
class PhaseTypeStation:
    """The chain of a FCFS station with phase-type service, short of its arrival rates.

    The states are ordered by level (the number of jobs), so the balance equations are banded. Row `s` of
    `serving` and `arriving` is column `s` of minus the transposed generator, in LAPACK's band storage.
    """

    levels: NDArray[np.intp]
    serving: Array
    arriving: Array
    departing: Array
    ahead: int
    behind: int

    @classmethod
    def build(cls, alpha: Array, matrix: Array, servers: int, speeds: Array) -> PhaseTypeStation:
        """The station for the law `(alpha, matrix)`, whose servers work at `speeds[n - 1]` with `n` jobs."""
        population = len(speeds)
        states = [
            (jobs, phases)
            for jobs in range(servers + 3)
            for phases in itertools.combinations_with_replacement(range(len(alpha)), min(jobs, servers))
        ]
        index = {state: number for number, state in enumerate(states)}
        levels = np.array([jobs for jobs, _ in states if jobs <= servers + 1])
        sources = states[: len(levels)]
        services = [
            (index[s], index[t], rate) for s in sources for t, rate in _serve(s, alpha, matrix, servers)
        ]
        arrivals = [(index[s], index[t], rate) for s in sources for t, rate in _arrive(s, alpha, servers)]
        width = int((levels == servers).sum())
        offsets = [target - source for source, target, _ in services + arrivals]
        ahead, behind = max(offsets), max(-min(offsets), width)
        exits = -matrix.sum(axis=1)
        departing = np.array([exits[list(phases)].sum() for _, phases in sources])

        # Above `servers` jobs every level repeats the one before.
        repeats = max(population - servers - 1, 0)
        last = np.arange(len(levels) - width, len(levels))
        rows = np.concatenate([np.flatnonzero(levels <= population), np.tile(last, repeats)])
        levels = np.concatenate(
            [levels[levels <= population], np.arange(repeats).repeat(width) + servers + 2]
        )
        speed = np.append(1.0, speeds)[levels]
        serving = _band(services, len(sources), ahead, behind)[rows] * speed[:, None]
        arriving = _band(arrivals, len(sources), ahead, behind)[rows]
        return cls(levels, serving, arriving, departing[rows] * speed, ahead, behind)

    def __call__(self, arrival_rates: Array, guess: Array) -> Array:
        """The conditional throughputs with 1..N jobs, given the arrival rates with 0..N-1.

        `guess` is a rough distribution of the jobs. It tells which levels can be left out, and where to
        normalise: fixing the likeliest level keeps the relative accuracy of the most unlikely ones.
        """
        from scipy.linalg.lapack import dgbsv

        top = levels_that_matter(guess)
        mode = int(guess.argmax())
        first, last, size = np.searchsorted(self.levels, [mode, mode + 1, top + 1])
        levels = self.levels[:size]
        band = self.serving[:size] + self.arriving[:size] * np.append(arrival_rates[:top], 0)[levels, None]
        diagonal = self.ahead + self.behind
        right_side = np.zeros(size)
        right_side[first] = band[first, diagonal]
        band[np.arange(first, last), diagonal - np.arange(last - first)] += right_side[first]
        weights = dgbsv(self.ahead, self.behind, band.T, right_side, overwrite_ab=True)[2]
        flows = sums_by(levels, weights * self.departing[:size])[1:]
        rates = ratio_where_known(flows, sums_by(levels, weights)[1:], _UNDERFLOW)
        return rates_beyond(rates, len(arrival_rates))


def affordable_phases(servers: int) -> int:
    """The most phases at which a level of the chain stays small; two at the least."""
    fitting = (k for k in range(_MOST_PHASES, 2, -1) if math.comb(servers + k - 1, servers) <= _WIDEST_LEVEL)
    return next(fitting, 2)


def levels_that_matter(guess: Array, negligible: float = _NEGLIGIBLE) -> int:
    """The most jobs worth modelling at a station whose distribution is roughly `guess`."""
    return min(int(np.flatnonzero(guess > negligible)[-1]) + _SPARE_LEVELS, len(guess) - 1)


def rates_beyond(rates: Array, population: int) -> Array:
    """Extend the rates of a truncated chain, without those that the cut has distorted."""
    if len(rates) == population:
        return rates
    sound = max(len(rates) - _SPARE_LEVELS // 2, 1)
    return np.append(rates[:sound], np.full(population - sound, rates[sound - 1]))


def _start_one(
    jobs: int, phases: tuple[int, ...], alpha: Array, rate: float
) -> Iterator[tuple[_State, float]]:
    for phase in np.flatnonzero(alpha).tolist():
        yield (jobs, tuple(sorted((*phases, phase)))), rate * alpha[phase]


def _arrive(state: _State, alpha: Array, servers: int) -> Iterator[tuple[_State, float]]:
    jobs, phases = state
    if jobs < servers:
        yield from _start_one(jobs + 1, phases, alpha, 1.0)
    else:
        yield (jobs + 1, phases), 1.0


def _serve(state: _State, alpha: Array, matrix: Array, servers: int) -> Iterator[tuple[_State, float]]:
    jobs, phases = state
    for phase in set(phases):
        place, count = phases.index(phase), phases.count(phase)
        others = phases[:place] + phases[place + 1 :]
        row = matrix[phase].tolist()
        for following, rate in enumerate(row):
            if rate > 0:
                yield (jobs, tuple(sorted((*others, following)))), count * rate
        if (leaving := -count * sum(row)) > 0:
            if jobs > servers:
                yield from _start_one(jobs - 1, others, alpha, leaving)
            else:
                yield (jobs - 1, others), leaving


def _band(moves: list[tuple[int, int, float]], size: int, ahead: int, behind: int) -> Array:
    sources, targets, rates = map(np.array, zip(*moves, strict=True))
    band = np.zeros((size, 2 * ahead + behind + 1))
    np.subtract.at(band, (sources, ahead + behind + targets - sources), rates)
    band[:, ahead + behind] = -band.sum(axis=1)
    return band
