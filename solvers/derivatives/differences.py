"""Derivatives by simulation: differences between runs on common random numbers."""

from __future__ import annotations

import itertools
import math
import time
from typing import ClassVar

import attrs
import numpy as np

from qmodel.analysis.directions import STATE_PROBABILITIES, DerivativeRequest, Line
from qmodel.analysis.series import Series, chebyshev_points
from qmodel.answers.flows import Array
from qmodel.answers.quality import Quality
from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.errors import MethodError
from qmodel.protocol import Offer, Options, Question, Refusal

__all__ = ["CommonRandomNumbers"]

_MOST_ORDER = 6
_LEAST_SEEDS, _MOST_SEEDS = 12, 400
_SECONDS_PER_RUN, _SECONDS_PER_EVENT = 0.015, 1e-7
_WEAK_ELASTICITY = 0.1  # a weaker effect is wanted only as precisely as one of this size
_IMPRECISE = "the simulated derivatives did not reach the tolerance; see their intervals, or raise time_limit"


@attrs.frozen
class CommonRandomNumbers:
    """Each seed is run at a few points on the line and gives a polynomial; the seeds give the interval."""

    name: ClassVar[str] = "simulation"
    question: ClassVar[Question] = Question.DERIVATIVES
    accepts: ClassVar[frozenset[Feature]] = frozenset(Feature)

    def assess(self, model: Model) -> Offer:
        return Offer(Quality.SIMULATED, seconds=1.0)

    def refine(self, model: Model, options: Options, offer: Offer) -> Offer | Refusal:
        request: DerivativeRequest = options.request
        if request.result.method != self.name or request.study.metrics[0] == STATE_PROBABILITIES:
            return Refusal("it differentiates only simulated metrics")
        return offer

    def solve(self, model: Model, options: Options) -> _Slopes:
        return _Slopes(options.request)


@attrs.frozen(eq=False)
class _Slopes:
    request: DerivativeRequest

    def along(self, line: Line, order: int) -> Series:
        if order > _MOST_ORDER:
            raise MethodError(f"simulation gives derivatives only up to order {_MOST_ORDER}")
        request, radius = self.request, 1 / 4 if order <= 2 else 1 / 2
        line = attrs.evolve(line, step={path: radius * change for path, change in line.step.items()})
        points = chebyshev_points(order + 2 + order % 2, line.one_sided)
        to_series = np.linalg.inv(np.vander(points, increasing=True))
        lines = math.comb(len(request.nearby) + request.order, request.order) - 1
        seconds = request.study.options.time_limit / (lines if len(request.nearby) > 1 else 1)
        most = np.clip(seconds / 2 / (len(points) * self._seconds_per_run), _LEAST_SEEDS, _MOST_SEEDS)
        fits, warnings, deadline = list[Array](), list[str](), time.monotonic() + seconds
        while True:
            values, texts = zip(*(self._run(line.at(t), len(fits)) for t in points.tolist()), strict=True)
            fits.append(np.tensordot(to_series, values, 1))
            warnings += itertools.chain(*texts)
            is_last = len(fits) >= most or (len(fits) >= 4 and time.monotonic() > deadline)
            if is_last or len(fits) % _LEAST_SEEDS == 0:
                series = _summary(np.array(fits), order)
                if (precise := self._is_precise(series, line)) or is_last:
                    break
        # A few of so many short runs look unsettled by chance.
        warnings = warnings if len(warnings) > len(fits) * len(points) / 3 else []
        return attrs.evolve(series, warnings=(*warnings, *([] if precise else [_IMPRECISE]))).stretched(
            1 / radius
        )

    def _is_precise(self, series: Series, line: Line) -> bool:
        """Whether the first derivative is within the tolerance."""
        moved = max(abs(change) / (abs(line.centre[path]) or 1) for path, change in line.step.items())
        value, slope = np.abs(series.coefficients[:2])
        scale = np.maximum(slope, _WEAK_ELASTICITY * moved * value)
        return bool((series.errors[1] <= self.request.study.options.tolerance * scale).all())

    @property
    def _run_length(self) -> float:
        """As long as the runs that gave the value, and long enough for their warm-up."""
        details = self.request.result.details
        return float(max(details["run_length"], 8 * details["warm_up"]))

    @property
    def _seconds_per_run(self) -> float:
        details = self.request.result.details
        return float(
            _SECONDS_PER_RUN
            + _SECONDS_PER_EVENT
            * 2
            * details["events"]
            / details["replications"]
            * self._run_length
            / details["run_length"]
        )

    def _run(self, point: dict[str, float], number: int) -> tuple[Array, tuple[str, ...]]:
        study = self.request.study
        seed = int(np.random.SeedSequence([study.options.seed, number]).generate_state(1)[0])
        options = attrs.evolve(
            study.options, seed=seed, settings={"replications": 2, "run_length": self._run_length}
        )
        result = attrs.evolve(study, options=options).result(study.network_at(point))
        if not np.isfinite(values := self.request.read(result)).all():
            raise MethodError("the metric is undefined or infinite in some runs; raise run_length")
        return values, result.warnings


def _summary(fits: Array, order: int) -> Series:
    """The mean of the fits [seed, power], within its 95 % half-width and an allowance for the fit's bias.

    The bias is taken from how slowly the two highest coefficients fall off, where they stand out from the
    noise. It is slight for a smooth metric, and as large as the derivative at a kink or a jump.
    """
    from scipy.special import stdtrit

    means = fits.mean(axis=0)
    noise = stdtrit(len(fits) - 1, 0.975) * fits.std(axis=0, ddof=1) / math.sqrt(len(fits))
    highest = np.maximum(np.abs(means[-2:]) - 1.5 * noise[-2:], 0)
    decay = highest / np.maximum(np.abs(means[-4:-2]), 1e-300)
    bias = (highest * np.minimum(5 * decay, 2.5)).sum(axis=0)
    return Series(means[: order + 1], noise[: order + 1] + bias)
