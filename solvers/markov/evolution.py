"""The law of a chain at given times."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from qmodel.errors import MethodError

from .elimination import Array, check_deadline
from .inverses import factorisation_seconds
from .refinement import net_inflow
from .structure import Matrix, Sparse, narrow_order, transitions

__all__ = ["after_steps", "evolution_seconds", "evolve", "poisson_spread", "step_seconds", "uniformised"]

_Observer = Callable[[Array], Array]
_Method = Callable[[Sparse, Array, Array, _Observer, float | None], Array]

_LARGEST_DENSE = 4000
_TAYLOR_TERMS = 20
_LONGEST_SECONDS = 3600


def evolve(
    generator: Matrix,
    initial: ArrayLike,
    times: ArrayLike,
    *,
    rewards: Matrix | None = None,
    deadline: float | None = None,
) -> Array:
    """The law `initial @ expm(generator * t)` at each of `times`.

    The cheapest of three methods is used. Uniformisation takes a step for each jump of the fastest state.
    For a stiff chain or a long horizon there are repeated squaring, if the chain is small, and an implicit
    integrator. The first two never subtract; the last is good to about 1e-9.

    Parameters
    ----------
    generator
        Dense or sparse. Rows may sum to less than 0; probability then leaks away.
    initial
        The law at time 0.
    times
        In any order, none negative.
    rewards
        A vector or matrix with a row for each state. If given, `law @ rewards` is returned for each time,
        and the laws are not stored.
    deadline
        The `time.monotonic()` at which to give up.

    Examples
    --------
    >>> evolve([[-1, 1], [0, 0]], [1, 0], [0, np.log(2)])
    array([[1. , 0. ],
           [0.5, 0.5]])
    """
    distinct, places = np.unique(np.asarray(times, dtype=float), return_inverse=True)
    if not (np.isfinite(distinct).all() and (distinct >= 0).all()):
        raise MethodError("times must be finite and not negative")
    jumps, pace = uniformised(generator)
    start, means = np.append(np.asarray(initial, dtype=float), 0), distinct * pace

    def observe(laws: Array) -> Array:
        return laws[:, :-1] if rewards is None else np.asarray(laws[:, :-1] @ rewards)

    if not means.any():
        return observe(start[None])[np.zeros_like(places)]
    size = len(start)
    costs = _costs(size, jumps.nnz, means[-1], len(means), bandwidth=size)
    if min(costs.values()) > 1:
        costs = _costs(size, jumps.nnz, means[-1], len(means), narrow_order(jumps[:-1, :-1])[1])
    method = min(costs, key=costs.__getitem__)
    if costs[method] > _LONGEST_SECONDS:
        raise MethodError(f"a chain of {size - 1:,} states is too large to follow over {means[-1]:.3g} jumps")
    return method(jumps, start, means, observe, deadline)[places]


def after_steps(matrix: Sparse, initial: Array, steps: Array, *, rewards: Array | None = None) -> Array:
    """The law of a discrete chain after each number of `steps`, in the form that `evolve` gives."""
    distinct, places = np.unique(steps, return_inverse=True)
    size, last = len(initial), distinct.max(initial=0)
    laws = np.tile(initial, (len(distinct), 1))
    stepping = last * step_seconds(size, matrix.nnz)
    if _squaring_seconds(size, last, len(laws)) < stepping:
        laws = _apply_powers(laws, matrix.toarray(), distinct, None)
    elif stepping > _LONGEST_SECONDS:
        raise MethodError(f"a chain of {size:,} states is too large to follow over {last:.3g} steps")
    else:
        forward = matrix.T.tocsr()
        for row, gap in enumerate(np.diff(distinct, prepend=0)):
            for _ in range(int(gap)):
                initial = forward @ initial
            laws[row] = initial
    return np.asarray((laws if rewards is None else laws @ rewards)[places])


def evolution_seconds(
    states: float, transitions: float, jumps: float, times: int = 1, bandwidth: float | None = None
) -> float:
    """An estimate of the time that `evolve` takes. `jumps` is the top rate times the horizon."""
    states = min(states, 1e30)
    width = states ** (2 / 3) if bandwidth is None else min(bandwidth, states)
    return 1e-3 + min(_costs(states, transitions, jumps, times, width).values())


def _costs(states: float, entries: float, jumps: float, times: int, bandwidth: float) -> dict[_Method, float]:
    return {
        _by_uniformisation: (jumps + poisson_spread(jumps)) * step_seconds(states, entries),
        _by_squaring: _squaring_seconds(states, jumps, times),
        _by_integration: 1 + 400 * factorisation_seconds(states, bandwidth),
    }


def step_seconds(states: float, entries: float) -> float:
    """An estimate of the time for one product of a law with a sparse matrix."""
    return 1e-5 + 4e-9 * states + 2e-9 * entries


def _squaring_seconds(states: float, steps: float, times: int) -> float:
    product = 4e-5 + 5e-9 * states**2 + 8e-11 * states**2 * (states + times)
    return 1e-3 + (math.log2(1 + steps) + 5) * product if states <= _LARGEST_DENSE else math.inf


def uniformised(generator: Matrix) -> tuple[Sparse, float]:
    """The stochastic matrix I + Q / pace, with a last state added to take what leaks, and the pace."""
    from scipy.sparse import block_array, csr_array, diags_array

    rates = transitions(generator)
    outflow = rates.sum(axis=1)
    leak = -csr_array(generator, dtype=float).diagonal() - outflow
    leak[leak <= 1e-14 * outflow] = 0  # rounding in the diagonal, which a long horizon would magnify
    outflow = np.append(outflow + leak, 0)
    pace = float(outflow.max()) or 1.0
    closed = block_array([[rates, csr_array(leak[:, None])], [None, csr_array((1, 1))]])
    return csr_array(closed + diags_array(pace - outflow)) / pace, pace


def poisson_spread(mean: float) -> float:
    """How far from its mean a Poisson count can be, but for a probability below 1e-20."""
    return 10 * math.sqrt(mean) + 30


def _by_uniformisation(
    jumps: Sparse, start: Array, means: Array, observe: _Observer, deadline: float | None
) -> Array:
    """Mix the laws after 0, 1, 2, ... jumps by Poisson weights (Jensen 1953), for all times in one pass."""
    from scipy.special import gammaln, xlogy

    forward, spreads = jumps.T.tocsr(), np.array([poisson_spread(mean) for mean in means])
    laws = np.empty((max(1, min(64, 2**22 // len(start))), len(start)))
    mixed, weight = np.zeros((len(means), *observe(start[None]).shape[1:])), np.zeros(len(means))
    for first in range(0, math.ceil(means[-1] + spreads[-1]), len(laws)):
        check_deadline(deadline)
        for row in range(len(laws)):
            laws[row], start = start, forward @ start
        counts = np.arange(first, first + len(laws))
        near = (means + spreads >= counts[0]) & (means - spreads <= counts[-1])
        if near.any():
            mean = means[near, None]
            weights = np.exp(xlogy(counts, mean) - mean - gammaln(counts + 1))
            mixed[near] += weights @ observe(laws)
            weight[near] += weights.sum(axis=1)
    return (mixed.T / weight).T


def _by_squaring(
    jumps: Sparse, start: Array, means: Array, observe: _Observer, deadline: float | None
) -> Array:
    """Powers of the matrix for the time of one mean jump, and a series for the fraction that is left."""
    whole = np.floor(means)
    laws = _advance(jumps, np.tile(start, (len(means), 1)), (means - whole)[:, None])
    return observe(_apply_powers(laws, _advance(jumps, np.eye(len(start)), 1.0), whole, deadline))


def _apply_powers(laws: Array, power: Array, exponents: Array, deadline: float | None) -> Array:
    """Multiply each law by its own power of a stochastic matrix, by the binary digits of the exponent."""
    while exponents.any():
        check_deadline(deadline)
        exponents, odd = np.divmod(exponents, 2)
        laws[odd > 0] = laws[odd > 0] @ power
        power[power < 1e-150] = 0  # subnormal products are a hundred times slower
        power = power @ power
        power /= power.sum(axis=1, keepdims=True)  # or each squaring would double the rounding error
    return laws


def _advance(jumps: Sparse, laws: Array, mean: Array | float) -> Array:
    """The laws after a Poisson number of jumps with a mean of at most 1."""
    forward, total = jumps.T.tocsr(), laws
    for count in range(_TAYLOR_TERMS, 0, -1):
        total = laws + (forward @ total.T).T * (mean / count)
    return np.asarray(total * np.exp(-mean))


def _by_integration(
    jumps: Sparse, start: Array, means: Array, observe: _Observer, deadline: float | None
) -> Array:
    """Radau's implicit method, whose steps grow as the fast states settle."""
    from scipy.integrate import Radau
    from scipy.sparse import diags_array

    rates = transitions(jumps)
    jacobian = (rates - diags_array(rates.sum(axis=1))).T.tocsc()
    stepper = Radau(
        lambda _, law: net_inflow(law, rates), 0, start, means[-1], rtol=1e-9, atol=1e-13, jac=jacobian
    )
    observed: list[Array] = []
    while len(observed) < len(means):
        check_deadline(deadline)
        if failure := stepper.step():
            raise MethodError(f"the integrator failed: {failure}")
        reached = means[len(observed) : np.searchsorted(means, stepper.t, side="right")]
        observed.extend(observe(np.maximum(stepper.dense_output()(reached).T, 0)))
    return np.array(observed)
