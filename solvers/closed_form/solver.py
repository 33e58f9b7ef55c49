"""The solver for models that a textbook formula covers."""

from __future__ import annotations

from functools import partial
from typing import ClassVar

import attrs
import numpy as np

from qmodel.answers.flows import Array, Flows
from qmodel.answers.quality import Quality
from qmodel.answers.solution import Law, LawKind, Solution
from qmodel.compiler import product_form
from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.model import Delay, Sink
from qmodel.protocol import Offer, Options, Refusal

from .feed import Laws, Means, Plan, feed_of
from .fork_join import longer_queue
from .layout import COLUMNS, by_chain, fill, next_stops, station_law
from .level_queues import birth_death_plan, delay_plan, renewal_plan
from .single_server import poisson_plan

__all__ = ["STATION_FEATURES", "ClosedForm"]

# What a station with Poisson arrivals may have; `poisson_plan` tells whether it has a closed form.
STATION_FEATURES = product_form.FEATURES | {
    Feature.BLOCKING,
    Feature.VACATION,
    Feature.WORKING_VACATION,
    Feature.EARLY_VACATION,
    Feature.PHASE_TYPE_TIMER,
    Feature.GENERAL_TIMER,
}
_SCOPE = "it covers one station that each job visits once, a finite source, and a fork to two M/M/1 queues"


@attrs.frozen
class ClosedForm:
    """Exact formulas for one station, for a finite source, and for a fork to two exponential servers."""

    name: ClassVar[str] = "closed-form"
    accepts: ClassVar[frozenset[Feature]] = STATION_FEATURES | {
        Feature.PHASE_TYPE_ARRIVALS,
        Feature.GENERAL_ARRIVALS,
        Feature.BATCHES,
        Feature.POPULATION_DEPENDENT_ARRIVALS,
        Feature.FORK,
    }

    def assess(self, model: Model) -> Offer | Refusal:
        if isinstance(plans := model.compiled(_plans), str):
            return Refusal(plans)
        return Offer(
            Quality.EXACT, 2.5e-4 + sum(plan.seconds for plan in plans.values()), note=_title(model, plans)
        )

    def gives(self, model: Model, kind: LawKind, station: int | None, job_class: int | None) -> bool:
        return True

    def solve(self, model: Model, options: Options) -> Solution:
        plans = model.compiled(_plans)
        assert not isinstance(plans, str)
        solved = {station: plan.run() for station, plan in plans.items()}
        if model.routing.joins:
            jobs = longer_queue(*(means.busy[0] for means, _ in solved.values()))
            flows = _flows(model, solved, jobs, model.visits[0, 0])
        elif model.sources:
            flows = _lone_flows(model, solved)
        else:
            ((queue, (means, _)),) = solved.items()
            cycles = float((means.throughput + means.lost + means.abandoned)[0] / model.visits[queue, 0])
            if product_form.retakes_its_server(model, model.stations[queue]):
                solved[queue] = means._replace(delayed=means.delayed * np.nan), solved[queue][1]
            solved[1 - queue] = delay_plan(feed_of(model, 1 - queue).scaled(cycles)).run()
            flows = _flows(model, solved, model.chains[0].population, cycles)
        laws = partial(_law, model, {station: laws for station, (_, laws) in solved.items()})
        return Solution(flows, laws=laws, notes=(f"The answer comes from {_title(model, plans)}.",))


def _title(model: Model, plans: dict[int, Plan]) -> str:
    return "Flatto and Hahn's solution" if model.routing.joins else next(iter(plans.values())).title


def _plans(model: Model) -> dict[int, Plan] | str:
    if len(model.stations) == 2 and len(model.classes) == 1:
        return _forked(model) if model.sources else _finite_source(model)
    if len(model.stations) > 1 or not model.shared(_is_lone):
        return _SCOPE
    feed, source = feed_of(model, 0), model.sources[0][0]
    unusual = [each for each, _ in model.sources if each.batch or not isinstance(each.rate, int | float)]
    if not unusual:
        plan = poisson_plan(feed)
    elif len(model.sources) > 1:
        plan = f"{unusual[0].name} is not a plain Poisson stream, and is merged with another"
    elif source.batch or not isinstance(source.rate, tuple):
        plan = renewal_plan(feed, source)
    else:
        factors = np.array(source.rate) / source.job_rate
        plan = product_form.queue_obstacle(feed.station, feed.laws) or birth_death_plan(feed, factors)
    return plan if isinstance(plan, str) else {0: plan}


def _is_lone(model: Model) -> bool:
    name = model.stations[0].name
    if model.routing.joins or model.routing.starts:
        return False
    straight = all(node == name for source, _ in model.sources for node, _ in next_stops(model, source.name))
    return straight and all(isinstance(model.nodes[node], Sink) for node, _ in next_stops(model, name))


def _finite_source(model: Model) -> dict[int, Plan] | str:
    """Each job that is not at the queue is at the Delay, and comes back at the rate that the demands give."""
    queue = int(isinstance(model.stations[0], Delay))
    think = model.visits[1 - queue, 0] * model.mean_service[1 - queue, 0]
    if not isinstance(model.stations[1 - queue], Delay) or not think or model.routing.joins:
        return _SCOPE
    if (population := model.chains[0].population) > 1_000_000:
        return "it tabulates a finite source only up to 1,000,000 jobs"
    factors = np.arange(population, -1, -1) / think
    reason = model.features.beyond(product_form.FEATURES) or product_form.obstacle(model)
    plan = reason or birth_death_plan(feed_of(model, queue), factors)
    return plan if isinstance(plan, str) else {queue: plan}


def _forked(model: Model) -> dict[int, Plan] | str:
    if len(model.routing.joins) != 1:
        return _SCOPE
    ((fork, join),) = model.routing.joins.items()
    links = {name: {node for node, _ in next_stops(model, name)} for name in model.nodes}
    branches = set(model.station_index)
    hops = model.routing.hops[fork, model.classes[0].name]
    if (
        any(links[source.name] != {fork} for source, _ in model.sources)
        or sorted(hop.node for hop in hops) != sorted(branches)
        or any(links[name] != {join} for name in branches)
        or not all(isinstance(model.nodes[name], Sink) for name in links[join])
    ):
        return _SCOPE
    if reason := model.features.beyond({Feature.OPEN, Feature.FORK}):
        return f"a fork has a closed form only for two M/M/1 queues; {reason}"
    first, second = (birth_death_plan(feed_of(model, station)) for station in (0, 1))
    return first if isinstance(first, str) else second if isinstance(second, str) else {0: first, 1: second}


def _columns(model: Model, solved: dict[int, tuple[Means, Laws]]) -> dict[str, Array]:
    return fill(model, np.zeros((len(COLUMNS), *model.visits.shape)), solved)


def _flows(model: Model, solved: dict[int, tuple[Means, Laws]], jobs: float, throughput: float) -> Flows:
    totals = {"chain_jobs": np.array([float(jobs)]), "chain_throughput": np.array([float(throughput)])}
    return Flows(**_columns(model, solved), **totals)


def _lone_flows(model: Model, solved: dict[int, tuple[Means, Laws]]) -> Flows:
    columns = _columns(model, solved)
    jobs, done, abandoned, lost = (
        by_chain(model, columns[name]) for name in ("jobs", "throughput", "abandoned", "lost")
    )
    totals = {"chain_admitted": done + abandoned, "chain_arrivals": done + abandoned + lost}
    return Flows(**columns, **totals, chain_jobs=jobs, chain_throughput=done)


def _law(
    model: Model, laws: dict[int, Laws], kind: LawKind, station: int | None, job_class: int | None
) -> Law | None:
    if station is None:  # a lone station is the system, where a class stands for its whole chain
        switching = job_class is not None and Feature.CLASS_SWITCHING in model.features
        return None if len(laws) > 1 or switching else station_law(model, laws[0], kind, 0, job_class)
    return station_law(model, laws[station], kind, station, job_class)
