"""What can be attached to a station, to a source, or to a set of stations."""

from __future__ import annotations

import bisect
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from .classes import name_of
from .distributions import Distribution, as_distribution
from .values import FrozenMap, frozen, meta_field, plain, whole

__all__ = ["Breakdown", "Region", "Retrial", "Schedule", "Vacation", "by_class", "keyword", "law"]


def law(value: Any) -> Any:
    """A frozen scipy.stats law as a Distribution."""
    return None if value is None else as_distribution(value)


def by_class(value: Any) -> Any:
    """A table whose keys may be JobClass objects, keyed by their names."""
    if isinstance(value, Mapping):
        return FrozenMap({name_of(key): law(plain(item)) for key, item in value.items()})
    return law(value)


def keyword(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


@attrs.frozen
class Vacation:
    """When a station's servers leave, and when they come back.

    Parameters
    ----------
    duration
        The length of one vacation. Without it the server is off until `threshold` jobs have come.
    policy
        "multiple": take another vacation on finding too few jobs. "single": stay and wait for them.
    threshold
        The number of jobs that it takes to bring the server back (the N-policy).
    setup
        The time from the decision to come back to the first service.
    service
        The service law during a vacation, which makes it a working vacation.
    interrupt
        End a working vacation when a service completes with jobs waiting.
    gated
        Leave after serving the jobs that were there on return.
    limit
        Leave after this many services.
    probability
        Leave with this probability after each service.
    synchronous
        Several servers leave and return together, or each on its own.
    """

    duration: Distribution | None = attrs.field(default=None, converter=law)
    policy: str = attrs.field(default="multiple", converter=keyword)
    threshold: int | None = attrs.field(default=None, converter=whole)
    setup: Distribution | None = attrs.field(default=None, converter=law)
    service: Distribution | None = attrs.field(default=None, converter=law)
    interrupt: bool = attrs.field(default=False, converter=plain)
    gated: bool = attrs.field(default=False, converter=plain)
    limit: int | None = attrs.field(default=None, converter=whole)
    probability: float | None = attrs.field(default=None, converter=plain)
    synchronous: bool = attrs.field(default=True, converter=plain)
    meta: Any = meta_field()

    @property
    def leaves_early(self) -> bool:
        """Whether the server can leave while jobs are waiting."""
        return bool(self.gated or self.limit is not None or self.probability)


@attrs.frozen
class Breakdown:
    """Each server fails after `uptime` of service (of any time if `while_idle`), and needs `repair`."""

    uptime: Distribution = attrs.field(converter=law)
    repair: Distribution = attrs.field(converter=law)
    while_idle: bool = attrs.field(default=False, converter=plain)


@attrs.frozen
class Retrial:
    """A job that finds the station full tries again after its own `delay`, until it gets in."""

    delay: Distribution = attrs.field(converter=law)


@attrs.frozen(kw_only=True)
class Schedule:
    """An arrival rate that steps over time: `rates[i]` from `times[i]` on, and again every `period`."""

    times: tuple[float, ...] = attrs.field(converter=frozen)
    rates: tuple[float, ...] = attrs.field(converter=frozen)
    period: float | None = attrs.field(default=None, converter=plain)

    def at(self, time: float) -> float:
        """The rate at a time."""
        moment = time if self.period is None else time % self.period
        return self.rates[bisect.bisect_right(self.times, moment) - 1]

    @property
    def long_run_rate(self) -> float:
        """The average over a period, or without one the last rate."""
        if self.period is None:
            return self.rates[-1]
        return float(np.diff([*self.times, self.period]) @ self.rates) / self.period


def _names(stations: Any) -> Any:
    return tuple(map(name_of, stations)) if isinstance(stations, list | tuple) else stations


@attrs.frozen
class Region:
    """A limit on the jobs at a set of stations, such as a pool of threads or of pallets.

    Parameters
    ----------
    stations
        The stations, or their names.
    capacity
        The most jobs in all.
    class_capacity
        The most jobs of each class named.
    when_full
        "drop" a job that does not fit, or let it "wait" outside.
    """

    name: str
    stations: tuple[str, ...] = attrs.field(kw_only=True, converter=_names)
    capacity: int | None = attrs.field(default=None, kw_only=True, converter=whole)
    class_capacity: Mapping[str, int] | None = attrs.field(default=None, kw_only=True, converter=by_class)
    when_full: str = attrs.field(default="drop", kw_only=True, converter=keyword)
    meta: Any = meta_field()
