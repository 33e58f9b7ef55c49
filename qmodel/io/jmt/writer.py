"""Writing JSIMgraph models."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import attrs
import networkx as nx

from qmodel.compiler.features import PLAIN, Feature
from qmodel.compiler.model import Model
from qmodel.errors import ModelError, Problem
from qmodel.model import Delay, Fork, Join, Network, Node, Region, Router, Sink, Source, Station
from qmodel.model.distributions import Distribution, Exponential

from .differences import different_in_jmt
from .elements import array, free_name, parameter, per_class, scalar
from .jsim import ROUTING_POLICIES
from .laws import law_elements
from .sections import PUT_STRATEGIES

__all__ = ["jsim_text"]

_STRATEGIES = "jmt.engine.NetStrategies."
_ENTRY = "jmt.engine.random.EmpiricalEntry"
_WRITABLE = (PLAIN - {Feature.SPEED}) | {
    Feature.PHASE_TYPE_ARRIVALS,
    Feature.GENERAL_ARRIVALS,
    Feature.CORRELATED_ARRIVALS,
    Feature.CORRELATED_SERVICE,
    Feature.LCFS,
    Feature.WEIGHTS,
    Feature.RANDOM,
    Feature.PRIORITY,
    Feature.PRIORITY_PREEMPTIVE,
    Feature.SHORTEST_JOB_FIRST,
    Feature.SHORTEST_REMAINING_TIME,
    Feature.DROP,
    Feature.BLOCKING,
    Feature.PATIENCE,
    Feature.PHASE_TYPE_TIMER,
    Feature.GENERAL_TIMER,
    Feature.ROUND_ROBIN_ROUTING,
    Feature.SHORTEST_QUEUE_ROUTING,
    Feature.FORK,
    Feature.QUORUM,
    Feature.REGION,
}
_PUT = {discipline: strategy for strategy, discipline in reversed(PUT_STRATEGIES.items())}
_PREEMPTIVE = ("lcfs-preemptive", "priority-preemptive", "shortest-remaining-time")
_POLICIES = {"round-robin": "Round Robin", "shortest-queue": "Join the Shortest Queue (JSQ)"}
_MEASURES = ("Number of Customers", "Response Time", "Throughput", "Utilization")
_NOT_XML = re.compile("[^\t\n\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def jsim_text(network: Network, file_name: str) -> str:
    """The XML of a network, with the usual measures at every station."""
    model = Model(_sources_drop(network))
    if problems := list(_obstacles(model)):
        raise ModelError(problems)
    archive = Element("archive", _schema("Archive"), name=file_name, timestamp="")
    archive.set("xmlns:xsi", "http://www.w3.org/2001/XMLSchema-instance")
    writer = _Writer(model)
    archive.extend([writer.sim(file_name), writer.layout()])
    ElementTree.indent(archive)
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n' + ElementTree.tostring(archive, encoding="unicode") + "\n"
    )


def _schema(name: str) -> dict[str, str]:
    return {"xsi:noNamespaceSchemaLocation": f"{name}.xsd"}


def _refusal(place: str | None, what: str) -> Problem:
    return Problem(
        "unsupported", f"a JMT file cannot hold {what}", place, "save the model as TOML, JSON or YAML"
    )


def _sources_drop(network: Network) -> Network:
    """A station that only Sources feed never blocks anyone."""
    fed = {edge.target for edge in network.edges if not isinstance(network[edge.source], Source)}
    first = [name for name, node in network.nodes.items() if isinstance(node, Station) and name not in fed]
    return network.replace({f"{name}.when_full": "drop" for name in first})


def _obstacles(model: Model) -> Iterator[Problem]:
    for feature, place in model.features.places.items():
        if feature not in _WRITABLE:
            yield _refusal(place or None, feature.value)
    yield from (_refusal(place, what) for place, what in different_in_jmt(model.network))
    closed = {
        model.classes[number].name for chain in model.chains if chain.population for number in chain.classes
    }
    dropping = {
        name for region in model.network.regions if region.when_full == "drop" for name in region.stations
    }
    for name, node in model.nodes.items():
        visitors = model.visitors[name]
        if isinstance(node, Station | Delay):
            loses = name in dropping or node.patience or (node.capacity and node.when_full == "drop")
            if loses and closed.intersection(visitors):
                yield _refusal(name, "closed jobs that skip a station")
            if node.patience and node.discipline in ("ps", *_PREEMPTIVE):
                yield _refusal(name, "abandonment under a sharing or preemptive discipline")
        if isinstance(node, Router) and node.policy == "round-robin" and len(visitors) > 1:
            yield _refusal(name, "a round robin whose turn several classes share")
    for name in (*model.nodes, *model.class_index, *(region.name for region in model.network.regions)):
        if _NOT_XML.search(name):
            yield _refusal(repr(name), "a name with control characters")


@attrs.define
class _Writer:
    model: Model
    links: nx.DiGraph = attrs.field(factory=nx.DiGraph)
    switches: dict[tuple[str, str], str] = attrs.field(
        factory=dict
    )  # (target, class) to its ClassSwitch node
    made: dict[str, str] = attrs.field(factory=dict)  # JMT class to the Source that makes it

    def __attrs_post_init__(self) -> None:
        self.links.add_nodes_from(self.model.nodes)
        # A JMT class has one source, so any other gets a class of its own and switches at once.
        for source, number in self.model.sources:
            name = self.model.classes[number].name
            self.made[
                free_name(f"{name} from {source.name}", self.classes) if name in self.made else name
            ] = source.name

    @property
    def classes(self) -> list[str]:
        return list(dict.fromkeys([*self.model.class_index, *self.made]))

    def sim(self, name: str) -> Element:
        sim = Element("sim", _schema("SIMmodeldefinition"), name=name, maxSamples="1000000", polling="1.0")
        sim.extend(map(self._user_class, self.classes))
        sim.extend([self._node(node.name, self._sections(node)) for node in self.model.nodes.values()])
        sim.extend([self._switch(name, *key) for key, name in self.switches.items()])
        for station in self.model.stations:
            for measure in _MEASURES:
                names = {
                    "name": f"{station.name}_{measure}",
                    "referenceNode": station.name,
                    "referenceUserClass": "",
                }
                SubElement(
                    sim, "measure", names, type=measure, nodeType="station", alpha="0.01", precision="0.03"
                )
        sim.extend(
            [Element("connection", source=source, target=target) for source, target in self.links.edges]
        )
        sim.extend(map(self._region, self.model.network.regions))
        if self.model.routing.starts:
            preload = SubElement(sim, "preload")
            for job_class, start in self.model.routing.starts.items():
                population = str(self.model.classes[self.model.class_index[job_class]].population)
                place = SubElement(preload, "stationPopulations", stationName=start)
                SubElement(place, "classPopulation", population=population, refClass=job_class)
        return sim

    def layout(self) -> Element:
        """Each node at the position in its `meta`, or else in a column by its distance from the start."""
        layout = Element("jmodel", _schema("JModelGUI"))
        layout.extend([Element("userClass", color="#FF0000FF", name=name) for name in self.classes])
        starts = list(dict.fromkeys([*self.made.values(), *self.model.routing.starts.values()]))
        for column, names in enumerate(nx.bfs_layers(self.links, starts)):
            for row, name in enumerate(sorted(names)):
                meta = self.model.nodes[name].meta if name in self.model.nodes else None
                placed = isinstance(meta, Mapping) and all(
                    type(meta.get(axis)) in (int, float) for axis in "xy"
                )
                x, y = (meta["x"], meta["y"]) if meta and placed else (40 + 140 * column, 60 + 90 * row)
                SubElement(
                    SubElement(layout, "station", name=name), "position", rotate="false", x=str(x), y=str(y)
                )
        return layout

    def _user_class(self, name: str) -> Element:
        number = self.model.class_index.get(name)
        ranks = sorted({each.priority for each in self.model.classes})
        rank = 0 if number is None else ranks.index(self.model.classes[number].priority)
        element = Element("userClass", name=name, priority=str(rank), type="open")
        element.set("referenceSource", self.made.get(name, "ClassSwitch"))
        if number is not None and (reference := self.model.chains[self.model.chain_of[number]].reference):
            element.attrib |= {"type": "closed", "customers": str(self.model.classes[number].population or 0)}
            element.set("referenceSource", self.model.routing.starts.get(name, reference))
        return element

    def _node(self, name: str, sections: Mapping[str, list[Element]]) -> Element:
        node = Element("node", name=name)
        for title, parameters in sections.items():
            for each in parameters:
                each.tag = "parameter"
            SubElement(node, "section", className=title).extend(parameters)
        return node

    def _each(
        self, class_path: str, name: str, entry: Element | Mapping[str, Element], other: Element | None = None
    ) -> Element:
        """A per-class array: one entry for all classes, or some entries and `other` for the rest."""
        given, default = ({}, entry) if isinstance(entry, Element) else (entry, other)
        entries = {each: found for each in self.classes if (found := given.get(each, default)) is not None}
        return per_class(class_path, name, entries)

    def _sections(self, node: Node) -> dict[str, list[Element]]:
        if isinstance(node, Sink):
            return {"JobSink": []}
        if isinstance(node, Fork):
            return {"Queue": self._queue(), "ServiceTunnel": [], "Fork": self._fork(node.name)}
        onward = {"Router": [self._routing(node)]}
        if isinstance(node, Source):
            gaps = node.interarrival or Exponential(rate=node.job_rate)
            laws = {name: gaps for name, source in self.made.items() if source == node.name}
            off = scalar("ServiceTimeStrategy", "null", f"{_STRATEGIES}ServiceStrategies.ServiceTimeStrategy")
            return {"RandomSource": [self._times(node.name, laws, off)], "ServiceTunnel": [], **onward}
        if isinstance(node, Join):
            sort, title = (
                ("NormalJoin", "Standard Join") if node.wait_for is None else ("PartialJoin", "Quorum")
            )
            rule = parameter(
                f"{_STRATEGIES}JoinStrategies.{sort}", title, scalar("numRequired", node.wait_for or -1)
            )
            return {
                "Join": [self._each(f"{_STRATEGIES}JoinStrategy", "JoinStrategy", rule)],
                "ServiceTunnel": [],
                **onward,
            }
        if isinstance(node, Station | Delay):
            return {"Queue": self._queue(node), **self._service(node), **onward}
        return {"Queue": self._queue(), "ServiceTunnel": [], **onward}

    def _law(self, place: str, class_path: str, law: Distribution) -> Element:
        if law.mean == 0:
            return parameter(
                f"{_STRATEGIES}ServiceStrategies.ZeroServiceTimeStrategy", "ZeroServiceTimeStrategy"
            )
        if (elements := law_elements(law)) is None:
            raise ModelError(_refusal(place, f"the law {law!r:.60}"))
        return parameter(_STRATEGIES + class_path, class_path.rpartition(".")[2], *elements)

    def _times(self, place: str, laws: Mapping[str, Distribution], other: Element) -> Element:
        entries = {
            name: self._law(place, "ServiceStrategies.ServiceTimeStrategy", law) for name, law in laws.items()
        }
        return self._each(f"{_STRATEGIES}ServiceStrategy", "ServiceStrategy", entries, other)

    def _order(self, name: str, discipline: str) -> Element:
        strategy = _PUT.get(discipline, "TailStrategy")
        entry = parameter(f"{_STRATEGIES}QueuePutStrategies.{strategy}", strategy)
        return self._each(f"{_STRATEGIES}QueuePutStrategy", name, entry)

    def _queue(self, station: Station | Delay | None = None) -> list[Element]:
        rule = "BAS blocking" if station and station.when_full == "block" else "drop"
        parameters = [
            scalar("size", (station and station.capacity) or -1),
            self._each("java.lang.String", "dropStrategies", scalar("dropStrategy", rule)),
            parameter(f"{_STRATEGIES}QueueGetStrategies.FCFSstrategy", "FCFSstrategy"),
            self._order("QueuePutStrategy", station.discipline if station else "fcfs"),
        ]
        if station and station.patience:
            entry = self._law(station.name, "ImpatienceStrategies.Reneging", station.patience)
            parameters.append(
                self._each(f"{_STRATEGIES}ImpatienceStrategies.Impatience", "Impatience", entry)
            )
        return parameters

    def _service(self, station: Station | Delay) -> dict[str, list[Element]]:
        laws = {name: station.service_of(name) for name in self.model.visitors[station.name]}
        off = parameter(
            f"{_STRATEGIES}ServiceStrategies.DisabledServiceTimeStrategy", "DisabledServiceTimeStrategy"
        )
        times = self._times(station.name, laws, off)
        if isinstance(station, Delay):
            return {"Delay": [times]}
        visits = self._each("java.lang.Integer", "numberOfVisits", scalar("numberOfVisits", 1))
        common = [scalar("maxJobs", station.servers), visits, times]
        if station.discipline in _PREEMPTIVE:
            return {"PreemptiveServer": [*common, self._order("PreemptiveStrategy", station.discipline)]}
        if station.discipline != "ps":
            return {"Server": common}
        sort = "DPSStrategy" if station.weights else "EPSStrategy"
        sharing = self._each(
            f"{_STRATEGIES}PSStrategy", "PSStrategy", parameter(f"{_STRATEGIES}PSStrategies.{sort}", sort)
        )
        weights = {
            name: scalar("serviceWeight", float((station.weights or {}).get(name, 1)))
            for name in self.classes
        }
        return {"PSServer": [*common, sharing, self._each("java.lang.Double", "serviceWeights", weights)]}

    def _ways(self, name: str) -> dict[str, list[tuple[str, float]]]:
        """The (next JMT node, probability) of each class that leaves a node. This draws the connections."""
        made = [each for each, source in self.made.items() if source == name]
        ways: dict[str, list[tuple[str, float]]] = {}
        for job_class in self.model.visitors[name]:
            held = made[0] if made else job_class
            for target, new, odds in self.model.routing.hops[name, job_class]:
                if new != held and not isinstance(self.model.nodes[target], Join | Sink):
                    if (target, new) not in self.switches:
                        self.switches[target, new] = free_name(f"to {target} as {new}", self.links)
                        self.links.add_edge(self.switches[target, new], target)
                    target = self.switches[target, new]
                self.links.add_edge(name, target)
                ways.setdefault(held, []).append((target, odds))
        return ways

    def _routing(self, node: Node) -> Element:
        ways, package = self._ways(node.name), f"{_STRATEGIES}RoutingStrategies."
        name = f"{_STRATEGIES}RoutingStrategy", "RoutingStrategy"
        if isinstance(node, Router) and node.policy != "random":
            links = list(self.links[node.name])
            if any([target for target, _ in each] != links for each in ways.values()) or set(links) - set(
                self.model.nodes
            ):
                raise ModelError(
                    _refusal(node.name, "a routing policy that depends on the class or changes it")
                )
            strategy = next(key for key, policy in ROUTING_POLICIES.items() if policy == node.policy)
            return self._each(*name, parameter(package + strategy, _POLICIES[node.policy]))
        entries = {}
        for job_class, listed in ways.items():
            shares = {target: sum(odds for each, odds in listed if each == target) for target, _ in listed}
            rows = (
                parameter(
                    _ENTRY, "EmpiricalEntry", scalar("stationName", target), scalar("probability", odds)
                )
                for target, odds in shares.items()
            )
            table = array(_ENTRY, "EmpiricalEntryArray", rows)
            entries[job_class] = parameter(f"{package}EmpiricalStrategy", "Probabilities", table)
        return self._each(*name, entries, parameter(f"{package}RandomStrategy", "Random"))

    def _fork(self, name: str) -> list[Element]:
        tasks = [Counter(target for target, _ in each) for each in self._ways(name).values()]
        if len({count for each in tasks for count in each.values()}) > 1 or any(
            each != tasks[0] for each in tasks
        ):
            raise ModelError(_refusal(name, "a Fork whose tasks differ by class or by branch in number"))
        paths = array(f"{_STRATEGIES}ForkStrategies.OutPath", "EmpiricalEntryArray", ())
        rule = parameter(f"{_STRATEGIES}ForkStrategies.ProbabilitiesFork", "Branch Probabilities", paths)
        settings = [
            scalar("jobsPerLink", max(tasks[0].values())),
            scalar("block", -1),
            scalar("isSimplifiedFork", True),
        ]
        return [*settings, self._each(f"{_STRATEGIES}ForkStrategy", "ForkStrategy", rule)]

    def _switch(self, name: str, target: str, new: str) -> Element:
        cells = {each: scalar("cell", float(each == new), "java.lang.Float") for each in self.classes}
        matrix = self._each("java.lang.Object", "matrix", per_class("java.lang.Float", "row", cells))
        onward = parameter(f"{_STRATEGIES}RoutingStrategies.RandomStrategy", "Random")
        routing = self._each(f"{_STRATEGIES}RoutingStrategy", "RoutingStrategy", onward)
        return self._node(name, {"Queue": self._queue(), "ClassSwitch": [matrix], "Router": [routing]})

    def _region(self, region: Region) -> Element:
        element = Element("blockingRegion", name=region.name, type="default")
        inside = {name for name in region.stations if name in self.model.nodes}
        # A job that passes a router between two of the stations has not left the region.
        between = self.links.subgraph(
            name
            for name in self.links
            if not isinstance(self.model.nodes.get(name), Station | Delay | Fork | Join) or name in inside
        )
        passed = {
            name
            for name in between
            if inside & nx.ancestors(between, name) and inside & nx.descendants(between, name)
        }
        element.extend([Element("regionNode", nodeName=name) for name in sorted(inside | passed)])
        SubElement(element, "globalConstraint", maxJobs=str(region.capacity or -1))
        for name in self.classes:
            limit = (region.class_capacity or {}).get(name, -1)
            SubElement(element, "classConstraint", jobClass=name, maxJobsPerClass=str(limit))
        for name in self.classes:
            SubElement(
                element, "dropRules", jobClass=name, dropThisClass=str(region.when_full == "drop").lower()
            )
        return element
