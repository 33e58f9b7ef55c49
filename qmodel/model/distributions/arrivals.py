"""Markovian arrival processes: streams whose gaps may be correlated."""

from __future__ import annotations

import bisect
from functools import cached_property
from typing import Any

import numpy as np

from .absorption import reachable
from .base import law
from .checks import ROUNDING, Array, argument, array, fault, phase_count, read_only
from .phases import PhaseLaw, PhaseType, check_rates

__all__ = ["MAP"]


@law
class MAP(PhaseLaw):
    """A Markovian arrival process. As a distribution, it is the law of a gap in the steady state.

    Parameters
    ----------
    d0
        The rates of phase changes without an arrival, with minus each phase's total rate on the diagonal.
    d1
        The rates of phase changes with an arrival. Each row of `d0 + d1` sums to 0.
    """

    d0: Array = argument(array)
    d1: Array = argument(array)

    def __attrs_post_init__(self) -> None:
        if self.d0.shape != self.d1.shape:
            raise fault("MAP d1", f"has {len(self.d1)} rows, but d0 has {len(self.d0)}")
        check_rates(self.d0, "MAP d0")
        if (self.d1 < 0).any() or not self.d1.any():
            raise fault("MAP d1", "must have a positive rate and no negative one")
        generator = self.d0 + self.d1
        sums = generator.sum(axis=1)
        if (wrong := np.abs(sums) > -ROUNDING * self.d0.diagonal()).any():
            row = wrong.argmax()
            raise fault("MAP", f"has a row of d0 + d1 that sums to {sums[row]:.6g}, not 0 (row {row + 1})")
        first = np.arange(self.order) == 0
        if not (reachable(first, generator) & reachable(first, generator.T)).all():
            raise fault("MAP", "has phases that cannot reach each other", "remove those that do not recur")

    @property
    def order(self) -> int:
        """The number of phases."""
        return len(self.d0)

    @cached_property
    def stationary(self) -> Array:
        """The share of time in each phase, by the elimination of Grassmann, Taksar and Heyman."""
        rates, shares = self.d0 + self.d1, np.ones(self.order)
        for k in range(self.order - 1, 0, -1):
            rates[:k, k] /= rates[k, :k].sum()
            rates[:k, :k] += np.outer(rates[:k, k], rates[k, :k])
        for k in range(1, self.order):
            shares[k] = shares[:k] @ rates[:k, k]
        return read_only(shares / shares.sum())

    @cached_property
    def marginal(self) -> PhaseType:
        """The law of one gap, without the correlation."""
        return PhaseType._of(*self._arrays)

    @cached_property
    def is_renewal(self) -> bool:
        """True if the phase after an arrival tells nothing of the gap before it, or all phases are alike."""
        alpha, _, exits = self._arrays
        forgets = np.allclose(self.d1, np.outer(exits, alpha), rtol=1e-12, atol=0)
        return forgets or np.allclose(exits, exits[0], rtol=1e-12, atol=0)

    @property
    def is_exponential(self) -> bool:
        return self.is_renewal and super().is_exponential

    def autocorrelation(self, lag: int = 1) -> float:
        """The correlation between two gaps that lie `lag` arrivals apart."""
        sojourns = np.linalg.inv(-self.d0)
        onward = np.linalg.matrix_power(sojourns @ self.d1, phase_count(lag, "autocorrelation lag"))
        product = self.marginal.alpha @ sojourns @ onward @ sojourns.sum(axis=1)
        return float((product - self.mean**2) / self.variance)

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        """Draw `n` successive gaps, with their correlation."""
        rates = -self.d0.diagonal()
        ladders = np.hstack([self.d0 + np.diag(rates), self.d1]).cumsum(axis=1)
        ladders = (ladders / ladders[:, -1:]).tolist()
        gaps, phase = np.zeros(n), int(rng.choice(self.order, p=self.marginal.alpha))
        for index in range(n):
            arrived = 0
            while not arrived:
                gaps[index] += rng.exponential() / rates[phase]
                arrived, phase = divmod(bisect.bisect(ladders[phase], rng.random()), self.order)
        return gaps

    @cached_property
    def _arrays(self) -> tuple[Array, Array, Array]:
        flow = self.stationary @ self.d1
        return flow / flow.sum(), self.d0, self.d1.sum(axis=1)

    @cached_property
    def _phase_type(self) -> PhaseType | None:
        return self.marginal.phase_type() if self.is_renewal else None

    def _scaled(self, factor: float) -> dict[str, Any]:
        return {"d0": self.d0 / factor, "d1": self.d1 / factor}
