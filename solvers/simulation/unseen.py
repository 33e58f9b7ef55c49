"""What no run can show: means that are infinite in theory, tails not yet sampled, events not yet seen."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from qmodel.answers.flows import Array, Flows
from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.model import AnyStation
from qmodel.model.distributions import Distribution

from .laws import unseen_share

__all__ = ["infinite_means", "with_infinite_means", "with_rare_events", "with_tails"]

_RUN_TO_THE_END = ("fcfs", "lcfs", "random", "priority", "shortest-job-first")
_EVASIVE = (
    Feature.SHORTEST_QUEUE_ROUTING,
    Feature.FASTEST_FREE_ROUTING,
    Feature.POPULATION_DEPENDENT_ARRIVALS,
)
_MISSED_EVENTS = 10  # The rule of three, with room for events that come in clusters.
_FEW_EVENTS = 100


def infinite_means(model: Model, flows: Flows) -> NDArray[np.bool]:
    """By [station, class]: where an endless queue builds up behind a time with too heavy a tail.

    With c servers, of which b are busy on average, the mean wait is finite if and only if service has a
    moment of order 1 + 1 / (c - floor(b)) (Scheller-Wolf and Vesilo): for one server, a variance.
    """
    infinite = np.zeros(flows.jobs.shape, bool)
    if not model.features.any(*_EVASIVE):
        for row, station in enumerate(model.stations):
            for law, _, order, behind in _hold_ups(model, flows, row) if _is_endless(model, station) else ():
                infinite[row] |= behind & (law.scv == math.inf and law.moment(order) == math.inf)
    return infinite & _is_open(model) & (model.visits > 0)


def with_infinite_means(model: Model, flows: Flows, infinite: NDArray[np.bool]) -> Flows:
    """The flows with these means, and the system's, set to infinity."""
    in_system = infinite.any(axis=0) & (Feature.QUORUM not in model.features)
    return attrs.evolve(
        flows,
        jobs=np.where(infinite, np.inf, flows.jobs),
        waiting=np.where(infinite, np.inf, flows.waiting),
        chain_jobs=np.where(np.bincount(model.chain_of, in_system) > 0, np.inf, flows.chain_jobs),
    )


def with_tails(model: Model, flows: Flows, duration: float) -> Flows:
    """The flows as they might be with the share of each law's tail that a run of this duration has missed."""
    serving, queued = np.zeros_like(flows.jobs), np.zeros(len(model.stations))
    for row, column in zip(*np.nonzero(flows.throughput), strict=True):
        draws = flows.throughput[row, column] * duration
        serving[row, column] = unseen_share(model.service(row, column), draws, 1)
    for row, station in enumerate(model.stations):
        hold_ups = list(_hold_ups(model, flows, row)) if _is_endless(model, station) else []
        weights = [rate * min(law.moment(2), 1e300) for law, rate, _, _ in hold_ups]
        shares = [unseen_share(law, rate * duration, order) for law, rate, order, _ in hold_ups]
        queued[row] = np.dot(weights, shares) / sum(weights) if sum(weights) else 0.0
    waiting = flows.waiting * (queued / np.maximum(1 - queued, 0.01))[:, None]
    jobs = waiting + serving * (flows.jobs - flows.waiting)
    return attrs.evolve(
        flows,
        jobs=flows.jobs + jobs,
        waiting=flows.waiting + waiting,
        busy=flows.busy * (1 + serving),
        chain_jobs=flows.chain_jobs + np.bincount(model.chain_of, jobs.sum(axis=0) * _is_open(model)),
    )


def with_rare_events(
    model: Model, flows: Flows, exposure: Array | float, levels: Array | float
) -> list[Flows]:
    """The flows as they might be with a few more of the events that are possible but were hardly seen.

    A rate was counted over the time `exposure`, and one more stay of mean length adds `levels` to a level.
    More visits would dilute more losses, and more calm would cancel more trouble, so they are kept apart.
    """
    stations, visited = model.stations, model.visits > 0
    in_region = {name for region in model.network.regions for name in region.stations}

    def where(possible: Iterator[object]) -> NDArray[np.bool]:
        return np.asarray(np.array([bool(each) for each in possible])[:, None] & visited)

    def more(name: str, possible: Any, each: Array | float) -> Array:
        seen: Array = getattr(flows, name)
        return np.asarray(seen + np.where(possible & (seen < _FEW_EVENTS * each), _MISSED_EVENTS * each, 0))

    rate = 1 / np.asarray(exposure)[..., None, None]
    drops = (s.capacity and s.retrial is None and (s.when_full == "drop" or model.sources) for s in stations)
    can_lose = where(drops) | where(s.balking or s.name in in_region for s in stations)
    can_wait = where(s.servers < math.inf for s in stations)
    stay = np.max(levels * np.ones_like(flows.jobs), axis=-1)
    lost = more("lost", can_lose, rate)
    troubles = attrs.evolve(
        flows,
        lost=lost,
        abandoned=more("abandoned", where(s.patience for s in stations), rate),
        delayed=more("delayed", can_wait, rate),
        waiting=more("waiting", can_wait, levels),
        jobs=more("jobs", visited, levels),
        busy=more("busy", visited, levels),
        away=more("away", where(s.vacation for s in stations).any(axis=1), stay),
        broken=more("broken", where(s.breakdown for s in stations).any(axis=1), stay),
        blocked=more("blocked", can_wait.any(axis=1) & (Feature.BLOCKING in model.features), stay),
    )
    visits = {name: more(name, visited, rate) for name in ("throughput", "arrivals")}
    chains = {name: more(name, np.array(True), rate[..., 0]) for name in ("chain_throughput",)}
    return [troubles, attrs.evolve(flows, **visits, **chains), _calmer(model, flows, rate, stay)]


def _calmer(model: Model, flows: Flows, rate: Array, stay: Array) -> Flows:
    """A few more jobs that are served at once, and a few more idle spells, where there were hardly any."""
    assert flows.arrivals is not None and flows.delayed is not None and flows.lost is not None
    at_once, busy = flows.arrivals - flows.delayed - flows.lost, flows.busy.sum(axis=-1)
    fewer = _MISSED_EVENTS * rate * (at_once < _FEW_EVENTS * rate)
    idle = np.where(model.servers - busy < _FEW_EVENTS * stay, _MISSED_EVENTS * stay, 0) / np.maximum(
        busy, 1e-300
    )
    return attrs.evolve(
        flows,
        delayed=np.maximum(flows.delayed - fewer, 0),
        busy=flows.busy * (1 - np.minimum(idle, 1))[..., None],
    )


def _is_open(model: Model) -> NDArray[np.bool]:
    return np.array([not model.chains[chain].population for chain in model.chain_of])


def _is_endless(model: Model, station: AnyStation) -> bool:
    """Whether open jobs can pile up here without limit."""
    limits = (
        station.patience,
        station.capacity and station.retrial is None,
        station.balking and station.balking[-1] == 1,
        any(station.name in region.stations for region in model.network.regions),
    )
    return bool(model.sources) and station.servers < math.inf and not any(limits)


def _hold_ups(
    model: Model, flows: Flows, row: int
) -> Iterator[tuple[Distribution, float, float, NDArray[np.bool]]]:
    """Each time that holds up a queue: its law, its rate, the moment that counts, the classes held."""
    station, priorities = model.stations[row], np.array([each.priority for each in model.classes])
    order, everyone = 1 + 1 / max(station.servers - int(flows.busy[row].sum()), 1), priorities < math.inf
    if station.discipline in (*_RUN_TO_THE_END, "priority-preemptive"):
        for column in np.flatnonzero(model.visits[row]):
            behind = everyone if station.discipline in _RUN_TO_THE_END else priorities <= priorities[column]
            yield model.service(row, int(column)), flows.throughput[row, column], order, behind
    vacation, breakdown = station.vacation, station.breakdown
    if vacation and flows.away is not None and vacation.service is None:
        for law in filter(None, (vacation.duration, vacation.setup)):
            yield (
                law,
                flows.away[row] / station.servers / law.mean,
                2 if vacation.synchronous else order,
                everyone,
            )
    if breakdown and flows.broken is not None:
        yield breakdown.repair, flows.broken[row] / breakdown.repair.mean, order, everyone
