"""The solver "phase-fit"."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import ClassVar, NamedTuple

import attrs
import numpy as np

from qmodel.answers.flows import Flows
from qmodel.answers.quality import Quality
from qmodel.answers.solution import Solution
from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.errors import ModelError, Problem
from qmodel.model import Network
from qmodel.model.distributions import MAP, Distribution, Erlang
from qmodel.protocol import Offer, Options, Question, Refusal
from qmodel.selection import ask

from ..closed_form.renewal import decay
from .calibration import Case, error_against, proved
from .error_bounds import SingleQueue, single_queue
from .fit_errors import enclose_decay, poisson_queue_jobs
from .pieces import cheapest_exact, inner_options
from .profile import Profile, laws_of, with_laws
from .stand_ins import closest_fit, misfit

__all__ = ["PhaseFit"]

_ORDERS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128)
_MISFITS = (0.3, 0.1, 0.05, 0.02, 0.01, 0.003, 1e-3, 1e-4, 1e-5, 1e-6)
_FIT_SECONDS, _SEARCH_SECONDS = 0.015, 0.05  # for one law: one order, and all that are tried
_SHARE_OF_LIMIT = 1 / 5


class _Plan(NamedTuple):
    """The fits, the model with them, the offer of the exact method for it, and the offer that results."""

    fits: Mapping[Distribution, Distribution]
    model: Model
    exact: Offer
    offer: Offer


@attrs.frozen
class PhaseFit:
    """Replace general laws by phase-type ones of rising order, until the tolerance or the time is used up.

    The setting `order` fixes the phases of every fit instead.
    """

    name: ClassVar[str] = "phase-fit"
    accepts: ClassVar[frozenset[Feature]] = frozenset(Feature)  # the exact method decides
    settings: ClassVar[tuple[str, ...]] = ("order",)

    def assess(self, model: Model) -> Offer | Refusal:
        if not model.features.any(Feature.GENERAL_ARRIVALS, Feature.GENERAL_SERVICE, Feature.GENERAL_TIMER):
            return Refusal("every law is phase-type already")
        if reason := model.compiled(Profile).obstacle:
            return Refusal(reason)
        if not all(law.mean for law in model.compiled(_general_laws)):
            return Refusal("a time is always 0, and no phase-type law is")
        return Offer(Quality.APPROXIMATE, _FIT_SECONDS)

    def refine(self, model: Model, options: Options, offer: Offer) -> Offer | Refusal:
        plan = _plan(model, options)
        return plan.offer if plan else Refusal("no exact method can solve it in time with phase-type laws")

    def solve(self, model: Model, options: Options) -> Solution:
        plan = _plan(model, options)
        assert plan is not None
        exact: Solution = ask(plan.model, Question.STEADY_STATE, inner_options(options), plan.exact.method)
        note = f"It solved the model by {plan.exact.method}, with {plan.offer.note}."
        if queue := single_queue(model):
            solution = proved(model, exact.flows, _corners(queue, plan.fits[queue.law]), note)
        else:
            solution = _case(model, plan.fits).vouch(model, Solution(exact.flows, notes=(note,)))
        return attrs.evolve(solution, laws=exact.laws, details={**solution.details, "fits": plan.fits})


def _general_laws(model: Model) -> list[Distribution]:
    laws = (law for node in model.nodes.values() for law in laws_of(node))
    return list(dict.fromkeys(law for law in laws if law.phase_type() is None and not isinstance(law, MAP)))


def _plan(model: Model, options: Options) -> _Plan | None:
    """The coarsest fits that keep the tolerance, or else the finest that can be solved in time."""
    laws, best, order = model.compiled(_general_laws), None, options.settings.get("order")
    if order is not None and order not in range(2, _ORDERS[-1] + 1):
        mend = f"give a whole number from 2 to {_ORDERS[-1]}"
        raise ModelError(Problem("bad-value", f"order is {order!r}", mend=mend, field="order"))
    options = attrs.evolve(options, settings={})

    def affordable(fit: Callable[[Distribution], Distribution]) -> tuple[Model, Offer] | None:
        found = cheapest_exact([_fitted(model, {law: fit(law) for law in laws})], options)
        return found if found and found[1].seconds <= options.time_limit * _SHARE_OF_LIMIT else None

    if len(laws) * _SEARCH_SECONDS > max(options.time_limit * _SHARE_OF_LIMIT, _SEARCH_SECONDS):
        return None
    if not affordable(lambda law: Erlang(phases=2, mean=law.mean)):  # before any time is spent on fitting
        return None
    for fits in (
        _ever_closer(laws) if order is None else [{law: closest_fit(law, int(order)) for law in laws}]
    ):
        if not (found := affordable(fits.__getitem__)):
            break
        best = _Plan(fits, *found, _offer(model, fits, found[1].seconds + _FIT_SECONDS * len(laws)))
        if _good_enough(model, best, options.tolerance):
            break
    return best


def _good_enough(model: Model, plan: _Plan, tolerance: float) -> bool:
    if plan.offer.error is None:
        return _case(model, plan.fits).strain <= tolerance / 4
    return plan.offer.error <= tolerance


def _ever_closer(laws: list[Distribution]) -> Iterator[dict[Distribution, Distribution]]:
    """Fits for all the laws, each of the least order that meets a falling limit on the misfit."""
    last = None
    for limit in (math.inf, *_MISFITS):
        fits = {}
        for law in laws:
            for order in _ORDERS:
                fits[law] = closest_fit(law, order)
                if misfit(law, fits[law]) <= limit:
                    break
        if fits != last:
            yield (last := fits)


def _fitted(model: Model, fits: Mapping[Distribution, Distribution]) -> Model:
    network = model.network
    nodes = [
        with_laws(model.nodes.get(name, node), lambda law: fits.get(law, law))
        for name, node in network.nodes.items()
    ]
    settings = {"population": network.population, "classes": network.classes, "regions": network.regions}
    return Model(Network.from_parts(nodes, network.edges, **settings))  # type: ignore[arg-type]


def _case(model: Model, fits: Mapping[Distribution, Distribution]) -> Case:
    family = "phase-fit, open" if model.sources else "phase-fit"
    return Case(
        family, max(max(misfit(law, fit), _added_share(model, law, fit)) for law, fit in fits.items())
    )


def _added_share(model: Model, law: Distribution, fit: Distribution) -> float:
    """The variability that a fit adds, as a share of its own and that of the steadiest other law.

    Where two nearly constant times meet, a queue comes of little else.
    """
    others = [each for node in model.nodes.values() for each in laws_of(node)]
    others.remove(law)
    return max(fit.scv - law.scv, 0) / (fit.scv + min([1, *(each.scv for each in others)]))


def _offer(model: Model, fits: Mapping[Distribution, Distribution], seconds: float) -> Offer:
    order = max(phases.order for fit in fits.values() if (phases := fit.phase_type()))
    note = f"fits of up to {order} phases"
    if queue := single_queue(model):
        # The answer is not known yet, but the mean jobs with the fit are, and nothing else is in doubt.
        fit = fits[queue.law]
        (estimate, _), corners = _corners(queue._replace(law=fit), fit), _corners(queue, fit)
        return Offer(
            Quality.BOUNDED, seconds, max(error_against(model, estimate, each) for each in corners), note=note
        )
    offer = _case(model, fits).offer(model, seconds)
    return attrs.evolve(offer, note="; ".join(filter(None, (note, offer.note))))


def _corners(queue: SingleQueue, fit: Distribution) -> list[Flows]:
    """Flows between which those of the real queue are proved to lie."""
    load = queue.load(queue.law)
    if queue.kind == "M/G/1":
        return [_queue_flows(queue.rate, load, poisson_queue_jobs(queue.law, queue.rate), load)] * 2
    roots = enclose_decay(queue.law, queue.rate, decay(fit, queue.rate)[0])
    return [_queue_flows(queue.law.rate, load, load / max(1 - root, 1e-300), root) for root in roots]


def _queue_flows(rate: float, load: float, jobs: float, wait_probability: float) -> Flows:
    return Flows(
        jobs=np.array([[jobs]]),
        waiting=np.array([[jobs - load]]),
        busy=np.array([[load]]),
        throughput=np.array([[rate]]),
        delayed=np.array([[rate * wait_probability]]),
        chain_jobs=np.array([jobs]),
        chain_throughput=np.array([rate]),
    )
