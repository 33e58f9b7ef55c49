"""How wrong GI/M/1 and M/G/1 become when their general law G is replaced by a phase-type law H.

Distances between queues are in total variation, of the jobs that arrivals find (GI/M/1) or that departures
leave (M/G/1). The bounds are rigorous up to quadrature and rounding.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from qmodel.model.distributions import Distribution, PhaseType

from ..closed_form.counts import Count, arrivals_during
from ..closed_form.embedded import departure_weights
from ..closed_form.renewal import decay
from .arrays import Array

__all__ = [
    "Comparison",
    "StrongStability",
    "compare_arrivals",
    "compare_service",
    "density_distance",
    "enclose_decay",
    "poisson_queue_jobs",
    "stability_of_arrivals",
    "stability_of_service",
]

_MOST_TERMS = 2048


class Comparison(NamedTuple):
    """A queue and its stand-in: their mean jobs, how far they differ, and bounds on that."""

    jobs: float
    fitted_jobs: float
    jobs_error_bound: float
    distance: float
    distance_bound: float


@attrs.frozen
class StrongStability:
    """Kartashov's bound on `sum(beta ** k * abs(p[k] - q[k]))`, as Djabali (2011) applies it.

    Attributes
    ----------
    bound
        Its least value. Half of it bounds the distance in total variation.
    best_beta, beta_range
        Where it is least, and where it applies.
    proved
        True for GI/M/1. For M/G/1 it is a heuristic: the step from the laws to the transition kernels does
        not hold for every beta, and the weighted distance is infinite if service has a heavy tail.
    """

    bound: float
    best_beta: float
    beta_range: tuple[float, float]
    proved: bool


def enclose_decay(gap: Distribution, rate: float, guess: float) -> tuple[float, float]:
    """Bounds on the root s of GI/M/1, from one value of the transform A of `gap`.

    The root is where psi(x) = (1 - A(rate (1 - x))) / (1 - x) is 1. As psi rises and is convex, its chords
    from `guess` to 0 and to 1 reach 1 on opposite sides of the root.
    """
    at_guess = (1 - gap.laplace(rate * (1 - guess))) / (1 - guess)
    at_zero, at_one = 1 - gap.laplace(rate), rate * gap.mean
    ends = [guess + (1 - at_guess) * (1 - guess) / (at_one - at_guess)]
    ends.append(guess + (1 - at_guess) * guess / (at_guess - at_zero) if at_guess > at_zero else ends[0])
    return max(min(ends), 0.0), min(max(ends), 1.0)


def compare_arrivals(law: Distribution, fit: Distribution, service_rate: float) -> Comparison:
    """GI/M/1 with gaps of `law` and of `fit`. Arrivals find a geometric number of jobs."""
    root, fitted_root = decay(law, service_rate)[0], decay(fit, service_rate)[0]
    load = 1 / (service_rate * law.mean)
    fitted_jobs = 1 / (service_rate * fit.mean * (1 - fitted_root))
    ends = enclose_decay(law, service_rate, fitted_root)
    return Comparison(
        load / (1 - root),
        fitted_jobs,
        max(abs(load / (1 - end) - fitted_jobs) if end < 1 else math.inf for end in ends),
        _geometric_distance(root, fitted_root),
        max(_geometric_distance(end, fitted_root) for end in ends),
    )


def poisson_queue_jobs(service: Distribution, arrival_rate: float) -> float:
    """The mean jobs in M/G/1, by Pollaczek and Khinchine."""
    load = arrival_rate * service.mean
    return load + arrival_rate**2 * service.moment(2) / (2 * (1 - load))


def compare_service(law: Distribution, fit: Distribution, arrival_rate: float) -> Comparison:
    """M/G/1 with service of `law` and of `fit`.

    Each queue solves a renewal equation in b[k], the chance of more than k arrivals in one service. Their
    difference gives 2 (1 - load) distance <= |difference of loads| + sum |(b_G - b_H) * u|, where * convolves
    and u is the fitted queue's law with 0 and 1 jobs merged. Terms past the table are bounded by their total
    mass.
    """
    loads = arrival_rate * np.array([law.mean, fit.mean])
    size = 64
    while True:
        counts = [arrivals_during(each, arrival_rate, size) for each in (law, fit)]
        left = (1 - loads[:, None]) * [
            departure_weights(Count.constant(1, size) + count, count) for count in counts
        ]
        beyond = 1 - left.sum(axis=1)
        if beyond.max() < 1e-13 or (size := 2 * size) > _MOST_TERMS:
            break
    merged = np.append(left[1, :2].sum(), left[1, 2:])
    gaps = counts[0].tails - counts[1].tails
    tabulated = np.abs(np.convolve(gaps, merged)[: len(merged)]).sum()
    rest = np.abs(gaps).sum() - np.convolve(np.abs(gaps), merged)[: len(merged)].sum()
    total = abs(loads[0] - loads[1]) + tabulated + max(rest, 0) + sum(count.overflow for count in counts)
    jobs, fitted_jobs = (poisson_queue_jobs(each, arrival_rate) for each in (law, fit))
    distance = (np.abs(left[0] - left[1]).sum() + abs(beyond[0] - beyond[1])) / 2
    bound = min(float(total / (2 * (1 - loads[0]))), 1.0)
    return Comparison(jobs, fitted_jobs, abs(jobs - fitted_jobs), float(distance), bound)


def density_distance(law: Distribution, fit: Distribution) -> float:
    """The integral of |g - h|, as the total variation of G - H, so that atoms count too."""
    tails = np.geomspace(1e-13, 0.02, 60)
    levels = np.concatenate([tails, np.linspace(0.02, 0.98, 200), 1 - tails])
    times = np.concatenate([[0.0], law.ppf(levels), fit.ppf(levels[::4])])
    times = np.unique(times)
    for _ in range(9):
        gaps = fit.sf(times) - law.sf(times)
        steps = np.diff(gaps)
        turns = np.flatnonzero(steps[1:] * steps[:-1] < 0)
        turns = turns[np.argsort(-np.abs(gaps[turns + 1]))[:40]]
        times = np.union1d(times, np.linspace(times[turns], times[turns + 2], 20))
    return float(np.abs(np.diff(fit.sf(times) - law.sf(times), prepend=0, append=0)).sum())


def stability_of_arrivals(fit: Distribution, service_rate: float, distance: float) -> StrongStability | None:
    """The strong-stability bound for GI/M/1, given the `density_distance`; None if no beta qualifies."""
    root = decay(fit, service_rate)[0]

    def terms(beta: Array) -> tuple[Array, Array, Array]:
        contraction = beta * fit.laplace(service_rate * (1 - 1 / beta))
        return contraction, (1 - root) / (1 - beta * root), (1 + beta) * distance

    return _least_bound(terms, 1 / max(root, 1e-300), proved=True)


def stability_of_service(fit: PhaseType, arrival_rate: float, distance: float) -> StrongStability | None:
    """The strong-stability heuristic for M/G/1, given the `density_distance`; None if no beta qualifies."""
    identity = np.eye(fit.order)
    # The queue's tail decays as the rate matrix of M/PH/1, whose radius is 1 / (the largest beta).
    inverse_rates = identity - np.outer(np.ones(fit.order), fit.alpha) - fit.matrix / arrival_rate
    largest = float(np.abs(np.linalg.eigvals(inverse_rates)).min())

    def terms(beta: Array) -> tuple[Array, Array, Array]:
        shifted = arrival_rate * (1 - beta)[:, None, None] * identity - fit.matrix
        transform = np.linalg.solve(shifted, fit.exits) @ fit.alpha
        size = (1 - arrival_rate * fit.mean) * (beta - 1) * transform / (beta - transform)
        return transform / beta, size, beta * distance

    return _least_bound(terms, largest, proved=False)


def _least_bound(
    terms: Callable[[Array], tuple[Array, Array, Array]], largest: float, proved: bool
) -> StrongStability | None:
    """Minimise d p (1 + p) / (1 - k - d (1 + p)) over beta, where `terms(beta)` is (k, p, d)."""
    from scipy.optimize import brentq, minimize_scalar

    def fraction(beta: Array | float) -> Array:
        contraction, size, change = terms(np.atleast_1d(beta))
        return np.squeeze([change * size * (1 + size), 1 - contraction - change * (1 + size)])

    grid = 1 + np.geomspace(1e-7 * min(largest - 1, 1), (largest - 1) * (1 - 1e-7), 2000)
    top, bottom = fraction(grid)
    if not (valid := np.flatnonzero(bottom > 0)).size:
        return None
    low, high = (
        float(
            brentq(lambda beta: fraction(beta)[1], grid[inner], grid[outer])
            if 0 <= outer < len(grid)
            else grid[inner]
        )
        for inner, outer in ((valid[0], valid[0] - 1), (valid[-1], valid[-1] + 1))
    )
    best = valid[np.argmin(top[valid] / bottom[valid])]
    bracket = max(low, grid[max(best - 1, 0)]), min(high, grid[min(best + 1, len(grid) - 1)])
    least = minimize_scalar(lambda beta: np.divide(*fraction(beta)), bounds=bracket, options={"xatol": 1e-9})
    return StrongStability(float(least.fun), float(least.x), (low, high), proved)


def _geometric_distance(first: float, second: float) -> float:
    """The largest |first ** k - second ** k|, which is the distance between two geometric laws."""
    low, high = sorted((first, second))
    if low <= 0 or high >= 1 or math.isclose(low, high, rel_tol=1e-14):
        return 1.0 if high >= 1 else high - low
    peak = math.log(math.log(low) / math.log(high)) / math.log(high / low)
    return max(high**k - low**k for k in (math.floor(peak), math.floor(peak) + 1))
