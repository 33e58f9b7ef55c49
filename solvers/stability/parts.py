"""Split a network into the parts whose queues depend on each other.

Once all that lies before a part has drained, the part gets steady flows and loses a steady share of its
stations to higher priorities. So a network is stable if each part is, on its own.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from itertools import pairwise
from typing import NamedTuple

import networkx as nx

from qmodel.model import AnyStation, Delay, Fork, Join
from qmodel.model.routing import Visit

from .loads import Loads
from .stages import Survey

__all__ = ["Part", "keeps_order", "level", "parts"]


class Part(NamedTuple):
    """Visits that lie on a common loop.

    Attributes
    ----------
    held
        Its stations that blocking or a Region ties to a common queue.
    can_deadlock
        Whether some of them can block each other in a circle.
    """

    visits: list[Visit]
    held: list[str]
    can_deadlock: bool


def keeps_order(station: AnyStation) -> bool:
    """Whether the discipline governs the whole queue, which it does not in an orbit or behind a gate."""
    return station.retrial is None and not (station.vacation is not None and station.vacation.gated)


def level(survey: Survey, visit: Visit) -> float:
    """The priority that a class has at a station."""
    station = survey.station(visit[0])
    return (
        survey.priority(visit[1]) if station.discipline.startswith("priority") and keeps_order(station) else 0
    )


def parts(loads: Loads) -> Iterator[Part]:
    """The parts that have a loop or a common queue. The others are stable if their loads are below 1."""
    survey = loads.survey
    blocking, held = _common_queues(survey)
    places = _places(loads, held)
    graph = nx.DiGraph()
    graph.add_nodes_from(places.values())
    graph.add_edges_from(
        (places[before], place)
        for visit, place in places.items()
        for before in survey.predecessors.get(visit, ())
        if before in places
    )
    for name, stages in survey.stages.items():
        queues = [(name, job_class) for job_class, stage in stages.items() if stage.queues]
        ranked = [places[visit] for visit in sorted(queues, key=lambda visit: -level(survey, visit))]
        graph.add_edges_from(pairwise(dict.fromkeys(ranked)))
    number = {place: n for n, group in enumerate(nx.strongly_connected_components(graph)) for place in group}
    looped = {number[a] for a, b in graph.edges if number[a] == number[b]}
    groups: dict[int, list[Visit]] = {}
    for visit, place in places.items():
        if number[place] in looped or visit[0] in held:
            groups.setdefault(number[place], []).append(visit)
    for visits in groups.values():
        tied = [name for name in dict.fromkeys(name for name, _ in visits) if name in held]
        yield Part(visits, tied, bool(tied) and not nx.is_directed_acyclic_graph(blocking.subgraph(tied)))


def _places(loads: Loads, held: nx.DiGraph) -> dict[Visit, Hashable]:
    """The queue in which each visit waits. Stations that share a queue or a Router's jobs count as one."""
    survey = loads.survey
    merged = nx.utils.UnionFind()
    for names in (*held.edges, *(pool.stations for pool in loads.pools)):
        merged.union(*names)
    places: dict[Visit, Hashable] = {}
    for visit in survey.model.routing.hops:
        stage = survey.stages.get(visit[0], {}).get(visit[1])
        if visit[0] in merged.parents:
            places[visit] = merged[visit[0]]
        elif stage is not None and stage.queues:
            places[visit] = (visit[0], level(survey, visit))
        elif visit[1] not in survey.closed:
            places[visit] = visit
    return places


def _common_queues(survey: Survey) -> tuple[nx.DiGraph, nx.DiGraph]:
    """Who blocks on whom; and the stations that an endless queue can wait for, linked by those queues."""
    nodes, stages = survey.model.nodes, survey.stages
    blocking, held = nx.DiGraph(), nx.DiGraph()
    for target, feeders in survey.feeders.items():
        blocking.add_edges_from((name, target) for name in feeders - {target} if name in stages)
        between_nodes = any(isinstance(nodes[name], Fork | Join) for name in feeders)
        if between_nodes and any(stage.endless for stage in stages[target].values()):
            held.add_edge(target, target)
    for name in blocking.nodes - survey.lines.keys():
        roomy = isinstance(nodes[name], Delay)
        if blocking.out_degree(name) and any(
            s.queues or (roomy and s.endless) for s in stages[name].values()
        ):
            held.add_edge(name, name)
    for region in survey.model.network.regions:
        members = [name for name in region.stations if name in stages]
        if region.when_full == "wait" and any(s.endless for name in members for s in stages[name].values()):
            held.add_edges_from((members[0], name) for name in members)
    blocking.add_nodes_from(held)
    for layer in nx.bfs_layers(blocking, list(held)):
        held.add_edges_from(blocking.edges(layer))
    return blocking, held
