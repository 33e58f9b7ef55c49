"""The solver for open networks."""

from __future__ import annotations

import math
from functools import partial
from typing import ClassVar

import attrs
import numpy as np

from qmodel.answers.flows import Flows
from qmodel.answers.quality import Quality
from qmodel.answers.solution import LawKind, Solution
from qmodel.compiler import product_form
from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.errors import MethodError
from qmodel.model import Delay, Sink
from qmodel.protocol import Offer, Options, Refusal

from ..closed_form.birth_death import Array
from ..closed_form.feed import Plan, feed_of
from ..closed_form.layout import by_chain, fill, next_stops
from ..closed_form.level_queues import delay_plan
from ..closed_form.single_server import poisson_plan
from ..closed_form.solver import STATION_FEATURES
from .closed import MOST_POPULATIONS, ClosedNetwork, Seen, close, convolve
from .constants import Factor
from .laws import NetworkLaws
from .solution import product_form_solution, station_table

__all__ = ["Jackson"]


@attrs.frozen
class Jackson:
    """Exact solution of an open product-form network (Jackson 1957 and 1963).

    The streams that leave such a network are Poisson (Burke 1956), so its last stations may be of any kind
    that has a closed form.
    """

    name: ClassVar[str] = "jackson"
    accepts: ClassVar[frozenset[Feature]] = (STATION_FEATURES - {Feature.CLOSED}) | {
        Feature.POPULATION_DEPENDENT_ARRIVALS
    }

    def assess(self, model: Model) -> Offer | Refusal:
        if Feature.POPULATION_DEPENDENT_ARRIVALS in model.features:
            gated = model.compiled(_gated)
            return (
                Refusal(gated) if isinstance(gated, str) else Offer(Quality.EXACT, gated.convolution_seconds)
            )
        if isinstance(plans := model.compiled(_last_stations), str):
            return Refusal(plans)
        network = model.compiled(_core)
        if reason := network.obstacle(model):
            return Refusal(reason)
        levels = sum(each.reach([network.loads[station]]) for station, each in network.varying.items())
        seconds = 4e-4 + 1e-6 * len(model.stations) + 6e-5 * len(network.varying) + 1e-7 * levels
        return Offer(Quality.EXACT, seconds + sum(plan.seconds for plan in plans.values()))

    def gives(self, model: Model, kind: LawKind, station: int | None, job_class: int | None) -> bool:
        return True

    def solve(self, model: Model, options: Options) -> Solution:
        if Feature.POPULATION_DEPENDENT_ARRIVALS in model.features:
            return _solve_gated(model, options)
        network, plans = model.compiled(_core), model.compiled(_last_stations)
        assert not isinstance(plans, str)
        table, rates = station_table(model, network, Seen(np.zeros((1, 0)), np.zeros((1, 1)), {}))
        solved = {station: plan.run() for station, plan in plans.items()}
        columns = fill(model, table, solved)
        jobs = by_chain(model, columns["jobs"])
        flows = Flows(**columns, chain_jobs=jobs, chain_throughput=rates)
        if any(product_form.loses_jobs(model.stations[station]) for station in plans):
            flows = _with_losses(model, flows, columns["lost"], columns["abandoned"])
        laws = NetworkLaws(model, network, flows, {station: laws for station, (_, laws) in solved.items()})
        notes = (f"{model.stations[each].name} is solved by {plan.title}." for each, plan in plans.items())
        return Solution(flows, laws=laws, notes=tuple(notes)[:10])


def _last_stations(model: Model) -> dict[int, Plan] | str:
    """A formula for each station that breaks the product form, and for each Delay that it feeds."""
    plans = {}
    for station, reason in model.compiled(product_form.station_obstacles).items():
        node = model.stations[station]
        if node.capacity and node.when_full == "block" and node.name in model.shared(_fed_by_stations):
            return f"{node.name} blocks the stations before it"
        if isinstance(plan := poisson_plan(feed_of(model, station)), str):
            return plan
        plans[station], pending = plan, [node.name]
        while pending:
            for name, _ in next_stops(model, pending.pop()):
                after = model.nodes[name]
                if isinstance(after, Sink):
                    continue
                if product_form.loses_jobs(node):
                    return f"{node.name} loses jobs, so the stream from it to {name} is not Poisson"
                if not isinstance(after, Delay):
                    return f"{reason}, so the stream from it to {name} is not Poisson"
                if (number := model.station_index[name]) not in plans:
                    plans[number] = delay_plan(feed_of(model, number))
                    pending.append(name)
    return plans


def _fed_by_stations(model: Model) -> set[str]:
    return {name for station in model.station_index for name, _ in next_stops(model, station)}


def _core(model: Model) -> ClosedNetwork:
    """The stations that keep the product form."""
    network, apart = model.compiled(close), model.compiled(product_form.station_obstacles)
    if not apart:
        return network
    singles = network.singles.copy()
    singles[list(apart)] = False
    varying = {station: levels for station, levels in network.varying.items() if station not in apart}
    return attrs.evolve(network, singles=singles, varying=varying)


def _with_losses(model: Model, flows: Flows, lost: Array, abandoned: Array) -> Flows:
    rates, refused = flows.chain_throughput, np.zeros(len(model.chains))
    for source, job_class in model.sources:
        for (name, arriving), flow in next_stops(model, source.name).items():
            if name in model.station_index:
                cell = model.station_index[name], model.class_index[arriving]
                refused[model.chain_of[job_class]] += flow * lost[cell] / model.visits[cell]
    gone = by_chain(model, lost + abandoned)
    return attrs.evolve(
        flows, chain_arrivals=rates, chain_admitted=rates - refused, chain_throughput=rates - gone
    )


def _gated(model: Model) -> ClosedNetwork | str:
    """The network closed by a gate, that holds the jobs yet to come and admits them at the Source's rates."""
    if reason := product_form.obstacle(model):
        return reason
    network, rates = model.compiled(close), np.array(model.sources[0][0].rate)
    demands = model.compiled(product_form.describe).demands
    if not demands.any():
        return "no job ever stays in the network"
    if rates.all():
        late = attrs.evolve(network, loads=demands[:, 0] * rates[-1])
        if reason := late.obstacle(model):
            return reason
        jobs = len(rates) + _negligible_from(late)
    else:
        jobs = int(rates.argmin())
    if jobs > MOST_POPULATIONS:
        return f"the network may hold {jobs:,} jobs, and the limit is {MOST_POPULATIONS:,}"
    gate = Factor(np.ones(1), 1 / rates.take(np.arange(jobs)[::-1], mode="clip"))
    chains, loads = np.zeros(1, np.intp), 0 * network.loads
    return attrs.evolve(network, chains=chains, populations=[jobs], demands=demands, loads=loads, gate=gate)


def _negligible_from(network: ClosedNetwork) -> int:
    """A number of jobs that an open network all but never holds."""
    busy, flat = network.loads[network.singles].tolist(), float(network.loads[network.delays].sum())
    for station, levels in network.varying.items():
        busy.append(network.loads[station] * levels.ratios(int(levels.settled))[-1])
        flat += levels.settled
    queues = np.array(busy) / (1 - np.array(busy))
    deviation = math.sqrt(flat + queues @ (1 + queues))
    return int(flat + queues.sum() + 10 * deviation + 40 * (1 + queues.max(initial=0)))


def _solve_gated(model: Model, options: Options) -> Solution:
    network = model.compiled(_gated)
    assert not isinstance(network, str)
    seen = convolve(network, partial(options.check_time, "convolving"))
    if np.array(model.sources[0][0].rate).all() and seen.laws[-1][-1][0] > 1e-14:
        raise MethodError(f"the network holds more than {network.populations[0]:,} jobs too often")
    return product_form_solution(model, network, seen)
