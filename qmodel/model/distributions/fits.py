"""Phase-type laws with given moments."""

from __future__ import annotations

import math

from .base import Distribution
from .checks import fault, positive, probability
from .gamma import Erlang, Exponential, Gamma, HyperErlang, HyperExponential
from .phases import MOST_STORED_PHASES, Coxian, HypoExponential

__all__ = [
    "fit_balanced_means",
    "fit_erlang_mixture",
    "fit_hyperexponential",
    "fit_hypoexponential",
    "fit_moments",
]


def fit_moments(mean: float, scv: float, third: float | None = None) -> Distribution:
    """A phase-type law with this mean, squared coefficient of variation and, if given, E[X^3].

    Two moments give an exponential or an Erlang where one fits, Marie's two-phase Coxian from scv 1/2 up,
    and below that ceil(1 / scv) equal phases that may end after the first. Three moments give a two-phase
    Coxian where one fits, and otherwise two Erlangs of the least common order (Johnson and Taaffe 1989).
    """
    mean, scv = _checked(mean, scv)
    if third is not None:
        return _three_moments(mean, scv, positive(third, "fit third"))
    if erlang := _erlang(mean, scv):
        return erlang
    if scv > 1:
        return Coxian(rates=[2 / mean, 1 / (mean * scv)], continuation=[1 / (2 * scv)])
    if scv > 0.5:
        return Coxian(rates=[1 / (mean * scv), 2 / mean], continuation=[2 * (1 - scv)])
    k = _order(scv)
    early = max(2 * k * scv + k - 2 - math.sqrt(k * k + 4 - 4 * k * scv), 0) / (2 * (k - 1) * (scv + 1))
    return Coxian(rates=[(early + k * (1 - early)) / mean] * k, continuation=[1 - early] + [1] * (k - 2))


def fit_erlang_mixture(mean: float, scv: float) -> Distribution:
    """For scv up to 1: k - 1 or k phases of one rate, with k = ceil(1 / scv). Its density has one peak."""
    mean, scv = _checked(mean, scv)
    _require(scv <= 1, scv, "at most 1")
    if erlang := _erlang(mean, scv):
        return erlang
    k = _order(scv)
    short = min(max((k * scv - math.sqrt(max(k * (1 + scv - k * scv), 0))) / (1 + scv), 0), 1)
    return Coxian(rates=[(k - short) / mean] * k, continuation=[1] * (k - 2) + [1 - short])


def fit_hypoexponential(mean: float, scv: float) -> HypoExponential:
    """For scv from 1/2 to below 1: two exponential phases in a row."""
    mean, scv = _checked(mean, scv)
    _require(0.5 <= scv < 1, scv, "from 1/2 to below 1")
    spread = math.sqrt(2 * scv - 1)
    return HypoExponential(rates=[2 / (mean * (1 - spread)), 2 / (mean * (1 + spread))])


def fit_balanced_means(mean: float, scv: float) -> HyperExponential:
    """For scv of 1 or more: two exponential branches that each carry half of the mean."""
    mean, scv = _checked(mean, scv)
    _require(scv >= 1, scv, "1 or more")
    rare = 1 / ((scv + 1) * (1 + math.sqrt((scv - 1) / (scv + 1))))
    return HyperExponential(probabilities=[1 - rare, rare], rates=[2 * (1 - rare) / mean, 2 * rare / mean])


def fit_hyperexponential(mean: float, scv: float, weight: float = 0.5) -> HyperExponential:
    """For scv from 1 to below 1 + 2 weight / (1 - weight): two branches, the faster with this `weight`."""
    mean, scv = _checked(mean, scv)
    if probability(weight, "fit weight") in (0, 1):
        raise fault("fit weight", "must lie strictly between 0 and 1")
    odds, excess = weight / (1 - weight), (scv - 1) / 2
    _require(0 <= excess < odds, scv, f"from 1 to below {1 + 2 * odds:g}")
    means = mean * (1 - math.sqrt(excess / odds)), mean * (1 + math.sqrt(excess * odds))
    return HyperExponential(probabilities=[weight, 1 - weight], rates=[1 / means[0], 1 / means[1]])


def _checked(mean: float, scv: float) -> tuple[float, float]:
    if isinstance(scv, float | int) and scv == 0:
        raise fault("fit scv", "is 0, which no phase-type law has", "use Deterministic")
    return positive(mean, "fit mean"), positive(scv, "fit scv")


def _require(holds: bool, scv: float, wanted: str) -> None:
    if not holds:
        raise fault("fit scv", f"must be {wanted} for this form, not {scv:g}", "fit_moments takes any")


def _order(scv: float) -> int:
    if (order := math.ceil(1 / scv)) > MOST_STORED_PHASES:
        complaint = f"of {scv:g} needs more than {MOST_STORED_PHASES:,} phases"
        raise fault("fit scv", complaint, "use Gamma or Deterministic")
    return order


def _erlang(mean: float, scv: float) -> Distribution | None:
    if (phases := Gamma(mean=mean, scv=scv).phase_type()) is None:
        return None
    return Exponential(mean=mean) if phases.order == 1 else Erlang(phases=phases.order, mean=mean)


def _three_moments(mean: float, scv: float, third: float) -> Distribution:
    m2, m3 = 1 + scv, third / mean**3  # the moments of X / mean
    if m3 <= m2 * m2:
        raise fault("fit third", f"must be above {m2 * m2 * mean**3:g} for this mean and scv, not {third:g}")
    if math.isclose(m3, m2 * (1 + 2 * scv), rel_tol=1e-12) and (erlang := _erlang(mean, scv)):
        return erlang
    if points := _two_points(m2 / 2, m3 / 6):
        short, long, lack = points
        if 0 <= lack <= long:
            return Coxian(rates=[1 / (mean * short), 1 / (mean * long)], continuation=[lack / long])
    least = math.floor(max(1 / scv, (2 * m2 * m2 - m3) / (m3 - m2 * m2), 0) * (1 + 1e-6)) + 1
    for k in range(least, MOST_STORED_PHASES // 2 + 1):
        points = _two_points(m2 * k / (k + 1), m3 * k * k / ((k + 1) * (k + 2)))
        if points and 0 < points[2] < points[1] - points[0]:
            short, long, lack = points
            slow, rates = lack / (long - short), [k / (mean * short), k / (mean * long)]
            return HyperErlang(probabilities=[1 - slow, slow], phases=[k, k], rates=rates)
    complaint = f"with these three moments needs more than {MOST_STORED_PHASES:,} phases"
    raise fault("fit", complaint, "leave the third out")


def _two_points(second: float, third: float) -> tuple[float, float, float] | None:
    """Positive points x < y of a signed measure with moments 1, 1, `second`, `third`; and 1 - x."""
    if second == 1:
        return None
    total = (third - second) / (second - 1)
    product = total - second
    if total <= 0 or product <= 0 or total * total < 4 * product:
        return None
    larger = (total + math.sqrt(total * total - 4 * product)) / 2
    smaller = product / larger
    # (1 - x)(y - 1) = second - 1, which keeps the digits of 1 - x when y is far out and very rare.
    return smaller, larger, (second - 1) / (larger - 1) if larger > 2 else 1 - smaller
