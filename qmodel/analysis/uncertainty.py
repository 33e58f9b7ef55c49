"""The law of a metric, as `propagate` returns it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qmodel.answers.laws import _levels, _shaped
from qmodel.answers.quality import Quality

from . import plots
from .outputs import Polynomial, Sample

__all__ = ["Uncertainty"]


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Uncertainty:
    """The law of a metric, given that the model is valid and stable.

    Attributes
    ----------
    mean, variance
        Infinite if the metric grows without bound towards an instability that is not negligible.
    error
        The estimated error of the mean, that of the solves included.
    unstable_probability, invalid_probability, failed_probability
        The probabilities that were left out. The last is that of a model for which no method gave a value.
    shares
        The part of the variance that each input explains alone (its first-order Sobol index), the largest
        first. Interactions make up the rest. Where the variance is infinite, it is that of the metric's rank.
    method, solves
        "taylor", "quadrature" or "sampling", and the points that it solved, besides those for derivatives.
    quality, warnings
        The weakest quality of those solves; their warnings, each once, and what was left out.
    """

    metric: str
    mean: float
    variance: float
    error: float
    unstable_probability: float
    invalid_probability: float
    failed_probability: float
    shares: Mapping[str, float]
    method: str
    solves: int
    quality: Quality
    warnings: tuple[str, ...]
    _law: Polynomial | Sample

    @property
    def std(self) -> float:
        """The standard deviation."""
        return math.sqrt(self.variance)

    def pdf(self, value: ArrayLike) -> Any:
        """The density."""
        return _each(self._law.pdf, value)

    def cdf(self, value: ArrayLike) -> Any:
        """The probability that the metric is at most this."""
        return _each(self._law.cdf, value)

    def sf(self, value: ArrayLike) -> Any:
        """The probability that the metric is above this."""
        return 1 - self.cdf(value)

    def ppf(self, q: ArrayLike) -> Any:
        """The quantile."""
        return _shaped(np.array([self._law.ppf(level) for level in _levels(q)]), q)

    def plot(self, ax: Any = None) -> Any:
        """Plot the density, with the median and the 95th percentile; return the matplotlib axes."""
        low, high = self.ppf([0.001, 0.999 if math.isfinite(self.variance) else 0.96])
        values = np.linspace(low, high, 200)
        marks = {"median": self.ppf(0.5), "95th percentile": self.ppf(0.95)}
        note = f"unstable with probability {self.unstable_probability:.2g}" * (
            self.unstable_probability > 1e-6
        )
        return plots.density(self.metric, values, self.pdf(values), marks, note, ax)

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON data, with some quantiles. An infinite value is None."""
        data = attrs.asdict(self, recurse=False, filter=lambda field, _: field.name != "_law")
        data |= {name: None for name, value in data.items() if isinstance(value, float) and math.isinf(value)}
        quantiles = {str(level): self.ppf(level) for level in (0.05, 0.25, 0.5, 0.75, 0.95)}
        return data | {"quality": str(self.quality), "warnings": list(self.warnings), "quantiles": quantiles}

    def __repr__(self) -> str:
        low, median, high = self.ppf([0.05, 0.5, 0.95])
        error = f" ±{self.error:.1g}" if math.isfinite(self.error) else ""
        lines = [
            f"{self.metric}: by {self.method}, from {self.quality} values",
            f"mean {self.mean:.5g}{error}, standard deviation {self.std:.4g}",
            f"median {median:.4g}, 90 % between {low:.4g} and {high:.4g}",
        ]
        if len(self.shares) > 1:
            lines.append(
                "shares: " + ", ".join(f"{path} {100 * share:.0f} %" for path, share in self.shares.items())
            )
        return "\n".join([*lines, *(f"Warning: {text}" for text in self.warnings)])


def _each(function: Callable[[float], float], values: ArrayLike) -> Any:
    flat = np.asarray(values, dtype=float).ravel().tolist()
    return _shaped(np.array([value if math.isnan(value) else function(value) for value in flat]), values)
