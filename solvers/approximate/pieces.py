"""A part of a network as a network of its own, and the sum of the parts' answers."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from qmodel import registry
from qmodel.answers.flows import Flows
from qmodel.answers.quality import Quality
from qmodel.compiler.model import Model
from qmodel.model import Edge, Fork, JobClass, Network, Node, Router, Sink, Source
from qmodel.model.routing import Visit
from qmodel.protocol import Deferred, Offer, Options, Question

from .arrays import Array
from .profile import with_laws
from .stand_ins import quick_fit

__all__ = ["Piece", "cheapest_exact", "copy_stations", "empty_flows", "inner_options", "new_name"]

_MOST_PHASES = 4
_GRACE_SECONDS = 2.0
_BY_CLASS = ("jobs", "waiting", "busy", "throughput", "lost", "abandoned", "delayed")
_BY_STATION = ("away", "blocked", "broken")
_BY_CHAIN = ("chain_jobs", "chain_throughput")


@attrs.frozen(eq=False)
class Piece:
    """Some nodes of a model."""

    model: Model
    names: tuple[str, ...]

    def __str__(self) -> str:
        return ", ".join(self.model.stations[number].name for number in self.stations) or self.names[0]

    @property
    def stations(self) -> list[int]:
        """The numbers of its stations in the whole model."""
        return [self.model.station_index[name] for name in self.names if name in self.model.station_index]

    def inflows(self, traffic: Mapping[Visit, float]) -> dict[Visit, float]:
        """The jobs that come in from outside, by the node and class at which they do."""
        entering: dict[Visit, float] = defaultdict(float)
        into = self.model.shared(_hops_into)
        for name in self.names:
            for origin, job_class, odds in into[name]:
                if origin[0] not in self.names:
                    entering[name, job_class] += traffic[origin] * odds
        return entering

    def opened(self, inflows: Mapping[Visit, float], source: Source | None, fitted: bool = False) -> Network:
        """The piece between a Sink and Poisson sources, or between a Sink and its one real `source`.

        If `fitted`, small phase-type laws stand in for the general ones.
        """
        sink = Sink(new_name(self.model, "exit"))
        sources = [
            source or Source(new_name(self.model, f"entry {number}"), rate=rate, job_class=job_class)
            for number, ((_, job_class), rate) in enumerate(inflows.items())
        ]
        edges = [Edge(each.name, name) for each, (name, _) in zip(sources, inflows, strict=True)]
        present = {name for node in self.names for name in self.model.visitors[node]}
        classes = [each for each in self.model.classes if each.name in present]
        nodes = [_with_few_phases(node) if fitted else node for node in (*sources, *self._nodes(), sink)]
        return Network.from_parts(nodes, [*edges, *self._edges(sink)], classes=classes)

    def closed(self, rest: Node, population: int) -> Network:
        """The piece of a one-class model, in a loop with a node that stands for all the rest.

        Small phase-type laws stand in for the general ones.
        """
        inflows = self.inflows(self.model.traffic)
        total = sum(inflows.values())
        edges = [Edge(rest.name, name, probability=flow / total) for (name, _), flow in inflows.items()]
        reference = next(iter(inflows))[0] if isinstance(rest, Router) else rest.name
        jobs = JobClass(self.model.classes[0].name, population=population, reference=reference)
        return Network.from_parts(
            [rest, *map(_with_few_phases, self._nodes())], [*edges, *self._edges(rest)], classes=[jobs]
        )

    def _nodes(self) -> Iterator[Node]:
        for name in self.names:
            node, visitors = self.model.nodes[name], self.model.visitors[name]
            changes: dict[str, Any] = {
                field: {key: value for key, value in table.items() if key in visitors}
                for field in ("service", "weights")
                if isinstance(table := getattr(node, field, None), Mapping)
            }
            yield attrs.evolve(node, **changes)

    def _edges(self, outside: Node) -> Iterator[Edge]:
        for name in self.names:
            node = self.model.nodes[name]
            by_odds = not isinstance(node, Fork) and getattr(node, "policy", "random") == "random"
            for job_class in self.model.visitors[name]:
                ways: dict[Visit, float] = defaultdict(float)
                for hop in self.model.routing.hops[name, job_class]:
                    ways[hop[:2] if hop.node in self.names else (outside.name, job_class)] += hop.probability
                for (target, becomes), odds in ways.items():
                    odds_given = min(odds, 1.0) if by_odds else None
                    yield Edge(name, target, probability=odds_given, from_class=job_class, to_class=becomes)


def _with_few_phases(node: Node) -> Node:
    """A time that is always 0 has no fit, and is left for the exact methods to refuse."""
    fitted: Node = with_laws(
        node, lambda law: law if law.phase_type() or not law.mean else quick_fit(law, _MOST_PHASES)
    )
    return fitted


def new_name(model: Model, name: str) -> str:
    """A name that no node of the model has."""
    while name in model.nodes:
        name += "'"
    return name


def inner_options(options: Options) -> Options:
    """Options for the solvers of parts.

    A decomposition has nothing to show before its end, so a short limit is not held against it while Python
    still imports those solvers.
    """
    return attrs.evolve(options, settings={}, time_limit=options.time_limit + _GRACE_SECONDS)


def cheapest_exact(models: Iterable[Model], options: Options) -> tuple[Model, Offer] | None:
    """The first of these models for which there is an exact method, with the cheapest offer."""
    for model in models:
        best = None
        for entry in registry.entries(Question.STEADY_STATE):
            if isinstance(entry, Deferred) and entry.exact_from < (best.seconds if best else math.inf):
                offer = registry.bid(entry.load(), model, options)
                if isinstance(offer, Offer) and offer.quality is Quality.EXACT:
                    best = offer if best is None or offer.seconds < best.seconds else best
        if best is not None:
            return model, best
    return None


def empty_flows(model: Model) -> dict[str, Array]:
    """The arguments of `Flows`, all zero, to be filled in place."""
    stations, classes = model.visits.shape
    shapes = {_BY_CLASS: (stations, classes), _BY_STATION: (stations,), _BY_CHAIN: (len(model.chains),)}
    return {name: np.zeros(shape) for names, shape in shapes.items() for name in names}


def copy_stations(part: Model, flows: Flows, whole: Model, arrays: Mapping[str, Array]) -> None:
    """Write the flows at the stations of a part into the arrays of the whole."""
    own = [number for number, each in enumerate(part.stations) if each.name in whole.station_index]
    rows = [whole.station_index[part.stations[number].name] for number in own]
    cells = np.ix_(rows, [whole.class_index[each.name] for each in part.classes])
    for name in (*_BY_CLASS, *_BY_STATION):
        values, unknown = getattr(flows, name), np.nan if name == "delayed" else 0.0
        arrays[name][cells if name in _BY_CLASS else rows] = unknown if values is None else values[own]


def _hops_into(model: Model) -> dict[str, list[tuple[Visit, str, float]]]:
    into: dict[str, list[tuple[Visit, str, float]]] = {name: [] for name in model.nodes}
    for origin, hops in model.routing.hops.items():
        for hop in hops:
            into.setdefault(hop.node, []).append((origin, hop.job_class, hop.probability))
    return into
