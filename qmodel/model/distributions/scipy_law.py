"""The laws of scipy.stats, as distributions."""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmodel.errors import suggestion

from .base import Distribution, law
from .checks import Array, argument, array, fault
from .gamma import Gamma
from .general import LogNormal, Pareto, Uniform, Weibull
from .phases import PhaseType
from .quadrature import Integrand, over_density

__all__ = ["ScipyLaw", "as_distribution"]


def _family(name: object, place: str) -> Any:
    from scipy import stats

    if isinstance(name, stats.rv_continuous):
        return name
    families = {key: value for key, value in vars(stats).items() if isinstance(value, stats.rv_continuous)}
    if not isinstance(name, str) or name not in families:
        raise fault(place, f"{name!r} is not a continuous law of scipy.stats", suggestion(name, families))
    return families[name]


def _argument_names(family: Any) -> list[str]:
    return [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]


def _keywords(values: Any, place: str) -> tuple[tuple[str, float], ...]:
    if not isinstance(values, Mapping) or not all(isinstance(key, str) for key in values):
        raise fault(place, "must map the names of scipy's arguments to numbers")
    complete = {"loc": 0.0, "scale": 1.0, **values}
    if complete.get("b") == math.inf:  # an open end, as truncnorm takes it; JSON has no infinity
        complete["b"] = 1e100
    return tuple(sorted(zip(complete, array(list(complete.values()), place, 1).tolist(), strict=True)))


@law
class ScipyLaw(Distribution):
    """A continuous law of scipy.stats on the positive line, by its name and its keyword arguments.

    A frozen law such as `scipy.stats.invgauss(0.5)` becomes one wherever a distribution is taken. For a
    family of your own, such as an `rv_histogram`, `name` is the family itself; no document can hold that.
    """

    name: Any
    keywords: Any = argument(_keywords)

    def __attrs_post_init__(self) -> None:
        names, given = _argument_names(_family(self.name, "ScipyLaw name")), dict(self.keywords)
        if given.keys() != set(names):
            raise fault("ScipyLaw keywords", f"of {self.name} must be {', '.join(names)}")
        start = self.frozen.support()[0]
        if math.isnan(start):
            raise fault("ScipyLaw keywords", f"{given} are not valid for {self.name}")
        if start < -1e-12 * given["scale"]:
            mend = "use a law on the positive line, such as truncnorm or lognorm"
            raise fault("ScipyLaw", f"would give negative times: {self.name} starts at {start:g}", mend)

    @cached_property
    def frozen(self) -> Any:
        """The frozen scipy.stats law."""
        return _family(self.name, "ScipyLaw name")(**dict(self.keywords))

    @cached_property
    def native(self) -> Distribution | None:
        """The same law as one of qmodel's own, where there is one."""
        given = dict(self.keywords)
        start, scale = given.pop("loc"), given.pop("scale")
        shape = next(iter(given.values()), 1.0)
        if self.name == "uniform":
            return Uniform(low=start, high=start + scale)
        if start == 0 and self.name in ("expon", "gamma", "erlang"):
            return Gamma(mean=shape * scale, scv=1 / shape)
        if start == 0 and self.name == "lognorm" and shape < 10:
            return LogNormal(mean=scale * math.exp(shape**2 / 2), scv=math.expm1(shape**2))
        if start == 0 and self.name in ("weibull_min", "pareto"):
            return (Pareto if self.name == "pareto" else Weibull)(shape=shape, scale=scale)
        return None

    def arguments(self) -> dict[str, Any]:
        return {"name": self.name, "keywords": dict(self.keywords)}

    def parameters(self) -> dict[str, Any]:
        return {**dict(self.keywords), "mean": self.mean, "rate": self.rate}

    def with_parameter(self, name: str, value: Any) -> Distribution:
        if name in dict(self.keywords):
            return self._with(keywords={**dict(self.keywords), name: value})
        return super().with_parameter(name, value)

    @property
    def is_exponential(self) -> bool:
        return self.native is not None and self.native.is_exponential

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        return np.asarray(self.frozen.rvs(size=n, random_state=rng))

    @cached_property
    def _key(self) -> tuple[object, ...]:
        return self.name, self.keywords

    @cached_property
    def _phase_type(self) -> PhaseType | None:
        return self.native.phase_type() if self.native else None

    def _moment(self, k: float) -> float:
        if self.native:
            return self.native.moment(k)
        if k >= self._tail_index * (1 - 1e-6):
            return math.inf
        moment = float(self.frozen.moment(int(k))) if k in (1, 2) else super()._moment(k)
        return moment if moment > 0 else math.inf

    @cached_property
    def _tail_index(self) -> float:
        """The power at which the far tail falls. scipy gives finite numbers for some infinite moments."""
        times = self.frozen.median() * np.array([1e10, 1e12])
        with np.errstate(all="ignore"):
            near, far = self.frozen.logpdf(times)
        return float((near - far) / math.log(100) - 1) if np.isfinite([near, far]).all() else math.inf

    def _cdf(self, t: Array) -> Array:
        return np.asarray(self.frozen.cdf(t))

    def _sf(self, t: Array) -> Array:
        return np.asarray(self.frozen.sf(t))

    def _pdf(self, t: Array) -> Array:
        return np.asarray(self.frozen.pdf(t))

    def _ppf(self, q: Array) -> Array:
        return np.asarray(np.maximum(self.frozen.ppf(q), 0))

    def _isf(self, q: Array) -> Array:
        return np.asarray(self.frozen.isf(q))

    def _expect(self, function: Integrand) -> NDArray[Any]:
        if self.native:
            return self.native._expect(function)
        start, end = self.frozen.support()
        if end < self.frozen.median() * 1e20:
            return super()._expect(function)
        # Many of scipy's laws find far quantiles slowly or not at all, so a long tail goes by the density.
        excess = self.frozen.dist(**{**self.frozen.kwds, "loc": self.frozen.kwds["loc"] - start})
        marks = excess.ppf([1e-9, 1e-3, 0.1, 0.5, 0.9, 0.999, 1 - 1e-9])
        first = marks[3] * 1e-18

        def density(times: Array) -> Array:
            with np.errstate(all="ignore"):
                return np.asarray(np.nan_to_num(excess.pdf(times)))

        marks = np.append(first, marks[marks > first])
        rest = over_density(lambda times: function(times + start), density, marks)
        return np.asarray(rest + excess.cdf(first) * function(np.array([start + first]))[0])

    def _laplace(self, s: NDArray[Any]) -> NDArray[Any]:
        return self.native._laplace(s) if self.native else super()._laplace(s)

    def _scaled(self, factor: float) -> dict[str, Any]:
        given = dict(self.keywords)
        return {"keywords": {**given, "loc": given["loc"] * factor, "scale": given["scale"] * factor}}


def as_distribution(value: Any) -> Any:
    """A frozen scipy.stats law as a Distribution; anything else unchanged."""
    stats = sys.modules.get("scipy.stats")  # while it is not loaded, nothing can be one of its laws
    family: Any = getattr(value, "dist", None)
    if stats is None or not isinstance(family, stats.rv_continuous):
        return value
    known = type(vars(stats).get(value.dist.name))
    name = value.dist.name if type(family) is known else family
    positional = dict(zip(_argument_names(family), value.args, strict=False))
    return ScipyLaw(name=name, keywords={**positional, **value.kwds})
