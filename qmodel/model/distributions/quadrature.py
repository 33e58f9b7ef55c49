"""Integration of vector-valued functions against a law."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qmodel.errors import MethodError

from .checks import Array

__all__ = ["Integrand", "integrate", "over_density", "over_quantiles"]

Integrand = Callable[[Array], NDArray[Any]]  # n points -> an array [n, m]

_TOLERANCE = 1e-11  # between a panel and its halves; the halves, which are kept, are far better
_NEGLIGIBLE = 1e-17
_MOST_PANELS = 20_000
_POINTS_AT_ONCE = 2048
# Stretches of panel edges: in -log(tail probability), and in log(time) beyond the last mark.
_STRETCHES = ((np.log(2), 2, 4, 8, 14, 24, 40), (40, 60), (60, 120, 240), (240, 400, 600), (600, 700))
_FAR_TIMES = ((0, 0.01, 0.1, 1, 3), (3, 10), (10, 30), (30, 100), (100, 200), (200, 300))


@functools.cache
def _gauss_rule() -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(16)
    return (nodes + 1) / 2, weights / 2


def _panel_sums(integrand: Integrand, starts: Array, widths: Array) -> NDArray[Any]:
    nodes, weights = _gauss_rule()
    points = (starts[:, None] + widths[:, None] * nodes).ravel()
    batches = np.split(points, range(_POINTS_AT_ONCE, len(points), _POINTS_AT_ONCE))
    sums = [weights @ integrand(batch).reshape(len(batch) // len(nodes), len(nodes), -1) for batch in batches]
    return np.asarray(np.concatenate(sums) * widths[:, None])


def integrate(integrand: Integrand, edges: Array, scale: Array | float = 0.0) -> NDArray[Any]:
    """Integrate from the first edge to the last, halving Gauss-Legendre panels until each component settles.

    scipy's `quad_vec` calls for one point at a time and judges all components by the largest; the small
    components here are tail probabilities, which need their own relative accuracy. `scale` is the size of
    what the result will be added to.
    """
    starts, widths = edges[:-1], np.diff(edges)
    whole = _panel_sums(integrand, starts, widths)
    total = np.zeros_like(whole[0])
    while 0 < len(starts) <= _MOST_PANELS and np.isfinite(whole).all():
        starts, widths = np.concatenate([starts, starts + widths / 2]), np.tile(widths / 2, 2)
        halves = _panel_sums(integrand, starts, widths)
        refined = halves[: len(whole)] + halves[len(whole) :]
        size = scale + np.abs(refined).sum(axis=0)
        settled = (np.abs(refined - whole) <= _TOLERANCE * (size + _NEGLIGIBLE * size.max())).all(axis=1)
        total = total + refined[settled].sum(axis=0)
        scale = scale + np.abs(refined[settled]).sum(axis=0)
        pending = np.tile(~settled, 2)
        starts, widths, whole = starts[pending], widths[pending], halves[pending]
    if len(starts):
        raise MethodError("an integral against a distribution does not converge")
    return np.asarray(total)


def over_quantiles(
    function: Integrand, lower: Callable[[Array], Array], upper: Callable[[Array], Array]
) -> NDArray[Any]:
    """E f(X) as the integral of f over the quantiles of both tails, which no singular density can upset."""

    def integrand(depths: Array) -> NDArray[Any]:
        tails = np.exp(-depths)
        with np.errstate(over="ignore"):
            late = np.minimum(upper(tails), 1e290)
        return np.asarray((function(lower(tails)) + function(late)) * tails[:, None])

    return _outwards(integrand, _STRETCHES)


def over_density(function: Integrand, density: Callable[[Array], Array], marks: Array) -> NDArray[Any]:
    """The integral of f times a density from the first mark on. The other marks show where the mass is."""

    def integrand(logs: Array) -> NDArray[Any]:
        times = np.exp(logs)
        weights = density(times) * times
        return np.asarray(function(np.where(weights > 0, times, marks[-1])) * weights[:, None])

    edges = np.log(marks)
    return _outwards(integrand, [edges, *(edges[-1] + np.array(far) for far in _FAR_TIMES)])


def _outwards(integrand: Integrand, stretches: Sequence[ArrayLike]) -> NDArray[Any]:
    """Add up one stretch of panels after another, for as long as they matter."""
    total = integrate(integrand, np.asarray(stretches[0], dtype=float))
    for edges in stretches[1:]:
        size = np.abs(total) + _NEGLIGIBLE * np.abs(total).max()
        part = integrate(integrand, np.asarray(edges, dtype=float), size)
        total = total + part
        if (np.abs(part) <= _TOLERANCE * size).all():
            return np.asarray(total)
    raise MethodError("an integral against a distribution does not converge: the tail is too heavy")
