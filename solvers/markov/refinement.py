"""Iterative refinement of the balance equations, with an estimate of the error that is left."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qmodel.errors import MethodError

from .elimination import Array, check_deadline
from .inverses import Inverse
from .structure import Sparse, origins

__all__ = ["Refinement", "net_inflow"]

_LAW_ERROR = 1e-11
_SOLVE_ERROR = 1e-10
_MOST_ROUNDS = 12
_TOO_STIFF = "the chain is too stiff for it"


def net_inflow(weights: Array, rates: Sparse) -> Array:
    """`weights @ Q` for the generator with these off-diagonal `rates`, without cancellation.

    Each flow is split into a part on a coarse grid, whose sums are exact, and a tiny rest. So a slow leak
    between two groups of states is still seen beside the fast flows within them.
    """
    rows, size = origins(rates), len(weights)
    flows = weights[rows] * rates.data
    grid = 4 * np.abs(flows).sum()
    coarse = (flows + grid) - grid
    exact, rest = (
        np.bincount(rates.indices, part, size) - np.bincount(rows, part, size)
        for part in (coarse, flows - coarse)
    )
    return np.asarray(exact + rest, dtype=float)


class Refinement:
    """Polishes the answers of one approximate inverse. `find_law` or `adopt` must be called first.

    An error in the balance of a state matters for as long as the chain remembers that state. So the error of
    a solution is estimated as the sum of its residuals, each times that memory.
    """

    def __init__(self, rates: Sparse, invert: Callable[[Sparse], Inverse], deadline: float | None) -> None:
        self._rates, self._deadline = rates, deadline
        outflow = rates.sum(axis=1)
        self._pace: Array = np.where(outflow > 0, outflow, outflow.max() or 1.0)
        jumps = rates.copy()
        jumps.data /= self._pace[origins(rates)]
        self._inverse = invert(jumps)
        self._law = np.zeros_like(self._pace)
        self._memory = np.zeros_like(self._pace)

    def find_law(self, guess: Array | None) -> tuple[Array, float]:
        """The stationary law and its estimated error."""
        visits = guess * self._pace if guess is not None and 0 < guess.sum() < np.inf else None
        law = self._inverse.start(visits) / self._pace
        self._law = law / law.sum()
        for _ in range(_MOST_ROUNDS):
            step, residual = self._step(self._law, 0, _LAW_ERROR)
            law = np.maximum((self._law + step) / (1 + step.sum()), 0)
            self._law = law / law.sum()
            if np.abs(step).sum() > 1e3 or np.abs(residual).sum() > 1e-13 * (self._law @ self._pace):
                continue
            if not self._memory.any():
                self.adopt(self._law)
            if (error := float(np.abs(residual) @ self._memory)) <= _LAW_ERROR:
                return self._law, max(error, 1e-15)
        raise MethodError(_TOO_STIFF)

    def adopt(self, law: Array) -> None:
        """Take `law` as stationary, and measure how long the chain remembers each state.

        The measure is the mean time to reach the likeliest state, less its average. Any trap, however rare,
        shows in it, and a rough solution is enough: one that meets each equation to within a half gives these
        times to within a factor of two.
        """
        self._law, anchor = law, law.argmax()
        right = -np.ones_like(law)
        right[anchor] += 1 / law[anchor]
        times, residual = np.zeros_like(law), right
        for _ in range(_MOST_ROUNDS):
            tolerance = 0.5 / self._pace.max() / (np.linalg.norm(residual / self._pace) or 1.0)
            times, residual = self._adjoint_step(times, right, float(np.clip(tolerance, 1e-10, 0.1)))
            if np.abs(np.delete(residual, anchor)).max(initial=0) <= 0.5:
                self._memory = np.abs(times) + 1 / self._pace
                return
        raise MethodError("the chain is nearly decomposable: some states are almost never left")

    def solve(self, right: Array) -> Array:
        """The row vector x with x Q = `right` and sum 0."""
        solution = np.zeros_like(self._law)
        for number in range(_MOST_ROUNDS):
            step, residual = self._step(solution, right, _SOLVE_ERROR * np.abs(solution).sum())
            solution += step - step.sum() * self._law
            error = np.abs(residual) @ self._memory
            if number >= self._inverse.extra_rounds and error <= _SOLVE_ERROR * np.abs(solution).sum():
                return solution
        raise MethodError(_TOO_STIFF)

    def solve_adjoint(self, rewards: Array) -> Array:
        """The column vector h with Q h = `rewards` - `law @ rewards`, and `law @ h` = 0."""
        right = rewards - rewards[self._law.argmax()]  # exact where the rewards hardly vary
        solution = np.zeros_like(self._law)
        for number in range(_MOST_ROUNDS):
            solution, residual = self._adjoint_step(solution, right, 1e-4 if number else 1e-12)
            error = (self._law * np.abs(residual)) @ self._memory
            if number >= self._inverse.extra_rounds and error <= _SOLVE_ERROR * self._law @ np.abs(solution):
                return solution
        raise MethodError(_TOO_STIFF)

    def _step(self, solution: Array, right: Array | float, allowed: float) -> tuple[Array, Array]:
        """A correction towards x Q = right, and the residual of the unrounded sum of the two."""
        check_deadline(self._deadline)
        flows = self._law * self._pace
        excess = net_inflow(solution, self._rates) - right
        excess -= excess.sum() * flows / flows.sum()
        if self._memory.any():
            tolerance = 0.1 * allowed / (np.abs(excess) @ self._memory or 1.0)
        else:
            tolerance = 1e-15 * flows.sum() / (np.abs(excess).sum() or 1.0)
        step = self._inverse.solve(excess, adjoint=False, tolerance=float(np.clip(tolerance, 1e-13, 1e-2)))
        step /= self._pace
        return step, excess + net_inflow(step, self._rates)

    def _adjoint_step(self, solution: Array, right: Array, tolerance: float) -> tuple[Array, Array]:
        """A better solution of Q h = right - law @ right, and its residual."""
        check_deadline(self._deadline)
        excess = self._mean_change(solution) - right
        excess -= self._law @ excess
        step = self._inverse.solve(excess / self._pace, adjoint=True, tolerance=tolerance)
        step -= self._law @ step
        return solution + step, excess + self._mean_change(step)

    def _mean_change(self, values: Array) -> Array:
        """`Q @ values`, from differences, so that a large common part does not cancel."""
        rows = origins(self._rates)
        changes = self._rates.data * (values[self._rates.indices] - values[rows])
        return np.asarray(np.bincount(rows, changes, len(values)), dtype=float)
