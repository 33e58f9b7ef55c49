"""Poisson arrivals forked to two exponential servers (Flatto and Hahn 1984)."""

from __future__ import annotations

import math

import numpy as np

from .birth_death import Array

__all__ = ["longer_queue"]


def longer_queue(first_load: float, second_load: float) -> float:
    """The mean length of the longer queue, which is the number of jobs between the fork and the join.

    Let I be the busier queue and J the other. Balancing the flows between the values of I - J gives
    E[max(I, J)] = E[J] + h[r, 1, 1], the second divided difference of h(x) = x E[x^I; J = 0], where r is
    the ratio of the loads. It is read off h at a triangular matrix, so equal loads are no special case.

    Examples
    --------
    >>> round(longer_queue(0.8, 0.8) / 0.8, 12)  # (12 - load) / (8 (1 - load))
    7.0
    """
    light, heavy = sorted((first_load, second_load))
    ratio = light / heavy
    gap = _branch_point_gap(ratio, light)
    one = np.eye(3)
    points = np.diag([ratio, 1, 1]) + np.eye(3, k=1)
    pole = one - heavy * points
    root = _triangular_root(pole + gap * one)
    above = (root + root[2, 2] * one) @ (root + math.sqrt(gap) * one)
    boundary = np.linalg.solve((root + root[0, 0] * one) @ pole, above)
    return light / (1 - light) + float((1 - light) * (points @ boundary)[0, 2] / boundary[2, 2])


def _branch_point_gap(ratio: float, light: float) -> float:
    """How far the kernel's outer branch point lies beyond the pole, relatively: the root of a cubic."""
    slope = 1 + ratio + light
    cubic = [4 * ratio, 12 * ratio - slope**2, 12 * ratio - 2 * slope * (1 + ratio), -((1 - ratio) ** 2)]
    gap = max(float(np.roots(cubic).real.max()), 0.0)
    for _ in range(3):  # near equal loads the root is tiny, and its square root is needed
        gap -= float(np.polyval(cubic, gap) / np.polyval(np.polyder(cubic), gap))
    return max(gap, 0.0)


def _triangular_root(matrix: Array) -> Array:
    root = np.diag(np.sqrt(matrix.diagonal()))
    for i, j in (0, 1), (1, 2), (0, 2):
        root[i, j] = (matrix[i, j] - root[i, i + 1 : j] @ root[i + 1 : j, j]) / (root[i, i] + root[j, j])
    return root
