"""The solver that answers whether a network has a steady state."""

from __future__ import annotations

import math
from typing import ClassVar

import attrs

from qmodel.answers.quality import Quality
from qmodel.answers.solution import Stability
from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.protocol import Offer, Options, Question

__all__ = ["StabilityTests"]

_CHANGE_THE_LOAD = (
    Feature.DROP,
    Feature.BLOCKING,
    Feature.BALKING,
    Feature.PATIENCE,
    Feature.REGION,
    Feature.POPULATION_DEPENDENT_ARRIVALS,
    Feature.SHORTEST_QUEUE_ROUTING,
    Feature.FASTEST_FREE_ROUTING,
    Feature.OVERFLOW_ROUTING,
)


@attrs.frozen
class StabilityTests:
    """The load test."""

    name: ClassVar[str] = "stability"
    question: ClassVar[Question] = Question.STABILITY
    accepts: ClassVar[frozenset[Feature]] = frozenset(Feature)

    def assess(self, model: Model) -> Offer:
        return Offer(Quality.EXACT, seconds=0.0)

    def solve(self, model: Model, options: Options) -> Stability:
        if not model.sources:
            return Stability(verdict="stable", reason="the population is fixed")
        is_open = [not model.chains[chain].population for chain in model.chain_of]
        work = (model.visits * model.mean_service)[:, is_open].sum(axis=1).tolist()
        loads = {s.name: w / s.total_speed(2**62) for s, w in zip(model.stations, work, strict=True)}
        name = max(loads, key=loads.__getitem__)
        load = loads[name]
        if load < 1 - 1e-12 or model.features.any(*_CHANGE_THE_LOAD):
            reason = "no station that keeps every job is overloaded"
            return Stability(verdict="stable", reason=reason, loads=loads, bottleneck=name)
        servers = model.stations[model.station_index[name]].servers
        least = math.floor(load * servers + 1e-9) + 1 if math.isfinite(load * servers) else None
        reason = f"{name} has load {load:.6g}; it needs at least {least} servers"
        return Stability(
            verdict="unstable",
            reason=reason,
            loads=loads,
            bottleneck=name,
            stations=(name,),
            load=load,
            least_servers=least,
        )
