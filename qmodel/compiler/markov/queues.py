"""The places where jobs pile up, and fences that keep them from growing without end."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import attrs
import numpy as np

from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model

from .bounds import most_inside, most_jobs
from .moves import Ints
from .servers import Servers
from .stations import StationEvents
from .trips import MERGED, Kind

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
        return np.column_stack([queue.length(states) for queue in self.queues])

    def crossed(self, states: Ints) -> Ints:
        """The first fence that each state lies beyond, or -1."""
        if not self.queues:
            return np.full(len(states), -1)
        beyond = self.lengths(states) @ self.normals.T > self.limits
        return np.where(beyond.any(axis=1), beyond.argmax(axis=1), -1)

    @property
    def key(self) -> tuple[object, ...]:
        """Equal for equal fences."""
        return self.queues, self.normals.tobytes(), self.limits.tobytes()


class _Pile(NamedTuple):
    name: str
    counts: tuple[int, ...]
    kinds: Iterable[Kind]
    inside: bool = True
    plain: bool = True
    grows: bool = False


def queues_of(model: Model, stations: Iterable[StationEvents]) -> Iterator[Queue]:
    """Every queue of a model."""
    for station, node in zip(stations, model.stations, strict=True):
        repeats_from, jump = _regularity(model, station)
        for pile in _piles(station):
            classes = (model.classes[kind.job_class].name for kind in pile.kinds)
            most = min(most_jobs(model, node.name, classes), most_inside(node) if pile.inside else math.inf)
            columns = (*pile.counts, station.servers.inside) if pile.inside else pile.counts
            limit, plain = None if most == math.inf else int(most), pile.plain and len(pile.counts) == 1
            yield Queue(
                pile.name, node.name, pile.counts, columns, limit, plain, repeats_from, pile.grows, jump
            )


def _piles(station: StationEvents) -> Iterator[_Pile]:
    servers = station.servers
    if servers.pooled:
        yield _Pile(
            f"{station.name}.inside", _pool(servers), servers.service, grows=servers.discipline != "ps"
        )
    else:
        plain = not (servers.vacations and servers.vacations.gated)
        for line in dict.fromkeys(servers.joins.values()):
            kinds = [kind for kind, _ in line.entries]
            yield _Pile(line.name, (*line.counts.values(),), kinds, plain=plain, grows=bool(station.patience))
    if station.orbit:
        counts = tuple(column for clock in station.orbit.values() for column in clock.columns)
        yield _Pile(f"{station.name}.orbit", counts, station.orbit, inside=False, grows=True)
    if (door := station.door) and (loose := [trip for trip in door.entries if trip.holder is None]):
        counts, kinds = tuple(door.counts[trip] for trip in loose), [trip.kind for trip in loose]
        yield _Pile(door.name, counts, kinds, inside=False, plain=door.order is None)


def _pool(servers: Servers) -> tuple[int, ...]:
    """The columns of a station at which nobody waits, except during vacations."""
    first = 0 if servers.vacations else 1
    return tuple(
        column for kind in servers.service for part in servers.columns(kind)[first:] for column in part
    )


def _regularity(model: Model, station: StationEvents) -> tuple[int, int]:
    """`repeats_from` and `jump` for the queues of a station."""
    servers, vacations = station.servers, station.servers.vacations
    crew = servers.count if vacations and not servers.pooled else 1
    tasks = sum(bool(kind.branches) for kind in servers.service)
    if any(kind.branches == (MERGED,) for kind in servers.service):
        tasks = sum(hop.node == station.name for hops in model.routing.hops.values() for hop in hops)
    starts = crew if vacations and vacations.together else 1
    jump = max(starts, *(max(source.batch_sizes) * max(tasks, 1) for source, _ in model.sources), tasks, 1)
    threshold = vacations.threshold + crew - 1 if vacations else 0
    shared = servers.count if servers.discipline == "ps" else 0
    tables = len(servers.speed or ()), len(station.balks or ()), model.compiled(_horizon)
    return max(*tables, threshold, shared, 1) + jump - 1, jump


def _horizon(model: Model) -> int:
    """The length up to which any queue matters to a Source's table, or in comparison with bounded queues."""
    tables = (len(source.rate) for source, _ in model.sources if isinstance(source.rate, tuple))
    horizon = max(tables, default=0)
    if model.features.any(Feature.FORK, Feature.SHORTEST_QUEUE_ROUTING):
        horizon += 1 + sum(int(most) for most in map(most_inside, model.stations) if most < math.inf)
    return horizon
