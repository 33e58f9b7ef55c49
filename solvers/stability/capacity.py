"""What one station can do when it never runs out of jobs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from qmodel.model import AnyStation, Station, Vacation
from qmodel.model.distributions import Distribution

__all__ = ["ROUNDING", "Range", "saturated_speed", "time_per_job", "times"]

ROUNDING = 1e-12  # Loads that differ by less are equal.


class Range(NamedTuple):
    """Proved bounds on a number."""

    low: float
    high: float

    @property
    def is_exact(self) -> bool:
        """Whether the bounds meet."""
        return self.high <= self.low * (1 + ROUNDING)


def times(a: float, b: float) -> float:
    """A product in which nothing of an infinite amount is nothing."""
    return a * b if a and b else 0.0


def saturated_speed(station: AnyStation, room: Range, can_fill: bool) -> Range:
    """The total speed of a station while jobs wait for it.

    Parameters
    ----------
    room
        The least and the most jobs that its Region holds when one has to wait outside; infinite without one.
        They may be spread over the region's stations, so the lower bound is the speed for each job that is
        here, times all of them.
    can_fill
        Whether a long queue is sure to form by chance, however fast the station is with a short one.
    """
    table = station.speed
    if not isinstance(table, tuple):
        if (speeds := station.server_speeds) is None:
            return Range(min(station.servers, room.low), min(station.servers, room.high))
        return Range(sum(speeds) if room.low == math.inf else min(speeds), sum(speeds))
    full = station.total_speed(station.capacity or len(table))
    if room.low < math.inf:
        return Range(min(speed * max(room.low / n, 1) for n, speed in enumerate(table, 1)), max(table))
    stays_full = can_fill and (station.capacity is None or station.retrial is not None)
    return Range(full, full if stays_full else max(table))


def time_per_job(station: AnyStation, laws: Sequence[Distribution], speed: Range) -> list[Range]:
    """For each service law, the time of the whole station that a job takes, absences included."""
    if not isinstance(station, Station) or (station.vacation is None and station.breakdown is None):
        return [Range(_over(law.mean, speed.high), _over(law.mean, speed.low)) for law in laws]
    up = _availability(station)
    work = [
        Range(_over(law.mean, times(speed.high, up)), _over(law.mean, times(speed.low, up))) for law in laws
    ]
    if (vacation := station.vacation) is None:
        return work
    pause = _pause(station, vacation, laws)
    # A server that leaves early and works while it is away can be of any speed.
    unbounded = vacation.service is not None and (vacation.leaves_early or station.capacity is not None)
    return [Range(0.0 if unbounded else low + pause.low, high + pause.high) for low, high in work]


def _over(work: float, speed: float) -> float:
    return work / speed if speed and work < math.inf else math.inf


def _availability(station: Station) -> float:
    if station.breakdown is None:
        return 1.0
    repair = station.breakdown.repair.mean
    return 1 / (1 + repair / station.breakdown.uptime.mean) if repair < math.inf else 0.0


def _pause(station: Station, vacation: Vacation, laws: Sequence[Distribution]) -> Range:
    """What vacations add to the time per job. Under exhaustive or gated service a long queue dilutes them."""
    away = sum(law.mean for law in (vacation.duration, vacation.setup) if law is not None)
    served = _served_between(vacation)
    if served == math.inf:
        pause = Range(0.0, 0.0 if away < math.inf else math.inf)
    elif station.servers == 1 or not vacation.synchronous:
        each = away / served / station.servers
        pause = Range(each, each if station.server_speeds is None else math.inf)
    else:
        pause = _joint_pause(station, laws, away, served)
    if station.discipline == "ps" and served < math.inf:  # Every job is in service, and is seen to its end.
        pause = Range(0.0, math.inf)
    return pause if station.capacity is None else Range(pause.low, math.inf)  # A small room empties often.


def _served_between(vacation: Vacation) -> float:
    """The mean number of completions from a return until an early rule fires."""
    limit = vacation.limit or math.inf
    if not vacation.probability:
        return limit
    if vacation.probability == 1:
        return 1.0
    return -math.expm1(limit * math.log1p(-vacation.probability)) / vacation.probability


def _joint_pause(station: Station, laws: Sequence[Distribution], away: float, served: float) -> Range:
    """Servers that leave together first finish their other jobs, and stand idle one after the other."""
    servers = station.servers
    if station.breakdown is not None or station.server_speeds is not None or station.speed is not None:
        return Range(0.0, math.inf)
    jobs, longest = served + servers - 1, max(law.mean for law in laws)
    if all(law.is_exponential and law.mean == longest for law in laws) and servers <= 100_000:
        idle = longest * (sum(1 / busy for busy in range(1, servers)) - (servers - 1) / servers)
        return Range((away + idle) / jobs, (away + idle) / jobs)
    return Range(away / jobs, away / served + longest * (servers - 1) / servers)
