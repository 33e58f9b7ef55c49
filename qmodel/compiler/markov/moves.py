"""Transitions in the making: the few array operations in which every event is written."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Final, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

__all__ = [
    "NEVER",
    "ONE",
    "Change",
    "Entries",
    "Floats",
    "Ints",
    "Ledger",
    "Mask",
    "Moves",
    "Terms",
    "unchanged",
]

Ints: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Change: TypeAlias = "Callable[[Moves], Moves]"

# Events know rates and probabilities only by their index in the parameter vector. Two indices are special.
ONE: Final = 0
NEVER: Final = -1


class Terms:
    """The distinct products of parameters that occur as rates. Term 0 is the empty product."""

    def __init__(self) -> None:
        self.factors: list[tuple[int, ...]] = [()]
        self._index: dict[tuple[int, ...], int] = {(): 0}

    def values(self, parameters: Floats) -> Floats:
        """The value of each term."""
        longest = max(map(len, self.factors))
        padded = np.array([factors + (ONE,) * (longest - len(factors)) for factors in self.factors], np.int64)
        return np.asarray(parameters[padded].prod(axis=1))

    def times(self, terms: Ints, parameter: int | Ints) -> Ints:
        """The terms that result from one more factor."""
        pairs = (terms << 32) + parameter
        if not len(pairs):
            return pairs
        if (pairs == pairs[0]).all():
            return np.full(len(pairs), self._product(int(pairs[0])))
        distinct = np.unique(pairs)
        return np.array([self._product(pair) for pair in distinct.tolist()])[distinct.searchsorted(pairs)]

    def _product(self, pair: int) -> int:
        term, parameter = divmod(pair, 1 << 32)
        if parameter == ONE:
            return term
        factors = tuple(sorted((*self.factors[term], parameter)))
        if factors not in self._index:
            self._index[factors] = len(self.factors)
            self.factors.append(factors)
        return self._index[factors]


@attrs.frozen(eq=False)
class Entries:
    """A sparse matrix whose entries are `weight * values[term]`. Entries at one place add up."""

    row: Ints
    column: Ints
    weight: Floats
    term: Ints

    @classmethod
    def joined(cls, parts: Sequence[Entries]) -> Entries:
        """The entries of all the parts."""
        none = np.empty(0, np.int64)
        parts = parts or [cls(none, none, np.empty(0), none)]
        return cls(
            np.concatenate([part.row for part in parts]),
            np.concatenate([part.column for part in parts]),
            np.concatenate([part.weight for part in parts]),
            np.concatenate([part.term for part in parts]),
        )

    def data(self, values: Floats) -> Floats:
        """The value of each entry."""
        return self.weight * values[self.term]

    def take(self, mask: Mask) -> Entries:
        """Some of the entries."""
        if mask.all():
            return self
        return Entries(self.row[mask], self.column[mask], self.weight[mask], self.term[mask])


@attrs.define(eq=False)
class Ledger:
    """What happens on the way from state to state: arrivals, losses, completions.

    Attributes
    ----------
    counts
        The rate of each measure (column) out of each state (row).
    hooks
        Changes to apply at the instant at which a measure is counted: how an observer follows one job.
    parameters
        If given, they are multiplied into the weights at once, and no terms are kept.
    guessing
        Whether clocks start in every phase, to list likely states without a search.
    """

    terms: Terms = attrs.Factory(Terms)
    counts: list[Entries] = attrs.Factory(list)
    hooks: Mapping[int, Change] = attrs.Factory(dict)
    parameters: Floats | None = None
    guessing: bool = False


@attrs.define(eq=False)
class Moves:
    """A bundle of transitions, each from state `origin` to a row of `states`, at `weight` times `term`.

    `moves[column]` reads or writes one column of all the rows. A change consumes the bundle that it is
    given and returns the outcome, which has more rows wherever chance had a say. Only `states` is ever
    written in place, so bundles can share their other arrays.
    """

    states: Ints
    origin: Ints
    weight: Floats
    term: Ints
    ledger: Ledger

    @classmethod
    def at(cls, states: Ints, ledger: Ledger | None = None, first: int = 0) -> Moves:
        """Moves that have not left `states` yet, which are numbered from `first`."""
        rows = len(states)
        origin = np.arange(first, first + rows)
        return cls(states, origin, np.ones(rows), np.zeros(rows, np.int64), ledger or Ledger())

    def __len__(self) -> int:
        return len(self.origin)

    def __getitem__(self, column: int) -> Ints:
        return self.states[:, column]

    def __setitem__(self, column: int, values: int | Ints | Mask) -> None:
        self.states[:, column] = values

    def total(self, columns: Iterable[int]) -> Ints:
        """The sum of some columns."""
        total = np.zeros(len(self.origin), np.int64)
        for column in columns:
            total += self.states[:, column]
        return total

    def add(self, column: int, amount: int | Ints | Mask) -> Moves:
        """Add to one column."""
        values = self.states[:, column]
        values += amount
        return self

    def take(self, mask: Mask) -> Moves:
        """A copy of some rows."""
        return self.copies(mask.nonzero()[0])

    def copies(self, rows: Ints, parameter: int | Ints = ONE, weight: Floats | Ints | None = None) -> Moves:
        """A copy of each listed row, with its rate multiplied by a parameter and a weight."""
        term = self.term[rows]
        rates = self.weight[rows] if weight is None else self.weight[rows] * weight
        if self.ledger.parameters is not None:
            rates *= self.ledger.parameters[parameter]
        elif not (isinstance(parameter, int) and parameter == ONE):
            term = self.ledger.terms.times(term, parameter)
        return Moves(self.states.take(rows, axis=0), self.origin[rows], rates, term, self.ledger)

    def scaled(self, parameter: int | Ints, weight: Floats | Ints | None = None) -> Moves:
        """A copy with its rates multiplied by a parameter and a weight, less the rows where that is zero."""
        possible = np.ones(len(self), bool) if weight is None else weight != 0
        rows = (possible & (parameter != NEVER)).nonzero()[0]
        parameter = parameter if isinstance(parameter, int) else parameter[rows]
        return self.copies(rows, parameter, None if weight is None else weight[rows])

    def gather(self, parts: Iterable[Moves]) -> Moves:
        """The rows of all the parts into which this bundle was divided."""
        parts = [part for part in parts if len(part)]
        if len(parts) < 2:
            return parts[0] if parts else self.take(np.zeros(0, bool))
        return Moves(
            np.concatenate([part.states for part in parts]),
            np.concatenate([part.origin for part in parts]),
            np.concatenate([part.weight for part in parts]),
            np.concatenate([part.term for part in parts]),
            self.ledger,
        )

    def then(self, change: Change) -> Moves:
        """Apply a change, unless there is nothing to change."""
        return change(self) if len(self.origin) else self

    def where(self, mask: Mask, change: Change, otherwise: Change | None = None) -> Moves:
        """Apply one change to the rows in the mask, and another to the rest."""
        otherwise = otherwise or unchanged
        chosen = np.count_nonzero(mask)
        if not chosen:
            return self.then(otherwise)
        if chosen == len(mask):
            return change(self)
        return self.gather([change(self.take(mask)), otherwise(self.take(~mask))])

    def branch(self, options: Sequence[tuple[int | Ints, Change]]) -> Moves:
        """Apply each change with its probability."""
        if len(options) == 1:
            return self.then(options[0][1])
        return self.gather(self.scaled(chance).then(change) for chance, change in options)

    def repeat(self, condition: Callable[[Moves], Mask], change: Change) -> Moves:
        """Apply a change to each row for as long as it meets the condition."""
        moves, done = self, []
        while (due := condition(moves)).any():
            if not due.all():
                done.append(moves.take(~due))
                moves = moves.take(due)
            before = len(moves)
            moves = change(moves)
            if len(moves) > before > 1 and condition(moves).any():
                moves = moves.merged()
        return self.gather([*done, moves]) if done else moves

    def merged(self) -> Moves:
        """The same transitions with like rows added up, so that repeated branching stays small."""
        rows = np.column_stack([self.origin, self.term, self.states])
        order = np.lexsort(rows.T)
        rows = rows[order]
        starts = np.flatnonzero(np.diff(rows, axis=0, prepend=-1).any(axis=1))
        first = order[starts]
        weight = np.add.reduceat(self.weight[order], starts)
        return Moves(self.states[first], self.origin[first], weight, self.term[first], self.ledger)

    def count(self, measure: int, share: Floats | Ints | Mask | float | None = None) -> Moves:
        """Note that something happens in these moves, or in a share of each.

        The rates are those reached so far: whatever branches later has probabilities that sum to one.
        """
        weight = self.weight if share is None else self.weight * share
        self.ledger.counts.append(Entries(self.origin, np.full(len(weight), measure), weight, self.term))
        return self.signal(measure)

    def signal(self, measure: int) -> Moves:
        """Tell the observer of a measure, if there is one."""
        hook = self.ledger.hooks.get(measure)
        return self if hook is None else hook(self)


def unchanged(moves: Moves) -> Moves:
    """The change that does nothing."""
    return moves
