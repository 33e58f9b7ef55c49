"""The laws of service, interarrival and other times."""

from .algebra import maximum, minimum, mixture
from .arrivals import MAP
from .base import Distribution
from .fits import (
    fit_balanced_means,
    fit_erlang_mixture,
    fit_hyperexponential,
    fit_hypoexponential,
    fit_moments,
)
from .gamma import Erlang, Exponential, Gamma, HyperErlang, HyperExponential
from .general import Deterministic, Empirical, LogNormal, Pareto, Uniform, Weibull
from .phases import Coxian, HypoExponential, PhaseType
from .scipy_law import ScipyLaw, as_distribution

__all__ = [
    "MAP",
    "Coxian",
    "Deterministic",
    "Distribution",
    "Empirical",
    "Erlang",
    "Exponential",
    "Gamma",
    "HyperErlang",
    "HyperExponential",
    "HypoExponential",
    "LogNormal",
    "Pareto",
    "PhaseType",
    "ScipyLaw",
    "Uniform",
    "Weibull",
    "as_distribution",
    "fit_balanced_means",
    "fit_erlang_mixture",
    "fit_hyperexponential",
    "fit_hypoexponential",
    "fit_moments",
    "maximum",
    "minimum",
    "mixture",
]
