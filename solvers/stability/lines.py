"""The capacity of a station whose servers are blocked by the finite stations behind it.

While its queue is long, such a line works as one station, at its saturated throughput. That is found from the
line's Markov chain or, for general laws, bounded.
"""

from __future__ import annotations

from collections import defaultdict
from itertools import pairwise

import attrs
import networkx as nx
import numpy as np

from qmodel.answers.flows import Array
from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.model import Edge, Network, Router, Sink, Source, Station
from qmodel.model.routing import Visit

from ..qbd.verdict import queue_drift
from .capacity import Range
from .stages import Survey

__all__ = ["line_times", "round_time"]

_PLAIN_LINE = {Feature.OPEN, Feature.BLOCKING, Feature.PHASE_TYPE_SERVICE, Feature.GENERAL_SERVICE}


def line_times(survey: Survey) -> dict[str, Range]:
    """The time per job at the head of each line that has one class and no other way in."""
    blocking = nx.DiGraph((name, target) for target, names in survey.feeders.items() for name in names)
    found = {}
    for head in blocking:
        if head not in survey.feeders and any(stage.queues for stage in survey.stages.get(head, {}).values()):
            names = list(nx.dfs_preorder_nodes(blocking, head))
            if (line := _line(survey, names)) and (time := _markov_time(line) or _bounded_time(line)):
                found[head] = time
    return found


def round_time(means: Array, variances: Array) -> float:
    """An upper bound on the mean of the longest of some times, by Scarf's bound on each excess over `t`."""
    t = means.max() + np.sqrt(variances.sum()) * np.linspace(-2, 2, 81)[:, None]
    excess = (means - t + np.sqrt(variances + (means - t) ** 2)) / 2
    return float((t[:, 0] + excess.sum(axis=1)).min())


def _line(survey: Survey, names: list[str]) -> Model | None:
    """These stations as a network of their own, fed at the first."""
    model, longest = survey.model, max(names, key=len)
    pace = 1 / (model.mean_service[[model.station_index[name] for name in names]].max() or 1.0)
    source, sink = Source(f"before {longest}", rate=float(pace) or 1.0), Sink(f"after {longest}")
    stations: list[Station] = []
    edges = [Edge(source.name, names[0])]
    for name in names:
        station, (job_class, *others) = survey.station(name), model.visitors[name]
        ways = _ways(model, (name, job_class), names[1:])
        shared = others or name in survey.regions or not survey.feeders.get(name, set()) <= set(names)
        if ways is None or shared or not isinstance(station, Station) or station.retrial is not None:
            return None
        balking = station.balking if stations else None  # At the head it thins the arrivals instead.
        stations.append(attrs.evolve(station, service=station.service_of(job_class), balking=balking))
        edges += [
            Edge(name, target or sink.name, probability=min(odds, 1.0)) for target, odds in ways.items()
        ]
    if job_class in survey.closed:
        return None
    return Model(Network.from_parts([source, *stations, sink], edges))


def _ways(model: Model, visit: Visit, members: list[str]) -> dict[str | None, float] | None:
    """The odds of each member as the next station, and of none. None if a Router's policy decides them."""
    ways: dict[str | None, float] = defaultdict(float)
    for name, job_class, odds in model.routing.hops[visit]:
        node = model.nodes[name]
        onward = (
            _ways(model, (name, job_class), members)
            if isinstance(node, Router)
            else {name if name in members else None: 1.0}
        )
        if onward is None or (isinstance(node, Router) and node.policy != "random" and any(onward)):
            return None
        for target, share in onward.items():
            ways[target] += odds * share
    return ways


def _markov_time(line: Model) -> Range | None:
    if (drift := queue_drift(line)) is None:
        return None
    # A job that a breakdown puts back in the queue counts in both rates, so only their difference is of use.
    throughput = line.sources[0][0].job_rate + drift.down - drift.up
    return Range(1 / throughput, 1 / throughput) if throughput > 0 else None


def _bounded_time(line: Model) -> Range | None:
    """Bounds for a series of plain single servers.

    The line is no slower than if it worked in rounds, in which each station serves a batch and then waits for
    the others. A batch of `b` needs `2 b - 1` places.
    """
    links = {(edge.source, edge.target) for edge in line.network.edges}
    if line.features.beyond(_PLAIN_LINE) or links != set(pairwise(line.nodes)):
        return None
    laws = [line.service(number, 0) for number in range(len(line.stations))]
    means, variances = np.array([(law.mean, law.variance) for law in laws]).T
    slowest = float(means.sum())
    if np.isfinite(variances).all():
        batch = (min(station.capacity or 1 for station in line.stations[1:]) + 1) // 2
        slowest = min(slowest, round_time(batch * means, batch * variances) / batch)
    return Range(float(means.max()), slowest)
