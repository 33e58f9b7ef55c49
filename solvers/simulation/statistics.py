"""Output analysis on plain arrays: the warm-up, the independence of batches, intervals, and growth."""

from __future__ import annotations

import itertools

import numpy as np

from qmodel.answers.flows import Array

__all__ = [
    "grows_linearly",
    "is_mixed",
    "is_warm",
    "jackknife_error",
    "leave_one_out",
    "length_factor",
    "student",
    "window_means",
]

_MOST_DEVIATIONS = 4.5
_MOST_CORRELATION = 0.4  # Slices are then over 1.5 relaxation times long, and batches over ten.
_RISK = 0.02  # that any of the watched means is off by more than it may be


def is_warm(series: Array, discarded: int, negligible: Array) -> bool:
    """Whether the last slice to be discarded already looks like the second half of the run.

    `series` holds means by [replication, slice, quantity]. Differences below `negligible` do not count.
    """
    late = series[:, series.shape[1] // 2 :]
    gap = np.abs(series[:, discarded - 1].mean(axis=0) - late.mean(axis=(0, 1)))
    spread = np.maximum(late.std(axis=(0, 1)), series[:, discarded - 1].std(axis=0))
    return bool((gap <= _MOST_DEVIATIONS * spread / np.sqrt(len(series)) + negligible).all())


def is_mixed(series: Array, negligible: Array) -> bool:
    """Whether neighbouring slices are nearly uncorrelated.

    They are taken about the mean of all replications, so a drift and replications that differ both show.
    """
    deviations = series - series.mean(axis=(0, 1))
    variance = (deviations**2).mean(axis=(0, 1))
    covariance = (deviations[:, 1:] * deviations[:, :-1]).mean(axis=(0, 1))
    return bool((covariance <= _MOST_CORRELATION * variance + negligible**2).all())


def leave_one_out(totals: Array, weights: Array) -> Array:
    """The mean of all batches but one, for each batch along the first axis."""
    rest = (weights.sum() - weights).reshape(-1, *[1] * (totals.ndim - 1))
    return np.asarray((totals.sum(axis=0) - totals) / rest)


def jackknife_error(values: Array) -> Array:
    """The standard error of a statistic, from its values on the means of `leave_one_out`."""
    with np.errstate(invalid="ignore"):
        return np.asarray(values.std(axis=0) * np.sqrt(len(values) - 1))


def student(batches: int) -> float:
    """The standard errors in half a 95 % interval."""
    from scipy.special import stdtrit

    return float(stdtrit(batches - 1, 0.975))


def length_factor(errors: Array, allowed: Array, batches: int) -> float:
    """By what factor to lengthen a run so that, at small risk, every mean is off by less than is `allowed`.

    The risks of the means are added up, so the more of them are close to their limit, the wider the margin.
    """
    from scipy.special import stdtr

    if not (allowed > 0).all() or np.isnan(errors).any():
        return np.inf
    margins = allowed[errors > 0] / errors[errors > 0]
    if not margins.size:
        return 0.0
    factors = (2.0 / margins.min()) ** 2 * 1.05 ** np.arange(48)
    risks = 2 * stdtr(batches - 1, -np.sqrt(factors)[:, None] * margins).sum(axis=1)
    return float(factors[min(np.count_nonzero(risks > _RISK), len(factors) - 1)])


def window_means(series: Array) -> Array:
    """Means by [window, replication, quantity] over four windows, each twice as late and long as the last."""
    edges = np.maximum(series.shape[1] >> np.arange(4, -1, -1), np.arange(5))
    return np.array([series[:, start:end].mean(axis=1) for start, end in itertools.pairwise(edges)])


def grows_linearly(windows: Array) -> bool:
    """Whether a population, by [window, replication], grows in proportion to time in every replication.

    Over these windows that is eightfold. A stable queue, however near saturation, grows with the square root
    of time, which is under threefold.
    """
    pooled = windows.mean(axis=1)
    steady = (pooled[1:] > 1.6 * pooled[:-1]).all() and pooled[-1] > 6 * pooled[0]
    return bool(steady and (windows[-1] > np.maximum(2 * windows[0], pooled[-1] / 5)).all())
