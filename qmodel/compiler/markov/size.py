"""How large a model's chain will be, estimated without building anything."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.model import AnyStation, Station
from qmodel.model.distributions import MAP, Distribution

from .layout import phases_of
from .support import merging_stations

__all__ = [
    "Size",
    "chain_size",
    "local_states",
    "most_inside",
    "most_jobs",
    "most_open_jobs",
    "poisson_reach",
    "reach",
    "unbounded_stations",
]

_THINNING = (Feature.DROP, Feature.BLOCKING, Feature.BALKING, Feature.PATIENCE, Feature.CLOSED)
_BALANCING = (Feature.SHORTEST_QUEUE_ROUTING, Feature.FASTEST_FREE_ROUTING, Feature.OVERFLOW_ROUTING)


class Size(NamedTuple):
    """About how many states and transitions a chain has, and how many states lie in its widest cross-section."""

    states: float
    transitions: float
    bandwidth: float


def most_open_jobs(model: Model) -> float:
    """The most open jobs that can be in the network, which is finite if every table of rates ends in 0."""
    most = 0.0
    for source, _ in model.sources:
        if not isinstance(source.rate, tuple) or source.rate[-1]:
            return math.inf
        last = max(jobs for jobs, rate in enumerate(source.rate) if rate)
        most = max(most, last + max(source.batch_sizes))
    return most


def most_jobs(model: Model, classes: Iterable[int]) -> float:
    """A bound on the jobs and tasks of the chains of some classes, each class listed once for each branch."""
    chains = [int(model.chain_of[number]) for number in classes]
    if Feature.QUORUM in model.features and model.compiled(_forked).intersection(chains):
        return math.inf  # tasks that are left over can pile up
    bounds = (model.chains[chain].population or model.compiled(most_open_jobs) for chain in chains)
    return sum(bounds)


def _forked(model: Model) -> set[int]:
    return {int(model.chain_of[model.class_index[name]]) for fork in model.routing.joins for name in model.visitors[fork]}


def most_inside(model: Model, station: AnyStation) -> float:
    """The most jobs that a station lets in."""
    balking = station.balking
    certain = balking.index(1) if balking and 1 in balking and station.retrial is None else math.inf
    return min(station.capacity or math.inf, math.inf if _is_blocking(station) else certain)


def _is_blocking(station: AnyStation) -> bool:
    return station.capacity is not None and station.when_full == "block"


def unbounded_stations(model: Model) -> tuple[str, ...]:
    """The stations at or before which jobs can pile up without bound."""
    loose = {hop.node for fork in model.routing.joins.items() for node in fork for name in model.visitors[node] for hop in model.routing.hops[node, name]}
    return tuple(
        station.name
        for station in model.stations
        if most_inside(model, station) == math.inf or station.retrial or (_is_blocking(station) and _after(model, loose, station.name))
        if most_jobs(model, map(model.class_index.__getitem__, model.visitors[station.name])) == math.inf
    )


def _after(model: Model, nodes: set[str], station: str) -> bool:
    """Whether jobs come to a station from one of these nodes, or are at it, by way of Routers alone."""
    routers = [name for name in nodes if name not in model.station_index]
    onward = {hop.node for name in routers for each in model.visitors[name] for hop in model.routing.hops[name, each]}
    return station in nodes or (not onward <= nodes and _after(model, nodes | onward, station))


def reach(model: Model, tail: float) -> dict[str, float]:
    """For each unbounded station, a guess at the length that its queue passes with probability `tail`."""
    return {name: _reach(model, model.station_index[name], -math.log(tail)) for name in model.compiled(unbounded_stations)}


def _reach(model: Model, number: int, depth: float) -> float:
    station, flows = model.stations[number], model.visits[number]
    arrivals, work = float(flows.sum()), float(flows @ model.mean_service[number])
    laws = [station.service_of(name) for name in model.visitors[station.name]]
    burst = max((_burstiness(source.interarrival, source.batch_sizes) for source, _ in model.sources), default=1)
    if not isinstance(station, Station):
        return poisson_reach(work, depth, burst)
    load = work / (station.total_speed(2**30) or 1.0)
    vacation, breakdown = station.vacation, station.breakdown
    pauses = [law for law in (vacation and vacation.duration, vacation and vacation.setup) if law]
    if breakdown:
        load *= 1 + breakdown.repair.mean / breakdown.uptime.mean
        pauses.append(breakdown.repair)
    if vacation and (early := vacation.probability or 1 / (vacation.limit or math.inf)):
        load += arrivals * early * sum(law.mean for law in pauses)
    if station.balking:
        load *= 1 - station.balking[-1]
    uncertain = model.features.any(*_THINNING, *_BALANCING, Feature.POPULATION_DEPENDENT_ARRIVALS)
    load = min(max(load, 1e-3), 0.9 if uncertain and load >= 1 else 1 - 1e-6)
    # Heavy traffic gives one rate of decay, and the arrivals during a slow phase give another.
    spread = 1 if station.discipline == "ps" else max(law.scv for law in laws)
    longest = [law.mean * law.scv for law in pauses] + [law.mean * law.scv / station.servers for law in laws]
    decay = min(-2 * math.log(load) / (burst + spread), math.log1p(1 / (arrivals * max(longest) + 1e-3)))
    length = depth / decay + (vacation and vacation.threshold or 0)
    if station.retrial:
        length += arrivals * station.retrial.delay.mean * load / (1 - load)
    if station.patience:
        length = min(length, poisson_reach(arrivals * station.patience.mean, depth, burst))
    return length + 1


def _burstiness(gaps: Distribution | None, sizes: Mapping[int, float]) -> float:
    """The variance of the jobs that arrive in a long time, over their mean."""
    mean = sum(size * odds for size, odds in sizes.items())
    variance = sum(size * size * odds for size, odds in sizes.items()) - mean * mean
    return mean * (gaps.scv if gaps else 1) + variance / mean


def poisson_reach(mean: float, depth: float, burst: float = 1) -> float:
    """The value that a count with this mean passes with a probability of about exp(-depth)."""
    return mean + math.sqrt(2 * mean * depth * max(burst, 1)) + depth * max(burst, 1) / 4


def chain_size(model: Model, lengths: Mapping[str, float], steady: bool = True) -> Size:
    """The size of the chain when the unbounded stations hold up to `lengths` jobs.

    It is the number of ways to spread the jobs, times the states of each station with its typical share.
    In the `steady` state, the states in which several unbounded queues are long at once are left out.
    """
    rooms = {each.name: lengths.get(each.name, math.inf if each.retrial else most_inside(model, each)) for each in model.stations}
    typical = dict.fromkeys(rooms, 0.0)
    log_states, longest, limited = 0.0, 1.0, model.compiled(most_open_jobs)
    for chain in model.chains:
        names = {model.classes[number].name for number in chain.classes}
        own = {name: room for name, room in rooms.items() if not names.isdisjoint(model.visitors[name])}
        jobs, places = chain.population or limited, len(own) + (not chain.population)
        sides = sorted(min(room, jobs) + 1 for room in own.values())
        box = sum(map(math.log, sides[:-1] if chain.population and not model.routing.joins else sides))
        if jobs < math.inf:
            box = min(box, _log_ways(jobs, places) + bool(model.routing.joins) * math.lgamma(places) / 2)
        elif steady and not model.routing.joins:
            cut = sum(name in lengths for name in own)
            box -= max(math.lgamma(cut + 1) - 0.25 * cut, 0)
        log_states, longest = log_states + box, max(longest, *sides, 1)
        for name, room in own.items():
            typical[name] = min(typical[name] + min(jobs / places, room), rooms[name])
    log_states += sum(math.log(local_states(model, name, jobs)) for name, jobs in typical.items())
    log_states += sum(math.log(_phases(source.interarrival)) for source, _ in model.sources)
    log_states += _log_orders(model, rooms, steady) + sum(math.log1p(lengths.get(each.name, 0)) for each in model.stations if _has_second_queue(model, each))
    states = math.exp(min(log_states, 600))
    return Size(states, states * (1 + min(len(rooms), longest) + len(model.sources)), states / longest)


def _has_second_queue(model: Model, station: AnyStation) -> bool:
    return bool(station.vacation and station.vacation.gated)


def local_states(model: Model, name: str, jobs: float = 100) -> float:
    """About how many states a station has with so many jobs, apart from their order in line."""
    station = model.stations[model.station_index[name]]
    phases = sum(_phases(station.service_of(each)) for each in model.visitors[name])
    chains = len({model.chain_of[model.class_index[each]] for each in model.visitors[name]})
    serving = jobs if station.discipline == "ps" else min(jobs, station.servers)
    held = Feature.BLOCKING in model.features and station.servers < math.inf
    states = math.exp(min(_log_ways(serving, phases - chains + 1 + held / 2), 600))
    if station.discipline == "priority-preemptive":
        states *= math.prod(_phases(station.service_of(each)) for each in model.visitors[name]) / (phases - chains + 1)
    if vacation := station.vacation:
        stages = sum(_phases(law) for law in (vacation.duration, vacation.setup, vacation.service) if law) or 1
        states *= min(vacation.limit or 1, jobs + 1)
        states = states + stages if vacation.synchronous else states * math.exp(_log_ways(station.servers, stages + 1))
    if breakdown := station.breakdown:
        states *= _phases(breakdown.uptime) * math.exp(_log_ways(station.servers, _phases(breakdown.repair) + 1))
    if station.retrial:
        states *= (station.capacity or 0) + 1
    return states


def _log_orders(model: Model, rooms: Mapping[str, float], steady: bool) -> float:
    """The orders in which jobs that differ can stand in line."""
    total, closed = 0.0, set()
    for station in model.stations:
        if station.discipline in ("ps", "random") or station.servers == math.inf:
            continue
        by_priority, stacks = station.discipline.startswith("priority"), station.discipline == "lcfs-preemptive"
        levels: dict[float, list[int]] = {}
        for name in model.visitors[station.name]:
            number = model.class_index[name]
            merged = steady and station.name in model.compiled(merging_stations)
            copies = (1 if merged else _tasks(model, station, name)) * (_phases(station.service_of(name)) if stacks else 1)
            levels.setdefault(model.classes[number].priority * by_priority, []).extend([number] * copies)
        for members in (members for members in levels.values() if len(members) > 1):
            chains = {int(model.chain_of[number]) for number in members}
            populations = [most_jobs(model, model.chains[chain].classes[:1]) for chain in chains]
            length = max(min(rooms[station.name], sum(populations)) - station.servers, 0)
            if len(chains) < len(members) or sum(populations) > rooms[station.name]:
                total += max(length * math.log(len(members)) - len(chains) * math.log1p(length) + 1, 0)
            else:
                closed |= chains
    if closed:
        populations = [most_jobs(model, model.chains[chain].classes[:1]) for chain in closed]
        orders = math.lgamma(sum(populations) + 1) - sum(math.lgamma(jobs + 1) for jobs in populations)
        total += max(orders - sum(map(math.log1p, populations[1:])), 0)
    return total


def _tasks(model: Model, station: AnyStation, job_class: str) -> int:
    """The number of branches by which tasks of one class come to a station."""
    if not model.routing.enclosing[station.name, job_class]:
        return 1
    return sum(hop[:2] == (station.name, job_class) for hops in model.routing.hops.values() for hop in hops)


def _log_ways(jobs: float, places: float) -> float:
    """The logarithm of the number of ways to put like jobs in places."""
    return math.lgamma(jobs + places) - math.lgamma(jobs + 1) - math.lgamma(places)


def _phases(law: Distribution | None) -> int:
    if law is None or law.is_exponential:
        return 1
    return len(law.d0) if isinstance(law, MAP) else len(phases_of(law).alpha)
