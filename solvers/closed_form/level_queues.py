"""Stations whose means follow from the number that arrivals find: birth-death queues and GI/M/c."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np

from qmodel.answers.solution import Law, LawKind
from qmodel.model import Source
from qmodel.model.distributions import Distribution, Exponential

from . import renewal
from .birth_death import Array, Occupancy, occupancy, visit
from .feed import TIMES, Feed, Laws, Means, Plan, time_law
from .level_laws import level_law

__all__ = ["birth_death_plan", "delay_plan", "renewal_plan", "size_obstacle"]

_MOST_LEVELS = 20_000_000
_MOST_RENEWAL_LEVELS = 2_000
_MOST_IN_BATCH = 500


def size_obstacle(name: str, levels: float) -> str | None:
    """Why a law that reaches so many jobs cannot be tabulated."""
    if levels == math.inf:
        return f"{name} has no steady state"
    if levels > _MOST_LEVELS:
        return f"{name} may hold {levels:,.0f} jobs, and the limit is {_MOST_LEVELS:,}"
    return None


def birth_death_plan(feed: Feed, factors: Array | Sequence[float] = (1.0,)) -> Plan | str:
    """Poisson arrivals, whose rate is multiplied by `factors[n]` when n jobs are present."""
    levels = feed.levels.reach([feed.load * factor for factor in factors])
    plan = Plan("a birth-death process", 8e-5 + 1e-7 * levels, partial(_birth_death, feed, np.array(factors)))
    return size_obstacle(feed.station.name, levels) or plan


def _birth_death(feed: Feed, factors: Array) -> tuple[Means, Laws]:
    levels, loads = feed.levels, (feed.load * factors).tolist()
    present = found = occupancy(levels, loads)
    if len(factors) > 1:
        found = occupancy(levels, loads[1:])
        feed = feed.scaled(float(present.head @ factors.take(np.arange(len(present.head)), mode="clip")))
    means = _means(feed, found)
    return means, partial(level_law, feed, means, present, found)


def _means(feed: Feed, found: Occupancy) -> Means:
    met, rates, discipline = visit(feed.levels, found), feed.rates, feed.station.discipline
    return Means(
        jobs=feed.loads * (met.serving + met.queueing),
        waiting=feed.loads * (0.0 if discipline == "ps" else met.queueing),
        busy=feed.loads * met.serving,
        throughput=rates * met.served,
        delayed=rates * (0.0 if discipline in ("ps", "lcfs-preemptive") else met.delayed),
        lost=rates * met.lost,
        abandoned=rates * met.abandoned,
    )


def delay_plan(feed: Feed) -> Plan:
    """A Delay under any arrivals: Little's law gives its means, but not the law of its jobs."""
    return Plan("Little's law", 1e-5, partial(_delay, feed))


def _delay(feed: Feed) -> tuple[Means, Laws]:
    means = Means(feed.loads, 0 * feed.rates, feed.loads, feed.rates, 0 * feed.rates)
    return means, partial(_delay_law, feed, means)


def _delay_law(feed: Feed, means: Means, kind: LawKind, place: int | None) -> Law | None:
    if kind not in TIMES:
        return None
    waiting = kind is LawKind.WAITING_TIME
    return time_law(lambda each: np.zeros_like if waiting else feed.laws[each].sf, means, kind, place)


def renewal_plan(feed: Feed, source: Source) -> Plan | str:
    """Renewal or batch arrivals at a station."""
    station, name, law = feed.station, feed.station.name, feed.laws[0]
    if isinstance(source.rate, tuple):
        return f"the batches from {source.name} come at a rate that depends on the population"
    if station.servers == math.inf:
        return delay_plan(feed)
    if len(feed.laws) > 1 or not law.is_exponential:
        return f"the arrivals at {name} are not Poisson, and its service is not one exponential law"
    if station.speed or station.balking or station.patience or station.vacation:
        return f"the arrivals at {name} are not Poisson, and it is not a plain GI/M/c or GI/M/c/K queue"
    if station.capacity is None and feed.load >= station.servers:
        return f"{name} has no steady state"
    most = max(source.batch_sizes)
    gap = source.interarrival or Exponential(rate=cast(float, source.rate))
    if most > 1:
        if station.servers > 1 or station.capacity is not None:
            return f"batches have a closed form at one server with unlimited room, which {name} is not"
        if most > _MOST_IN_BATCH:
            return f"a batch may hold {most:,} jobs, and the limit is {_MOST_IN_BATCH}"
        sizes = np.array([source.batch_sizes.get(size, 0.0) for size in range(most + 1)])
        seconds = 3e-3 + 1e-4 * most + 2e-9 * most**3 + 3e-6 * most / (1 - feed.load)
        return Plan("the roots of batch GI/M/1", seconds, partial(_renewal, feed, gap, sizes))
    if (top := station.capacity or int(station.servers)) > _MOST_RENEWAL_LEVELS:
        return f"its chain for {name} has {top:,} states, and the limit is {_MOST_RENEWAL_LEVELS:,}"
    ticks = renewal.enough_ticks(int(station.servers), top, 1.0)
    if gap.scv <= 1:  # a light tail, as a rule
        ticks = min(ticks, 48 + round(60 * station.servers / feed.load))
    seconds = 2e-3 + ticks * (2e-5 + 3e-9 * top * min(top, ticks)) + 1e-5 * top
    return Plan("the chain at arrivals of GI/M/c", seconds, partial(_renewal, feed, gap, None))


def _renewal(feed: Feed, gap: Distribution, sizes: Array | None) -> tuple[Means, Laws]:
    levels, rate = feed.levels, feed.laws[0].rate
    if sizes is None:
        found = renewal.found_by_single_jobs(gap, rate, int(levels.servers), levels.capacity)
    else:
        found = renewal.found_by_batches(gap, rate, sizes)
    # Steps up from n are as frequent as steps down to n.
    occupied = feed.load * found.head * levels.ratios(len(found.head))
    present = Occupancy(np.append(max(1 - occupied.sum(), 0), occupied), found.beyond)
    means = _means(feed, found)
    return means, partial(level_law, feed, means, present, found)
