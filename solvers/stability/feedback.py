"""The verdict on one part of a network, given that no load alone rules out a steady state."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qmodel.answers.flows import Array
from qmodel.answers.solution import Stability
from qmodel.compiler.fluid import share_weight
from qmodel.model import AnyStation, Fork, Join, Router
from qmodel.model.routing import Visit

from ..fluid.limit import Buffers
from . import theorems
from .capacity import ROUNDING, Range
from .cycles import growing_cycle
from .findings import listed, stable, unknown, unstable
from .loads import Loads
from .lyapunov import piecewise_linear_function, quadratic_function
from .parts import Part, keeps_order, level
from .virtual import heaviest_virtual_station

__all__ = ["Feedback"]

# Sizes up to which each test ends within a second or two.
_MOST_VISITS = 600
_MOST_LINEAR_TERMS = 1500
_MOST_QUADRATIC_BUFFERS = 40
_MOST_CYCLE_BUFFERS = 100

_CURE = "give priority to the earlier steps of each route, or use processor sharing"


class Feedback:
    """A part of a network, with the visits at which it `queues` and the `stations` of those."""

    def __init__(self, loads: Loads, part: Part) -> None:
        self._loads, self._part, self._survey, self._rates = loads, part, loads.survey, loads.rates
        stages = self._survey.stages
        self._stages = {visit: stages[visit[0]][visit[1]] for visit in part.visits if visit[0] in stages}
        self.queues = [visit for visit, stage in self._stages.items() if stage.queues]
        self.stations = [
            self._survey.station(name) for name in dict.fromkeys(name for name, _ in self.queues)
        ]
        self._names = list(dict.fromkeys([*(station.name for station in self.stations), *part.held]))

    def verdict(self, search: bool) -> Stability:
        """Try the proofs, cheapest first. With `search`, look for a growing cycle if all of them fail."""
        loads, names = self._loads, listed(self._names)
        if self._part.can_deadlock:
            return unknown(f"{names} can block each other in a circle")
        together = sum(map(loads.work, self._names))
        if together < 1 - ROUNDING:
            return stable(f"the loads of {names} add up to less than 1" if self._names else "")
        if self._part.held:
            return unknown(
                f"blocking or a region ties {names} together, and their joint capacity is not known"
            )
        if any(loads.high[name] >= 1 - ROUNDING or loads.pooled.get(name) is False for name in self._names):
            return unknown(f"jobs come back to {names} at rates that are not known well enough")
        if len(self.queues) == len(self.stations):
            return stable(f"each of {names} queues one class")
        if (
            len(self.stations) == 1
            and self.stations[0].balking is None
            and self._names[0] not in loads.pooled
        ):
            return stable(f"jobs come back to {names} alone")
        if self._is_plain():
            if self._is_lossless and all(map(self._is_kelly, self.stations)):
                return stable(
                    f"each of {names} shares its time equally or has one mean for all (Bramson 1996)"
                )
            if len(self._part.visits) <= _MOST_VISITS and (found := self._fluid_verdict(search)):
                return found
        return unknown(f"several classes come back to {names}, where loads below 1 are not enough")

    def _fluid_verdict(self, search: bool) -> Stability | None:
        buffers, names = self._buffers, listed(self._names)
        if buffers.loads.max() >= 1:
            return None
        if reason := self._theorem():
            return stable(reason)
        if found := self._virtual_station():
            return found
        size = len(self.queues)
        if size * len(self.stations) <= _MOST_LINEAR_TERMS and piecewise_linear_function(buffers) is not None:
            return stable(f"a piecewise-linear Lyapunov function drains {names} under any discipline")
        if size <= _MOST_QUADRATIC_BUFFERS and quadratic_function(buffers) is not None:
            return stable(f"a quadratic Lyapunov function drains {names}")
        return self._growing_cycle() if search and size <= _MOST_CYCLE_BUFFERS else None

    def _theorem(self) -> str | None:
        buffers, names = self._buffers, listed(self._names)
        if theorems.is_one_class(buffers):
            return f"the classes at {names} differ in name only"
        if self._is_lossless and theorems.is_last_buffer_first(buffers):
            return f"{names} serve one route, last buffer first (Dai and Weiss 1996)"
        orders = [station.discipline if keeps_order(station) else None for station in self.stations]
        if self._is_lossless and self._is_exact and set(orders) == {"fcfs"}:
            classes = np.array([self._survey.model.class_index[name] for _, name in self.queues])
            if theorems.is_one_mix(buffers, classes):
                return (
                    f"all classes take the same routes through {names} in the same mix, in order of arrival"
                )
        in_order = np.flatnonzero([order in ("fcfs", "random") for order in orders])
        if theorems.backlog_gain(buffers, in_order) < 1 - 1e-9:
            return f"every backlog shrinks on its way round {names}"
        return None

    def _virtual_station(self) -> Stability | None:
        if not (self._is_lossless and self._is_exact):
            return None
        strict = [
            _is_strict(self._survey.station(name)) and not self._taken_by_others(name).high
            for name, _ in self.queues
        ]
        virtual = heaviest_virtual_station(self._buffers, np.array(strict) & ~self._censored[2])
        noisy = self._survey.is_poisson or all(map(self._survey.is_erratic, self.stations))
        if virtual is None or virtual.load < (1 - ROUNDING if noisy else 1 + ROUNDING):
            return None
        visits = [self.queues[buffer] for buffer in virtual.buffers]
        members = listed(f"{job_class} at {name}" for name, job_class in visits)
        return unstable(
            f"{members} are never served at the same time, so they form a virtual station, and its load is "
            f"{virtual.load:.6g}; {_CURE}",
            _names(visits),
            virtual.load,
        )

    def _growing_cycle(self) -> Stability | None:
        if not (self._is_lossless and self._is_exact and all(map(self._follows_the_fluid, self.stations))):
            return None
        if (cycle := growing_cycle(self._buffers)) is None:
            return None
        names = _names(self.queues[buffer] for buffer in cycle.buffers)
        highest = max(self._loads.high[name] for name in self._names)
        return unstable(
            f"jobs pile up at {listed(names)} in turn, in a fluid cycle that grows by a factor of about "
            f"{cycle.factor:.3g} each round although no load is above {highest:.3g}; {_CURE}",
            names,
            None,
        )

    # What the fluid model may be trusted with

    def _is_plain(self) -> bool:
        """Whether routes ignore the state, jobs stay whole and each station has a known capacity."""
        nodes, adaptive = self._survey.model.nodes, {choice.visit for choice in self._rates.choices}
        return (
            not any(
                visit in adaptive or isinstance(nodes[visit[0]], Fork | Join) for visit in self._part.visits
            )
            and all(self._stages[visit].time.is_exact for visit in self.queues)
            and all(
                name not in self._loads.pooled and self._taken_by_others(name).is_exact
                for name in self._names
            )
        )

    @cached_property
    def _is_lossless(self) -> bool:
        return all(stage.kept.low == 1 for stage in self._stages.values())

    @cached_property
    def _is_exact(self) -> bool:
        return all(Range(self._rates.low[visit], self._rates.high[visit]).is_exact for visit in self.queues)

    def _is_kelly(self, station: AnyStation) -> bool:
        """Whether the station lowers the entropy function of Bramson's proofs."""
        visits = self._by_station[station.name]
        if len(visits) == 1:
            return True
        if station.discipline == "ps":
            laws = [station.service_of(name) for _, name in visits]
            return (
                _shares_freely(station) and station.weights is None and all(law.phase_type() for law in laws)
            )
        times = [self._stages[visit].time.high for visit in visits]
        return (
            station.discipline == "fcfs" and keeps_order(station) and Range(min(times), max(times)).is_exact
        )

    def _follows_the_fluid(self, station: AnyStation) -> bool:
        """Whether the fluid path is that of the station, and chance can bring about a long queue.

        Without preemption, regular services can fall into a rhythm that the fluid does not have
        (Dai, Hasenbein and Vande Vate 2004).
        """
        survey = self._survey
        if not survey.is_erratic(station) and (station.discipline == "priority" or not survey.is_poisson):
            return False
        if len(self._by_station[station.name]) == 1:
            return True
        if station.discipline in ("ps", "random"):
            return _shares_freely(station) and (
                station.discipline == "random" or survey.is_memoryless(station)
            )
        return station.discipline in ("fcfs", "priority", "priority-preemptive") and keeps_order(station)

    # The part as arrays

    @cached_property
    def _by_station(self) -> dict[str, list[Visit]]:
        found: dict[str, list[Visit]] = {}
        for visit in self.queues:
            found.setdefault(visit[0], []).append(visit)
        return found

    def _taken_by_others(self, name: str) -> Range:
        """The share of a station that goes to classes outside the part."""
        survey, station = self._survey, self._survey.station(name)
        top = max(level(survey, visit) for visit in self._by_station[name])
        low = high = 0.0
        for job_class, stage in survey.stages[name].items():
            visit = (name, job_class)
            if level(survey, visit) > top if stage.queues else self._loads.competes(station, job_class):
                low += self._rates.low[visit] * stage.kept.low * stage.time.low if stage.queues else 0.0
                high += self._rates.high[visit] * stage.time.high
        return Range(low, high)

    @cached_property
    def _buffers(self) -> Buffers:
        number = {station.name: place for place, station in enumerate(self.stations)}
        spare = {name: 1 - self._taken_by_others(name).high for name in number}
        means = np.array([self._stages[visit].time.high / spare[visit[0]] for visit in self.queues])
        weights = [share_weight(self._survey.station(name), job_class) for name, job_class in self.queues]

        return Buffers(
            np.array([number[name] for name, _ in self.queues]),
            means,
            *self._censored[:2],
            np.array([level(self._survey, visit) for visit in self.queues], dtype=float),
            np.array(weights),
        )

    @cached_property
    def _censored(self) -> tuple[Array, Array, NDArray[np.bool_]]:
        """Routing and arrivals among the queues alone, and which of them a job can reach after a delay."""
        model, size = self._survey.model, len(self.queues)
        visits = list(dict.fromkeys([*self.queues, *self._part.visits]))
        index = {visit: place for place, visit in enumerate(visits)}
        routing = np.zeros((len(visits), len(visits)))
        for visit in visits:
            for node, job_class, odds in model.routing.hops[visit]:
                if (node, job_class) in index:
                    routing[index[visit], index[node, job_class]] += odds
        rates, outputs = (
            np.array([flows[each] for each in visits]) for flows in (self._rates.high, self._rates.most_out)
        )
        entries = [any(before not in index for before in self._survey.predecessors[each]) for each in visits]
        arrivals = np.maximum(rates - outputs @ routing, 0.0) * entries
        onward = np.linalg.solve(np.eye(len(visits) - size) - routing[size:, size:], routing[size:, :size])
        onward[onward < ROUNDING * 1e-3] = 0.0
        slow = np.array([not isinstance(model.nodes[name], Router) for name, _ in visits[size:]], dtype=bool)
        among = routing[:size, :size] + routing[:size, size:] @ onward
        return among, arrivals[:size] + arrivals[size:] @ onward, np.asarray(onward[slow].any(axis=0))


def _names(visits: Iterable[Visit]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for name, _ in visits))


def _is_strict(station: AnyStation) -> bool:
    """Whether a higher priority stops all service of the lower ones, and is served at a steady pace."""
    extras = (station.vacation, station.breakdown, station.retrial, station.speed)
    return station.discipline == "priority-preemptive" and station.servers == 1 and not any(extras)


def _shares_freely(station: AnyStation) -> bool:
    return station.retrial is None and not (station.vacation is not None and station.vacation.leaves_early)
