"""Choosing a phase-type law."""

from __future__ import annotations

import math
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qmodel.errors import ModelError, QModelWarning, suggestion
from qmodel.model.distributions import (
    Distribution,
    Empirical,
    Erlang,
    Exponential,
    HyperErlang,
    HyperExponential,
    fit_erlang_mixture,
    fit_moments,
)
from qmodel.model.distributions.checks import fault, phase_count

from .goodness import as_empirical, goodness_of_fit, serial_correlation

if TYPE_CHECKING:
    from .em import Mixture

__all__ = ["METHODS", "fit"]

METHODS = ("auto", "em", "moments")

_USUAL_PHASES = 20
_MOST_PHASES = 1000
_FEWEST_FOR_SHAPE = 30


def fit(
    samples: ArrayLike | None = None,
    *,
    mean: float | None = None,
    scv: float | None = None,
    third: float | None = None,
    method: str = "auto",
    max_phases: int | None = None,
) -> Distribution:
    """A phase-type law for measured times, or with given moments.

    Parameters
    ----------
    samples
        Measured times, in the order in which they occurred.
    mean, scv, third
        Instead of samples: the mean, the squared coefficient of variation and, optionally, E[X^3].
    method
        `"moments"` matches three moments of the samples, or two where three need too many phases. `"em"`
        finds the most likely mixture of Erlangs, which has their mean. `"auto"` adjusts that mixture to have
        their scv as well, because waiting times hang on it, and takes the moment fit if that is no worse.
    max_phases
        A limit for a fit to samples: 20 by default, and more for nearly constant times.

    Warns
    -----
    QModelWarning
        If successive samples are correlated, which no law of independent times can express.

    Examples
    --------
    >>> fit(mean=2, scv=0.25)
    Erlang(phases=4, mean=2.0)
    """
    if method not in METHODS:
        raise fault("fit method", f"{method!r} is unknown", suggestion(method, METHODS))
    if samples is None and mean is not None and scv is not None and method != "em" and max_phases is None:
        return fit_moments(mean, scv, third)
    if samples is None or any(moment is not None for moment in (mean, scv, third)):
        raise fault("fit", "takes either samples, with method and max_phases, or mean and scv")
    data = as_empirical(samples)
    if data.scv == 0:
        raise fault("fit samples", f"are all {data.mean:g}", "for a fixed time use Deterministic")
    most_phases = _phase_limit(data, max_phases)
    if correlation := serial_correlation(np.asarray(data.samples)).warning:
        warnings.warn(correlation, QModelWarning, stacklevel=2)
    if method == "moments":
        return _by_moments(data, most_phases)
    return _law(_by_likelihood(data, most_phases)) if method == "em" else _by_both(data, most_phases)


def _phase_limit(data: Empirical, given: int | None) -> int:
    if given is None:
        return min(max(_USUAL_PHASES, math.ceil(1.2 / data.scv)), _MOST_PHASES)
    if phase_count(given, "fit max_phases") > _MOST_PHASES:
        raise fault("fit max_phases", f"may be at most {_MOST_PHASES:,}")
    return int(given)


def _order(law: Distribution) -> int:
    phases = law.phase_type()
    return phases.order if phases else 0


def _by_moments(data: Empirical, most_phases: int) -> Distribution:
    if (needed := max(2, math.ceil(1 / data.scv))) > most_phases:
        complaint = (
            f"have scv {data.scv:.3g}, which needs {needed:,} phases, and the limit is {most_phases:,}"
        )
        raise fault("fit samples", complaint, "raise max_phases, or use Gamma(mean=, scv=) or Empirical")
    try:
        if _order(law := fit_moments(data.mean, data.scv, data.moment(3))) <= most_phases:
            return law
    except ModelError:
        pass  # the third moment lies at the edge of what phases can reach
    return _two_moments(data)


def _two_moments(data: Empirical) -> Distribution:
    return (fit_erlang_mixture if data.scv < 1 else fit_moments)(data.mean, data.scv)


def _by_likelihood(data: Empirical, most_phases: int) -> Mixture:
    from .em import best_mixture

    times = np.asarray(data.samples) / data.mean
    # A measured 0 is a time below the clock's tick; taken at its word, it would have infinite likelihood.
    times = np.where(times > 0, times, times[times > 0].min() / 4)
    mixture = best_mixture(times / times.mean(), most_phases)
    return mixture._replace(means=mixture.means * data.mean)


def _by_both(data: Empirical, most_phases: int) -> Distribution:
    count = np.size(data.samples)
    if most_phases == 1:
        return Exponential(mean=data.mean)
    if count < _FEWEST_FOR_SHAPE or data.scv * most_phases < 1:
        return _by_moments(data, most_phases)
    mixture = _by_likelihood(data, most_phases)
    if len(mixture.means) == 1:
        scv = 1 / mixture.orders[0]
        standard_error = scv * math.sqrt(2 * (1 + scv) / count)  # of the scv of a sample from an Erlang
        if abs(data.scv - scv) < 2.5 * standard_error:
            return _law(mixture)
    candidates = [_two_moments(data), _by_moments(data, most_phases)]
    if (stretched := _with_scv(mixture, data.scv)) is not None:
        candidates.append(_law(stretched))
    return min(candidates, key=lambda law: goodness_of_fit(law, data).distance)


def _with_scv(mixture: Mixture, scv: float) -> Mixture | None:
    """Make the slowest branch longer and rarer, or the reverse, until the scv is met. The mean stays."""
    from scipy.optimize import brentq

    def stretched(factor: float) -> Mixture:
        factors = np.where(mixture.means == mixture.means.max(), factor, 1.0)
        weights, means = mixture.weights / factors, mixture.means * factors
        return mixture._replace(weights=weights / weights.sum(), means=means * weights.sum())

    def excess(factor: float) -> Any:
        weights, orders, means, _ = stretched(factor)
        return weights @ (means**2 * (1 + 1 / orders)) / (weights @ means) ** 2 - 1 - scv

    for low, high in ((1, 100), (0.9, 1), (0.5, 0.9)):
        if excess(low) <= 0 <= excess(high):
            return stretched(brentq(excess, low, high, xtol=1e-14))
    return None


def _law(mixture: Mixture) -> Distribution:
    """The mixture under its simplest name, with the fastest branch first."""
    by_mean = np.argsort(mixture.means)
    weights, orders, means = (values[by_mean].tolist() for values in mixture[:3])
    if len(orders) == 1:
        return Exponential(mean=means[0]) if orders == [1] else Erlang(phases=orders[0], mean=means[0])
    rates = [order / mean for order, mean in zip(orders, means, strict=True)]
    if max(orders) == 1:
        return HyperExponential(probabilities=weights, rates=rates)
    return HyperErlang(probabilities=weights, phases=orders, rates=rates)
