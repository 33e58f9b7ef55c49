"""The solver that answers whether a network has a steady state."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import ClassVar

import attrs
import numpy as np

from qmodel.answers.quality import Quality
from qmodel.answers.solution import Stability
from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.protocol import Offer, Options, Question

from .capacity import ROUNDING
from .deadlocks import possible_deadlock
from .findings import listed, stable, unknown
from .loads import Loads
from .overload import doubtful_loads, overload
from .parts import parts
from .rates import Rates
from .stages import Survey, is_feed_forward

__all__ = ["StabilityTests"]

_JUST_BELOW = 1 - 1e-4
_ANY_FACTOR = 1e9
_CLOSED = stable("the population is fixed")


@attrs.frozen
class StabilityTests:
    """Stable only with a proof, unstable only with evidence, else unknown."""

    name: ClassVar[str] = "stability"
    question: ClassVar[Question] = Question.STABILITY
    accepts: ClassVar[frozenset[Feature]] = frozenset(Feature)

    def assess(self, model: Model) -> Offer:
        """It takes every model."""
        return Offer(Quality.EXACT, seconds=0.0)

    def solve(self, model: Model, options: Options) -> Stability:
        """The verdict with its loads and headroom; if the request is "verdict", only what that takes."""
        found = self._queues(model, in_full=options.request != "verdict")
        if (
            found.verdict == "stable"
            and Feature.BLOCKING in model.features
            and (circle := possible_deadlock(model))
        ):
            doubt = unknown(f"{listed(circle)} can fill up and block each other in a circle")
            return attrs.evolve(doubt, loads=found.loads, bottleneck=found.bottleneck)
        return found

    def _queues(self, model: Model, in_full: bool) -> Stability:
        """Whether any queue grows without bound."""
        if not model.sources and Feature.QUORUM not in model.features:
            return _with_loads(_CLOSED, _closed_loads(model)) if in_full else _CLOSED
        survey = Survey(model)
        loads = first = Loads(survey, Rates(survey))
        found = _judge(loads, search=True)
        if survey.feeders and (in_full or found.verdict == "unknown"):
            from .lines import line_times

            if lines := line_times(survey):
                survey = Survey(model, lines)
                loads = first = Loads(survey, Rates(survey))
                found = _judge(loads, search=True)
        if found.verdict == "unknown":
            found, loads = _second_opinion(found, loads)
        if in_full and model.sources and found.verdict != "unknown":
            found = attrs.evolve(found, headroom=_headroom(first))
        return _with_loads(found, loads.offered)


def _with_loads(found: Stability, loads: dict[str, float]) -> Stability:
    return attrs.evolve(found, loads=loads, bottleneck=max(found.stations or loads, key=loads.__getitem__))


def _judge(loads: Loads, search: bool) -> Stability:
    """The worst of the findings. The proofs of all parts make up the proof of the whole."""
    if found := overload(loads):
        return found
    doubt, proofs = next(doubtful_loads(loads), None), []
    for found in _findings(loads, search):
        if found.verdict == "unstable":
            return found
        if found.verdict == "unknown":
            doubt = doubt or found
        elif found.reason:
            proofs.append(found.reason)
    if doubt is not None:
        return doubt
    queues = [name for name, stages in loads.survey.stages.items() if any(s.queues for s in stages.values())]
    if not queues:
        return stable("; ".join(proofs) or "every queue has a limit, or sheds jobs as it grows")
    highest = max(loads.high[name] for name in queues)
    if highest >= 1 - ROUNDING:
        opening = "no load is above 1, and nothing is random where it is 1"
    else:
        opening = f"no queue that can grow has a load above {highest:.6g}"
    return stable(
        f"{opening}, and " + ("; ".join(proofs[:4]) or "no queue can hold up the jobs that come to it")
    )


def _findings(loads: Loads, search: bool) -> Iterator[Stability]:
    survey = loads.survey
    if not (survey.feeders or survey.regions or loads.pooled):
        if survey.model.shared(is_feed_forward):
            return
        below = max(loads.high.values()) < 1 - ROUNDING
        if below and all(sum(s.queues for s in stages.values()) <= 1 for stages in survey.stages.values()):
            yield stable("no station queues more than one class")
            return
        if survey.has_product_form:
            yield stable("the network has product form")
            return
    from .feedback import Feedback  # The ordinary models above need none of it.

    for part in parts(loads):
        yield Feedback(loads, part).verdict(search)


def _second_opinion(doubt: Stability, loads: Loads) -> tuple[Stability, Loads]:
    """Let the exact methods narrow the flows, or test the drift of the one long queue."""
    from .exact import drift_test, front_throughputs

    if known := front_throughputs(loads):
        loads = Loads(loads.survey, Rates(loads.survey, known=known))
        if (found := _judge(loads, search=False)).verdict != "unknown":
            return found, loads
    return drift_test(loads.survey.model) or doubt, loads


def _headroom(loads: Loads) -> float | None:
    """The factor on the arrivals at which a load reaches 1, if the network is shown stable just below it."""
    survey = loads.survey
    highest = max([*loads.low.values(), *(pool.load for pool in loads.pools)])
    if highest == math.inf:
        return 0.0
    factor = 1 / highest if highest else math.inf
    for _ in range(3):  # A virtual station may saturate sooner, and tells when.
        trial = _ANY_FACTOR if factor == math.inf else factor * _JUST_BELOW
        found = _judge(Loads(survey, Rates(survey, scale=trial)), search=False)
        if found.verdict == "stable":
            return factor
        if found.load is None:
            break
        factor = trial / found.load
    return None


def _closed_loads(model: Model) -> dict[str, float]:
    """The loads if each chain ran as fast as its population and its own bottleneck allow."""
    demands = (model.visits * model.mean_service) @ model.membership
    speeds = np.array([[each.total_speed(1), each.total_speed(2**62)] for each in model.stations])
    busy = np.where(np.isinf(model.servers)[:, None], 0.0, demands / speeds[:, 1:])
    cycle = (demands / speeds[:, :1]).sum(axis=0) / [chain.population for chain in model.chains]
    least_time = np.maximum(cycle, busy.max(axis=0))
    shares = np.divide(
        busy, least_time, out=np.zeros_like(busy), where=(least_time > 0) & (least_time < np.inf)
    )
    return dict(zip(model.station_index, shares.sum(axis=1).tolist(), strict=True))
