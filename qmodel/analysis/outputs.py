"""The law of a metric of uncertain inputs: that of a polynomial in them, or that of a sample."""

from __future__ import annotations

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from qmodel.answers.flows import Array

from .directions import Names
from .inputs import Input, levels

__all__ = ["Polynomial", "Sample"]

_Degrees = tuple[int, ...]
_LINES = 1024


@attrs.frozen(eq=False, slots=False)
class Polynomial:
    """A sum of products of the inputs' orthonormal polynomials, by their degrees. Its moments are exact.

    Its law follows from its roots in the strongest input, averaged over a sample of the others.
    """

    inputs: Sequence[Input]
    terms: Mapping[_Degrees, float]

    @classmethod
    def from_derivatives(cls, inputs: Sequence[Input], derivatives: Mapping[Names, float]) -> Polynomial:
        """The Taylor polynomial about the means."""
        terms = defaultdict[_Degrees, float](float)
        for names, derivative in derivatives.items():
            powers = [names.count(each.path) for each in inputs]
            factors = [
                enumerate(np.linalg.matrix_power(each.jacobi, k)[0, : k + 1] / math.factorial(k))
                for each, k in zip(inputs, powers, strict=True)
            ]
            for choice in itertools.product(*factors):
                degrees, weights = zip(*choice, strict=True)
                terms[degrees] += derivative * math.prod(weights)
        return cls(inputs, dict(terms))

    @classmethod
    def from_grid(cls, inputs: Sequence[Input], values: Array) -> Polynomial:
        """The polynomial through values at every combination of the inputs' Gauss nodes."""
        for each in inputs:
            values = np.tensordot(values, each.gauss(len(values))[1], (0, 1))
        return cls(inputs, {degrees: float(value) for degrees, value in np.ndenumerate(values)})

    @property
    def mean(self) -> float:
        return float(self.terms[(0,) * len(self.inputs)])

    @property
    def variance(self) -> float:
        return math.fsum(value**2 for degrees, value in self.terms.items() if any(degrees))

    @functools.cached_property
    def shares(self) -> Array:
        """The part of the variance that each input explains alone."""
        degrees, values = np.array(list(self.terms)), np.array(list(self.terms.values()))
        alone = (degrees > 0) & ((degrees > 0).sum(axis=1, keepdims=True) == 1)
        return np.asarray(values**2 @ alone / (self.variance or 1))

    def distance(self, other: Polynomial) -> float:
        """The root mean square of the difference from one with fewer terms."""
        return math.hypot(*(value - other.terms.get(degrees, 0) for degrees, value in self.terms.items()))

    def at(self, scores: Array) -> Array:
        """The value at each row of normal scores."""
        lead = self.inputs[self._lead]
        lines = self._lines_through(scores)
        return np.asarray((lines * lead.basis(lead.at(scores[:, self._lead]), lines.shape[1])).sum(axis=1))

    def cdf(self, value: float) -> float:
        lead, (roots, slopes, ends_below) = self.inputs[self._lead], self._roots(value)
        inside = (lead.law.cdf(roots) - ndtr(lead.low)) / lead.mass
        return float(np.clip((np.sign(slopes) @ inside + ends_below) / len(self._lines), 0, 1))

    def pdf(self, value: float) -> float:
        lead, (roots, slopes, _) = self.inputs[self._lead], self._roots(value)
        return float((lead.law.pdf(roots) / np.abs(slopes)).sum() / lead.mass / len(self._lines))

    def ppf(self, level: float) -> float:
        from scipy.optimize import brentq

        deviation = math.sqrt(self.variance)
        # Cantelli's inequality brackets the quantile.
        low = max(self._table[1].min(), self.mean - 2 * deviation / math.sqrt(level or 1e-300))
        high = min(self._table[1].max(), self.mean + 2 * deviation / math.sqrt(1 - level or 1e-300))
        if self.cdf(low) >= level or self.cdf(high) <= level:
            return float(low if self.cdf(low) >= level else high)
        return float(brentq(lambda value: self.cdf(value) - level, low, high, xtol=1e-10 * deviation))

    @property
    def _lead(self) -> int:
        return int(self.shares.argmax())

    def _lines_through(self, scores: Array) -> Array:
        """For each row of scores, the coefficients in the leading input with the others held there."""
        degrees, values = np.array(list(self.terms)), np.array(list(self.terms.values()))
        weights = np.tile(values, (len(scores), 1))
        for number, (each, column) in enumerate(zip(self.inputs, degrees.T, strict=True)):
            if number != self._lead:
                weights *= each.basis(each.at(scores[:, number]), column.max() + 1)[:, column]
        return np.asarray(weights @ np.eye(degrees[:, self._lead].max() + 1)[degrees[:, self._lead]])

    @functools.cached_property
    def _lines(self) -> Array:
        shares = levels(_LINES if len(self.inputs) > 1 else 1, len(self.inputs), 0)
        return self._lines_through(
            np.transpose([each.scores(column) for each, column in zip(self.inputs, shares.T, strict=True)])
        )

    @functools.cached_property
    def _table(self) -> tuple[Array, Array]:
        """A grid of the leading input, and the value of each line on it."""
        lead = self.inputs[self._lead]
        grid = lead.at(np.linspace(lead.low, lead.high, 129 if len(self.inputs) > 1 else 4097))
        return grid, self._lines @ lead.basis(grid, self._lines.shape[1]).T

    def _roots(self, value: float) -> tuple[Array, Array, int]:
        """Where the lines cross a value, their slopes there, and how many lines end at or below it."""
        (grid, table), lead = self._table, self.inputs[self._lead]
        lines, cells = np.nonzero(np.diff(table <= value, axis=1))
        low, high, before, after = grid[cells], grid[cells + 1], table[lines, cells], table[lines, cells + 1]
        roots, tiny = low + (high - low) * (value - before) / (after - before), 1e-30 * np.ptp(grid)
        for _ in range(4):  # Newton's method, with the slope from a complex step
            values = (self._lines[lines] * lead.basis(roots + 1j * tiny, self._lines.shape[1])).sum(axis=1)
            slopes = np.copysign(np.maximum(np.abs(values.imag / tiny), 1e-150), after - before)
            roots = np.clip(roots - (values.real - value) / slopes, low, high)
        return roots, slopes, int((table[:, -1] <= value).sum())


@attrs.frozen(eq=False, slots=False)
class Sample:
    """Equally likely values, each with the inputs that gave it, by [point, input]."""

    values: Array
    inputs: Array

    @property
    def mean(self) -> float:
        return float(self.values.mean())

    @property
    def variance(self) -> float:
        return float(self.values.var())

    @property
    def shares(self) -> Array:
        """The part of the variance that lies between the means over slices of each input."""
        if not self.variance or self.inputs.shape[1] == 1:
            return np.full(self.inputs.shape[1], float(self.variance > 0))
        return np.array([self._explained(column) for column in self.inputs.T])

    def ranked(self) -> Sample:
        """With each value replaced by its rank, which has a variance whatever the tails."""
        return Sample(np.searchsorted(self._sorted, self.values).astype(float), self.inputs)

    def cdf(self, value: float) -> float:
        return float(np.searchsorted(self._sorted, value, side="right") / len(self.values))

    def pdf(self, value: float) -> float:
        """The probability of a window of neighbouring values over its width."""
        count, rank = len(self.values), int(np.searchsorted(self._sorted, value))
        if not self._sorted[0] <= value <= self._sorted[-1]:
            return 0.0
        half = math.ceil((min(rank, count - rank) + 1) ** 0.6 * (1 if self.inputs.shape[1] == 1 else 2))
        first, last = max(rank - half, 0), min(rank + half, count - 1)
        width = self._sorted[last] - self._sorted[first]
        return float((last - first) / count / width) if width else math.inf

    def ppf(self, level: float) -> float:
        return float(self._sorted[max(math.ceil(level * len(self.values)) - 1, 0)])

    @functools.cached_property
    def _sorted(self) -> Array:
        return np.sort(self.values)

    def _explained(self, column: Array) -> float:
        count = len(column)
        slices: NDArray[np.intp] = np.searchsorted(np.sort(column), column) * math.isqrt(count) // count
        _, slices, sizes = np.unique(slices, return_inverse=True, return_counts=True)
        means = np.bincount(slices, self.values) / sizes
        return float(sizes @ (means - self.mean) ** 2 / count / self.variance)
