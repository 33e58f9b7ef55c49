"""The solver for every closed or mixed product-form network."""

from __future__ import annotations

from functools import partial
from typing import ClassVar

import attrs

from qmodel.answers.quality import Quality
from qmodel.answers.solution import LawKind, Solution
from qmodel.compiler import product_form
from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.protocol import Offer, Options, Refusal

from .closed import close, closed_obstacle, convolve
from .solution import product_form_solution

__all__ = ["Convolution"]


@attrs.frozen
class Convolution:
    """Exact solution by normalising constants (Buzen 1973), with multi-server and load-dependent stations."""

    name: ClassVar[str] = "convolution"
    accepts: ClassVar[frozenset[Feature]] = product_form.FEATURES

    def assess(self, model: Model) -> Offer | Refusal:
        if reason := model.compiled(closed_obstacle):
            return Refusal(reason)
        return Offer(Quality.EXACT, model.compiled(close).convolution_seconds)

    def gives(self, model: Model, kind: LawKind, station: int | None, job_class: int | None) -> bool:
        return station is not None or kind is LawKind.JOBS

    def solve(self, model: Model, options: Options) -> Solution:
        network = model.compiled(close)
        return product_form_solution(
            model, network, convolve(network, partial(options.check_time, "convolving"))
        )
