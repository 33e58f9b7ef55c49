"""The solver for closed and mixed networks of single servers and delays."""

from __future__ import annotations

from functools import partial
from typing import ClassVar

import attrs

from qmodel.answers.quality import Quality
from qmodel.answers.solution import Solution
from qmodel.compiler import product_form
from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.protocol import Offer, Options, Refusal

from .closed import Seen, close, closed_obstacle
from .mean_values import mean_values
from .solution import product_form_solution

__all__ = ["MeanValueAnalysis"]

_MOST_MEANS = 200_000_000


@attrs.frozen
class MeanValueAnalysis:
    """Exact means of a closed or mixed product-form network (Reiser and Lavenberg 1980)."""

    name: ClassVar[str] = "mva"
    accepts: ClassVar[frozenset[Feature]] = product_form.FEATURES

    def assess(self, model: Model) -> Offer | Refusal:
        if reason := model.compiled(closed_obstacle):
            return Refusal(reason)
        network = model.compiled(close)
        for station in network.varying:
            if network.demands[station].any():
                name = model.stations[station].name
                return Refusal(f"{name} is load-dependent, which makes MVA unstable; convolution covers it")
        chains, stations, jobs = len(network.chains), len(model.stations), sum(network.populations)
        if stations * network.lattice / (max(network.populations) + 1) > _MOST_MEANS:
            return Refusal(f"it might have to hold over {_MOST_MEANS:,} queue lengths at once")
        steps = jobs * (2e-6 if chains == 1 else 2e-5 * chains)
        points = network.lattice * (2e-9 * stations if chains == 1 else chains * (2e-8 + 2e-9 * stations))
        return Offer(Quality.EXACT, 3.5e-4 + steps + points)

    def solve(self, model: Model, options: Options) -> Solution:
        network = model.compiled(close)
        check_time = partial(options.check_time, "going through the populations")
        means = mean_values(network.single_demands, network.think_times, network.populations, check_time)
        return product_form_solution(model, network, Seen(*means, laws={}))
