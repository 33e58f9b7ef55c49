"""Bounds on the load of each station, and of the stations that a Router pools."""

from __future__ import annotations

import math
from collections import Counter
from typing import NamedTuple

from qmodel.model import AnyStation, Delay
from qmodel.model.routing import Visit
from qmodel.model.wiring import Hop

from .capacity import Range, times
from .rates import Choice, Rates
from .stages import Stage, Survey

__all__ = ["Loads", "Pool"]

_BY_STATION = ("shortest-queue", "fastest-free")
_FAIR = ("fcfs", "ps", "random", "round-robin")  # A few jobs among very many get next to no service.


class Pool(NamedTuple):
    """Stations that a Router shares jobs among, and their least joint load under any way of sharing."""

    stations: tuple[str, ...]
    load: float


class Loads:
    """The loads of a network at given rates, by station name.

    Attributes
    ----------
    low
        The work that the station has to do while its queue is long. From 1 up there is no steady state.
    high
        The most work that competes there with a long queue. Below 1, the station itself is no obstacle.
    offered
        What is reported: the work that comes, lost jobs too.
    pools
        The stations behind each shortest-queue or fastest-free Router.
    pooled
        The targets of Routers that look at the queues. True where their load also holds on a loop.
    """

    def __init__(self, survey: Survey, rates: Rates) -> None:
        self.survey, self.rates = survey, rates
        self.low: dict[str, float] = {}
        self.high: dict[str, float] = {}
        self.offered: dict[str, float] = {}
        self.pools: list[Pool] = []
        self.pooled: dict[str, bool] = {}
        self._direct_low, self._direct_high = self._direct(rates.low, 0), self._direct(rates.high, 1)
        for station in survey.model.stations:
            self._add_direct(station)
        groups: dict[tuple[str, frozenset[str]], list[Choice]] = {}
        for choice in rates.choices:
            groups.setdefault((choice.policy, frozenset(hop.node for hop in choice.hops)), []).append(choice)
        memberships = Counter(name for _, names in groups for name in names)
        for (_, names), choices in groups.items():
            self._add_routed(choices, alone=all(memberships[name] == 1 for name in names))

    def work(self, station: str) -> float:
        """The most work of every kind that comes to a station, however short its queue."""
        if station in self.pooled:
            return math.inf
        stages = self.survey.stages[station].items()
        return sum(times(self.rates.high[station, name], stage.time.high) for name, stage in stages)

    def competes(self, station: AnyStation, job_class: str) -> bool:
        """Whether a class takes time from a long queue there. Limited classes do if they can overtake."""
        stages = self.survey.stages[station.name]
        if stages[job_class].queues or stages[job_class].time.high == math.inf:
            return True
        if station.discipline.startswith("priority"):
            priority = self.survey.priority
            return any(
                stage.queues and priority(name) < priority(job_class) for name, stage in stages.items()
            )
        return station.discipline not in _FAIR and not self.survey.has_product_form

    def _direct(self, flows: dict[Visit, float], side: int) -> dict[Visit, float]:
        """The flows less what adaptive Routers send."""
        direct = dict(flows) if self.rates.choices else flows
        for choice in self.rates.choices:
            routed = times(flows[choice.visit], choice.share[side])
            for visit in (hop[:2] for hop in choice.hops if hop[:2] in flows and routed < math.inf):
                rest = direct[visit] - routed
                direct[visit] = rest if rest > 1e-9 * routed else 0.0
        return direct

    def _add_direct(self, station: AnyStation) -> None:
        low = high = offered = 0.0
        for name, stage in self.survey.stages[station.name].items():
            most = self._direct_high[station.name, name]
            if stage.endless:
                low += times(self._direct_low[station.name, name], _least_time(stage))
            if self.competes(station, name):
                high += times(most, _most_time(stage))
            if stage.endless or name not in self.survey.closed:
                offered += times(most, _offered_time(stage))
        self.low[station.name], self.high[station.name], self.offered[station.name] = low, high, offered

    def _add_routed(self, choices: list[Choice], alone: bool) -> None:
        """Add the jobs of Routers that have one policy and one set of targets."""
        model, policy = self.survey.model, choices[0].policy
        names = tuple(dict.fromkeys(hop.node for hop in choices[0].hops if hop.node in model.station_index))
        exclusive = alone and not any(self.offered[name] for name in names)
        for name in names:
            self.pooled[name] = exclusive and all(choice.conserves for choice in choices)
        worst = {name: self.high[name] for name in names}
        for choice in choices:
            for hop, share in zip(choice.hops, self._shares_when_long(choice), strict=True):
                if hop.node in worst and self.competes(self._station(hop), hop.job_class):
                    worst[hop.node] += times(
                        self.rates.high[choice.visit], times(share, _most_time(self._stage(hop)))
                    )
        if policy == "overflow":
            self._add_overflow(choices)
        elif all(hop.node in model.station_index for hop in choices[0].hops):
            self.pools.append(Pool(names, self._joint_load(choices, self.low, 0)))
            joint = self._joint_load(choices, self.offered, 1, offered=True)
            self.offered |= {name: max(self.offered[name], joint) for name in names}
        if policy == "shortest-queue" and alone and self._are_alike(choices):
            joint = self._joint_load(choices, self.high, 1)
            worst = {name: min(worst[name], max(self.high[name], joint)) for name in names}
        self.high |= worst

    def _add_overflow(self, choices: list[Choice]) -> None:
        """Each target is offered at least what those before it cannot take."""
        for choice in choices:
            low, high = self.rates.low[choice.visit], self.rates.high[choice.visit]
            for hop in (hop for hop in choice.hops if hop.node in self.low):
                stage, station = self._stage(hop), self._station(hop)
                if hop is choice.hops[-1] and stage.endless:
                    self.low[hop.node] += times(low, _least_time(stage))
                self.offered[hop.node] += times(high, _offered_time(stage))
                sheds = (
                    station.balking
                    or station.patience
                    or station.retrial
                    or station.name in self.survey.regions
                )
                taken = 1 / stage.time.low if stage.time.low and not sheds else math.inf
                low, high = (max(rate - taken, 0.0) if taken < math.inf else 0.0 for rate in (low, high))

    def _shares_when_long(self, choice: Choice) -> list[float]:
        """The most of a Router's flow that each target gets while its own queue is long."""
        stations = [self._station(hop) for hop in choice.hops] if choice.policy in _BY_STATION else []
        if any(isinstance(station, Delay) for station in stations):
            return [float(isinstance(station, Delay)) for station in stations]
        if choice.policy == "shortest-queue":
            short = [
                not any(stage.queues for stage in self.survey.stages[each.name].values()) for each in stations
            ]
            short = [
                is_short or station.capacity is not None
                for is_short, station in zip(short, stations, strict=True)
            ]
            return [float(is_short or not any(short)) for is_short in short]
        means = [
            station.service_of(hop.job_class).mean
            for station, hop in zip(stations, choice.hops, strict=False)
        ]
        if not stations or not all(0 < mean < math.inf for mean in means):
            return [1.0] * len(choice.hops)
        paces = [station.top_speed / mean for station, mean in zip(stations, means, strict=True)]
        return [pace / sum(paces) for pace in paces]

    def _joint_load(
        self, choices: list[Choice], own: dict[str, float], side: int, offered: bool = False
    ) -> float:
        """A mean of the pool's loads, weighted by capacity, if every job went where it weighs least."""
        time = _offered_time if offered else (_least_time, _most_time)[side]
        flows = (self.rates.low, self.rates.high)[side]
        alone: Counter[str] = Counter()
        for choice in choices:
            for hop in choice.hops:
                alone[hop.node] += times(flows[choice.visit], time(self._stage(hop)))  # type: ignore[assignment]
        if not all(alone.values()):
            return 0.0
        if not (capacity := sum(1 / load for load in alone.values())):
            return math.inf
        routed = sum(
            min(
                times(times(flows[choice.visit], time(self._stage(hop))), 1 / alone[hop.node])
                if alone[hop.node] < math.inf
                else math.inf
                for hop in choice.hops
            )
            for choice in choices
        )
        return (routed + sum(times(own[name], 1 / load) for name, load in alone.items())) / capacity

    def _are_alike(self, choices: list[Choice]) -> bool:
        """Whether the targets differ by one factor for all classes, so that any split wastes no capacity."""
        stages = [{hop.node: self._stage(hop) for hop in choice.hops} for choice in choices]
        if not all(
            stage.queues and 0 < _most_time(stage) < math.inf for row in stages for stage in row.values()
        ):
            return False
        if any(self._station(hop).capacity is not None for hop in choices[0].hops):
            return False
        for row in stages[1:]:
            ratios = [_most_time(stage) / _most_time(stages[0][name]) for name, stage in row.items()]
            if not Range(min(ratios), max(ratios)).is_exact:
                return False
        return True

    def _station(self, hop: Hop) -> AnyStation:
        return self.survey.station(hop.node)

    def _stage(self, hop: Hop) -> Stage:
        return self.survey.stages[hop.node][hop.job_class]


def _least_time(stage: Stage) -> float:
    return times(stage.kept_when_long.low, stage.time.low)


def _most_time(stage: Stage) -> float:
    return times(stage.kept_when_long.high, stage.time.high)


def _offered_time(stage: Stage) -> float:
    time = stage.time.low or (stage.time.high if stage.time.high < math.inf else 0.0)
    return times(stage.kept_when_long.high, time) if stage.queues else time
