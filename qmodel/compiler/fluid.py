"""A model as tanks and pipes: a buffer for each class at each station, and the routes between them."""

from __future__ import annotations

from collections.abc import Mapping
from graphlib import TopologicalSorter

import attrs
import numpy as np
from numpy.typing import NDArray

from qmodel.answers.flows import Array
from qmodel.model import AnyStation, Router, Schedule, Source
from qmodel.model.routing import Visit

from .features import PLAIN, Feature
from .model import Model

__all__ = ["FEATURES", "FluidForm", "Indices", "compile_fluid", "obstacle", "share_weight"]

Indices = NDArray[np.intp]

FEATURES = PLAIN | {
    Feature.PHASE_TYPE_ARRIVALS,
    Feature.GENERAL_ARRIVALS,
    Feature.CORRELATED_ARRIVALS,
    Feature.BATCHES,
    Feature.POPULATION_DEPENDENT_ARRIVALS,
    Feature.CORRELATED_SERVICE,
    Feature.SERVER_SPEEDS,
    Feature.LCFS,
    Feature.WEIGHTS,
    Feature.RANDOM,
    Feature.ROUND_ROBIN,
    Feature.PRIORITY,
    Feature.PRIORITY_PREEMPTIVE,
    Feature.SHORTEST_JOB_FIRST,
    Feature.SHORTEST_REMAINING_TIME,
    Feature.DROP,
    Feature.BALKING,
    Feature.PATIENCE,
    Feature.ROUND_ROBIN_ROUTING,
}

_MULTICLASS_DISCIPLINES = ("fcfs", "ps", "random", "priority", "priority-preemptive")
_MOST_BUFFERS = 1500


@attrs.frozen(eq=False)
class FluidForm:
    """The arrays of the fluid models.

    Attributes
    ----------
    station, job_class, means, impatience
        By buffer: where it is, its mean service time, and the rate at which a waiting job abandons.
    priority, weights
        By buffer: higher goes first, and equals share the servers by weight, or with 0 in order of arrival.
    routing, entry
        The fraction of the output of each buffer, and of each Source, that goes to each buffer.
    servers, capacity
        By station; infinite where there is no limit.
    speeds, balking
        The tables of the stations that have one: total speed from 1 job up, and balking from 0 up.
    """

    station: Indices
    job_class: Indices
    means: Array
    impatience: Array
    priority: Array
    weights: Array
    routing: Array
    entry: Array
    servers: Array
    capacity: Array
    speeds: Mapping[int, Array]
    balking: Mapping[int, Array]
    sources: tuple[Source, ...]

    def source_rates(self, time: float, volume: float) -> Array:
        """The rate of jobs from each Source, at a time and with this much in the network."""
        return np.array([_rate(source, time, volume) for source in self.sources])

    def speed(self, station: int, volume: Array | float) -> Array:
        """The total speed of a station at any volume."""
        if station not in self.speeds:
            return np.asarray(np.minimum(volume, self.servers[station]))
        table = self.speeds[station]
        return np.asarray(np.interp(volume, np.arange(len(table) + 1), [0, *table]))


def obstacle(model: Model) -> str | None:
    """Why a model that has only `FEATURES` still has no fluid form."""
    closed = {
        model.classes[each].name for chain in model.chains if chain.population for each in chain.classes
    }
    for station in model.stations:
        names = model.visitors[station.name]
        if len(names) > 1 and station.discipline not in _MULTICLASS_DISCIPLINES:
            return f"it does not model several classes under {station.discipline!r} (at {station.name})"
        if closed.intersection(names) and (station.capacity or station.balking or station.patience):
            return f"it does not model closed jobs that skip a station (at {station.name})"
        if not all(0 < station.service_of(name).mean < np.inf for name in names):
            return f"it needs mean service times above 0 and finite (at {station.name})"
    if (size := sum(len(model.visitors[name]) for name in model.station_index)) > _MOST_BUFFERS:
        return f"the model has {size} pairs of station and class, and it takes at most {_MOST_BUFFERS}"
    return None


def compile_fluid(model: Model) -> FluidForm:
    """The fluid form of a model that has only `FEATURES` and no `obstacle`."""
    buffers = [(station, name) for station in model.stations for name in model.visitors[station.name]]
    visits = [(station.name, name) for station, name in buffers]
    station_of = np.array([model.station_index[node] for node, _ in visits])
    class_of = np.array([model.class_index[name] for _, name in visits])
    entries = [(source.name, model.classes[number].name) for source, number in model.sources]
    routes = _routes(model, visits, [*visits, *entries])
    ranked = np.array([station.discipline.startswith("priority") for station, _ in buffers])
    numbered = list(enumerate(model.stations))
    return FluidForm(
        station=station_of,
        job_class=class_of,
        means=model.mean_service[station_of, class_of],
        impatience=np.array([_impatience(station) for station, _ in buffers]),
        priority=ranked * np.array([each.priority for each in model.classes], dtype=float)[class_of],
        weights=np.array([share_weight(station, name) for station, name in buffers], dtype=float),
        routing=routes[: len(visits)],
        entry=routes[len(visits) :],
        servers=model.servers,
        capacity=np.array([station.capacity or np.inf for station in model.stations], dtype=float),
        speeds={n: _speeds(each) for n, each in numbered if each.speed or each.server_speeds},
        balking={n: np.array(each.balking, dtype=float) for n, each in numbered if each.balking},
        sources=tuple(source for source, _ in model.sources),
    )


def share_weight(station: AnyStation, job_class: str) -> float:
    """The claim of one job on the station's time. A job drawn at random keeps it for its whole service."""
    if station.discipline == "ps":
        return (station.weights or {}).get(job_class, 1.0)
    return station.service_of(job_class).mean if station.discipline == "random" else 0.0


def _impatience(station: AnyStation) -> float:
    return 0.0 if station.patience is None or station.discipline == "ps" else 1 / station.patience.mean


def _speeds(station: AnyStation) -> Array:
    if isinstance(station.speed, tuple):
        return np.array(station.speed, dtype=float)
    return np.cumsum(sorted(station.server_speeds or (), reverse=True), dtype=float)


def _routes(model: Model, buffers: list[Visit], origins: list[Visit]) -> Array:
    """For each origin, the odds of each buffer as the next."""
    hops = model.routing.hops
    reaches = dict(zip(buffers, np.eye(len(buffers)), strict=True))

    def onward(visit: Visit) -> Array:
        rows = (hop.probability * reaches[hop[:2]] for hop in hops[visit] if hop[:2] in reaches)
        return sum(rows, np.zeros(len(buffers)))

    routers = {v: [hop[:2] for hop in hops[v]] for v in hops if isinstance(model.nodes[v[0]], Router)}
    for visit in TopologicalSorter(routers).static_order():
        if visit in routers:
            reaches[visit] = onward(visit)
    return np.array([onward(visit) for visit in origins])


def _rate(source: Source, time: float, volume: float) -> float:
    batch = sum(size * odds for size, odds in source.batch_sizes.items())
    if isinstance(source.rate, Schedule):
        return batch * source.rate.at(time)
    if isinstance(source.rate, tuple):
        return batch * float(np.interp(volume, np.arange(len(source.rate)), source.rate))
    return source.job_rate
