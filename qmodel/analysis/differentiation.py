"""What matters most: the derivatives of a metric in the parameters of a model."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from numbers import Real
from typing import Any

import attrs
import numpy as np

from qmodel import registry
from qmodel.answers.flows import Array
from qmodel.answers.quality import Quality
from qmodel.compiler.model import Model
from qmodel.errors import MethodError
from qmodel.model import Network
from qmodel.protocol import Offer, Options, Question
from qmodel.result import Result
from qmodel.selection import Selection
from qmodel.solving import warn

from .derivatives import Sensitivity
from .directions import STATE_PROBABILITIES, DerivativeRequest, Line, Names, Neighbourhood, Slopes
from .metrics import Metric, checked, fault, label, quality_of, whole_number
from .own_chains import ChainSlopes, ChainStudy
from .study import Point, Status, Study, described, once

__all__ = ["MOST_ORDER", "differentiate", "sensitivity"]

MOST_ORDER = 16
_MOST_DERIVATIVES = 20_000
_NEARBY = 1e-3  # of a line's step


def sensitivity(
    network: Network | Callable[..., Any],
    metric: Metric | None,
    wrt: str | Iterable[str] | Mapping[str, float] | None = None,
    order: int = 1,
    *,
    method: str = "auto",
    tolerance: float = 0.02,
    time_limit: float = 30,
    seed: int = 0,
    **settings: Any,
) -> Sensitivity:
    """The derivatives of a metric up to an order, mixed ones too, each with an estimate of its error.

    Parameters
    ----------
    network
        A network; or a function from keyword parameters to a `DiscreteChain` or a `ContinuousChain`.
    metric
        A path, or a function of a Result that gives a number or an array. "state_probabilities" is the whole
        law of the network's Markov chain. For a chain of your own: a function of its stationary law, or None
        for that law.
    wrt
        The paths of the parameters; by default every continuous one. `{path: value}` also says where to take
        the derivatives, as a chain of your own needs.
    method, tolerance, time_limit, seed, **settings
        As for `solve`. The derivatives are those of the answer that this method gives.

    Raises
    ------
    ModelError
        For a parameter that takes only whole numbers.
    MethodError
        Where the metric has a kink or a jump, or is too near instability to be differentiated.

    Examples
    --------
    >>> import qmodel as qm
    >>> desk = qm.kendall("M/M/1", arrival_rate=1, service_rate=2)
    >>> found = qm.sensitivity(desk, "queue.jobs", ["arrivals.rate"], order=2)
    >>> round(found["arrivals.rate"], 6), round(found["arrivals.rate", "arrivals.rate"], 6)
    (2.0, 4.0)
    """
    order = whole_number("order", order, 1, MOST_ORDER)
    subject: Study | ChainStudy
    if callable(network):
        if not isinstance(wrt, Mapping):
            raise fault("a chain's parameters have no values", "give wrt={name: value}")
        subject = ChainStudy(network, metric)  # type: ignore[arg-type]  # it checks the metric
    else:
        options = Options(tolerance=tolerance, time_limit=time_limit, seed=seed, settings=settings)
        if metric == STATE_PROBABILITIES and method == "auto":
            method = "ctmc"
        subject = Study(network, (checked(metric),), method, options)
        if not isinstance(wrt, Mapping):
            paths = (
                _continuous(subject)
                if wrt is None
                else [wrt]
                if isinstance(wrt, str) or not np.iterable(wrt)
                else wrt
            )
            wrt = {path: network.value(path) for path in paths}
    found = differentiate(subject, wrt, order)
    warn(found.warnings)
    return found


def differentiate(subject: Study | ChainStudy, point: Point, order: int) -> Sensitivity:
    """As `sensitivity`, at a point, but the warnings stay in the answer."""
    subject.check_paths(point)
    centre = _numbers(point, order)
    if isinstance(subject, ChainStudy):
        subject = attrs.evolve(subject, base=centre)
        around = Neighbourhood(centre, subject.status)
        value = subject.read(subject.chain(centre).stationary())
        axes = {path: around.axis(path) for path in centre}
        name = "the stationary law" if subject.metric is None else label(subject.metric)
        basis = _Basis(name, value, ChainSlopes(subject), "ctmc", Quality.EXACT, None)
    else:
        moved = {path: value for path, value in centre.items() if value != subject.network.value(path)}
        study = attrs.evolve(subject, network=subject.network_at(moved))
        result = study.result(study.network)
        around = Neighbourhood(centre, study.status)
        axes = {path: around.axis(path) for path in centre}
        basis = _ask(study, result, tuple(line.at(_NEARBY) for line in axes.values()), order)
    partials, texts = around.partials(basis.slopes, axes, order)
    cautions = [*(basis.result.warnings if basis.result else ()), *texts, *_one_sided(axes)]
    if basis.quality is not Quality.SIMULATED:
        cautions += _imprecisions(basis, partials, axes)
    if basis.quality in (Quality.APPROXIMATE, Quality.BOUNDED):
        cautions.append(
            f"these are the derivatives of an approximation ({basis.method}), and their own error is unknown"
        )
    partials[()] = basis.value, np.zeros_like(basis.value)
    return Sensitivity(
        basis.name,
        centre,
        order,
        basis.method,
        basis.quality,
        once(cautions),
        basis.result,
        partials,
        around,
        basis.slopes,
    )


@attrs.frozen(eq=False)
class _Basis:
    """A metric's value at the centre, and how its derivatives are found."""

    name: str
    value: Array
    slopes: Slopes
    method: str
    quality: Quality
    result: Result | None


def _ask(study: Study, result: Result, nearby: tuple[Point, ...], order: int) -> _Basis:
    """Have the registry differentiate, from a method that also covers the points nearby."""
    metric = study.metrics[0]
    if study.method == "auto":
        if not all(_covers(study, result.method, point) for point in nearby):
            everywhere = {path: value for point in nearby for path, value in point.items()}
            method = study.result(study.network.replace(everywhere)).method
            study = attrs.evolve(study, method=method if _covers(study, method, {}) else "simulation")
            result = study.result(study.network)
        if metric != STATE_PROBABILITIES:
            result.value(metric)
        if (
            Quality.SIMULATED in (law.quality for law in result._laws.values())
            and result.quality is not Quality.SIMULATED
        ):
            result = attrs.evolve(study, method="simulation").result(study.network)
    request = DerivativeRequest(attrs.evolve(study, method=result.method), result, nearby, order)
    value = None if metric == STATE_PROBABILITIES else request.read(result)
    if value is not None and not np.isfinite(value).all():
        raise fault(
            f"{label(metric)} is undefined or infinite here, so it has no derivative", "choose another metric"
        )
    options = attrs.evolve(study.options.restarted(), settings={}, request=request)
    selection = Selection(result._model, options, Question.DERIVATIVES)
    slopes = selection.run("auto")
    method = (
        result.method
        if selection.offer.method == result.method
        else f"{selection.offer.method} of {result.method}"
    )
    value = slopes.probabilities if value is None else value
    return _Basis(label(metric), value, slopes, method, quality_of(result, metric), result)


def _covers(study: Study, method: str, point: Point) -> bool:
    """Whether a method still applies, as one that needs two equal rates would not."""
    solver = registry.find(Question.STEADY_STATE, method)
    return isinstance(registry.bid(solver, Model(study.network_at(point)), study.options), Offer)


def _continuous(study: Study) -> list[str]:
    """The parameters that can change by a little. A law counts by its mean, and not again by its rate."""
    numbers = study.network.parameters()
    around = Neighbourhood(numbers, study.status)
    if study.status({}) is Status.UNSTABLE:
        study.result(study.network)  # raises the usual error
    return [
        path
        for path, value in numbers.items()
        if value
        and not (path.endswith(".rate") and f"{path[:-4]}mean" in numbers)
        and around.sides({path: value})
    ]


def _numbers(point: Point, order: int) -> dict[str, float]:
    if not point:
        raise fault("there is no parameter to vary", 'name one, as in wrt=["db.service.mean"]')
    if (count := math.comb(len(point) + order, order) - 1) > _MOST_DERIVATIVES:
        raise fault(
            f"that is {count:,} derivatives, and the limit is {_MOST_DERIVATIVES:,}",
            "lower the order, or name fewer parameters",
        )
    for path, value in point.items():
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise fault(
                f"{path} is {value!r}, which is no finite number",
                "see network.parameters() for those that are",
            )
    return {path: float(value) for path, value in point.items()}


def _one_sided(axes: Mapping[str, Line]) -> Iterator[str]:
    if edges := {path: line.centre[path] for path, line in axes.items() if line.one_sided}:
        yield f"the derivatives are one-sided at {described(edges)}, beyond which the model is invalid"


def _imprecisions(
    basis: _Basis, partials: Mapping[Names, tuple[Array, Array]], axes: Mapping[str, Line]
) -> list[str]:
    """Refuse a derivative that has no digit right, and warn of one that has few.

    A derivative near 0 is judged by what its error would add to the metric over the step.
    """
    doubtful = []
    for names, (value, error) in partials.items():
        step = abs(math.prod(axes[path].step[path] for path in names)) / math.factorial(len(names))
        size, worst, scale = (float(np.abs(each).max()) for each in (value, error, basis.value))
        if worst > 0.1 * size and worst * step > 1e-3 * scale + 1e-12:
            raise MethodError(
                f"{basis.name} has no derivative in {', '.join(names)} that can be trusted "
                f"({size:.3g} ± {worst:.2g}): it has a kink or a jump here, or its values are too coarse; "
                "compare values with qm.sweep"
            )
        if worst > 1e-3 * size and worst * step > 1e-6 * scale + 1e-12:
            doubtful.append(f"({', '.join(names)})")
    return [
        f"fewer than three digits are sure of the derivatives in {', '.join(doubtful[:5])}; see .error()"
    ] * bool(doubtful)
