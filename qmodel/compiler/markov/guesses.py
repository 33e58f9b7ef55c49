"""Likely states, listed without a search.

A search takes as many rounds as the chain is long, and each round has a fixed cost. From these guesses
it ends in a few. A guess that cannot be reached does no harm, for it is dropped afterwards.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from qmodel.errors import MethodError

from .bounds import most_inside, most_open_jobs
from .branches import tickets
from .events import Events
from .layout import fan_out
from .moves import Ints
from .queues import Fences
from .servers import UNLIMITED
from .stations import StationEvents
from .trips import Kind

__all__ = ["likely_states"]

_Cell = tuple[StationEvents, Kind, tuple[int, ...]]  # a place for jobs, and the columns that count them there
_MOST_NUMBERS = 1e8


def likely_states(events: Events, fences: Fences, most_states: float) -> Ints:
    """Every way to spread the jobs over the lines that have no order, with every clock in every phase."""
    model, cells = events.model, list(_cells(events))
    forked = {kind.job_class for _, kind in events.routes.census.forks}
    closed_fork = any(chain.population and forked.intersection(chain.classes) for chain in model.chains)
    if not cells or closed_fork or model.compiled(tickets):
        return events.blank(0).states
    normals, limits = zip(*_constraints(events, fences, cells), strict=True)
    points = _lattice(np.array(normals, np.int64), np.array(limits, np.int64), most_states)
    moves = events.blank(len(points), guessing=True)
    for (_, _, columns), jobs in zip(cells, points.T, strict=True):
        for column in columns:
            moves.add(column, jobs)
    states = events.open(moves).states if len(moves) else moves.states
    return states[fences.crossed(states) < 0]


def _cells(events: Events) -> Iterator[_Cell]:
    for station in events.stations:
        servers = station.servers
        for kind, line in servers.joins.items():
            if servers.pooled and not servers.vacations:
                yield from (
                    (station, kind, (phase, servers.inside)) for phase in servers.service[kind].columns
                )
            elif line.order is None:
                yield station, kind, (line.counts[kind, None], servers.inside)
        for kind, clock in station.orbit.items():
            yield from ((station, kind, (phase,)) for phase in clock.columns)


def _constraints(events: Events, fences: Fences, cells: list[_Cell]) -> Iterator[tuple[list[int], float]]:
    """Bounds on weighted sums of the jobs in the cells."""
    model = events.model
    for station, node in zip(events.stations, model.stations, strict=True):
        if (room := most_inside(node)) < math.inf:
            yield [station.servers.inside in columns for _, _, columns in cells], room
    is_open = np.ones(len(cells), np.int64)
    for chain in model.chains:
        if chain.population:
            members = np.array([kind.job_class in chain.classes for _, kind, _ in cells], np.int64)
            is_open -= members
            yield members.tolist(), chain.population
            yield (-members).tolist(), -chain.population
    yield is_open.tolist(), min(most_open_jobs(model), UNLIMITED)
    if fences.queues:
        within = np.array(
            [[columns[0] in queue.counts for _, _, columns in cells] for queue in fences.queues]
        )
        # The jobs in service are in the cells, but not in the lines.
        lines = {line.name: each.servers.count for each in events.stations for line in each.servers.lines}
        served = np.array([lines.get(queue.name, 0) for queue in fences.queues])
        limits = fences.limits + fences.normals.clip(0) @ served
        yield from zip((fences.normals @ within).tolist(), limits.tolist(), strict=True)


def _lattice(normals: Ints, limits: Ints, most_points: float) -> Ints:
    """The points x of whole numbers with `normals @ x <= limits`, built up one axis at a time."""
    points, slack = np.zeros((1, 0), np.int64), limits[None, :]
    most_points = min(most_points, _MOST_NUMBERS / sum(normals.shape))
    for axis, normal in enumerate(normals.T):
        settled = ~(normals[:, axis + 1 :] < 0).any(axis=1)  # no later axis can make up for an excess
        above, below = settled & (normal > 0), settled & (normal < 0)
        high = (slack[:, above] // normal[above]).min(axis=1, initial=UNLIMITED)
        low = (-(slack[:, below] // -normal[below])).max(axis=1, initial=0)
        counts = (high - low + 1).clip(0)
        if counts.sum(dtype=float) > most_points:
            raise MethodError(f"the chain has over {most_points:,.0f} states")
        rows, values = fan_out(counts)
        values += low[rows]
        points, slack = np.column_stack([points[rows], values]), slack[rows] - values[:, None] * normal
    return points[(slack >= 0).all(axis=1)]
