"""Servers that are not there to serve: vacations and breakdowns."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from qmodel.model import Breakdown, Vacation

from .layout import Clock, Layout
from .moves import ONE, Ints, Mask, Moves, unchanged

if TYPE_CHECKING:
    from .servers import Servers

__all__ = ["Breakdowns", "Vacations"]


class Vacations:
    """The three steps of a vacation, for crews: all the servers together, or each one alone.

    Attributes
    ----------
    away, resting, setup
        The crews in step 1, waiting for jobs in step 2, and in step 3.
    quota
        The completions left before a gate or a limit sends the servers away.
    closing
        1 when an early rule has fired, and the servers leave as soon as they are all free.
    """

    def __init__(self, servers: Servers, vacation: Vacation, layout: Layout) -> None:
        name = servers.name
        self.servers, self.together = servers, vacation.synchronous
        self.threshold, self.gated, self.limit = vacation.threshold or 1, vacation.gated, vacation.limit
        self.repeats = vacation.duration is not None and vacation.policy == "multiple"
        self.interrupts = vacation.interrupt
        self.rests_idle = self.threshold == 1 and vacation.setup is None and vacation.duration is not None
        self.away = layout.clock(f"{name}.away", vacation.duration) if vacation.duration else None
        self.resting = layout.column(f"{name}.resting")
        self.setup = layout.clock(f"{name}.setup", vacation.setup) if vacation.setup else None
        self.quota = layout.column(f"{name}.quota") if self.gated or self.limit else None
        self.closing = layout.column(f"{name}.closing")
        chance = vacation.probability or 0.0
        self.coin = layout.chances([(chance, True), (1 - chance, False)])

    def absent(self, moves: Moves) -> Ints:
        """The crews in any of the steps."""
        return _running(self.away, moves) + moves[self.resting] + _running(self.setup, moves)

    def working(self, moves: Moves) -> Mask:
        """Whether a working vacation's law is the one in force."""
        return _running(self.away, moves) + moves[self.resting] > 0

    def left_of(self, moves: Moves, free: Ints) -> Ints:
        """Those of the `free` servers that may start a service."""
        if not self.together:
            return free - self.absent(moves)
        off = _running(self.setup, moves) if self.servers.relief else self.absent(moves)
        return np.where(off + moves[self.closing], 0, free)

    def servers_away(self, moves: Moves) -> Ints:
        """The servers on vacation, which those that are plainly idle after a single one are not."""
        crews = self.absent(moves) - moves[self.resting] * self.rests_idle
        return crews * (self.servers.count if self.together else 1)

    def events(self, moves: Moves) -> Iterator[Moves]:
        """A vacation or a setup goes on, or ends."""
        for clock, after in ((self.away, self._review), (self.setup, self._resume)):
            if clock is not None:
                yield from clock.advance(moves)
                yield clock.expiries(moves).then(after).then(self.servers.settle)

    def open(self, moves: Moves) -> Moves:
        """Time 0: the servers are there. Where states are guessed, they may also all be gone."""
        guesses = []
        if moves.ledger.guessing:
            crews = 1 if self.together else self.servers.count
            if clock := self.away or self.setup:
                guesses.append(clock.scatter(moves.scaled(ONE), np.full(len(moves), crews)))
            if not self.repeats:
                guesses.append(
                    moves.take(moves[self.servers.inside] < self.threshold).add(self.resting, crews)
                )
        return moves.gather([self._resume(moves), *guesses])

    def wake(self, moves: Moves) -> Moves:
        """One more job waits, so a resting crew counts again."""
        return moves.where(moves[self.resting] > 0, lambda moves: self._review(moves.add(self.resting, -1)))

    def after_service(self, moves: Moves, working: bool) -> Moves:
        """Apply the rules that look at a completion."""
        if working:
            servers = self.servers
            left = moves[servers.inside] >= servers.count if servers.pooled else servers.waiting(moves) > 0
            return moves.where(left & self.interrupts, self._cut_short)
        if self.quota is not None:
            moves[self.closing] |= moves[self.quota] == 1
            moves.add(self.quota, -np.sign(moves[self.quota]))
        leave = self._close if self.together else self._go
        return moves.branch([(chance, leave if leaves else unchanged) for chance, leaves in self.coin])

    def leave(self, moves: Moves) -> Moves:
        """Send off the free servers that have nothing to do, or may start nothing more."""
        if not self.together:
            return moves.repeat(lambda moves: self.servers.openings(moves) > 0, self._go)
        free = self.absent(moves) + self.servers.engaged(moves) == 0
        due = (moves[self.servers.inside] == 0) | (moves[self.closing] > 0)
        return moves.where(free & due, lambda moves: self.servers.start(self._go(moves)))

    def _close(self, moves: Moves) -> Moves:
        moves[self.closing] = 1
        return moves

    def _go(self, moves: Moves) -> Moves:
        """Step 1."""
        moves[self.closing] = 0
        if self.quota is not None:
            moves[self.quota] = 0
        return self.away.start(moves) if self.away else self._review(moves)

    def _review(self, moves: Moves) -> Moves:
        """Step 2."""
        jobs = moves[self.servers.inside]
        if not self.together:
            others = _running(self.setup, moves) + self.servers.openings(moves) - 1
            jobs = self.servers.waiting(moves) - others
        return moves.where(jobs >= self.threshold, self._set_up, self._go if self.repeats else self._rest)

    def _rest(self, moves: Moves) -> Moves:
        return moves.add(self.resting, 1)

    def _cut_short(self, moves: Moves) -> Moves:
        moves[self.resting] = 0
        return self._set_up(self.away.stop(moves) if self.away else moves)

    def _set_up(self, moves: Moves) -> Moves:
        """Step 3. Whoever was served by the vacation's law starts again."""
        for kind, relief in self.servers.relief.items():
            for column in relief.columns:
                while (hit := moves[column] > 0).any():
                    moves.add(column, -1 * hit)
                    if self.setup:
                        moves.add(self.servers.joins[kind].counts[kind, None], hit)
                    else:
                        moves = moves.where(hit, self.servers.service[kind].start).merged()
        return self.setup.start(moves) if self.setup else self._resume(moves)

    def _resume(self, moves: Moves) -> Moves:
        if self.quota is not None:
            gate = moves[self.servers.inside]
            moves[self.quota] = np.minimum(gate, self.limit or gate) if self.gated else self.limit or 0
        return moves


def _running(clock: Clock | None, moves: Moves) -> Ints:
    return moves.total(clock.columns if clock else ())


class Breakdowns:
    """Failures and repairs.

    One uptime clock stands for all the servers, which is right if there is one server or it is exponential.
    """

    def __init__(self, servers: Servers, breakdown: Breakdown, layout: Layout) -> None:
        self.servers, self.while_idle = servers, breakdown.while_idle
        self.uptime = layout.clock(f"{servers.name}.uptime", breakdown.uptime)
        self.repair = layout.clock(f"{servers.name}.broken", breakdown.repair)

    def events(self, moves: Moves) -> Iterator[Moves]:
        """A server wears, fails, or is repaired."""
        servers = self.servers
        for kind, clock in servers.service.items():
            for column in clock.columns:
                exposed = moves.scaled(ONE, moves[column])
                yield from self.uptime.advance(exposed)
                yield self._fail(servers.interrupt(self.uptime.expiries(exposed), kind, column))
        if self.while_idle:
            exposed = moves.scaled(ONE, servers.openings(moves))
            yield from self.uptime.advance(exposed)
            yield self._fail(self.uptime.expiries(exposed))
        yield from self.repair.advance(moves)
        yield self.repair.expiries(moves).then(servers.settle)

    def _fail(self, moves: Moves) -> Moves:
        moves, vacations = moves.then(self.uptime.start).then(self.repair.start), self.servers.vacations
        if vacations and not vacations.together:  # A server that rests may take over the job.
            moves = moves.then(vacations.wake)
        return moves.then(self.servers.settle)
