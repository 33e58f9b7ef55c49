"""The places where jobs pile up, and fences that keep them from growing without end."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import attrs
import numpy as np

from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model

from .moves import Ints
from .size import most_inside, most_jobs
from .stations import StationEvents
from .trips import Kind

__all__ = ["Fences", "Queue", "queues_of"]


@attrs.frozen
class Queue:
    """A waiting line, the jobs that share a station, an orbit, or the tasks blocked before a station.

    Attributes
    ----------
    counts
        The columns whose sum is its length.
    columns
        Every column that grows by one when a `plain` queue does.
    limit
        A bound on its length, or None if there is none.
    plain
        Whether its length says all about it.
    repeats_from
        The length beyond which no table, threshold or comparison depends on it.
    grows
        Whether some rate stays proportional to its length.
    jump
        The most by which one transition can change its length.
    """

    name: str
    station: str
    counts: tuple[int, ...]
    columns: tuple[int, ...]
    limit: int | None
    plain: bool
    repeats_from: int
    grows: bool
    jump: int

    def length(self, states: Ints) -> Ints:
        """Its length in each state."""
        return np.asarray(states[:, self.counts].sum(axis=1))


@attrs.frozen(eq=False)
class Fences:
    """The states in which `normals @ lengths <= limits`, for the lengths of some queues."""

    queues: tuple[Queue, ...]
    normals: Ints
    limits: Ints

    @classmethod
    def box(cls, most: Mapping[Queue, int]) -> Fences:
        """A fence for each queue alone."""
        return cls(tuple(most), np.eye(len(most), dtype=np.int64), np.array([*most.values()], np.int64))

    def lengths(self, states: Ints) -> Ints:
        """By state and queue."""
        return np.array([queue.length(states) for queue in self.queues], np.int64).reshape(-1, len(states)).T

    def crossed(self, states: Ints) -> Ints:
        """The first fence that each state lies beyond, or -1."""
        if not self.queues or not len(states):
            return np.full(len(states), -1)
        beyond = self.lengths(states) @ self.normals.T > self.limits
        return np.where(beyond.any(axis=1), beyond.argmax(axis=1), -1)

    @property
    def key(self) -> tuple[object, ...]:
        """Equal for equal fences."""
        return self.queues, self.normals.tobytes(), self.limits.tobytes()


def queues_of(model: Model, stations: Iterable[StationEvents]) -> Iterator[Queue]:
    """Every queue of a model."""
    batch = max((max(source.batch_sizes) for source, _ in model.sources), default=1)
    horizon = max((len(source.rate) for source, _ in model.sources if isinstance(source.rate, tuple)), default=0)
    if model.features.any(Feature.FORK, Feature.SHORTEST_QUEUE_ROUTING):  # these compare one queue with others
        bounds = (most_inside(model, node) for node in model.stations)
        horizon += int(sum(bound for bound in bounds if bound < math.inf)) + 1
    for station in stations:
        yield from _station_queues(model, station, batch, horizon)


def _station_queues(model: Model, station: StationEvents, batch: int, horizon: int) -> Iterator[Queue]:
    node, servers = model.stations[model.station_index[station.name]], station.servers
    vacations, inside = servers.vacations, (servers.inside,)
    crew = servers.count if vacations and not servers.pooled else 1
    jump = max(batch * max(sum(bool(kind.branches) for kind in servers.service), 1), crew)
    tables = len(servers.speed or ()), len(station.balks or ()), vacations.threshold + crew - 1 if vacations else 0
    shared = servers.count if servers.discipline == "ps" else 0
    repeats_from = max(*tables, horizon, shared, 1) + jump - 1

    def queue(name: str, counts: Sequence[int], kinds: Iterable[Kind], room: float, **traits: bool) -> Queue:
        limit = min(room, most_jobs(model, [kind.job_class for kind in kinds]))
        within = traits["within"] and tuple(counts) != inside
        plain = traits["plain"] and len(counts) == 1
        columns = (*counts, *inside) if within else tuple(counts)
        bound = None if limit == math.inf else int(limit)
        return Queue(name, station.name, tuple(counts), columns, bound, plain, repeats_from, traits["grows"], jump)

    room = most_inside(model, node)
    if servers.pooled:
        counts = [column for kind in servers.service for part in servers.columns(kind) for column in part]
        if not vacations:  # nobody ever waits
            counts = [column for column in counts if column not in servers.lines[0].counts.values()]
        grows = servers.discipline != "ps"
        yield queue(f"{station.name}.inside", counts, servers.service, room, within=True, plain=True, grows=grows)
    else:
        plain, grows = not (vacations and vacations.gated), bool(station.patience)
        for line in servers.lines:
            if line in servers.joins.values():
                kinds = [kind for kind, _ in line.entries]
                yield queue(line.name, [*line.counts.values()], kinds, room, within=True, plain=plain, grows=grows)
    if station.orbit:
        counts = [column for clock in station.orbit.values() for column in clock.columns]
        yield queue(f"{station.name}.orbit", counts, station.orbit, math.inf, within=False, plain=True, grows=True)
    if (door := station.door) and (loose := [trip for trip in door.entries if trip.holder is None]):
        counts, kinds = [door.counts[trip] for trip in loose], [trip.kind for trip in loose]
        yield queue(door.name, counts, kinds, math.inf, within=False, plain=door.order is None, grows=False)
