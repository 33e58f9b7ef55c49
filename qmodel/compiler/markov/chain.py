"""A model's Markov chain: its states, its generator and its rewards."""

from __future__ import annotations

import math
import threading
import weakref
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from qmodel.compiler.model import Model
from qmodel.errors import MethodError, ModelError, Problem

from .events import Events
from .guesses import likely_states
from .moves import Entries, Floats, Ints, Ledger, Terms
from .queues import Fences
from .search import Budget, Space, StateTable, search
from .size import chain_size, reach

__all__ = ["Chain", "compile_chain", "explore"]

# The structures that some result still holds. A sweep over rates finds its own here, and skips the search.
_SPACES: weakref.WeakValueDictionary[object, Space] = weakref.WeakValueDictionary()
_SPACES_LOCK = threading.Lock()


@attrs.frozen(eq=False, repr=False, slots=False)
class Chain:
    """A continuous-time Markov chain over the states that a model can reach.

    Every rate is a constant weight times a term, which is a product of the model's parameters. The generator
    and the rewards are linear in the `values` of the terms, and so are their derivatives.

    Attributes
    ----------
    events
        The meaning of the states, and the values of the parameters.
    fences
        Where unbounded queues are cut off.
    jobs
        The jobs at time 0 by station and class, if not the default.
    """

    events: Events
    space: Space
    fences: Fences
    jobs: Floats | None = None

    @property
    def states(self) -> Ints:
        """One row for each state."""
        return self.space.states

    @property
    def columns(self) -> tuple[str, ...]:
        """What each column of `states` counts."""
        return self.events.columns

    @property
    def terms(self) -> Terms:
        """The products of parameters that occur as rates."""
        return self.space.terms

    @property
    def truncated(self) -> bool:
        """Whether any transition was left out."""
        return bool(len(self.space.escapes.row))

    @cached_property
    def values(self) -> Floats:
        """The value of each term."""
        return self.terms.values(self.events.parameters)

    @cached_property
    def generator(self) -> Any:
        """The rate from each state (row) to each other, as a `scipy.sparse.csr_array` whose rows sum to 0."""
        return self.generator_at(self.values)

    @cached_property
    def initial(self) -> Floats:
        """The probability of each state at time 0."""
        states, probabilities = self.events.start(self.jobs)
        return self.spread(states, probabilities)

    def spread(self, states: Ints, weights: Floats) -> Floats:
        """Weights given for some states, as a vector over this chain's. Those of other states are dropped."""
        table = StateTable(len(self.columns))
        table.add(self.states)
        return np.bincount(table.add(states), weights, len(self))[: len(self)].astype(float)

    def generator_at(self, values: Floats) -> Any:
        """The generator for other values of the terms."""
        from scipy.sparse import csr_array

        moves, each = self.space.transitions, np.arange(len(self))
        rates = moves.data(values)
        data = np.concatenate([rates, -np.bincount(moves.row, rates, len(self))])
        rows, columns = (np.concatenate([part, each]).astype(np.int32) for part in (moves.row, moves.column))
        return csr_array((data, (rows, columns)), shape=(len(self), len(self)))

    def escape_rates(self) -> Floats:
        """The rate at which each state would cross a fence."""
        escapes = self.space.escapes
        return np.bincount(escapes.row, escapes.data(self.values), len(self)).astype(float)

    def rewards_at(self, values: Floats | None = None) -> Any:
        """Every measure in every state, as a sparse matrix. `events.flows` reads their means."""
        from scipy.sparse import csr_array

        parts = [self.space.counts]
        for measure, gauge in self.events.gauges(self.states):
            rows = gauge.nonzero()[0]
            parts.append(
                Entries(rows, np.full(len(rows), measure), gauge[rows].astype(float), np.zeros_like(rows))
            )
        rewards = Entries.joined(parts)
        data = rewards.data(self.values if values is None else values)
        return csr_array((data, (rewards.row, rewards.column)), shape=(len(self), len(self.events.meter)))

    def totals(self, weights: Floats, values: Floats | None = None) -> Floats:
        """`weights @ rewards_at(values)`, without the matrix."""
        counts, values = self.space.counts, self.values if values is None else values
        rates = weights[counts.row] * counts.data(values)
        totals = np.bincount(counts.column, rates, len(self.events.meter)).astype(float)
        for measure, gauge in self.events.gauges(self.states) if values[0] else ():
            totals[measure] += values[0] * (weights @ gauge)
        return totals

    def restricted(self, kept: Ints) -> Chain:
        """The chain on the listed states alone."""
        return attrs.evolve(self, space=self.space.restricted(kept))

    def __len__(self) -> int:
        return len(self.states)

    def __repr__(self) -> str:
        cut = ", truncated" if self.truncated else ""
        return f"<Chain: {len(self):,} states, {len(self.space.transitions.row):,} transitions{cut}>"


def explore(
    events: Events,
    fences: Fences | None = None,
    *,
    jobs: Floats | None = None,
    seeds: Ints | None = None,
    budget: Budget | None = None,
) -> Chain:
    """The chain of the states that can be reached from time 0 without crossing a fence.

    Parameters
    ----------
    fences
        They must bound every queue that has no limit of its own.
    jobs
        The jobs at time 0, by station and class.
    seeds
        States within the fences that are likely to be reached, in place of the compiler's own guesses.
    """
    fences, budget = fences or Fences.box({}), budget or Budget()
    key = events.structure, fences.key, None if jobs is None else jobs.tobytes()
    with _SPACES_LOCK:
        space = _SPACES.get(key)
    if space is None:
        most_states = budget.most_states(len(events.columns))
        table = StateTable(len(events.columns), 2 * most_states)
        guesses = likely_states(events, fences, most_states) if seeds is None else seeds
        first = events.start(jobs)[0]
        starts = table.add(np.concatenate([first, guesses]))[: len(first)]
        space = search(events.step, fences.crossed, table, Ledger(), budget)
        space = space.restricted(space.in_order(space.reachable(starts)))
        with _SPACES_LOCK:
            _SPACES[key] = space
    return Chain(events, space, fences, jobs)


def compile_chain(model: Model, most_jobs: int | None = None) -> Chain:
    """A model's Markov chain, with its `generator`, its `states` and the names of their `columns`.

    Parameters
    ----------
    most_jobs
        The length at which each unbounded queue is cut off. By default it is the length that its load
        suggests is passed with probability 1e-10. Unlike `solve`, this does not check that it is enough.
    """
    if most_jobs is not None and not (isinstance(most_jobs, int | np.integer) and most_jobs >= 0):
        raise ModelError(
            Problem("bad-value", f"most_jobs is {most_jobs!r}", mend="give a whole number from 0")
        )
    events = model.compiled(Events)
    lengths = reach(model, 1e-10)
    if most_jobs is not None:
        lengths = dict.fromkeys(lengths, most_jobs)
    if (states := chain_size(model, lengths).states) > 10 * Budget().states:
        mend = "; cut its queues with most_jobs=" if lengths else ""
        raise MethodError(f"the chain would have about {states:.2g} states{mend}")
    unbounded = (queue for queue in events.queues if queue.limit is None)
    return explore(events, Fences.box({queue: math.ceil(lengths[queue.station]) for queue in unbounded}))
