"""Rewrite nodes so that a feature which has no effect is not there, and costs no method its turn."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from qmodel.model import JobClass, Node, Schedule, Source, Station
from qmodel.model.distributions import Distribution

__all__ = ["simplified"]


def simplified(node: Node, visitors: Sequence[JobClass], most_jobs: float) -> Node:
    """The plainest node that behaves as `node` does, given the classes that come and how many jobs can."""
    changes: dict[str, Any] = {}
    if isinstance(node, Source):
        changes = _source_changes(node)
    elif isinstance(node, Station):
        changes = _station_changes(node, visitors, most_jobs) | _speed_changes(node)
    return attrs.evolve(node, **changes) if changes else node


def _source_changes(source: Source) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    table = source.rate.rates if isinstance(source.rate, Schedule) else source.rate
    if isinstance(table, tuple) and len(set(table)) == 1:
        changes["rate"] = table[0]
    if source.interarrival is not None and source.interarrival.is_exponential:
        changes |= {"rate": 1 / source.interarrival.mean, "interarrival": None}
    if source.batch is not None:
        sizes = {size: odds for size, odds in source.batch_sizes.items() if odds}
        changes["batch"] = None if list(sizes) == [1] else sizes
    return changes


def _station_changes(station: Station, visitors: Sequence[JobClass], most_jobs: float) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    if station.capacity is not None and station.capacity >= most_jobs:
        changes |= {"capacity": None, "retrial": None}
    if station.balking is not None and not any(station.balking):
        changes["balking"] = None
    if station.discipline.startswith("priority") and len({each.priority for each in visitors}) == 1:
        changes["discipline"] = "fcfs"
    if station.weights is not None and len({station.weights.get(each.name, 1) for each in visitors}) == 1:
        changes["weights"] = None
    return changes


def _speed_changes(station: Station) -> dict[str, Any]:
    """Fold a speed that is the same for every server at all times into the service laws."""
    changes: dict[str, Any] = {}
    vacation, speed = station.vacation, station.speed
    if station.server_speeds is not None and len(set(station.server_speeds)) == 1:
        speed = station.server_speeds[0]
    if isinstance(speed, tuple) and station.servers == 1 and len(set(speed)) == 1:
        speed = speed[0]
    if isinstance(speed, int | float):
        changes = {"speed": None, "server_speeds": None, "service": _faster(station.service, speed)}
        if vacation is not None and vacation.service is not None:
            vacation = attrs.evolve(vacation, service=vacation.service.scaled(1 / speed))
    if vacation is not None:
        together = vacation.synchronous or station.servers == 1
        changes["vacation"] = attrs.evolve(
            vacation, synchronous=together, probability=vacation.probability or None
        )
    return changes


def _faster(service: Distribution | Mapping[str, Distribution], speed: float) -> Any:
    if isinstance(service, Distribution):
        return service.scaled(1 / speed)
    return {name: law.scaled(1 / speed) for name, law in service.items()}
