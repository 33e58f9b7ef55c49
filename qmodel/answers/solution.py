"""What a solver returns."""

from __future__ import annotations

import enum
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import attrs

from qmodel.errors import UnstableError

from .flows import Array, Flows
from .laws import CountDistribution, TimeDistribution
from .quality import Quality

__all__ = ["Law", "LawKind", "Solution", "Stability"]

Law: TypeAlias = CountDistribution | TimeDistribution


class LawKind(enum.StrEnum):
    """The distributions that a result offers, by the name of their attribute."""

    JOBS = "jobs_distribution"
    AT_ARRIVAL = "jobs_at_arrival"
    AT_DEPARTURE = "jobs_at_departure"
    WAITING_TIME = "waiting_time_distribution"
    RESPONSE_TIME = "response_time_distribution"


@attrs.frozen(eq=False)
class Solution:
    """A solver's answer for the steady state or, with a leading axis of times, for a transient.

    Attributes
    ----------
    flows
        The means from which every metric is derived.
    quality
        Only if it differs from the offer's.
    error
        The relative error that was reached, in the sense of `tolerance`; only if it differs from the offer's.
    intervals
        (low, high) tables by metric, shaped as `measure` gives them. For a metric left out, the interval
        of an approximate answer follows from `error`, and that of a bounded or simulated one is unknown.
    laws
        `laws(kind, station, job_class)` computes a distribution, or gives None if it cannot. Station None
        is the system, and class None is all classes. It must pickle: use a partial or a bound method.
    warnings
        Why the answer should be trusted less than was asked.
    notes
        Sentences for `explain()`: how the answer was reached.
    details
        Whatever else the method has to show.
    """

    flows: Flows
    quality: Quality | None = attrs.field(default=None, kw_only=True)
    error: float | None = attrs.field(default=None, kw_only=True)
    intervals: Mapping[str, tuple[Array, Array]] = attrs.field(factory=dict, kw_only=True)
    laws: Callable[[LawKind, int | None, int | None], Law | None] | None = attrs.field(
        default=None, kw_only=True
    )
    warnings: tuple[str, ...] = attrs.field(default=(), kw_only=True)
    notes: tuple[str, ...] = attrs.field(default=(), kw_only=True)
    details: Mapping[str, Any] = attrs.field(factory=dict, kw_only=True)


@attrs.frozen(kw_only=True)
class Stability:
    """Whether a network has a steady state.

    Attributes
    ----------
    verdict
        "stable" with a proof, "unstable" with evidence, or "unknown".
    reason
        The proof, the evidence, or what is missing.
    loads
        The work offered to each station over what it can do.
    bottleneck
        The station with the highest load.
    headroom
        The factor by which all arrivals can grow before the network saturates; None if it is not known.
    stations, load, least_servers
        For "unstable": the stations at fault, their joint load, and the servers that would cure it.
    """

    verdict: str
    reason: str
    loads: Mapping[str, float] = attrs.field(factory=dict)
    bottleneck: str | None = None
    headroom: float | None = None
    stations: tuple[str, ...] = ()
    load: float | None = None
    least_servers: int | None = None

    def __str__(self) -> str:
        return f"{self.verdict}: {self.reason}"

    def require_steady_state(self) -> None:
        """Raise `UnstableError` if the verdict is "unstable"."""
        if self.verdict == "unstable":
            raise UnstableError(self.reason, self.stations, self.load, self.least_servers)
