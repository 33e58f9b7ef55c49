"""Waiting lines, with their order where it matters."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Generic, TypeVar

import numpy as np

from qmodel.errors import MethodError

from .layout import Layout
from .moves import ONE, Ints, Moves

__all__ = ["Line"]

_Entry = TypeVar("_Entry", bound=Hashable)


class Line(Generic[_Entry]):
    """Jobs that wait, each of which is one of a few `entries`.

    There is a column that counts each entry. If there are several and they are `ordered`, one more column
    holds the whole sequence as the digits of a number, the head of the line last.
    """

    def __init__(
        self,
        layout: Layout,
        name: str,
        entries: Iterable[_Entry],
        label: Callable[[_Entry], str],
        ordered: bool,
    ) -> None:
        self.name, self.entries = name, list(entries)
        several = len(self.entries) > 1
        self.counts = {
            entry: layout.column(f"{name}[{label(entry)}]" if several else name) for entry in self.entries
        }
        self.order = layout.column(f"{name}.order") if ordered and several else None

    def length(self, moves: Moves) -> Ints:
        """The number of jobs."""
        return moves.total(self.counts.values())

    def push(self, moves: Moves, entry: _Entry, front: bool = False) -> Moves:
        """Add a job at the back, or at the front."""
        if self.order is not None and len(moves):
            base, digit, length = len(self.entries), self.entries.index(entry), self.length(moves)
            if base ** (int(length.max()) + 1) > 2**63:
                raise MethodError(f"the jobs in {self.name} can stand in too many orders")
            moves.add(self.order, moves[self.order] * (base - 1) + digit if front else digit * base**length)
        return moves.add(self.counts[entry], 1)

    def pop(self, moves: Moves, then: Callable[[Moves, _Entry], Moves]) -> Moves:
        """Remove the job at the head, or any job if there is no order, and go on with it."""
        if len(self.entries) == 1:
            return then(moves.add(self.counts[self.entries[0]], -1), self.entries[0])
        if self.order is None:
            taken = self.each(moves.scaled(ONE, 1 / self.length(moves)))
        else:
            taken = self._remove(moves, self.order, 0)
        return moves.gather(then(part, entry) for part, entry in taken)

    def each(self, moves: Moves) -> Iterator[tuple[Moves, _Entry]]:
        """Every way to remove one job, each at the rate of `moves`."""
        if self.order is None:
            for entry, column in self.counts.items():
                if len(part := moves.scaled(ONE, moves[column])):
                    yield part.add(column, -1), entry
            return
        length = self.length(moves)
        for place in range(length.max(initial=0)):
            yield from self._remove(moves.take(length > place), self.order, place)

    def relabel(self, moves: Moves, renamed: Mapping[int, int]) -> None:
        """Rewrite the order, after the counts have moved from some columns to others."""
        if self.order is None:
            return
        columns = list(self.counts.values())
        digits = np.array([columns.index(renamed.get(column, column)) for column in columns])
        base, length, rest = len(columns), self.length(moves), moves[self.order].copy()
        for place in range(length.max(initial=0)):
            rest, digit = np.divmod(rest, base)
            moves.add(self.order, (digits[digit] - digit) * (length > place) * base**place)

    def _remove(self, moves: Moves, order: int, place: int) -> Iterator[tuple[Moves, _Entry]]:
        base = len(self.entries)
        rest, ahead = np.divmod(moves[order], base**place)
        behind, digits = np.divmod(rest, base)
        moves[order] = ahead + behind * base**place
        for digit, entry in enumerate(self.entries):
            if len(part := moves.take(digits == digit)):
                yield part.add(self.counts[entry], -1), entry
