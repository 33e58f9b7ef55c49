"""Phase-type laws: the time that a Markov chain takes to leave its phases."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import absorption
from .base import Distribution, law
from .checks import (
    ROUNDING,
    Array,
    argument,
    array,
    each,
    fault,
    positive,
    probabilities,
    probability,
    read_only,
)
from .quadrature import Integrand, integrate

__all__ = ["MOST_STORED_PHASES", "Coxian", "HypoExponential", "PhaseLaw", "PhaseType", "check_rates"]

MOST_STORED_PHASES = 5000  # a dense generator of this order takes 200 MB


class PhaseLaw(Distribution):
    """A law that is computed from its phases."""

    @cached_property
    def _arrays(self) -> tuple[Array, Array, Array]:
        """The initial probabilities, the generator among the phases, and the exit rates."""
        raise NotImplementedError

    @cached_property
    def _phase_type(self) -> PhaseType | None:
        alpha, matrix, exits = self._arrays
        if not (used := absorption.reachable(alpha > 0, matrix)).all():
            alpha, matrix, exits = alpha[used], matrix[np.ix_(used, used)], exits[used]
        return PhaseType._of(alpha, matrix, exits)

    @property
    def is_exponential(self) -> bool:
        return self._has_constant_hazard

    @cached_property
    def _has_constant_hazard(self) -> bool:
        """True if every phase in use exits at one rate, or if the mix of phases never changes."""
        alpha, matrix, exits = self._arrays
        hazard = alpha @ exits
        if abs(hazard * self.mean - 1) > 1e-12:
            return False
        used = absorption.reachable(alpha > 0, matrix)
        deviations = (exits[used] - hazard, alpha @ matrix + hazard * alpha)
        return any(np.abs(deviation).max() <= 1e-12 * hazard for deviation in deviations)

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        return absorption.walk(*self._arrays, rng, n)

    def _moment(self, k: float) -> float:
        if not k.is_integer():
            return super()._moment(k)
        alpha, matrix, _ = self._arrays
        moments = np.ones(len(alpha))
        for power in range(1, int(k) + 1):
            moments = power * absorption.resolvent(matrix, np.zeros(1), moments)[0]
            if not np.isfinite(moments).all():
                return np.inf
        return float(alpha @ moments)

    def _cdf(self, t: Array) -> Array:
        return np.asarray(absorption.curves(*self._arrays, t)[0].clip(0, 1))

    def _sf(self, t: Array) -> Array:
        return np.asarray(absorption.curves(*self._arrays, t)[1].clip(0, 1))

    def _pdf(self, t: Array) -> Array:
        return np.asarray(absorption.curves(*self._arrays, t)[2])

    def _laplace(self, s: NDArray[Any]) -> NDArray[Any]:
        alpha, matrix, exits = self._arrays
        return np.asarray(absorption.resolvent(matrix, s, exits) @ alpha)

    def _expect(self, function: Integrand) -> NDArray[Any]:
        shortest = -1 / self._arrays[1].diagonal().min()
        ladder = shortest * 2.0 ** np.arange(-8, 300)
        ladder = ladder[: np.argmax(self._sf(ladder) < 1e-40) + 1]
        peak = self.mean * (1 + np.sqrt(self.scv) * np.arange(-6, 7, 2))
        edges = np.unique(np.concatenate([[0.0], ladder, peak[peak > 0]]))
        return integrate(lambda times: function(times) * self._pdf(times)[:, None], edges)


def check_rates(matrix: Array, place: str) -> None:
    """Refuse a matrix whose signs are not those of a generator among transient phases."""
    if (matrix.diagonal() >= 0).any():
        raise fault(place, "must have a negative diagonal", "put there minus the total rate out of the phase")
    if np.count_nonzero(matrix < 0) > len(matrix):
        raise fault(place, "must have no negative rate off its diagonal")


@law
class PhaseType(PhaseLaw):
    """The time until a Markov chain, started in a phase drawn from `initial`, leaves its phases.

    Parameters
    ----------
    initial
        The probability of starting in each phase.
    generator
        The rates between phases, with minus each phase's total rate on the diagonal. What a row lacks
        of summing to 0 is the rate of finishing from that phase.
    """

    initial: ArrayLike = argument(lambda values, place: read_only(np.array(probabilities(values, place))))
    generator: ArrayLike = argument(array)

    def __attrs_post_init__(self) -> None:
        place, matrix = "PhaseType generator", self.matrix
        if len(matrix) != self.order:
            raise fault(place, f"has {len(matrix)} rows, but initial has {self.order} entries")
        check_rates(matrix, place)
        if (excess := matrix.sum(axis=1) > -ROUNDING * matrix.diagonal()).any():
            raise fault(place, f"has a row that sums to more than 0 (row {excess.argmax() + 1})")
        if not (finishing := absorption.reachable(self.exits > 0, matrix.T)).all():
            raise fault(place, f"never finishes from phase {finishing.argmin() + 1}", "give it a way out")

    @classmethod
    def _of(cls, alpha: Array, matrix: Array, exits: Array) -> PhaseType:
        """Wrap arrays that are known to be sound, without the cost of checking or copying them."""
        made = object.__new__(cls)
        arrays = read_only(alpha), read_only(matrix), read_only(exits)
        vars(made).update(initial=alpha, generator=matrix, _arrays=arrays)
        return made

    @cached_property
    def _arrays(self) -> tuple[Array, Array, Array]:
        matrix = np.asarray(self.generator)
        exits = -matrix.sum(axis=1)
        exits[exits < -1e-15 * matrix.diagonal()] = 0.0  # what is left of a row that sums to 0
        return np.asarray(self.initial), matrix, read_only(exits)

    @property
    def alpha(self) -> Array:
        """The initial probabilities, read-only."""
        return self._arrays[0]

    @property
    def matrix(self) -> Array:
        """The generator among the phases, read-only."""
        return self._arrays[1]

    @property
    def exits(self) -> Array:
        """The rate of finishing from each phase, read-only."""
        return self._arrays[2]

    @property
    def order(self) -> int:
        """The number of phases."""
        return len(self.alpha)

    def _scaled(self, factor: float) -> dict[str, Any]:
        return {"generator": self.matrix / factor}


class _Series(PhaseLaw):
    """Phases that are passed in order."""

    rates: Sequence[float]

    def __attrs_post_init__(self) -> None:
        if len(self.rates) > MOST_STORED_PHASES:
            raise fault(f"{type(self).__name__} rates", f"may hold at most {MOST_STORED_PHASES:,} phases")

    @property
    def _onward(self) -> Sequence[float]:
        """The probability that each phase, the last too, is followed by another."""
        raise NotImplementedError

    @cached_property
    def _arrays(self) -> tuple[Array, Array, Array]:
        rates, onward = np.array(self.rates), np.array(self._onward)
        matrix = np.diag(-rates)
        np.fill_diagonal(matrix[:, 1:], rates * onward)
        return np.eye(1, len(rates))[0], matrix, rates * (1 - onward)

    def _moment(self, k: float) -> float:
        if k not in (1, 2):
            return super()._moment(k)
        first = second = 0.0  # the moments of the time that is left, from the last phase back
        for rate, onward in zip(self.rates[::-1], self._onward[::-1], strict=True):
            first = 1 / rate + onward * first
            second = 2 * first / rate + onward * second
        return first if k == 1 else second

    def _scaled(self, factor: float) -> dict[str, Any]:
        return {"rates": [rate / factor for rate in self.rates]}


@law
class HypoExponential(_Series):
    """The sum of independent exponential times with the given `rates`."""

    rates: Sequence[float] = argument(each(positive))

    @property
    def _onward(self) -> Sequence[float]:
        return [1.0] * (len(self.rates) - 1) + [0.0]


@law
class Coxian(_Series):
    """Exponential phases in a row; after phase i the next one follows with probability `continuation[i]`.

    `continuation` has one entry fewer than `rates`, or as many if its last is 0.
    """

    rates: Sequence[float] = argument(each(positive))
    continuation: Sequence[float] = argument(each(probability, may_be_empty=True))

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        links = len(self.rates) - 1
        if len(self.continuation) < links or self.continuation[links:] not in ((), (0.0,)):
            complaint = f"must have one entry fewer than rates ({links}), not {len(self.continuation)}"
            raise fault("Coxian continuation", complaint, "nothing follows the last phase")
        vars(self)["continuation"] = self.continuation[:links]

    @property
    def _onward(self) -> Sequence[float]:
        return [*self.continuation, 0.0]
