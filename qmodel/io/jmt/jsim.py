"""Reading JMT simulation models (.jsimg, .jsimw), old dialect and new."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import attrs
import networkx as nx

from qmodel.errors import ModelError, Problem
from qmodel.model import Edge, JobClass, Network, Node, Region, Router

from .differences import different_in_jmt
from .elements import attribute, by_class, count, faulty, free_name, kind, number, text, unsupported
from .sections import JmtNode

__all__ = ["ROUTING_POLICIES", "read_jsim"]

ROUTING_POLICIES = {
    "RoundRobinStrategy": "round-robin",
    "ShortestQueueLengthRoutingStrategy": "shortest-queue",
}
_MOST_TASKS = 1000
_IDLE_LIMITS = {  # what a region may say without limiting anything
    "globalMemoryConstraint": ("maxMemory", -1),
    "classMemoryConstraint": ("maxMemoryPerClass", -1),
    "classWeight": ("weight", 1),
}


class _Way(NamedTuple):
    target: str
    to_class: str | None
    probability: float | None


class _Route(NamedTuple):
    policy: str
    ways: tuple[_Way, ...]


def read_jsim(sim: Element, layout: Element | None, name: str) -> Network:
    """The model in <sim>. Positions go to each node's `meta`; measures and what-if ranges are left behind."""
    return _Reader(sim, layout).network(name)


class _Reader:
    def __init__(self, sim: Element, layout: Element | None) -> None:
        self.sim = sim
        if other := {each.tag for each in sim} - {
            "userClass",
            "node",
            "measure",
            "connection",
            "blockingRegion",
            "preload",
        }:
            raise unsupported(None, f"<{min(other)}>")
        self.classes = {each.name: each for each in map(_job_class, sim.findall("userClass"))}
        self.nodes = {each.name: each for each in map(JmtNode, sim.findall("node"))}
        if (len(self.classes), len(self.nodes)) != (len(sim.findall("userClass")), len(sim.findall("node"))):
            raise faulty(None, "two nodes or two classes have one name")
        self.links = nx.DiGraph()
        self.links.add_nodes_from(self.nodes)
        for link in sim.findall("connection"):
            self.links.add_edge(*(self._known(attribute(link, end), None) for end in ("source", "target")))
        self.positions = dict(_positions(layout))
        self.routes: dict[str, dict[str, _Route]] = {name: {} for name in self.nodes}
        self.taken = set(self.nodes)
        self.problems: list[Problem] = []

    def network(self, name: str) -> Network:
        arrivals = {key: node.arrivals(self.classes) for key, node in self.nodes.items()}
        closed = [(each.reference or "", each.name) for each in self.classes.values() if each.population]
        self._follow([*((key, each) for key, laws in arrivals.items() for each in laws), *closed])
        nodes: list[Node] = []
        edges: list[Edge] = []
        for key, node in self.nodes.items():
            try:
                for built, routes in self._built(node, arrivals[key]):
                    self._wire(built, routes, nodes, edges)
            except ModelError as error:
                self.problems += error.problems
        regions = [region for each in self.sim.findall("blockingRegion") if (region := self._region(each))]
        if self.problems:
            raise ModelError(self.problems)
        network = Network.from_parts(
            nodes, _tidied(edges), classes=self.classes.values(), regions=regions, name=name
        )
        if problems := list(_other_meanings(network)):
            raise ModelError(problems)
        return network

    def _known(self, name: str, place: str | None) -> str:
        if name not in self.nodes:
            raise faulty(place, f"no node is named {name!r}")
        return name

    def _follow(self, pending: list[tuple[str, str]]) -> None:
        """Find the routes that are used. JMT keeps a strategy for every class at every node, used or not."""
        while pending:
            name, job_class = pending.pop()
            if job_class not in self.routes[self._known(name, job_class)]:
                try:
                    route = self._route(self.nodes[name], job_class)
                except ModelError as error:
                    self.problems += error.problems
                    route = _Route("random", tuple(_Way(target, None, None) for target in self.links[name]))
                self.routes[name][job_class] = route
                pending += [(way.target, way.to_class or job_class) for way in route.ways]
                if "Fork" in self.nodes[name].sections:  # the job leaves its Join in this class
                    pending += [(join, job_class) for join in self._join_of(name)]

    def _join_of(self, fork: str) -> set[str]:
        depths = {fork: 1}
        for before, after in nx.bfs_edges(self.links, fork):
            sections = self.nodes[after].sections
            depths[after] = (
                depths[before] + ("Fork" in sections) - ("Join" in sections) if depths[before] > 0 else -1
            )
        return {name for name, depth in depths.items() if depth == 0}

    def _route(self, node: JmtNode, job_class: str) -> _Route:
        targets = list(self.links[node.name])
        if "Fork" in node.sections:
            if not 0 < (tasks := node.integer("jobsPerLink", 1)) <= _MOST_TASKS:
                raise faulty(node.name, f"jobsPerLink is {tasks}, outside 1 to {_MOST_TASKS}")
            return _Route("fork", tuple(_Way(target, None, None) for target in targets for _ in range(tasks)))
        if "ClassSwitch" not in node.sections:
            return self._strategy(node, job_class, targets)
        row = by_class(node.entries("matrix", [job_class]).get(job_class))
        ways = []
        for new, odds in _shares(
            {each: number(text(cell), node.name, "a probability") for each, cell in row.items()}
        ):
            if odds:
                policy, onward = self._strategy(node, self._class(new, node.name), targets)
                if policy != "random":
                    raise unsupported(
                        node.name, f"{policy} routing out of a class switch", "add a Router after it"
                    )
                ways += [
                    _Way(way.target, way.to_class or new, odds * (way.probability or 0)) for way in onward
                ]
        return _Route("random", tuple(ways))

    def _class(self, name: str, place: str) -> str:
        if name not in self.classes:
            raise faulty(place, f"no class is named {name!r}")
        return name

    def _strategy(self, node: JmtNode, job_class: str, targets: list[str]) -> _Route:
        strategy = node.entries("RoutingStrategy", [job_class]).get(job_class)
        if strategy is None or kind(strategy) == "DisabledRoutingStrategy":
            return _Route("random", ())
        if self.classes[job_class].population is not None:  # JMT never sends a closed job to a sink
            targets = [target for target in targets if "JobSink" not in self.nodes[target].sections]
        if kind(strategy) in ROUTING_POLICIES and len(targets) > 1:
            return _Route(
                ROUTING_POLICIES[kind(strategy)], tuple(_Way(target, None, None) for target in targets)
            )
        if kind(strategy) in ("RandomStrategy", *ROUTING_POLICIES):
            return _Route("random", tuple(_Way(target, None, 1 / len(targets)) for target in targets))
        if kind(strategy) not in ("EmpiricalStrategy", "ClassSwitchRoutingStrategy"):
            raise unsupported(node.name, f"the routing strategy {kind(strategy)}", "choose another")
        ways = []
        for target, odds, entry in _table(strategy, node.name):
            if odds and target not in self.links[node.name]:
                raise faulty(node.name, f"it routes to {target!r}, to which it has no connection")
            if target in self.links[node.name]:
                switches = [
                    (self._class(new, node.name), share)
                    for new, share, _ in _table(entry, node.name)
                    if share
                ]
                ways += [_Way(target, new, odds * share) for new, share in switches] or [
                    _Way(target, None, odds)
                ]
        return _Route("random", tuple(ways) if any(way.probability for way in ways) else ())

    def _built(self, node: JmtNode, arrivals: dict[str, Any]) -> Iterator[tuple[Node, dict[str, _Route]]]:
        routes, meta = self.routes[node.name], self.positions.get(node.name)
        if "RandomSource" in node.sections:
            for job_class, gaps in arrivals.items():
                name = node.name if len(arrivals) == 1 else self._new_name(f"{node.name} ({job_class})")
                yield node.source(name, job_class, gaps, meta), {job_class: routes[job_class]}
            return
        visitors = [each for each in self.classes.values() if each.name in routes]
        forks = any("Fork" in each.sections for each in self.nodes.values())
        all_closed = not forks and all(each.population is not None for each in visitors)
        most_jobs = sum(each.population or 0 for each in self.classes.values()) if all_closed else math.inf
        yield node.build(visitors, most_jobs, meta), {each.name: routes[each.name] for each in visitors}

    def _new_name(self, wanted: str) -> str:
        self.taken.add(name := free_name(wanted, self.taken))
        return name

    def _wire(self, node: Node, routes: dict[str, _Route], nodes: list[Node], edges: list[Edge]) -> None:
        """Add a node and its edges. A policy gets a Router; JMT's round robin gets one for each class."""
        alike = len(set(routes.values())) == 1
        if alike and len(routes) > 1 and next(iter(routes.values())).policy == "round-robin":
            alike = False
        nodes.append(node)
        for job_class, (policy, ways) in ({None: next(iter(routes.values()))} if alike else routes).items():
            origin, carried = node.name, job_class
            if policy in ROUTING_POLICIES.values():
                if alike and isinstance(node, Router):
                    nodes[-1] = attrs.evolve(node, policy=policy)
                else:
                    origin, carried = self._new_name(f"{node.name} ({job_class or policy})"), None
                    nodes.append(Router(origin, policy=policy))
                    edges.append(Edge(node.name, origin, from_class=job_class))
            for target, to_class, odds in ways:
                edges.append(Edge(origin, target, probability=odds, from_class=carried, to_class=to_class))

    def _region(self, element: Element) -> Region | None:
        name = attribute(element, "name")
        members = [
            self.nodes[self._known(attribute(each, "nodeName", name), name)]
            for each in element.findall("regionNode")
        ]
        if any({"Fork", "Join"} & set(each.sections) for each in members):
            raise unsupported(name, "a region around a Fork or a Join")
        for each in element:
            key, idle = _IDLE_LIMITS.get(each.tag, (None, None))
            if each.tag.startswith("group") or (key and number(each.get(key), name, key) != idle):
                raise unsupported(name, f"<{each.tag}>")
        total = [count(each.get("maxJobs"), name, "maxJobs") for each in element.findall("globalConstraint")]
        limits = {
            attribute(each, "jobClass", name): count(each.get("maxJobsPerClass"), name, "maxJobsPerClass")
            for each in element.findall("classConstraint")
        }
        visitors = {job_class for each in members for job_class in self.routes[each.name]}
        dropped = {
            each.get("jobClass")
            for each in element.findall("dropRules")
            if each.get("dropThisClass", "").lower() == "true"
        }
        if visitors & dropped and (
            visitors - dropped or any(self.classes[c].population is not None for c in visitors)
        ):
            raise unsupported(
                name, "a region that drops closed jobs, or only some classes", "use one rule for all"
            )
        capacity = total[0] if total and total[0] >= 0 else None
        class_limits = {job_class: limit for job_class, limit in limits.items() if limit >= 0} or None
        if capacity is None and class_limits is None:
            return None
        stations = [each.name for each in members if each.serves]
        when_full = "drop" if visitors & dropped else "wait"
        return Region(
            self._new_name(name),
            stations=stations,
            capacity=capacity,
            class_capacity=class_limits,
            when_full=when_full,
        )


def _job_class(element: Element) -> JobClass:
    name = attribute(element, "name")
    priority = count(element.get("priority", "0"), name, "the priority")
    if (sort := attribute(element, "type", name).lower()) == "open":
        return JobClass(name, priority=priority)
    if sort != "closed":
        raise unsupported(name, f"the class type {sort!r}")
    population = count(element.get("customers"), name, "customers")
    reference = attribute(element, "referenceSource", name) if population else None
    return JobClass(name, population=population, reference=reference, priority=priority)


def _positions(layout: Element | None) -> Iterator[tuple[str, dict[str, float]]]:
    for station in () if layout is None else layout.findall("station"):
        name = attribute(station, "name")
        for position in station.findall("position"):
            yield name, {axis: number(position.get(axis), name, f"the position {axis}") for axis in "xy"}


def _shares(weights: dict[Any, float]) -> list[tuple[Any, float]]:
    """Probabilities that were rounded for the file sum to 1 again; a plainly wrong sum stays wrong."""
    total = sum(weights.values())
    return [(key, weight / total if abs(total - 1) < 1e-3 else weight) for key, weight in weights.items()]


def _table(holder: Element, place: str) -> list[tuple[str, float, Element]]:
    """The (name, probability, entry) rows of the array inside an element."""
    entries = holder.findall("subParameter[@array='true']/subParameter")
    if any(len(entry) < 2 for entry in entries):
        raise faulty(place, "a routing entry lacks its name or its probability")
    shares = _shares({entry: number(text(entry[1]), place, "a probability") for entry in entries})
    return [(entry[0].findtext("value") or "", odds, entry) for entry, odds in shares]


def _tidied(edges: list[Edge]) -> list[Edge]:
    """Without the branches of probability 0 that nothing needs, and without the probabilities of 1."""
    reached = {edge.target for edge in edges if edge.probability != 0}
    kept = [edge for edge in edges if edge.probability != 0 or edge.target not in reached]
    branching = {(edge.source, edge.from_class) for edge in kept if edge.probability != 1}
    return [e if (e.source, e.from_class) in branching else attrs.evolve(e, probability=None) for e in kept]


def _other_meanings(network: Network) -> Iterator[Problem]:
    for place, what in different_in_jmt(network):
        yield from unsupported(place, f"JMT's reading of {what}", "change the model").problems
