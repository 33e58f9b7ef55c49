"""Solve an open network part by part, each under the stream that the others send it."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import attrs
import numpy as np

from qmodel.answers.flows import Flows
from qmodel.answers.solution import Solution
from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.compiler.traffic import Traffic
from qmodel.errors import MethodError
from qmodel.model import Join, Sink, Source
from qmodel.model.routing import Visit
from qmodel.protocol import Offer, Options, Question
from qmodel.selection import ask
from qmodel.solving import verdict_on

from .arrays import Array, ratio, sums_by
from .partition import subnetworks
from .pieces import Piece, cheapest_exact, copy_stations, empty_flows, inner_options
from .profile import Profile, merged_classes, stream_variability
from .variability import OpenNetwork, arrival_variability
from .waiting import arrival_factor, poisson_queue

__all__ = ["LOSSES", "decompose", "obstacle", "ordinary_flows", "seconds"]

LOSSES = (Feature.DROP, Feature.BLOCKING, Feature.BALKING, Feature.PATIENCE)

_MOST_ROUNDS = 50
_CHEAP_SECONDS = 0.02


class _Solved(NamedTuple):
    """A piece, the model that stood for it, and that model's answer."""

    piece: Piece
    model: Model
    flows: Flows

    def by_class(self, values: Array | None) -> dict[str, float]:
        """Rates by chain as shares of the chain's arrivals, by the name of each class."""
        done = self.flows.chain_throughput
        shares = ratio(done if values is None else values, _or(self.flows.chain_arrivals, done))
        return {
            each.name: shares[chain]
            for each, chain in zip(self.model.classes, self.model.chain_of, strict=True)
        }


def obstacle(model: Model) -> str | None:
    """Why the parts cannot be solved."""
    for piece, found in model.compiled(_offers):
        if len(piece.stations) == len(model.stations):
            return "its stations cannot be solved apart, so there is nothing to decompose"
        if found is None:
            return f"no exact method solves the part with {piece}"
    return None


def seconds(model: Model) -> float:
    """About what `decompose` costs, short of the variability of the streams."""
    profile = model.compiled(Profile)
    fitted = (profile.ordered & (model.servers > 1) & ~np.isclose(profile.scv, 1)).sum()
    pieces = sum(found[1].seconds + 2e-3 for _, found in model.compiled(_offers) if found)
    return float(
        5e-4 + 2e-5 * model.visits.size + 1e-3 * fitted + pieces * (3 if model.features.any(*LOSSES) else 1)
    )


def decompose(model: Model, options: Options, poisson: bool) -> Solution:
    """The flows of an open network. With `poisson`, every part is taken to get Poisson arrivals."""
    options = inner_options(options)
    traffic, solved = _balance(model, options)
    solved += [] if poisson else _first_stations(model, solved, options)
    visits = np.zeros_like(model.visits)
    for (name, job_class), flow in traffic.items():
        if name in model.station_index:
            visits[model.station_index[name], model.class_index[job_class]] = flow
    inside = [number for each in solved for number in each.piece.stations]
    arrays = ordinary_flows(model, visits, inside)
    queued = arrays["jobs"] - arrays["busy"]
    for each in solved:
        copy_stations(each.model, each.flows, model, arrays)
    counted = arrays["jobs"].copy()
    if not poisson:
        _allow_for_variability(model, traffic, visits, queued, solved, arrays)
    # A job counts once between a Fork and its Join, so each piece keeps its own ratio of jobs to tasks.
    whole_jobs = arrays["jobs"].copy()
    for each in solved:
        whole_jobs[each.piece.stations] *= each.flows.chain_jobs.sum() / counted[each.piece.stations].sum()
    arrays["chain_jobs"] = sums_by(model.chain_of, whole_jobs.sum(axis=0))
    notes = tuple(f"The part with {each.piece} was solved on its own." for each in solved[:5])
    return Solution(Flows(**arrays | _chain_rates(model, traffic, solved)), notes=notes)


def ordinary_flows(model: Model, visits: Array, excepted: list[int]) -> dict[str, Array]:
    """The flows if every station were an ordinary one with Poisson arrivals at these rates."""
    profile, arrays = model.compiled(Profile), empty_flows(model)
    flows, service, scv = merged_classes(visits, model.mean_service, profile.class_scv)
    erlangs, queue = flows * service, np.zeros((len(flows), 2))
    for number in np.flatnonzero(np.isfinite(model.servers) & (erlangs > 0)):
        if erlangs[number] < model.servers[number]:
            law = scv[number] if profile.ordered[number] else 1.0
            queue[number] = poisson_queue(erlangs[number], law, int(model.servers[number]))
        elif number not in excepted:
            raise MethodError(f"the estimated flows overload {model.stations[number].name}")
    arrays["throughput"], arrays["busy"] = visits.copy(), visits * model.mean_service
    # In a line all classes wait alike; where servers are shared, in proportion to their service.
    shares = np.where(profile.ordered[:, None], visits, arrays["busy"])
    queued = queue[:, :1] * ratio(shares, shares.sum(axis=1, keepdims=True))
    arrays["jobs"] = arrays["busy"] + queued
    arrays["waiting"] = queued * np.array([[each.discipline != "ps"] for each in model.stations])
    arrays["delayed"] = visits * queue[:, 1:] * profile.ordered[:, None]
    return arrays


def _offers(model: Model) -> list[tuple[Piece, tuple[Model, Offer] | None]]:
    pieces = [Piece(model, names) for names in model.compiled(subnetworks)]
    return [
        (
            piece,
            None
            if len(piece.stations) == len(model.stations)
            else cheapest_exact(_forms(piece, model.traffic), Options()),
        )
        for piece in pieces
        if piece.stations
    ]


def _own_source(piece: Piece) -> Source | None:
    """The Source that is not Poisson, sends all its jobs into the piece, and is its only feed."""
    model = piece.model
    for source, number in model.sources:
        job_class = model.classes[number].name
        first, *others = model.routing.hops[source.name, job_class]
        if (source.interarrival or source.batch) and not others and first.node in piece.names:
            entering = sum(piece.inflows(model.traffic).values())
            if entering <= source.job_rate * (1 + 1e-12):
                return attrs.evolve(source, job_class=first.job_class)
    return None


def _forms(piece: Piece, traffic: Mapping[Visit, float]) -> Iterator[Model]:
    """The piece as an open model: as it is, then with phase-type laws."""
    inflows = {
        visit: max(flow, 1e-12 * piece.model.visits.max()) for visit, flow in piece.inflows(traffic).items()
    }
    yield Model(piece.opened(inflows, _own_source(piece)))
    yield Model(piece.opened(inflows, _own_source(piece), fitted=True))


def _solve(piece: Piece, found: tuple[Model, Offer] | None, options: Options) -> _Solved:
    if found is None:
        raise MethodError(f"no exact method solves the part with {piece}")
    part, offer = found
    if verdict_on(part).verdict == "unstable":
        raise MethodError(f"the estimated flows overload the part with {piece}")
    return _Solved(piece, part, ask(part, Question.STEADY_STATE, options, offer.method).flows)


def _balance(model: Model, options: Options) -> tuple[Mapping[Visit, float], list[_Solved]]:
    """The flows at which each piece lets through just what the others were solved for."""
    offers = model.compiled(_offers)
    if not model.features.any(*LOSSES):
        return model.traffic, [_solve(piece, found, options) for piece, found in offers]
    traffic = model.traffic
    solved: dict[Piece, _Solved] = {}
    fed: dict[Piece, Array] = {}
    for _ in range(_MOST_ROUNDS):
        settled = True
        for piece, _ in offers:
            inflows = np.array(list(piece.inflows(traffic).values()))
            if piece not in fed or not np.allclose(inflows, fed[piece], rtol=1e-6, atol=0):
                solved[piece] = _solve(piece, cheapest_exact(_forms(piece, traffic), options), options)
                fed[piece], traffic, settled = inflows, _thinned(model, list(solved.values())), False
        if settled:
            return traffic, list(solved.values())
    raise MethodError("the flows between the parts that lose jobs did not settle")


def _thinned(model: Model, solved: list[_Solved]) -> dict[Visit, float]:
    """The traffic if each piece passes on only its share of the jobs that it gets."""
    equations = copy.copy(model.shared(_equations))
    passing, part = np.ones(len(equations.index)), np.zeros(len(equations.index))
    for number, each in enumerate(solved, 1):
        shares = each.by_class(None)
        for name in each.piece.names:
            for job_class in model.visitors[name]:
                place = equations.index[name, job_class]
                passing[place], part[place] = shares[job_class], number
    leaving = part[equations.origins] != part[equations.targets]
    equations.probabilities = equations.probabilities * np.where(leaving, passing[equations.origins], 1)
    entering = {
        (source.name, model.classes[number].name): source.job_rate for source, number in model.sources
    }
    return dict(zip(equations.index, equations.solve(entering).tolist(), strict=True))


def _equations(model: Model) -> Traffic:
    return Traffic(model.nodes, model.routing, frozenset())


def _first_stations(model: Model, solved: list[_Solved], options: Options) -> list[_Solved]:
    """The ordinary stations whose arrivals are known in full, where it is cheap to solve them exactly."""
    taken = {name for each in solved for name in each.piece.names}
    firsts = {
        model.routing.hops[source.name, model.classes[number].name][0].node
        for source, number in model.sources
    }
    pieces = [Piece(model, (name,)) for name in model.station_index if name in firsts - taken]
    exact = []
    for piece in filter(_own_source, pieces):
        found = cheapest_exact([next(_forms(piece, model.traffic))], options)
        if found and found[1].seconds <= _CHEAP_SECONDS:
            exact.append(_solve(piece, found, options))
    return exact


def _allow_for_variability(
    model: Model,
    traffic: Mapping[Visit, float],
    visits: Array,
    queued: Array,
    solved: list[_Solved],
    arrays: dict[str, Array],
) -> None:
    """Change each queue by as much as its stream would change the queue `queued` of an ordinary station."""
    profile = model.compiled(Profile)
    flows, service, scv = merged_classes(visits, model.mean_service, profile.class_scv)
    network = OpenNetwork(
        np.maximum(flows, 1e-12 * flows.max()),
        service,
        np.where(profile.ordered, scv, 1.0),
        model.servers,
        *_routing(model, traffic),
        np.array([source.job_rate for source, _ in model.sources]),
        np.array([stream_variability(source) for source, _ in model.sources]),
    )
    arrivals = arrival_variability(network)
    for each in solved:
        if _own_source(each.piece) or each.model.features.any(*LOSSES, Feature.SPEED) or _balances_load(each):
            arrivals[each.piece.stations] = 1
    change = (
        queued * (arrival_factor(np.minimum(flows * service / model.servers, 1), arrivals, scv) - 1)[:, None]
    )
    change = np.maximum(change, arrays["busy"] - arrays["jobs"])
    arrays["jobs"] += change
    arrays["waiting"] = np.maximum(arrays["waiting"] + change * (arrays["waiting"] > 0), 0)
    power = (1 + scv) / np.maximum(np.maximum(arrivals, 0) + scv, 1e-3)
    offered = arrays["throughput"] + arrays["lost"] + arrays["abandoned"]
    arrays["delayed"] = offered * np.minimum(ratio(arrays["delayed"], offered), 1) ** power[:, None]


def _balances_load(solved: _Solved) -> bool:
    return any(getattr(node, "policy", "random") != "random" for node in solved.model.nodes.values())


def _routing(model: Model, traffic: Mapping[Visit, float]) -> tuple[Array, Array]:
    """The jobs that each station sends to each station per completion, and those that each Source does."""
    index = {name: number for number, name in enumerate(model.nodes)}
    sent, passed = np.zeros((len(index), len(index))), np.zeros(len(index))
    for (name, job_class), flow in traffic.items():
        passed[index[name]] += flow
        for hop in model.routing.hops[name, job_class]:
            sent[index[name], index[hop.node]] += flow * hop.probability
    joins = [index[name] for name, node in model.nodes.items() if isinstance(node, Join)]
    passed[joins] = sent[:, joins].sum(axis=0)  # a Join sends one job on for several tasks
    sent = ratio(sent, passed[:, None])
    stations = [index[each.name] for each in model.stations]
    instant = [number for name, number in index.items() if name not in model.station_index]
    onward = np.linalg.solve(
        np.eye(len(instant)) - sent[np.ix_(instant, instant)], sent[np.ix_(instant, stations)]
    )
    reach = sent[:, stations] + sent[:, instant] @ onward
    return reach[stations], reach[[index[source.name] for source, _ in model.sources]]


def _chain_rates(model: Model, traffic: Mapping[Visit, float], solved: list[_Solved]) -> dict[str, Array]:
    """The rates at which the jobs of each chain come, are let in, and reach a Sink."""
    arrivals, admitted, done = np.zeros((3, len(model.chains)))
    let_in = {name: each.by_class(each.flows.chain_admitted) for each in solved for name in each.piece.names}
    for source, number in model.sources:
        arrivals[model.chain_of[number]] += source.job_rate
        for hop in model.routing.hops[source.name, model.classes[number].name]:
            share = let_in[hop.node][hop.job_class] if hop.node in let_in else 1.0
            admitted[model.chain_of[number]] += source.job_rate * hop.probability * share
    for (name, job_class), flow in traffic.items():
        if isinstance(model.nodes[name], Sink):
            done[model.chain_of[model.class_index[job_class]]] += flow
    return {"chain_arrivals": arrivals, "chain_admitted": admitted, "chain_throughput": done}


def _or(array: Array | None, default: Array) -> Array:
    return default if array is None else array
