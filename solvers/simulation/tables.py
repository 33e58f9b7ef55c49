"""A model, written out as the structs that the engine runs on."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

import qmodel.model as user
from qmodel.answers.flows import Array as Floats
from qmodel.compiler.model import Model
from qmodel.model.distributions import Distribution, Exponential
from qmodel.model.routing import Visit

from .engine import state
from .engine.calendar import NEVER, new_timer
from .engine.memory import NOTHING, Array, Memory
from .engine.service import new_server
from .engine.state import MANY, Event, Kind, Order, Place, Policy, Simulator
from .laws import LawTables, cumulative
from .readings import Gauges

__all__ = ["Tables", "build_tables"]

_ORDERS = {
    "lcfs": Order.NEWEST,
    "lcfs-preemptive": Order.NEWEST,
    "random": Order.RANDOM,
    "priority": Order.PRIORITY,
    "priority-preemptive": Order.PRIORITY,
    "shortest-job-first": Order.LEAST_WORK,
    "shortest-remaining-time": Order.LEAST_WORK,
}
_PREEMPTIVE = ("lcfs-preemptive", "priority-preemptive", "shortest-remaining-time")
_KINDS = {
    user.Station: Kind.STATION,
    user.Delay: Kind.STATION,
    user.Fork: Kind.FORK,
    user.Sink: Kind.SINK,
}
_UNIT_GAP = Exponential(mean=1)
_WORDS_PER_JOB = 128


@attrs.frozen(eq=False)
class Tables:
    """A simulation at time 0, which each replication copies.

    Attributes
    ----------
    sim
        The root of the structs.
    streams
        The addresses of the random streams.
    places
        The place of each (station number, class number).
    names
        The node of each place, by its address.
    gauges
        What to read at each observation.
    """

    sim: Simulator
    streams: NDArray[np.int64]
    places: dict[tuple[int, int], Place]
    names: dict[int, str]
    gauges: Gauges


def build_tables(model: Model, initial: Floats, instantly: bool = False) -> Tables:
    """The tables, with `initial` jobs by [station, class]. Other closed jobs start at their Fork."""
    builder = _Builder(model)
    builder.start_with(initial)
    places = {
        (model.station_index[node], model.class_index[name]): place
        for (node, name), place in builder.places.items()
        if node in model.station_index
    }
    gauges = Gauges.attach(model, builder.sim, places, instantly)
    names = {place.address: node for (node, _), place in builder.places.items()}
    return Tables(builder.sim, np.array(builder.streams), places, names, gauges)


class _Builder:
    def __init__(self, model: Model) -> None:
        self.model, self.memory = model, Memory()
        self.laws, self.streams = LawTables(self.memory), list[int]()
        self.sim = self._simulator()
        self.chains = [
            state.Chain.create(self.memory, closed=chain.population > 0, jobs=self._level())
            for chain in model.chains
        ]
        self.sim.chains = self._array(self.chains)
        self.places = {visit: Place.create(self.memory) for visit in model.routing.hops}
        self.join_door = Place.create(self.memory, kind=Kind.JOIN)
        self.turns: dict[tuple[str, ...], state.Turn] = {}
        self.sim.stations = self._array([self._station(station) for station in model.stations])
        for visit in self.places:
            self._connect(visit)
        self._add_sources()
        for region in model.network.regions:
            self._add_region(region)

    def start_with(self, initial: Floats) -> None:
        model, starts = self.model, list[Place]()
        for (row, column), count in np.ndenumerate(initial):
            if count:
                starts += [self.places[model.stations[row].name, model.classes[column].name]] * int(count)
        for chain in (chain for chain in model.chains if chain.population):
            starts += self._unplaced(chain.classes, initial.sum(axis=0))
        for station, count in zip(self.sim.stations.items(), initial.sum(axis=1), strict=True):
            if station.vacation.gated:
                station.vacation.crews[0].gate = int(min(count, station.capacity))
        self.sim.initial = self._array(starts)
        batches = [max(source.batch_sizes) for source, _ in model.sources]
        branches = max(map(len, model.routing.hops.values()))
        self.sim.headroom = _WORDS_PER_JOB * (len(starts) + max(batches, default=0) + branches)

    def _unplaced(self, classes: Sequence[int], placed: Floats) -> list[Place]:
        """Closed jobs that start at a Fork or a Join."""
        members = [self.model.classes[number] for number in classes]
        wanting = [
            self.places[self.model.routing.starts[each.name], each.name]
            for each, number in zip(members, classes, strict=True)
            for _ in range((each.population or 0) - int(placed[number]))
        ]
        return wanting[: sum(each.population or 0 for each in members) - int(placed[list(classes)].sum())]

    # Small parts

    def _array(self, values: Iterable[Any] = ()) -> Array[Any]:
        return Array.of(self.memory, values)

    def _floats(self, values: Sequence[float] | None) -> Array[float]:
        return NOTHING if values is None else self._array(np.array(values, float))

    def _level(self) -> state.Level:
        return state.Level.create(self.memory)

    def _line(self) -> state.Line:
        return state.Line.create(self.memory)

    def _timer(self, event: Event, **owner: Any) -> state.Timer:
        timer = new_timer(self.sim, event)
        timer.set(**owner)
        return timer

    def _stream(self, *purpose: str) -> state.Stream:
        """A stream that depends on names alone, so that two designs share their random numbers."""
        digest = hashlib.blake2b(ascii(purpose).encode(), digest_size=8).digest()
        stream = state.Stream.create(self.memory, state=int.from_bytes(digest, signed=True))
        self.streams.append(stream.address_of("state"))
        return stream

    def _law(self, law: Distribution | None, *purpose: str) -> Any:
        if law is None:
            return NOTHING
        return state.Law.create(self.memory, **self.laws.fields(law), stream=self._stream(*purpose))

    def _simulator(self) -> Simulator:
        lists = ("timers", "vacated", "opened", "unsettled", "times", "readings", "records")
        sim = Simulator.create(self.memory, **{name: self._array() for name in lists})
        sim.set(keys=self._array([NEVER] * 2), winners=self._array([0, 0]), moving=self._line())
        sim.observer = new_timer(sim, Event.OBSERVATION)
        return sim

    # Stations

    def _station(self, node: user.AnyStation) -> state.Station:
        name, shared = node.name, node.discipline == "ps"
        distinct = bool(node.vacation or node.breakdown or node.server_speeds)
        preemptive = node.discipline in _PREEMPTIVE
        station = state.Station.create(
            self.memory,
            simple=not (distinct or shared or preemptive or node.speed or node.quantum),
            capacity=min(node.capacity or MANY, MANY),
            server_count=min(node.servers, MANY),
            order=_ORDERS.get(node.discipline, Order.OLDEST),
            preemptive=preemptive,
            quantum=node.quantum or math.inf,
            blocks=node.when_full == "block",
            **{field: self._line() for field in ("line", "blocked")},
            **{field: self._array() for field in ("heap", "servers", "newcomers")},
            **{field: self._level() for field in ("away_servers", "blocked_servers", "broken_servers")},
            idle=NOTHING if distinct else self._array(),
            sharers=self._array() if shared else NOTHING,
            speeds=self._floats(node.speed if isinstance(node.speed, tuple) else None),
            balking=self._floats(node.balking),
            balking_stream=self._stream(name, "balking"),
            order_stream=self._stream(name, "order"),
            retrial=self._law(node.retrial.delay if node.retrial else None, name, "retrial"),
        )
        if shared:
            station.timer = self._timer(Event.SHARED_SERVICE_END, station=station)
        if distinct:
            self._add_servers(node, station)
        places = [self._stop(node, station, job_class) for job_class in self.model.visitors[name]]
        station.places = self._array(sorted(places, key=lambda place: -place.weight))
        return station

    def _stop(self, node: user.AnyStation, station: state.Station, job_class: str) -> Place:
        name, service, place = node.name, node.service_of(job_class), self.places[node.name, job_class]
        slow = node.vacation.service if node.vacation else None
        place.set(
            station=station,
            service=self._law(service, name, job_class, "service"),
            **{field: self._level() for field in ("jobs", "waiting", "busy")},
            patience=self._law(node.patience, name, job_class, "patience"),
            vacation_service=self._law(slow, name, job_class, "vacation service"),
            priority=self.model.classes[self.model.class_index[job_class]].priority,
            first_rate=node.total_speed(1) * service.rate,
            weight=(node.weights or {}).get(job_class, 1.0),
            pool=self._array(),
        )
        return place

    def _add_servers(self, node: user.AnyStation, station: state.Station) -> None:
        servers = [new_server(self.sim, station) for _ in range(int(node.servers))]
        for server, speed in zip(servers, sorted(node.server_speeds or (), reverse=True), strict=False):
            server.speed = speed
        if breakdown := node.breakdown:
            station.breakdown = state.Breakdown.create(
                self.memory,
                uptime=self._law(breakdown.uptime, node.name, "uptime"),
                repair=self._law(breakdown.repair, node.name, "repair"),
                while_idle=breakdown.while_idle,
            )
            for server in servers:
                server.failure = self._timer(Event.FAILURE, server=server)
        if vacation := node.vacation:
            groups = [servers] if vacation.synchronous else [[server] for server in servers]
            station.vacation = self._vacation(node.name, vacation)
            station.vacation.crews = self._array([self._crew(station, group) for group in groups])

    def _vacation(self, name: str, vacation: user.Vacation) -> state.Vacation:
        threshold = vacation.threshold or 1
        return state.Vacation.create(
            self.memory,
            duration=self._law(vacation.duration, name, "vacation"),
            setup=self._law(vacation.setup, name, "setup"),
            multiple=vacation.policy == "multiple",
            threshold=threshold,
            working=vacation.service is not None,
            interrupt=vacation.interrupt,
            gated=vacation.gated,
            limit=vacation.limit or MANY,
            probability=vacation.probability or 0.0,
            stream=self._stream(name, "leaving"),
            synchronous=vacation.synchronous,
            rest_is_idleness=vacation.duration is not None and vacation.setup is None and threshold == 1,
        )

    def _crew(self, station: state.Station, servers: list[state.Server]) -> state.Crew:
        crew = state.Crew.create(self.memory, station=station, servers=self._array(servers), gate=MANY)
        crew.timer = self._timer(Event.VACATION_STEP, crew=crew)
        for server in servers:
            server.crew = crew
        return crew

    # Routes

    def _connect(self, visit: Visit) -> None:
        """A Source's place, and the one by which jobs leave a Join, act as routers."""
        model, (name, job_class) = self.model, visit
        node, place, hops = model.nodes[name], self.places[visit], model.routing.hops[visit]
        chain = model.chain_of[model.class_index[job_class]]
        targets = [
            self.join_door if isinstance(model.nodes[hop.node], user.Join) else self.places[hop[:2]]
            for hop in hops
        ]
        place.set(kind=_KINDS.get(type(node), Kind.ROUTER), chain=self.chains[chain])
        place.reference = model.chains[chain].reference == name
        if isinstance(node, user.Fork):
            join = model.nodes[model.routing.joins[name]]
            place.set(targets=self._array(targets), join=self.places[join.name, job_class])
            place.quorum = getattr(join, "wait_for", None) or len(targets)
        elif len(targets) == 1:
            place.only_target = targets[0]
        elif targets:
            place.set(targets=self._array(targets), stream=self._stream(name, job_class, "route"))
            self._set_policy(visit, node.policy if isinstance(node, user.Router) else "random")

    def _set_policy(self, visit: Visit, policy: str) -> None:
        place, hops = self.places[visit], self.model.routing.hops[visit]
        place.policy = Policy[policy.upper().replace("-", "_")]
        if policy == "fastest-free":
            place.odds = cumulative(self.memory, [self._top_rate(hop.node, hop.job_class) for hop in hops])
        else:
            place.odds = cumulative(self.memory, [hop.probability for hop in hops])
        if policy == "round-robin":
            turn = state.Turn.create(self.memory)
            place.turn = self.turns.setdefault((visit[0], *(hop.node for hop in hops)), turn)

    def _top_rate(self, name: str, job_class: str) -> float:
        station = self.model.stations[self.model.station_index[name]]
        return min(station.top_speed, MANY) * min(station.service_of(job_class).rate, 1e200)

    def _add_sources(self) -> None:
        sources = {node: self._source(node, self.model.classes[c].name) for node, c in self.model.sources}
        self.sim.sources = self._array(sources.values())
        self.sim.responsive_sources = self._array(
            source for node, source in sources.items() if isinstance(node.rate, tuple)
        )

    def _source(self, node: user.Source, job_class: str) -> state.Source:
        rate, gaps = node.rate, node.interarrival or _UNIT_GAP
        source = state.Source.create(self.memory, place=self.places[node.name, job_class])
        source.timer = self._timer(Event.ARRIVAL, source=source)
        if isinstance(rate, user.Schedule):
            source.rates = self._floats(rate.rates)
            source.times = self._floats([*rate.times[1:], rate.period or math.inf])
        elif isinstance(rate, tuple):
            source.rates = self._floats(rate)
        elif rate is not None:
            gaps = Exponential(rate=rate)
        source.gaps = self._law(gaps, node.name, "gaps")
        if node.batch is not None:
            source.batch_sizes = self._array(node.batch_sizes)
            source.batch_odds = cumulative(self.memory, list(node.batch_sizes.values()))
            source.batch_stream = self._stream(node.name, "batch")
        return source

    def _add_region(self, given: user.Region) -> None:
        region = state.Region.create(self.memory, capacity=given.capacity or MANY)
        region.waits = given.when_full == "wait"
        quotas = {
            each.name: state.Quota.create(
                self.memory,
                region=region,
                capacity=(given.class_capacity or {}).get(each.name, MANY),
                outside=self._line(),
            )
            for each in self.model.classes
        }
        region.quotas = self._array(quotas.values())
        for name in given.stations:
            for job_class in self.model.visitors.get(name, ()):
                self.places[name, job_class].quota = quotas[job_class]
