"""The drift and the matrices G and R of a quasi-birth-death process.

Each function takes the rates from one level to the level below, to itself and to the level above. The
diagonal of `local` is not read.
"""

from __future__ import annotations

import numpy as np

from qmodel.errors import MethodError

from ..markov.elimination import Array, check_deadline, dense_law, occupation
from ..markov.stationary import stationary
from ..markov.structure import closed_classes

__all__ = ["drift", "first_passage", "rate_matrix"]

_MOST_DOUBLINGS = 64
_NEGLIGIBLE = 1e-20


def drift(down: Array, local: Array, up: Array) -> tuple[float, float]:
    """The mean rates up and down at high levels. The process is stable if the first is less (Neuts 1981).

    Where the phases fall into several closed classes, these are the rates of the worst.
    """
    phases, rises, falls = down + local + up, up.sum(axis=1), down.sum(axis=1)
    try:
        law = dense_law(phases)
    except MethodError:  # some phases cannot reach the first
        pass
    else:
        return float(law @ rises), float(law @ falls)
    rates = []
    for members in closed_classes(phases):
        law = stationary(phases[np.ix_(members, members)])
        rates.append((float(law @ rises[members]), float(law @ falls[members])))
    return max(rates, key=lambda pair: np.arctan2(*pair))


def first_passage(down: Array, local: Array, up: Array, deadline: float | None = None) -> Array:
    """G: from each phase, the law of the phase in which the level below is first reached.

    The process must be stable. Only the phases in which a level can be entered take part in the iteration,
    and with phase-type laws these are few.
    """
    entries = np.flatnonzero(down.any(axis=0) | up.any(axis=0))
    times = occupation(local, (down + up).sum(axis=1))
    falls, rises = times @ down[:, entries], times @ up[:, entries]
    among_entries = _cyclic_reduction(falls[entries], rises[entries], deadline)
    passage = np.zeros_like(local)
    passage[:, entries] = falls + rises @ among_entries @ among_entries
    return passage


def rate_matrix(down: Array, local: Array, up: Array, passage: Array) -> Array:
    """R, which takes the probabilities of one level to those of the next, from `passage`, which is G."""
    return up @ occupation(local + up @ passage, down.sum(axis=1))


def _cyclic_reduction(down: Array, up: Array, deadline: float | None) -> Array:
    """G by the method of Bini and Meini (1996), without subtraction.

    Each round watches the process on every second level of the round before. So the number of rounds grows
    only with the logarithm of the queue's length.
    """
    first_down, local, lowest = down, np.zeros_like(down), np.zeros_like(down)
    for _ in range(_MOST_DOUBLINGS):
        check_deadline(deadline)
        times = occupation(local, (down + up).sum(axis=1))
        falls, rises = times @ down, times @ up
        returns = up @ falls
        lowest += returns
        if rises.sum(axis=1).max() < _NEGLIGIBLE:
            return occupation(lowest, first_down.sum(axis=1)) @ first_down
        down, local, up = down @ falls, local + returns + down @ rises, up @ rises
    raise MethodError("cyclic reduction did not converge: the queue is on the edge of instability")
