"""Gamma laws and their mixtures, from the exponential to the hyper-Erlang. All have closed forms."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .base import Distribution, law
from .checks import MOST_PHASES, Array, argument, each, fault, phase_count, positive, probabilities
from .phases import MOST_STORED_PHASES, PhaseType
from .quadrature import Integrand

__all__ = ["Erlang", "Exponential", "Gamma", "HyperErlang", "HyperExponential"]


class _GammaLaw(Distribution):
    """A gamma law, given by its mean and its shape."""

    @property
    def _shape(self) -> float:
        raise NotImplementedError

    @property
    def _phase_rate(self) -> float:
        return self._shape * self.rate

    @property
    def is_exponential(self) -> bool:
        return self._shape == 1

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        return rng.gamma(self._shape, 1 / self._phase_rate, n)

    def _scv(self) -> float:
        return 1 / self._shape

    def _moment(self, k: float) -> float:
        shape = self._shape
        if k.is_integer() and k < 200:
            return math.prod(self.mean * (1 + i / shape) for i in range(int(k)))
        return math.exp(math.lgamma(shape + k) - math.lgamma(shape) - k * math.log(self._phase_rate))

    def _special(self, name: str, x: Array) -> Array:
        from scipy import special

        return np.asarray(getattr(special, name)(self._shape, x))

    def _cdf(self, t: Array) -> Array:
        return self._special("gammainc", self._phase_rate * t)

    def _sf(self, t: Array) -> Array:
        return self._special("gammaincc", self._phase_rate * t)

    def _ppf(self, q: Array) -> Array:
        return self._special("gammaincinv", q) / self._phase_rate

    def _isf(self, q: Array) -> Array:
        return self._special("gammainccinv", q) / self._phase_rate

    def _pdf(self, t: Array) -> Array:
        from scipy.special import xlogy

        x = np.minimum(self._phase_rate * t, 1e300)
        return np.asarray(self._phase_rate * np.exp(xlogy(self._shape - 1, x) - x - math.lgamma(self._shape)))

    def _laplace(self, s: NDArray[Any]) -> NDArray[Any]:
        if self._shape.is_integer() and self._shape < 100:
            return np.asarray((1 / (1 + s / self._phase_rate)) ** int(self._shape))
        from scipy.special import log1p  # numpy's loses digits on small complex numbers

        return np.asarray(np.exp(-self._shape * log1p(s / self._phase_rate)))

    @cached_property
    def _phase_type(self) -> PhaseType | None:
        if not (self._shape.is_integer() and self._shape <= MOST_PHASES):
            return None
        order, rate = int(self._shape), self._phase_rate
        alpha, exits, band = np.zeros(order), np.zeros(order), np.zeros(2 * order)
        alpha[0], exits[-1], band[order - 1], band[order] = 1, rate, -rate, rate
        # Each row is the one above it, shifted, so a long Erlang is a view of one band and needs no matrix.
        matrix = sliding_window_view(band[:-1], order)[::-1]
        return PhaseType._of(alpha, matrix.copy() if order <= 500 else matrix, exits)


@attrs.frozen(init=False, slots=False, eq=False, repr=False)
class Exponential(_GammaLaw):
    """The memoryless law. Give its `rate` or its `mean`."""

    rate: float
    mean: float
    _given: str

    def __init__(self, *, rate: float | None = None, mean: float | None = None) -> None:
        if (rate is None) == (mean is None):
            complaint = "needs a rate or a mean" if rate is None else "takes a rate or a mean, not both"
            raise fault("Exponential", complaint, code="bad-call")
        given, other = ("rate", "mean") if mean is None else ("mean", "rate")
        value = positive(rate if mean is None else mean, f"Exponential {given}")
        vars(self).update({given: value, other: 1 / value, "_given": given, "_key": (rate or 1 / value,)})

    def arguments(self) -> dict[str, Any]:
        return {self._given: getattr(self, self._given)}

    def with_parameter(self, name: str, value: Any) -> Distribution:
        return (
            Exponential(**{name: value}) if name in ("rate", "mean") else super().with_parameter(name, value)
        )

    @property
    def _shape(self) -> float:
        return 1.0

    def _scaled(self, factor: float) -> dict[str, Any]:
        return {"rate": self.rate / factor} if self._given == "rate" else super()._scaled(factor)

    def _cdf(self, t: Array) -> Array:
        return -np.expm1(-self.rate * t)

    def _sf(self, t: Array) -> Array:
        return np.exp(-self.rate * t)

    def _pdf(self, t: Array) -> Array:
        return self.rate * self._sf(t)

    def _ppf(self, q: Array) -> Array:
        return -np.log1p(-q) * self.mean

    def _isf(self, q: Array) -> Array:
        return -np.log(q) * self.mean


@law
class Erlang(_GammaLaw):
    """The sum of `phases` equal exponential times. `mean` is the mean of the whole."""

    phases: int = argument(phase_count)
    mean: float = argument(positive)

    @property
    def _shape(self) -> float:
        return float(self.phases)


@law
class Gamma(_GammaLaw):
    """The gamma law of shape 1 / `scv`. With a whole shape it is an Erlang, and is solved as one."""

    mean: float = argument(positive)
    scv: float = argument(positive)

    @property
    def _shape(self) -> float:
        shape = 1 / self.scv
        return float(round(shape)) if math.isclose(shape, round(shape), rel_tol=1e-14) else shape


class _Mixture(Distribution):
    """One of several Erlang branches, chosen at random."""

    probabilities: Sequence[float]
    rates: Sequence[float]

    @property
    def _orders(self) -> Sequence[int]:
        return [1] * len(self.rates)

    def __attrs_post_init__(self) -> None:
        lengths = {name: len(values) for name, values in self.arguments().items()}
        if len(set(lengths.values())) > 1:
            counts = ", ".join(f"{length} {name}" for name, length in lengths.items())
            raise fault(type(self).__name__, f"has {counts}", "give one of each for every branch")
        if sum(self._orders) > MOST_STORED_PHASES:
            raise fault(type(self).__name__, f"may have at most {MOST_STORED_PHASES:,} phases")
        _ = self._branches  # a branch's mean may be out of range

    @cached_property
    def _branches(self) -> list[tuple[float, _GammaLaw]]:
        return [
            (weight, Exponential(rate=rate) if order == 1 else Erlang(phases=order, mean=order / rate))
            for weight, order, rate in zip(self.probabilities, self._orders, self.rates, strict=True)
            if weight > 0
        ]

    def _mixed(self, method: str, value: object) -> Any:
        return sum(weight * getattr(branch, method)(value) for weight, branch in self._branches)

    @property
    def is_exponential(self) -> bool:
        first = self._branches[0][1]
        return first.is_exponential and all(branch == first for _, branch in self._branches)

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        chosen = rng.choice(len(self.rates), size=n, p=self.probabilities)
        return np.asarray(rng.gamma(np.array(self._orders)[chosen]) / np.array(self.rates)[chosen])

    def _moment(self, k: float) -> float:
        return float(self._mixed("_moment", k))

    def _cdf(self, t: Array) -> Array:
        return np.asarray(self._mixed("_cdf", t).clip(0, 1))

    def _sf(self, t: Array) -> Array:
        return np.asarray(self._mixed("_sf", t).clip(0, 1))

    def _pdf(self, t: Array) -> Array:
        return np.asarray(self._mixed("_pdf", t))

    def _laplace(self, s: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(self._mixed("_laplace", s))

    def _expect(self, function: Integrand) -> NDArray[Any]:
        return np.asarray(self._mixed("_expect", function))

    def _scaled(self, factor: float) -> dict[str, Any]:
        return {"rates": [rate / factor for rate in self.rates]}

    @cached_property
    def _phase_type(self) -> PhaseType | None:
        from .algebra import mixture

        weights, branches = zip(*self._branches, strict=True)
        return mixture(branches, probabilities=weights)


@law
class HyperExponential(_Mixture):
    """With probability `probabilities[i]`, an exponential time of rate `rates[i]`."""

    probabilities: Sequence[float] = argument(probabilities)
    rates: Sequence[float] = argument(each(positive))


@law
class HyperErlang(_Mixture):
    """With probability `probabilities[i]`, the sum of `phases[i]` exponential times of rate `rates[i]`."""

    probabilities: Sequence[float] = argument(probabilities)
    phases: Sequence[int] = argument(each(phase_count))
    rates: Sequence[float] = argument(each(positive))

    @property
    def _orders(self) -> Sequence[int]:
        return self.phases
