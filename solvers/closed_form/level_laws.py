"""The distributions at a station, from the law of the jobs over time and the one that arrivals find."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from numpy.typing import NDArray

from qmodel.answers.laws import CountDistribution
from qmodel.answers.solution import Law, LawKind
from qmodel.errors import MethodError

from . import waits
from .birth_death import Array, Levels, Occupancy
from .feed import TIMES, Feed, Means, Survival, blend, time_law

__all__ = ["count_law", "left_behind", "level_law", "survival", "tabulated", "thinned"]

_MOST_JOBS = 20_000_000


def level_law(
    feed: Feed, means: Means, present: Occupancy, found: Occupancy, kind: LawKind, place: int | None
) -> Law | None:
    """A distribution at a station where each job present is of a class in proportion to that class's load."""
    if kind in TIMES:
        return time_law(partial(survival, feed, found, kind), means, kind, place)
    if kind is LawKind.AT_DEPARTURE:
        found = left_behind(feed.levels, found)
    share = 1.0 if place is None or not feed.load else feed.loads[place] / feed.load
    return thinned(present if kind is LawKind.JOBS else found, share)


def count_law(law: Occupancy) -> CountDistribution:
    """An occupancy as a result's distribution."""
    table = np.append(law.head[:-1], law.head[-1] / (1 + law.beyond))
    return CountDistribution.from_table(table, law.beyond / (1 + law.beyond))


def tabulated(law: Occupancy) -> Array:
    """The probabilities of 0, 1, ... jobs, until the rest is below 1e-40."""
    if not law.beyond or law.head[-1] < 1e-40:
        return law.head
    if (length := math.ceil(93 / math.log1p(1 / law.beyond)) + 1) > _MOST_JOBS:
        raise MethodError("the station is too near saturation for this distribution to be tabulated")
    tail = law.head[-1] / (1 + law.beyond) * (law.beyond / (1 + law.beyond)) ** np.arange(length)
    return np.append(law.head[:-1], tail)


def thinned(law: Occupancy, share: float) -> CountDistribution:
    """The number of jobs that are marked, each with probability `share`."""
    if share >= 1:
        return count_law(law)
    table = tabulated(law)
    return CountDistribution(
        partial(_marked, table, share, "pmf"), partial(_marked, table, share, "sf"), mean=share * law.mean
    )


def _marked(table: Array, share: float, function: str, counts: NDArray[np.int64]) -> Array:
    from scipy.stats import binom

    return np.array([table @ getattr(binom, function)(n, np.arange(len(table)), share) for n in counts])


def left_behind(levels: Levels, found: Occupancy) -> Occupancy:
    """The jobs that a served job leaves: it reverses an arrival that is let in."""
    jobs = np.arange(1, len(found.head) + 1)
    head = found.head * (1 - levels.losses(jobs - 1)) * levels.speeds(jobs) / levels.exits(jobs)
    return Occupancy(head / (head.sum() or 1), found.beyond)


def survival(feed: Feed, found: Occupancy, kind: LawKind, place: int) -> Survival | None:
    """P(T > t) for the jobs of one class that find `found`; None where later arrivals matter."""
    levels, service, response = feed.levels, feed.laws[place], kind is LawKind.RESPONSE_TIME
    joined = found.head * (1 - levels.losses(np.arange(len(found.head))))
    joined /= joined.sum() or 1
    servers = int(min(levels.servers, len(joined)))
    ahead = Occupancy(joined[servers:], found.beyond)
    sharing = feed.station.discipline == "ps"
    can_wait = levels.capacity > levels.servers and feed.load > 0 and levels.servers < math.inf
    if not service.mean or (not response and (sharing or not can_wait)):
        return np.zeros_like
    if levels.speed != 1 or (can_wait and feed.station.discipline != "fcfs"):
        return None
    if not ahead.head.any():
        return service.sf if response else np.zeros_like
    rate, chance = service.rate, 1.0
    if levels.impatience:
        delayed = partial(
            waits.impatient_queue, ahead.head, servers, rate, levels.impatience * rate, response
        )
    elif len(ahead.head) == 1:
        drain, chance = servers * rate / (1 + ahead.beyond), ahead.head[0]
        delayed = partial(waits.geometric_queue, drain, rate if response else None)
    else:
        delayed = partial(waits.patient_queue, tabulated(ahead), servers, rate, response)
    return blend([chance, response * joined[:servers].sum()], [delayed, service.sf])
