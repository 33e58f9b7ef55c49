"""Maximum likelihood for mixtures of Erlangs, by the EM algorithm (Thümmler, Buchholz and Telek 2006).

Instead of trying every split of the phases among the branches, the M step also chooses the branches' orders,
and a search among neighbouring orders follows.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

__all__ = ["Mixture", "best_mixture"]

Array = NDArray[np.float64]

_GROUPS = 400
_MOST_BRANCHES = 6
_MOST_STEPS = 400


class Mixture(NamedTuple):
    """Each branch's probability, number of phases and mean."""

    weights: Array
    orders: Array
    means: Array
    log_likelihood: float = -math.inf


class _Groups(NamedTuple):
    """Samples of nearly equal size, pooled so that a step costs the same for any amount of data."""

    counts: Array
    means: Array
    mean_logs: Array


def best_mixture(samples: Array, most_phases: int) -> Mixture:
    """The mixture with the best Bayesian information criterion, for positive samples. It has their mean."""
    groups, price = _grouped(samples), 1.5 * math.log(len(samples))  # a branch has three parameters
    best = _climb(groups, np.ones((len(groups.counts), 1)), most_phases)
    for branches in range(2, min(_MOST_BRANCHES, most_phases, len(groups.counts)) + 1):
        found = [_climb(groups, shares, most_phases) for shares in _starts(groups, branches)]
        fitted = _search_orders(groups, max(found, key=lambda each: each.log_likelihood), most_phases)
        if fitted.log_likelihood - best.log_likelihood > price * max(len(fitted.means) - len(best.means), 0):
            best = fitted
        elif branches > len(best.means) + 1:
            break
    return best


def _grouped(samples: Array) -> _Groups:
    logs = np.log(samples)
    by_size = np.linspace(logs.min(), logs.max(), _GROUPS // 2)
    by_count = np.quantile(logs, np.linspace(0, 1, _GROUPS // 2))
    _, group = np.unique(np.union1d(by_size, by_count).searchsorted(logs), return_inverse=True)
    counts = np.bincount(group).astype(float)
    return _Groups(counts, np.bincount(group, samples) / counts, np.bincount(group, logs) / counts)


def _starts(groups: _Groups, branches: int) -> Iterator[Array]:
    """First shares of each group among the branches: slices of equal count, work and logarithmic width."""
    work = groups.counts * groups.means
    for position in (groups.counts.cumsum(), work.cumsum(), groups.mean_logs):
        place = (position - position[0]) / max(np.ptp(position), 1e-300) * branches
        distance = place[:, None] - np.arange(branches) - 0.5
        for sharpness in (0.5, 8):
            shares = np.exp(-sharpness * distance**2)
            yield shares / shares.sum(axis=1, keepdims=True)


def _climb(groups: _Groups, shares: Array, most_phases: int, orders: Array | None = None) -> Mixture:
    """Alternate the two steps until the likelihood settles. Given `orders` stay fixed."""
    reached = -math.inf
    for _ in range(_MOST_STEPS):
        mixture = _maximise(groups, shares, most_phases, orders)
        shares, log_likelihood = _expect(groups, mixture)
        if log_likelihood - reached < 1e-3:
            break
        reached = log_likelihood
    return mixture._replace(log_likelihood=log_likelihood)


def _expect(groups: _Groups, mixture: Mixture) -> tuple[Array, float]:
    """The probability of each branch given each group, and the log-likelihood."""
    weights, orders, means, _ = mixture
    rates = orders / means
    logs = np.outer(groups.mean_logs, orders - 1) - np.outer(groups.means, rates)
    logs += np.log(weights) + orders * np.log(rates) - gammaln(orders)
    peak = logs.max(axis=1)
    joint = np.exp(logs - peak[:, None]) + 1e-100  # no branch may die out altogether
    density = joint.sum(axis=1)
    return joint / density[:, None], float(groups.counts @ (peak + np.log(density)))


def _maximise(groups: _Groups, shares: Array, most_phases: int, orders: Array | None) -> Mixture:
    counts = groups.counts @ shares
    means = (groups.counts * groups.means) @ shares / counts
    if orders is None:
        spreads = np.log(means) - (groups.counts * groups.mean_logs) @ shares / counts
        orders = _best_orders(counts, spreads, most_phases)
    return Mixture(counts / counts.sum(), orders, means)


def _best_orders(counts: Array, spreads: Array, most_phases: int) -> Array:
    """Hand out phases where they raise the likelihood most; each gains less than the one before."""
    spare = most_phases - len(counts)
    k = np.arange(1, spare + 1)
    gains = (counts[:, None] * ((k + 1) * np.log1p(1 / k) - 1 - spreads[:, None])).ravel()
    taken = np.argsort(-gains)[:spare]
    extra = np.bincount(taken[gains[taken] > 0] // max(spare, 1), minlength=len(counts))
    return np.asarray(extra + 1, dtype=float)


def _search_orders(groups: _Groups, mixture: Mixture, most_phases: int) -> Mixture:
    """Add or remove single phases while that helps: EM alone sticks at whole numbers."""
    unit = np.eye(len(mixture.orders))
    for _ in range(most_phases):
        start = mixture
        for move in (*-unit, *unit):
            orders = mixture.orders + move
            if orders.min() >= 1 and orders.sum() <= most_phases:
                tried = _climb(groups, _expect(groups, mixture)[0], most_phases, orders)
                mixture = tried if tried.log_likelihood > mixture.log_likelihood + 0.1 else mixture
        if mixture is start:
            break
    return mixture
