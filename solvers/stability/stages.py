"""What each class meets at each station: how long it takes, how many are lost, and whether it can pile up."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from qmodel.compiler.features import PLAIN, Feature
from qmodel.compiler.model import Model
from qmodel.model import AnyStation, Delay, Region, Router, Source
from qmodel.model.distributions import Deterministic, Empirical
from qmodel.model.routing import Visit

from .capacity import Range, saturated_speed, time_per_job

__all__ = ["LOSSES", "Stage", "Survey", "is_feed_forward"]

LOSSES = (Feature.DROP, Feature.BLOCKING, Feature.BALKING, Feature.PATIENCE, Feature.REGION)

_ALL = Range(1.0, 1.0)
_NO_LIMIT = Range(math.inf, math.inf)


class Stage(NamedTuple):
    """One class at one station.

    Attributes
    ----------
    time
        The time of the whole station that a job takes while others wait.
    kept, kept_when_long
        The fraction of the arrivals that are served: at any time, and while the queue is long.
    endless
        Whether nothing limits the number of these jobs that are on their way here.
    queues
        Whether they can pile up at the station itself.
    """

    time: Range
    kept: Range
    kept_when_long: Range
    endless: bool
    queues: bool


class Survey:
    """The stages of a model, and the facts about it that do not depend on its arrival rates.

    Attributes
    ----------
    stages
        By station and class name.
    closed
        The names of the closed classes.
    feeders
        For each blocking station, the nodes that jobs come from, seen through Routers.
    lines
        The stations whose time per job is known with all the blocking behind them.
    stragglers
        Whether tasks can outlive their job, and so escape every limit on the number of jobs.
    """

    def __init__(self, model: Model, lines: Mapping[str, Range] | None = None) -> None:
        self.model, self.lines = model, lines or {}
        features = model.features
        self.closed = {
            model.classes[number].name
            for chain in model.chains
            if chain.population
            for number in chain.classes
        }
        self.regions = {name: region for region in model.network.regions for name in region.stations}
        self.stragglers = Feature.QUORUM in features or (Feature.FORK in features and features.any(*LOSSES))
        self.feeders = dict(self._feeders()) if Feature.BLOCKING in features else {}
        self._cut_off = Feature.POPULATION_DEPENDENT_ARRIVALS in features and _arrivals_stop(model)
        self.stages: dict[str, dict[str, Stage]] = {
            station.name: dict(self._stages(station)) for station in model.stations
        }

    @cached_property
    def predecessors(self) -> Mapping[Visit, list[Visit]]:
        """Where jobs come from. A Join has its Fork besides its branches."""
        return self.model.shared(_predecessors)

    @cached_property
    def is_poisson(self) -> bool:
        """Whether all arrivals are, so that any number of jobs can come in any time."""
        return all(source.interarrival is None for source, _ in self.model.sources)

    @cached_property
    def has_product_form(self) -> bool:
        """Whether this is a BCMP network."""
        model = self.model
        return model.features.beyond(PLAIN) is None and all(
            isinstance(station, Delay)
            or station.discipline != "fcfs"
            or self.is_memoryless(station, alike=True)
            for station in model.stations
        )

    def is_memoryless(self, station: AnyStation, alike: bool = False) -> bool:
        """Whether every service there is exponential and, if `alike`, of one mean."""
        laws = [station.service_of(name) for name in self.model.visitors[station.name]]
        return all(law.is_exponential and (not alike or law.mean == laws[0].mean) for law in laws)

    def is_erratic(self, station: AnyStation) -> bool:
        """Whether a service there can take any time."""
        laws = (station.service_of(name) for name in self.model.visitors[station.name])
        return all(law.phase_type() is not None or law.ppf(1.0) == math.inf for law in laws)

    def station(self, name: str) -> AnyStation:
        """A station by its name."""
        return self.model.stations[self.model.station_index[name]]

    def priority(self, job_class: str) -> float:
        """The priority of a class."""
        return self.model.classes[self.model.class_index[job_class]].priority

    def _stages(self, station: AnyStation) -> Iterator[tuple[str, Stage]]:
        names, region = self.model.visitors[station.name], self.regions.get(station.name)
        has_tables = station.speed is not None or station.balking is not None
        can_fill = not has_tables or self.is_poisson or self.is_erratic(station)
        speed = saturated_speed(station, self._room(region, names), can_fill and region is None)
        durations = time_per_job(station, [station.service_of(name) for name in names], speed)
        kept, kept_when_long = self._kept(station, can_fill)
        sheds = _limits_itself(station)
        for name, time in zip(names, durations, strict=True):
            if self._waits_unpredictably(station, region):
                time = Range(time.low, math.inf)
            time = self.lines.get(station.name, time)
            fenced = region is not None and self._is_fenced(region, name)
            endless = self._is_endless((station.name, name))
            if region is not None and region.when_full == "drop":
                stage = Stage(
                    time,
                    Range(0.0, kept.high),
                    Range(0.0, kept_when_long.high),
                    endless and not fenced,
                    False,
                )
            else:
                stage = Stage(time, kept, kept_when_long, endless, False)
            roomy = isinstance(station, Delay) and time.low < math.inf
            yield name, stage._replace(queues=True) if endless and not (sheds or fenced or roomy) else stage

    def _is_endless(self, visit: Visit) -> bool:
        if visit[1] in self.closed:
            return Feature.QUORUM in self.model.features and self.model.routing.enclosing[visit] is not None
        return not self._cut_off or (self.stragglers and self.model.routing.enclosing[visit] is not None)

    def _is_fenced(self, region: Region, job_class: str) -> bool:
        """Whether the region limits the class. One that jobs can switch to inside slips through."""
        if region.capacity is not None:
            return True
        chain = self.model.chains[self.model.chain_of[self.model.class_index[job_class]]]
        return job_class in (region.class_capacity or ()) and len(chain.classes) == 1

    def _room(self, region: Region | None, names: list[str]) -> Range:
        if region is None or region.when_full == "drop":
            return _NO_LIMIT
        total, by_class = region.capacity or math.inf, region.class_capacity or {}
        each = sum(
            by_class[name] if name in by_class and self._is_fenced(region, name) else total for name in names
        )
        alone = len(self.model.chains) == len(self.model.classes)
        return Range(min([total, *by_class.values()]), min(total, each) if alone else total)

    def _kept(self, station: AnyStation, can_fill: bool) -> tuple[Range, Range]:
        kept = when_long = _ALL
        if (balking := station.balking) is not None:
            kept = when_long = Range(1 - max(balking), 1 - min(balking))
            if station.name not in self.regions and station.name not in self.feeders:
                last = 1 - balking[min(station.capacity or len(balking), len(balking) - 1)]
                when_long = Range(last if can_fill else kept.low, last)
        if self._drops(station) or self._loses_patience(station) or _limits_by_balking(station):
            return Range(0.0, kept.high), Range(0.0, when_long.high)
        return kept, when_long

    def _drops(self, station: AnyStation) -> bool:
        if station.name in self.feeders:
            return any(isinstance(self.model.nodes[name], Source) for name in self.feeders[station.name])
        return station.capacity is not None and station.retrial is None

    def _loses_patience(self, station: AnyStation) -> bool:
        """Whether there is a patience, and anyone ever waits inside."""
        if station.patience is None:
            return False
        serves_all = station.discipline == "ps" or station.capacity == station.servers
        absent = station.vacation is not None or station.breakdown is not None or bool(self.feeders)
        return absent or not serves_all

    def _waits_unpredictably(self, station: AnyStation, region: Region | None) -> bool:
        """Whether jobs can be held up for it while it is idle or away for reasons that no mean tells."""
        if station.retrial is not None:
            # With delays of fixed lengths, a whole orbit can retry in step and leave the server idle between.
            in_step = isinstance(station.retrial.delay, Deterministic | Empirical) and not self.is_poisson
            if in_step or station.retrial.delay.mean == math.inf:
                return True
        fails_idle = station.breakdown is not None and station.breakdown.while_idle
        if region is not None:
            return fails_idle or station.vacation is not None or station.retrial is not None
        return fails_idle and station.name in self.feeders

    def _feeders(self) -> Iterator[tuple[str, set[str]]]:
        nodes = self.model.nodes
        for station in self.model.stations:
            if station.capacity is None or station.when_full != "block":
                continue
            feeders, stack = set(), [(station.name, name) for name in self.model.visitors[station.name]]
            seen = set(stack)
            while stack:
                for visit in self.predecessors.get(stack.pop(), ()):
                    node = nodes[visit[0]]
                    if not isinstance(node, Router):
                        feeders.add(node.name)
                    if visit not in seen and (isinstance(node, Router) or self._can_skip(visit)):
                        seen.add(visit)
                        stack.append(visit)
            yield station.name, feeders

    def _can_skip(self, visit: Visit) -> bool:
        if visit[1] not in self.closed or visit[0] not in self.model.station_index:
            return False
        station = self.station(visit[0])
        drops = station.capacity is not None and station.when_full == "drop"
        return drops or station.balking is not None or station.name in self.regions


def is_feed_forward(model: Model) -> bool:
    """Whether the nodes have an order in which every class moves forward."""
    sorter: TopologicalSorter[str] = TopologicalSorter()
    for (node, _), hops in model.routing.hops.items():
        sorter.add(node, *(hop.node for hop in hops))
    try:
        sorter.prepare()
    except CycleError:
        return False
    return True


def _limits_itself(station: AnyStation) -> bool:
    """Whether a station's queue stays finite whatever comes."""
    if station.retrial is not None:
        return _limits_by_balking(station)
    impatient = (
        station.patience is not None and station.patience.mean < math.inf and station.discipline != "ps"
    )
    return station.capacity is not None or impatient or _limits_by_balking(station)


def _limits_by_balking(station: AnyStation) -> bool:
    return (
        station.balking is not None and 1 in station.balking[: (station.capacity or len(station.balking)) + 1]
    )


def _arrivals_stop(model: Model) -> bool:
    """Whether every Source is silent at some population that the network cannot jump over."""
    tables = [source.rate for source, _ in model.sources if isinstance(source.rate, tuple)]
    if len(tables) < len(model.sources):
        return False
    last = max(map(len, tables)) - 1
    single = all(source.batch is None for source, _ in model.sources)
    first = min(sum(chain.population for chain in model.chains), last) if single else last
    return any(not any(table[min(n, len(table) - 1)] for table in tables) for n in range(first, last + 1))


def _predecessors(model: Model) -> dict[Visit, list[Visit]]:
    found: dict[Visit, list[Visit]] = {}
    for visit, hops in model.routing.hops.items():
        for hop in hops:
            found.setdefault((hop.node, hop.job_class), []).append(visit)
        if join := model.routing.joins.get(visit[0]):
            found.setdefault((join, visit[1]), []).append(visit)
    return found
