"""The Network: nodes and edges that have passed every check."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar

import attrs
import networkx as nx

from qmodel.errors import ModelError, PathError, Problem, suggestion

from . import graphs, soundness
from .checks import is_count, value_problems
from .classes import JobClass
from .flow import Edge, Linkable, Node, flatten
from .nodes import Source
from .parameters import Parts
from .policies import Region
from .routing import Routing, trace
from .values import FrozenMap, own_copy, whole
from .wiring import Wiring

__all__ = ["Network"]


class Network:
    """An immutable queueing network. Building it raises a `ModelError` that lists every problem at once.

    Parameters
    ----------
    *flows
        Pieces made with `>>`. Nodes are matched by name.
    population
        The number of jobs that circulate in a closed network of one class.
    classes
        The `JobClass` objects that need a population or a priority.
    name
        A title for tables and pictures.
    regions
        `Region` objects: limits on sets of stations.
    meta
        A tool's own data.

    Examples
    --------
    >>> import qmodel as qm
    >>> desk = qm.Station("desk", service=qm.Exponential(mean=4))
    >>> bank = qm.Network(qm.Source("door", rate=0.2) >> desk >> qm.Sink("out"))
    >>> bank.replace({"desk.servers": 2}).value("desk.servers")
    2
    """

    # Set by the package, so that a notebook shows a picture while this layer knows nothing of drawing.
    _picture: ClassVar[Callable[[Network], str | None] | None] = None

    _parts: Parts
    _routing: Routing
    _job_classes: tuple[JobClass, ...]

    def __init__(
        self,
        *flows: Linkable,
        population: int | None = None,
        classes: Iterable[JobClass] = (),
        name: str | None = None,
        regions: Iterable[Region] = (),
        meta: Any = None,
    ) -> None:
        ports, edges = flatten(flows)
        mentioned = [port.job_class for port in ports if isinstance(port.job_class, JobClass)]
        nodes = [port.node for port in ports]
        self._build(nodes, edges, population, [*_listed(classes), *mentioned], name, regions, meta)

    @classmethod
    def from_parts(
        cls,
        nodes: Iterable[Node],
        edges: Iterable[Edge],
        *,
        population: int | None = None,
        classes: Iterable[JobClass] = (),
        name: str | None = None,
        regions: Iterable[Region] = (),
        meta: Any = None,
    ) -> Network:
        """Build a network from nodes and `Edge` objects, as a program that generates models would."""
        network = cls.__new__(cls)
        network._build(nodes, edges, population, classes, name, regions, meta)
        return network

    @classmethod
    def from_networkx(cls, graph: nx.DiGraph, **overrides: Any) -> Network:
        """Build a network from a graph laid out as `graph` is. Keywords replace its graph attributes."""
        nodes, edges, settings = graphs.read(graph)
        return cls.from_parts(nodes, edges, **(settings | overrides))

    @functools.cached_property
    def graph(self) -> nx.MultiDiGraph:
        """The frozen `MultiDiGraph`, keyed by name, with each object under the attribute "node".

        Edges have the attributes "probability", "from_class", "to_class", "meta" and "order" (their place
        in a Router's list). A Vacation is a node, tied to its station by an edge with `kind="vacation"`.
        """
        return graphs.write(self._parts)

    @property
    def nodes(self) -> Mapping[str, Node]:
        """The nodes by name, in the order of their first mention."""
        return self._parts.nodes

    @property
    def edges(self) -> tuple[Edge, ...]:
        """The edges, in the order in which they were written."""
        return self._parts.edges

    @property
    def classes(self) -> tuple[JobClass, ...]:
        """The classes that were declared."""
        return self._parts.classes

    @property
    def job_classes(self) -> tuple[JobClass, ...]:
        """Every class, declared or only named, with its population."""
        return self._job_classes

    @property
    def population(self) -> int | None:
        """The `population` argument."""
        return self._parts.population

    @property
    def regions(self) -> tuple[Region, ...]:
        """The finite-capacity regions."""
        return self._parts.regions

    @property
    def name(self) -> str | None:
        """The title."""
        return self._parts.name

    @property
    def meta(self) -> Any:
        """A tool's own data."""
        return self._parts.meta

    def value(self, path: str) -> Any:
        """The parameter that a path names, such as "db.service.mean"."""
        return self._parts.get(path)

    def parameters(self) -> dict[str, float]:
        """Every number that `replace` can change, by its path."""
        return dict(self._parts.numbers())

    def replace(self, changes: Mapping[str, Any]) -> Network:
        """A checked copy with some parameters changed.

        Paths look like "db.servers", "db.service.mean", "db.service.batch.rate" (for the class "batch"),
        "db.vacation.duration.rate", "db.speed.0", "population", "batch.population" and "cache.to.db" (a
        routing probability; the branches that are not named share the rest in their old proportions).
        """
        parts, touched = self._parts.changed(changes)
        network = type(self).__new__(type(self))
        if touched is None:
            network._build(parts.nodes.values(), parts.edges, *parts.settings().values())
            return network
        classes = self._job_classes
        if parts.classes is not self.classes or parts.population != self.population:
            classes = soundness.all_classes(parts.nodes, parts.edges, parts.classes, parts.population)
        problems = [problem for thing in touched for problem in value_problems(thing)]
        network._finish(parts, classes, self._routing, problems)
        return network

    def _build(
        self,
        nodes: Iterable[Node],
        edges: Iterable[Edge],
        population: int | None,
        classes: Iterable[JobClass],
        name: str | None,
        regions: Iterable[Region],
        meta: Any,
    ) -> None:
        problems: list[Problem] = []
        named, classes = soundness.by_name(nodes, Node, problems), _listed(classes)
        for key, node in named.items():
            if isinstance(node, Source) and isinstance(node.job_class, JobClass):
                classes.append(node.job_class)
                named[key] = attrs.evolve(node, job_class=node.job_class.name)
        declared = tuple(soundness.by_name(classes, JobClass, problems).values())
        limits = tuple(soundness.by_name(_listed(regions), Region, problems).values())
        parts = Parts(
            FrozenMap(named), tuple(edges), whole(population), declared, name, limits, own_copy(meta)
        )
        problems += [
            problem for thing in (*named.values(), *declared, *limits) for problem in value_problems(thing)
        ]
        problems += _setting_problems(parts)
        if any(
            problem.field in ("name", "reference") and problem.code == "bad-value" for problem in problems
        ):
            raise ModelError(problems)  # routes are traced by name

        job_classes = soundness.all_classes(named, parts.edges, declared, parts.population)
        wiring = Wiring(named, parts.edges)
        entries = [
            (key, soundness.source_class(n, declared)) for key, n in named.items() if isinstance(n, Source)
        ]
        routing, route_problems = trace(wiring, job_classes, entries)
        problems += [*wiring.problems, *soundness.class_problems(named, parts.edges, job_classes, limits)]
        problems += soundness.stray_classes(named, parts.edges, declared, job_classes)
        problems += [*route_problems, *soundness.region_problems(named, limits)]
        self._finish(parts, job_classes, routing, problems)

    def _finish(
        self, parts: Parts, classes: tuple[JobClass, ...], routing: Routing, problems: list[Problem]
    ) -> None:
        if problems := [*problems, *soundness.fit_problems(parts.nodes, classes, routing)]:
            raise ModelError(problems)
        self.__dict__.update(_parts=parts, _job_classes=classes, _routing=routing)

    def __getitem__(self, name: str) -> Node:
        if name not in self.nodes:
            raise PathError(
                Problem("unknown-node", f"no node is named {name!r}", mend=suggestion(name, self.nodes))
            )
        return self.nodes[name]

    __iter__ = None

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Network is immutable; use replace() instead of setting {name}")

    def __eq__(self, other: object) -> bool:
        return self._parts == other._parts if isinstance(other, Network) else NotImplemented

    def __hash__(self) -> int:
        return hash(frozenset(self.nodes))

    def __reduce__(self) -> tuple[Any, ...]:
        rebuild = functools.partial(type(self).from_parts, **self._parts.settings())
        return rebuild, (list(self.nodes.values()), self.edges)

    def __repr__(self) -> str:
        title = "" if self.name is None else f" {self.name!r}"
        return f"<Network{title}: {len(self.nodes)} nodes, {len(self.edges)} edges>"

    def _repr_svg_(self) -> str | None:
        return None if Network._picture is None else Network._picture(self)


def _listed(things: Any) -> list[Any]:
    return list(things) if isinstance(things, Iterable) and not isinstance(things, str | Node) else [things]


def _setting_problems(parts: Parts) -> Iterable[Problem]:
    if parts.name is not None and not isinstance(parts.name, str):
        yield Problem("bad-value", f"the network is named {parts.name!r}", None, "give some text", "name")
    if parts.population is None:
        return
    if not is_count(parts.population):
        mend = "give a whole number of 1 or more"
        yield Problem("bad-value", f"population is {parts.population!r}", None, mend, "population")
    if len(parts.classes) > 1 or any(each.population is not None for each in parts.classes):
        mend = "give each JobClass its own population instead"
        yield Problem("conflict", "population= is for a network of one class", None, mend, "population")
