"""JMVA models. They give visits and no routing, so a routing with those visits is made up."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from xml.etree.ElementTree import Element

import attrs

from qmodel.errors import ModelError
from qmodel.model import Delay, Edge, JobClass, Network, Node, Router, Sink, Source, Station
from qmodel.model.distributions import Deterministic, Distribution, Exponential

from .elements import attribute, count, faulty, free_name, number, unsupported

__all__ = ["read_jmva"]


def read_jmva(root: Element, name: str) -> Network:
    """The base model; a what-if analysis and stored solutions are no part of it."""
    kinds, places = root.findall("parameters/classes/*"), root.findall("parameters/stations/*")
    if not kinds or not places:
        raise faulty(None, "the JMVA model has no <classes> or no <stations>")
    if len({each.get("priority", "0") for each in kinds}) > 1:
        raise unsupported(None, "JMVA's approximation for class priorities", "build the model in JSIMgraph")
    jobs = {attribute(each, "name"): _jobs(each) for each in kinds}
    if len(jobs) < len(kinds):
        raise faulty(None, "two classes have one name")
    visits = {attribute(place, "name"): _visits(place, jobs) for place in places}
    stations = [
        _station(place, [c for c in jobs if jobs[c] and visits[place.attrib["name"]][c]]) for place in places
    ]
    references = {
        each.get("name"): each.get("refStation") for each in root.findall("parameters/ReferenceStation/*")
    }

    hub, sink = Router(free_name("route", visits)), Sink(free_name("done", visits))
    cycle = Delay(free_name("cycle", visits), service=Deterministic(value=0))
    unvisited = [place for place, row in visits.items() if not any(row[c] and jobs[c] for c in jobs)]
    sources, edges, classes = [], [], []
    for job_class, amount in jobs.items():
        stops = {place: row[job_class] for place, row in visits.items() if row[job_class]}
        if amount and not stops:
            raise faulty(job_class, "this class visits no station")
        ends = None
        if isinstance(amount, int):
            reference = _reference(stops, references.get(job_class))
            if stops and reference is None:  # No station counts the cycles that the visits refer to.
                reference, stops = cycle.name, {**stops, cycle.name: 1.0}
            classes.append(JobClass(job_class, population=amount, reference=reference))
        else:
            classes.append(JobClass(job_class))
            if amount:
                sources.append(
                    Source(free_name(f"{job_class} arrivals", visits), rate=amount, job_class=job_class)
                )
                ends = (sources[-1].name, sink.name)
        if amount:
            own = job_class if len(jobs) > 1 else None
            edges += [
                attrs.evolve(e, from_class=own)
                for e in _route(stops | dict.fromkeys(unvisited, 0.0), ends, hub.name)
            ]
    used = {edge.target for edge in edges}
    nodes: list[Node] = [*sources, *stations, *(node for node in (hub, cycle, sink) if node.name in used)]
    return Network.from_parts(nodes, edges, classes=classes, name=name)


def _jobs(element: Element) -> int | float:
    """A closed class's population as an int, an open class's rate as a float."""
    name = attribute(element, "name")
    if element.tag == "closedclass":
        return count(element.get("population"), name, "the population")
    if element.tag == "openclass":
        return number(element.get("rate"), name, "the rate")
    raise unsupported(name, f"<{element.tag}>")


def _listed(place: Element, path: str, job_class: str) -> list[float]:
    name = attribute(place, "name")
    entry = next((each for each in place.findall(path) if each.get("customerclass") == job_class), None)
    what = f"the entry of class {job_class} in <{path.removesuffix('/*')}>"
    if entry is None:
        raise faulty(name, f"{what} is missing")
    values = [number(value, name, what) for value in (entry.text or "").strip().rstrip(";").split(";")]
    if min(values) < 0 or (len(values) > 1 and (place.tag != "ldstation" or path.startswith("visits"))):
        raise faulty(name, f"{what} must be one number of 0 or more")
    return values


def _visits(place: Element, classes: Mapping[str, float]) -> dict[str, float]:
    return {job_class: _listed(place, "visits/*", job_class)[0] for job_class in classes}


def _station(place: Element, visitors: list[str]) -> Station | Delay:
    name = attribute(place, "name")
    if place.tag not in ("listation", "ldstation", "delaystation"):
        raise unsupported(name, f"<{place.tag}>")
    times = {job_class: _listed(place, "servicetimes/*", job_class) for job_class in visitors}
    laws = {job_class: _law(listed[0], name) for job_class, listed in times.items()}
    alike = len(set(laws.values())) <= 1
    service = next(iter(laws.values()), Deterministic(value=0)) if alike else laws
    if place.tag == "delaystation":
        return Delay(name, service=service)
    servers = count(place.get("servers", "1"), name, "servers")
    speed = (
        _speeds(name, [listed for listed in times.values() if any(listed)])
        if place.tag == "ldstation"
        else None
    )
    if speed is not None and servers != 1:
        raise unsupported(
            name, "a load-dependent station with several servers", "fold the servers into its times"
        )
    fcfs = alike and isinstance(service, Exponential)
    return Station(name, service=service, servers=servers, speed=speed, discipline="fcfs" if fcfs else "ps")


def _law(mean: float, place: str) -> Distribution:
    try:
        return Exponential(mean=mean) if mean else Deterministic(value=0)
    except ModelError as error:
        raise faulty(place, str(error)) from None


def _speeds(name: str, rows: list[list[float]]) -> list[float] | None:
    if not all(map(all, rows)):
        raise faulty(name, "a load-dependent service time is 0")
    speeds = [[row[0] / time for time in row] for row in rows]
    for other in speeds[1:]:
        if len(other) != len(speeds[0]) or not all(map(math.isclose, other, speeds[0])):
            raise unsupported(name, "load dependence that differs between classes", "scale all classes alike")
    return speeds[0] if speeds else None


def _reference(stops: Mapping[str, float], named: str | None) -> str | None:
    if named in stops:
        return named
    return next((place for place, visits in stops.items() if visits == 1), None)


def _route(stops: Mapping[str, float], ends: tuple[str, str] | None, hub: str) -> Iterator[Edge]:
    """A plain line where every station is visited once; otherwise a star around the hub."""
    names = list(stops)
    if all(visits == 1 for visits in stops.values()):
        line = [*names, names[0]] if ends is None else [ends[0], *names, ends[1]]
        yield from itertools.starmap(Edge, itertools.pairwise(line))
        return
    spokes = dict(stops) if ends is None else {**stops, ends[1]: 1.0}
    total = sum(spokes.values())
    yield from (Edge(hub, place, probability=visits / total) for place, visits in spokes.items())
    yield from (Edge(place, hub) for place in (names if ends is None else [ends[0], *names]))
