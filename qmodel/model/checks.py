"""Checks on the values of one node, class or region at a time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

from qmodel.errors import Problem, suggestion

from .classes import JobClass
from .distributions import MAP, Distribution
from .nodes import DISCIPLINES, POLICIES, Delay, Join, Router, Source, Station
from .policies import Breakdown, Region, Retrial, Schedule, Vacation

__all__ = ["SUM_TOLERANCE", "is_count", "is_name", "is_probability", "value_problems"]

SUM_TOLERANCE = 1e-9
_LARGEST_COUNT = 10**15

# A rule returns the mend for a faulty value, and None for a sound one.
_Rule: TypeAlias = Callable[[Any], str | None]
# The field to blame, what is wrong, and the mend.
_Conflict: TypeAlias = tuple[str, str, str]


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e300


def is_count(value: Any, least: int = 1) -> bool:
    return type(value) is int and least <= value <= _LARGEST_COUNT


def is_probability(value: Any) -> bool:
    return _is_number(value) and 0 <= value <= 1


def is_name(value: Any) -> bool:
    return isinstance(value, str) and bool(value.strip())


def _is_positive(value: Any) -> bool:
    return _is_number(value) and value > 0


def _is_rate(value: Any) -> bool:
    return _is_number(value) and value >= 0


def _is_list(value: Any, test: Callable[[Any], bool]) -> bool:
    return isinstance(value, tuple) and bool(value) and all(map(test, value))


def _is_table(value: Any, test: Callable[[Any], bool], key: Callable[[Any], bool] = is_name) -> bool:
    return (
        isinstance(value, Mapping) and bool(value) and all(map(key, value)) and all(map(test, value.values()))
    )


def _is_law(value: Any) -> bool:
    return isinstance(value, Distribution)


def _is_timer(value: Any) -> bool:
    return _is_law(value) and not isinstance(value, MAP) and value.mean > 0


def _is_batch(value: Any) -> bool:
    if _is_table(value, is_probability, key=is_count):
        return abs(math.fsum(value.values()) - 1) <= SUM_TOLERANCE
    return is_count(value)


def _need(test: Callable[[Any], bool], wanted: str) -> _Rule:
    return lambda value: None if test(value) else f"give {wanted}"


def _optional(rule: _Rule) -> _Rule:
    return lambda value: None if value is None else rule(value)


def _one_of(*words: str) -> _Rule:
    return lambda value: None if isinstance(value, str) and value in words else suggestion(value, words)


def _instance(kind: type) -> _Rule:
    return _optional(_need(lambda value: isinstance(value, kind), f"a qm.{kind.__name__}"))


_NAME = _need(is_name, "some text that is not empty")
_COUNT = _need(is_count, "a whole number of 1 or more")
_POSITIVE = _need(_is_positive, "a finite number above 0")
_FLAG = _need(lambda value: isinstance(value, bool), "True or False")
_TIMER = _need(_is_timer, "a distribution with a mean above 0, such as qm.Exponential(mean=2), and not a MAP")
_SERVICE = _need(
    lambda value: _is_law(value) or _is_table(value, _is_law),
    "a distribution, such as qm.Exponential(mean=2), or {class name: distribution}",
)

_RULES: dict[type, dict[str, _Rule]] = {
    Source: {
        "rate": _optional(
            _need(
                lambda v: _is_positive(v) or isinstance(v, Schedule) or (_is_list(v, _is_rate) and v[0] > 0),
                "a finite number above 0, {time: rate}, or the rates with 0, 1, ... jobs, the first above 0",
            )
        ),
        "interarrival": _optional(
            _need(lambda v: _is_law(v) and 0 < v.mean < math.inf, "a distribution with a finite mean above 0")
        ),
        "job_class": _optional(_need(lambda v: is_name(v) or isinstance(v, JobClass), "a class or its name")),
        "batch": _optional(
            _need(_is_batch, "a whole number of 1 or more, or {size: probability} summing to 1")
        ),
    },
    Station: {
        "service": _SERVICE,
        "servers": _need(is_count, "a whole number of 1 or more (a qm.Delay has a server for everyone)"),
        "capacity": _optional(_COUNT),
        "when_full": _one_of("drop", "block"),
        "discipline": _one_of(*DISCIPLINES),
        "quantum": _optional(_POSITIVE),
        "weights": _optional(_need(lambda v: _is_table(v, _is_positive), "{class name: weight above 0}")),
        "speed": _optional(
            _need(
                lambda v: _is_positive(v) or _is_list(v, _is_positive), "a number above 0, or a list of them"
            )
        ),
        "server_speeds": _optional(_need(lambda v: _is_list(v, _is_positive), "a list of numbers above 0")),
        "balking": _optional(
            _need(lambda v: _is_list(v, is_probability), "a list of probabilities, for 0, 1, ... jobs found")
        ),
        "patience": _optional(_TIMER),
        "vacation": _instance(Vacation),
        "breakdown": _instance(Breakdown),
        "retrial": _instance(Retrial),
    },
    Delay: {"service": _SERVICE},
    Router: {"policy": _one_of(*POLICIES)},
    Join: {"wait_for": _optional(_COUNT)},
    Vacation: {
        "duration": _optional(_TIMER),
        "policy": _one_of("multiple", "single"),
        "threshold": _optional(_COUNT),
        "setup": _optional(_TIMER),
        "service": _optional(_TIMER),
        "interrupt": _FLAG,
        "gated": _FLAG,
        "limit": _optional(_COUNT),
        "probability": _optional(_need(is_probability, "a number from 0 to 1")),
        "synchronous": _FLAG,
    },
    Breakdown: {"uptime": _TIMER, "repair": _TIMER, "while_idle": _FLAG},
    Retrial: {"delay": _TIMER},
    Schedule: {
        "times": _need(
            lambda v: _is_list(v, _is_rate) and v[0] == 0 and all(a < b for a, b in itertools.pairwise(v)),
            "times that start at 0 and rise",
        ),
        "rates": _need(lambda v: _is_list(v, _is_rate) and any(v), "rates of 0 or more, not all 0"),
        "period": _optional(_POSITIVE),
    },
    JobClass: {
        "population": _optional(_need(lambda v: is_count(v, least=0), "a whole number of 0 or more")),
        "reference": _optional(_need(is_name, "a station or its name")),
        "priority": _need(_is_number, "a number"),
    },
    Region: {
        "stations": _need(lambda v: _is_list(v, is_name), "a list of stations or of their names"),
        "capacity": _optional(_COUNT),
        "class_capacity": _optional(_need(lambda v: _is_table(v, is_count), "{class name: most jobs}")),
        "when_full": _one_of("drop", "wait"),
    },
}


def value_problems(thing: Any) -> list[Problem]:
    """The faults in the values of a node, a class or a region."""
    problems = list(_field_problems(thing, str(thing.name), ""))
    if mend := _NAME(thing.name):
        problems.append(
            Problem("bad-value", f"a {type(thing).__name__} is named {thing.name!r}", None, mend, "name")
        )
    return problems


def _field_problems(thing: Any, owner: str, prefix: str) -> Iterator[Problem]:
    sound = True
    for field, rule in _RULES.get(type(thing), {}).items():
        value = getattr(thing, field)
        if mend := rule(value):
            sound = False
            shown = "missing" if value is None else repr(value)[:80]
            yield Problem("bad-value", f"{prefix}{field} is {shown}", owner, mend, prefix + field)
        elif type(value) in _RULES:
            for problem in _field_problems(value, owner, f"{prefix}{field}."):
                sound = False
                yield problem
    if sound and (conflicts := _CONFLICTS.get(type(thing))):
        for field, message, mend in conflicts(thing):
            yield Problem("conflict", message, owner, mend, prefix + field)


def _source_conflicts(source: Source) -> Iterator[_Conflict]:
    if (source.rate is None) == (source.interarrival is None):
        yield "rate", "a Source needs a rate or an interarrival law", "give exactly one of them"


def _schedule_conflicts(schedule: Schedule) -> Iterator[_Conflict]:
    if len(schedule.times) != len(schedule.rates):
        counts = f"{len(schedule.times)} times and {len(schedule.rates)} rates"
        yield "rates", f"the schedule has {counts}", "give one rate for each time"
    if schedule.period is not None and schedule.period <= schedule.times[-1]:
        yield "period", f"the period {schedule.period} ends before the last step", "lengthen it"


def _station_conflicts(station: Station) -> Iterator[_Conflict]:
    if station.capacity is not None and station.capacity < station.servers:
        message = f"capacity {station.capacity} is below its {station.servers} servers"
        yield "capacity", message, "capacity counts the jobs in service too, so give at least as much"
    if (station.discipline == "round-robin") != (station.quantum is not None):
        yield "quantum", 'a quantum and discipline="round-robin" go together', "give both or neither"
    if station.weights is not None and station.discipline != "ps":
        yield "weights", "weights apply to processor sharing alone", 'set discipline="ps"'
    if station.retrial is not None and station.capacity is None:
        mend = f"give a capacity; capacity={station.servers} means no waiting room"
        yield "retrial", "jobs retry when the station is full, and it never is", mend
    if station.retrial is not None and station.when_full == "block":
        yield "retrial", "a job that finds it full cannot both retry and be blocked", "keep one of the two"
    if station.server_speeds is not None:
        if len(station.server_speeds) != station.servers:
            counts = f"{len(station.server_speeds)} server_speeds for {station.servers} servers"
            yield "server_speeds", f"there are {counts}", "give one for each server"
        if station.speed is not None or station.discipline == "ps":
            yield (
                "server_speeds",
                'server_speeds cannot go with speed or "ps"',
                "give the total speeds as speed",
            )
    if station.vacation is not None:
        yield from _station_vacation_conflicts(station, station.vacation)


def _station_vacation_conflicts(station: Station, vacation: Vacation) -> Iterator[_Conflict]:
    if station.capacity is not None and (vacation.threshold or 1) > station.capacity:
        message = f"the threshold {vacation.threshold} is above the capacity {station.capacity}"
        yield "vacation.threshold", message + ", so the server never returns", "lower the threshold"
    if station.servers > 1 and not vacation.synchronous and (vacation.gated or station.discipline == "ps"):
        message = "servers that share a gate or share their jobs cannot leave one by one"
        yield "vacation.synchronous", message, "set synchronous=True"


def _vacation_conflicts(vacation: Vacation) -> Iterator[_Conflict]:
    if vacation.duration is None and vacation.setup is None and vacation.threshold is None:
        yield "duration", "the Vacation never keeps a server away", "give a duration, a threshold or a setup"
    if vacation.interrupt and vacation.service is None:
        yield "interrupt", "only a working vacation can be interrupted", "give the Vacation a service law"
    if vacation.service is not None and vacation.duration is None:
        yield "service", "a working vacation needs a duration", "give one"


def _region_conflicts(region: Region) -> Iterator[_Conflict]:
    if region.capacity is None and region.class_capacity is None:
        yield "capacity", "the Region limits nothing", "give a capacity or a class_capacity"


_CONFLICTS: dict[type, Callable[[Any], Iterator[_Conflict]]] = {
    Source: _source_conflicts,
    Schedule: _schedule_conflicts,
    Station: _station_conflicts,
    Vacation: _vacation_conflicts,
    Region: _region_conflicts,
}
