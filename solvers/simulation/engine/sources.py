"""Arrivals from outside."""

from __future__ import annotations

import math

from .calendar import schedule
from .jobs import new_job
from .lines import push_back
from .memory import compiled, inlined
from .sampling import draw, pick
from .state import Job, Simulator, Source

__all__ = ["emit", "follow_population", "plan_arrival"]


@inlined
def emit(sim: Simulator, source: Source) -> Job:
    """Return the first job of an arrival. The rest of its batch follow one by one."""
    first = new_job(sim, source.place)
    if source.batch_sizes:
        _emit_rest(sim, source)
    plan_arrival(sim, source)
    return first


@inlined
def plan_arrival(sim: Simulator, source: Source) -> None:
    """Set the time of the next arrival."""
    gap = draw(source.gaps)
    schedule(sim, source.timer, _at_varying_rate(sim, source, gap) if source.rates else sim.now + gap)


@compiled
def follow_population(sim: Simulator) -> None:
    """Draw again the arrivals whose rates depend on the population. Their gaps have no memory."""
    sim.population_changed = False
    for index in range(sim.responsive_sources.size):
        plan_arrival(sim, sim.responsive_sources[index])


@compiled
def _emit_rest(sim: Simulator, source: Source) -> None:
    for _ in range(source.batch_sizes[pick(source.batch_stream, source.batch_odds)] - 1):
        push_back(sim.moving, new_job(sim, source.place))


@compiled
def _at_varying_rate(sim: Simulator, source: Source, exposure: float) -> float:
    """The time at which the integral of the rate, from now, reaches `exposure`."""
    if not source.times:
        rate = source.rates[min(sim.population, source.rates.size - 1)]
        return sim.now + exposure / rate if rate > 0 else math.inf
    time = sim.now
    while True:
        rate, end = source.rates[source.step], source.period_start + source.times[source.step]
        if rate > 0 and time + exposure / rate <= end:
            return time + exposure / rate
        if end == math.inf:
            return end
        exposure -= rate * (end - time)
        time, source.step = end, source.step + 1
        if source.step == source.rates.size:
            source.step, source.period_start = 0, end
