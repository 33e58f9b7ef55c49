"""Two exponential branches that feed one exponential queue before they join.

Mailles and Kadaoui-Abbassi (1997) find the exact law of the gaps between arrivals at the shared queue, after
a departure that leaves an even or an odd number of tasks in the branches. They then take the gaps to be
independent, and to alternate between those two laws.
"""

from __future__ import annotations

import cmath
import functools
import math

import attrs
import numpy as np

from .arrays import Array

__all__ = ["Branches", "SharedQueue", "shared_queue"]


@attrs.frozen
class Branches:
    """The two branches alone, solved exactly by Flatto and Hahn (1984). `slow <= fast` are their rates."""

    arrival_rate: float
    slow: float
    fast: float

    @functools.cached_property
    def _branch_point(self) -> float:
        first, second = self.arrival_rate / self.slow, self.arrival_rate / self.fast
        slope = first + second + first * second
        return float(
            np.roots([4 * first**2 * second, -(slope**2), 2 * slope * second, -(second**2)]).real.max()
        )

    def slow_only(self, x: complex) -> complex:
        """E[x ** I; J = 0], with I tasks in the slow branch and J in the fast one."""
        first, second, point = (
            self.arrival_rate / self.slow,
            self.arrival_rate / self.fast,
            self._branch_point,
        )

        def shape(x: complex) -> complex:
            # The factor that vanishes at the pole is rationalised, against cancellation at equal rates.
            u = cmath.sqrt(point - x)
            top = (u + math.sqrt(point - 1)) * (u + math.sqrt(max(point - 1 / first, 0)))
            return top / ((u + math.sqrt(point - second / first)) * (1 - first * x))

        return (1 - second) * shape(x) / shape(1)

    def fast_only(self, y: complex) -> complex:
        """E[y ** J; I = 0], from the root x of the balance equation's kernel that lies in the unit disc."""
        rate, slow, fast = self.arrival_rate, self.slow, self.fast
        middle = (rate + slow + fast) * y - fast
        root = cmath.sqrt(middle**2 - 4 * rate * slow * y**3)
        x = 2 * slow * y / max(middle + root, middle - root, key=abs)
        return -fast * x * (y - 1) * self.slow_only(x) / (slow * y * (x - 1))

    @functools.cached_property
    def _boundary(self) -> tuple[float, Array]:
        """P(both empty), and `[parity, branch]` the chance that only this branch is busy."""
        empty = self.slow_only(0).real
        at_one = 1 - self.arrival_rate / np.array([self.fast, self.slow])
        at_minus_one = np.array([self.slow_only(-1).real, self.fast_only(-1).real])
        return empty, np.array([(at_one + at_minus_one) / 2 - empty, (at_one - at_minus_one) / 2])

    def gap_transforms(self, s: float) -> Array:
        """The Laplace transforms of the time to the next departure, after one that leaves even, odd tasks."""
        rate, rates = self.arrival_rate, np.array([self.slow, self.fast])
        empty, alone = self._boundary
        both_busy = rates.sum() / (rates.sum() + s)
        one_busy = (rates + rate * both_busy) / (rate + rates + s)
        transforms: Array = both_busy + alone * (1 + rates / rate) @ (one_busy - both_busy)
        transforms[0] -= empty * both_busy * s / (rate + s)
        return transforms


@attrs.frozen(eq=False)
class SharedQueue:
    """The shared queue. A task finds j others there with chance `sum(weights * (1 - roots) * roots ** j)`.

    One root and, as a rule, one weight are negative, so these are no mixtures of ordinary laws.

    Attributes
    ----------
    parity_weights
        `[parity, root]`: the weights for a task that leaves an even, an odd number in the branches.
    """

    rate: float
    load: float
    roots: Array
    parity_weights: Array

    @property
    def weights(self) -> Array:
        """The weights for any task."""
        return np.asarray(self.parity_weights.mean(axis=0))

    @property
    def decay_rates(self) -> Array:
        """A task stays longer than t with chance `sum(weights * exp(-decay_rates * t))`."""
        return self.rate - self.rate * self.roots

    @property
    def response_time(self) -> float:
        """The mean stay of a task."""
        return float(self.weights @ (1 / self.decay_rates))

    @property
    def later_response_time(self) -> float:
        """The mean stay of the later task of a job, taken as that of a task which leaves an even number."""
        return float(self.parity_weights[0] @ (1 / self.decay_rates))

    def found(self, size: int) -> Array:
        """The chances that a task finds 0, 1, ... `size - 1` others."""
        return np.asarray(self.roots ** np.arange(size)[:, None] @ (self.weights * (1 - self.roots)))

    def present(self, size: int) -> Array:
        """The shares of time with 0, 1, ... `size - 1` tasks."""
        return np.append(1 - self.load, self.load * self.found(size - 1))


def shared_queue(branches: Branches, rate: float) -> SharedQueue:
    """Solve the queue of this service `rate` behind the `branches`."""
    from scipy.optimize import brentq

    load = 2 * branches.arrival_rate / rate

    def excess(z: float) -> float:
        """The root equation, with its trivial root z = 1 divided out."""
        if z == 1:
            return 2 / load - 2
        return (z * z - float(branches.gap_transforms(rate * (1 - z)).prod())) / (1 - z)

    roots = np.array([brentq(excess, 0, 1, xtol=1e-15), brentq(excess, -1, 0, xtol=1e-15)])
    first, second = (branches.gap_transforms(rate * (1 - root)) / root for root in roots)
    weights = (1 - second) / (first - second)
    return SharedQueue(rate, load, roots, np.column_stack([weights, 1 - weights]))
