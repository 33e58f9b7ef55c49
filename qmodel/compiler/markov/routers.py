"""The policies by which a job picks one of several ways."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Protocol

import attrs
import numpy as np

from qmodel.compiler.model import Model
from qmodel.model import Router

from .layout import Layout
from .moves import ONE, Floats, Moves
from .servers import UNLIMITED
from .stations import StationEvents
from .trips import Kind

__all__ = ["Policy", "policy_of"]


class Policy(Protocol):
    """A rule for picking a way."""

    def __call__(self, moves: Moves) -> Iterator[Moves]:
        """For each way in turn, the moves that take it."""


@attrs.frozen
class _Random:
    chances: Sequence[int]

    def __call__(self, moves: Moves) -> Iterator[Moves]:
        return iter([moves] if len(self.chances) == 1 else map(moves.scaled, self.chances))


@attrs.frozen
class _RoundRobin:
    turn: int
    ways: int

    def __call__(self, moves: Moves) -> Iterator[Moves]:
        for way in range(self.ways):
            part = moves.take(moves[self.turn] == way)
            part[self.turn] = (way + 1) % self.ways
            yield part


@attrs.frozen
class _Overflow:
    targets: Sequence[StationEvents | None]

    def __call__(self, moves: Moves) -> Iterator[Moves]:
        for target in self.targets[:-1]:
            full = target.is_full(moves) if target else np.zeros(len(moves), bool)
            yield moves.take(~full)
            moves = moves.take(full)
        yield moves


@attrs.frozen
class _ShortestQueue:
    targets: Sequence[StationEvents]

    def __call__(self, moves: Moves) -> Iterator[Moves]:
        return _least(moves, _excess(moves, self.targets))


@attrs.frozen
class _FastestFree:
    targets: Sequence[StationEvents]
    ranks: Sequence[int]
    otherwise: _Random

    def __call__(self, moves: Moves) -> Iterator[Moves]:
        free = _excess(moves, self.targets) < 0
        some = np.asarray(free.any(axis=1))
        fastest = _least(moves.take(some), np.where(free[some], self.ranks, np.inf))
        return map(moves.gather, zip(fastest, self.otherwise(moves.take(~some)), strict=True))


def _excess(moves: Moves, targets: Sequence[StationEvents]) -> Floats:
    """Jobs less servers, by row and target."""
    servers = [np.inf if each.servers.count == UNLIMITED else float(each.servers.count) for each in targets]
    return np.asarray(moves.states[:, [each.servers.inside for each in targets]] - np.array(servers))


def _least(moves: Moves, costs: Floats) -> Iterator[Moves]:
    best = costs == costs.min(axis=1, keepdims=True)
    return (moves.scaled(ONE, share) for share in (best / best.sum(axis=1, keepdims=True)).T)


def policy_of(
    model: Model,
    node: str,
    ways: Sequence[tuple[float, str, Kind]],
    stations: Mapping[str, StationEvents],
    layout: Layout,
) -> Policy:
    """The rule by which jobs pick among these ways on from a node."""
    router, names = model.nodes[node], [name for _, name, _ in ways]
    policy = router.policy if isinstance(router, Router) and len(ways) > 1 else "random"
    if policy == "random":
        return _in_proportion([chance for chance, _, _ in ways], layout)
    if policy == "round-robin":
        title = f"{node}.turn{names}"
        turn = layout.columns.index(title) if title in layout.columns else layout.column(title)
        return _RoundRobin(turn, len(ways))
    if policy == "overflow":
        return _Overflow([stations.get(name) for name in names])
    targets = [stations[name] for name in names]
    if policy == "shortest-queue":
        return _ShortestQueue(targets)
    nodes = [model.stations[model.station_index[name]] for name in names]
    means = np.array(
        [model.mean_service[model.station_index[name], kind.job_class] for _, name, kind in ways]
    )
    paces = [each.total_speed(1) for each in nodes] / means
    ranks = [int((paces > pace * (1 + 1e-12)).sum()) for pace in paces]
    capacities = [min(each.top_speed, UNLIMITED) for each in nodes] / means
    return _FastestFree(targets, ranks, _in_proportion(capacities.tolist(), layout))


def _in_proportion(weights: Sequence[float], layout: Layout) -> _Random:
    return _Random(
        [chance for chance, _ in layout.chances((weight / sum(weights), None) for weight in weights)]
    )
