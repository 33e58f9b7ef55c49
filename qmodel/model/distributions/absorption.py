"""The time until a Markov chain leaves its transient phases: plain functions of (alpha, matrix, exits).

Only non-negative numbers are added and multiplied, so both tails keep their relative accuracy, however stiff
the chain is.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .checks import Array

__all__ = ["curves", "reachable", "resolvent", "walk"]

_LARGE_ORDER = 150  # from here on, sparse methods win
_MOST_SPARSE_STEPS = 200_000


def reachable(start: NDArray[np.bool_], matrix: Array) -> NDArray[np.bool_]:
    """The phases that positive entries of `matrix` lead to from `start`, with `start` itself."""
    seen, frontier = start.copy(), start
    while frontier.any() and not seen.all():
        frontier = (matrix[frontier] > 0).any(axis=0) & ~seen
        seen |= frontier
    return seen


def resolvent(matrix: Array, shifts: NDArray[Any], vector: Array) -> NDArray[Any]:
    """(s I - matrix)^-1 vector, in one row for each shift s."""
    order = len(matrix)
    if order < _LARGE_ORDER:
        return np.array([np.linalg.solve(shift * np.eye(order) - matrix, vector) for shift in shifts])
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    stored, identity = sparse.csc_array(matrix), sparse.eye_array(order, format="csc")
    return np.array([spsolve(shift * identity - stored, vector) for shift in shifts])


def curves(alpha: Array, matrix: Array, exits: Array, times: Array) -> Array:
    """The rows cdf, sf and pdf at `times`, by uniformisation."""
    order, rate = len(alpha), -matrix.diagonal().min()
    jump = np.eye(order + 1)  # the last state is the absorbing one
    jump[:order, :order] += matrix / rate
    jump[:order, order] = exits / rate
    readings = np.zeros((order + 1, 3))
    readings[order, 0], readings[:order, 1], readings[:order, 2] = 1, 1, exits
    start, jumps = np.append(alpha, 0.0), np.minimum(times, 1e300 / max(rate, 1)) * rate
    if order >= _LARGE_ORDER and (stepped := _by_steps(start, jump, readings, jumps)) is not None:
        return stepped
    return np.asarray(_by_squaring(start, jump, jumps) @ readings).T


def _by_squaring(start: Array, jump: Array, jumps: Array) -> Array:
    """The state after Poisson(`jumps`) jumps: a series for the fraction, binary powers for the rest."""
    whole, fraction = np.divmod(jumps, 1.0)
    states, power = np.zeros((len(jumps), len(start))), np.zeros_like(jump)
    term, weights = np.eye(len(start)), np.exp(-fraction)
    for count in range(1, 20 + min(len(start), 40)):
        states += np.outer(weights, start @ term)
        power += term
        term, weights = term @ jump / count, weights * fraction
    while whole.any():
        power /= power.sum(axis=1, keepdims=True)  # or the rounding in a slow phase would double each time
        if not power[:-1, :-1].any():
            states[whole > 0] = power[-1]
            break
        whole, odd = np.divmod(whole, 2.0)
        states = np.where(odd[:, None] > 0, states @ power, states)
        power = power @ power
    return states


def _by_steps(state: Array, jump: Array, readings: Array, jumps: Array) -> Array | None:
    """The Poisson mixture of the readings after each jump; None if that takes too many jumps."""
    from scipy import sparse, special

    step, history = sparse.csr_array(jump.T), [state @ readings]
    while len(history) < jumps.max() + 40 * np.sqrt(jumps.max()) + 40 and history[-1][1] > 1e-300:
        if len(history) > _MOST_SPARSE_STEPS:
            return None
        state = step @ state
        history.append(state @ readings)
    table, counts = np.array(history), np.arange(len(history))
    log_factorials = special.gammaln(counts + 1)
    mixed = np.array([np.exp(special.xlogy(counts, n) - n - log_factorials) @ table for n in jumps]).T
    mixed[0] += special.gammainc(len(history), jumps) * table[-1, 0]  # the history stops once all is absorbed
    return mixed


def walk(alpha: Array, matrix: Array, exits: Array, rng: np.random.Generator, n: int) -> Array:
    """Draw `n` times to absorption, moving all the walkers together."""
    order, rates = len(alpha), -matrix.diagonal()
    ladder = np.column_stack([matrix + np.diag(rates), exits]).cumsum(axis=1)
    ladder = (ladder / ladder[:, -1:] + np.arange(order)[:, None]).ravel()  # row i climbs from i to i + 1
    times, walkers = np.zeros(n), np.arange(n)
    phases = rng.choice(order, size=n, p=alpha / alpha.sum())
    while len(walkers):
        times[walkers] += rng.exponential(size=len(walkers)) / rates[phases]
        phases = ladder.searchsorted(phases + rng.random(len(walkers)), side="right") - phases * (order + 1)
        walkers, phases = walkers[phases < order], phases[phases < order]
    return times
