"""Uncertain parameters: their quantiles, their orthogonal polynomials, and where the model breaks down.

A value is addressed by its normal score, the standard normal quantile of its level. That spreads the tails.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, ndtri

from qmodel.answers.flows import Array

from .metrics import fault
from .study import Point, Status

__all__ = [
    "NEGLIGIBLE",
    "Exclusions",
    "Input",
    "boundary",
    "exclusions",
    "levels",
    "points_at",
    "stretched_scores",
]

NEGLIGIBLE = 1e-4  # a rarer event does not decide the method

_REACH = 7.0
_MOST_DEGREE = 40


@attrs.frozen(eq=False, slots=False)
class Input:
    """A parameter's law, given that its normal score lies between `low` and `high`."""

    path: str
    law: Any = attrs.field()
    low: float = -_REACH
    high: float = _REACH

    @law.validator
    def _is_law(self, _: object, law: Any) -> None:
        has_quantiles = hasattr(law, "cdf") and (hasattr(law, "ppf") or hasattr(law, "icdf"))
        # An unfrozen scipy law can be called, to freeze it.
        unfrozen = callable(law) and getattr(law, "shapes", None) is not None
        if not has_quantiles or unfrozen or np.shape(middle := self.at(0.0)) or not np.isfinite(middle):
            raise fault(f"the law of {self.path} is {law!r}", "give one such as scipy.stats.norm(120, 5)")

    def at(self, scores: ArrayLike) -> Array:
        """The values with these normal scores."""
        quantile = getattr(self.law, "ppf", None) or self.law.icdf
        return np.asarray(quantile(ndtr(np.clip(scores, -_REACH, _REACH))), dtype=float)

    def scores(self, shares: Array) -> Array:
        """The scores below which these shares of the allowed range lie."""
        return np.asarray(ndtri(ndtr(self.low) + shares * self.mass))

    @property
    def mass(self) -> float:
        """The probability of the allowed range."""
        return float(ndtr(self.high) - ndtr(self.low))

    @functools.cached_property
    def has_atoms(self) -> bool:
        """Whether single values have a probability of their own."""
        scores = np.linspace(-2, 2, 9) + 0.01
        return bool((self.at(scores) == self.at(scores + 1e-6)).any())

    @functools.cached_property
    def _fine(self) -> tuple[Array, Array]:
        """The values and weights of a composite Gauss-Legendre rule over the scores."""
        nodes, weights = np.polynomial.legendre.leggauss(16)
        edges = np.linspace(self.low, self.high, 33)
        scores = (edges[:-1, None] + (nodes + 1) / 2 * (edges[1] - edges[0])).ravel()
        weights = np.tile(weights, 32) * np.exp(-(scores**2) / 2)
        return self.at(scores), weights / weights.sum()

    @property
    def mean(self) -> float:
        values, weights = self._fine
        return float(weights @ values)

    @property
    def has_heavy_tail(self) -> bool:
        """Whether much of its variance lies further out than any sample reaches."""
        values, weights = self._fine
        parts = weights * (values - self.mean) ** 2
        return bool(parts[weights < 1e-7].sum() > 0.02 * parts.sum())

    @functools.cached_property
    def jacobi(self) -> Array:
        """Multiplication by `x - mean` in the basis of orthonormal polynomials, by Lanczos's process."""
        values, weights = self._fine
        values, vectors = values - self.mean, np.sqrt(weights)[None]
        for _ in range(_MOST_DEGREE):
            vector = values * vectors[-1]
            for _ in range(2):
                vector -= (vectors @ vector) @ vectors
            vectors = np.vstack([vectors, vector / np.linalg.norm(vector)])
        return np.tril(np.triu(vectors * values @ vectors.T, -1), 1)

    def gauss(self, count: int) -> tuple[Array, Array]:
        """The Gauss nodes, and the matrix from values there to coefficients (Golub and Welsch 1969)."""
        nodes, vectors = np.linalg.eigh(self.jacobi[:count, :count])
        return nodes + self.mean, vectors * vectors[0]

    def basis(self, values: NDArray[Any], count: int) -> NDArray[Any]:
        """The first orthonormal polynomials at some values, along a new last axis."""
        rows, jacobi, centred = [np.zeros_like(values), np.ones_like(values)], self.jacobi, values - self.mean
        for k in range(count - 1):
            rows.append(
                ((centred - jacobi[k, k]) * rows[-1] - jacobi[k, k - 1] * rows[-2]) / jacobi[k, k + 1]
            )
        return np.stack(rows[1:], axis=-1)


def levels(count: int, dimensions: int, seed: int) -> Array:
    """Scrambled Sobol points in the unit cube; `count` is a power of two."""
    from scipy.stats import qmc

    return np.asarray(qmc.Sobol(dimensions, rng=seed).random(count) + 2.0**-31)


def stretched_scores(count: int, dimensions: int, stretch: float, seed: int) -> tuple[Array, Array]:
    """Normal scores that reach further into the tails, with the weights that make up for it."""
    scores = ndtri(levels(count, dimensions, seed))
    return scores * stretch, (stretch * np.exp((1 - stretch**2) * scores**2 / 2)).prod(axis=1) / count


def points_at(inputs: Sequence[Input], scores: Array) -> list[Point]:
    """The parameters for each row of scores."""
    columns = [each.at(column).tolist() for each, column in zip(inputs, scores.T, strict=True)]
    return [dict(zip((each.path for each in inputs), row, strict=True)) for row in zip(*columns, strict=True)]


def boundary(status: Callable[[Array], Status], inside: Array, outside: Array) -> Array:
    """The last scores on the way from `inside` to `outside` that have the status of the former."""
    kept = status(inside)
    for _ in range(36):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if status(middle) is kept else (inside, middle)
    return inside


@attrs.frozen(eq=False)
class Exclusions:
    """The probabilities that the model is unstable and invalid.

    Attributes
    ----------
    usable, overloaded
        Rows of scores at which it is neither, and at which it is unstable; the likeliest first.
    inputs
        The inputs cut down to where the model has an answer, if that is a box or all but negligible.
    """

    unstable: float
    invalid: float
    usable: Array
    overloaded: Array
    inputs: Sequence[Input] | None


def exclusions(inputs: Sequence[Input], status: Callable[[Point], Status], seed: int) -> Exclusions:
    """For one input by bisection, and for several by sampling. Nothing is solved."""

    def statuses(scores: Array) -> NDArray[np.str_]:
        return np.array([status(point) for point in points_at(inputs, scores)])

    if len(inputs) == 1:
        scores, weights, edges = _stretches(lambda score: status(points_at(inputs, score[None])[0]))
    else:
        scores, weights = stretched_scores(256, len(inputs), 2.0, seed)
    found = statuses(scores)
    if len(inputs) > 1 and weights @ (found != Status.SOLVED) > (NEGLIGIBLE / 10 if len(inputs) < 5 else 0):
        plain_scores, plain_weights = stretched_scores(4096, len(inputs), 1.0, seed)
        if ((plain := statuses(plain_scores)) != Status.SOLVED).any():
            scores, weights, found = plain_scores, plain_weights, plain
    unstable, invalid = (float(weights @ (found == kind)) for kind in (Status.UNSTABLE, Status.INVALID))
    box = inputs if unstable + invalid < NEGLIGIBLE else None
    if len(inputs) == 1 and len(usable := np.flatnonzero(found == Status.SOLVED)) == 1:
        box = [
            _cut(
                inputs[0],
                edges[usable[0] : usable[0] + 2],
                found[[max(usable[0] - 1, 0), min(usable[0] + 1, len(found) - 1)]],
            )
        ]
    order = np.argsort(np.linalg.norm(scores, axis=1))
    scores, found = scores[order], found[order]
    return Exclusions(
        unstable, invalid, scores[found == Status.SOLVED], scores[found == Status.UNSTABLE], box
    )


def _stretches(status: Callable[[Array], Status]) -> tuple[Array, Array, Array]:
    """The stretches of one status: a score inside each, their probabilities, and their edges."""
    grid = np.linspace(-_REACH, _REACH, 65)[:, None]
    found, edges = [status(score) for score in grid], [-_REACH]
    for start, end, here, there in zip(grid, grid[1:], found, found[1:], strict=False):
        while here is not there and len(edges) < 100:  # one step of the grid may hide a narrow stretch
            start = boundary(status, start, end)
            edges.append(float(start[0]))
            start = np.minimum(start + 1e-9, end)
            here = status(start)
    ends = np.array([*edges, _REACH])
    below, above = np.diff(ndtr(ends)), -np.diff(ndtr(-ends))
    return (ends[:-1] + ends[1:])[:, None] / 2, np.where(ends[:-1] < 0, below, above), ends


def _cut(given: Input, ends: Array, beyond: NDArray[np.str_]) -> Input:
    """A rare instability takes as much probability again with it, since most metrics have a pole there."""
    tails = ndtr(ends * [1, -1])
    low, high = np.where((beyond == Status.UNSTABLE) & (tails < NEGLIGIBLE), ndtri(2 * tails) * [1, -1], ends)
    return attrs.evolve(given, low=low, high=high)
