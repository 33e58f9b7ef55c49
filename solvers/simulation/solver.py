"""The steady state of any model, by simulation."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar

import attrs
import numpy as np

from qmodel.answers.quality import Quality
from qmodel.answers.solution import LawKind, Solution
from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.protocol import Offer, Options, Refusal
from qmodel.transients import transient_request

from ..stability.deadlocks import possible_deadlock
from .outlook import START_SECONDS, obstacle, offer_for, outlook
from .settings import Settings

if TYPE_CHECKING:
    from .steady import Findings

__all__ = ["Simulation"]

_REPLICATIONS = 8
_MOST_REPLICATIONS = 256


@attrs.frozen
class Simulation:
    """Discrete-event simulation, run until its 95 % intervals are within the tolerance.

    Its settings are `replications`, `run_length` (a fixed simulated time for each) and `records`.
    """

    name: ClassVar[str] = "simulation"
    accepts: ClassVar[frozenset[Feature]] = frozenset(Feature)
    settings: ClassVar[tuple[str, ...]] = ("replications", "run_length", "records")

    def assess(self, model: Model) -> Offer | Refusal:
        reason = obstacle(model)
        return Refusal(reason) if reason else Offer(Quality.SIMULATED, START_SECONDS)

    def refine(self, model: Model, options: Options, offer: Offer) -> Offer:
        if options.time_limit <= START_SECONDS:  # A caller in such a hurry should not wait for an estimate.
            return attrs.evolve(offer, seconds=START_SECONDS + options.time_limit)
        return offer_for(model.compiled(outlook).seconds(options.tolerance), options)

    def gives(self, model: Model, kind: LawKind, station: int | None, job_class: int | None) -> bool:
        return station is not None or kind in (LawKind.JOBS, LawKind.RESPONSE_TIME)

    def solve(self, model: Model, options: Options) -> Solution:
        from .histograms import Distributions, job_records
        from .runner import Runner
        from .steady import LongRun
        from .tables import build_tables

        settings = Settings.of(options, _MOST_REPLICATIONS)
        count, initial = (
            settings.replications or _REPLICATIONS,
            transient_request(model, 0, None, True).initial,
        )
        tables = build_tables(model, initial)
        with Runner(options) as runner:
            run = LongRun(model, tables, runner, options.seed, count)
            if settings.run_length is None:
                found = run.until(options.tolerance)
            else:
                found = run.over(settings.run_length, options.tolerance)
            runner.report(1.0)
        span, flows = (found.warm_up, found.run_length), found.estimate.flows
        details: dict[str, Any] = {
            "stopped_by": "time_limit"
            if run.timed_out
            else "run_length"
            if settings.run_length
            else "tolerance",
            "replications": count,
            "run_length": found.run_length,
            "warm_up": found.warm_up,
            "events": sum(each.sim.events for each in run.replications),
            "replicates": found.replicates,
        }
        if settings.records:
            details["records"] = job_records(model, initial, options, span, settings.records)
        return Solution(
            flows,
            error=found.error,
            intervals=found.estimate.intervals(),
            laws=Distributions(model, initial, flows, options.seed, count, *span),
            warnings=tuple(_warnings(model, options, found, run.timed_out)),
            notes=tuple(_notes(model, found, details)),
            details=details,
        )


def _infinite(model: Model, found: Findings) -> list[str]:
    rows = np.flatnonzero(np.isinf(found.estimate.flows.jobs).any(axis=1))
    return [model.stations[row].name for row in rows]


def _warnings(model: Model, options: Options, found: Findings, timed_out: bool) -> Iterator[str]:
    mend = "raise time_limit" if timed_out else "raise run_length"
    if not found.settled:
        yield (
            "the simulation ended before it had settled into a steady state, so the true means may lie "
            f"outside its intervals; {mend}"
        )
    elif timed_out and found.error > options.tolerance:
        yield (
            f"the simulation reached time_limit ({options.time_limit:g} s) with an error of about "
            f"{100 * found.error:.2g} %, above the tolerance of {100 * options.tolerance:g} %; "
            f"{mend} or tolerance"
        )
    tick = math.ulp(found.run_length)
    blurred = np.flatnonzero(((model.mean_service > 0) & (model.mean_service < 1000 * tick)).any(axis=1))
    if blurred.size:
        yield (
            f"the services at {model.stations[blurred[0]].name} are too short for a clock that runs to "
            f"{found.run_length:.2g} in steps of {tick:.1g}, so the times there may be wrong"
        )
    if circle := possible_deadlock(model):
        yield (
            f"{', '.join(circle)} can fill up and block each other; the simulation saw no such deadlock, so "
            "its numbers hold for the time before one"
        )
    infinite = _infinite(model, found)
    if infinite and len(infinite) < len(model.stations):
        yield f"the mean queue at {', '.join(infinite)} is infinite, and its bursts can make others so"


def _notes(model: Model, found: Findings, details: dict[str, Any]) -> Iterator[str]:
    endings = {
        "tolerance": "It stopped because every interval was within the tolerance.",
        "time_limit": "It stopped at the time limit.",
        "run_length": "It stopped at the run length that was asked for.",
    }
    yield (
        f"It ran {details['replications']} replications of {found.run_length:.4g} time units "
        f"({details['events']:,} events in all), and discarded the first {found.warm_up:.4g} of each. "
        + endings[details["stopped_by"]]
    )
    if infinite := _infinite(model, found):
        yield (
            f"The mean queue and wait at {', '.join(infinite)} are infinite in theory, because a time that "
            "holds up its jobs has too heavy a tail. Percentiles are finite."
        )
