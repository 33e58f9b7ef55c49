"""A survival function from its Laplace transform, by a Fourier series (Abate and Whitt 1995)."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qmodel.errors import QModelWarning

from .birth_death import Array

__all__ = ["Transform", "invert"]

Transform: TypeAlias = Callable[[NDArray[Any]], NDArray[Any]]

_DAMPING = 20.0  # aliasing is below exp(-20) times the value at 3t; rounding is multiplied by exp(10)
_SETTLED = 2e-9
_TOLERABLE = 1e-6


def invert(transform: Transform, at_zero: float, most_terms: int, times: Array) -> Array:
    """The function whose Laplace transform, times s, is `transform`, to about 1e-9 absolutely."""
    return np.array([_value(transform, most_terms, time) if time > 1e-200 else at_zero for time in times])


def _value(transform: Transform, most_terms: int, time: float) -> float:
    """Terms are doubled until the sum settles. A smooth fade stands in for Euler's, and copes with kinks."""
    from scipy.special import erfc

    terms, size, previous = np.zeros(0), 32, math.inf
    while True:
        orders = np.arange(len(terms), size)
        points = (_DAMPING / 2 + 1j * math.pi * orders) / time
        terms = np.append(terms, (transform(points) / points).real * (-1.0) ** orders)
        fade = erfc(np.linspace(-6, 6, size)) / 2
        value = math.exp(_DAMPING / 2) / time * float(fade @ terms - terms[0] / 2)
        if (change := abs(value - previous)) < _SETTLED or size >= most_terms:
            break
        size, previous = 2 * size, value
    if change > _TOLERABLE:
        message = (
            f"the distribution is too rough near {time:.6g}, and its value there may be off by {change:.0e}"
        )
        warnings.warn(message, QModelWarning, stacklevel=2)
    return value
