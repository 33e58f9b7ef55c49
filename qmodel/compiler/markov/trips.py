"""The kinds of job that the state tells apart, and the ways in which they can come to each node."""

from __future__ import annotations

from collections.abc import Iterator, Set
from typing import NamedTuple

from qmodel.compiler.model import Model
from qmodel.model import Delay, Fork, Join, Station

from .bounds import can_skip
from .branches import tickets

__all__ = ["MERGED", "Branch", "Kind", "Trip", "survey", "ticket_count", "ways_on"]


class Branch(NamedTuple):
    """One branch of a Fork, for the jobs that were forked in one class and drew one ticket."""

    fork: str
    job_class: int
    number: int
    ticket: int = 0


MERGED = Branch("", -1, -1)
"""Stands for any branch, for a task that has been joined ahead of time and only has to be served."""


class Kind(NamedTuple):
    """A job's class and, for a task, the branches that it is on, outermost first."""

    job_class: int
    branches: tuple[Branch, ...] = ()

    @property
    def parent(self) -> Kind:
        """What a task was before its Fork, and is again after the Join."""
        return Kind(self.branches[-1].job_class, self.branches[:-1])

    def label(self, model: Model) -> str:
        """A name for the state vector's columns."""
        branches = (f"{each.fork}#{each.number}/{each.ticket}" for each in self.branches if each != MERGED)
        return " ".join([model.classes[self.job_class].name, *branches])


class Trip(NamedTuple):
    """A job on its way, within one instant.

    Attributes
    ----------
    holder
        The station whose server it holds until it gets in somewhere, and the kind that it was there.
    new
        Whether it comes straight from a Source.
    skipped
        The stations that a closed job has skipped on the way.
    """

    kind: Kind
    holder: tuple[str, Kind] | None = None
    new: bool = False
    skipped: tuple[str, ...] = ()


def ticket_count(model: Model, fork: str) -> int:
    """The tickets of a Fork, or 0 if it needs none. A spare one is for a job that comes as another goes."""
    most = model.compiled(tickets).get(fork)
    outermost = model.routing.enclosing[fork, model.visitors[fork][0]] is None
    return 0 if most is None else int(most) + outermost


def ways_on(model: Model, node: str, kind: Kind) -> Iterator[tuple[float, str, Kind]]:
    """The probability, the next node and the kind there, for each way on from a node and each ticket."""
    forks = isinstance(model.nodes[node], Fork)
    for ticket in range((forks and ticket_count(model, node)) or 1):
        for number, hop in enumerate(model.routing.hops[node, model.classes[kind.job_class].name]):
            branch = (Branch(node, kind.job_class, number, ticket),) if forks else ()
            yield hop.probability, hop.node, Kind(model.class_index[hop.job_class], kind.branches + branch)


def survey(model: Model, merging: Set[str]) -> dict[str, list[Trip]]:
    """Every trip that can reach each node. At a Join, that is the job which goes on, not its tasks."""
    pending = [(source.name, Trip(Kind(number), new=True)) for source, number in model.sources]
    for name, start in model.routing.starts.items():
        pending.append((start, Trip(Kind(model.class_index[name]), new=start in model.station_index)))
    seen = dict.fromkeys(pending)
    for node, trip in pending:
        for leaving in _leaving(model, node, trip):
            for _, target, kind in ways_on(model, node, leaving.kind):
                after = leaving._replace(kind=kind)
                if isinstance(model.nodes[target], Join):
                    if kind.branches == (MERGED,):
                        continue
                    after = Trip(kind.parent)
                elif target in merging:
                    after = after._replace(kind=Kind(kind.job_class, (MERGED,)))
                if (target, after) not in seen:
                    seen[target, after] = None
                    pending.append((target, after))
    trips: dict[str, list[Trip]] = {}
    for node, trip in seen:
        trips.setdefault(node, []).append(trip)
    return trips


def _leaving(model: Model, name: str, trip: Trip) -> Iterator[Trip]:
    node = model.nodes[name]
    if isinstance(node, Fork):
        yield Trip(trip.kind)
    elif not isinstance(node, Station | Delay):
        yield trip
    else:
        yield Trip(trip.kind, (name, trip.kind))
        if model.chains[model.chain_of[trip.kind.job_class]].population:
            if can_skip(node):
                yield trip
            if node.patience is not None:
                yield Trip(trip.kind)
