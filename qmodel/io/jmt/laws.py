"""JMT's distributions, in both directions. JMT passes their arguments by position."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any
from xml.etree.ElementTree import Element

import attrs
import numpy as np

from qmodel.errors import ModelError
from qmodel.model import distributions as laws
from qmodel.model.distributions import Distribution

from .elements import array, faulty, kind, number, parameter, scalar, text, unsupported

__all__ = ["law_elements", "read_law"]

_PACKAGE = "jmt.engine.random."


def _normal(mean: float, deviation: float) -> Distribution:
    """JMT draws again when a normal time is negative."""
    from scipy.stats import truncnorm

    law: Distribution = laws.as_distribution(
        truncnorm(-mean / deviation, math.inf, loc=mean, scale=deviation)
    )
    return law


def _modulated(rate0: float, rate1: float, switch0: float, switch1: float) -> Distribution:
    hidden = [[-rate0 - switch0, switch0], [switch1, -rate1 - switch1]]
    return laws.MAP(d0=np.array(hidden), d1=np.diag([rate0, rate1]))


_READERS: dict[str, Callable[..., Distribution]] = {
    "Exponential": lambda rate: laws.Exponential(rate=rate),
    "Erlang": lambda rate, phases: laws.Erlang(phases=phases, mean=phases / rate),
    "HyperExp": lambda p, first, second: laws.HyperExponential(
        probabilities=[p, 1 - p], rates=[first, second]
    ),
    "CoxianDistr": lambda first, second, leave: laws.Coxian(rates=[first, second], continuation=[1 - leave]),
    "PhaseTypeDistr": lambda initial, matrix: laws.PhaseType(initial=np.ravel(initial), generator=matrix),
    "MAPDistr": lambda d0, d1: laws.MAP(d0=d0, d1=d1),
    "MMPP2Distr": _modulated,
    "DeterministicDistr": lambda value: laws.Deterministic(value=value),
    "Uniform": lambda low, high: laws.Uniform(low=low, high=high),
    "GammaDistr": lambda shape, scale: laws.Gamma(mean=shape * scale, scv=1 / shape),
    "Lognormal": lambda mu, sigma: laws.LogNormal(mean=math.exp(mu + sigma**2 / 2), scv=math.expm1(sigma**2)),
    "Weibull": lambda scale, shape: laws.Weibull(shape=shape, scale=scale),
    "Pareto": lambda shape, scale: laws.Pareto(shape=shape, scale=scale),
    "Normal": _normal,
}


def read_law(strategy: Element, place: str) -> Distribution | None:
    """The law in a service strategy or a reneging entry; None where it is switched off."""
    if kind(strategy) == "ZeroServiceTimeStrategy":
        return laws.Deterministic(value=0)
    if kind(strategy) == "DisabledServiceTimeStrategy" or text(strategy) == "null":
        return None
    if kind(strategy) not in ("ServiceTimeStrategy", "Reneging"):
        raise unsupported(place, kind(strategy) or "an empty service strategy")
    if len(parts := strategy.findall("subParameter")) != 2:
        raise faulty(place, f"its {kind(strategy)} does not hold a distribution and its parameters")
    name = kind(parts[0])
    if name not in _READERS:
        raise unsupported(
            place, f"the distribution {name}", "choose another, or give qm.Empirical the samples"
        )
    arguments = [_value(each, place) for each in parts[1]]
    try:
        return _READERS[name](*arguments)
    except ModelError as error:
        raise ModelError(attrs.evolve(problem, node=place) for problem in error.problems) from None
    except (TypeError, ValueError, ArithmeticError):
        raise faulty(place, f"{arguments!r:.80} are not the parameters of a {name}") from None


def _value(element: Element, place: str) -> Any:
    if entries := element.findall("subParameter"):
        return [_value(entry, place) for entry in entries]
    return number(text(element), place, f"the parameter {element.get('name')}")


def law_elements(law: Distribution) -> list[Element] | None:
    """The two elements that stand for a law; None if JMT has no such law."""
    if (written := _written(law)) is None:
        return None
    class_name, title, arguments = written
    holder = {"CoxianDistr": "Coxian", "PhaseTypeDistr": "PhaseType", "MAPDistr": "MAP"}.get(
        class_name, class_name
    )
    values = [_element(name, value) for name, value in arguments.items()]
    return [parameter(_PACKAGE + class_name, title), parameter(f"{_PACKAGE}{holder}Par", "distrPar", *values)]


def _element(name: str, value: Any) -> Element:
    if isinstance(value, np.ndarray):
        inner = "vector" if value.ndim == 2 else "entry"
        return array("java.lang.Object", name, (_element(inner, each) for each in value))
    return (
        scalar(name, value, "java.lang.Long")
        if name == "r" and isinstance(value, int)
        else scalar(name, float(value))
    )


def _written(law: Distribution) -> tuple[str, str, dict[str, Any]] | None:
    match law:
        case laws.ScipyLaw():
            return None if law.native is None else _written(law.native)
        case _ if law.is_exponential:
            return "Exponential", "Exponential", {"lambda": law.rate}
        case laws.Erlang():
            return "Erlang", "Erlang", {"alpha": law.phases / law.mean, "r": law.phases}
        case laws.HyperExponential(probabilities=[p, _], rates=[first, second]):
            return "HyperExp", "Hyperexponential", {"p": p, "lambda1": first, "lambda2": second}
        case laws.Coxian(rates=[first, second], continuation=[onward]):
            return "CoxianDistr", "Coxian", {"lambda0": first, "lambda1": second, "phi0": 1 - onward}
        case laws.MAP():
            return "MAPDistr", "Burst (MAP)", {"D0": law.d0, "D1": law.d1}
        case laws.Deterministic():
            return "DeterministicDistr", "Deterministic", {"t": law.value}
        case laws.Uniform():
            return "Uniform", "Uniform", {"min": law.low, "max": law.high}
        case laws.Gamma():
            return "GammaDistr", "Gamma", {"alpha": 1 / law.scv, "beta": law.mean * law.scv}
        case laws.LogNormal():
            return "Lognormal", "Lognormal", {"mu": law.mu, "sigma": law.sigma}
        case laws.Weibull():
            return "Weibull", "Weibull", {"alpha": law.scale, "r": float(law.shape)}
        case laws.Pareto():
            return "Pareto", "Pareto", {"alpha": law.shape, "k": law.scale}
    if (phases := law.phase_type()) is None:
        return None
    return "PhaseTypeDistr", "Phase-Type", {"alpha": phases.alpha[None, :], "T": phases.matrix}
