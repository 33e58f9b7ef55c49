"""The steady state of a model in which one queue is long and all else is small."""

from __future__ import annotations

import functools
from typing import ClassVar

import attrs

from qmodel.answers.quality import Quality
from qmodel.answers.solution import Law, LawKind, Solution
from qmodel.compiler.features import Feature
from qmodel.compiler.markov import Queue
from qmodel.compiler.markov.size import reach
from qmodel.compiler.markov.support import FEATURES
from qmodel.compiler.model import Model
from qmodel.model import Station
from qmodel.protocol import Offer, Options, Refusal

from ..markov.laws import ChainLaws, has_law
from ..markov.stationary import stationary_seconds
from .steady import FIRST_TAIL, WIDEST_ELIMINATED, Steady, solve_levels
from .verdict import Shape, shape_of

__all__ = ["QuasiBirthDeath"]

_MOST_STATES = 5e6


@attrs.frozen
class QuasiBirthDeath:
    """Exact answers at any load, for any mix of features with phase-type laws, if one queue is unbounded."""

    name: ClassVar[str] = "qbd"
    accepts: ClassVar[frozenset[Feature]] = FEATURES - {Feature.TIME_VARYING_ARRIVALS}

    def assess(self, model: Model) -> Offer | Refusal:
        shape = model.compiled(shape_of)
        if isinstance(shape, str):
            return Refusal(shape)
        states = shape.phases * _listed_lengths(model, shape.queue)
        if states > _MOST_STATES:
            return Refusal(f"it would have to list about {states:.0e} states, too many for memory")
        note = f"about {shape.phases * shape.queue.jump:,.0f} phases in each level of {shape.queue.name}"
        return Offer(Quality.EXACT, _seconds(model, shape, states), note=note)

    def refine(self, model: Model, options: Options, offer: Offer) -> Offer | Refusal:
        if offer.seconds > 5 * options.time_limit:
            return Refusal(f"with {offer.note} it would take about {offer.seconds:.2g} s; raise time_limit")
        return offer

    def gives(self, model: Model, kind: LawKind, station: int | None, job_class: int | None) -> bool:
        return has_law(model, kind, station, job_class)

    def solve(self, model: Model, options: Options) -> Solution:
        steady = solve_levels(model, options)
        return Solution(
            steady.levels.chain.events.flows(steady.totals),
            laws=functools.partial(_law, model, steady),
            notes=(steady.note,),
            details={"phases": len(steady.levels.local), "truncation_error": steady.truncation_error},
        )


def _law(
    model: Model, steady: Steady, kind: LawKind, station: int | None, job_class: int | None
) -> Law | None:
    unrolled = steady.unrolled() if has_law(model, kind, station, job_class) else None
    return unrolled and ChainLaws(model, *unrolled)(kind, station, job_class)


def _listed_lengths(model: Model, queue: Queue) -> float:
    """For how many lengths of the queue the states are listed."""
    if queue.limit is not None:
        return queue.limit + 1
    number = model.station_index[queue.station]
    station = model.stations[number]
    lengths = queue.repeats_from + 3.0 * queue.jump + (station.servers if isinstance(station, Station) else 0)
    if queue.grows:
        lengths += reach(model, FIRST_TAIL).get(queue.station, 1)
    if station.patience and (work := model.visits[number] @ model.mean_service[number]):
        unserved = max(1 - station.total_speed(2**30) / work, 0)
        lengths += 2 * unserved * model.visits[number].sum() * station.patience.mean
    return float(lengths)


def _seconds(model: Model, shape: Shape, states: float) -> float:
    queue, width = shape.queue, shape.phases * shape.queue.jump
    listing = 3e-3 + 4e-6 * states
    if queue.limit is None:  # batches leave few phases out of the reduction
        reduction = 1e-7 * width**2 + (5e-10 if queue.jump == 1 else 2e-9) * width**3
        return listing + reduction + stationary_seconds(states, 4 * states, width) / 2
    if 2.5 * width > WIDEST_ELIMINATED:  # The widest level is some times the mean one.
        return listing + stationary_seconds(states, 4 * states, width)
    servers = min(model.stations[model.station_index[queue.station]].servers, queue.limit)
    return listing + states * (8e-6 + 1e-7 * width + 2e-10 * width**2) + 1e-10 * (servers * shape.phases) ** 3
