"""Phase-type laws of a given order that stand in for general ones."""

from __future__ import annotations

import functools
import itertools
import math

import numpy as np

from qmodel.model.distributions import Distribution, Erlang, PhaseType, fit_moments

from .arrays import Array

__all__ = ["closest_fit", "misfit", "quick_fit", "two_moment_fit"]

# Where transforms are compared, in units of one over the mean.
_POINTS = np.geomspace(0.003, 20, 16)
_STEADIEST = 12  # phases for a constant time; more would cost much and change little


def two_moment_fit(mean: float, scv: float, most_phases: int) -> PhaseType:
    """Marie's fit, or the steadiest law of `most_phases` phases if that needs more."""
    fit = fit_moments(mean, max(scv, 1 / most_phases + 1e-15)).phase_type()
    assert fit is not None
    return fit


def quick_fit(law: Distribution, most_phases: int) -> PhaseType:
    """The law itself if it has few enough phases, or else a fit of its moments."""
    if (phases := law.phase_type()) is not None and phases.order <= most_phases:
        return phases
    if law.scv > 1:
        # A third moment outside this range needs more than two phases, or says more of the tail than of the
        # body.
        second = law.moment(2) / law.mean**2
        third = min(max(law.moment(3) / law.mean**3 / second**2, 1.6), 4.0) * second**2 * law.mean**3
        if (phases := fit_moments(law.mean, law.scv, third).phase_type()) is not None and phases.order <= 2:
            return phases
    return two_moment_fit(law.mean, law.scv, min(most_phases, _STEADIEST))


def misfit(law: Distribution, fit: Distribution) -> float:
    """How far two laws of one mean differ for a queue.

    It is the largest gap between their Laplace transforms. For slow rates the gap is taken relative to its
    own order of size, which makes it the relative error of the second moment.
    """
    target, scale = _transform(law)
    return float(np.abs((fit.laplace(_POINTS / law.mean) - target) / scale).max())


@functools.lru_cache(maxsize=1024)
def closest_fit(law: Distribution, order: int) -> Distribution:
    """A law of this mean, with at most `order` phases and a small `misfit`.

    Every acyclic phase-type law is a row of ever faster phases that is entered somewhere (Cumani 1982). With
    the rates given, the transform is linear in the chances of entry, so only the two end rates are searched.
    """
    from scipy.optimize import minimize, nnls

    if law.scv * order <= 1:
        return Erlang(phases=order, mean=law.mean)
    target, scale = _transform(law)

    def entries(ends: Array) -> tuple[Array, Array, float]:
        rates = np.exp(np.linspace(ends.min(), ends.max(), order).clip(-12, 8))
        transforms = np.cumprod((rates / (rates + _POINTS[:, None]))[:, ::-1], axis=1)[:, ::-1]
        means = np.cumsum(1 / rates[::-1])[::-1]
        # The chances sum to 1, so each column can hold its own errors. Taking out the error of the mean
        # keeps the rows for slow rates of moderate size.
        errors = transforms - target[:, None] + np.outer(_POINTS / (1 + _POINTS) ** 2, means - 1)
        rows = np.vstack([errors / scale[:, None], 100 * (means - 1), np.ones(order)])
        chances, residual = nnls(rows, np.eye(len(rows))[-1], maxiter=100 * order)
        return rates, chances / chances.sum(), residual

    slowest = np.linspace(-math.log(10 * (1 + law.scv)), math.log(order), 6)
    grid = np.array(list(itertools.product(slowest, np.log(order * np.array([0.5, 1, 2, 6])))))
    start = min(grid, key=lambda ends: entries(ends)[2])
    simplex = start + np.array([[0, 0], [0.4, 0], [0, 0.4]])
    options = {"maxfev": 40, "initial_simplex": simplex}
    rates, chances, _ = entries(
        minimize(lambda e: entries(e)[2], start, method="Nelder-Mead", options=options).x
    )
    fit = PhaseType(initial=chances, generator=np.diag(rates[:-1], 1) - np.diag(rates))
    return fit.scaled(law.mean / fit.mean)


@functools.lru_cache(maxsize=256)
def _transform(law: Distribution) -> tuple[Array, Array]:
    values = law.laplace(_POINTS / law.mean)
    return values, np.minimum(values - 1 + _POINTS, 1)
