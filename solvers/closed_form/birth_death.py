"""Birth-death queues, and the means of any station from the law that its arrivals find.

Work is measured in mean service requirements, so a `load` is an arrival rate times a mean service time.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

__all__ = ["Levels", "Occupancy", "Visit", "log_products", "normalized", "occupancy", "visit"]

Array = NDArray[np.float64]

_LOG_UNDERFLOW = 750


@attrs.frozen
class Levels:
    """How a station lets jobs in and out at each number of jobs present.

    Attributes
    ----------
    servers, capacity
        Either may be infinite.
    speed
        The speed of each server, or the total speed with 1, 2, ... jobs.
    balking
        The probability of leaving at once on finding 0, 1, ... jobs.
    impatience
        The rate at which a waiting job abandons, times the mean service.
    """

    servers: float = 1
    speed: float | tuple[float, ...] = 1.0
    capacity: float = math.inf
    balking: tuple[float, ...] = ()
    impatience: float = 0.0

    def speeds(self, jobs: NDArray[np.int_]) -> Array:
        """The total speed with each positive number of jobs."""
        if isinstance(self.speed, tuple):
            return np.asarray(self.speed, dtype=float).take(jobs - 1, mode="clip")
        return np.minimum(jobs, float(self.servers)) * self.speed

    def exits(self, jobs: NDArray[np.int_]) -> Array:
        """The rate of completions and abandonments with each positive number of jobs."""
        speeds = self.speeds(jobs)
        return speeds + self.impatience * np.maximum(jobs - self.servers, 0) if self.impatience else speeds

    def losses(self, found: NDArray[np.int_]) -> Array:
        """The probability of balking or being dropped on finding each number of jobs."""
        balking = np.asarray(self.balking or (0.0,), dtype=float).take(found, mode="clip")
        return balking if self.capacity == math.inf else np.where(found < self.capacity, balking, 1.0)

    def ratios(self, size: int) -> Array:
        """P(n + 1) / P(n) under a unit load, for n below `size`."""
        found = np.arange(size)
        return (1 - self.losses(found)) / self.exits(found + 1)

    @property
    def settled(self) -> float:
        """The number of jobs from which every arrival waits and `ratios` is constant; may be infinite."""
        if self.impatience or self.capacity < math.inf:
            return self.capacity
        return max(self._tables, self.servers)

    @property
    def _tables(self) -> int:
        return max(len(self.balking), len(self.speed) if isinstance(self.speed, tuple) else 0)

    def reach(self, loads: Sequence[float]) -> float:
        """The number of jobs beyond which the law is geometric, or underflows; infinite if it is unstable."""
        start = max(self._tables, len(loads) - 1)
        load = loads[-1] * (1 - self.balking[-1] if self.balking else 1)
        if load == 0:
            return min(start + 1, self.capacity)
        if isinstance(self.speed, tuple):
            top = self.speed[-1]
        elif (unsaturated := start + _poisson_reach(load / self.speed)) < self.servers:
            return min(unsaturated, self.capacity)
        else:
            top = self.speed * self.servers
        start = max(start, int(min(self.servers, self.capacity, 2**62)))
        if load < top and self.capacity == math.inf and not self.impatience:
            return start
        waiting = _LOG_UNDERFLOW / math.log1p((top - load) / load) if load < top else math.inf
        if self.impatience:
            waiting = min(waiting, _poisson_reach(load / self.impatience) - min(load, top) / self.impatience)
        return min(start + waiting + 1, self.capacity)


def _poisson_reach(mean: float) -> float:
    return mean + 40 * math.sqrt(mean) + 251


class Occupancy(NamedTuple):
    """The law of a number of jobs: `head[n]` is P(n), but the last entry holds all n from there on.

    `beyond` is the mean by which those pass that last level. Means need no more than this; where the
    whole law is read, it is geometric from that level on.
    """

    head: Array
    beyond: float = 0.0

    @property
    def mean(self) -> float:
        """The mean number of jobs."""
        return float(np.arange(len(self.head)) @ self.head + self.head[-1] * self.beyond)


class Visit(NamedTuple):
    """What the average arrival meets. Times are in mean service requirements, and 0 for a lost job."""

    serving: float
    queueing: float
    delayed: float
    served: float = 1.0
    lost: float = 0.0
    abandoned: float = 0.0


def log_products(ratios: Array) -> Array:
    """The logarithms of 1, r0, r0 r1, ..., less the largest of them.

    Sums run outwards from the largest, so the terms that matter carry no rounding from far away.
    """
    with np.errstate(divide="ignore"):
        steps = np.log(ratios)
    logs = np.zeros(len(steps) + 1)
    steps.cumsum(out=logs[1:])
    if mode := int(logs.argmax()):
        logs[mode] = 0
        logs[mode + 1 :] = steps[mode:].cumsum()
        logs[:mode] = -steps[:mode][::-1].cumsum()[::-1]
    return logs


def normalized(logs: Array) -> Array:
    """The probabilities that are proportional to exp(`logs`)."""
    weights: Array = np.exp(logs - logs.max())
    weights /= weights.sum()
    return weights


def occupancy(levels: Levels, loads: Sequence[float]) -> Occupancy:
    """The stationary law of a stable birth-death queue.

    Parameters
    ----------
    loads
        The load offered with 0, 1, ... jobs present; the last holds on. Arrivals find the law of the same
        queue under `loads[1:]`.

    Examples
    --------
    >>> occupancy(Levels(servers=2, capacity=2), [1.0]).head
    array([0.4, 0.4, 0.2])
    """
    size = int(levels.reach(loads)) + 1
    ratios = levels.ratios(size) * np.asarray(loads, dtype=float).take(np.arange(size), mode="clip")
    logs = log_products(ratios[:-1])
    last = float(ratios[-1])
    beyond = last / (1 - last) if last < 1 else 0.0  # 1 or more only where an earlier ratio is 0
    logs[-1] += math.log1p(beyond)
    return Occupancy(normalized(logs), beyond)


def visit(levels: Levels, found: Occupancy) -> Visit:
    """The means of a station whose arrivals find `found`.

    Steps up from n jobs are as frequent as steps down to n, which gives the time spent with n + 1. So this
    holds for exponential service under any arrivals, and class by class in a product-form network.
    """
    before = np.arange(len(found.head))
    after = before + 1
    losses = levels.losses(before)
    joined = found.head * (1 - losses)
    stays = joined / levels.exits(after)
    busy = np.minimum(after, float(levels.servers))
    queueing = float(stays @ (after - busy) + stays[-1] * found.beyond)
    return Visit(
        serving=float(stays @ busy),
        queueing=queueing,
        delayed=float(joined[int(min(levels.servers, len(joined))) :].sum()),
        served=float(stays @ levels.speeds(after)),
        lost=float(found.head @ losses),
        abandoned=levels.impatience * queueing,
    )
