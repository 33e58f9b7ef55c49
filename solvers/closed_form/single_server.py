"""M/G/1 and M/G/1/K: in any order that ignores the work, by priority, and with vacations."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import attrs
import numpy as np
from numpy.typing import NDArray

from qmodel.answers.laws import CountDistribution
from qmodel.answers.solution import Law, LawKind
from qmodel.compiler.product_form import loses_jobs, queue_obstacle
from qmodel.errors import MethodError
from qmodel.model import Vacation
from qmodel.model.distributions import Deterministic

from . import embedded, transforms
from .birth_death import Array
from .counts import sums_from
from .cycles import cycle_of, early_chance, vacation_obstacle
from .feed import TIMES, Feed, Laws, Means, Plan, time_law
from .level_queues import birth_death_plan

__all__ = ["poisson_plan"]

_UNINTERRUPTED = ("fcfs", "lcfs", "random")
_MOST_JOBS = 8192


def poisson_plan(feed: Feed) -> Plan | str:
    """The formula for a station with Poisson arrivals, or the reason why there is none."""
    station, name = feed.station, feed.station.name
    plain = station.servers == 1 and station.speed is None
    if (reason := queue_obstacle(station, feed.laws)) is None:
        plan = birth_death_plan(feed)
        if (
            isinstance(plan, Plan)
            and plain
            and station.discipline.startswith("lcfs")
            and not loses_jobs(station)
        ):
            return plan._replace(run=partial(_with_times, feed, plan.run))
        return plan
    if feed.load == math.inf:
        return reason
    if not plain or station.balking is not None or station.patience is not None:
        return f"{reason}, which has a closed form only for one server of fixed speed and patient jobs"
    if station.vacation is not None and (reason := vacation_obstacle(feed, station.vacation)):
        return reason
    if station.capacity is None and _demand(feed) >= 1:
        return f"{name} has no steady state"
    if station.capacity is None and station.vacation is None:
        if station.discipline in _UNINTERRUPTED:
            return Plan("the Pollaczek-Khinchine formula", 1e-4, partial(_by_priority, feed))
        if station.discipline.startswith("priority"):
            return Plan("Cobham's formula for priorities", 1e-4, partial(_by_priority, feed))
    if station.discipline not in _UNINTERRUPTED:
        return f"M/G/1 has no closed form for the {station.discipline} order of {name} as it stands"
    return _embedded_plan(feed)


def _demand(feed: Feed) -> float:
    """The load, with the time that a backlogged server spends away."""
    if (vacation := feed.station.vacation) is None or not (early := early_chance(vacation)):
        return feed.load
    return feed.load + feed.rate * early * sum(law.mean for law in (vacation.duration, vacation.setup) if law)


def _embedded_plan(feed: Feed) -> Plan | str:
    station, vacation = feed.station, feed.station.vacation or Vacation()
    if vacation.gated:
        return Plan("the decomposition of M/G/1 with gated vacations", 1e-4, partial(_gated, feed, vacation))
    size = station.capacity or (vacation.threshold or 1) + 1
    if size > _MOST_JOBS:
        return f"its chain for {station.name} has {size:,} states, and the limit is {_MOST_JOBS:,}"
    laws = [law for law in (*feed.laws, vacation.duration, vacation.setup, vacation.service) if law]
    integrals = sum(law.phase_type() is None and not isinstance(law, Deterministic) for law in laws)
    seconds = (2e-4 + 5e-6 * size) * len(laws) + (2e-3 + 5e-5 * size) * integrals
    if station.capacity is None:
        return Plan("the decomposition of M/G/1 with vacations", seconds, partial(_unlimited, feed, size))
    return Plan("the chain at departures of M/G/1/K", seconds, partial(_limited, feed, size))


def _with_times(feed: Feed, run: Callable[[], tuple[Means, Laws]]) -> tuple[Means, Laws]:
    means, counts = run()
    return means, partial(_law, feed, means, counts)


def _law(feed: Feed, means: Means, counts: Laws | None, kind: LawKind, place: int | None) -> Law | None:
    if kind in TIMES:
        return time_law(partial(transforms.ordered_survival, feed, kind), means, kind, place)
    return None if counts is None else counts(kind, place)


def _by_priority(feed: Feed) -> tuple[Means, Laws]:
    """Cobham (1954). With one priority it is the Pollaczek-Khinchine formula."""
    discipline, loads = feed.station.discipline, feed.loads
    ranks = np.array(feed.priorities) * discipline.startswith("priority")
    above, level = ranks > ranks[:, None], ranks >= ranks[:, None]
    in_the_way = level | (discipline != "priority-preemptive")
    residuals = feed.rates * [law.moment(2) for law in feed.laws] / 2
    passing = above @ loads
    waiting = (
        feed.rates * np.where(in_the_way, residuals, 0).sum(axis=1) / (1 - passing) / (1 - level @ loads)
    )
    if discipline == "priority-preemptive":
        waiting += loads * passing / (1 - passing)
    means = Means(waiting + loads, waiting, loads, feed.rates, feed.rates * (in_the_way @ loads))
    counts = partial(_jobs_law, feed, means) if discipline in _UNINTERRUPTED else None
    return means, partial(_law, feed, means, counts)


def _shared_out(
    feed: Feed, waiting: float, busy: Array, delayed: float, lost: float, admitted: float
) -> Means:
    """A server that ignores the classes gives them equal waits and equal losses."""
    queued, rates = waiting * feed.rates / feed.rate, feed.rates
    return Means(queued + busy, queued, busy, admitted * rates, delayed * rates, lost * rates)


def _gated(feed: Feed, vacation: Vacation) -> tuple[Means, Laws]:
    assert vacation.duration is not None
    away, load = vacation.duration, feed.load
    residual = float(feed.rates @ [law.moment(2) for law in feed.laws]) / 2
    wait = (residual + load * away.mean) / (1 - load) + away.moment(2) / (2 * away.mean)
    return _shared_out(feed, feed.rate * wait, feed.loads, 1, 0, 1)._replace(away=1 - load), _no_law


def _no_law(kind: LawKind, place: int | None) -> None:
    return None


def _unlimited(feed: Feed, size: int) -> tuple[Means, Laws]:
    """The queue of M/G/1, plus the jobs present while the server is away (Fuhrmann and Cooper 1985)."""
    cycle = cycle_of(feed, size)
    first, later = cycle.first, cycle.later
    empty = (1 - later.mean) / (first.mean - later.mean)
    waiting = later.pairs / (2 * (1 - later.mean))
    if cycle.works_away:
        jobs = (
            waiting + (first.pairs - later.pairs) / (2 * (first.mean - later.mean))
            if waiting < math.inf
            else waiting
        )
        waiting, busy = jobs - (1 - empty), np.array([1 - empty])
    else:
        waiting, busy = waiting + cycle.backlog, feed.loads
    at_once = empty * cycle.at_once
    means = _shared_out(feed, waiting, busy, 1 - at_once, 0, 1)
    means = means._replace(away=cycle.away(empty, 1 - busy.sum()))
    return means, partial(_vacation_law, feed, means, empty, at_once)


def _vacation_law(
    feed: Feed, means: Means, empty: float, at_once: float, kind: LawKind, place: int | None
) -> Law | None:
    if kind not in TIMES:
        return _jobs_law(feed, means, kind, place)
    vacation = feed.station.vacation
    if vacation is None or vacation.service is not None or (vacation.threshold or 1) > 1:
        return None
    survival = partial(
        transforms.vacation_survival, feed, vacation, early_chance(vacation), empty, at_once, kind
    )
    return time_law(survival, means, kind, place)


def _limited(feed: Feed, capacity: int) -> tuple[Means, Laws]:
    cycle = cycle_of(feed, capacity)
    law = embedded.finite_queue(cycle.first, cycle.later)
    admitted, queued = law[:-1].sum(), float(np.arange(capacity) @ law[1:])
    busy, at_once = feed.loads * admitted, law[0] * cycle.at_once
    if cycle.works_away:
        busy = np.array([law[1:].sum()])
    elif feed.station.vacation is not None:
        queued += max(law[1:].sum() - busy.sum(), 0)
    means = _shared_out(feed, queued, busy, law[1:-1].sum() + (law[0] - at_once), law[-1], admitted)
    away = 0.0 if feed.station.vacation is None else cycle.away(law[0], 1 - busy.sum())
    return means._replace(away=away), partial(_limited_law, law)


def _limited_law(law: Array, kind: LawKind, place: int | None) -> Law | None:
    if kind in TIMES or place is not None:
        return None
    return CountDistribution.from_table(law[:-1] / law[:-1].sum() if kind is LawKind.AT_DEPARTURE else law)


def _jobs_law(feed: Feed, means: Means, kind: LawKind, place: int | None) -> Law | None:
    """Arrivals, departures and time all see one law."""
    if place is not None:
        return None
    table = _GrowingTable(feed)
    return CountDistribution(partial(table.read, 0), partial(table.read, 1), mean=means.jobs.sum())


@attrs.define
class _GrowingTable:
    """P(N = n) and P(N > n) of an unlimited queue, tabulated as far as they are asked for."""

    feed: Feed
    rows: Array = attrs.field(factory=lambda: np.ones((2, 0)))

    def read(self, row: int, counts: NDArray[np.int64]) -> Array:
        rows, vacation = self.rows, self.feed.station.vacation
        while counts.max() >= (size := rows.shape[1]) and (not size or rows[1, -1] > 1e-300):
            if size >= _MOST_JOBS:
                if rows[1, -1] < 1e-30:
                    break
                raise MethodError(f"the law of the jobs in M/G/1 is tabulated only below {_MOST_JOBS:,}")
            size = max(min(4 * size, _MOST_JOBS), 128, ((vacation and vacation.threshold) or 0) + 1)
            cycle = cycle_of(self.feed, size)
            law = embedded.finite_queue(cycle.first, cycle.later)
            law[-1] /= (
                1 - cycle.later.mean
            )  # the losses of the finite queue give the tail of the unlimited one
            law /= law.sum()
            rows = self.rows = np.array([law[:-1], sums_from(law)[1:]])
        return np.where(counts < rows.shape[1], rows[row].take(counts, mode="clip"), 0.0)
