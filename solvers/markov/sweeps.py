"""Gauss-Seidel sweeps at the speed of a sparse product, with nothing to compile.

SciPy's kernel for `y += A x` goes through the rows in order, so with one array as both `x` and `y` it does a
forward substitution. The kernel is not public, and `works_in_place` tests it before it is relied on.
"""

from __future__ import annotations

import functools

import numpy as np

from .elimination import Array
from .structure import Sparse

__all__ = ["Sweeper", "works_in_place"]


class Sweeper:
    """Solves with I - `lower`, which is strictly lower triangular, as SuperLU's factors would."""

    def __init__(self, lower: Sparse) -> None:
        from scipy.sparse import csr_array

        rows, columns = lower.tocsr(), lower.tocsc()
        last, entries = lower.shape[0] - 1, columns.nnz
        # Read from the far corner, the transpose is lower triangular too.
        mirrored = columns.data[::-1].copy(), last - columns.indices[::-1], entries - columns.indptr[::-1]
        self._rows, self._mirrored = rows, csr_array(mirrored, shape=lower.shape)

    def solve(self, right: Array, trans: str = "N") -> Array:
        """The solution; with `trans` "T", that for the transpose."""
        if trans == "N":
            return _substitute(self._rows, right.copy())
        return _substitute(self._mirrored, right[::-1].copy())[::-1].copy()


def _substitute(lower: Sparse, values: Array) -> Array:
    from scipy.sparse._sparsetools import csr_matvec

    csr_matvec(*lower.shape, lower.indptr, lower.indices, lower.data, values, values)
    return values


@functools.cache
def works_in_place() -> bool:
    """Whether the SciPy that is installed has the kernel, and it behaves so."""
    from scipy.sparse import eye_array

    try:
        return np.array_equal(_substitute(eye_array(64, k=-1, format="csr"), np.ones(64)), np.arange(1, 65))
    except (ImportError, TypeError, ValueError):
        return False
