"""The matrix-geometric stationary law of a quasi-birth-death process (Neuts 1981)."""

from __future__ import annotations

import attrs
import numpy as np

from qmodel.errors import MethodError

from ..markov.elimination import Array
from ..markov.stationary import stationary
from ..markov.structure import Indices
from .reduction import first_passage, rate_matrix

__all__ = ["GeometricLaw", "geometric_law"]

_LARGEST_DENSE = 300
_LONGEST_TAIL = 3e6  # rounding errors grow with the mean number of levels, and must stay below 1e-8


@attrs.frozen(eq=False)
class GeometricLaw:
    """The probabilities of a boundary, and of the levels 1, 2, ... above it.

    Attributes
    ----------
    head
        Those of the boundary's states. Its last level is level 0.
    ratio
        R. Level n has the probabilities of level 0 times its n-th power.
    tail, moment
        By phase, the sums over all levels n from 1 of the probabilities, and of n - 1 times them.
    """

    head: Array
    ratio: Array
    tail: Array
    moment: Array

    @property
    def on_two_levels(self) -> tuple[Array, Array]:
        """Weights for levels 1 and 2 that stand for the whole tail in a sum that is linear in the level."""
        return self.tail - self.moment, self.moment

    def levels(self, neglected: float, most: int) -> Array | None:
        """A row for each level from 1, until only `neglected` of the tail is left; None if over `most`."""
        found, power = self.head[None, -len(self.ratio) :] @ self.ratio, self.ratio
        beyond = np.linalg.solve(np.eye(len(power)) - power, power.sum(axis=1))
        allowed = neglected * self.tail.sum()
        while found[-1] @ beyond > allowed and len(found) < most:
            found, power = np.vstack([found, found[: most - len(found)] @ power]), power @ power
        enough = np.flatnonzero(found @ beyond <= allowed)
        return found[: enough[0] + 1] if len(enough) else None


def geometric_law(
    boundary: tuple[Indices, Indices, Array],
    size: int,
    blocks: tuple[Array, Array, Array],
    deadline: float | None = None,
) -> GeometricLaw:
    """The stationary law of a stable process.

    Parameters
    ----------
    boundary, size
        The transitions (from, to, rate) among the `size` states of the boundary. The last of these states
        are a level that goes up as all above it do.
    blocks
        The blocks down, local and up of every level above.
    """
    from scipy.linalg import lu_factor, lu_solve
    from scipy.sparse import csr_array

    down, local, up = blocks
    passage = first_passage(down, local, up, deadline)
    ratio, returns = rate_matrix(down, local, up, passage), up @ passage

    # The chain watched only on the boundary: a step up is followed by a return, in the phase that G gives.
    pairs, first = returns.nonzero(), size - len(up)
    added = pairs[0] + first, pairs[1] + first, returns[pairs]
    rows, columns, rates = map(np.concatenate, zip(boundary, added, strict=True))
    if size <= _LARGEST_DENSE:
        watched = np.bincount(rows * size + columns, rates, size * size).reshape(size, size)
    else:
        watched = csr_array((rates, (rows, columns)), shape=(size, size))
    head = stationary(watched, deadline=deadline)

    factors = lu_factor(np.eye(len(up)) - ratio.T)
    tail = lu_solve(factors, head[first:] @ ratio).clip(0)
    moment = lu_solve(factors, tail @ ratio).clip(0)
    if not moment.sum() <= _LONGEST_TAIL * tail.sum():
        raise MethodError(
            "the queue is so long, or so near instability, that rounding would spoil the answer"
        )
    total = 1 + tail.sum()
    return GeometricLaw(head / total, ratio, tail / total, moment / total)
