"""Forks and joins whose branches keep their tasks in order, so that counts tell which job a task is of."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from qmodel.model.distributions import Distribution

from .layout import Layout, phases_of
from .moves import Ints, Mask, Moves
from .servers import Servers
from .trips import Branch, Kind

__all__ = ["Census", "Sojourn"]


@attrs.frozen
class Census:
    """Counts whole jobs and tasks from the state. A Join has no columns of its own.

    A branch with m tasks under way has delivered all but those of the m newest jobs. So the jobs that
    still wait for a quorum of k are as many as the k-th least m.

    Attributes
    ----------
    columns
        Those that count each kind, at stations and between them.
    forks
        The number of branches and the quorum, by Fork and the kind that it splits.
    """

    columns: Mapping[Kind, Sequence[int]]
    forks: Mapping[tuple[str, Kind], tuple[int, int]]

    def count(self, moves: Moves, branches: tuple[Branch, ...] = (), job_class: int | None = None) -> Ints:
        """The whole jobs, or the tasks on a branch, of one class or all. One that is forked counts once."""

        def counts(kind: Kind) -> bool:
            return kind.branches == branches and job_class in (None, kind.job_class)

        total = moves.total(column for kind, columns in self.columns.items() if counts(kind) for column in columns)
        for (fork, kind), (_, quorum) in self.forks.items():
            if counts(kind):
                total += np.sort(self._under_way(moves, fork, kind), axis=0)[quorum - 1]
        return total

    def completes(self, moves: Moves, task: Kind) -> Mask:
        """Whether a task that has just left its branch is the one that makes its job's quorum."""
        branch = task.branches[-1]
        tasks = self._under_way(moves, branch.fork, task.parent)
        delivered = (tasks <= tasks[branch.number]).sum(axis=0)
        return np.asarray(delivered == self.forks[branch.fork, task.parent][1])

    def _under_way(self, moves: Moves, fork: str, kind: Kind) -> Ints:
        branches = (Branch(fork, kind.job_class, number) for number in range(self.forks[fork, kind][0]))
        return np.array([self.count(moves, (*kind.branches, branch)) for branch in branches])


class Sojourn:
    """The mean time that a task about to enter a plain FCFS station will spend there.

    Where all branches end in one such station and nothing follows the Join, the order of its tasks has no
    effect on any event. The Join is then moved before the station, and each job that passes it is charged
    its last task's sojourn. By Little's law, that rate of charge is the mean number of jobs left out.
    """

    def __init__(self, servers: Servers, law: Distribution, layout: Layout) -> None:
        phases = phases_of(law)
        (clock,) = servers.service.values()
        remaining = np.linalg.solve(-phases.matrix, np.ones(len(phases.alpha)))
        self.servers, self.mean = servers, layout.parameter(law.mean)
        self.remaining = dict(zip(clock.columns, map(layout.parameter, remaining), strict=True))

    def charge(self, moves: Moves, measure: int) -> Moves:
        """Count the sojourn under a measure."""
        moves.scaled(self.mean, self.servers.waiting(moves) + 1).count(measure)
        for column, remaining in self.remaining.items():
            moves.scaled(remaining, moves[column]).count(measure)
        return moves
