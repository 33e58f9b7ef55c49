"""Forks and joins: how a Join tells when a job's quorum has come, and how whole jobs are counted."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from qmodel.errors import MethodError
from qmodel.model.distributions import Distribution

from .layout import Layout, phases_of
from .lines import Line
from .moves import Ints, Mask, Moves
from .servers import Servers
from .trips import Branch, Kind

__all__ = ["Census", "Counted", "Sojourn", "Ticketed"]


@attrs.frozen(eq=False)
class Census:
    """Counts whole jobs and tasks from the state.

    Attributes
    ----------
    columns
        Those that count each kind, at stations and between them.
    forks
        By name and the kind that is split.
    """

    columns: dict[Kind, list[int]] = attrs.Factory(dict)
    forks: dict[tuple[str, Kind], Counted | Ticketed] = attrs.Factory(dict)

    def count(self, moves: Moves, branches: tuple[Branch, ...] = (), job_class: int | None = None) -> Ints:
        """The whole jobs, or the tasks on a branch, of one class or all. One that is forked counts once."""

        def counts(kind: Kind) -> bool:
            return kind.branches == branches and job_class in (None, kind.job_class)

        total = moves.total(column for kind in self.columns if counts(kind) for column in self.columns[kind])
        for (_, kind), fork in self.forks.items():
            if counts(kind):
                total += fork.pending(moves)
        return total


@attrs.frozen(eq=False)
class Counted:
    """A Fork whose branches keep their tasks in order. It needs no columns of its own.

    A branch with m tasks under way has delivered all but those of the m newest jobs. So the jobs that
    still wait for a quorum of k are as many as the k-th least m.
    """

    census: Census
    branches: Sequence[tuple[Branch, ...]]
    quorum: int

    def split(self, moves: Moves) -> Iterator[tuple[int, Moves]]:
        """A job comes to the Fork. All have ticket 0."""
        yield 0, moves

    def pending(self, moves: Moves) -> Ints:
        """The jobs between the Fork and the Join."""
        return np.asarray(np.sort(self._under_way(moves), axis=0)[self.quorum - 1])

    def deliver(self, moves: Moves, branch: Branch) -> Mask:
        """A task has left its branch. Tell whether it makes its job's quorum."""
        tasks = self._under_way(moves)
        return np.asarray((tasks <= tasks[branch.number]).sum(axis=0) == self.quorum)

    def _under_way(self, moves: Moves) -> Ints:
        return np.array([self.census.count(moves, branch) for branch in self.branches])


class Ticketed:
    """A Fork whose tasks carry a ticket: the rank of their job, by age, among those that still have tasks.

    Attributes
    ----------
    out, needed
        For each ticket, the columns of its tasks under way, and of those that the Join still waits for.
    columns
        For each ticket, every column that counts its tasks, in a corresponding order.
    """

    def __init__(self, name: str, tickets: int, branches: int, quorum: int, layout: Layout) -> None:
        self.name, self.branches, self.quorum = name, branches, quorum
        self.out, self.needed = (
            layout.phases(f"{name}.out", tickets),
            layout.phases(f"{name}.needed", tickets),
        )
        self.columns = [list(pair) for pair in zip(self.out, self.needed, strict=True)]

    def split(self, moves: Moves) -> Iterator[tuple[int, Moves]]:
        """A job comes to the Fork, and draws the ticket after the last that is in use."""
        tickets = (self._in_use(moves) * np.arange(1, len(self.out) + 1)).max(axis=1)
        if tickets.max() == len(self.out):
            raise MethodError(f"more jobs have tasks of {self.name} than there are tickets")
        for ticket in np.unique(tickets).tolist():
            part = moves.take(tickets == ticket)
            yield ticket, part.add(self.out[ticket], self.branches).add(self.needed[ticket], self.quorum)

    def pending(self, moves: Moves) -> Ints:
        """The jobs between the Fork and the Join."""
        return np.asarray(np.count_nonzero(moves.states[:, self.needed], axis=1))

    def deliver(self, moves: Moves, branch: Branch) -> Mask:
        """A task has come to the Join. Tell whether it makes its job's quorum."""
        needed = self.needed[branch.ticket]
        last: Mask = moves[needed] == 1
        moves.add(self.out[branch.ticket], -1).add(needed, -np.sign(moves[needed]))
        return last

    def lose(self, moves: Moves, branch: Branch) -> Mask:
        """A task is lost. Tell whether its job is lost with it."""
        out, needed = self.out[branch.ticket], self.needed[branch.ticket]
        fatal = moves.add(out, -1)[out] < moves[needed]
        moves[needed] *= ~fatal
        return fatal

    def close_ranks(self, moves: Moves, lines: Sequence[Line[Any]]) -> Moves:
        """Move later tickets down into those that are free again, so that no state has two forms."""

        def shift(ticket: int, moves: Moves) -> Moves:
            old = np.concatenate(self.columns[ticket:])
            new = np.roll(old, len(self.columns[ticket]))
            moves.states[:, new] = moves.states[:, old]
            for line in lines:
                line.relabel(moves, dict(zip(old.tolist(), new.tolist(), strict=True)))
            return moves

        for ticket in reversed(range(len(self.out) - 1)):
            used = self._in_use(moves, slice(ticket, ticket + 2))
            moves = moves.where(~used[:, 0] & used[:, 1], partial(shift, ticket))
        return moves

    def _in_use(self, moves: Moves, tickets: slice = slice(None)) -> Mask:
        return np.asarray(moves.states[:, np.array(self.columns[tickets])].any(axis=2))


class Sojourn:
    """The mean time that a task about to enter a plain FCFS station will spend there.

    Where all branches end in one such station and nothing follows the Join, the order of its tasks has no
    effect on any event. The Join is then moved before the station, and each job that passes it is charged
    its last task's sojourn. By Little's law, that rate of charge is the mean number of jobs left out.
    """

    def __init__(self, servers: Servers, law: Distribution, layout: Layout) -> None:
        (clock,) = servers.service.values()
        matrix = np.array([[-law.rate]]) if law.is_exponential else phases_of(law).matrix
        remaining = np.linalg.solve(-matrix, np.ones(len(matrix)))
        self.servers, self.mean = servers, layout.parameter(law.mean)
        self.remaining = dict(zip(clock.columns, map(layout.parameter, remaining), strict=True))

    def charge(self, moves: Moves, measure: int) -> Moves:
        """Count the sojourn under a measure."""
        moves.scaled(self.mean, self.servers.waiting(moves) + 1).count(measure)
        for column, remaining in self.remaining.items():
            moves.scaled(remaining, moves[column]).count(measure)
        return moves
