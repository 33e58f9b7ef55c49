"""The survival function of a large phase-type time, made cheap to read again and again."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .elimination import Array
from .evolution import evolution_seconds, evolve, poisson_spread, step_seconds, uniformised
from .structure import Matrix

__all__ = ["Survival"]

_STEPS_AT_ONCE = 32
_TAIL_ERROR = 1e-10
_NOTHING_LEFT = 1e-20


class _Progress(NamedTuple):
    """The probability of outliving 0, 1, 2, ... jumps, and the unabsorbed law after the last of them.

    `hazard` is the chance of ending at each later jump, once that is known to be constant.
    """

    alive: Array
    law: Array
    hazard: float | None = None


class Survival:
    """P(T > t) for the time T until a sub-generator leaks, by uniformisation whose steps are kept.

    A waiting time in heavy traffic spans a great many jumps. But its law among the states soon keeps its
    shape and only shrinks, and from there on the sum has a closed form. If one jump changes the shape by d
    and ends T with probability h, that form errs by at most d / h, for no jump can magnify an error.
    """

    def __init__(self, generator: Matrix, initial: Array) -> None:
        self._generator, self._initial = generator, initial
        jumps, self._pace = uniformised(generator)
        self._forward, self._exits = jumps[:-1, :-1].T.tocsr(), jumps[:-1, [-1]].toarray().ravel()
        self._progress = _Progress(np.array([initial.sum()]), initial)

    def __call__(self, times: Array) -> Array:
        means = np.asarray(times, dtype=float) * self._pace
        longest, size, entries = float(means.max(initial=0)), len(self._initial), self._forward.nnz
        needed = longest + poisson_spread(longest)
        affordable = 2 * evolution_seconds(size, entries, longest, len(means)) / step_seconds(size, entries)
        progress = self._progress
        while progress.hazard is None and len(progress.alive) <= min(needed, affordable):
            progress = self._progress = self._advanced(progress)
        if progress.hazard is None and len(progress.alive) <= needed:  # stiff, so another method is cheaper
            return evolve(self._generator, self._initial, times, rewards=np.ones(size))
        return np.array([_mixed(progress, mean) for mean in means])

    def _advanced(self, progress: _Progress) -> _Progress:
        law = progress.law
        alive = np.empty(max(_STEPS_AT_ONCE, len(progress.alive) // 8))
        for step in range(len(alive)):
            law = self._forward @ law
            alive[step] = law.sum()
        alive = np.append(progress.alive, alive)
        if alive[-1] < _NOTHING_LEFT:
            return _Progress(alive, law, 1.0)
        hazard = float(law @ self._exits / alive[-1])
        change = np.abs(self._forward @ law - (1 - hazard) * law).sum() / alive[-1]
        return _Progress(alive, law, hazard if change <= _TAIL_ERROR * hazard else None)


def _mixed(progress: _Progress, mean: float) -> float:
    """The probability of outliving a Poisson number of jumps."""
    from scipy.special import gammainc, gammaln, xlogy

    last, spread = len(progress.alive) - 1, poisson_spread(mean)
    counts = np.arange(int(np.clip(mean - spread, 0, last)), int(min(mean + spread, last)))
    total = float(np.exp(xlogy(counts, mean) - mean - gammaln(counts + 1)) @ progress.alive[counts])
    hazard = progress.hazard
    if hazard is not None and hazard < 1 and (reached := gammainc(last, mean * (1 - hazard))) > 0:
        logs = math.log(progress.alive[-1]), math.log(reached), -last * math.log1p(-hazard), -mean * hazard
        total += math.exp(sum(logs))
    return total
