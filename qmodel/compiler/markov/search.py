"""Find the states that can be reached, and the transitions between them."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import attrs
import numpy as np
from numpy.typing import NDArray

from qmodel.errors import MethodError

from .moves import Entries, Ints, Ledger, Moves, Terms

__all__ = ["Budget", "Space", "StateTable", "search"]

_MOST_NUMBERS = 2e8  # in the array of states; with the transitions, that is some 6 GB at the peak
_NUMBERS_AT_ONCE = 300_000


@attrs.frozen
class Budget:
    """The most states that a search may find, and a function that it calls now and then, which may raise."""

    states: float = 5e6
    check: Callable[[], object] = lambda: None

    def most_states(self, columns: int) -> float:
        """The limit for states of this width."""
        return min(self.states, _MOST_NUMBERS / columns)


@attrs.frozen(eq=False)
class Space:
    """The structure of a chain, which holds for any values of its parameters.

    Attributes
    ----------
    transitions
        From the state in `row` to the one in `column`.
    escapes
        Transitions that were left out, because they cross the fence in `column`; -1 if they only lead
        to states from which there is no way back but across a fence.
    counts
        The rate of the measure in `column`.
    """

    states: Ints
    transitions: Entries
    escapes: Entries
    counts: Entries
    terms: Terms

    def restricted(self, kept: Ints) -> Space:
        """Only the listed states, in that order. Transitions to any other become escapes."""
        place = np.full(len(self.states), -1)
        place[kept] = np.arange(len(kept))

        def renumbered(entries: Entries) -> Entries:
            entries = attrs.evolve(entries, row=place[entries.row])
            return entries.take(entries.row >= 0)

        moves = renumbered(attrs.evolve(self.transitions, column=place[self.transitions.column]))
        escapes = Entries.joined([renumbered(self.escapes), moves.take(moves.column < 0)])
        return Space(
            self.states[kept], moves.take(moves.column >= 0), escapes, renumbered(self.counts), self.terms
        )

    def reachable(self, starts: Ints) -> Ints:
        """The states to which a path leads from those listed."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import breadth_first_order

        root = len(self.states)
        rows = np.concatenate([self.transitions.row, np.full(len(starts), root)])
        columns = np.concatenate([self.transitions.column, starts])
        graph = csr_array((np.ones(len(rows)), (rows, columns)), shape=(root + 1, root + 1))
        return np.sort(breadth_first_order(graph, root, return_predecessors=False)[1:])

    def in_order(self, kept: Ints) -> Ints:
        """The listed states in lexicographic order, longest column first, which keeps transitions short."""
        tops = self.states.max(axis=0)
        columns = np.argsort(-tops, kind="stable")[: max(np.count_nonzero(tops), 1)]
        keys = [self.states[:, column].astype(np.min_scalar_type(tops[column]))[kept] for column in columns]
        return kept[np.lexsort(keys[::-1])]


@functools.lru_cache(maxsize=64)
def _multipliers(columns: int) -> NDArray[np.uint64]:
    return np.random.PCG64(0).random_raw(columns) | np.uint64(1)


class StateTable:
    """Numbers states in the order in which they are found. They are looked up by a hash, which is checked."""

    def __init__(self, columns: int, most_states: float = math.inf) -> None:
        self._store = np.empty((0, columns), np.int64)
        self._keys = np.array([np.iinfo(np.uint64).max], np.uint64)  # sorted; the last only ends every search
        self._numbers = np.array([-1])
        self._most_states = most_states

    def __len__(self) -> int:
        return len(self._keys) - 1

    @property
    def states(self) -> Ints:
        """Those found so far."""
        return self._store[: len(self)]

    def add(self, states: Ints) -> Ints:
        """The number of each state, new or known."""
        keys = np.ascontiguousarray(states).view(np.uint64) @ _multipliers(states.shape[1])
        places = self._keys.searchsorted(keys)
        numbers = self._numbers[places]
        if len(unknown := (self._keys[places] != keys).nonzero()[0]):
            # Sorting by hash would scatter neighbours, and make every later look-up slow.
            new, first, which = np.unique(keys[unknown], return_index=True, return_inverse=True)
            order = first.argsort()
            given = np.empty(len(new), np.int64)
            given[order] = np.arange(len(self), len(self) + len(new))
            numbers[unknown] = given[which]
            self._append(states[unknown[first[order]]])
            gaps = places[unknown[first]]
            self._keys, self._numbers = (
                np.insert(self._keys, gaps, new),
                np.insert(self._numbers, gaps, given),
            )
        if not np.array_equal(self._store.take(numbers, axis=0), states):
            raise MethodError("two states of the chain have the same hash")
        return numbers

    def _append(self, states: Ints) -> None:
        size = len(self) + len(states)
        if size > self._most_states:
            raise MethodError(f"the chain has over {self._most_states:,.0f} states")
        if size > len(self._store):
            known, self._store = self.states, np.empty((size + size // 2, states.shape[1]), np.int64)
            self._store[: len(known)] = known
        self._store[len(self) : size] = states


def search(
    step: Callable[[Moves], Moves],
    crossed: Callable[[Ints], Ints],
    table: StateTable,
    ledger: Ledger,
    budget: Budget,
) -> Space:
    """Add to the table all that `step` leads to from the states in it, except where a fence is `crossed`."""
    transitions, escapes, done = [], [], 0
    at_once = max(_NUMBERS_AT_ONCE // table.states.shape[1], 100)
    while done < len(table):
        budget.check()
        block = table.states[done : done + at_once]
        moves = step(Moves.at(block, ledger, first=done))
        done += len(block)
        fence = crossed(moves.states)
        if (beyond := fence >= 0).any():
            escapes.append(Entries(moves.origin, fence, moves.weight, moves.term).take(beyond))
            moves = moves.take(~beyond)
        targets = table.add(moves.states)
        transitions.append(
            Entries(moves.origin, targets, moves.weight, moves.term).take(targets != moves.origin)
        )
    counts = Entries.joined(ledger.counts)
    ledger.counts.clear()
    return Space(table.states, Entries.joined(transitions), Entries.joined(escapes), counts, ledger.terms)
