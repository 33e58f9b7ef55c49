"""Bounds on the flows of a network in which jobs are lost or routes depend on the state."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.compiler.traffic import Traffic
from qmodel.model import Router, Source
from qmodel.model.routing import Visit
from qmodel.model.wiring import Hop

from .capacity import Range, times
from .stages import LOSSES, Survey, is_feed_forward

__all__ = ["ADAPTIVE", "Choice", "Rates"]

ADAPTIVE = (Feature.SHORTEST_QUEUE_ROUTING, Feature.FASTEST_FREE_ROUTING, Feature.OVERFLOW_ROUTING)

_MOST_ROUNDS = 8


class Choice(NamedTuple):
    """One class at a Router that looks at the queues, or whose turn other classes move on.

    If all the targets send their jobs the same way, the choice `conserves` the flows beyond them, and an even
    split gives those. If not, each target that can be chosen may get anything from none to all.
    """

    visit: Visit
    policy: str
    hops: tuple[Hop, ...]
    conserves: bool

    @property
    def share(self) -> Range:
        """The part of the Router's flow that `Rates` counts at each target."""
        even = 1 / len(self.hops)
        return Range(even, even) if self.conserves or even == 1 else Range(0.0, 1.0)


class Rates:
    """Bounds on the long-run rate at which each class comes to each node.

    Parameters
    ----------
    scale
        A factor on every Source.
    known
        Throughputs that were found in another way.

    Attributes
    ----------
    low, high
        The bounds.
    most_out
        An upper bound on the rate at which it goes on from there.
    """

    def __init__(
        self, survey: Survey, scale: float = 1.0, known: Mapping[Visit, Range] | None = None
    ) -> None:
        self._survey, self._model = survey, survey.model
        features = survey.model.features
        self.choices = list(_choices(survey)) if features.any(*ADAPTIVE, Feature.ROUND_ROBIN_ROUTING) else []
        if self.choices or features.any(*LOSSES, Feature.POPULATION_DEPENDENT_ARRIVALS):
            self._bound_open(scale, known or {})
        else:
            traffic = survey.model.traffic
            self.low = {visit: rate * scale for visit, rate in traffic.items()}
            self.most_out = self.high = dict(self.low)
        if survey.closed:
            self._bound_closed()

    def _bound_open(self, scale: float, known: Mapping[Visit, Range]) -> None:
        model, stages = self._model, self._survey.stages
        sources = {
            (source.name, model.classes[number].name): _source_rate(source, self._survey.stragglers)
            for source, number in model.sources
        }
        kept = {(node, name): stage.kept for node in stages for name, stage in stages[node].items()}
        ceilings = {visit: self._ceiling(visit) for visit in kept}
        for choice in self.choices:
            if choice.conserves:  # Any of the targets may be the one that loses the job.
                targets = [hop[:2] for hop in choice.hops]
                any_of = Range(
                    min(kept[each].low for each in targets), max(kept[each].high for each in targets)
                )
                kept |= dict.fromkeys(targets, any_of)
                ceilings |= dict.fromkeys(targets, math.inf)

        def flows(side: int, outputs: Mapping[Visit, float]) -> dict[Visit, float]:
            entering = {visit: rate[side] * scale for visit, rate in sources.items()}
            fixed = {**outputs, **{visit: rate[side] for visit, rate in known.items()}}
            return self._flows(side, entering, {visit: each[side] for visit, each in kept.items()}, fixed)

        self.low = flows(0, {})
        # A station that is offered more than it can pass counts as a source at its ceiling. Any choice of
        # such stations gives a bound, and each round's is no worse than the last.
        capped: dict[Visit, float] = {}
        for _ in range(_MOST_ROUNDS):
            self.high = flows(1, capped)
            self.most_out = self.high | {visit: times(self.high[visit], kept[visit].high) for visit in kept}
            over = {visit: most for visit, most in ceilings.items() if self.most_out[visit] > most}
            self.most_out |= capped | {visit: rate.high for visit, rate in known.items()}
            if over == capped:
                break
            capped = over

    def _ceiling(self, visit: Visit) -> float:
        """The highest throughput of one class at a station that limits its queue or shares out its jobs."""
        station = self._survey.station(visit[0])
        stage = self._survey.stages[visit[0]][visit[1]]
        if not stage.time.low or (stage.queues and not self.choices):
            return math.inf
        if station.vacation is not None and station.vacation.service is not None:
            return math.inf
        peak = max(station.speed) / min(station.speed) if isinstance(station.speed, tuple) else 1.0
        return peak / stage.time.low

    def _flows(
        self,
        side: int,
        entering: dict[Visit, float],
        kept: Mapping[Visit, float],
        fixed: Mapping[Visit, float],
    ) -> dict[Visit, float]:
        """Solve the traffic equations for the lower (0) or upper (1) bounds, with some outputs `fixed`."""
        equations = copy.copy(self._model.shared(_open_equations))
        index, origins, targets = equations.index, equations.origins, equations.targets
        odds = equations.probabilities.copy()
        for choice in self.choices:
            links = np.flatnonzero(origins == index[choice.visit])
            odds[links] = np.isin(targets[links], [index.get(hop[:2], -1) for hop in choice.hops])
            odds[links] *= choice.share[side]
        if side == 0 and (joins := list(self._doubtful_joins(kept))):
            odds[np.isin(targets, [index[visit] for visit in joins])] = 0.0
        passing, output = np.ones(len(index)), np.zeros(len(index))
        passing[[index[visit] for visit in kept]] = list(kept.values())
        passing[[index[visit] for visit in fixed]] = 0.0
        output[[index[visit] for visit in fixed]] = list(fixed.values())
        inflow = np.bincount(targets, odds * output[origins], minlength=len(index)).tolist()
        equations.probabilities = odds * passing[origins]
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                flow = equations.solve(
                    {v: rate + entering.get(v, 0.0) for v, rate in zip(index, inflow, strict=True)}
                )
        except np.linalg.LinAlgError:
            flow = np.full(len(index), np.inf)
        if not (
            flow >= -1e-9 * np.abs(flow).max()
        ).all():  # Counting a job on every branch of a loop diverges.
            flow = np.full(len(index), np.inf)
        return dict(zip(index, np.maximum(flow, 0.0).tolist(), strict=True))

    def _doubtful_joins(self, kept: Mapping[Visit, float]) -> Iterator[Visit]:
        """The Joins that a job may miss for want of a task."""
        routing, visitors = self._model.routing, self._model.visitors
        forks = {routing.enclosing[visit] for visit, fraction in kept.items() if fraction < 1}
        while forks := forks - {None}:
            visits = [(fork, name) for fork in forks if fork for name in visitors[fork]]
            yield from ((routing.joins[fork], name) for fork, name in visits)
            forks = {routing.enclosing[visit] for visit in visits}

    def _bound_closed(self) -> None:
        model = self._model
        cycles = [self._most_cycles(number) for number in range(len(model.chains))]
        for visit, passages in model.traffic.items():
            if visit[1] in self._survey.closed:
                self.low[visit] = 0.0
                self.most_out[visit] = self.high[visit] = times(
                    passages, cycles[model.chain_of[model.class_index[visit[1]]]]
                )

    def _most_cycles(self, number: int) -> float:
        """An upper bound on the throughput of a closed chain, from the stations that its jobs cannot skip."""
        model, chain = self._model, self._model.chains[number]
        names = [model.classes[each].name for each in chain.classes]
        if not chain.population or any(choice.visit[1] in names for choice in self.choices):
            return math.inf
        cycle_time, bottleneck = 0.0, 0.0
        for station in model.stations:
            if station.vacation is not None and station.vacation.service is not None:
                continue
            stages = self._survey.stages[station.name]
            demand = sum(
                model.traffic[station.name, name] * station.service_of(name).mean
                for name in names
                if name in stages
                and stages[name].kept.low == 1
                and not model.routing.enclosing[station.name, name]
            )
            table = station.speed if isinstance(station.speed, tuple) else None
            speeds = table or station.server_speeds or (1.0,)
            cycle_time += demand / max(speeds)
            bottleneck = max(bottleneck, demand / (max(speeds) * (1 if table else station.servers)))
        least_time = max(cycle_time / chain.population, bottleneck)
        return 1 / least_time if least_time else math.inf


def _choices(survey: Survey) -> Iterator[Choice]:
    model = survey.model
    for name, node in model.nodes.items():
        if not isinstance(node, Router) or node.policy == "random":
            continue
        if node.policy == "round-robin" and _splits_evenly(survey, name):
            continue
        for job_class in model.visitors[name]:
            hops = model.routing.hops[name, job_class]
            if node.policy == "overflow":  # Nothing goes past a target that is never full.
                finite = [getattr(model.nodes[hop.node], "capacity", None) is not None for hop in hops]
                hops = hops[: [*finite, False].index(False) + 1]
            onward = {
                frozenset(model.routing.hops[hop[:2]]) if hop.node in model.station_index else hop
                for hop in hops
            }
            conserves = len(onward) == 1 and hops[0].node in model.station_index
            yield Choice((name, job_class), node.policy, hops, conserves)


def _splits_evenly(survey: Survey, name: str) -> bool:
    """Classes that share a turn are split evenly in total, but each may fall in step with one target.

    That cannot be if they come from independent Poisson streams which nothing downstream affects; and it does
    not matter if they are served alike and go on alike.
    """
    model, classes = survey.model, survey.model.visitors[name]
    ways = [model.routing.hops[name, each] for each in classes]
    if len({tuple(hop.node for hop in hops) for hops in ways}) == len(classes):
        return True
    chains = {model.chain_of[model.class_index[each]] for each in classes}
    coupled = model.features.any(
        Feature.BLOCKING, Feature.REGION, Feature.POPULATION_DEPENDENT_ARRIVALS, *ADAPTIVE
    )
    if len(chains) == len(classes) and survey.is_poisson and not coupled and model.shared(is_feed_forward):
        return True
    if model.features.any(*LOSSES) or any(hop.node not in survey.stages for hops in ways for hop in hops):
        return False
    durations = {
        tuple((hop.node, survey.stages[hop.node][hop.job_class].time) for hop in hops) for hops in ways
    }
    onward = ({frozenset(model.routing.hops[hop[:2]]) for hop in hops} for hops in ways)
    return len(durations) == 1 and all(len(each) == 1 for each in onward)


def _open_equations(model: Model) -> Traffic:
    closed = {
        model.classes[number].name for chain in model.chains if chain.population for number in chain.classes
    }
    return Traffic(model.nodes, model.routing, frozenset(v for v in model.routing.hops if v[1] in closed))


def _source_rate(source: Source, stragglers: bool) -> Range:
    """The rate of jobs while a queue is long, which is the last of a table over the population."""
    if not isinstance(table := source.rate, tuple):
        return Range(source.job_rate, source.job_rate)
    batch = source.job_rate / max(table)
    if stragglers:
        return Range(batch * min(table), source.job_rate)
    return Range(batch * table[-1] if all(table) else 0.0, batch * table[-1])
