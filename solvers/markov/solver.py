"""The steady state of a model, from its Markov chain."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

import attrs

from qmodel.answers.quality import Quality
from qmodel.answers.solution import LawKind, Solution
from qmodel.compiler.features import Feature
from qmodel.compiler.markov import Chain
from qmodel.compiler.markov.size import chain_size, reach
from qmodel.compiler.markov.support import FEATURES, obstacle
from qmodel.compiler.model import Model
from qmodel.protocol import Offer, Options, Refusal

from .laws import ChainLaws, has_law
from .steady import MOST_STATES, chain_seconds
from .truncation import FINAL_TAIL, solve_chain

if TYPE_CHECKING:
    from .elimination import Array

__all__ = ["MarkovChain", "steady_state"]


@attrs.frozen
class MarkovChain:
    """Exact answers for any mix of features with phase-type laws, where the states are few enough."""

    name: ClassVar[str] = "ctmc"
    accepts: ClassVar[frozenset[Feature]] = FEATURES - {Feature.TIME_VARYING_ARRIVALS}

    def assess(self, model: Model) -> Offer | Refusal:
        if reason := model.compiled(obstacle):
            return Refusal(reason)
        lengths = reach(model, FINAL_TAIL)
        size = chain_size(model, lengths)
        if size.states > 2 * MOST_STATES:
            return Refusal(f"its chain would have about {size.states:.0e} states, too many for memory")
        seconds = chain_seconds(size) * (1.3 if lengths else 1) + (0.01 if lengths else 0)
        return Offer(Quality.EXACT, seconds, note=f"about {float(f'{size.states:.2g}'):,.0f} states")

    def refine(self, model: Model, options: Options, offer: Offer) -> Offer | Refusal:
        if offer.seconds > 5 * options.time_limit:
            return Refusal(
                f"its chain of {offer.note} would take about {offer.seconds:.2g} s; raise time_limit"
            )
        return offer

    def gives(self, model: Model, kind: LawKind, station: int | None, job_class: int | None) -> bool:
        return has_law(model, kind, station, job_class)

    def solve(self, model: Model, options: Options) -> Solution:
        steady = solve_chain(model, options)
        chain = steady.chain
        return Solution(
            chain.events.flows(steady.totals),
            laws=ChainLaws(model, chain.states, steady.probabilities, steady),
            notes=steady.notes,
            details={"states": len(chain), "truncation_error": steady.truncation_error},
        )


def steady_state(model: Model, options: Options) -> tuple[Chain, Array]:
    """A model's chain, truncated far enough if it must be, and its stationary law."""
    steady = solve_chain(model, options)
    return steady.chain, steady.probabilities
