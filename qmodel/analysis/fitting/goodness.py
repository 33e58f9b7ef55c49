"""How well a law describes measured times."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qmodel.model.distributions import Distribution, Empirical, as_distribution
from qmodel.model.distributions.checks import Array, array, fault
from qmodel.render.palette import COLOURS, axes

__all__ = ["GoodnessOfFit", "as_empirical", "goodness_of_fit", "serial_correlation"]

_LAGS = 10
_LEVELS = (0.5, 0.9, 0.99)
_MOST_POINTS = 20_000  # of a larger sample, the distance is taken at so many quantiles


@attrs.frozen
class GoodnessOfFit:
    """A law beside the samples that it should describe.

    Attributes
    ----------
    law, data
        The law, and the samples as an Empirical law.
    distance
        The largest gap between their distribution functions (Kolmogorov and Smirnov).
    p_value
        The chance of so large a gap if the law were true. It flatters a law that was fitted to these
        samples, and is harsh on times that were rounded.
    autocorrelation
        The rank correlation of successive samples.
    is_autocorrelated
        Whether the samples are clearly not independent.
    """

    law: Distribution
    data: Empirical
    distance: float
    p_value: float
    autocorrelation: float
    is_autocorrelated: bool

    def _figures(self) -> dict[str, tuple[float, float]]:
        """For the samples, and for the law."""
        quantiles = zip(_LEVELS, self.data.ppf(_LEVELS).tolist(), self.law.ppf(_LEVELS).tolist(), strict=True)
        return {
            "mean": (self.data.mean, self.law.mean),
            "scv": (self.data.scv, self.law.scv),
            **{f"p{level * 100:g}": (measured, fitted) for level, measured, fitted in quantiles},
        }

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data; an infinite moment is None."""
        figures = self._figures()
        return {
            "count": np.size(self.data.samples),
            "samples": {name: measured for name, (measured, _) in figures.items()},
            "fitted": {name: value if value < math.inf else None for name, (_, value) in figures.items()},
            **attrs.asdict(self, filter=attrs.filters.exclude("law", "data")),
        }

    def __str__(self) -> str:
        rows = [f"{name:<6}{pair[0]:>12.5g}{pair[1]:>12.5g}" for name, pair in self._figures().items()]
        return "\n".join(
            [
                f"{'':<6}{'samples':>12}{'law':>12}",
                *rows,
                f"{np.size(self.data.samples):,} samples; lag-1 autocorrelation {self.autocorrelation:.3f}",
                f"Kolmogorov-Smirnov distance {self.distance:.4f} (p = {self.p_value:.2g})",
            ]
        )

    def plot(self, ax: Any = None, *, tail: bool = False) -> Any:
        """Draw the law's density over a histogram; with `tail`, both P(X > t) on a logarithmic scale."""
        ax = axes(ax)
        samples = np.asarray(self.data.samples)
        end = samples.max() if tail else self.data.ppf(0.99) or samples.max()
        times = np.linspace(0, end, 400)[1:]
        if tail:
            ax.step(times, self.data.sf(times), where="post", color=COLOURS[0], label="samples")
            ax.plot(times, self.law.sf(times), color=COLOURS[1], label="law")
            ax.set(yscale="log", ylim=(0.5 / len(samples), 1), ylabel="P(X > t)")
        else:
            counts, edges = np.histogram(samples, min(math.isqrt(len(samples)) + 1, 60), (0, end))
            heights = counts / len(samples) / np.diff(edges)
            ax.stairs(heights, edges, fill=True, color=COLOURS[0], alpha=0.4, label="samples")
            ax.plot(times, self.law.pdf(times), color=COLOURS[1], label="law")
            ax.set(ylim=(0, 1.3 * heights.max()), ylabel="density")
        ax.set(xlim=(0, end), xlabel="time")
        ax.legend(frameon=False)
        return ax


def goodness_of_fit(law: Distribution, samples: ArrayLike | Empirical) -> GoodnessOfFit:
    """Compare any law with measured times, given in the order in which they occurred."""
    from scipy.special import kolmogorov

    if not isinstance(law := as_distribution(law), Distribution):
        raise fault("goodness_of_fit law", f"must be a distribution, not {law!r:.80}")
    data = as_empirical(samples)
    times = np.unique(np.asarray(data.samples))
    times = times[:: math.ceil(len(times) / _MOST_POINTS)]
    times = np.append(times, np.nextafter(times, -1))  # both sides of each step
    distance = float(np.abs(data.cdf(times) - law.cdf(times)).max())
    root = math.sqrt(np.size(data.samples))
    p_value = float(kolmogorov(distance * (root + 0.12 + 0.11 / root)))  # Stephens's correction for small n
    correlation = serial_correlation(np.asarray(data.samples))
    return GoodnessOfFit(law, data, distance, p_value, correlation.lag_one, bool(correlation.warning))


def as_empirical(samples: ArrayLike | Empirical) -> Empirical:
    """Checked samples: at least two, none negative, not all 0."""
    if not isinstance(samples, Empirical):
        samples = Empirical(samples=array(samples, "fit samples", dimensions=1))
    if np.size(samples.samples) < 2 or samples.mean == 0:
        raise fault("fit samples", "must be at least two times, and not all 0")
    return samples


class _Correlation(NamedTuple):
    lag_one: float
    warning: str = ""


def serial_correlation(samples: Array) -> _Correlation:
    """The test of Ljung and Box, on ranks so that a heavy tail neither hides nor feigns a correlation."""
    from scipy.special import chdtrc

    _, position, ties = np.unique(samples, return_inverse=True, return_counts=True)
    count = len(samples)
    ranks = (ties.cumsum() - ties / 2)[position] - count / 2
    if not ranks.any():
        return _Correlation(0.0)
    lags = np.arange(1, max(min(_LAGS, count // 5), 1) + 1)
    correlations = np.array([ranks[:-lag] @ ranks[lag:] for lag in lags]) / (ranks @ ranks)
    statistic = count * (count + 2) * np.sum(correlations**2 / (count - lags))
    worst = np.abs(correlations).argmax()
    if chdtrc(len(lags), statistic) > 1e-3 or abs(correlations[worst]) < 0.02:
        return _Correlation(float(correlations[0]))
    return _Correlation(
        float(correlations[0]),
        f"the samples are autocorrelated ({correlations[worst]:+.2f} at lag {lags[worst]}), but a fitted law "
        "draws each time independently, so queues may be far from those predicted; unless the samples were "
        "sorted, fit steady periods one by one, or describe arrivals by a MAP",
    )
