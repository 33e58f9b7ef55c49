"""The Model: a network flattened to numbered stations, classes and chains."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, TypeVar

import attrs
import numpy as np
from numpy.typing import NDArray

from qmodel.errors import ModelError, Problem
from qmodel.model import AnyStation, Delay, JobClass, Network, Node, Source, Station
from qmodel.model.distributions import Distribution
from qmodel.model.routing import Routing, Visit
from qmodel.model.soundness import source_class

from .features import Features, find_features
from .simplify import simplified
from .traffic import Traffic

__all__ = ["Chain", "Model"]

_Form = TypeVar("_Form")


@attrs.frozen
class Chain:
    """Classes that switch into each other, by number. It is closed if it has a population."""

    classes: tuple[int, ...]
    population: int
    reference: str | None


class Model:
    """What a solver is given. It holds only the nodes and classes that jobs reach, in their plainest form.

    Attributes
    ----------
    network
        The network as the user built it.
    routing
        `routing.hops[node, class name]`, the Join of each Fork, where closed classes start, and a `cache`
        that copies made by `replace` share.
    nodes
        The nodes by name, simplified: `speed` is a table or None, `batch` a table or None, a Poisson
        Source has a `rate`, and a capacity that is never reached is gone.
    stations, classes, chains
        The axes of every array. A Delay has a Station's attributes, with infinite `servers`.
    sources
        Each Source with the number of its class.
    visitors
        The names of the classes that come to each node.
    """

    def __init__(self, network: Network) -> None:
        if not isinstance(network, Network):
            mend = "wrap flows in qm.Network(...), or read a file with qm.load(path)"
            raise ModelError(Problem("bad-value", f"{network!r} is no Network", mend=mend))
        self.network = network
        self.routing: Routing = network._routing
        self.visitors: Mapping[str, list[str]] = self.shared(_visitors)
        present = {name for chain in self.routing.chains for name in chain}
        self.classes: tuple[JobClass, ...] = tuple(
            each for each in network.job_classes if each.name in present
        )
        self.class_index = {each.name: number for number, each in enumerate(self.classes)}
        self.chains = tuple(self._chain(names) for names in self.routing.chains)
        self.chain_of = np.zeros(len(self.classes), np.intp)
        for number, chain in enumerate(self.chains):
            self.chain_of[list(chain.classes)] = number

        self.nodes: Mapping[str, Node] = {
            name: self._simplified(node) for name, node in network.nodes.items() if name in self.visitors
        }
        self.stations: tuple[AnyStation, ...] = tuple(
            n for n in self.nodes.values() if isinstance(n, Station | Delay)
        )
        self.station_index = {station.name: number for number, station in enumerate(self.stations)}
        self.sources: tuple[tuple[Source, int], ...] = tuple(
            (node, self.class_index[source_class(node, network.classes)])
            for node in self.nodes.values()
            if isinstance(node, Source)
        )
        self._forms: dict[object, Any] = {}

    def compiled(self, build: Callable[[Model], _Form]) -> _Form:
        """`build(self)`, computed once for this model."""
        if build not in self._forms:
            self._forms[build] = build(self)
        form: _Form = self._forms[build]
        return form

    def shared(self, build: Callable[[Model], _Form]) -> _Form:
        """`build(self)`, computed once for all copies with these routes. It must depend on nothing else."""
        if build not in self.routing.cache:
            self.routing.cache[build] = build(self)
        form: _Form = self.routing.cache[build]
        return form

    @cached_property
    def features(self) -> Features:
        """What the model uses."""
        return find_features(self)

    def service(self, station: int, job_class: int) -> Distribution:
        """The service law of a class at a station that it visits."""
        return self.stations[station].service_of(self.classes[job_class].name)

    @property
    def membership(self) -> NDArray[np.float64]:
        """[class, chain]: 1 where the class is of the chain. A product with it sums classes into chains."""
        return self.shared(_membership)

    @cached_property
    def servers(self) -> NDArray[np.float64]:
        """By station; infinite at a Delay."""
        return np.array([station.servers for station in self.stations], dtype=float)

    @cached_property
    def mean_service(self) -> NDArray[np.float64]:
        """By station and class; 0 where the class does not come."""
        means = np.zeros((len(self.stations), len(self.classes)))
        for row, station in enumerate(self.stations):
            for name in self.visitors[station.name]:
                means[row, self.class_index[name]] = station.service_of(name).mean
        return means

    @cached_property
    def traffic(self) -> Mapping[Visit, float]:
        """Passages of each (node, class name): per unit time if open, per cycle if closed.

        No job is taken to be lost, a policy Router to split evenly, and a Source to run at its `job_rate`.
        """
        if not self.sources:
            return self.shared(_traffic)
        return _traffic(self)

    @cached_property
    def visits(self) -> NDArray[np.float64]:
        """`traffic` by station and class."""
        visits = np.zeros((len(self.stations), len(self.classes)))
        for (node, name), flow in self.traffic.items():
            if node in self.station_index:
                visits[self.station_index[node], self.class_index[name]] = flow
        return visits

    def _chain(self, names: tuple[str, ...]) -> Chain:
        members = tuple(self.class_index[name] for name in names)
        population = sum(self.classes[number].population or 0 for number in members)
        starts = self.routing.starts
        return Chain(members, population, next((starts[name] for name in names if name in starts), None))

    def _simplified(self, node: Node) -> Node:
        numbers = [self.class_index[name] for name in self.visitors[node.name]]
        most_jobs = math.inf
        if getattr(node, "capacity", None) and not self.routing.joins:
            most_jobs = sum(
                self.chains[chain].population or math.inf for chain in set(self.chain_of[numbers])
            )
        return simplified(node, [self.classes[number] for number in numbers], most_jobs)

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.network,)


def _visitors(model: Model) -> dict[str, list[str]]:
    order = {each.name: number for number, each in enumerate(model.network.job_classes)}
    visitors: dict[str, list[str]] = {}
    for node, name in sorted(model.routing.hops, key=lambda visit: order[visit[1]]):
        visitors.setdefault(node, []).append(name)
    return visitors


def _membership(model: Model) -> NDArray[np.float64]:
    matrix: NDArray[np.float64] = np.eye(len(model.chains))[model.chain_of]
    matrix.flags.writeable = False
    return matrix


def _cuts(model: Model) -> frozenset[Visit]:
    """One pair on the loop of each closed chain."""
    starts = model.routing.starts
    firsts = (next((name for name in chain if name in starts), None) for chain in model.routing.chains)
    return frozenset((starts[name], name) for name in firsts if name is not None)


def _equations(model: Model) -> Traffic:
    return Traffic(model.nodes, model.routing, _cuts(model))


def _traffic(model: Model) -> dict[Visit, float]:
    equations = model.shared(_equations)
    entering = dict.fromkeys(_cuts(model), 1.0)
    entering |= {
        (source.name, model.classes[number].name): source.job_rate for source, number in model.sources
    }
    flows = dict(zip(equations.index, equations.solve(entering).tolist(), strict=True))
    per_cycle: dict[str, float] = {}
    for chain, names in zip(model.chains, model.routing.chains, strict=True):
        passages = sum(flows.get((chain.reference, name), 0.0) for name in names) if chain.reference else 1.0
        per_cycle |= dict.fromkeys(names, passages)
    return {visit: flow / per_cycle[visit[1]] for visit, flow in flows.items()}
