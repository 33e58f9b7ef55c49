"""What a chain gathers before it leaves a set of states: absorption probabilities and passage times."""

from __future__ import annotations

import numpy as np

from qmodel.errors import MethodError

from .elimination import Array, occupation
from .inverses import factorisation_seconds, factorise
from .structure import Indices, Sparse, narrow_order

__all__ = ["gathered"]

_ALWAYS_DENSE = 400
_LARGEST_DENSE = 5000
_LONGEST_SECONDS = 600


def gathered(rates: Sparse, inside: Indices, rewards: Array) -> Array:
    """The mean reward earned before the states `inside` are left, from a start in each of them.

    `rewards` holds rates, none negative, with a row for each state inside. Rates of 1 give the mean time to
    leave, and the rates of jumping into some set give the probability of leaving into it. The answer is
    accurate even where leaving is very rare, as a failure of a redundant system is.
    """
    if not len(inside):
        return rewards
    outside = np.ones(rates.shape[0])
    outside[inside] = 0
    within, exits = rates[inside][:, inside], rates[inside] @ outside
    if len(inside) > _ALWAYS_DENSE and (answer := _by_factorisation(within, exits, rewards)) is not None:
        return answer
    if len(inside) > _LARGEST_DENSE:
        raise MethodError(
            f"{len(inside):,} states are too many, or too rarely left, for an accurate answer; "
            f"up to {_LARGEST_DENSE:,} always get one"
        )
    return occupation(within.toarray(), exits) @ rewards


def _by_factorisation(within: Sparse, exits: Array, rewards: Array) -> Array | None:
    """The answer by sparse LU, or None if its pivots lost digits: leaving must come out as certain."""
    from scipy.sparse import diags_array

    if factorisation_seconds(len(exits), narrow_order(within)[1]) > _LONGEST_SECONDS:
        return None
    try:
        factors = factorise(diags_array(within.sum(axis=1) + exits) - within)
    except MethodError:
        return None
    return np.asarray(factors.solve(rewards)) if np.abs(factors.solve(exits) - 1).max() < 1e-9 else None
