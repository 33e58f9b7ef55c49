"""The mean course of any model over time, by simulation."""

from __future__ import annotations

import math
from typing import Any, ClassVar

import attrs

from qmodel.answers.quality import Quality
from qmodel.answers.solution import Solution
from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.protocol import Offer, Options, Question, Refusal, TransientRequest

from .outlook import MOST_JOBS, START_SECONDS, obstacle, offer_for, outlook
from .settings import Settings

__all__ = ["TransientSimulation"]

_MOST_REPLICATIONS = 10**9
_MOST_CELLS = 200_000  # times, by classes at stations
_REPLICATION_SECONDS = 1e-5
_CELL_SECONDS = 5e-8


@attrs.frozen
class TransientSimulation:
    """Many replications from one start, until the 95 % bands of the stations' jobs are within the tolerance.

    Its settings are `replications` (a fixed number; 1 gives a single path) and `records`.
    """

    name: ClassVar[str] = "simulation"
    question: ClassVar[Question] = Question.TRANSIENT
    accepts: ClassVar[frozenset[Feature]] = frozenset(Feature)
    settings: ClassVar[tuple[str, ...]] = ("replications", "records")

    def assess(self, model: Model) -> Offer | Refusal:
        reason = obstacle(model)
        return Refusal(reason) if reason else Offer(Quality.SIMULATED, START_SECONDS)

    def refine(self, model: Model, options: Options, offer: Offer) -> Offer | Refusal:
        request: TransientRequest = options.request
        cells = len(request.times) * int((model.visits > 0).sum())
        if request.initial.sum() > MOST_JOBS:
            return Refusal(f"it keeps every job in memory, and takes at most {MOST_JOBS:,} at once")
        if cells > _MOST_CELLS:
            return Refusal(
                f"it would keep {cells:,} points of curves, and takes {_MOST_CELLS:,}; give fewer times"
            )
        each = _REPLICATION_SECONDS + _CELL_SECONDS * cells + model.compiled(outlook).pace * request.times[-1]
        return offer_for(each * 8 / options.tolerance**2, options)

    def solve(self, model: Model, options: Options) -> Solution:
        from .ensemble import Ensemble
        from .histograms import job_records
        from .runner import Runner

        request: TransientRequest = options.request
        settings = Settings.of(options, _MOST_REPLICATIONS)
        with Runner(options) as runner:
            ensemble = Ensemble(model, request, runner, options.seed)
            if settings.replications is None:
                ensemble.until(options.tolerance)
            else:
                ensemble.extend(settings.replications)
            runner.report(1.0)
        estimate, error = ensemble.estimate(), ensemble.error()
        count, goal = ensemble.count, "replications" if settings.replications else "tolerance"
        details: dict[str, Any] = {
            "stopped_by": "time_limit" if ensemble.timed_out else goal,
            "replications": count,
        }
        if settings.records:
            span = (0.0, float(request.times[-1]))
            details["records"] = job_records(model, request.initial, options, span, settings.records)
        reached = f"an error of about {100 * error:.2g} %" if error < math.inf else "an unknown error"
        warning = f"the simulation reached time_limit after {count:,} replications, with {reached}; raise it"
        note = f"It ran {count:,} replications. Rates are counted within {ensemble.reach:.2g} of each time."
        return Solution(
            estimate.flows,
            error=error,
            intervals=estimate.intervals() if count > 1 else {},
            warnings=(warning,) * ensemble.timed_out,
            notes=(note,),
            details=details,
        )
