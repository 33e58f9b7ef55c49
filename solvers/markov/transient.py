"""A model over time, from its Markov chain."""

from __future__ import annotations

import functools
import itertools
import math
from typing import Any, ClassVar

import attrs
import numpy as np

from qmodel.answers.quality import Quality
from qmodel.answers.solution import Solution
from qmodel.compiler.features import Feature
from qmodel.compiler.markov import Chain, Events, Fences, explore
from qmodel.compiler.markov.deadlocks import check_deadlock
from qmodel.compiler.markov.layout import phases_of
from qmodel.compiler.markov.size import Size, chain_size, poisson_reach, reach
from qmodel.compiler.markov.support import FEATURES, obstacle
from qmodel.compiler.model import Model
from qmodel.errors import MethodError
from qmodel.model import Schedule, Source
from qmodel.protocol import Offer, Options, Question, Refusal, TransientRequest

from .elimination import Array
from .evolution import evolution_seconds, evolve
from .steady import MOST_STATES, build_seconds, size_of
from .truncation import budget_of

__all__ = ["TransientChain"]

_LEAK_ALLOWED = 1e-12
_GROWTH = 1.7


@attrs.frozen
class TransientChain:
    """Exact means over time, from any start.

    Unbounded queues are fenced so far out that the probability of ever crossing a fence is negligible. That
    probability is computed along with the rest (the finite state projection of Munsky and Khammash 2006).
    """

    name: ClassVar[str] = "ctmc"
    question: ClassVar[Question] = Question.TRANSIENT
    accepts: ClassVar[frozenset[Feature]] = FEATURES

    def assess(self, model: Model) -> Offer | Refusal:
        reason = model.compiled(obstacle)
        return Refusal(reason) if reason else Offer(Quality.EXACT, 2e-3)

    def refine(self, model: Model, options: Options, offer: Offer) -> Offer | Refusal:
        request: TransientRequest = options.request
        lengths = _lengths(model, request)
        size = chain_size(model, lengths, steady=False)
        if size.states > MOST_STATES:
            return Refusal(f"its chain would have about {size.states:.0e} states, too many for memory")
        seconds = build_seconds(size) + _seconds(model, request, lengths, size)
        if seconds > 5 * options.time_limit:
            return Refusal(
                f"its chain of about {size.states:.0e} states would take {seconds:.2g} s; raise time_limit"
            )
        return Offer(Quality.EXACT, seconds)

    def solve(self, model: Model, options: Options) -> Solution:
        request: TransientRequest = options.request
        events, lengths = Events(model, steady=False), _lengths(model, request)
        most = {queue: math.ceil(lengths[queue.station]) for queue in events.queues if queue.limit is None}
        while True:
            chain = explore(events, Fences.box(most), jobs=request.initial, budget=budget_of(options))
            check_deadlock(chain)
            if _seconds(model, request, lengths, size_of(chain)) > max(options.time_limit, 1):
                raise MethodError(
                    f"following its {len(chain):,} states would take too long; raise time_limit"
                )
            totals, leaks = _follow(chain, request.times, options.deadline)
            if not (leaks > _LEAK_ALLOWED).any():
                break
            for queue, leak in zip(list(most), leaks, strict=True):
                most[queue] = (
                    math.ceil((most[queue] + 2) * _GROWTH) if leak > _LEAK_ALLOWED / 100 else most[queue]
                )
        note = f"A chain of {len(chain):,} states was followed"
        note += f"; its queues pass their cut with probability {leaks.sum():.0e}." if chain.truncated else "."
        return Solution(events.flows(totals), notes=(note,), details={"states": len(chain)})


def _top_rate(source: Source) -> float:
    """Jobs per unit time at the most."""
    if not isinstance(source.rate, Schedule):
        return source.job_rate
    return max(source.rate.rates) * sum(size * odds for size, odds in source.batch_sizes.items())


def _lengths(model: Model, request: TransientRequest) -> dict[str, float]:
    """A guess at how long each unbounded queue gets: no longer than in the long run, or than all who come."""
    at_first = float(request.initial.sum())
    arrivals = sum(_top_rate(source) for source, _ in model.sources) * request.times[-1]
    everyone = poisson_reach(arrivals, -math.log(_LEAK_ALLOWED)) if model.sources else math.inf
    long_run = reach(model, _LEAK_ALLOWED / (10 + arrivals))
    return {name: at_first + min(length, everyone) for name, length in long_run.items()}


def _seconds(model: Model, request: TransientRequest, lengths: dict[str, float], size: Size) -> float:
    """An estimate of the time to follow a chain, from the rate at which its busiest state is left."""
    pace, horizon = sum(_top_rate(source) for source, _ in model.sources), request.times[-1]
    for station in model.stations:
        jobs = int(
            min(lengths.get(station.name, sum(chain.population for chain in model.chains) or 100), 1e9)
        )
        laws = (phases_of(station.service_of(name)) for name in model.visitors[station.name])
        pace += station.total_speed(jobs) * max(-law.matrix.diagonal().min() for law in laws)
    pieces = 1.0
    for source, _ in model.sources:
        if isinstance(source.rate, Schedule):
            pieces += len(source.rate.times) * (horizon / source.rate.period if source.rate.period else 1)
    times = math.ceil(len(request.times) / pieces)
    return pieces * evolution_seconds(
        size.states, size.transitions, pace * horizon / pieces, times, size.bandwidth
    )


def _follow(chain: Chain, times: Array, deadline: float) -> tuple[Array, Array]:
    """The means of all measures at each time, and the probability of crossing each fence by the last."""
    schedules = {
        events.rate: source.rate
        for events, (source, _) in zip(chain.events.sources, chain.events.model.sources, strict=True)
        if isinstance(source.rate, Schedule)
    }

    @functools.lru_cache(maxsize=32)
    def matrices(rates: tuple[float, ...]) -> tuple[Any, Any]:
        parameters = chain.events.parameters.copy()
        parameters[list(schedules)] = rates
        return _with_exits(chain, chain.terms.values(parameters))

    fences = len(chain.fences.limits)
    law, means = np.append(chain.initial, np.zeros(fences)), []
    edges = _edges(list(schedules.values()), times[-1])
    for start, end in itertools.pairwise(edges):
        generator, rewards = matrices(tuple(each.at((start + end) / 2) for each in schedules.values()))
        within = times[(start <= times) & (times < end)] - start
        if end > times[-1]:
            means.append(evolve(generator, law, within, rewards=rewards, deadline=deadline))
            break
        laws = evolve(generator, law, np.append(within, end - start), deadline=deadline)
        means.append(laws[:-1] @ rewards)
        law = laws[-1]
    totals, leaks = np.split(np.concatenate(means), [len(chain.events.meter)], axis=1)
    return totals, leaks[-1]


def _edges(schedules: list[Schedule], horizon: float) -> Array:
    """0, the times at which some rate changes, and one time beyond them all."""
    edges = [np.array([0, 2 * horizon + 1])]
    for each in schedules:
        periods = np.arange(horizon // each.period + 2) * each.period if each.period else [0]
        edges.append(np.add.outer(periods, each.times).ravel())
    return np.unique(np.concatenate(edges))


def _with_exits(chain: Chain, values: Array) -> tuple[Any, Any]:
    """The generator and the rewards, with a state and a measure more for what crosses each fence."""
    from scipy.sparse import block_diag, csr_array, eye_array

    escapes, fences = chain.space.escapes, len(chain.fences.limits)
    generator, rates = chain.generator_at(values), escapes.data(values)
    generator.resize(len(chain) + fences, len(chain) + fences)
    places = np.tile(escapes.row, 2), np.concatenate([escapes.row, len(chain) + escapes.column])
    generator += csr_array((np.concatenate([-rates, rates]), places), generator.shape)
    return generator, block_diag([chain.rewards_at(values), eye_array(fences)], format="csr")
