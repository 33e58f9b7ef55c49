"""How many jobs there can be in each place."""

from __future__ import annotations

import math
from collections.abc import Iterable

from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.model import AnyStation, Router

__all__ = [
    "blocks",
    "can_skip",
    "kept_level",
    "most_inside",
    "most_jobs",
    "most_open_jobs",
    "unbounded_stations",
]


def blocks(station: AnyStation) -> bool:
    """Whether a job that finds a station full is blocked."""
    return station.capacity is not None and station.when_full == "block"


def can_skip(station: AnyStation) -> bool:
    """Whether a job from another station can be turned away."""
    drops = station.capacity is not None and station.when_full == "drop" and station.retrial is None
    return drops or station.balking is not None


def kept_level(model: Model) -> dict[str, frozenset[str]]:
    """For each station behind a shortest-queue Router, the stations among which that Router chooses."""
    return {
        hop.node: frozenset(other.node for other in hops)
        for (name, _), hops in model.routing.hops.items()
        if isinstance(router := model.nodes[name], Router) and router.policy == "shortest-queue"
        for hop in hops
    }


def most_open_jobs(model: Model) -> float:
    """The most open jobs that can be in the network, which is finite if every table of rates ends in 0."""
    most = 0.0
    for source, _ in model.sources:
        if not isinstance(source.rate, tuple) or source.rate[-1]:
            return math.inf
        last = max(jobs for jobs, rate in enumerate(source.rate) if rate)
        most = max(most, last + max(source.batch_sizes))
    return most


def most_jobs(model: Model, node: str, classes: Iterable[str]) -> float:
    """A bound on the jobs of some classes at a node. List a class once for each branch that it is on."""
    chains, tasks = set(), 0.0
    for name in classes:
        chain = model.chains[model.chain_of[model.class_index[name]]]
        if model.routing.enclosing[node, name] is None:
            chains.add(chain)
        elif Feature.QUORUM in model.features:  # tasks that are left over can pile up
            return math.inf
        else:
            tasks += chain.population or model.compiled(most_open_jobs)
    return tasks + sum(chain.population or model.compiled(most_open_jobs) for chain in chains)


def most_inside(station: AnyStation) -> float:
    """The most jobs that a station holds. Those from its orbit or its door are past balking."""
    if station.balking and 1 in station.balking and not (station.retrial or blocks(station)):
        return min(station.balking.index(1), station.capacity or math.inf)
    return station.capacity or math.inf


def unbounded_stations(model: Model) -> tuple[str, ...]:
    """The stations at or before which jobs can pile up without bound."""
    loose = _after_forks(model)
    return tuple(
        each.name
        for each in model.stations
        if most_inside(each) == math.inf or each.retrial or (blocks(each) and each.name in loose)
        if most_jobs(model, each.name, model.visitors[each.name]) == math.inf
    )


def _after_forks(model: Model) -> set[str]:
    """The nodes to which a job can come from a Fork or a Join, and so without holding a server."""
    pending = [*model.routing.joins, *model.routing.joins.values()]
    reached = set(pending)
    for node in pending:
        ahead = {
            hop.node for name in model.visitors[node] for hop in model.routing.hops[node, name]
        } - reached
        reached |= ahead
        pending += ahead - model.station_index.keys()
    return reached
