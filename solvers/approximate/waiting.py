"""The mean queue of one station with general arrivals, general service and several servers."""

from __future__ import annotations

import math

import numpy as np

from ..closed_form.birth_death import Levels, occupancy, visit
from .arrays import Array, normalised_exp
from .conditional import PhaseTypeStation, affordable_phases
from .stand_ins import two_moment_fit

__all__ = ["arrival_factor", "poisson_queue"]

_MOST_SERVERS = 40
_LEVELS = 120


def poisson_queue(erlangs: float, scv: float, servers: int) -> tuple[float, float]:
    """The mean waiting jobs and the chance of waiting in M/G/c.

    It is exact for one server or exponential service. Otherwise it is that of the two-moment fit, and beyond
    some tens of servers that of Lee and Longton (1959).
    """
    load = erlangs / servers
    if servers > 1 and servers <= _MOST_SERVERS and not math.isclose(scv, 1):
        return _fitted_queue(erlangs, scv, servers)
    levels = Levels(servers=servers)
    delayed = load if servers == 1 else float(visit(levels, occupancy(levels, [erlangs])).delayed)
    return delayed * load / (1 - load) * (1 + scv) / 2, delayed


def arrival_factor(loads: Array, arrival_scv: Array, service_scv: Array) -> Array:
    """The queue over what it would be with Poisson arrivals.

    It is the ratio of heavy traffic, lessened for smooth arrivals as by Krämer and Langenbach-Belz (1976).
    """
    total, arrival_scv = np.maximum(arrival_scv + service_scv, 0), arrival_scv.clip(0, 1)
    smoothness = 2 * (1 - arrival_scv) ** 2 / np.maximum(3 * loads * (arrival_scv + service_scv), 1e-9)
    factor: Array = total / (1 + service_scv) * np.exp((loads - 1) * smoothness)
    return factor


def _fitted_queue(erlangs: float, scv: float, servers: int) -> tuple[float, float]:
    """Conditional throughputs soon settle, and from there on the law of the jobs is geometric."""
    fit, size = two_moment_fit(1.0, scv, min(affordable_phases(servers), 4)), servers + _LEVELS
    station = PhaseTypeStation.build(fit.alpha, fit.matrix, servers, np.ones(size + _LEVELS))
    guess = 1 + np.eye(1, size + _LEVELS + 1, int(erlangs))[0]
    ratios = erlangs / station(np.full(size + _LEVELS, erlangs), guess)[:size]
    head, last = normalised_exp(np.append(0, np.log(ratios).cumsum())), min(ratios[-1], 1 - 1e-12)
    beyond = head[-1] * last / (1 - last)
    waiting = head[servers:] @ np.arange(_LEVELS + 1) + beyond * (_LEVELS + 1 / (1 - last))
    return waiting / (1 + beyond) * (1 + scv) / (1 + fit.scv), (head[servers:].sum() + beyond) / (1 + beyond)
