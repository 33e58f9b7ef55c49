"""The nodes of a network. Their values are checked when a Network is built, all at once."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, ClassVar, TypeAlias

import attrs
import numpy as np

from .classes import JobClass
from .distributions import Distribution
from .flow import Node
from .policies import Breakdown, Retrial, Schedule, Vacation, by_class, keyword, law
from .values import FrozenMap, frozen, plain, whole

__all__ = [
    "ABBREVIATIONS",
    "DISCIPLINES",
    "POLICIES",
    "AnyStation",
    "Delay",
    "Fork",
    "Join",
    "Router",
    "Sink",
    "Source",
    "Station",
]

DISCIPLINES = (
    "fcfs",
    "lcfs",
    "lcfs-preemptive",
    "ps",
    "random",
    "round-robin",
    "priority",
    "priority-preemptive",
    "shortest-job-first",
    "shortest-remaining-time",
)
POLICIES = ("random", "round-robin", "shortest-queue", "fastest-free", "overflow")

ABBREVIATIONS = {
    "fifo": "fcfs",
    "lifo": "lcfs",
    "sjf": "shortest-job-first",
    "srpt": "shortest-remaining-time",
}


def _discipline(value: Any) -> Any:
    return ABBREVIATIONS.get(keyword(value), keyword(value)) if isinstance(value, str) else value


def _rate(value: Any) -> Any:
    if isinstance(value, Mapping):
        return Schedule(times=list(value), rates=list(value.values()))
    table = frozen(value)
    if (
        isinstance(table, tuple)
        and table
        and all(isinstance(row, list | tuple) and len(row) == 2 for row in table)
    ):
        return Schedule(times=[time for time, _ in table], rates=[rate for _, rate in table])
    return table


def _batch(value: Any) -> Any:
    if hasattr(value, "pmf") and hasattr(value, "isf"):  # a discrete scipy.stats law
        sizes = np.arange(value.support()[0], value.isf(1e-15) + 1).astype(int)
        return FrozenMap(dict(zip(sizes.tolist(), value.pmf(sizes).tolist(), strict=True)))
    return frozen(whole(value))


@attrs.frozen(repr=False, kw_only=True, eq=False)
class Source(Node):
    """Where open jobs come from.

    Parameters
    ----------
    rate
        Poisson arrivals: a number; a list of the rates with 0, 1, ... jobs in the network; or
        `{time: rate}` or a `Schedule`, for a rate that steps over time.
    interarrival
        Instead of `rate`: the law of the gaps, or a `MAP`.
    job_class
        The class of its jobs.
    batch
        Jobs per arrival: a number, or `{size: probability}`.
    """

    rate: float | tuple[float, ...] | Schedule | None = attrs.field(default=None, converter=_rate)
    interarrival: Distribution | None = attrs.field(default=None, converter=law)
    job_class: str | JobClass | None = None
    batch: int | Mapping[int, float] | None = attrs.field(default=None, converter=_batch)

    @property
    def batch_sizes(self) -> Mapping[int, float]:
        """The probability of each number of jobs in an arrival."""
        return self.batch if isinstance(self.batch, Mapping) else {self.batch or 1: 1.0}

    @property
    def job_rate(self) -> float:
        """Jobs per unit time in the long run; for a table over the population, at its highest."""
        if self.interarrival is not None:
            arrivals = 1 / self.interarrival.mean
        elif isinstance(self.rate, Schedule):
            arrivals = self.rate.long_run_rate
        else:
            arrivals = max(self.rate) if isinstance(self.rate, tuple) else self.rate or 0.0
        return arrivals * sum(size * odds for size, odds in self.batch_sizes.items())


@attrs.frozen(repr=False, kw_only=True, eq=False)
class _Serving(Node):
    service: Distribution | Mapping[str, Distribution] = attrs.field(default=None, converter=by_class)

    def service_of(self, job_class: str) -> Distribution:
        """The service law of one class."""
        return self.service if isinstance(self.service, Distribution) else self.service[job_class]


@attrs.frozen(repr=False, kw_only=True, eq=False)
class Station(_Serving):
    """A queue and its servers.

    Parameters
    ----------
    service
        A distribution, or `{class name: distribution}`.
    servers
        How many jobs can be served at once.
    capacity
        The most jobs inside, waiting and in service together.
    when_full
        "drop" the job, or "block" it on its upstream server.
    discipline
        "fcfs", "lcfs", "lcfs-preemptive", "ps", "random", "round-robin", "priority",
        "priority-preemptive", "shortest-job-first" or "shortest-remaining-time".
    quantum
        The time slice of "round-robin".
    weights
        `{class name: weight}`, for weighted processor sharing; 1 for a class left out.
    speed
        The total speed with 1, 2, ... jobs present, the last holding on; or one number, each server's speed.
    server_speeds
        One speed for each server.
    balking
        The probability of leaving at once on finding 0, 1, ... jobs; the last holds on.
    patience
        How long a job waits before it abandons.
    vacation, breakdown, retrial
        A `Vacation`, a `Breakdown`, a `Retrial`.
    """

    servers: int = attrs.field(default=1, converter=whole)
    capacity: int | None = attrs.field(default=None, converter=whole)
    when_full: str = attrs.field(default="drop", converter=keyword)
    discipline: str = attrs.field(default="fcfs", converter=_discipline)
    quantum: float | None = attrs.field(default=None, converter=plain)
    weights: Mapping[str, float] | None = attrs.field(default=None, converter=by_class)
    speed: float | tuple[float, ...] | None = attrs.field(default=None, converter=frozen)
    server_speeds: tuple[float, ...] | None = attrs.field(default=None, converter=frozen)
    balking: tuple[float, ...] | None = attrs.field(default=None, converter=frozen)
    patience: Distribution | None = attrs.field(default=None, converter=law)
    vacation: Vacation | None = None
    breakdown: Breakdown | None = None
    retrial: Retrial | None = None

    def __attrs_post_init__(self) -> None:
        if isinstance(self.server_speeds, tuple) and type(self.servers) is int and self.servers == 1:
            object.__setattr__(self, "servers", len(self.server_speeds) or 1)

    def total_speed(self, jobs: int) -> float:
        """The work done per unit time with `jobs` inside and every server available, fastest first."""
        if self.server_speeds is not None:
            return sum(sorted(self.server_speeds, reverse=True)[:jobs])
        if isinstance(self.speed, tuple):
            return self.speed[min(jobs, len(self.speed)) - 1] if jobs else 0.0
        return min(jobs, self.servers) * (self.speed or 1.0)

    @property
    def top_speed(self) -> float:
        """The highest `total_speed`."""
        return max(self.speed) if isinstance(self.speed, tuple) else self.total_speed(self.servers)


@attrs.frozen(repr=False, kw_only=True, eq=False)
class Delay(_Serving):
    """A station with a server for everyone. `service` is a distribution, or `{class name: distribution}`."""

    # A Delay reads like a Station, so that a solver can treat the two alike.
    servers: ClassVar[float] = math.inf
    when_full: ClassVar[str] = "drop"
    discipline: ClassVar[str] = "fcfs"
    top_speed: ClassVar[float] = math.inf
    capacity = quantum = weights = speed = server_speeds = balking = None
    patience = vacation = breakdown = retrial = None

    def total_speed(self, jobs: int) -> float:
        """The work done per unit time with `jobs` inside."""
        return float(jobs)


@attrs.frozen(repr=False, kw_only=True, eq=False)
class Router(Node):
    """A choice of way that takes no time.

    Parameters
    ----------
    policy
        "random", "round-robin", "shortest-queue", "fastest-free" or "overflow".
    """

    policy: str = attrs.field(default="random", converter=keyword)


@attrs.frozen(repr=False, eq=False)
class Fork(Node):
    """Splits a job into one task for each branch."""


@attrs.frozen(repr=False, kw_only=True, eq=False)
class Join(Node):
    """Lets a job go on when `wait_for` of its tasks have come; all of them by default."""

    wait_for: int | None = attrs.field(default=None, converter=whole)


@attrs.frozen(repr=False, eq=False)
class Sink(Node):
    """Where open jobs leave."""

    _absorbs: ClassVar[bool] = True


AnyStation: TypeAlias = Station | Delay
