"""What a vacation policy does to the arrivals between two departures from one server."""

from __future__ import annotations

import math
from typing import NamedTuple

from qmodel.model import Vacation

from . import embedded
from .counts import Count, arrivals_during, mix
from .feed import Feed

__all__ = ["Cycle", "cycle_of", "early_chance", "vacation_obstacle"]


class Cycle(NamedTuple):
    """From one departure to the next.

    Attributes
    ----------
    first, later
        The arrivals, after a departure that leaves nobody and after any other.
    at_once
        The share of the time with nobody present in which an arrival starts service at once.
    idle
        The share of that time which does not count as vacation.
    backlog
        The mean jobs that the absences after an empty departure add to an unlimited queue.
    works_away
        For a working vacation, the time served on vacation over the time with nobody present.
    """

    first: Count
    later: Count
    at_once: float = 1.0
    idle: float = 1.0
    backlog: float = 0.0
    works_away: float = 0.0

    def away(self, empty: float, not_serving: float) -> float:
        """The fraction of the time on vacation, from those with nobody present and with nobody served."""
        return max(not_serving + empty * (self.works_away - self.idle), 0.0)


def early_chance(vacation: Vacation) -> float:
    """The probability of a vacation after a departure that leaves jobs waiting."""
    return 1.0 if vacation.limit == 1 else vacation.probability or 0.0


def vacation_obstacle(feed: Feed, vacation: Vacation) -> str | None:
    """Why these vacations have no closed form."""
    name, duration, waits_for_many = feed.station.name, vacation.duration, (vacation.threshold or 1) > 1
    extras = waits_for_many or vacation.setup is not None
    if any(law.mean == math.inf for law in (duration, vacation.setup, vacation.service) if law):
        return f"a vacation of {name} has an infinite mean"
    if vacation.service is not None:
        if not (vacation.interrupt and duration and duration.is_exponential):
            return f"the working vacations of {name} have a closed form only if exponential and interrupted"
        if extras or vacation.leaves_early or len(feed.laws) > 1:
            return f"the working vacations of {name} have no closed form with more rules or several classes"
    if (vacation.limit or 1) > 1:
        return f"vacations after every {vacation.limit} jobs, as at {name}, have no closed form"
    plain = duration and vacation.policy == "multiple" and not (extras or early_chance(vacation))
    if vacation.gated and not (plain and feed.station.capacity is None):
        return f"the gate at {name} has a closed form only with plain multiple vacations and unlimited room"
    if waits_for_many and (early_chance(vacation) or feed.station.discipline != "fcfs"):
        return f"the threshold at {name} has a closed form only for exhaustive FCFS service"
    return None


def cycle_of(feed: Feed, size: int) -> Cycle:
    """The cycle of a server without a gate, with its counts tabulated below `size`."""
    rate, vacation, one = feed.rate, feed.station.vacation, Count.constant(1, size)
    service = mix(feed.rates / rate, [arrivals_during(law, rate, size) for law in feed.laws])
    if vacation is None:
        return Cycle(one + service, service)
    if vacation.service is not None:
        return _working(rate, vacation, service)
    none, threshold = Count.constant(0, size), vacation.threshold or 1
    away, setup = (
        arrivals_during(law, rate, size) if law else none for law in (vacation.duration, vacation.setup)
    )
    repeats = vacation.duration is not None and vacation.policy == "multiple"
    back = (embedded.after_multiple_vacations if repeats else embedded.after_single_vacation)(away, threshold)
    back, early = back + setup, early_chance(vacation)
    pause = mix([1 - early, early], [none, away + setup])
    at_once = 0.0 if repeats or threshold > 1 or vacation.setup else float(away.pmf[0])
    backlog = (
        (back.pairs - pause.pairs) / (2 * (back.mean - pause.mean)) if back.pairs < math.inf else math.inf
    )
    idle = at_once if vacation.duration and vacation.threshold is None else 0.0
    return Cycle(back + service, pause + service, at_once, idle, backlog)


def _working(rate: float, vacation: Vacation, service: Count) -> Cycle:
    """Whoever leaves the station empty leaves it on vacation, and any other departure leaves it at work."""
    assert vacation.service is not None
    assert vacation.duration is not None
    size, expiry = len(service.pmf), vacation.duration.rate
    completed, expired = embedded.race(vacation.service, rate, expiry, size)
    still_away = 1.0 if vacation.policy == "multiple" else rate / (rate + expiry)
    working = embedded.first_in_working_vacation(completed, expired, service)
    first = Count.constant(1, size) + mix([still_away, 1 - still_away], [working, service])
    return Cycle(first, service, idle=1 - still_away, works_away=still_away * expired.sum() * rate / expiry)
