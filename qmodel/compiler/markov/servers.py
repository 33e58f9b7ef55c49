"""The inside of a station: who waits, who is served, and how fast."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from qmodel.compiler.model import Model

from .absences import Breakdowns, Vacations
from .layout import Clock, Layout
from .lines import Line
from .measures import Measure, Meter, Signal
from .moves import ONE, Floats, Ints, Mask, Moves
from .trips import Kind

__all__ = ["UNLIMITED", "Servers", "Waiter"]

UNLIMITED = 2**40

Waiter: TypeAlias = tuple[Kind, int | None]
"""A waiting job and, if it was interrupted in one of several phases, the column in which it resumes."""


class Servers:
    """The servers of one station and the lines before them. Servers are counted by kind of job and phase.

    Attributes
    ----------
    inside
        The column that counts the jobs waiting, in service or blocked.
    lines
        The waiting lines, in the order in which free servers look at them.
    teams
        For each speed, fastest first, the number of servers and the jobs that they serve.
    service, relief
        The jobs of the first team, by the station's own law and by that of a working vacation.
    blocked
        The columns that count the jobs which are done and hold their server.
    span
        All its columns.
    """

    def __init__(
        self, model: Model, number: int, kinds: Sequence[Kind], blocks: bool, layout: Layout
    ) -> None:
        station = model.stations[number]
        self.name, self.discipline, self.meter = station.name, station.discipline, Meter.of(model, number)
        self.count = int(min(station.servers, UNLIMITED))
        self.pooled = self.count == UNLIMITED or self.discipline == "ps"
        self.labels = {kind: kind.label(model) for kind in kinds}
        by_priority = self.discipline.startswith("priority")
        self.priority = {kind: model.classes[kind.job_class].priority * by_priority for kind in kinds}
        weights = station.weights
        self.weights = {kind: weights.get(model.classes[kind.job_class].name, 1) for kind in kinds if weights}
        self.speed = layout.table([0, *station.speed]) if isinstance(station.speed, tuple) else None

        self.inside = layout.column(f"{self.name}.inside")
        self.teams: list[tuple[int, dict[Kind, Clock]]] = []
        speeds: dict[float, int] = Counter(station.server_speeds) or {1.0: self.count}
        for speed in sorted(speeds, reverse=True):
            what = f"serving@{speed:g}" if len(speeds) > 1 else "serving"
            laws = {kind: model.service(number, kind.job_class) for kind in kinds}
            team = {kind: layout.clock(self._title(what, kind), law, speed) for kind, law in laws.items()}
            self.teams.append((speeds[speed], team))
        self.service = self.teams[0][1]
        relief = station.vacation and station.vacation.service
        self.relief = {kind: layout.clock(self._title("relief", kind), relief) for kind in kinds if relief}
        self.clocks = [*(pair for _, team in self.teams for pair in team.items()), *self.relief.items()]
        self.blocked = {kind: layout.column(self._title("blocked", kind)) for kind in kinds if blocks}
        self.lines: list[Line[Waiter]] = []
        self.joins: dict[Kind, Line[Waiter]] = {}
        self._rejoins: dict[Kind, Line[Waiter]] = {}
        self._form_lines(layout, breaks=station.breakdown is not None)
        self.vacations = Vacations(self, station.vacation, layout) if station.vacation else None
        self.breakdowns = Breakdowns(self, station.breakdown, layout) if station.breakdown else None
        self.span = range(self.inside, len(layout.columns))

    def _title(self, what: str, kind: Kind) -> str:
        return f"{self.name}.{what}" + (f"[{self.labels[kind]}]" if len(self.labels) > 1 else "")

    def _form_lines(self, layout: Layout, breaks: bool) -> None:
        """One line for each priority, and before it one for interrupted jobs unless they can share it."""

        def line(what: str, waiters: list[Waiter], ordered: bool = True) -> Line[Waiter]:
            self.lines.append(Line(layout, f"{self.name}.{what}", waiters, self._describe, ordered))
            return self.lines[-1]

        keeps_order = self.discipline in ("fcfs", "priority-preemptive", "lcfs-preemptive")
        if breaks and not keeps_order:
            self._rejoins = dict.fromkeys(self.service, line("interrupted", self._halts(list(self.service))))
        levels = sorted(set(self.priority.values()), reverse=True)
        for level in levels:
            kinds = [kind for kind in self.service if self.priority[kind] == level]
            suffix = f"@{level:g}" if len(levels) > 1 else ""
            waiters: list[Waiter] = [(kind, None) for kind in kinds]
            halts = self._halts(kinds)
            displaced = self.discipline == "priority-preemptive" and level < levels[0]
            if self.discipline == "lcfs-preemptive":
                waiters = list(dict.fromkeys([*waiters, *halts]))
            elif keeps_order and (breaks or displaced) and halts != waiters:
                self._rejoins |= dict.fromkeys(kinds, line(f"interrupted{suffix}", halts))
            ordered = self.discipline != "random" and not self.pooled
            self.joins |= dict.fromkeys(kinds, line(f"waiting{suffix}", waiters, ordered))

    def _halts(self, kinds: list[Kind]) -> list[Waiter]:
        return [self._halt(kind, column) for kind in kinds for column in self.service[kind].columns]

    def _halt(self, kind: Kind, column: int) -> Waiter:
        return kind, column if len(self.service[kind].columns) > 1 else None

    def _describe(self, waiter: Waiter) -> str:
        kind, column = waiter
        phase = "" if column is None else f" in {self.service[kind].columns.index(column)}"
        return self.labels[kind] + phase

    # Reading the state

    def waiting(self, moves: Moves) -> Ints:
        """The jobs in all lines."""
        return moves.total(column for line in self.lines for column in line.counts.values())

    def engaged(self, moves: Moves) -> Ints:
        """The servers that serve, hold a blocked job or are broken."""
        columns = [column for _, clock in self.clocks for column in clock.columns]
        broken = self.breakdowns.repair.columns if self.breakdowns else ()
        return moves.total([*columns, *self.blocked.values(), *broken])

    def openings(self, moves: Moves) -> Ints:
        """The number of services that could start."""
        free = (UNLIMITED if self.pooled else self.count) - self.engaged(moves)
        return self.vacations.left_of(moves, free) if self.vacations else free

    def columns(self, kind: Kind) -> tuple[list[int], list[int], list[int]]:
        """The columns that count one kind of job: waiting, in service, and blocked."""
        return (
            [column for line in self.lines for waiter, column in line.counts.items() if waiter[0] == kind],
            [column for served, clock in self.clocks if served == kind for column in clock.columns],
            [self.blocked[kind]] if self.blocked else [],
        )

    def gauges(self, moves: Moves) -> Iterator[tuple[int, Ints | Floats]]:
        """The measures that are read off a state."""
        for kind in self.service:
            waiting, serving, blocked = map(moves.total, self.columns(kind))
            share = self._share(moves, kind)
            yield self.meter(Measure.JOBS, kind.job_class), waiting + serving + blocked
            yield self.meter(Measure.WAITING, kind.job_class), waiting
            yield self.meter(Measure.BUSY, kind.job_class), serving if share is None else serving * share
            if self.blocked:
                yield self.meter(Measure.BLOCKED), blocked
        if self.vacations:
            yield self.meter(Measure.AWAY), self.vacations.servers_away(moves)
        if self.breakdowns:
            yield self.meter(Measure.BROKEN), self.breakdowns.repair.running(moves)

    def _share(self, moves: Moves, kind: Kind) -> Floats | None:
        """The part of a server that each job of a kind gets, if they are shared."""
        if self.discipline != "ps":
            return None
        if not self.weights:
            return np.asarray(self.count / np.maximum(moves[self.inside], self.count))
        # No job gets more than a server, so the heaviest are served first and the rest share what is left.
        jobs = {each: moves.total(self.columns(each)[1]) for each in self.service}
        servers = np.full(len(moves), float(self.count))
        for each in sorted(self.weights, key=self.weights.__getitem__, reverse=True):
            demand = sum(self.weights[other] * number for other, number in jobs.items())
            share = np.minimum(servers * self.weights[each] / np.maximum(demand, self.weights[each]), 1)
            if each == kind:
                break
            servers -= share * jobs.pop(each)
        return np.asarray(share)

    # Changing it

    def paced(self, moves: Moves, kind: Kind) -> Moves:
        """The moves at the speed at which each job of a kind is served."""
        share = self._share(moves, kind)
        if self.speed is None:
            return moves if share is None else moves.scaled(ONE, share)
        inside = moves[self.inside]
        return moves.scaled(self.speed[inside], (1 if share is None else share) / inside.clip(1, self.count))

    def enter(self, moves: Moves, kind: Kind, arrives: bool = True) -> Moves:
        """A job comes in, and is served at once if it can be. One from the orbit does not `arrive`."""
        if self.discipline.endswith("preemptive"):
            moves = self._make_room(moves, kind)
        moves = self.line_up(moves, kind)
        if self.vacations:
            moves = self.vacations.wake(moves)
        if arrives:
            if self.vacations or not self.pooled:
                moves = moves.count(self.meter(Measure.DELAYED, kind.job_class), self._waits(moves, kind))
            moves = moves.signal(self.meter(Signal.QUEUED, kind.job_class))
        return self.start(moves)

    def line_up(self, moves: Moves, kind: Kind) -> Moves:
        """A job comes in and takes its place in the line."""
        newest_first = self.discipline.startswith("lcfs")
        return self.joins[kind].push(moves.add(self.inside, 1), (kind, None), front=newest_first)

    def _waits(self, moves: Moves, kind: Kind) -> Mask | Floats:
        """The probability that the job which has just lined up does not get one of the free servers."""
        own, free = self.joins[kind], self.openings(moves)
        for line in self.lines[: self.lines.index(own)]:
            free = free - line.length(moves)
        if self.discipline == "random":
            return np.asarray(1 - (free / own.length(moves)).clip(0, 1))
        return free < (1 if self.discipline.startswith("lcfs") else own.length(moves))

    def _make_room(self, moves: Moves, kind: Kind) -> Moves:
        for victim in sorted(self.service, key=self.priority.__getitem__):
            if self.discipline == "lcfs-preemptive" or self.priority[victim] < self.priority[kind]:
                for column in self.service[victim].columns:
                    hit = (moves[column] > 0) & (self.openings(moves) <= 0)
                    moves = moves.where(hit, partial(self.interrupt, kind=victim, column=column))
        return moves

    def interrupt(self, moves: Moves, kind: Kind, column: int) -> Moves:
        """A job in service goes back to the head of the line, and keeps its phase."""
        line = self._rejoins.get(kind, self.joins[kind])
        return line.push(moves.add(column, -1), self._halt(kind, column), front=True)

    def start(self, moves: Moves) -> Moves:
        """Free servers take waiting jobs."""
        for line in self.lines:
            kind = line.entries[0][0]
            clock, ledger = self.service[kind], moves.ledger
            alike = len(line.entries) == len(self.teams) == 1 and not (self.relief or ledger.hooks)
            if alike and (len(clock.columns) == 1 or (ledger.guessing and self.count > 1)):
                number = np.minimum(self.openings(moves), line.length(moves))
                moves = clock.scatter(moves.add(line.counts[line.entries[0]], -number), number)
            else:
                moves = moves.repeat(partial(self._can_start, line), partial(line.pop, then=self._serve))
        return moves

    def _can_start(self, line: Line[Waiter], moves: Moves) -> Mask:
        return (self.openings(moves) > 0) & (line.length(moves) > 0)

    def _serve(self, moves: Moves, waiter: Waiter) -> Moves:
        kind, column = waiter
        moves = moves.signal(self.meter(Signal.STARTED))
        if column is not None:
            return moves.add(column, 1)
        start = partial(self._start_fastest, kind, 0)
        if self.vacations and self.relief:
            return moves.where(self.vacations.working(moves), self.relief[kind].start, start)
        return start(moves)

    def _start_fastest(self, kind: Kind, rank: int, moves: Moves) -> Moves:
        size, team = self.teams[rank]
        if rank + 1 == len(self.teams):
            return team[kind].start(moves)
        busy = moves.total(column for clock in team.values() for column in clock.columns)
        return moves.where(busy < size, team[kind].start, partial(self._start_fastest, kind, rank + 1))

    def finish(self, moves: Moves, kind: Kind, clock: Clock) -> Moves:
        """A service by this clock has ended."""
        moves = self.depart(moves.count(self.meter(Measure.THROUGHPUT, kind.job_class)), kind)
        working = clock is self.relief.get(kind)
        return self.vacations.after_service(moves, working) if self.vacations else moves

    def depart(self, moves: Moves, kind: Kind) -> Moves:
        """A served job goes."""
        return moves.add(self.inside, -1).signal(self.meter(Signal.DEPARTED, kind.job_class))

    def hold(self, moves: Moves, kind: Kind) -> Moves:
        """The job that has just gone is blocked, and stays on its server."""
        moves = moves.signal(self.meter(Signal.HELD, kind.job_class))
        return moves.add(self.inside, 1).add(self.blocked[kind], 1)

    def settle(self, moves: Moves) -> Moves:
        """Free servers take waiting jobs, or go on vacation."""
        moves = self.start(moves)
        return self.vacations.leave(moves) if self.vacations else moves

    def open(self, moves: Moves) -> Moves:
        """Begin at time 0, with the jobs that have lined up."""
        if self.breakdowns:
            moves = self.breakdowns.uptime.start(moves)
        return self.settle(self.vacations.open(moves) if self.vacations else moves)
