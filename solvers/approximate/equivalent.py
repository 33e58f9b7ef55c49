"""Iterations that look for an exponential network which behaves like a given closed one.

Each sweep asks the exponential network how it feeds every part, solves the real part under that feed, and
corrects the exponential rates. The methods differ in the correction alone.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import TypeAlias

import attrs
import numpy as np

from qmodel.errors import MethodError

from .arrays import Array, fixed_point, normalised_exp, ratio_where_known

__all__ = ["Equilibrium", "Part", "chandy_herzog_woo", "exponential_network", "marie"]

# From arrival rates with 0..N-1 jobs and a rough distribution of jobs, to conditional throughputs with 1..N.
Part: TypeAlias = Callable[[Array, Array], Array]

_MOST_SWEEPS = 200
_CONSISTENT = 0.01  # the published stopping rule of CHW
_NEGLIGIBLE = 1e-50


@attrs.frozen(eq=False)
class Equilibrium:
    """The state of a closed network of parts.

    Attributes
    ----------
    arrival_rates
        `[part, n]`: the rate at which the others feed a part that holds n = 0..N-1 jobs.
    marginals
        `[part, n]`: the probability that it holds n = 0..N jobs.
    throughputs
        Each part's throughput over its visit ratio. They are equal in a consistent network.
    """

    arrival_rates: Array
    marginals: Array
    throughputs: Array

    @property
    def jobs(self) -> Array:
        """The mean number at each part."""
        return self.marginals @ np.arange(self.marginals.shape[1], dtype=float)

    @property
    def filling(self) -> float:
        """The jobs at all parts over the population: 1 in a consistent network."""
        return float(self.jobs.sum() / self.arrival_rates.shape[1])

    @property
    def pace(self) -> Array:
        """The throughputs over their mean: all 1 in a consistent network."""
        return self.throughputs / float(self.throughputs.mean())

    @property
    def inconsistency(self) -> float:
        """How far `filling` and `pace` are from 1."""
        return max(abs(self.filling - 1), float(np.abs(self.pace - 1).max()))


def marie(
    visit_ratios: Array,
    rates: Array,
    parts: Mapping[int, Part],
    accuracy: float,
    check_time: Callable[[str], object] = str,
) -> Equilibrium:
    """Marie's (1978) method: each part is replaced by its conditional throughputs.

    Parameters
    ----------
    visit_ratios
        Of each part.
    rates
        `[part, n - 1]`: the rates with n = 1..N jobs, if service were exponential.
    parts
        The parts for which those rates are not right already.
    accuracy
        Stop when no part's distribution is further than this from that of its stand-in. Marie's own test,
        on the population and the flows, can pass while two near bottlenecks still have their queues swapped.
    check_time
        Called before each sweep; it may raise.
    """

    def step(logarithms: Array) -> tuple[Array, Array]:
        check_time("iterating")
        network = exponential_network(visit_ratios, np.exp(logarithms))
        real, conditional = _sweep(visit_ratios, network.arrival_rates, network.marginals, rates, parts)
        return np.log(conditional), real.marginals - network.marginals

    return exponential_network(visit_ratios, np.exp(fixed_point(step, np.log(rates), accuracy)))


def chandy_herzog_woo(
    visit_ratios: Array,
    rates: Array,
    parts: Mapping[int, Part],
    exponents: Array,
    load_dependent: bool = False,
    check_time: Callable[[str], object] = str,
) -> Equilibrium:
    """The method of Chandy, Herzog and Woo (1975), and Marie's variants of it.

    The exponential rates of each station are scaled by one factor a sweep. `exponents` of 1 give the
    original; M2 takes them from the variability of service; M3 also shapes the rates by the last conditional
    throughputs (`load_dependent`). The other arguments are those of `marie`.
    """
    auxiliary = rates
    for _ in range(_MOST_SWEEPS):
        check_time("iterating")
        feeds = exponential_network(visit_ratios, auxiliary).arrival_rates
        real, conditional = _sweep(visit_ratios, feeds, _birth_death(feeds / rates), rates, parts)
        if real.inconsistency <= _CONSISTENT:
            return real
        factors = _corrections(real, exponents)
        auxiliary = (conditional if load_dependent else auxiliary) * factors[:, None]
        if np.abs(np.log(auxiliary / rates)).max() > 50:
            break
    raise MethodError(
        f"the iteration did not converge: population and flows still disagree by {real.inconsistency:.2g}"
    )


def exponential_network(visit_ratios: Array, rates: Array) -> Equilibrium:
    """The product-form solution, with `rates[part, n - 1]`, and how the rest feeds each part."""
    population = rates.shape[1]
    weights, tilt = _tilted_weights(rates / visit_ratios[:, None])
    before = list(_running_convolutions(weights))
    after = list(_running_convolutions(weights[::-1]))[::-1]
    others = np.zeros_like(weights)
    for row, left, right in zip(others, before, after, strict=True):
        product = np.convolve(left, right)[: population + 1]
        row[: len(product)] = product
    others = others[:, ::-1]
    feeds = np.array([ratio_where_known(row[1:], row[:-1], _NEGLIGIBLE**0.7) for row in others])
    marginals = weights * others
    return _equilibrium(visit_ratios, feeds * tilt * visit_ratios[:, None], marginals)


def _sweep(
    visit_ratios: Array, feeds: Array, guesses: Array, rates: Array, parts: Mapping[int, Part]
) -> tuple[Equilibrium, Array]:
    """The real parts under the arrival rates `feeds`, and their conditional throughputs."""
    conditional = rates.copy()
    for number, part in parts.items():
        conditional[number] = part(feeds[number], guesses[number])
    return _equilibrium(visit_ratios, feeds, _birth_death(feeds / conditional)), conditional


def _equilibrium(visit_ratios: Array, arrival_rates: Array, weights: Array) -> Equilibrium:
    marginals = weights / weights.sum(axis=1, keepdims=True)
    return Equilibrium(
        arrival_rates, marginals, (marginals[:, :-1] * arrival_rates).sum(axis=1) / visit_ratios
    )


def _corrections(real: Equilibrium, exponents: Array) -> Array:
    excess, pace = real.filling - 1, real.pace
    if abs(excess) <= _CONSISTENT:
        return pace ** (1 / exponents)
    astray = pace < 1 - _CONSISTENT if excess > 0 else pace > 1 + _CONSISTENT
    return np.where(astray, pace ** (1 / exponents), 1.0) if astray.any() else real.filling**-exponents


def _log_products(ratios: Array) -> Array:
    return np.pad(np.log(ratios).cumsum(axis=1), ((0, 0), (1, 0)))


def _birth_death(ratios: Array) -> Array:
    return normalised_exp(_log_products(ratios))


def _tilted_weights(rates: Array) -> tuple[Array, float]:
    """The factors of the product form, each times `tilt ** n` and scaled to a distribution.

    The tilt is that at which independent parts would hold about N jobs. Every term that matters is then of
    moderate size, so nothing overflows, and what underflows is negligible.
    """
    parts, population = rates.shape
    logarithms, jobs = -_log_products(rates), np.arange(population + 1.0)
    low, high = np.log(rates.min() / (parts + 1)), np.log(2 * rates.max())
    for _ in range(60):
        middle = (low + high) / 2
        weights = normalised_exp(logarithms + middle * jobs)
        means = weights @ jobs
        excess = means.sum() - population
        if excess**2 <= 4 * (weights @ jobs**2 - means**2).sum():
            break
        low, high = (low, middle) if excess > 0 else (middle, high)
    return np.where(weights > _NEGLIGIBLE, weights, 0.0), float(np.exp(middle))


def _running_convolutions(weights: Array) -> Iterator[Array]:
    """For each row, the convolution of those before it."""
    total = np.ones(1)
    for row in weights:
        yield total
        total = np.convolve(total, row[: np.flatnonzero(row)[-1] + 1])[: len(row)]
        total[total < _NEGLIGIBLE**2] = 0
