"""How sure: the law of a metric when the parameters are uncertain."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import attrs
import numpy as np
from scipy.special import ndtri, stdtrit

from qmodel.answers.flows import Array
from qmodel.answers.quality import Quality
from qmodel.errors import MethodError, ModelError, NoMethodError, UnstableError, suggestion
from qmodel.model import Network
from qmodel.protocol import Options
from qmodel.solving import warn

from .batches import Progress, run_trials
from .differentiation import MOST_ORDER, differentiate
from .directions import indices
from .inputs import NEGLIGIBLE, Exclusions, Input, boundary, exclusions, levels, points_at, stretched_scores
from .metrics import Metric, checked, fault, label, weakest, whole_number
from .outputs import Polynomial, Sample
from .own_chains import ChainStudy
from .study import Point, Study, Trial, once, warnings_of
from .uncertainty import Uncertainty

if TYPE_CHECKING:
    from concurrent.futures import Executor

__all__ = ["propagate"]

_METHODS = ("auto", "taylor", "quadrature", "sampling")
_ALIASES = {"qmc": "sampling", "quasi-monte-carlo": "sampling", "monte-carlo": "sampling"}
_SMALL_REMAINDER, _FAIR_REMAINDER = 1e-4, 1e-2  # root mean squares, as shares of the standard deviation
_SOLVES_PER_LINE = 25
_BLOCKS = 8
_UNHEARD_OF = 1e-9


def propagate(
    network: Network | Callable[..., Any],
    laws: Mapping[str, Any],
    metric: Metric,
    method: str = "auto",
    *,
    order: int | None = None,
    samples: int | None = None,
    solver: str = "auto",
    tolerance: float = 0.02,
    time_limit: float = 30,
    seed: int = 0,
    executor: Executor | None = None,
    progress: Progress = None,
    **settings: Any,
) -> Uncertainty:
    """The law of a metric when parameters are drawn independently from laws of their own.

    Parameters
    ----------
    network, metric
        As for `sensitivity`; the metric is one number.
    laws
        `{path: law}`, each a `scipy.stats` law, continuous or discrete, or one of qmodel's.
    method
        "taylor", "quadrature" or "sampling" (quasi-Monte Carlo). "auto" takes the first that is accurate.
    order
        Of the Taylor polynomial; by default 4, or 3 for more than three inputs.
    samples
        The most points of a quadrature or a sample. By default those that fit in `time_limit`, up to 4,096.
    solver
        The `method` of each solve.
    tolerance, time_limit, seed, executor, progress, **settings
        As for `sweep`.

    Examples
    --------
    >>> import qmodel as qm
    >>> from scipy import stats
    >>> desk = qm.kendall("M/M/1", arrival_rate=1, service_rate=2)
    >>> found = qm.propagate(desk, {"arrivals.rate": stats.uniform(0.5, 1)}, "queue.response_time")
    >>> round(found.mean, 6), round(found.ppf(0.5), 4)
    (1.098612, 1.0)
    """
    options = Options(tolerance=tolerance, time_limit=time_limit, seed=seed, settings=settings)
    if (method := _ALIASES.get(method, method)) not in _METHODS:
        raise fault(
            f"there is no method {method!r} of propagation",
            suggestion(method, _METHODS) + "; solver= names that of each solve",
        )
    if not (isinstance(laws, Mapping) and laws):
        raise fault(f"the laws are {laws!r}", "give {path: law}")
    order = (4 if len(laws) <= 3 else 3) if order is None else whole_number("order", order, 1, MOST_ORDER)
    subject: Study | ChainStudy = (
        ChainStudy(network, checked(metric))  # type: ignore[arg-type]  # it checks the metric
        if callable(network)
        else Study(network, (checked(metric),), solver, options)
    )
    subject.check_paths(laws)
    inputs = [Input(path, law) for path, law in laws.items()]
    work = _Work(subject, inputs, exclusions(inputs, subject.status, seed), seed, executor, progress)
    most = (
        min(max(int(time_limit / work.typical().seconds), 64), 4096)
        if samples is None
        else whole_number("samples", samples, 16, 2**20)
    )
    found = work.uncertainty(label(metric), method, order, most)
    warn(found.warnings)
    return found


class _Estimate(NamedTuple):
    """`remainder` is the root mean square by which a polynomial misses the metric."""

    method: str
    law: Polynomial | Sample
    error: float
    remainder: float = 0.0
    failed: float = 0.0
    warnings: tuple[str, ...] = ()

    def is_within(self, share: float) -> bool:
        return self.remainder <= share * math.sqrt(self.law.variance) + 1e-11 * abs(self.law.mean)


@attrs.define(eq=False)
class _Work:
    """One propagation, with the trials that it has made."""

    subject: Study | ChainStudy
    inputs: Sequence[Input]
    excluded: Exclusions
    seed: int
    executor: Executor | None
    progress: Progress
    trials: dict[tuple[Any, ...], Trial] = attrs.field(factory=dict)

    def values(self, points: Sequence[Point]) -> Array:
        """The metric at each point; NaN where it has no value."""
        keys = [tuple(point.values()) for point in points]
        new = {key: point for key, point in zip(keys, points, strict=True) if key not in self.trials}
        found = run_trials(
            self.subject, list(new.values()), self.executor, self.progress if len(new) > 1 else False
        )
        self.trials.update(zip(new, found, strict=True))
        return np.array([self.trials[key].readings[0].value for key in keys])

    def typical(self) -> Trial:
        """The trial at a likely point that is valid and stable. If there is none, that is an error."""
        scores = self.excluded.usable[:1] if len(self.excluded.usable) else np.zeros((1, len(self.inputs)))
        (point,) = points_at(self.inputs, scores)
        if self.subject.status(median := points_at(self.inputs, 0 * scores)[0]) == "solved":
            point = median
        self.values([point])
        trial = self.trials[tuple(point.values())]
        if trial.status == "unstable":
            raise UnstableError(f"the model is never stable under these laws: {trial.reason}")
        if trial.status == "invalid":
            raise fault(
                f"the model is never valid under these laws: {trial.reason}",
                "a whole number needs a discrete law",
            )
        if not trial.solved:
            raise NoMethodError(trial.reason)
        return trial

    def uncertainty(self, name: str, method: str, order: int, most: int) -> Uncertainty:
        excluded = self.excluded
        pole = self._pole() if excluded.unstable >= NEGLIGIBLE else self._brink()
        if method == "auto":
            estimate = (None if pole else self._smooth(order, most)) or self._sampling(most)
        else:
            estimate = self._named(method, order, most)
        law, solved = estimate.law, [trial for trial in self.trials.values() if trial.solved]
        infinite = bool(pole) and estimate.method != "taylor"
        shares = (law.ranked() if infinite and isinstance(law, Sample) else law).shares.tolist()
        reaches = [
            max(high - value, value - low)
            for ((value, low, high, _),) in (each.readings for each in solved)
            if math.isfinite(value)
        ]
        return Uncertainty(
            metric=name,
            mean=pole * math.inf if infinite else law.mean,
            variance=math.inf if infinite else law.variance,
            error=math.inf if pole else estimate.error + float(np.median(reaches)),
            unstable_probability=excluded.unstable,
            invalid_probability=excluded.invalid,
            failed_probability=estimate.failed,
            shares=dict(
                sorted(
                    zip((each.path for each in self.inputs), shares, strict=True), key=lambda item: -item[1]
                )
            ),
            method=estimate.method,
            solves=len(self.trials),
            quality=weakest(trial.quality for trial in solved),
            warnings=once(
                [*self._cautions(name, estimate, pole), *(warnings_of(solved) or estimate.warnings)]
            ),
            law=law if law.variance > 1e-24 * law.mean**2 else Sample(np.array([law.mean]), np.zeros((1, 1))),
        )

    def _cautions(self, name: str, estimate: _Estimate, pole: int) -> Iterator[str]:
        fate = (
            "the Taylor polynomial runs on through"
            if estimate.method == "taylor"
            else "the answer leaves out"
        )
        for kind, chance in (("unstable", self.excluded.unstable), ("invalid", self.excluded.invalid)):
            if chance > _UNHEARD_OF:
                yield f"the model is {kind} with probability {chance:.3g}; {fate} those cases"
        if estimate.failed:
            why = next(
                (trial.reason for trial in self.trials.values() if trial.status == "failed"),
                "it is undefined or infinite",
            )
            yield f"{name} has no value with probability {estimate.failed:.3g} ({why}); {fate} those cases"
        if pole:
            yield f"{name} grows without bound near instability, so its mean is infinite; use quantiles"
        if not estimate.is_within(_FAIR_REMAINDER):
            yield f'{estimate.method} misses {name} by about {estimate.remainder:.2g}; use method="sampling"'
        for each in self.inputs:
            if each.has_heavy_tail:
                yield f"the law of {each.path} has so heavy a tail that the mean and variance may be far off"

    def _named(self, method: str, order: int, most: int) -> _Estimate:
        if method == "sampling":
            return self._sampling(most)
        if any(each.has_atoms for each in self.inputs):
            raise fault(f"{method} needs continuous laws", 'use method="sampling"')
        if method == "taylor":
            return self._taylor(order)
        if (estimate := self._quadrature(most)) is None:
            raise MethodError('quadrature has too many nodes, or no value at some; use method="sampling"')
        return estimate

    def _smooth(self, order: int, most: int) -> _Estimate | None:
        """A polynomial that is close to the metric, if one can be afforded."""
        if self.excluded.inputs is None or any(each.has_atoms for each in self.inputs):
            return None
        exact, taylor = self.typical().quality is Quality.EXACT, None
        lines = math.comb(len(self.inputs) + order, order) if len(self.inputs) > 1 else 1
        if (
            exact
            and self.excluded.unstable + self.excluded.invalid <= _UNHEARD_OF
            and lines * _SOLVES_PER_LINE <= most / 2
        ):
            try:
                taylor = self._taylor(order)
            except (MethodError, ModelError, UnstableError):
                taylor = None  # the metric has no derivatives at the means
            if taylor is not None and taylor.is_within(_SMALL_REMAINDER):
                return taylor
        fair = [
            each
            for each in (self._quadrature(most), taylor)
            if each is not None and each.is_within(_FAIR_REMAINDER)
        ]
        return min(fair, key=lambda each: each.remainder, default=None)

    def _taylor(self, order: int) -> _Estimate:
        """The remainder is measured, at points that reach into the tails, so a kink further out shows too."""
        found = differentiate(self.subject, {each.path: each.mean for each in self.inputs}, order)
        law = Polynomial.from_derivatives(
            self.inputs, {names: found[names] for names in [(), *indices(found.parameters, order)]}
        )
        scores, weights = stretched_scores(32, len(self.inputs), 1 + 1 / len(self.inputs), self.seed)
        misses = self.values(points_at(self.inputs, scores)) - law.at(scores)
        known = np.isfinite(misses)
        remainder = (
            math.sqrt(np.average(misses[known] ** 2, weights=weights[known])) if known.any() else math.inf
        )
        return _Estimate("taylor", law, remainder, remainder, warnings=found.warnings)

    def _quadrature(self, most: int) -> _Estimate | None:
        """Gauss rules of more and more nodes. Each one's remainder is its change from the last."""
        inputs, estimate, before = self.excluded.inputs, None, None
        goal = 1e-6 if self.typical().quality is Quality.EXACT else _FAIR_REMAINDER
        for count in (2, 3, 4, 6, 8, 12, 16, 24, 32):
            if inputs is None or count ** len(inputs) > (
                most if estimate is None or not estimate.is_within(1e-3) else 300
            ):
                break
            nodes = itertools.product(*(each.gauss(count)[0].tolist() for each in inputs))
            values = self.values(
                [{each.path: x for each, x in zip(inputs, row, strict=True)} for row in nodes]
            )
            if not np.isfinite(values).all():
                break
            law = Polynomial.from_grid(inputs, values.reshape([count] * len(inputs)))
            if before is not None and count > 3:
                estimate = _Estimate("quadrature", law, abs(law.mean - before.mean), law.distance(before))
                # A metric that is constant at the inner nodes may still move in the tails.
                if estimate.is_within(goal) and (law.variance > 1e-24 * law.mean**2 or count >= 12):
                    break
            before = law
        return estimate

    def _sampling(self, most: int) -> _Estimate:
        """Each block of a Sobol sequence is spread evenly by itself, so they give a cautious interval."""
        count = 2 ** int(math.log2(most))
        points = points_at(self.inputs, ndtri(levels(count, len(self.inputs), self.seed)))
        values = self.values(points)
        if not (known := np.isfinite(values)).any():
            raise MethodError("the metric has no finite value at any point of the sample")
        law = Sample(values[known], np.array([list(point.values()) for point in points])[known])
        blocks = np.where(known, values - law.mean, 0).reshape(_BLOCKS, -1).mean(axis=1) / known.mean()
        error = stdtrit(_BLOCKS - 1, 0.975) * blocks.std(ddof=1) / math.sqrt(_BLOCKS)
        error += self._unseen_atoms(law, points)
        fit = np.array(
            [self.trials[tuple(point.values())].status in ("solved", "failed") for point in points]
        )
        return _Estimate("sampling", law, float(error), failed=float((fit & ~known).mean()))

    def _unseen_atoms(self, law: Sample, points: Sequence[Point]) -> float:
        """What the values of discrete inputs that are too rare for the sample might add to the mean."""
        error = 0.0
        for each in (each for each in self.inputs if each.has_atoms):
            drawn = [point[each.path] for point in points]
            below, above = each.law.cdf(np.nextafter(min(drawn), -np.inf)), 1 - each.law.cdf(max(drawn))
            for side, chance in ((-1, below), (1, above)):
                if chance > _UNHEARD_OF:
                    rare = {**self.typical().point, each.path: float(each.at(-side * ndtri(chance / 2)))}
                    error += chance * abs(np.nan_to_num(self.values([rare])[0] - law.mean))
        return error

    def _brink(self) -> int:
        """As `_pole`, for a lone input that ends just at instability and is often all but there."""
        for each, side in itertools.product(self.inputs if len(self.inputs) == 1 else (), (-1, 1)):
            median, *rare, end = each.at(-side * ndtri([0.5, 1e-2, 1e-3, NEGLIGIBLE, 0])).tolist()
            crowded = not each.has_atoms and abs(end - rare[-1]) < 1e-3 * abs(end - median)
            if crowded and self.subject.status({each.path: end + 1e-6 * (end - median)}) == "unstable":
                return _divergence([self.subject.trial({each.path: x}).readings[0].value for x in rare])
        return 0

    def _pole(self) -> int:
        """+1 or -1 if the metric goes to that infinity on some way to instability, else 0."""
        overloaded = self.excluded.overloaded
        ends = {0, *overloaded.argmin(axis=0).tolist(), *overloaded.argmax(axis=0).tolist()}
        signs = (self._growth(self.excluded.usable[0], overloaded[end]) for end in sorted(ends)[:8])
        return next(filter(None, signs), 0)

    def _growth(self, start: Array, end: Array) -> int:
        """Quarter the distance to the boundary again and again. Only near a pole do the changes grow."""
        edge = boundary(
            lambda scores: self.subject.status(points_at(self.inputs, scores[None])[0]), start, end
        )
        values: list[float] = []
        for step in range(1, 9):
            trial = self.subject.trial(points_at(self.inputs, (edge + (start - edge) / 4**step)[None])[0])
            if not math.isfinite(value := trial.readings[0].value):
                break
            values.append(value)
            if len(values) >= 3 and (trial.seconds > 0.2 or trial.quality is Quality.SIMULATED):
                break
        return _divergence(values)


def _divergence(values: Sequence[float]) -> int:
    """+1 or -1 if values ever nearer to a boundary change ever more, else 0."""
    if len(values) < 3 or not np.isfinite(values).all():
        return 1  # too hard to solve near the boundary, which is how a pole looks
    earlier, later = np.diff(values[-3:])
    return int(np.sign(later)) if abs(later) > max(2 * abs(earlier), 0.1 * abs(values[-1])) else 0
