"""Checks on a network as a whole: names, classes, populations and regions."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TypeVar

import attrs

from qmodel.errors import Problem, suggestion

from .checks import is_count, is_name
from .classes import DEFAULT_CLASS, JobClass
from .flow import Edge, Node
from .nodes import Delay, Source, Station
from .policies import Region
from .routing import Routing

__all__ = [
    "all_classes",
    "by_name",
    "class_problems",
    "fit_problems",
    "region_problems",
    "source_class",
    "stray_classes",
]

_Named = TypeVar("_Named", Node, JobClass, Region)


def by_name(things: Iterable[object], kind: type[_Named], problems: list[Problem]) -> dict[str, _Named]:
    """Index nodes, classes or regions by name, and report two that differ under one name."""
    found: dict[str, _Named] = {}
    for thing in things:
        if not isinstance(thing, kind):
            problems.append(
                Problem("bad-value", f"{thing!r} is no {kind.__name__}", mend=f"give a qm.{kind.__name__}")
            )
        elif (first := found.setdefault(str(thing.name), thing)) is not thing and first != thing:
            message = f"this name is used for two different things, {first!r} and {thing!r}"
            problems.append(Problem("duplicate-name", message, thing.name, "rename one", "name"))
    return found


def source_class(source: Source, declared: Sequence[JobClass]) -> str:
    """The class of a Source's jobs: the one named, or else the only open one declared."""
    if isinstance(source.job_class, str):
        return source.job_class
    open_classes = [each.name for each in declared if each.population is None]
    return open_classes[0] if len(open_classes) == 1 else DEFAULT_CLASS


def all_classes(
    nodes: Mapping[str, Node], edges: Iterable[Edge], declared: Sequence[JobClass], population: int | None
) -> tuple[JobClass, ...]:
    """The declared classes, then those that Sources and edges bring in; `population` goes to the first."""
    classes = {each.name: each for each in declared}
    if population is not None:
        first = declared[0] if declared else JobClass(DEFAULT_CLASS)
        classes[first.name] = attrs.evolve(first, population=population)
    named = [source_class(node, declared) for node in nodes.values() if isinstance(node, Source)]
    for name in (*named, *(edge.to_class for edge in edges)):
        if name is not None and is_name(name) and name not in classes:
            classes[name] = JobClass(name)
    return tuple(classes.values())


def class_problems(
    nodes: Mapping[str, Node], edges: Iterable[Edge], classes: Sequence[JobClass], regions: Iterable[Region]
) -> Iterator[Problem]:
    """Class names that match no class, and a network without jobs."""
    known = {each.name for each in classes}
    mentions = [(edge.source, "edges", [edge.from_class]) for edge in edges if edge.from_class is not None]
    things: list[Node | Region] = [*nodes.values(), *regions]
    for thing in things:
        for field in ("service", "weights", "class_capacity"):
            if isinstance(table := getattr(thing, field, None), Mapping):
                mentions.append((thing.name, field, list(table)))
    for owner, field, names in mentions:
        for name in names:
            if is_name(name) and name not in known:
                mend = suggestion(name, sorted(known))
                yield Problem("unknown-class", f"no job has the class {name!r}", str(owner), mend, field)
    if not any(each.population for each in classes) and not any(
        isinstance(n, Source) for n in nodes.values()
    ):
        yield Problem(
            "no-jobs", "the network has no jobs", mend="add a Source, or give a population of 1 or more"
        )
    if not any(isinstance(node, Station | Delay) for node in nodes.values()):
        yield Problem("no-stations", "the network has no station", mend="add a Station or a Delay")


def stray_classes(
    nodes: Mapping[str, Node],
    edges: Iterable[Edge],
    declared: Sequence[JobClass],
    classes: Sequence[JobClass],
) -> Iterator[Problem]:
    """Declared classes that no job has while others go undeclared, as happens when a name is mistyped."""
    used = {source_class(node, declared) for node in nodes.values() if isinstance(node, Source)}
    used |= {edge.to_class for edge in edges if isinstance(edge.to_class, str)}
    undeclared = [each.name for each in classes[len(declared) :]]
    for each in classes[: len(declared)] if undeclared else ():
        if each.population is None and each.name not in used:
            message = "this class is declared, but no job has it"
            yield Problem("unknown-class", message, each.name, suggestion(each.name, undeclared), "name")


def region_problems(nodes: Mapping[str, Node], regions: Iterable[Region]) -> Iterator[Problem]:
    """Regions that name no station, or overlap."""
    owners: dict[str, str] = {}
    for region in regions:
        if region.name in nodes:
            yield Problem(
                "duplicate-name", "a Region and a node have this name", region.name, "rename one", "name"
            )
        for name in filter(is_name, region.stations) if isinstance(region.stations, tuple) else ():
            if not isinstance(nodes.get(name), Station | Delay):
                mend = suggestion(
                    name, (key for key, node in nodes.items() if isinstance(node, Station | Delay))
                )
                yield Problem("unknown-node", f"{name!r} is no station", region.name, mend, "stations")
            elif owners.setdefault(name, region.name) != region.name:
                message = f"{name} is in the region {owners[name]} too"
                yield Problem("conflict", message, region.name, "keep each station in one region", "stations")


def fit_problems(
    nodes: Mapping[str, Node], classes: Sequence[JobClass], routing: Routing
) -> Iterator[Problem]:
    """Closed populations that their stations cannot hold, each chain alone and all together."""
    if not any(getattr(node, "capacity", None) for node in nodes.values()):
        return
    closed = {each.name: each.population or 0 for each in classes if is_count(each.population)}
    chains = [chain for chain in routing.chains if any(name in closed for name in chain)]
    for members in {frozenset(chain) for chain in chains} | {frozenset().union(*chains)}:
        visited = dict.fromkeys(name for name, job_class in routing.hops if job_class in members)
        stations = [node for name in visited if isinstance(node := nodes[name], Station | Delay)]
        if stations and all(is_count(each.capacity) and each.retrial is None for each in stations):
            jobs, room = (
                sum(closed.get(name, 0) for name in members),
                sum(each.capacity or 0 for each in stations),
            )
            if jobs > room:
                names = ", ".join(each.name for each in stations)
                message = f"a population of {jobs} cannot fit in the {room} places of {names}"
                yield Problem(
                    "overfull", message, stations[0].name, "lower it, or raise a capacity", "population"
                )
