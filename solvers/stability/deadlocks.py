"""Circles of full stations, found from the graph alone."""

from __future__ import annotations

import math

import networkx as nx

from qmodel.compiler.model import Model
from qmodel.model import Router

__all__ = ["possible_deadlock"]


def possible_deadlock(model: Model) -> list[str]:
    """Stations that can fill up and block each other in a circle, however rarely; or none."""
    jobs = sum(chain.population or math.inf for chain in model.chains)
    rooms = {
        station.name: station.capacity
        for station in model.stations
        if station.capacity and station.when_full == "block"
        if station.patience is None or station.capacity == station.servers
    }
    graph = nx.DiGraph(
        (name, target) for name in rooms for target in _next_stations(model, name) & rooms.keys() - {name}
    )
    for group in (group for group in nx.strongly_connected_components(graph) if len(group) > 1):
        for start in sorted(group):
            needs, paths = nx.single_source_dijkstra(graph, start, weight=lambda _, to, __: rooms[to])
            for last in graph.predecessors(start):
                if last in needs and needs[last] + rooms[start] <= jobs:
                    return list(paths[last])
    return []


def _next_stations(model: Model, name: str) -> set[str]:
    """Where a job can go from a station without giving up its server."""
    pending, seen = [(name, job_class) for job_class in model.visitors[name]], set[tuple[str, str]]()
    while pending:
        following = {hop[:2] for hop in model.routing.hops.get(pending.pop(), ())} - seen
        seen |= following
        pending += [visit for visit in following if isinstance(model.nodes[visit[0]], Router)]
    return {node for node, _ in seen}
