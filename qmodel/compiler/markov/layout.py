"""The columns of the state vector, the parameters, and the phase-type clocks built of both."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

import attrs
import numpy as np

from qmodel.model.distributions import MAP, Distribution, PhaseType

from .moves import NEVER, ONE, Floats, Ints, Moves

__all__ = ["Clock", "Jumps", "Layout", "Table", "fan_out", "phase_count", "phases_of"]

_Option = TypeVar("_Option")


def phases_of(law: Distribution) -> PhaseType:
    """A law that is known to be phase-type, as such."""
    phases = law.phase_type()
    assert phases is not None
    return phases


def fan_out(counts: Ints) -> tuple[Ints, Ints]:
    """Each row number as often as its count, and beside it 0, 1, 2, ... for its copies."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - (counts.cumsum() - counts)[rows]


def phase_count(law: Distribution) -> int:
    """The number of phases of a phase-type law or a MAP."""
    if law.is_exponential:
        return 1
    return law.order if isinstance(law, MAP) else len(phases_of(law).alpha)


@attrs.frozen(eq=False)
class Table:
    """A parameter that depends on a count; the last holds on."""

    parameters: Ints

    def __len__(self) -> int:
        return len(self.parameters)

    def __getitem__(self, counts: Ints) -> Ints:
        return self.parameters.take(counts, mode="clip")


@attrs.frozen(eq=False)
class Jumps:
    """Like events side by side: each takes one from a `source` column, at a rate for each one there."""

    source: Ints
    target: Ints | None
    rate: Ints

    def __call__(self, moves: Moves) -> Moves:
        """Every way in which one of the events can happen."""
        counts = moves.states[:, self.source]
        rows, which = counts.nonzero()
        moves = moves.copies(rows, self.rate[which], counts[rows, which])
        each = np.arange(len(rows))
        moves.states[each, self.source[which]] -= 1
        if self.target is not None:
            moves.states[each, self.target[which]] += 1
        return moves


@attrs.frozen(eq=False)
class Clock:
    """Any number of running copies of one phase-type time, counted by phase.

    Attributes
    ----------
    columns
        The number of copies in each phase.
    first, chances
        The columns in which a copy can start, and the probability of each.
    steps, expiries
        One copy moves to another phase; one copy runs out, and is removed.
    """

    columns: range
    first: Ints
    chances: Ints
    steps: Jumps
    expiries: Jumps

    def running(self, moves: Moves) -> Ints:
        """The number of copies."""
        return moves.total(self.columns)

    def start(self, moves: Moves) -> Moves:
        """Add one copy."""
        first, chances = self.first, self.chances
        if moves.ledger.guessing:
            first, chances = np.array(self.columns), np.full(len(self.columns), ONE)
        if len(first) == 1:
            return moves.add(first[0], 1)
        rows, which = np.divmod(np.arange(len(moves) * len(first)), len(first))
        moves = moves.copies(rows, chances[which])
        moves.states[np.arange(len(rows)), first[which]] += 1
        return moves

    def scatter(self, moves: Moves, numbers: Ints) -> Moves:
        """Add so many copies in every mix of phases. The weights stay, so with several it is a guess."""
        for column in self.columns[:-1]:
            rows, here = fan_out(numbers + 1)
            moves, numbers = moves.copies(rows).add(column, here), numbers[rows] - here
        return moves.add(self.columns[-1], numbers)

    def advance(self, moves: Moves) -> Iterator[Moves]:
        """The changes of phase, if the law has any."""
        if len(self.steps.source):
            yield self.steps(moves)

    def stop(self, moves: Moves) -> Moves:
        """Remove all copies."""
        moves.states[:, self.columns.start : self.columns.stop] = 0
        return moves


class Layout:
    """Hands out columns and parameters to the parts of a model while their events are built."""

    def __init__(self) -> None:
        self.columns: list[str] = []
        self.parameters: list[float] = [1.0]

    def column(self, name: str) -> int:
        """A new column of the state vector, which starts at 0."""
        self.columns.append(name)
        return len(self.columns) - 1

    def phases(self, name: str, count: int) -> range:
        """A new column for each phase."""
        self.columns += [name] if count == 1 else [f"{name}[{phase}]" for phase in range(count)]
        return range(len(self.columns) - count, len(self.columns))

    def parameter(self, value: float) -> int:
        """A new rate or probability."""
        if not value:
            return NEVER
        self.parameters.append(float(value))
        return len(self.parameters) - 1

    def table(self, values: Iterable[float]) -> Table:
        """A new parameter for each count."""
        return Table(np.array([self.parameter(value) for value in values], np.int64))

    def chances(self, options: Iterable[tuple[float, _Option]]) -> Sequence[tuple[int, _Option]]:
        """Options by their probabilities, less the impossible ones."""
        possible = [(chance, option) for chance, option in options if chance > 0]
        return [(self.parameter(chance) if len(possible) > 1 else ONE, option) for chance, option in possible]

    def jumps(self, columns: range, rates: Floats) -> Jumps:
        """The moves between phases at the positive entries of a matrix, or out of them for a vector."""
        places = (rates > 0).nonzero()
        target = places[1] + columns.start if rates.ndim == 2 else None
        return Jumps(places[0] + columns.start, target, self.table(rates[places].tolist()).parameters)

    def clock(self, name: str, law: Distribution, speed: float = 1) -> Clock:
        """New columns and parameters for a phase-type law."""
        if law.is_exponential:
            return self.process(name, np.ones(1), np.zeros((1, 1)), np.array([speed * law.rate]))
        phases = phases_of(law)
        return self.process(name, phases.alpha, speed * phases.matrix, speed * phases.exits)

    def process(self, name: str, initial: Floats, steps: Floats, exits: Floats) -> Clock:
        """A clock from arrays. If `exits` is a matrix, a copy that runs out goes on, as in a MAP."""
        columns = self.phases(name, len(initial))
        first = self.jumps(columns, initial)
        return Clock(
            columns, first.source, first.rate, self.jumps(columns, steps), self.jumps(columns, exits)
        )
