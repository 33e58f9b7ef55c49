"""A network as a networkx graph, and back."""

from __future__ import annotations

import math
from typing import Any

import attrs
import networkx as nx

from qmodel.errors import ModelError, Problem

from .flow import Edge, Node
from .nodes import Station
from .parameters import Parts
from .policies import Vacation

__all__ = ["read", "write"]

_EDGE_FIELDS = ("probability", "from_class", "to_class", "meta")
_MISNAMED_ODDS = {"weight", "prob", "p", "probabilities", "Probability"}
_SETTINGS = ("population", "classes", "name", "regions", "meta")


def write(parts: Parts) -> nx.MultiDiGraph:
    graph = nx.MultiDiGraph(**{key: value for key, value in parts.settings().items() if value is not None})
    graph.add_nodes_from((name, {"node": node}) for name, node in parts.nodes.items())
    for order, edge in enumerate(parts.edges):
        graph.add_edge(
            edge.source, edge.target, order=order, **{key: getattr(edge, key) for key in _EDGE_FIELDS}
        )
    for name, node in parts.nodes.items():
        if isinstance(node, Station) and node.vacation is not None:
            key = f"{name}.vacation"
            while key in graph:
                key += "'"
            graph.add_node(key, node=node.vacation)
            graph.nodes[name]["vacation"] = node.vacation  # to tell which of the two an edit has changed
            graph.add_edge(name, key, kind="vacation")
    return nx.freeze(graph)


def read(graph: nx.DiGraph) -> tuple[list[Node], list[Edge], dict[str, Any]]:
    if not isinstance(graph, nx.DiGraph):
        raise ModelError(
            Problem("bad-graph", "this is no directed graph", mend="give a DiGraph or a MultiDiGraph")
        )
    objects = dict(graph.nodes(data="node"))
    if bare := [key for key, thing in objects.items() if not isinstance(thing, Node | Vacation)]:
        mend = "write graph.add_node(name, node=qm.Station(...))"
        raise ModelError(
            Problem("bad-graph", 'its attribute "node" holds no node', str(key), mend) for key in bare
        )

    edges, tied, untied = [], {}, {key for key, thing in objects.items() if isinstance(thing, Vacation)}
    for source, target, data in sorted(
        graph.edges(data=True), key=lambda edge: edge[2].get("order", math.inf)
    ):
        if isinstance(objects[source], Vacation):
            source, target = target, source
        if isinstance(objects[target], Vacation):
            if isinstance(objects[source], Station):
                tied[source] = objects[target]
                untied.discard(target)
        else:
            unweighted = data.get("probability") is None and graph.out_degree(source) > 1
            if unweighted and (odds := _MISNAMED_ODDS & data.keys()):
                message = f"its edge to {target} has the attribute {min(odds)!r}, which is not read"
                raise ModelError(
                    Problem("bad-graph", message, str(source), 'name it "probability", or remove it')
                )
            fields = {key: data.get(key) for key in _EDGE_FIELDS}
            edges.append(Edge(objects[source].name, objects[target].name, **fields))
    if untied:
        message = "this Vacation is tied to no Station"
        raise ModelError(
            Problem("bad-graph", message, str(key), "add an edge from its station") for key in untied
        )
    nodes = [
        _with_vacation(thing, tied.get(key), graph.nodes[key].get("vacation"))
        if isinstance(thing, Station)
        else thing
        for key, thing in objects.items()
        if isinstance(thing, Node)
    ]
    return nodes, edges, {key: graph.graph[key] for key in _SETTINGS if key in graph.graph}


def _with_vacation(station: Station, tied: Vacation | None, before: Vacation | None) -> Station:
    """A vacation stands both in its Station and as a node. Whichever of the two was changed holds."""
    if tied in (before, station.vacation):
        return station
    if station.vacation != before:
        message = "its own vacation and the Vacation node tied to it differ"
        raise ModelError(Problem("bad-graph", message, station.name, "change only one of them"))
    return attrs.evolve(station, vacation=tied)
