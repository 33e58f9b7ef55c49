"""Cut a network into the smallest parts that can be solved alone."""

from __future__ import annotations

from collections.abc import Iterator

import networkx as nx

from qmodel.compiler.features import Feature, station_features
from qmodel.compiler.model import Model
from qmodel.model import Delay, Router, Sink, Source, Station

__all__ = ["DECOMPOSABLE", "ORDINARY", "is_open", "subnetworks"]

# Orders of service that ignore the work of a job leave the mean queue as it is under FCFS.
ORDINARY = frozenset(
    {
        Feature.PHASE_TYPE_SERVICE,
        Feature.GENERAL_SERVICE,
        Feature.MULTI_SERVER,
        Feature.DELAY,
        Feature.PS,
        Feature.LCFS_PREEMPTIVE,
        Feature.LCFS,
        Feature.RANDOM,
    }
)
# What a part may hold, as long as an exact method solves that part.
DECOMPOSABLE = ORDINARY | {
    Feature.SPEED,
    Feature.SERVER_SPEEDS,
    Feature.DROP,
    Feature.BLOCKING,
    Feature.RETRIAL,
    Feature.BALKING,
    Feature.PATIENCE,
    Feature.BREAKDOWN,
    Feature.VACATION,
    Feature.WORKING_VACATION,
    Feature.EARLY_VACATION,
    Feature.ASYNCHRONOUS_VACATION,
    Feature.PHASE_TYPE_TIMER,
    Feature.GENERAL_TIMER,
    Feature.ROUND_ROBIN_ROUTING,
    Feature.SHORTEST_QUEUE_ROUTING,
    Feature.FASTEST_FREE_ROUTING,
    Feature.OVERFLOW_ROUTING,
    Feature.FORK,
}

_EXIT = ("exit",)


def subnetworks(model: Model) -> tuple[tuple[str, ...], ...]:
    """The nodes of each part that is more than one ordinary station.

    No part's routing or service depends on the state of another, and where a job goes after a part does not
    depend on the choices made in it (Marie 1978).
    """
    groups = nx.utils.UnionFind()
    for group in _ties(model):
        groups.union(*group)
    order = {name: number for number, name in enumerate(model.nodes)}
    parts = (tuple(sorted(group, key=order.__getitem__)) for group in groups.to_sets())
    return tuple(sorted(parts, key=lambda part: order[part[0]]))


def _ties(model: Model) -> Iterator[set[str]]:
    """Sets of nodes that must be solved together."""
    for (name, _), fork in model.routing.enclosing.items():
        if fork is not None and name in model.nodes:
            yield {name, fork, model.routing.joins[fork]}
    # An open station at a speed that varies has no formula here, but a closed one is the ordinary case.
    ordinary = ORDINARY if is_open(model) else ORDINARY | {Feature.SPEED}
    for name, node in model.nodes.items():
        if isinstance(node, Router) and node.policy != "random":
            yield _until_the_ways_meet(model.shared(_graph), name)
        elif isinstance(node, Station) and not ordinary.issuperset(station_features(node, [])):
            yield _with_feeders(model, name) if _needs_feeders(model, node) else {name}


def is_open(model: Model) -> bool:
    """Whether arrivals ignore the state. If they do not, the Source is solved as one more closed station."""
    return bool(model.sources) and Feature.POPULATION_DEPENDENT_ARRIVALS not in model.features


def _needs_feeders(model: Model, station: Station) -> bool:
    """A blocked job holds a server upstream, and a closed part must have room for any number of jobs."""
    finite = station.capacity is not None and station.retrial is None
    if is_open(model):
        return finite and station.when_full == "block"
    return finite or station.balking is not None


def _graph(model: Model) -> nx.DiGraph:
    graph = nx.DiGraph((name, hop.node) for (name, _), hops in model.routing.hops.items() for hop in hops)
    return nx.relabel_nodes(graph, {name: _EXIT for name, n in model.nodes.items() if isinstance(n, Sink)})


def _with_feeders(model: Model, name: str) -> set[str]:
    graph, found, pending = model.shared(_graph), {name}, [name]
    while pending:
        feeders = {each for each in graph.pred[pending.pop()] if not isinstance(model.nodes[each], Source)}
        pending += [each for each in feeders - found if not isinstance(model.nodes[each], Station | Delay)]
        found |= feeders
    return found


def _until_the_ways_meet(whole: nx.DiGraph, router: str) -> set[str]:
    """A Router, its targets, and all that comes before the first node on every way on from it."""
    graph = whole.copy()
    graph.remove_edges_from(whole.in_edges(router))
    graph.add_edges_from((feeder, _EXIT) for feeder in whole.pred[router])
    meeting = nx.immediate_dominators(graph.reverse(copy=False), _EXIT)[router]
    graph.remove_node(meeting)
    return {router, *whole.succ[router], *nx.descendants(graph, router)} - {_EXIT}
