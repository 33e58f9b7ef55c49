"""Laws that are not phase-type."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .base import Distribution, law
from .checks import Array, argument, array, fault, non_negative, positive
from .gamma import Exponential
from .phases import PhaseType
from .quadrature import Integrand, integrate

__all__ = ["Deterministic", "Empirical", "LogNormal", "Pareto", "Uniform", "Weibull"]


class _Atoms(Distribution):
    """Finitely many equally likely times."""

    @cached_property
    def _sorted(self) -> Array:
        raise NotImplementedError

    def _moment(self, k: float) -> float:
        return float(np.mean(self._sorted**k))

    def _scv(self) -> float:
        return float(np.var(self._sorted / self.mean)) if self._sorted[0] < self._sorted[-1] else 0.0

    def _cdf(self, t: Array) -> Array:
        return self._sorted.searchsorted(t, side="right") / len(self._sorted)

    def _sf(self, t: Array) -> Array:
        return (len(self._sorted) - self._sorted.searchsorted(t, side="right")) / len(self._sorted)

    def _pdf(self, t: Array) -> Array:
        return np.where(np.isin(t, self._sorted), np.inf, 0.0)

    def _ppf(self, q: Array) -> Array:
        count = len(self._sorted)
        return self._sorted[(np.arange(1, count + 1) / count).searchsorted(q)]

    def _expect(self, function: Integrand) -> NDArray[Any]:
        times, counts = np.unique(self._sorted, return_counts=True)
        batches = (slice(start, start + 4096) for start in range(0, len(times), 4096))
        return np.asarray(sum(counts[batch] @ function(times[batch]) for batch in batches) / counts.sum())


@law
class Deterministic(_Atoms):
    """A time that is always `value`, which may be 0."""

    value: float = argument(non_negative)

    @cached_property
    def _sorted(self) -> Array:
        return np.array([self.value])

    def _scaled(self, factor: float) -> dict[str, Any]:
        return {"value": self.value * factor}

    def _with_mean(self, mean: float) -> Distribution:
        return Deterministic(value=mean)


@law
class Empirical(_Atoms):
    """One of the measured `samples`, each equally likely and drawn independently."""

    samples: ArrayLike = argument(lambda values, place: array(values, place, dimensions=1))

    def __attrs_post_init__(self) -> None:
        non_negative(self._sorted[0].item(), "Empirical samples")

    @cached_property
    def _sorted(self) -> Array:
        return np.sort(np.asarray(self.samples))

    def _scaled(self, factor: float) -> dict[str, Any]:
        return {"samples": np.asarray(self.samples) * factor}


@law
class Uniform(Distribution):
    """Every time from `low` to `high` is equally likely."""

    low: float = argument(non_negative)
    high: float = argument(positive)

    def __attrs_post_init__(self) -> None:
        if self.high <= self.low:
            complaint = f"must be above low ({self.low:g}), not {self.high:g}"
            raise fault("Uniform high", complaint, "for a fixed time use Deterministic")

    @property
    def _width(self) -> float:
        return self.high - self.low

    def _moment(self, k: float) -> float:
        if k == 1:
            return (self.low + self.high) / 2
        share = self._width / self.high  # (high^(k+1) - low^(k+1)) would cancel on a narrow range
        covered = 1.0 if share == 1 else -math.expm1((k + 1) * math.log1p(-share))
        return math.pow(self.high, k) * covered / ((k + 1) * share)

    def _scv(self) -> float:
        return (self._width / self.mean) ** 2 / 12

    def _cdf(self, t: Array) -> Array:
        return np.clip((t - self.low) / self._width, 0, 1)

    def _sf(self, t: Array) -> Array:
        return np.clip((self.high - t) / self._width, 0, 1)

    def _pdf(self, t: Array) -> Array:
        return np.where((t >= self.low) & (t <= self.high), 1 / self._width, 0.0)

    def _ppf(self, q: Array) -> Array:
        return self.low + q * self._width

    def _isf(self, q: Array) -> Array:
        return self.high - q * self._width

    def _laplace(self, s: NDArray[Any]) -> NDArray[Any]:
        z = s * self._width
        return np.asarray(np.exp(-s * self.low) * np.divide(-np.expm1(-z), z, np.ones_like(z), where=z != 0))

    def _scaled(self, factor: float) -> dict[str, Any]:
        return {"low": self.low * factor, "high": self.high * factor}


@law
class LogNormal(Distribution):
    """A time whose logarithm is normal. `mean` and `scv` are those of the time itself."""

    mean: float = argument(positive)
    scv: float = argument(positive)

    @property
    def sigma(self) -> float:
        """The standard deviation of the logarithm."""
        return math.sqrt(math.log1p(self.scv))

    @property
    def mu(self) -> float:
        """The mean of the logarithm."""
        return math.log(self.mean) - math.log1p(self.scv) / 2

    def _moment(self, k: float) -> float:
        return math.pow(self.mean * math.pow(1 + self.scv, (k - 1) / 2), k)

    def _score(self, t: Array) -> Array:
        return (np.log(t) - self.mu) / self.sigma

    def _cdf(self, t: Array) -> Array:
        from scipy.special import ndtr

        return np.asarray(ndtr(self._score(t)))

    def _sf(self, t: Array) -> Array:
        from scipy.special import ndtr

        return np.asarray(ndtr(-self._score(t)))

    def _pdf(self, t: Array) -> Array:
        bell = np.exp(-(self._score(t) ** 2) / 2) / (self.sigma * math.sqrt(2 * math.pi))
        return np.asarray(bell / np.where(t > 0, t, 1.0))

    def _ppf(self, q: Array) -> Array:
        from scipy.special import ndtri

        return np.asarray(np.exp(self.mu + self.sigma * ndtri(q)))

    def _isf(self, q: Array) -> Array:
        from scipy.special import ndtri

        return np.asarray(np.exp(self.mu - self.sigma * ndtri(q)))

    def _laplace(self, s: NDArray[Any]) -> NDArray[Any]:
        def transform(point: Any) -> Any:
            turn = _damping_turn(point, most=self.sigma)

            def integrand(z: Array) -> NDArray[Any]:
                exponent = -point * np.exp(self.mu + self.sigma * z + turn) - (z + turn / self.sigma) ** 2 / 2
                return np.asarray(np.exp(exponent)[:, None])

            return integrate(integrand, np.array([-38.0, -20, -9, -6, -3, 0, 3, 6, 9]))[0]

        return np.array([transform(point) / math.sqrt(2 * math.pi) for point in s])


@law
class Weibull(Distribution):
    """P(X > t) = exp(-(t / `scale`) ^ `shape`)."""

    shape: float = argument(positive)
    scale: float = argument(positive)

    @property
    def is_exponential(self) -> bool:
        return self.shape == 1

    @cached_property
    def _phase_type(self) -> PhaseType | None:
        return Exponential(mean=self.scale).phase_type() if self.is_exponential else None

    def _moment(self, k: float) -> float:
        return math.pow(self.scale, k) * math.gamma(1 + k / self.shape)

    def _cdf(self, t: Array) -> Array:
        return -np.expm1(-((t / self.scale) ** self.shape))

    def _sf(self, t: Array) -> Array:
        return np.exp(-((t / self.scale) ** self.shape))

    def _pdf(self, t: Array) -> Array:
        surviving = self._sf(t)
        hazard = self.shape / self.scale * (t / self.scale) ** (self.shape - 1)
        return np.where(surviving > 0, hazard, 0.0) * surviving

    def _ppf(self, q: Array) -> Array:
        return self.scale * (-np.log1p(-q)) ** (1 / self.shape)

    def _isf(self, q: Array) -> Array:
        return self.scale * (-np.log(q)) ** (1 / self.shape)

    def _laplace(self, s: NDArray[Any]) -> NDArray[Any]:
        def transform(point: Any) -> Any:
            turn = _damping_turn(point, most=1 / self.shape)

            def integrand(x: Array) -> NDArray[Any]:  # x is the logarithm of (t / scale) ^ shape
                z = x + turn * self.shape
                return np.asarray(
                    np.exp(z - np.exp(z) - point * self.scale * np.exp(z / self.shape))[:, None]
                )

            return integrate(integrand, np.array([-120.0, -60, -30, -15, -8, -4, -2, 0, 2, 4.5]))[0]

        return np.array([transform(point) for point in s])

    def _scaled(self, factor: float) -> dict[str, Any]:
        return {"scale": self.scale * factor}


@law
class Pareto(Distribution):
    """P(X > t) = (`scale` / t) ^ `shape` from t = `scale` on. Moments from order `shape` up are infinite."""

    shape: float = argument(positive)
    scale: float = argument(positive)

    def _moment(self, k: float) -> float:
        return self.shape * math.pow(self.scale, k) / (self.shape - k) if k < self.shape else math.inf

    def _scv(self) -> float:
        return 1 / (self.shape * (self.shape - 2)) if self.shape > 2 else math.inf

    def _log_sf(self, t: Array) -> Array:
        return -self.shape * np.log1p(np.maximum(t - self.scale, 0) / self.scale)

    def _cdf(self, t: Array) -> Array:
        return -np.expm1(self._log_sf(t))

    def _sf(self, t: Array) -> Array:
        return np.exp(self._log_sf(t))

    def _pdf(self, t: Array) -> Array:
        return np.where(t >= self.scale, self.shape * self._sf(t) / np.maximum(t, self.scale), 0.0)

    def _ppf(self, q: Array) -> Array:
        return self._isf(1 - q)

    def _isf(self, q: Array) -> Array:
        return self.scale * q ** (-1 / self.shape)

    def _laplace(self, s: NDArray[Any]) -> NDArray[Any]:
        def transform(point: Any) -> Any:
            turn, z = _damping_turn(point, most=math.pi / 2), point * self.scale

            def integrand(x: Array) -> NDArray[Any]:  # x is the logarithm of t / scale - 1
                excess = np.exp(x + turn)
                exponent = x + turn - z * excess - (self.shape + 1) * np.log1p(excess)
                return np.asarray(np.exp(exponent)[:, None])

            edges = np.linspace(-40 - math.log1p(abs(z) + self.shape), math.log(50 / abs(z)), 16)
            return self.shape * np.exp(-z) * integrate(integrand, edges)[0]

        return np.array([transform(point) if point else point + 1 for point in s])

    def _scaled(self, factor: float) -> dict[str, Any]:
        return {"scale": self.scale * factor}


def _damping_turn(s: complex, most: float) -> complex:
    """i times the angle, up to `most`, by which to turn the path of integration so that exp(-s t) is real.

    Along the real axis exp(-s t) would oscillate all through a long tail. The densities are analytic, so by
    Cauchy's theorem the turned path gives the same integral.
    """
    if s.real < 0:
        raise fault("laplace s", f"must not have a negative real part for this law, but is {s}")
    return -1j * float(np.clip(np.angle(s), -most, most)) if isinstance(s, complex) else 0.0
