"""The structural summary of a model, which each solver compares with what it can do."""

from __future__ import annotations

import enum
from collections.abc import Iterator, Mapping, Set
from typing import TYPE_CHECKING

import attrs

from qmodel.model import AnyStation, Delay, Fork, Join, Router, Schedule, Source, Station
from qmodel.model.distributions import MAP, Distribution

if TYPE_CHECKING:
    from .model import Model

__all__ = ["PLAIN", "Feature", "Features", "find_features", "station_features"]


class Feature(enum.Enum):
    """Whatever goes beyond one class of Poisson jobs at exponential, single-server FCFS stations."""

    OPEN = "open jobs"
    CLOSED = "a closed population"
    CLASSES = "several classes"
    CLASS_SWITCHING = "class switching"

    PHASE_TYPE_ARRIVALS = "phase-type arrivals"
    GENERAL_ARRIVALS = "arrivals that are not phase-type"
    CORRELATED_ARRIVALS = "correlated (MAP) arrivals"
    BATCHES = "batch arrivals"
    POPULATION_DEPENDENT_ARRIVALS = "arrivals that depend on the population"
    TIME_VARYING_ARRIVALS = "arrivals that vary over time"

    PHASE_TYPE_SERVICE = "phase-type service"
    GENERAL_SERVICE = "service that is not phase-type"
    CORRELATED_SERVICE = "correlated (MAP) service"
    MULTI_SERVER = "several servers"
    DELAY = "a server for everyone"
    SPEED = "load-dependent speed"
    SERVER_SPEEDS = "servers of unequal speed"

    LCFS = "LCFS order"
    LCFS_PREEMPTIVE = "preemptive LCFS order"
    PS = "processor sharing"
    WEIGHTS = "weighted processor sharing"
    RANDOM = "random order"
    ROUND_ROBIN = "round-robin service"
    PRIORITY = "priorities"
    PRIORITY_PREEMPTIVE = "preemptive priorities"
    SHORTEST_JOB_FIRST = "shortest-job-first order"
    SHORTEST_REMAINING_TIME = "shortest-remaining-time order"

    DROP = "a finite capacity that drops jobs"
    BLOCKING = "blocking"
    RETRIAL = "retrials"
    BALKING = "balking"
    PATIENCE = "abandonment"
    BREAKDOWN = "breakdowns"
    VACATION = "vacations"
    WORKING_VACATION = "working vacations"
    EARLY_VACATION = "gated, limited or Bernoulli vacations"
    ASYNCHRONOUS_VACATION = "asynchronous vacations"
    # A timer is a patience, a retry delay, an uptime, a repair, or a vacation's duration, setup or service.
    PHASE_TYPE_TIMER = "a phase-type patience, retry, failure or vacation law"
    GENERAL_TIMER = "a patience, retry, failure or vacation law that is not phase-type"

    ROUND_ROBIN_ROUTING = "round-robin routing"
    SHORTEST_QUEUE_ROUTING = "shortest-queue routing"
    FASTEST_FREE_ROUTING = "fastest-free routing"
    OVERFLOW_ROUTING = "overflow routing"
    FORK = "forking"
    QUORUM = "a quorum"
    REGION = "a finite-capacity region"


PLAIN = frozenset(
    {
        Feature.OPEN,
        Feature.CLOSED,
        Feature.CLASSES,
        Feature.CLASS_SWITCHING,
        Feature.PHASE_TYPE_SERVICE,
        Feature.GENERAL_SERVICE,
        Feature.MULTI_SERVER,
        Feature.DELAY,
        Feature.SPEED,
        Feature.PS,
        Feature.LCFS_PREEMPTIVE,
    }
)
"""The features of BCMP networks: no job is lost or held, and routes ignore the state."""


@attrs.frozen
class Features:
    """The features that a model uses, each with the first node that has it ("" for the whole network)."""

    places: Mapping[Feature, str]

    def __contains__(self, feature: Feature) -> bool:
        return feature in self.places

    def __iter__(self) -> Iterator[Feature]:
        return iter(self.places)

    def any(self, *features: Feature) -> bool:
        """Whether the model uses one of these."""
        return not self.places.keys().isdisjoint(features)

    def beyond(self, accepted: Set[Feature]) -> str | None:
        """The reason to refuse, if the model uses a feature outside `accepted`."""
        others = [
            feature.value + (f" (at {place})" if place else "")
            for feature, place in self.places.items()
            if feature not in accepted
        ]
        return "it does not model " + "; ".join(others[:3]) if others else None


def find_features(model: Model) -> Features:
    places: dict[Feature, str] = {}
    for chain in model.chains:
        places[Feature.CLOSED if chain.population else Feature.OPEN] = ""
        if len(chain.classes) > 1:
            places[Feature.CLASS_SWITCHING] = ""
    if len(model.classes) > 1:
        places[Feature.CLASSES] = ""
    for name, node in model.nodes.items():
        for feature in _node_features(model, node):
            places.setdefault(feature, name)
    for region in model.network.regions:
        places.setdefault(Feature.REGION, region.name)
    return Features(places)


def _node_features(model: Model, node: object) -> Iterator[Feature]:
    if isinstance(node, Station | Delay):
        yield from station_features(node, [node.service_of(name) for name in model.visitors[node.name]])
    elif isinstance(node, Source):
        yield from _source_features(node)
    elif isinstance(node, Router) and node.policy != "random":
        yield Feature[_constant(node.policy) + "_ROUTING"]
    elif isinstance(node, Fork):
        yield Feature.FORK
        join = model.nodes[model.routing.joins[node.name]]
        branches = max(len(model.routing.hops[node.name, name]) for name in model.visitors[node.name])
        if isinstance(join, Join) and (join.wait_for or branches) < branches:
            yield Feature.QUORUM


def _constant(word: str) -> str:
    return word.upper().replace("-", "_")


def _law_features(law: Distribution, use: str) -> Iterator[Feature]:
    if law.is_exponential:
        return
    if law.phase_type() is not None:
        yield Feature[f"PHASE_TYPE_{use}"]
    else:
        yield Feature[f"CORRELATED_{use}" if isinstance(law, MAP) else f"GENERAL_{use}"]


def _source_features(source: Source) -> Iterator[Feature]:
    if source.interarrival is not None:
        yield from _law_features(source.interarrival, "ARRIVALS")
    if source.batch is not None:
        yield Feature.BATCHES
    if isinstance(source.rate, tuple):
        yield Feature.POPULATION_DEPENDENT_ARRIVALS
    if isinstance(source.rate, Schedule):
        yield Feature.TIME_VARYING_ARRIVALS


_BY_FIELD = {
    "weights": Feature.WEIGHTS,
    "speed": Feature.SPEED,
    "server_speeds": Feature.SERVER_SPEEDS,
    "balking": Feature.BALKING,
    "patience": Feature.PATIENCE,
    "vacation": Feature.VACATION,
    "breakdown": Feature.BREAKDOWN,
    "retrial": Feature.RETRIAL,
}


def station_features(station: AnyStation, services: list[Distribution]) -> Iterator[Feature]:
    """The features of one station, given the service laws of the classes that come to it."""
    for law in services:
        yield from _law_features(law, "SERVICE")
    if isinstance(station, Delay):
        yield Feature.DELAY
        return
    if station.servers > 1:
        yield Feature.MULTI_SERVER
    if station.discipline != "fcfs":
        yield Feature[_constant(station.discipline)]
    if station.capacity is not None and station.retrial is None:
        yield Feature.BLOCKING if station.when_full == "block" else Feature.DROP
    for field, feature in _BY_FIELD.items():
        if getattr(station, field) is not None:
            yield feature
    timers = [station.patience, station.retrial and station.retrial.delay]
    if breakdown := station.breakdown:
        timers += [breakdown.uptime, breakdown.repair]
    if vacation := station.vacation:
        timers += [vacation.duration, vacation.setup, vacation.service]
        if vacation.service is not None:
            yield Feature.WORKING_VACATION
        if vacation.leaves_early:
            yield Feature.EARLY_VACATION
        if not vacation.synchronous:
            yield Feature.ASYNCHRONOUS_VACATION
    for timer in timers:
        if isinstance(timer, Distribution):
            yield from _law_features(timer, "TIMER")
