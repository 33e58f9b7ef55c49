"""The questions that a user asks of a network."""

from __future__ import annotations

import functools
import importlib
import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from .answers import audit
from .answers.quality import Quality
from .answers.solution import Solution, Stability
from .compiler.model import Model
from .errors import MethodError, ModelError, Problem, QModelWarning, suggestion
from .model import Network, Schedule
from .protocol import Offer, Options, Question, Refusal
from .result import Result
from .selection import Selection, ask

if TYPE_CHECKING:
    from concurrent.futures import Executor

__all__ = ["Methods", "compile", "methods", "solve", "stability", "steady_state", "verdict_on", "warn"]

_FORMS = {
    "product-form": ("product_form", "compile_product_form"),
    "ctmc": ("markov", "compile_chain"),
    "qbd": ("qbd", "compile_qbd"),
}
_VERDICT_ONLY = Options(time_limit=math.inf, request="verdict")
_FAILED_CHECK = "its answer failed the check"


def solve(
    network: Network,
    method: str = "auto",
    tolerance: float = 0.02,
    time_limit: float = 30,
    seed: int = 0,
    *,
    executor: Executor | None = None,
    progress: Callable[[float], object] | bool | None = None,
    **settings: Any,
) -> Result:
    """The steady state of a network.

    Parameters
    ----------
    method
        A method's name, or "auto": the cheapest exact method that should take under a fifth of
        `time_limit`; else the cheapest within `tolerance`; else the most accurate that fits, with a warning.
    tolerance
        The relative error allowed in the system's throughput and response time and in each station's jobs.
        A nearly empty station is judged against a tenth of the average station.
    time_limit
        Seconds after which a method returns what it has, with a warning, or raises.
    seed
        For simulation. One model and seed give one answer.
    executor
        Where to run a simulation's replications; by default on all cores.
    progress
        A function that is told the fraction done and cancels by returning False; or False for no bar.
    **settings
        Keywords of the chosen method.

    Raises
    ------
    UnstableError
        If there is no steady state.
    NoMethodError
        If no method can answer, with the reason of each.

    Examples
    --------
    >>> import qmodel as qm
    >>> result = qm.solve(qm.kendall("M/M/1", arrival_rate=8, service_rate=24))
    >>> round(result["queue"].response_time, 9), result.quality
    (0.0625, 'exact')
    """
    options = Options(
        tolerance=tolerance,
        time_limit=time_limit,
        seed=seed,
        executor=executor,
        progress=progress,
        settings=settings,
    )
    result = steady_state(network, method, options)
    result._warns_aloud = True
    warn(result.warnings)
    return result


def steady_state(network: Network, method: str, options: Options) -> Result:
    """As `solve`, but the warnings stay in the result and are not raised."""
    model, cautions = _long_run(network)
    verdict = verdict_on(model)
    verdict.require_steady_state()
    selection = Selection(model, options, stability=verdict)
    result = Result(network, selection, selection.run(method, functools.partial(_check, model)))
    result.warnings = (*cautions, *result.warnings, *_doubts(result, selection, method))
    return result


def verdict_on(model: Model) -> Stability:
    """The verdict alone, which is quicker than `stability`."""
    verdict: Stability = ask(model, Question.STABILITY, _VERDICT_ONLY)
    return verdict


def warn(texts: Iterable[str]) -> None:
    """Raise warnings at the line that called the caller."""
    for text in texts:
        warnings.warn(text, QModelWarning, stacklevel=3)


def stability(network: Network) -> Stability:
    """Whether the network has a steady state: proved, disproved or unknown, with the loads and the reason."""
    verdict: Stability = ask(_long_run(network)[0], Question.STABILITY, Options())
    return verdict


class Methods(tuple[Offer | Refusal, ...]):
    """Every method's `Offer` or `Refusal`. Index it by position or by name; print it for a table."""

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return super().__getitem__(key)
        return {each.method: each for each in self}[key]

    @property
    def offers(self) -> Mapping[str, Offer]:
        """The offers by method."""
        return {each.method: each for each in self if isinstance(each, Offer)}

    @property
    def refusals(self) -> Mapping[str, str]:
        """The reasons for refusal by method."""
        return {each.method: each.reason for each in self if isinstance(each, Refusal)}

    def __repr__(self) -> str:
        lines = [f"{name}: {offer}" for name, offer in self.offers.items()]
        return "\n".join([*lines, *(f"{name} refuses: {reason}" for name, reason in self.refusals.items())])


def methods(network: Network, tolerance: float = 0.02, time_limit: float = 30) -> Methods:
    """What each method offers for this network, or why it refuses. Nothing is solved."""
    return Methods(
        Selection(_long_run(network)[0], Options(tolerance=tolerance, time_limit=time_limit)).bids()
    )


def compile(network: Network, form: str, **settings: Any) -> Any:
    """A compiled form, to inspect or hand on: "product-form" (its demands), "ctmc" or "qbd" (its blocks)."""
    if form not in _FORMS:
        raise ModelError(Problem("bad-value", f"there is no form {form!r}", mend=suggestion(form, _FORMS)))
    module, function = _FORMS[form]
    return getattr(importlib.import_module(f"qmodel.compiler.{module}"), function)(Model(network), **settings)


def _long_run(network: Network) -> tuple[Model, list[str]]:
    """The model once every schedule that does not repeat has run out, and a caution for each."""
    model = Model(network)
    last = {
        source.name: source.rate.long_run_rate
        for source, _ in model.sources
        if isinstance(source.rate, Schedule) and source.rate.period is None
    }
    if not last:
        return model, []
    mend = "use qm.transient to follow the schedule, or give it a period"
    if ended := [name for name, rate in last.items() if rate == 0]:
        raise ModelError(
            Problem("no-jobs", "its arrivals end, so the long run is empty", name, mend) for name in ended
        )
    cautions = [
        f"this is the steady state at the last rate of {name}, {rate:g}; {mend}"
        for name, rate in last.items()
    ]
    return Model(network.replace({f"{name}.rate": rate for name, rate in last.items()})), cautions


def _check(model: Model, offer: Offer, solution: Solution) -> None:
    if fault := next(audit.faults(model, solution.flows, solution.quality or offer.quality), None):
        raise MethodError(f"{_FAILED_CHECK}: {fault}")


def _doubts(result: Result, selection: Selection, method: str) -> Iterable[str]:
    for name, reason in selection.withdrawn.items():
        if reason.startswith(_FAILED_CHECK):
            yield f"{name} was tried first, but {reason}"
    if result.quality is Quality.EXACT:
        return
    if selection.stability is not None and selection.stability.verdict == "unknown":
        yield f"stability is unproved ({selection.stability.reason}), so there may be no steady state"
    tolerance = selection.options.tolerance
    if method == "auto" and not result._solution.warnings:
        advice = "raise time_limit or tolerance"
        if result.error is None:
            yield f"the error of {result.method} on such models is unknown, and nothing better fits; {advice}"
        elif result.error > tolerance:
            reached = f"{result.method} reached about {100 * result.error:.2g} %"
            yield f"the tolerance of {100 * tolerance:g} % was not met in time ({reached}); {advice}"
