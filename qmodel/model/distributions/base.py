"""What every law offers."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, Self, dataclass_transform

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from qmodel.errors import PathError, Problem, suggestion

from .checks import Array, fault, non_negative, positive
from .quadrature import Integrand, over_quantiles

if TYPE_CHECKING:
    from .phases import PhaseType

__all__ = ["Distribution", "law"]


@dataclass_transform(kw_only_default=True, frozen_default=True, eq_default=False)
def law(cls: type[Any]) -> Any:
    """Make a subclass of Distribution a frozen, keyword-only attrs class, with room for cached values."""
    return attrs.frozen(cls, kw_only=True, slots=False, eq=False, repr=False)


@cache
def _keywords(initializer: Callable[..., None]) -> tuple[dict[str, None], set[str]]:
    """The keywords that a class takes, in order, and those that it needs."""
    taken = list(inspect.signature(initializer).parameters.values())[1:]
    return dict.fromkeys(p.name for p in taken), {p.name for p in taken if p.default is p.empty}


def _rebuild(cls: type[Distribution], arguments: dict[str, Any]) -> Distribution:
    return cls(**arguments)


class Distribution:
    """The law of a time that is never negative.

    Laws are immutable values: they compare, hash and pickle by their arguments. The functions of time
    take a number or an array, and return the same.
    """

    def __new__(cls, /, *positional: object, **given: object) -> Self:
        taken, needed = _keywords(cls.__init__)
        if not positional and needed <= given.keys() <= taken.keys():
            return super().__new__(cls)
        usage = f"write {cls.__name__}({', '.join(f'{name}=...' for name in taken)})"
        if positional:
            complaint = "takes keywords, because a bare number could be a rate or a mean"
            raise fault(cls.__name__, complaint, usage if needed else "write rate= or mean=", code="bad-call")
        if unknown := [name for name in given if name not in taken]:
            mend = suggestion(unknown[0], taken)
            raise fault(cls.__name__, f"has no argument {unknown[0]!r}", mend, code="unknown-key")
        missing = " and ".join(name for name in taken if name in needed and name not in given)
        raise fault(cls.__name__, f"needs {missing}", usage, code="missing-key")

    # Moments

    def moment(self, k: float) -> float:
        """E[X^k] for k >= 0; `inf` where it does not exist."""
        if (k := non_negative(k, "moment k")) == 0:
            return 1.0
        try:
            with np.errstate(over="ignore"):
                return float(self._moment(k))
        except OverflowError:
            return math.inf

    if TYPE_CHECKING:  # Read-only to callers; at run time a subclass's field may stand in for either.

        @property
        def mean(self) -> float: ...
        @property
        def scv(self) -> float: ...
        @property
        def rate(self) -> float: ...

    else:

        @cached_property
        def mean(self):
            """E[X]."""
            return self.moment(1)

        @cached_property
        def scv(self):
            """The squared coefficient of variation: the variance over the squared mean."""
            return self._scv()

        @cached_property
        def rate(self):
            """1 / mean."""
            return 1 / self.mean if self.mean else math.inf

    @property
    def variance(self) -> float:
        """E[(X - mean)^2]."""
        return self.scv * self.mean * self.mean

    # Functions of time

    def cdf(self, t: ArrayLike) -> Any:
        """P(X <= t)."""
        return _on_times(self._cdf, t, before=0.0, after=1.0)

    def sf(self, t: ArrayLike) -> Any:
        """P(X > t), accurate far into the tail."""
        return _on_times(self._sf, t, before=1.0, after=0.0)

    def pdf(self, t: ArrayLike) -> Any:
        """The density; infinite at a time that has a probability of its own."""
        return _on_times(self._pdf, t, before=0.0, after=0.0)

    def ppf(self, q: ArrayLike) -> Any:
        """The quantile: the least t with P(X <= t) >= q."""
        levels = np.asarray(q, dtype=float)
        if not ((levels >= 0) & (levels <= 1)).all():
            raise fault("ppf q", "must be from 0 to 1", "write 0.95 for the 95th percentile")
        with np.errstate(divide="ignore", over="ignore"):
            return _shaped(self._ppf(levels.ravel()), levels.shape)

    def laplace(self, s: ArrayLike) -> Any:
        """E[exp(-s X)], for real or complex s whose real part is not negative."""
        points = np.asarray(s) * 1.0
        return _shaped(self._laplace(points.ravel()) if points.size else points, points.shape)

    def expect(self, function: Callable[[Any], ArrayLike], *, vectorized: bool = False) -> Any:
        """E[function(X)], to about ten digits.

        `function` maps one time to a number or an array; if `vectorized`, it maps n times to n of them.
        """

        def values(times: Array) -> NDArray[Any]:
            return np.asarray(function(times) if vectorized else [function(t) for t in times])

        shape = values(np.array([self.mean if self.mean < math.inf else self.ppf(0.5)])).shape[1:]
        return _shaped(self._expect(lambda times: values(times).reshape(len(times), -1)), shape)

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        """Draw `n` times."""
        return self._ppf(rng.random(n))

    # Structure

    @property
    def is_exponential(self) -> bool:
        """Whether this is an exponential law, under whatever name."""
        return False

    def phase_type(self) -> PhaseType | None:
        """Exactly this law as a PhaseType, or None where it is not one."""
        return self._phase_type

    def __add__(self, other: Distribution) -> PhaseType:
        """The law of the sum of two independent phase-type times."""
        from .algebra import total

        return total(self, other) if isinstance(other, Distribution) else NotImplemented

    # Changed copies

    def arguments(self) -> dict[str, Any]:
        """The keywords that build this law."""
        return {name: getattr(self, name) for name in _keywords(type(self).__init__)[0]}

    def parameters(self) -> dict[str, Any]:
        """What `with_parameter` can change: the arguments, `mean` and `rate`."""
        return {**self.arguments(), "mean": self.mean, "rate": self.rate}

    def with_parameter(self, name: str, value: Any) -> Distribution:
        """A copy with one parameter changed. A new `mean` or `rate` stretches the law and keeps its shape."""
        kind = type(self).__name__
        if name in self.arguments():
            return self._with(**{name: value})
        if name not in self.parameters():
            mend = suggestion(name, self.parameters())
            raise PathError(Problem("unknown-path", f"{kind} has no parameter {name!r}", mend=mend))
        value = positive(value, f"{kind} {name}")
        return self._with_mean(value if name == "mean" else 1 / value)

    def scaled(self, factor: float) -> Distribution:
        """The law of `factor` times X."""
        return self._with(**self._scaled(positive(factor, "scaled factor")))

    def _with(self, **changes: Any) -> Distribution:
        return type(self)(**{**self.arguments(), **changes})

    def _with_mean(self, mean: float) -> Distribution:
        if "mean" in self.arguments():
            return self._with(mean=mean)
        if not 0 < self.mean < math.inf:
            raise fault(type(self).__name__, f"has mean {self.mean}, so it cannot be stretched to another")
        return self.scaled(mean / self.mean)

    # Laws as values

    @cached_property
    def _key(self) -> tuple[object, ...]:
        return tuple(v.tobytes() if isinstance(v, np.ndarray) else v for v in self.arguments().values())

    def __eq__(self, other: object) -> bool:
        return self is other or (type(other) is type(self) and self._key == other._key)

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), self.arguments())

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={_shown(value)}" for name, value in self.arguments().items())
        return f"{type(self).__name__}({shown})"

    # What a subclass supplies. Arrays are flat, and times are finite and not negative.

    def _moment(self, k: float) -> float:
        return float(self._expect(lambda times: times[:, None] ** k)[0])

    def _scv(self) -> float:
        second = self.moment(2)
        return second if second == math.inf else max(second / self.mean**2 - 1, 0.0)

    def _cdf(self, t: Array) -> Array:
        raise NotImplementedError

    def _sf(self, t: Array) -> Array:
        raise NotImplementedError

    def _pdf(self, t: Array) -> Array:
        raise NotImplementedError

    def _ppf(self, q: Array) -> Array:
        """Bisect on the bits of a float, which are ordered as the floats are, below Markov's bound."""
        inner = np.where(q < 1, q, 0.0)
        low, high = np.zeros(len(q), dtype=np.int64), (self.mean / (1 - inner)).view(np.int64)
        upper = inner > 0.5
        while (high - low > 1).any():
            middle = low + (high - low) // 2
            times, reached = middle.view(float), np.empty(len(q), dtype=bool)
            for side, function, sign in ((upper, self._sf, -1), (~upper, self._cdf, 1)):
                if side.any():
                    reached[side] = sign * function(times[side]) >= inner[side] - (sign < 0)
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return np.select([q == 0, q == 1], [0.0, np.inf], high.view(float))

    def _isf(self, q: Array) -> Array:
        """The inverse of `sf`; needed only by the default `_expect`."""
        raise NotImplementedError

    def _expect(self, function: Integrand) -> NDArray[Any]:
        return over_quantiles(function, self._ppf, self._isf)

    def _laplace(self, s: NDArray[Any]) -> NDArray[Any]:
        def transform(points: NDArray[Any]) -> NDArray[Any]:
            return self._expect(lambda times: np.exp(-np.outer(times, points)))

        return np.concatenate([transform(points) for points in np.split(s, range(128, len(s), 128))])

    def _scaled(self, factor: float) -> dict[str, Any]:
        """The arguments that change when time is stretched."""
        return {"mean": self.mean * factor}

    @cached_property
    def _phase_type(self) -> PhaseType | None:
        return None


def _shaped(values: NDArray[Any], shape: tuple[int, ...]) -> Any:
    return values.reshape(shape) if shape else values.item()


def _on_times(function: Callable[[Array], Array], t: ArrayLike, before: float, after: float) -> Any:
    times = np.asarray(t, dtype=float)
    values = np.where(times < 0, before, np.where(times == np.inf, after, np.nan))
    inside = (times >= 0) & (times < np.inf)
    if inside.any():
        with np.errstate(divide="ignore", over="ignore"):
            values[inside] = function(times[inside])
    return _shaped(values, times.shape)


def _shown(value: object) -> str:
    if not isinstance(value, np.ndarray | tuple):
        return repr(value)
    values = np.asarray(value)
    return repr(values.tolist()) if values.size <= 64 else f"<{' x '.join(map(str, values.shape))} numbers>"
