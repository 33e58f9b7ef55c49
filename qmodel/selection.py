"""Choose among the offers, run the winner, and say why."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import attrs

from . import registry
from .answers.quality import Quality
from .answers.solution import Stability
from .compiler.model import Model
from .errors import MethodError, NoMethodError, TimeLimitError
from .protocol import Deferred, Offer, Options, Question, Refusal, Solver

__all__ = ["Selection", "ask"]

_EXACT_SHARE = 1 / 5  # of the time limit; it leaves room for an estimate that is five times too low


@attrs.define(eq=False)
class Selection:
    """One question about one model: the bids so far, the one that was taken, and why.

    The choice rests on estimates alone, never on a clock, so one model and seed give one answer.
    """

    model: Model
    options: Options
    question: Question = Question.STEADY_STATE
    stability: Stability | None = None
    offer: Offer = attrs.field(init=False, default=None)
    reason: str = attrs.field(init=False, default="")
    withdrawn: dict[str, str] = attrs.field(init=False, factory=dict)
    _bids: dict[str, Offer | Refusal] = attrs.field(init=False, factory=dict)

    def run(self, method: str, check: Callable[[Offer, Any], None] | None = None) -> Any:
        """The answer of the named method, or for "auto" of the best one that stands behind it."""
        while True:
            self.offer, self.reason = self._best() if method == "auto" else self._named(method)
            try:
                answer = registry.find(self.question, self.offer.method).solve(self.model, self.options)
                if check is not None:
                    check(self.offer, answer)
            except MethodError as error:
                if method != "auto" or isinstance(error, TimeLimitError):
                    raise
                self.withdrawn[self.offer.method] = str(error)
            else:
                if self.options.executor is not None or callable(self.options.progress):
                    self.options = self.options.restarted()  # so that a result can be pickled
                return answer

    def bids(self) -> list[Offer | Refusal]:
        """Every solver's offer or refusal."""
        return [self._bid(entry) for entry in registry.entries(self.question)]

    def ranked(self) -> list[tuple[Offer, str]]:
        """The offers that "auto" may take, best first, each with the reason for its place."""
        offers = [each for each in self.bids() if isinstance(each, Offer) and not self._barred(each)]
        ranks = sorted(((*self._rank(offer), offer) for offer in offers), key=lambda rank: rank[0])
        return [(offer, reason) for _, reason, offer in ranks]

    def alternatives(self) -> Iterator[str]:
        """A line on each method that was not taken, offers first."""
        for each in sorted(self.bids(), key=lambda each: isinstance(each, Refusal)):
            if each.method != self.offer.method:
                verdict = "" if isinstance(each, Refusal) else self._objection(each)
                yield f"{each.method}: {each}" + (f"; {verdict}" if verdict else "")

    def _bid(self, entry: Solver | Deferred) -> Offer | Refusal:
        if entry.name in self.withdrawn:
            return Refusal(f"tried, and withdrew: {self.withdrawn[entry.name]}", method=entry.name)
        if entry.name not in self._bids:
            self._bids[entry.name] = registry.bid(registry.loaded(entry), self.model, self.options)
        return self._bids[entry.name]

    def _named(self, method: str) -> tuple[Offer, str]:
        answer = self._bid(registry.find(self.question, method))
        if isinstance(answer, Refusal):
            able = [each.method for each in self.bids() if isinstance(each, Offer)]
            advice = f"; these can: {', '.join(able)}" if able else ""
            raise NoMethodError(f"{method} cannot solve this model{advice}", {method: answer.reason})
        return answer, "it was asked for by name"

    def _best(self) -> tuple[Offer, str]:
        if exact := self._cheapest_exact():
            return exact, self._rank(exact)[1]
        if ranked := self.ranked():
            return ranked[0]
        reasons = {
            each.method: str(each) if isinstance(each, Refusal) else self._barred(each)
            for each in self.bids()
        }
        raise NoMethodError(f"no method can give the {self.question} of this model", reasons)

    def _cheapest_exact(self) -> Offer | None:
        """The first of `ranked` if that is exact, found without importing solvers that cannot win."""
        best, budget = None, self.options.time_limit * _EXACT_SHARE
        for entry in registry.entries(self.question):
            floor = entry.exact_from if isinstance(entry, Deferred) else 0.0
            if floor < (math.inf if best is None else best.seconds):
                offer = self._bid(entry)
                if isinstance(offer, Offer) and offer.quality is Quality.EXACT and offer.automatic:
                    affordable = offer.seconds <= budget and (best is None or offer.seconds < best.seconds)
                    best = offer if affordable else best
        return best

    def _barred(self, offer: Offer) -> str:
        if not offer.automatic:
            return "used only when asked for by name"
        unproved = self.stability is not None and self.stability.verdict == "unknown"
        if unproved and offer.quality in (Quality.APPROXIMATE, Quality.BOUNDED):
            return "it presumes a steady state, which is unproved"
        return ""

    def _rank(self, offer: Offer) -> tuple[tuple[float, ...], str]:
        limit, tolerance = self.options.time_limit, self.options.tolerance
        error = math.inf if offer.error is None else offer.error
        if offer.quality is Quality.EXACT and offer.seconds <= limit * _EXACT_SHARE:
            return (0, offer.seconds), "it is the cheapest exact method"
        if offer.seconds > limit:
            return (
                3,
                offer.seconds,
            ), f"no method is expected to end within {limit:g} s, and it is the quickest"
        if error <= tolerance:
            return (
                1,
                offer.seconds,
            ), f"it is the cheapest method that keeps the tolerance of {100 * tolerance:g} %"
        reason = (
            f"no method reaches the tolerance of {100 * tolerance:g} % in {limit:g} s, and it comes closest"
        )
        return (2, error, offer.seconds), reason

    def _objection(self, offer: Offer) -> str:
        if barred := self._barred(offer):
            return barred
        if offer.seconds > self.options.time_limit:
            return "too slow for the time limit"
        if offer.error is None:
            return "its error has not been measured on such models"
        if offer.error > self.options.tolerance:
            return "not accurate enough for the tolerance"
        if self._rank(offer)[0] < self._rank(self.offer)[0]:
            return '"auto" would prefer it'
        if self.offer.quality is Quality.EXACT and offer.quality is not Quality.EXACT:
            return "an exact answer is affordable"
        if offer.quality is Quality.EXACT and self.offer.quality is not Quality.EXACT:
            return (
                f"it is taken from time_limit={math.ceil(offer.seconds / _EXACT_SHARE)}, five times its cost"
            )
        return "no quicker"


def ask(model: Model, question: Question, options: Options, method: str = "auto") -> Any:
    """The bare answer to a question."""
    return Selection(model, options, question).run(method)
