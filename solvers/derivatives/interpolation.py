"""Derivatives of any method that is free of noise, from its answers at points nearby."""

from __future__ import annotations

from typing import ClassVar

import attrs

from qmodel.analysis.directions import STATE_PROBABILITIES, DerivativeRequest, Line
from qmodel.analysis.series import OutsideError, Series, expand
from qmodel.answers.flows import Array
from qmodel.answers.quality import Quality
from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.errors import ModelError, NoMethodError, TimeLimitError, UnstableError
from qmodel.protocol import Offer, Options, Question, Refusal

__all__ = ["Interpolation"]


@attrs.frozen
class Interpolation:
    """Chebyshev interpolation. It keeps nearly all the digits of a closed form, a product form or a QBD."""

    name: ClassVar[str] = "interpolation"
    question: ClassVar[Question] = Question.DERIVATIVES
    accepts: ClassVar[frozenset[Feature]] = frozenset(Feature)

    def assess(self, model: Model) -> Offer:
        return Offer(Quality.EXACT, seconds=1e-2)

    def refine(self, model: Model, options: Options, offer: Offer) -> Offer | Refusal:
        request: DerivativeRequest = options.request
        if request.result.quality is Quality.SIMULATED:
            return Refusal("simulated values are too noisy to interpolate")
        if request.study.metrics[0] == STATE_PROBABILITIES:
            return Refusal("the states would not be the same at each point")
        return offer

    def solve(self, model: Model, options: Options) -> _Slopes:
        return _Slopes(options.request)


@attrs.frozen(eq=False)
class _Slopes:
    request: DerivativeRequest

    def along(self, line: Line, order: int) -> Series:
        request, warnings = self.request, list[str]()

        def metric(t: float) -> Array:
            try:
                result = request.study.result(request.study.network_at(line.at(t))) if t else request.result
            except TimeLimitError:
                raise
            except (ModelError, UnstableError, NoMethodError) as error:
                raise OutsideError(str(error)) from error
            values = request.read(result)
            warnings.extend(result.warnings)
            return values

        return attrs.evolve(expand(metric, order, line.one_sided), warnings=tuple(warnings))
