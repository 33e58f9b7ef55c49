"""The Taylor coefficients of a function that can only be evaluated, each with an estimate of its error.

The function is interpolated at Chebyshev points. Where it is analytic, the interpolant's coefficients fall
geometrically until they reach the noise in its values, so the last of them measure both errors at once. A
kink or a jump keeps them from falling, and so shows as a large error.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from qmodel.answers.flows import Array
from qmodel.errors import MethodError

__all__ = ["OutsideError", "Series", "chebyshev_points", "expand", "polynomial_value"]

_ROUNDING = 2e-16
_NOISE_AT_MOST = 1e-9  # coefficients that level off above this share of the values are not yet noise
_SAFETY = 3
_SMALLEST_RADIUS = 1e-4


class OutsideError(MethodError):
    """The function has no value at this point."""


@attrs.frozen(eq=False)
class Series:
    """The coefficients of 1, t, t², ... along the first axis, their errors, and the solves' warnings."""

    coefficients: Array
    errors: Array
    warnings: tuple[str, ...] = ()

    def stretched(self, factor: float) -> Series:
        """The series of f(factor t)."""
        powers = _by_row(factor ** np.arange(len(self.coefficients), dtype=float), self.coefficients)
        return Series(self.coefficients * powers, self.errors * np.abs(powers), self.warnings)

    @property
    def relative_errors(self) -> Array:
        """For each order, the largest error so far as a share of the size of its entry."""
        sizes = np.maximum(np.abs(self.coefficients).max(axis=0), 1e-300)
        return np.maximum.accumulate((self.errors / sizes).reshape(len(self.errors), -1).max(axis=1))

    def blurred(self, shares: ArrayLike) -> Series:
        """With more error: for each coefficient, a share of the largest up to it."""
        sizes = np.maximum.accumulate(np.abs(self.coefficients))
        return attrs.evolve(self, errors=self.errors + _by_row(np.asarray(shares, float), sizes) * sizes)


class _Attempt(NamedTuple):
    series: Series
    resolved: bool  # its error is noise, which a wider interval lessens


def polynomial_value(coefficients: Array, t: float) -> Array:
    """The sum of `coefficients[k] * t**k`."""
    return np.asarray(np.polynomial.polynomial.polyval(t, coefficients, tensor=False))


def chebyshev_points(degree: int, one_sided: bool) -> Array:
    """The extreme points on [-1, 1] or [0, 1], rising. They hold those of half the degree exactly."""
    points = np.sin(np.pi / 2 * (np.arange(-degree, degree + 1, 2) / degree))
    return (points + 1) / 2 if one_sided else points


def expand(function: Callable[[float], ArrayLike], order: int, one_sided: bool = False) -> Series:
    """The series at 0 of a function on [-1, 1], or on [0, 1] if `one_sided`.

    The interval is narrowed until the function is resolved on it, or widened while only noise is left. The
    function may raise `OutsideError` anywhere but at 0.

    Examples
    --------
    >>> expand(lambda t: 1 / (2 - t), 3).coefficients.round(9)
    array([0.5   , 0.25  , 0.125 , 0.0625])
    """
    values = functools.cache(lambda t: np.asarray(function(t), dtype=float))
    first = {1: 1 / 64, 2: 1 / 8}.get(order, 1 / 2)
    narrower = [first / 6**step for step in range(1, 6) if first / 6**step >= _SMALLEST_RADIUS]
    wider = [radius for radius in (1 / 8, 1.0) if radius > first]
    best = None
    radii = [first, *narrower, *wider]
    while radii:
        radius = radii.pop(0)
        if (attempt := _attempt(values, radius, order, one_sided)) is None:
            continue
        best = attempt.series if best is None else _better(best, attempt.series)
        if _is_precise(best):
            break
        if attempt.resolved and radius <= first:
            radii = wider if radius == first else []
    if best is None:
        raise MethodError("it has no finite value at the points nearby")
    return best


def _attempt(values: Callable[[float], Array], radius: float, order: int, one_sided: bool) -> _Attempt | None:
    """Double the degree until the coefficients reach the noise, or it is plain that they will not."""
    least = max(8, 2 ** math.ceil(math.log2(2 * order)))
    for degree in (least, 2 * least, 4 * least)[: 2 if order == 1 else 3]:
        try:
            samples = np.array([values(t) for t in (radius * chebyshev_points(degree, one_sided)).tolist()])
        except OutsideError:
            return None
        if not np.isfinite(samples).all():
            return None
        series, resolved = _interpolated(samples, values(0.0), order, one_sided)
        if resolved or _is_precise(series):
            break
    return _Attempt(series.stretched(1 / radius), resolved)


def _interpolated(samples: Array, centre: Array, order: int, one_sided: bool) -> _Attempt:
    degree, size = len(samples) - 1, np.abs(samples).max(axis=0)
    to_chebyshev, to_taylor = _transforms(degree, order, one_sided)
    terms = np.tensordot(to_chebyshev, samples - centre, 1)
    tail = np.abs(terms[-(degree // 4) :]).max(axis=0)
    noise = np.maximum(tail, _ROUNDING * size / math.sqrt(degree))
    numbers = _by_row(np.arange(degree + 1.0), terms)
    last = (numbers * (np.abs(terms) > 2 * noise)).max(axis=0)
    coefficients = np.tensordot(to_taylor, terms * (numbers <= last), 1)
    errors = _SAFETY * noise * np.tensordot(np.abs(to_taylor), numbers <= np.maximum(last, order) + 2, 1)
    coefficients[0], errors[0] = centre, 0
    levelled = np.abs(terms[degree // 2 + 1 :]).max(axis=0) <= 10 * noise
    quiet = (tail <= 2 * _ROUNDING * size) | (levelled & (tail <= _NOISE_AT_MOST * size))
    # A function that grows steeply has its noise from the far ends, and needs a narrower interval.
    return _Attempt(
        Series(coefficients, errors), bool((quiet & ((size <= 100 * abs(centre)) | (centre == 0))).all())
    )


@functools.cache
def _transforms(degree: int, order: int, one_sided: bool) -> tuple[Array, Array]:
    """From values to Chebyshev coefficients, and from those to Taylor coefficients at 0."""
    to_chebyshev = np.linalg.inv(chebyshev.chebvander(chebyshev_points(degree, False), degree))
    place, stretch = (-1, 2) if one_sided else (0, 1)
    basis = np.eye(degree + 1)
    rows = [
        chebyshev.chebval(place, chebyshev.chebder(basis, k, stretch)) / math.factorial(k)
        for k in range(order + 1)
    ]
    return np.asarray(to_chebyshev, float), np.array(rows)


def _better(one: Series, other: Series) -> Series:
    chosen = np.where(one.errors <= other.errors, one.coefficients, other.coefficients)
    return Series(chosen, np.minimum(one.errors, other.errors))


def _is_precise(series: Series) -> bool:
    """Whether the first coefficient has ten digits and the others eight, leaving aside constant entries."""
    sizes, errors = np.abs(series.coefficients[1:]), series.errors[1:]
    wanted = _by_row(np.where(np.arange(len(sizes)), 1e-8, 1e-10), sizes)
    varies = sizes.any(axis=0)
    return bool(varies.any() and ((errors <= wanted * sizes) | ~varies).all())


def _by_row(numbers: Array, like: Array) -> Array:
    return numbers.reshape(-1, *[1] * (like.ndim - 1))
