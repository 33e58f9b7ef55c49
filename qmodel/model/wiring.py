"""Where the edges out of each node lead, and what is wrong with them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from qmodel.errors import Problem, suggestion

from .checks import SUM_TOLERANCE, is_name, is_probability
from .flow import Edge, Node
from .nodes import Delay, Fork, Router, Sink, Source, Station

__all__ = ["Hop", "Wiring"]


class Hop(NamedTuple):
    """One way on from a node. After a Fork the probability is 1; after a policy Router, an equal share."""

    node: str
    job_class: str
    probability: float


class Wiring:
    """The edges of a network, grouped by the node and the class that they serve."""

    def __init__(self, nodes: Mapping[str, Node], edges: Iterable[Edge]) -> None:
        self.nodes = nodes
        self.problems: list[Problem] = []
        self.groups: dict[tuple[str, str | None], list[Edge]] = {}
        for edge in edges:
            faults = list(self._edge_problems(edge))
            self.problems += faults
            if not faults:
                self.groups.setdefault((edge.source, edge.from_class), []).append(edge)
        for (name, job_class), group in self.groups.items():
            self.problems += self._group_problems(nodes[name], job_class, group)

    def edges(self, name: str, job_class: str) -> list[Edge]:
        """The edges that a class takes from a node: its own, or else the common ones."""
        return self.groups.get((name, job_class)) or self.groups.get((name, None), [])

    def hops(self, name: str, job_class: str) -> tuple[Hop, ...]:
        """The ways that a class can go from a node, without those of probability 0."""
        edges = self.edges(name, job_class)
        if isinstance(self.nodes[name], Fork):
            return tuple(Hop(edge.target, edge.to_class or job_class, 1.0) for edge in edges)
        weights = [edge.probability if is_probability(edge.probability) else 1.0 for edge in edges]
        total = math.fsum(weight or 0 for weight in weights)
        return tuple(
            Hop(edge.target, edge.to_class or job_class, weight / total)
            for edge, weight in zip(edges, weights, strict=True)
            if weight
        )

    def _edge_problems(self, edge: Edge) -> Iterator[Problem]:
        for end in (edge.source, edge.target):
            if not (isinstance(end, str) and end in self.nodes):
                message = f"the edge {edge.source} >> {edge.target} names no node {end!r}"
                yield Problem("unknown-node", message, mend=suggestion(end, self.nodes), field="edges")
                return
        for job_class in (edge.from_class, edge.to_class):
            if job_class is not None and not is_name(job_class):
                message = f"the edge to {edge.target} has the class {job_class!r}"
                yield Problem("bad-value", message, edge.source, "give a class or its name", "edges")
        if isinstance(self.nodes[edge.source], Sink):
            yield Problem(
                "bad-edge", f"an edge leads from this Sink to {edge.target}", edge.source, "remove it"
            )
        if isinstance(self.nodes[edge.target], Source):
            yield Problem(
                "bad-edge", f"an edge leads from {edge.source} into this Source", edge.target, "remove it"
            )

    def _group_problems(self, node: Node, job_class: str | None, edges: list[Edge]) -> Iterator[Problem]:
        whose = "" if job_class is None else f" for class {job_class}"
        weighted = [edge for edge in edges if edge.probability is not None]
        policy = node.policy if isinstance(node, Router) else "random"
        if weighted and (isinstance(node, Fork) or policy != "random"):
            what = "a Fork" if isinstance(node, Fork) else f"the policy {policy!r}"
            yield Problem(
                "bad-edge", f"{what} takes no probabilities", node.name, "list the branches: >> [a, b]"
            )
        elif len(weighted) == len(edges):
            yield from _probability_problems(node.name, whose, edges)
        elif weighted or (len(edges) > 1 and not isinstance(node, Fork | Router)):
            message = f"several edges leave it{whose} ({', '.join(edge.target for edge in edges)})"
            mend = "give each a probability, as in >> {a: 0.3, b: 0.7}, or put a Router or a Fork first"
            yield Problem("ambiguous-route", message, node.name, mend)
        if policy in ("shortest-queue", "fastest-free"):
            for edge in edges:
                if not isinstance(self.nodes[edge.target], Station | Delay):
                    message = f"{policy!r} compares stations, and {edge.target} is none"
                    yield Problem("bad-edge", message, node.name, "lead it straight to stations")


def _probability_problems(name: str, whose: str, edges: list[Edge]) -> Iterator[Problem]:
    if faulty := [edge for edge in edges if not is_probability(edge.probability)]:
        for edge in faulty:
            message = f"the probability of going to {edge.target}{whose} is {edge.probability!r}"
            yield Problem("bad-value", message, name, "give a number from 0 to 1", f"to.{edge.target}")
    elif abs((total := math.fsum(edge.probability or 0 for edge in edges)) - 1) > SUM_TOLERANCE:
        shares = ", ".join(f"{edge.target} {edge.probability:.10g}" for edge in edges)
        message = f"probabilities{whose} sum to {total:.10g}, not 1 ({shares})"
        yield Problem("probability-sum", message, name, "change them, or add the missing branch", "to")
