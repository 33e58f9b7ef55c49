"""The way of a job from node to node, within one instant."""

from __future__ import annotations

from collections.abc import Iterator, Set
from functools import partial

from qmodel.compiler.model import Model
from qmodel.errors import MethodError
from qmodel.model import Fork, Join, Sink

from .forks import Census, Sojourn
from .layout import Layout
from .measures import Measure, Meter
from .moves import Moves
from .routers import Policy, policy_of
from .stations import StationEvents
from .trips import MERGED, Kind, Trip, survey, ways_on

__all__ = ["Routes"]


class Routes:
    """The stations of a model and all that lies between them. It holds no rate, only their indices.

    Attributes
    ----------
    merging
        The stations before which a Join is passed ahead of time; see `Sojourn`.
    """

    def __init__(self, model: Model, merging: Set[str], layout: Layout) -> None:
        trips = survey(model, merging)
        self.meter = Meter.of(model)
        self._types = {name: type(node) for name, node in model.nodes.items()}
        self._references = [model.chains[chain].reference for chain in model.chain_of]
        holders = {
            trip.holder[0]
            for station in model.stations
            if station.capacity and station.when_full == "block"
            for trip in trips[station.name]
            if trip.holder and trip.holder[0] != station.name
        }
        self.stations = {
            name: StationEvents(self, model, number, trips[name], name in holders, layout)
            for name, number in model.station_index.items()
        }
        self._ways: dict[tuple[str, Kind], list[tuple[str, Kind]]] = {}
        self._policies: dict[tuple[str, Kind], Policy] = {}
        self.census = Census(self._columns(), forks := {})
        for node, kind in dict.fromkeys((node, trip.kind) for node in trips for trip in trips[node]):
            ways = list(ways_on(model, node, kind))
            self._ways[node, kind] = [(target, after) for _, target, after in ways]
            if self._types[node] is Fork:
                quorum = getattr(model.nodes[model.routing.joins[node]], "wait_for", None)
                forks[node, kind] = len(ways), quorum or len(ways)
            elif ways:
                self._policies[node, kind] = policy_of(model, node, ways, self.stations, layout)
        self.merging = {
            name: Sojourn(station.servers, model.service(number, trips[name][0].kind.job_class), layout)
            for number, (name, station) in enumerate(self.stations.items())
            if name in merging
        }

    def _columns(self) -> dict[Kind, list[int]]:
        columns: dict[Kind, list[int]] = {}
        for station in self.stations.values():
            for kind in station.servers.service:
                columns.setdefault(kind, []).extend(station.columns(kind))
            for trip, column in station.door.counts.items() if station.door else ():
                if trip.holder is None:
                    columns[trip.kind].append(column)
        return columns

    def onward(self, moves: Moves, node: str, trip: Trip) -> Moves:
        """A job leaves a node, and goes as far as it can."""
        kind = trip.kind
        if node == self._references[kind.job_class]:
            moves = moves.count(self.meter(Measure.CHAIN_THROUGHPUT, kind.job_class))
        if self._types[node] is Fork:
            moves = self.admit(moves, trip)
            for target, task in self._ways[node, kind]:
                moves = self._reach(moves, target, Trip(task))
            return moves
        return moves.gather(self._scatter(moves, node, trip))

    def _scatter(self, moves: Moves, node: str, trip: Trip) -> Iterator[Moves]:
        parts = self._policies[node, trip.kind](moves)
        for part, (target, kind) in zip(parts, self._ways[node, trip.kind], strict=True):
            if len(part):
                yield self._reach(part, target, Trip(kind, *trip[1:]))

    def admit(self, moves: Moves, trip: Trip) -> Moves:
        """Count a new job as let into the network."""
        return moves.count(self.meter(Measure.CHAIN_ADMITTED, trip.kind.job_class)) if trip.new else moves

    def skip(self, moves: Moves, station: str, trip: Trip, abandons: bool = False) -> Moves:
        """A job is not served: an open one is lost, and a closed one goes on."""
        if self._references[trip.kind.job_class] is None:
            return moves
        if station in trip.skipped:
            raise MethodError(f"a closed job can skip {' and '.join(trip.skipped)} any number of times in a row")
        return self.onward(moves, station, trip if abandons else trip._replace(skipped=(*trip.skipped, station)))

    def _reach(self, moves: Moves, node: str, trip: Trip) -> Moves:
        kind = trip.kind
        if node in self.merging:
            moves = moves.where(self.census.completes(moves, kind), partial(self._join_early, node, kind))
            trip = Trip(Kind(kind.job_class, (MERGED,)))
        if node in self.stations:
            return self.stations[node].arrive(moves, trip)
        if self._types[node] is Sink:
            return self.admit(moves, trip).count(self.meter(Measure.CHAIN_THROUGHPUT, kind.job_class))
        if self._types[node] is not Join:
            return self.onward(moves, node, trip)
        if kind.branches == (MERGED,):
            return moves
        go_on = partial(self.onward, node=node, trip=Trip(kind.parent))
        return moves.where(self.census.completes(moves, kind), go_on)

    def _join_early(self, station: str, task: Kind, moves: Moves) -> Moves:
        moves = self.merging[station].charge(moves, self.meter(Measure.CHAIN_JOBS, task.job_class))
        return moves.count(self.meter(Measure.CHAIN_THROUGHPUT, task.job_class))
