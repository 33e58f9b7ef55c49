"""Help from the exact methods, where bounds leave a load in doubt."""

from __future__ import annotations

import attrs
import networkx as nx

from qmodel.answers.quality import Quality
from qmodel.answers.solution import Stability
from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.errors import QModelError
from qmodel.model import Network, Sink
from qmodel.model.routing import Visit
from qmodel.protocol import Options
from qmodel.selection import Selection
from qmodel.solving import steady_state

from ..qbd.verdict import queue_drift
from .capacity import ROUNDING, Range
from .findings import stable, unstable
from .loads import Loads

__all__ = ["drift_test", "front_throughputs"]

# With these, what happens at the front can depend on what lies behind it.
_LOOKS_AHEAD = (
    Feature.CLOSED,
    Feature.BLOCKING,
    Feature.REGION,
    Feature.FORK,
    Feature.POPULATION_DEPENDENT_ARRIVALS,
)
_MOST_SECONDS = 0.5
_ERROR = 1e-7  # More than an exact method is allowed.


def drift_test(model: Model) -> Stability | None:
    """The verdict on a Markovian network with one queue that can grow (Neuts' condition)."""
    if Feature.TIME_VARYING_ARRIVALS in model.features or (drift := queue_drift(model)) is None:
        return None
    name = drift.station
    rates = f"a long queue at {name} gains jobs at rate {drift.up:.6g} and loses them at {drift.down:.6g}"
    if drift.stable:
        return stable(f"{rates}, and no other can grow")
    advice = "send it fewer, or speed up what holds it back"
    return unstable(f"{rates} (load {drift.load:.6g}); {advice}", [name], drift.load)


def front_throughputs(loads: Loads) -> dict[Visit, Range]:
    """Solve all that comes before the doubtful stations, if it stands alone and an exact method is quick."""
    model = loads.survey.model
    front = set() if model.features.any(*_LOOKS_AHEAD) else _front(loads)
    stations = [name for name in model.station_index if name in front]
    if not stations:
        return {}
    try:
        network = _cut(model, front)
        offers = [offer for offer, _ in Selection(Model(network), Options()).ranked()]
        if not (offers and offers[0].quality is Quality.EXACT and offers[0].seconds <= _MOST_SECONDS):
            return {}
        result = steady_state(network, offers[0].method, Options())
    except QModelError:
        return {}
    rates = {
        (name, each): result[name, each].throughput for name in stations for each in model.visitors[name]
    }
    if result.quality is not Quality.EXACT or None in rates.values():
        return {}
    return {
        visit: Range(rate * (1 - _ERROR), rate * (1 + _ERROR))
        for visit, rate in rates.items()
        if rate is not None
    }


def _front(loads: Loads) -> set[str]:
    """The nodes that a loss or a Router's choice depends on, and that no doubtful station can affect."""
    survey = loads.survey
    graph = nx.DiGraph(
        (node, hop.node) for (node, _), hops in survey.model.routing.hops.items() for hop in hops
    )
    graph.add_edges_from(
        (hop.node, choice.visit[0])
        for choice in loads.rates.choices
        for hop in choice.hops
        if hop.node in survey.stages
    )
    doubtful = [
        name
        for name, stages in survey.stages.items()
        if loads.high[name] >= 1 - ROUNDING and any(stage.queues for stage in stages.values())
    ]
    uncertain = {
        name for name, stages in survey.stages.items() if any(s.kept.low < 1 for s in stages.values())
    }
    before = set().union(*nx.bfs_layers(graph.reverse(), doubtful)) - set().union(
        *nx.bfs_layers(graph, doubtful)
    )
    return set().union(*nx.bfs_layers(graph.reverse(), list((uncertain | set(loads.pooled)) & before)))


def _cut(model: Model, front: set[str]) -> Network:
    """The front alone, with a Sink in the place of each node that it leads to."""
    network = model.network
    edges = [edge for edge in network.edges if edge.source in front]
    beyond = dict.fromkeys(edge.target for edge in edges if edge.target not in front)
    nodes = {name: node for name, node in network.nodes.items() if name in front}
    for source, number in model.sources:  # Every class is declared below, so none may be left to the default.
        if source.name in front:
            nodes[source.name] = attrs.evolve(source, job_class=model.classes[number].name)
    return Network.from_parts([*nodes.values(), *map(Sink, beyond)], edges, classes=network.job_classes)
