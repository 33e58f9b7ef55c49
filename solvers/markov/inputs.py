"""Checks on what a user hands to a chain. Each failure names the place and the mend."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from qmodel.errors import ModelError, Problem

from .elimination import Array
from .structure import Matrix, Sparse, origins

__all__ = ["check_entries", "fault", "numbers", "square_matrix", "state_names"]

_ROW_SUM_SLACK = 1e-9
_MOST_REPORTED = 50


def fault(message: str, mend: str = "") -> ModelError:
    """The error for one faulty argument."""
    return ModelError(Problem("bad-chain", message, mend=mend))


def numbers(values: Any, what: str) -> Array:
    """`values` as an array of finite real numbers."""
    try:
        array = np.asarray(values)
        real = array.astype(float) if array.dtype.kind in "biufO" else None
    except (TypeError, ValueError, OverflowError):
        real = None
    if real is None or not np.isfinite(real).all():
        raise fault(f"{what} must hold only finite real numbers, in rows of one length")
    return real


def square_matrix(matrix: Matrix, what: str) -> Sparse:
    """A sparse copy of a dense or sparse square matrix."""
    from scipy.sparse import csr_array, issparse

    if issparse(matrix):
        numbers(matrix.tocoo().data, what)
    else:
        matrix = numbers(matrix, what)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise fault(f"{what} has the shape {matrix.shape}", "give one row and one column for each state")
    copy = csr_array(matrix, dtype=float, copy=True)
    copy.sum_duplicates()
    copy.eliminate_zeros()
    return copy


def state_names(states: Iterable[Hashable] | None, size: int) -> Sequence[Hashable]:
    """The given names, or 0, 1, 2, ..."""
    if states is None:
        return range(size)
    try:
        names = tuple(states.tolist() if isinstance(states, np.ndarray) else states)
        repeated = [name for name, count in Counter(names).items() if count > 1]
    except TypeError:
        raise fault("states must be a list of names", "use text, numbers or tuples") from None
    if len(names) != size:
        raise fault(f"there are {len(names)} names for {size} states", "give one for each row")
    if repeated:
        raise fault(f"two states are named {repeated[0]!r}", "give each its own name")
    return names


def check_entries(matrix: Sparse, names: Sequence[Hashable], *, row_sum: int, signed: bool = False) -> None:
    """Every row must have this sum. Unless `signed`, only a generator's diagonal may be negative."""
    rows, problems = origins(matrix), []
    if not signed:
        negative = (matrix.data < 0) & ((rows != matrix.indices) | (row_sum == 1))
        for entry in np.flatnonzero(negative)[:_MOST_REPORTED]:
            message = f"the entry for {names[matrix.indices[entry]]!r} is {matrix.data[entry]:g}"
            problems.append(Problem("negative", message, f"row {names[rows[entry]]!r}", "make it 0 or more"))

    sums, slack = matrix.sum(axis=1), _ROW_SUM_SLACK * abs(matrix).sum(axis=1)
    mend = "divide the row by its sum" if row_sum else "make the diagonal minus the sum of the rest"
    if np.allclose(matrix.sum(axis=0), row_sum, rtol=0, atol=slack.max()):
        mend = "the columns do, so transpose the matrix"
    for row in np.flatnonzero(np.abs(sums - row_sum) > slack)[:_MOST_REPORTED]:
        message = f"the entries sum to {sums[row]:.10g}, not {row_sum}"
        problems.append(Problem("row-sum", message, f"row {names[row]!r}", mend))
    if problems:
        raise ModelError(problems)
