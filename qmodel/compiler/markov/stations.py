"""A station as the network sees it: who gets in, who is turned away or kept outside, and who goes on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from qmodel.compiler.model import Model

from .layout import Layout
from .lines import Line
from .measures import Measure
from .moves import Floats, Ints, Mask, Moves
from .servers import UNLIMITED, Servers
from .trips import Kind, Trip

if TYPE_CHECKING:
    from .routes import Routes

__all__ = ["StationEvents"]


class StationEvents:
    """The events of one station.

    Attributes
    ----------
    servers
        Its inside.
    door
        The jobs that it blocks, first blocked first.
    orbit
        The jobs that will try again, by kind.
    """

    def __init__(
        self, routes: Routes, model: Model, number: int, trips: Sequence[Trip], blocks: bool, layout: Layout
    ) -> None:
        station = model.stations[number]
        self.routes, self.name, self.capacity = routes, station.name, station.capacity or UNLIMITED
        kinds = list(dict.fromkeys(trip.kind for trip in trips))
        self.servers = Servers(model, number, kinds, blocks, layout)
        self.meter = self.servers.meter
        self.balks = station.balking and layout.table(station.balking)
        self.stays = station.balking and layout.table(1 - chance for chance in station.balking)
        self.patience = station.patience and layout.parameter(station.patience.rate)
        self.orbit = {
            kind: layout.clock(f"{self.name}.orbit[{kind.label(model)}]", station.retrial.delay)
            for kind in kinds
            if station.retrial
        }
        self.door: Line[Trip] | None = None
        blockable = [trip for trip in trips if self._may_block(trip)]
        if station.capacity and station.when_full == "block" and blockable:
            self.door = Line(layout, f"{self.name}.door", blockable, partial(_describe, model), ordered=True)

    @property
    def lines(self) -> list[Line[Any]]:
        """Every line at or before the station."""
        return [*self.servers.lines, *([self.door] if self.door else [])]

    def _may_block(self, trip: Trip) -> bool:
        """A job from a Source is dropped instead, and one that comes back here has just freed a place."""
        return not trip.new and (trip.holder is None or trip.holder[0] != self.name)

    def is_full(self, moves: Moves) -> Mask:
        """Whether there is no place inside."""
        return moves[self.servers.inside] >= self.capacity

    def columns(self, kind: Kind) -> list[int]:
        """The columns that count one kind of job, inside or in orbit."""
        orbit = self.orbit[kind].columns if self.orbit else ()
        return [*(column for part in self.servers.columns(kind) for column in part), *orbit]

    def gauges(self, moves: Moves) -> Iterator[tuple[int, Ints | Floats]]:
        """The measures that are read off a state."""
        yield from self.servers.gauges(moves)
        for kind, clock in self.orbit.items():
            for measure in (Measure.JOBS, Measure.WAITING):
                yield self.meter(measure, kind.job_class), clock.running(moves)

    def events(self, moves: Moves) -> Iterator[Moves]:
        """Everything that can happen here next, each with all that follows in the same instant."""
        servers = self.servers
        for kind, clock in servers.clocks:
            paced = servers.paced(moves, kind)
            yield from clock.advance(paced)
            if len(done := clock.expiries(paced)):
                yield self._pass_on(servers.finish(done, kind, clock), Trip(kind, (self.name, kind)))
        for absences in (servers.vacations, servers.breakdowns):
            if absences:
                yield from absences.events(moves)
        if self.patience:
            impatient = moves.scaled(self.patience)
            for line in servers.lines:
                for gone, (kind, _) in line.each(impatient):
                    yield self._abandon(gone, kind)
        for kind, clock in self.orbit.items():
            yield from clock.advance(moves)
            enter = partial(servers.enter, kind=kind, arrives=False)
            retries = clock.expiries(moves)
            yield retries.where(self.is_full(retries), clock.start, enter)

    def arrive(self, moves: Moves, trip: Trip) -> Moves:
        """A job comes to the station."""
        if not (self.balks and self.stays):
            return self._try(moves, trip)
        found = moves[self.servers.inside]
        turn_away, try_ = partial(self._turn_away, trip=trip), partial(self._try, trip=trip)
        return moves.branch([(self.balks[found], turn_away), (self.stays[found], try_)])

    def _try(self, moves: Moves, trip: Trip) -> Moves:
        if self.capacity == UNLIMITED:
            return self._let_in(moves, trip)
        refuse = (
            self._to_orbit if self.orbit else self._block if self.door and not trip.new else self._turn_away
        )
        return moves.where(self.is_full(moves), partial(refuse, trip=trip), partial(self._let_in, trip=trip))

    def _admit(self, moves: Moves, trip: Trip) -> Moves:
        moves = moves.count(self.meter(Measure.ARRIVALS, trip.kind.job_class))
        return self.routes.admit(moves, trip)

    def _let_in(self, moves: Moves, trip: Trip) -> Moves:
        return self.servers.enter(self._admit(moves, trip), trip.kind)

    def _to_orbit(self, moves: Moves, trip: Trip) -> Moves:
        moves = self._admit(moves, trip).count(self.meter(Measure.DELAYED, trip.kind.job_class))
        return self.orbit[trip.kind].start(moves)

    def _turn_away(self, moves: Moves, trip: Trip) -> Moves:
        for measure in (Measure.ARRIVALS, Measure.LOST):
            moves = moves.count(self.meter(measure, trip.kind.job_class))
        return self.routes.skip(moves, self.name, trip)

    def _block(self, moves: Moves, trip: Trip) -> Moves:
        assert self.door is not None
        if trip.holder:
            name, kind = trip.holder
            moves = self.routes.stations[name].servers.hold(moves, kind)
        return self.door.push(moves, trip._replace(skipped=()))

    def _abandon(self, moves: Moves, kind: Kind) -> Moves:
        moves = moves.add(self.servers.inside, -1).count(self.meter(Measure.ABANDONED, kind.job_class))
        return self._refill(self.routes.unserved(moves, self.name, Trip(kind)))

    def _pass_on(self, moves: Moves, trip: Trip) -> Moves:
        return self._refill(self.routes.onward(moves, self.name, trip))

    def _refill(self, moves: Moves) -> Moves:
        """A job has gone, so a blocked one may come in, and the server moves on."""
        if door := self.door:
            moves = moves.repeat(
                lambda moves: (door.length(moves) > 0) & ~self.is_full(moves),
                partial(door.pop, then=self._release),
            )
        return self.servers.settle(moves)

    def _release(self, moves: Moves, trip: Trip) -> Moves:
        if trip.holder is None:
            return self._let_in(moves, trip)
        name, kind = trip.holder
        upstream = self.routes.stations[name]
        moves = upstream.servers.depart(moves.add(upstream.servers.blocked[kind], -1), kind)
        return upstream._refill(self._let_in(moves, trip))


def _describe(model: Model, trip: Trip) -> str:
    return trip.kind.label(model) + (f" from {trip.holder[0]}" if trip.holder else "")
