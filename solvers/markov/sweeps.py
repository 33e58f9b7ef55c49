"""Compiled Gauss-Seidel sweeps, for chains so large that loading numba pays."""

from __future__ import annotations

from typing import Any

import numba
import numpy as np

from .elimination import Array
from .structure import Sparse

__all__ = ["Sweeper"]


class Sweeper:
    """Solves (I - L) x = b for a strictly lower triangular L, with the interface of SuperLU's factors."""

    def __init__(self, lower: Sparse) -> None:
        # Unsigned indices spare the compiled loop a test for negative ones.
        self._forms = {
            key: (rows.indptr.astype(np.uint64), rows.indices.astype(np.uint32), rows.data)
            for key, rows in (("N", lower.tocsr()), ("T", lower.T.tocsr()))
        }

    def solve(self, right: Array, trans: str = "N") -> Array:
        """The solution, or with `trans="T"` that for the transposed matrix."""
        solution = np.empty_like(right)
        _substitute(*self._forms[trans], right, solution, trans == "T")
        return solution


def _substitution(
    starts: Any, columns: Any, values: Array, right: Array, out: Array, backwards: bool
) -> None:
    for count in range(len(right)):
        row = len(right) - 1 - count if backwards else count
        total = right[row]
        for entry in range(starts[row], starts[row + 1]):
            total += values[entry] * out[columns[entry]]
        out[row] = total


_substitute = numba.njit(cache=True, nogil=True)(_substitution)
