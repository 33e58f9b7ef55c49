"""The number of Poisson arrivals during a random time."""

from __future__ import annotations

import math
from collections.abc import Sequence

import attrs
import numpy as np

from qmodel.model.distributions import Distribution, PhaseType

from .birth_death import Array

__all__ = ["Count", "arrivals_during", "mix", "poisson_pmf", "sums_from"]

_MOST_PHASES = 200


@attrs.frozen(eq=False)
class Count:
    """A random number N, tabulated below some size. Tails are kept apart so that they are never differences.

    Attributes
    ----------
    pmf, tails
        P(N = j) and P(N > j) for j below the size.
    overflow
        The mean by which N passes the size.
    mean, pairs
        E[N] and E[N (N - 1)].
    """

    pmf: Array
    tails: Array
    overflow: float
    mean: float
    pairs: float

    @classmethod
    def of(cls, pmf: Array, size: int) -> Count:
        """The count with this whole law."""
        pmf = np.pad(pmf, (0, max(size + 1 - len(pmf), 0)))
        tails, values = sums_from(pmf)[1:], np.arange(len(pmf))
        mean, pairs = float(values @ pmf), float(values * (values - 1) @ pmf)
        return cls(pmf[:size], tails[:size], tails[size:].sum(), mean, pairs)

    @classmethod
    def constant(cls, value: int, size: int) -> Count:
        """The count that is always `value`."""
        return cls.of(np.eye(1, value + 1, value)[0], size)

    @property
    def excesses(self) -> Array:
        """The mean by which N passes 0, 1, ... up to the size."""
        return sums_from(np.append(self.tails, self.overflow))

    def __add__(self, other: Count) -> Count:
        """The sum of two independent counts."""
        size = len(self.pmf)
        return Count(
            np.convolve(self.pmf, other.pmf)[:size],
            self.tails + np.convolve(self.pmf, other.tails)[:size],
            self.overflow + self.tails[-1] * other.mean + self.pmf @ other.excesses[:0:-1],
            self.mean + other.mean,
            self.pairs + 2 * self.mean * other.mean + other.pairs,
        )


def mix(weights: Sequence[float] | Array, counts: Sequence[Count]) -> Count:
    """The count that is each of `counts` with its probability."""
    parts = [(weight, attrs.astuple(count)) for weight, count in zip(weights, counts, strict=True) if weight]
    return Count(*(sum(weight * part[i] for weight, part in parts) for i in range(5)))  # type: ignore[arg-type]


def sums_from(terms: Array) -> Array:
    """The sums of `terms` from each index to the end."""
    return terms[::-1].cumsum()[::-1]


def poisson_pmf(counts: Array, mean: Array | float) -> Array:
    """The Poisson probabilities of `counts`."""
    from scipy import special

    return np.asarray(np.exp(special.xlogy(counts, mean) - mean - special.gammaln(counts + 1)))


def arrivals_during(law: Distribution, rate: float, size: int) -> Count:
    """The arrivals of a Poisson stream during a time of finite mean, tabulated below `size`."""
    phases = law.phase_type()
    if phases is not None and phases.order <= _MOST_PHASES:
        pmf, last, overflow = _by_phases(phases, rate, size)
    else:
        pmf, last, overflow = _by_quadrature(law, rate, size)
    tails = sums_from(np.append(pmf[1:], last))
    return Count(pmf, tails, overflow, rate * law.mean, rate * rate * law.moment(2))


def _by_phases(law: PhaseType, rate: float, size: int) -> tuple[Array, float, float]:
    stays = np.linalg.inv(rate * np.eye(law.order) - law.matrix).clip(0)
    step, ends, phases, pmf = rate * stays, stays @ law.exits, law.alpha, np.empty(size)
    for count in range(size):
        pmf[count], phases = phases @ ends, phases @ step
    return pmf, phases.sum(), rate * np.linalg.solve(-law.matrix.T, phases).sum()


def _by_quadrature(law: Distribution, rate: float, size: int) -> tuple[Array, float, float]:
    from scipy.special import gammainc

    def columns(times: Array) -> Array:
        means = rate * np.minimum(times, 1e300 / max(rate, 1))[:, None]
        last = gammainc(size, means)
        overflow = means * last - size * gammainc(size + 1, means)
        return np.hstack([poisson_pmf(np.arange(float(size)), means), last, overflow])

    integrals = law.expect(columns, vectorized=True)
    total = math.fsum(integrals[:-1])
    return integrals[:-2] / total, integrals[-2] / total, max(integrals[-1], 0.0)
