"""Derivatives of a model's Markov chain, from the factorisation that solved it.

Every rate is a weight times a term, and only the few terms are differentiated numerically. Leibniz's rule on
`law @ Q = 0` then gives each coefficient of the law by one more solve with the same factors. The gradient of
a mean takes a single adjoint solve, however many parameters there are.
"""

from __future__ import annotations

import copy
import functools
import math
import time
from typing import ClassVar

import attrs
import numpy as np

from qmodel.analysis.directions import STATE_PROBABILITIES, DerivativeRequest, Line
from qmodel.analysis.series import OutsideError, Series, expand, polynomial_value
from qmodel.answers.flows import Array, measure
from qmodel.answers.quality import Quality
from qmodel.answers.solution import Law, LawKind, Solution
from qmodel.compiler.features import Feature
from qmodel.compiler.markov import Chain, Events, explore
from qmodel.compiler.model import Model
from qmodel.protocol import Offer, Options, Question, Refusal
from qmodel.result import Result
from qmodel.selection import Selection

from ..markov.expansion import Expansion
from ..markov.laws import ChainLaws
from ..markov.stationary import Balance
from ..markov.steady import Steady, long_run
from ..markov.truncation import FINAL_TAIL, budget_of

__all__ = ["ChainRecursion"]

_SOLVE_ERROR = 1e-10
_WIDENING = 1.7
_SMALL, _LARGE = 20_000, 400_000  # the most states of a widened chain, for first and for higher derivatives
_TINY = 1e-100


@attrs.frozen
class ChainRecursion:
    """The fundamental-matrix recursion (Schweitzer 1968), to any order."""

    name: ClassVar[str] = "ctmc"
    question: ClassVar[Question] = Question.DERIVATIVES
    accepts: ClassVar[frozenset[Feature]] = frozenset(Feature)

    def assess(self, model: Model) -> Offer:
        return Offer(Quality.EXACT, seconds=1e-3)

    def refine(self, model: Model, options: Options, offer: Offer) -> Offer | Refusal:
        request: DerivativeRequest = options.request
        if request.result.method != self.name:
            return Refusal(f"the steady state came from {request.result.method}")
        if (steady := _steady(request.result)).balance is None:
            return Refusal("the chain has several closed classes")
        for point in request.nearby:
            if Events(Model(request.study.network_at(point))).structure != steady.chain.events.structure:
                return Refusal(f"the chain has other transitions once {', '.join(point)} moves")
        return offer

    def solve(self, model: Model, options: Options) -> _Slopes:
        steady = _widened(_steady(options.request.result), options)
        assert steady.balance is not None
        return _Slopes(options.request, steady, steady.balance, options.deadline)


def _steady(result: Result) -> Steady:
    laws = result._solution.laws
    assert isinstance(laws, ChainLaws) and laws.steady is not None
    return laws.steady


def _widened(steady: Steady, options: Options) -> Steady:
    """A derivative weighs long queues more than a mean does, so move the fences out where that is cheap."""
    chain, order, fences = steady.chain, options.request.order, steady.chain.fences
    if not chain.truncated:
        return steady
    limits = np.ceil(fences.limits * _WIDENING).astype(np.int64) + order * fences.normals.max(axis=1)
    growth = ((limits + 1) / (fences.limits + 1))[: len(fences.queues)].prod()
    if len(chain) * growth > (_SMALL if order == 1 else _LARGE):
        return steady
    wider = explore(chain.events, attrs.evolve(fences, limits=limits), budget=budget_of(options))
    error = steady.truncation_error * FINAL_TAIL ** (_WIDENING - 1)
    return attrs.evolve(long_run(wider, options.deadline, steady), truncation_error=error)


@attrs.frozen(eq=False, slots=False)
class _Slopes:
    request: DerivativeRequest
    steady: Steady
    _balance: Balance
    _deadline: float

    @property
    def probabilities(self) -> Array:
        return self.balance.law

    @property
    def chain(self) -> Chain:
        return self.steady.chain

    @property
    def balance(self) -> Balance:
        return self._balance if time.monotonic() < self._deadline else self._timeless

    @functools.cached_property
    def _timeless(self) -> Balance:
        """A copy has no deadline, so it serves a remainder that is asked for later."""
        return copy.copy(self._balance)

    def along(self, line: Line, order: int) -> Series:
        chain, metric = self.chain, self.request.study.metrics[0]
        model_at = functools.cache(lambda t: Model(self.request.study.network_at(line.at(t))))
        terms = expand(lambda t: _term_values(chain, model_at(t)), order, line.one_sided)
        if order == 1 and self._weights is not None:
            series = self._first_order(terms)
        elif metric == STATE_PROBABILITIES:
            law = self._law(terms)
            series = Series(law, np.zeros_like(law))
        else:
            law = self._law(terms)
            totals = _totals(chain, law, terms.coefficients)
            series = expand(lambda t: self._metric(model_at(t), law, totals, t), order, line.one_sided)
        return series.blurred(_SOLVE_ERROR + terms.relative_errors + self._truncation_errors(terms))

    def _law(self, terms: Series) -> Array:
        """The coefficients of the stationary law, by [order, state]."""

        def derivative(names: tuple[str, ...]) -> object:
            values = terms.coefficients[len(names)] * math.factorial(len(names))
            return self.chain.generator_at(values) if values.any() else None

        expansion = Expansion(self.balance, derivative)
        return np.array([expansion[("t",) * k] / math.factorial(k) for k in range(len(terms.coefficients))])

    def _metric(self, model: Model, law: Array, totals: Array, t: float) -> Array:
        """The metric of a Result made from the Taylor polynomials, and so has the true derivatives."""
        chain, base = self.chain, self.request.result
        selection = Selection(model, base._selection.options, stability=base._selection.stability)
        selection.offer = base._selection.offer

        def laws(kind: LawKind, station: int | None, job_class: int | None) -> Law | None:
            return ChainLaws(model, chain.states, polynomial_value(law, t))(kind, station, job_class)

        solution = Solution(chain.events.flows(polynomial_value(totals, t)), laws=laws, details=base.details)
        return self.request.read(Result(model.network, selection, solution))

    @functools.cached_property
    def _weights(self) -> Array | None:
        """The metric's gradient in the chain's totals, by complex steps; None unless it is a plain mean."""
        result, metric = self.request.result, self.request.study.metrics[0]
        if not (
            isinstance(metric, str) and (found := result._parse(metric)) and (cell := result._cell(found[0]))
        ):
            return None
        totals = self.steady.totals
        used = np.flatnonzero(totals)
        stepped = np.tile(totals.astype(complex), (len(used), 1))
        stepped[np.arange(len(used)), used] *= 1 + _TINY * 1j
        table = measure(result._model, self.chain.events.flows(stepped), found[1])
        weights = np.zeros_like(totals)
        weights[used] = table[:, cell[0], cell[1]].imag / _TINY / totals[used]
        return np.asarray(weights)

    @functools.cached_property
    def _by_term(self) -> Array:
        """The metric's gradient in the terms: through the law, and through the rates that are counted."""
        chain, law, weights = self.chain, self.balance.law, self._weights
        assert weights is not None
        worth = self.balance.solve_adjoint(chain.rewards_at() @ weights)
        moves, counts, size = chain.space.transitions, chain.space.counts, len(chain.values)
        by_moves = np.bincount(
            moves.term, law[moves.row] * moves.weight * (worth[moves.row] - worth[moves.column]), size
        )
        return np.asarray(
            by_moves
            + np.bincount(counts.term, law[counts.row] * counts.weight * weights[counts.column], size)
        )

    def _first_order(self, terms: Series) -> Series:
        parts = self._by_term * terms.coefficients[1]
        value = self.request.read(self.request.result)
        return Series(np.array([value, parts.sum()]), np.array([0, _SOLVE_ERROR * np.abs(parts).sum()]))

    def _truncation_errors(self, terms: Series) -> Array:
        """The probability of n jobs moves about as the n-th power of a rate, and so does what is cut off."""
        fences, values = self.chain.fences, terms.coefficients
        pace = np.abs(values[1] / values[0]).max() * fences.limits[: len(fences.queues)].max(initial=0)
        return np.cumprod([self.steady.truncation_error, *(pace / np.arange(1, len(values)))])


def _term_values(chain: Chain, model: Model) -> Array:
    events = model.compiled(Events)
    if events.structure != chain.events.structure:
        raise OutsideError("the chain has other transitions here")
    return chain.terms.values(events.parameters)


def _totals(chain: Chain, law: Array, terms: Array) -> Array:
    """The coefficients of the totals, which are bilinear in the law and the terms."""
    totals = np.zeros((len(law), len(chain.events.meter)))
    for degree, values in enumerate(terms):
        if values.any():
            totals[degree:] += law[: len(law) - degree] @ chain.rewards_at(values)
    return totals
