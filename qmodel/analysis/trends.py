"""Where a metric is known, by a theorem, to move only one way with a whole-numbered parameter.

A trend is +1 if the metric never falls as the parameter grows, -1 if it never rises, 0 if it stays, and None
if nothing is known. Trends let a search rule out candidates unseen, so none may rest on a guess.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping

from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.model import Sink, Station
from qmodel.result import Result

__all__ = ["STABILITY", "Trend", "joint", "trend"]

Trend = int | None

STABILITY = "stability"  # stands for a metric that is higher where the model is stable

_TIME_LAW = re.compile(r"(.*_time)_distribution\.(mean|ppf|sf|cdf)(\(.*\))?", re.DOTALL)
_EXPONENTIAL = {Feature.MULTI_SERVER, Feature.DELAY}
_ANY_LAWS = {
    Feature.CLASSES,
    Feature.BATCHES,
    Feature.TIME_VARYING_ARRIVALS,
    *(
        Feature[f"{kind}_{use}"]
        for kind in ("PHASE_TYPE", "GENERAL", "CORRELATED")
        for use in ("ARRIVALS", "SERVICE")
    ),
}
_QUEUE = ("waiting_jobs", "waiting_time")
_STAY = ("jobs", "response_time")

# More servers shorten every job's wait, whatever the arrivals and the services (Kiefer and Wolfowitz 1955).
_FCFS = {"servers": dict.fromkeys((*_QUEUE, *_STAY, "wait_probability", "utilization"), -1) | {STABILITY: 1}}
# M/M/c+G: the offered wait falls in likelihood ratio, by its density (Baccelli and Hebuterne 1981).
_IMPATIENT = {
    "servers": dict.fromkeys((*_QUEUE, "wait_probability", "abandon_probability", "loss_probability"), -1)
    | {"throughput": 1}
}
# M/M/c/K: compare the birth-death chains.
_FINITE = {
    "servers": dict.fromkeys((*_QUEUE, *_STAY, "loss_probability"), -1) | {"throughput": 1},
    "capacity": dict.fromkeys((*_QUEUE, *_STAY, "throughput", "utilization"), 1) | {"loss_probability": -1},
}
# Throughput grows with the service rates, and is concave in the population (Shanthikumar and Yao 1986, 1988).
_CLOSED = {
    "servers": {"throughput": 1, "cycle_time": -1},
    "population": dict.fromkeys(("throughput", "cycle_time", "jobs", "utilization"), 1),
}


def joint(trends: Collection[Trend]) -> Trend:
    """The trend of a sum, or of a change in several parameters at once."""
    moving = set(trends) - {0}
    return None if len(moving) > 1 else next(iter(moving), 0)


def trend(result: Result, varied: Collection[str], parameter: str, metric: str) -> Trend:
    """How a metric moves with a parameter, whatever the values of the others that are `varied`."""
    model = result._model
    owner, _, field = parameter.rpartition(".")
    theorem = _theorem(model, {path.rpartition(".")[2] for path in varied}).get(field, {})
    if field != "population" and owner not in model.station_index:
        return None
    if metric == STABILITY:
        return theorem.get(metric)
    law = _TIME_LAW.fullmatch(metric)
    if not theorem or (found := result._parse(law[1] if law else metric)) is None:
        return None
    (station, _), name = found
    if law and station is None:
        return None
    if not model.sources:
        name = "cycle_time" if (station, name) == (None, "response_time") else name
    elif station not in (None, owner):
        return 0
    known = theorem.get(name)
    return -known if known and law and law[2] == "cdf" else known


def _theorem(model: Model, fields: set[str]) -> Mapping[str, Mapping[str, int]]:
    """The trends by parameter and metric. They must hold for any values of these fields."""
    # The features are those of the simplified model, which other values might not allow.
    stations = [node for node in model.network.nodes.values() if isinstance(node, Station)]
    if not fields <= {"servers", "capacity", "population", "rate", "mean"} or any(
        isinstance(each.speed, tuple) or each.server_speeds or each.retrial for each in stations
    ):
        return {}
    features = set(model.features) - _EXPONENTIAL
    is_finite = "capacity" in fields or any(each.capacity for each in stations)
    if not is_finite and features in ({Feature.OPEN}, {Feature.CLOSED}):
        return _FCFS if model.sources else _CLOSED  # in a Jackson network each station is M/M/c
    if not (stations and _is_lone(model)):
        return {}
    if is_finite:
        return _FINITE if features <= {Feature.OPEN, Feature.DROP} else {}
    if features <= {Feature.OPEN, *_ANY_LAWS}:
        return _FCFS
    return (
        _IMPATIENT
        if features <= {Feature.OPEN, Feature.PATIENCE, Feature.PHASE_TYPE_TIMER, Feature.GENERAL_TIMER}
        else {}
    )


def _is_lone(model: Model) -> bool:
    """Whether there is one station, from which jobs go straight to a Sink."""
    onward = (
        hop for (node, _), hops in model.routing.hops.items() if node in model.station_index for hop in hops
    )
    return len(model.stations) == 1 and all(isinstance(model.nodes[hop.node], Sink) for hop in onward)
