"""A whole model as events over one state vector."""

from __future__ import annotations

import pickle
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from qmodel.answers.flows import Flows
from qmodel.compiler.model import Model
from qmodel.errors import MethodError

from .branches import merging_stations
from .layout import Layout
from .measures import Measure, Meter, as_flows
from .moves import ONE, Floats, Ints, Ledger, Moves
from .queues import queues_of
from .routes import Routes
from .servers import UNLIMITED
from .sources import SourceEvents
from .stations import StationEvents
from .support import FEATURES, obstacle
from .trips import Kind, Trip

__all__ = ["Events"]


class Events:
    """What can happen in any state of a model, and what is measured on the way.

    Parameters
    ----------
    steady
        Whether only long-run means are wanted, which allows a smaller state for some forks.

    Attributes
    ----------
    columns
        The name of each entry of a state.
    parameters
        Every rate and probability. Nothing else in the events depends on their values.
    queues
        The places where jobs pile up.

    Raises
    ------
    MethodError
        If the model has a feature, or a combination of them, that cannot be compiled.
    """

    def __init__(self, model: Model, steady: bool = True) -> None:
        if reason := model.features.beyond(FEATURES) or model.compiled(obstacle):
            raise MethodError(f"no Markov chain can be built: {reason}")
        layout = Layout()
        self.model, self.meter = model, Meter.of(model)
        self.routes = Routes(model, merging_stations(model) if steady else frozenset(), layout)
        self.stations = list(self.routes.stations.values())
        self.sources = [SourceEvents(self.routes, source, number, layout) for source, number in model.sources]
        self.queues = tuple(queues_of(model, self.stations))
        self.columns, self.parameters = tuple(layout.columns), np.array(layout.parameters)

    @cached_property
    def structure(self) -> bytes:
        """Equal for two models only if they differ in nothing but `parameters`."""
        populations = [each.population for each in self.model.classes]
        return pickle.dumps((self.routes, self.sources, populations))

    def step(self, moves: Moves) -> Moves:
        """Every transition out of some states, which are left as they are."""
        nodes: list[SourceEvents | StationEvents] = [*self.sources, *self.stations]
        return self.routes.close_ranks(moves.gather(part for node in nodes for part in node.events(moves)))

    def gauges(self, states: Ints) -> Iterator[tuple[int, Ints | Floats]]:
        """The measures that are read off a state, by their number. Parts of one measure add up."""
        moves = Moves.at(states)
        for station in self.stations:
            yield from station.gauges(moves)
        for number, chain in enumerate(self.model.chains):
            yield self.meter(Measure.CHAIN_JOBS, chain.classes[0]), self.jobs(moves, number)

    def jobs(self, moves: Moves, chain: int) -> Ints:
        """The whole jobs of one chain."""
        members = self.model.chains[chain]
        if members.population:
            return np.full(len(moves), members.population)
        return np.asarray(sum(self.routes.census.count(moves, (), number) for number in members.classes))

    def flows(self, totals: Floats) -> Flows:
        """Read the means of all measures, which lie along the last axis."""
        return as_flows(self.model, totals)

    def blank(self, rows: int, guessing: bool = False) -> Moves:
        """States without jobs or running clocks, whose weights will be probabilities."""
        ledger = Ledger(parameters=self.parameters, guessing=guessing)
        return Moves.at(np.zeros((rows, len(self.columns)), np.int64), ledger)

    def open(self, moves: Moves) -> Moves:
        """Start the servers and the sources, once jobs have lined up."""
        for station in self.stations:
            moves = station.servers.open(moves)
        for source in self.sources:
            moves = source.open(moves)
        return moves

    def start(self, jobs: Floats | None = None) -> tuple[Ints, Floats]:
        """The states at time 0 and their probabilities; a state may be listed twice.

        `jobs` is by station and class, and they come in the order of their classes. By default the closed
        jobs stand in every order, so that a long run which depends on it is found out.
        """
        placed = self._at_home() if jobs is None else jobs.astype(np.int64)
        moves = self.blank(1)
        for station, row in zip(self.stations, placed.tolist(), strict=True):
            here = {Kind(number): count for number, count in enumerate(row) if count}
            mixed = any(station.servers.joins[kind].order is not None for kind in here)
            moves = (_shuffle if jobs is None and mixed and not station.orbit else _fill)(
                moves, station, here
            )
        moves = self.open(moves)
        for chain in self.model.chains:  # Jobs whose reference is a Fork or a Join are at no station yet.
            left = chain.population - placed[:, chain.classes].sum()
            for number in chain.classes:
                job_class = self.model.classes[number]
                for _ in range(min(left, (job_class.population or 0) - placed[:, number].sum())):
                    moves = self.routes.onward(
                        moves, self.model.routing.starts[job_class.name], Trip(Kind(number))
                    )
                    moves, left = self.routes.close_ranks(moves).merged(), left - 1
        return moves.states, moves.weight

    def _at_home(self) -> Ints:
        """Closed jobs at their reference and, when that is full, wherever their chain has room."""
        model = self.model
        jobs = np.zeros((len(self.stations), len(model.classes)), np.int64)
        for name, start in model.routing.starts.items():
            if start not in model.station_index:
                continue
            own = model.class_index[name]
            left = model.classes[own].population or 0
            rows = (model.station_index[start], *range(len(jobs)))
            for row, number in (
                (row, n) for n in (own, *model.chains[model.chain_of[own]].classes) for row in rows
            ):
                station = self.stations[row]
                if left and Kind(number) in station.servers.service:
                    fit = min(left, (UNLIMITED if station.orbit else station.capacity) - jobs[row].sum())
                    jobs[row, number] += fit
                    left -= fit
            if left:
                raise MethodError(f"the jobs of class {name} do not all fit at its stations at time 0")
        return jobs


def _fill(moves: Moves, station: StationEvents, jobs: dict[Kind, int]) -> Moves:
    """Let jobs into an empty station, class by class. Those that do not fit go into orbit."""
    servers, room = station.servers, station.capacity
    for kind, count in jobs.items():
        line, inside = servers.joins[kind], min(count, room)
        if line.order is None and not servers.discipline.endswith("preemptive"):
            moves = servers.start(moves.add(line.counts[kind, None], inside).add(servers.inside, inside))
        else:
            for _ in range(inside):
                moves = servers.enter(moves, kind, arrives=False).merged()
        for _ in range(count - inside):
            moves = station.orbit[kind].start(moves).merged()
        room -= inside
    return moves


def _shuffle(moves: Moves, station: StationEvents, jobs: dict[Kind, int]) -> Moves:
    """Line jobs up at an empty station, in every order."""
    for left in range(sum(jobs.values()), 0, -1):
        moves = moves.gather(
            station.servers.line_up(
                moves.scaled(ONE, (count - moves.total(station.columns(kind))) / left), kind
            )
            for kind, count in jobs.items()
        )
    return moves
