"""The array type of this package, and the small things that several of its methods do with one."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from qmodel.errors import MethodError

__all__ = ["Array", "fixed_point", "normalised_exp", "ratio", "ratio_where_known", "sums_by"]

Array: TypeAlias = NDArray[np.float64]

_MOST_STEPS = 400
_REMEMBERED_STEPS = 5
_SETBACK = 2.0


def ratio(top: Array, bottom: Array) -> Array:
    """`top / bottom`, and 0 where `bottom` is 0."""
    quotient: Array = top / np.where(bottom == 0, np.inf, bottom)
    return quotient


def sums_by(groups: NDArray[np.intp], values: Array) -> Array:
    """The sum of the values in each of the groups 0, 1, ..."""
    return np.asarray(np.bincount(groups, values), dtype=float)


def ratio_where_known(top: Array, bottom: Array, least: float) -> Array:
    """`top / bottom` where both exceed `least`; elsewhere the nearest such value holds on."""
    known = np.flatnonzero((top > least) & (bottom > least))
    if not known.size:
        raise MethodError("the rates span more orders of magnitude than floating point can hold")
    quotient: Array = np.interp(np.arange(len(top)), known, top[known] / bottom[known])
    return quotient


def normalised_exp(logarithms: Array) -> Array:
    """Rows of probabilities, from their logarithms up to a constant."""
    weights = np.exp(np.maximum(logarithms - logarithms.max(axis=-1, keepdims=True), -300))
    probabilities: Array = weights / weights.sum(axis=-1, keepdims=True)
    return probabilities


def fixed_point(step: Callable[[Array], tuple[Array, Array]], start: Array, accuracy: float) -> Array:
    """Solve `x = f(x)` by iteration, with Anderson's (1965) extrapolation while it makes progress.

    `step(x)` gives `f(x)` and a residual, whose rows must come to sum to less than `accuracy` in size.
    `x` should hold logarithms, so that no extrapolation makes a rate negative.
    """
    image_changes: deque[Array] = deque(maxlen=_REMEMBERED_STEPS)
    residual_changes: deque[Array] = deque(maxlen=_REMEMBERED_STEPS)
    point = image = start
    residual, least = np.zeros(0), np.inf
    for number in range(_MOST_STEPS):
        last_image, last_residual = image, residual
        image, residual = step(point)
        size = float(np.abs(residual).sum(axis=-1).max())
        if size < accuracy:
            return image
        point = image
        if size > _SETBACK * least:
            image_changes.clear()
            residual_changes.clear()
            least = size
        elif number:
            image_changes.append((image - last_image).ravel())
            residual_changes.append((residual - last_residual).ravel())
            changes = np.array(residual_changes)
            weights = np.linalg.lstsq(changes @ changes.T, changes @ residual.ravel(), rcond=1e-13)[0]
            point = image - (weights @ np.array(image_changes)).clip(-1, 1).reshape(image.shape)
        least = min(least, size)
    raise MethodError(
        f"the iteration did not converge: after {_MOST_STEPS} steps it is still off by {size:.2g}"
    )
