"""Approximate solvers of the singular systems x Q = b and Q h = f, for iterative refinement to polish.

Both work on the jump chain, P = rates / outflow, in which every state has the same scale.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from qmodel.errors import MethodError

from .elimination import Array, check_deadline
from .structure import Sparse
from .sweeps import Sweeper, works_in_place

__all__ = [
    "MOST_STORED",
    "Factorisation",
    "Inverse",
    "Krylov",
    "bicgstab",
    "factorisation_seconds",
    "factorise",
    "gcrot",
]

Iteration = Callable[[Callable[[Array], Array], Array, float, int], Array | None]

MOST_STORED = 2e8
"""The most numbers that the factors of a direct method may hold."""

_LEAK = 2.0**-46
_WARMING_SWEEPS = 10


class Inverse(Protocol):
    """What iterative refinement needs of a method."""

    extra_rounds: int
    """Rounds of refinement to take even where the first is accurate in norm."""

    def start(self, guess: Array | None) -> Array:
        """A first estimate of the jump chain's stationary law, at any scale."""

    def solve(self, right: Array, *, adjoint: bool, tolerance: float) -> Array:
        """Some y with y (I - P) = right, or with `adjoint` (I - P) y = right, to about `tolerance`."""


def factorisation_seconds(states: float, bandwidth: float) -> float:
    """An estimate of the time that `factorise` takes; infinite if the factors would not fit in memory."""
    fill = states * min(bandwidth, 5 * math.log2(1 + bandwidth)) + 4 * bandwidth**2
    return 2e-3 + 1e-6 * states + 1e-7 * fill + 4e-9 * bandwidth**3 if fill <= MOST_STORED else math.inf


def factorise(matrix: Sparse, **options: Any) -> Any:
    """SuperLU's factors of an M-matrix. Pivots stay on the diagonal, so a solve never subtracts."""
    from scipy.sparse.linalg import splu

    # Relaxed supernodes can triple the factors of a lattice, and take ten times as long.
    options = {"permc_spec": "MMD_AT_PLUS_A", "relax": 1, **options}
    try:
        return splu(matrix.tocsc(), diag_pivot_thresh=0, options={"SymmetricMode": True}, **options)
    except (RuntimeError, MemoryError) as error:
        raise MethodError(f"the sparse factorisation failed ({error})") from error


class Factorisation:
    """Sparse LU factors of the jump chain with a tiny leak at every state.

    The usual way to make the system regular is to fix one state's probability, which loses every digit
    when that state is rare. The leak needs no such choice, and refinement removes its effect.
    """

    extra_rounds = 1

    def __init__(self, jumps: Sparse) -> None:
        from scipy.sparse import eye_array

        self._factors = factorise((eye_array(jumps.shape[0]) * (1 + _LEAK) - jumps).T)

    def start(self, guess: Array | None) -> Array:
        """Inverse iteration from the likeliest state, which leaves no false mass in the tails."""
        visits = np.zeros(self._factors.shape[0])
        visits[self._factors.solve(visits + 1).argmax()] = 1
        return np.asarray(self._factors.solve(self._factors.solve(visits)))

    def solve(self, right: Array, *, adjoint: bool, tolerance: float) -> Array:
        """One pair of triangular solves."""
        return np.asarray(self._factors.solve(right, "T" if adjoint else "N"))


class Krylov:
    """A Krylov iteration, preconditioned by symmetric Gauss-Seidel.

    In the form of Eisenstat (1981) the two sweeps replace the product with the matrix.
    """

    extra_rounds = 0

    def __init__(self, jumps: Sparse, iterate: Iteration, most_products: int, deadline: float | None) -> None:
        from scipy.sparse import tril, triu

        self._iterate, self._most_products, self._deadline = iterate, most_products, deadline
        self._size = jumps.shape[0]
        self._to_later, self._to_earlier = triu(jumps, format="csr"), tril(jumps, format="csr")
        self._forward, self._backward = _sweeper(self._to_later.T), _sweeper(self._to_earlier)

    def start(self, guess: Array | None) -> Array:
        """The guess, or a few sweeps from the uniform law."""
        if guess is not None:
            return guess
        visits = np.ones(self._size)
        for _ in range(_WARMING_SWEEPS):
            visits = self._forward.solve(visits @ self._to_earlier)
            visits = self._backward.solve(visits @ self._to_later, "T")
        return visits

    def solve(self, right: Array, *, adjoint: bool, tolerance: float) -> Array:
        """Iterate until the residual has shrunk by `tolerance`."""
        forward, backward = (self._backward, self._forward) if adjoint else (self._forward, self._backward)
        right = forward.solve(right)
        # A term of rank one moves the zero eigenvalue to 1 and leaves the others (Brauer 1952). Without it,
        # rounding makes the system inconsistent, and the iteration stalls.
        null, size = 1 - self._to_later.sum(axis=1), np.abs(right)
        size /= size @ null or 1.0
        column, row = (null, size) if adjoint else (size, null)

        def apply(vector: Array) -> Array:
            check_deadline(self._deadline)
            swept = backward.solve(vector, "T")
            swept += forward.solve(vector - swept)
            return _add(swept, row @ vector, column)

        scale = np.abs(right).max()
        if scale == 0:
            return np.zeros(self._size)
        solution = self._iterate(apply, right / scale, tolerance, self._most_products)
        if solution is None or not np.isfinite(solution).all():
            raise MethodError("it did not converge")
        return np.asarray(backward.solve(solution, "T") * scale)


def bicgstab(apply: Callable[[Array], Array], right: Array, tolerance: float, most: int) -> Array | None:
    """BiCGSTAB, or None if `most` products are not enough.

    Unlike scipy's it has a random shadow vector and the safeguard of Sleijpen and van der Vorst (1995).
    Without them it can stall on a chain that drifts, where the residual starts in one corner.
    """
    shadow = np.random.default_rng(0).standard_normal(len(right))
    solution, residual, direction = np.zeros_like(right), right.copy(), right.copy()
    dot: Callable[[Array, Array], float] = np.dot
    overlap, goal = dot(shadow, residual), tolerance**2 * dot(right, right)
    for _ in range(most // 2):
        image = apply(direction)
        alpha = overlap / dot(shadow, image)
        _add(solution, alpha, direction)
        _add(residual, -alpha, image)
        if not (square := dot(residual, residual)) > goal:
            return solution
        turned = apply(residual)
        length = np.sqrt(square / dot(turned, turned))
        cosine = dot(turned, residual) * length / square
        omega = np.copysign(max(abs(cosine), 0.7), cosine) * length
        _add(solution, omega, residual)
        _add(residual, -omega, turned)
        previous, overlap = overlap, dot(shadow, residual)
        _add(direction, -omega, image)
        direction *= overlap / previous * alpha / omega
        direction += residual
    return None


def gcrot(apply: Callable[[Array], Array], right: Array, tolerance: float, most: int) -> Array | None:
    """GCROT, or None if `most` products are not enough. It is slower, but its residual never grows."""
    from scipy.sparse.linalg import LinearOperator, gcrotmk

    operator = LinearOperator((len(right), len(right)), apply, dtype=float)
    solution, status = gcrotmk(operator, right, rtol=tolerance, maxiter=most // 20, m=20)
    return None if status else np.asarray(solution)


def _add(total: Array, factor: float, term: Array) -> Array:
    """`total += factor * term`, without the temporary array that would double the cost."""
    from scipy.linalg.blas import daxpy

    return np.asarray(daxpy(term, total, a=factor))


def _sweeper(lower: Sparse) -> Any:
    """A solver for I - `lower` and its transpose. SuperLU's is some four times slower."""
    from scipy.sparse import eye_array

    if works_in_place():
        return Sweeper(lower)
    return factorise(eye_array(lower.shape[0]) - lower, permc_spec="NATURAL", panel_size=1)
