"""The distributions of a result: of a number of jobs, and of a time."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from qmodel.errors import ModelError, Problem

from .flows import Array
from .quality import Quality

__all__ = ["CountDistribution", "TimeDistribution"]

_Counts = NDArray[np.int64]


def _shaped(values: NDArray[Any], like: ArrayLike) -> Any:
    return values.reshape(np.shape(like)) if np.ndim(like) else values.item()


def _levels(q: ArrayLike) -> list[float]:
    levels = np.asarray(q, dtype=float).ravel()
    if not ((levels >= 0) & (levels <= 1)).all():
        raise ModelError(
            Problem("bad-value", f"{q!r} is no probability", mend="write 0.95 for the 95th percentile")
        )
    return list(levels)


@attrs.frozen(eq=False, repr=False)
class _Law:
    mean: float = attrs.field(kw_only=True, converter=float)
    quality: Quality = attrs.field(default=Quality.EXACT, kw_only=True)
    method: str = attrs.field(default="", kw_only=True)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: mean {self.mean:.6g}, {self.quality}>"

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Plot the distribution, and return the matplotlib axes."""
        import qmodel

        return qmodel.plot(self, ax=ax, **style)


@attrs.frozen(eq=False, repr=False)
class CountDistribution(_Law):
    """The law of a number of jobs, with its `mean`, its `quality` and the `method` that gave it.

    A solver gives P(N = n) and P(N > n) as functions of a 1-D array of whole numbers from 0 up.
    """

    _mass: Callable[[_Counts], Array]
    _tail: Callable[[_Counts], Array]

    @classmethod
    def from_table(cls, probabilities: ArrayLike, ratio: float = 0.0) -> CountDistribution:
        """From P(N = 0), P(N = 1), ...; after the last, each is `ratio` times the one before."""
        head = np.asarray(probabilities, dtype=float)
        beyond = head[-1] * ratio / (1 - ratio)
        tails = np.append(np.cumsum(head[:0:-1])[::-1], 0.0) + beyond
        mean = tails.sum() + beyond * ratio / (1 - ratio)
        return cls(partial(_continued, head, ratio), partial(_continued, tails, ratio), mean=mean)

    def pmf(self, n: ArrayLike) -> Any:
        """P(N = n)."""
        counts = np.asarray(n, dtype=float).ravel()
        return _shaped(_at(self._mass, counts, below=0.0) * (counts == np.floor(counts)), n)

    def sf(self, n: ArrayLike) -> Any:
        """P(N > n)."""
        return _shaped(_at(self._tail, np.asarray(n, dtype=float).ravel(), below=1.0), n)

    def cdf(self, n: ArrayLike) -> Any:
        """P(N <= n)."""
        counts = np.asarray(n, dtype=float).ravel()
        values = 1 - self.sf(counts)
        for place in np.flatnonzero((values < 1e-4) & (counts >= 0) & (counts < 1e6)):  # 1 - sf has cancelled
            values[place] = self._mass(np.arange(int(counts[place]) + 1)).sum()
        return _shaped(values, n)

    def ppf(self, q: ArrayLike) -> Any:
        """The least n with P(N <= n) >= q."""
        return _shaped(np.array([self._quantile(level) for level in _levels(q)]), q)

    def _quantile(self, level: float) -> float:
        beyond = (1 - level) * (1 + 1e-12)
        low, high = -1, 1
        while self.sf(high) > beyond:
            if high > 2**50:
                return math.inf
            low, high = high, 2 * high
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self.sf(middle) > beyond else (low, middle)
        return high


def _continued(head: Array, ratio: float, counts: _Counts) -> Array:
    last = len(head) - 1
    return np.asarray(head[np.minimum(counts, last)] * ratio ** np.maximum(counts - last, 0))


def _at(function: Callable[[_Counts], Array], counts: Array, below: float) -> Array:
    values = np.where(counts < 0, below, np.where(np.isnan(counts), np.nan, 0.0))
    if (inside := (counts >= 0) & (counts < 2**62)).any():
        values[inside] = np.clip(function(counts[inside].astype(np.int64)), 0, 1)
    return values


@attrs.frozen(eq=False, repr=False)
class TimeDistribution(_Law):
    """The law of a waiting or response time, with its `mean`, its `quality` and the `method` that gave it.

    A solver gives P(T > t) as a function of a 1-D array of finite times from 0 up.
    """

    _survival: Callable[[Array], Array]

    def sf(self, t: ArrayLike) -> Any:
        """P(T > t)."""
        times = np.asarray(t, dtype=float).ravel()
        values = np.where(times < 0, 1.0, np.where(np.isnan(times), np.nan, 0.0))
        if (inside := (times >= 0) & np.isfinite(times)).any():
            values[inside] = np.clip(self._survival(times[inside]), 0, 1)
        return _shaped(values, t)

    def cdf(self, t: ArrayLike) -> Any:
        """P(T <= t); at 0, the probability of no wait."""
        return 1 - self.sf(t)

    def ppf(self, q: ArrayLike) -> Any:
        """The least t with P(T <= t) >= q."""
        return _shaped(np.array([self._quantile(level) for level in _levels(q)]), q)

    def _quantile(self, level: float) -> float:
        from scipy.optimize import brentq

        if self.sf(0.0) <= 1 - level:
            return 0.0
        if level == 1:
            return math.inf
        low, high = 0.0, self.mean if 0 < self.mean < math.inf else 1.0
        while self.sf(high) > 1 - level:
            low, high = high, 2 * high
        if math.isinf(high):
            return high
        return float(
            brentq(lambda t: self.sf(t) - (1 - level), low, high, xtol=1e-14 * high, rtol=1e-13, maxiter=300)
        )
