"""The way of a job from node to node, within one instant."""

from __future__ import annotations

from collections.abc import Iterator, Set
from functools import partial

from qmodel.compiler.model import Model
from qmodel.errors import MethodError
from qmodel.model import Fork, Join, Sink

from .branches import quorum
from .forks import Census, Counted, Sojourn, Ticketed
from .layout import Layout
from .measures import Measure, Meter
from .moves import Moves
from .routers import Policy, policy_of
from .stations import StationEvents
from .support import holders
from .trips import MERGED, Kind, Trip, survey, ticket_count, ways_on

__all__ = ["Routes"]


class Routes:
    """The stations of a model and all that lies between them. It holds no rate, only their indices.

    Parameters
    ----------
    merging
        The stations before which a Join is passed ahead of time; see `Sojourn`.
    """

    def __init__(self, model: Model, merging: Set[str], layout: Layout) -> None:
        trips = survey(model, merging)
        self.meter, self.census = Meter.of(model), Census()
        self._types = {name: type(node) for name, node in model.nodes.items()}
        self._references = [model.chains[chain].reference for chain in model.chain_of]
        self.stations = {
            name: StationEvents(self, model, number, trips[name], name in model.compiled(holders), layout)
            for name, number in model.station_index.items()
        }
        self._sojourns = {
            name: Sojourn(station.servers, model.service(number, trips[name][0].kind.job_class), layout)
            for number, (name, station) in enumerate(self.stations.items())
            if name in merging
        }
        self._ways: dict[tuple[str, Kind], list[tuple[str, Kind]]] = {}
        self._policies: dict[tuple[str, Kind], Policy] = {}
        for node, kind in dict.fromkeys((name, trip.kind) for name in trips for trip in trips[name]):
            ways = list(ways_on(model, node, kind))
            self._ways[node, kind] = [(target, after) for _, target, after in ways]
            if self._types[node] is Fork:
                self.census.forks[node, kind] = self._fork(model, node, kind, layout)
            elif ways:
                self._policies[node, kind] = policy_of(model, node, ways, self.stations, layout)
        self._enrol()

    def _fork(self, model: Model, name: str, kind: Kind, layout: Layout) -> Counted | Ticketed:
        branches, needed = quorum(model, name, model.classes[kind.job_class].name)
        if tickets := ticket_count(model, name):
            return Ticketed(f"{name}[{kind.label(model)}]", tickets, branches, needed, layout)
        return Counted(self.census, [task.branches for _, task in self._ways[name, kind]], needed)

    def _enrol(self) -> None:
        """Tell the census which columns count each kind, and each ticket which columns are its own."""
        owned: list[tuple[Kind, list[int]]] = []
        for station in self.stations.values():
            for kind in station.servers.service:
                self.census.columns.setdefault(kind, []).extend(station.columns(kind))
                owned.append((kind, station.columns(kind)))
            for trip, column in station.door.counts.items() if station.door else ():
                if trip.holder is None:
                    self.census.columns[trip.kind].append(column)
                owned.append((trip.kind, [column]))
        ticketed = {key: fork for key, fork in self.census.forks.items() if isinstance(fork, Ticketed)}
        owned += [(kind, [*fork.out, *fork.needed]) for (_, kind), fork in ticketed.items()]
        for kind, columns in owned:
            for branch in kind.branches[:1]:
                if fork := ticketed.get((branch.fork, Kind(branch.job_class))):
                    fork.columns[branch.ticket] += columns

    def close_ranks(self, moves: Moves) -> Moves:
        """End an instant: renumber the tickets that are still in use."""
        for fork in self.census.forks.values():
            if isinstance(fork, Ticketed):
                moves = fork.close_ranks(
                    moves, [line for each in self.stations.values() for line in each.lines]
                )
        return moves

    def onward(self, moves: Moves, node: str, trip: Trip) -> Moves:
        """A job leaves a node, and goes as far as it can."""
        if node == self._references[trip.kind.job_class]:
            moves = moves.count(self.meter(Measure.CHAIN_THROUGHPUT, trip.kind.job_class))
        spread = self._split if self._types[node] is Fork else self._scatter
        return moves.gather(spread(moves, node, trip))

    def _scatter(self, moves: Moves, node: str, trip: Trip) -> Iterator[Moves]:
        parts = self._policies[node, trip.kind](moves)
        for part, (target, kind) in zip(parts, self._ways[node, trip.kind], strict=True):
            if len(part):
                yield self._reach(part, target, Trip(kind, *trip[1:]))

    def _split(self, moves: Moves, node: str, trip: Trip) -> Iterator[Moves]:
        for ticket, part in self.census.forks[node, trip.kind].split(self.admit(moves, trip)):
            for target, task in self._ways[node, trip.kind]:
                if task.branches[-1].ticket == ticket:
                    part = self._reach(part, target, Trip(task, skipped=trip.skipped))
            yield part

    def admit(self, moves: Moves, trip: Trip) -> Moves:
        """Count a new job as let into the network."""
        return moves.count(self.meter(Measure.CHAIN_ADMITTED, trip.kind.job_class)) if trip.new else moves

    def skip(self, moves: Moves, station: str, trip: Trip) -> Moves:
        """A job is turned away. A closed one goes on, and must not go round in a circle."""
        if station in trip.skipped:
            names = " and ".join(trip.skipped)
            raise MethodError(f"it does not model a closed job that can skip {names} again and again")
        return self.unserved(moves, station, trip._replace(skipped=(*trip.skipped, station)))

    def unserved(self, moves: Moves, station: str, trip: Trip) -> Moves:
        """A job leaves a station without service: a closed one goes on, and an open one is lost."""
        closed = self._references[trip.kind.job_class] is not None
        return self.onward(moves, station, trip) if closed else self._lose(trip.kind, moves)

    def _lose(self, kind: Kind, moves: Moves) -> Moves:
        if not kind.branches:
            return moves
        fork = self._fork_of(kind)
        assert isinstance(fork, Ticketed)
        return moves.where(fork.lose(moves, kind.branches[-1]), partial(self._lose, kind.parent))

    def _fork_of(self, task: Kind) -> Counted | Ticketed:
        return self.census.forks[task.branches[-1].fork, task.parent]

    def _reach(self, moves: Moves, node: str, trip: Trip) -> Moves:
        kind = trip.kind
        if node in self._sojourns:
            last = self._fork_of(kind).deliver(moves, kind.branches[-1])
            moves = moves.where(last, partial(self._join_early, node, kind))
            trip = Trip(Kind(kind.job_class, (MERGED,)))
        if node in self.stations:
            return self.stations[node].arrive(moves, trip)
        if self._types[node] is Sink:
            return self.admit(moves, trip).count(self.meter(Measure.CHAIN_THROUGHPUT, kind.job_class))
        if self._types[node] is not Join:
            return self.onward(moves, node, trip)
        if kind.branches == (MERGED,):
            return moves
        go_on = partial(self.onward, node=node, trip=Trip(kind.parent, skipped=trip.skipped))
        return moves.where(self._fork_of(kind).deliver(moves, kind.branches[-1]), go_on)

    def _join_early(self, station: str, task: Kind, moves: Moves) -> Moves:
        moves = self._sojourns[station].charge(moves, self.meter(Measure.CHAIN_JOBS, task.job_class))
        return moves.count(self.meter(Measure.CHAIN_THROUGHPUT, task.job_class))
