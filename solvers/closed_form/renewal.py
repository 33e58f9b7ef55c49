"""The law that renewal arrivals find at exponential servers: GI/M/c, GI/M/c/K and batch GI/M/1."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from qmodel.errors import MethodError
from qmodel.model.distributions import Distribution

from .birth_death import Array, Occupancy
from .counts import Count, arrivals_during, sums_from

__all__ = ["decay", "enough_ticks", "found_by_batches", "found_by_single_jobs"]

_NEGLIGIBLE = 1e-18
_MOST_TERMS = 20_000
_MOST_JOBS = 20_000_000


def decay(gap: Distribution, rate: float) -> tuple[float, float]:
    """The root s < 1 of s = A(rate (1 - s)), where A is the transform of `gap`, and 1 - s.

    The trivial root s = 1 is divided out, so both keep their precision at any load.
    """
    from scipy.optimize import brentq

    def surplus(rest: float) -> float:
        ends = gap.expect(lambda times: -np.expm1(-rate * rest * times[:, None]), vectorized=True)
        return float(ends[0] / rest - 1)

    low = 0.5
    while surplus(low) <= 0:
        if (low := low / 8) < 1e-14:
            raise MethodError("the queue is too near saturation for its decay rate to be found")
    rest = 1.0 if surplus(1.0) >= 0 else brentq(surplus, low, 1.0, xtol=1e-300, rtol=1e-15)
    return (float(gap.laplace(rate * rest)) if rest > 0.5 else 1 - rest), rest


def found_by_single_jobs(gap: Distribution, rate: float, servers: int, capacity: float) -> Occupancy:
    """The jobs that an arrival finds at `servers` servers, each of this `rate`.

    Takács's formula alternates in sign and fails from some tens of servers on. Here the departures between
    two arrivals are uniformised, and the cuts of the chain at arrivals are balanced from the top down.
    """
    unlimited = capacity == math.inf
    top = servers if unlimited else int(capacity)
    root, rest = decay(gap, servers * rate) if unlimited else (0.0, 1.0)
    if unlimited and servers == 1:
        return Occupancy(np.array([rest, root]), root / rest)
    ticks = _ticks(gap, servers * rate, enough_ticks(servers, top, rest))
    falls = _falls(ticks.pmf, ticks.tails[-1], np.arange(top + 1), servers)
    none_leave = gap.laplace(rate * np.arange(1, min(servers, top) + 1)).take(np.arange(top), mode="clip")
    weights = np.zeros(top + 1)
    if unlimited:  # an arrival that finds top - 1 or more leaves `top` present, or may come down to `top`
        entering = ticks.pmf.copy()
        for count in reversed(range(len(entering) - 1)):
            entering[count] += root * entering[count + 1]
        weights[-2:] = 1, root / rest
        flows = _falls(entering, ticks.tails[-1] / rest, np.array([top]), servers)[0]
    else:
        weights[-2:] = 1 - none_leave[-1], none_leave[-1]
        flows = falls[top]
    for found in reversed(range(top - 1)):
        down, up = flows[found], none_leave[found]
        if down > up:
            weights, flows, down, up = weights * (up / down), flows * (up / down), 1.0, 1.0
        weights[found] = down / up if down else 0.0
        flows = flows + weights[found] * falls[found + 1]
    return Occupancy(weights / weights.sum(), root / rest)


def enough_ticks(servers: int, top: int, rest: float) -> int:
    """After so many ticks of the uniformised clock the station is all but surely empty."""
    return math.ceil(1.5 * top + servers * (math.log(servers) + 42) + 42 / rest)


def _falls(ticks: Array, longer: float, starts: NDArray[np.int_], servers: int) -> Array:
    """For each start, the probabilities that at most 0, 1, ... jobs are left after a random number of ticks.

    After more ticks than are tabulated, which has probability `longer`, none is left.
    """
    most = starts[-1]
    left = starts[:, None] - np.arange(min(len(ticks), most + 1))
    dying = left.clip(0, servers) / servers
    staying, gone = 1 - dying, np.zeros(left.shape)
    for chance in ticks[::-1]:
        moved = gone[:, :-1] * dying[:, :-1]
        gone *= staying
        gone[:, 1:] += moved
        gone[:, 0] += chance
    laws = np.zeros((len(starts), most + 1))
    laws[np.nonzero(left >= 0)[0], left[left >= 0]] = gone[left >= 0]
    return np.asarray(laws.cumsum(axis=1) + longer)


def _ticks(gap: Distribution, rate: float, enough: int) -> Count:
    """The ticks of a Poisson clock during a gap, up to `enough` or until the rest is negligible."""
    size = 48
    while (ticks := arrivals_during(gap, rate, min(size, enough))).tails[-1] > _NEGLIGIBLE and size < enough:
        if (size := size * 3) > _MOST_TERMS < enough:
            raise MethodError(f"over {_MOST_TERMS:,} jobs may leave between two arrivals")
    return ticks


def found_by_batches(gap: Distribution, rate: float, sizes: Array) -> Occupancy:
    """The jobs that a job finds at one server, those before it in its batch included.

    `sizes[k]` is the probability of a batch of k, up to M. A batch finds a number whose generating
    function is prod (1 - s) / (1 - s z) over the M roots of z^M = A(rate (1 - z)) sum sizes[k] z^(M - k)
    in the unit disc.
    """
    from scipy.signal import lfilter

    most, terms = len(sizes) - 1, 64 + 8 * len(sizes)
    while True:
        ticks = arrivals_during(gap, rate, terms)
        ladder = _ladder_heights(np.convolve(ticks.pmf, sizes[::-1]), most)
        drift = np.arange(1, most + 1) @ ladder / (1 - ladder.sum())
        slowest = most / ((1 - ladder.sum()) or 1e-300)  # bounds the decay length of the roots' powers
        if ticks.tails[-1] * math.exp(-terms / slowest) < _NEGLIGIBLE:
            break
        if (terms := terms * 3) > _MOST_TERMS * 3:
            raise MethodError("the gaps between batches have too long a tail for this load")
    if (length := math.ceil(45 * (drift + most))) > _MOST_JOBS or drift < 0:
        raise MethodError("the queue is too near saturation for its law to be tabulated")
    ahead = np.pad(sums_from(sizes)[1:], (0, length))
    found = lfilter([1.0], np.append(1, -ladder), ahead)
    return Occupancy(found / found.sum())


def _ladder_heights(series: Array, degree: int) -> Array:
    """The h with z^M - h1 z^(M-1) - ... - hM = prod (z - s) over the small roots of z^M = `series`(z).

    That polynomial leaves the same remainder of both sides. Newton's method on its coefficients rises to it
    monotonically from 0, and needs no complex logarithm, whose wrong branch would give wrong roots.
    """
    from scipy.signal import deconvolve

    heights, previous = np.zeros(degree), math.inf
    for _ in range(200):
        divisor = np.append(1, -heights)
        quotient, remainder = deconvolve(series[::-1], divisor)
        column = deconvolve(np.pad(quotient, (degree + 1, 0)), divisor)[1][-degree:]
        jacobian = np.empty((degree, degree))
        for power in reversed(range(degree)):
            jacobian[:, power], column = column, np.append(column[1:], 0) + column[0] * heights
        step = np.linalg.solve(np.eye(degree) - jacobian, remainder[-degree:] - heights)
        heights, change = heights + step, np.abs(step).sum()
        if change < 1e-15 * heights.sum() or previous <= change < 1e-10 or not change:
            return heights.clip(0)
        previous = change
    raise MethodError("the roots of the batch queue's characteristic equation were not found")
