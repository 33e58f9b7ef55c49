"""How large a model's chain will be, estimated without building anything."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from qmodel.compiler.features import Feature
from qmodel.compiler.model import Chain, Model
from qmodel.model import AnyStation, Source, Station

from .bounds import blocks, kept_level, most_inside, most_jobs, most_open_jobs, unbounded_stations
from .branches import merging_stations, quorum, tickets, within
from .layout import phase_count
from .support import holders

__all__ = ["Size", "chain_size", "poisson_reach", "reach"]

_EASE_THE_LOAD = (
    Feature.DROP,
    Feature.BLOCKING,
    Feature.BALKING,
    Feature.PATIENCE,
    Feature.POPULATION_DEPENDENT_ARRIVALS,
    Feature.SHORTEST_QUEUE_ROUTING,
    Feature.FASTEST_FREE_ROUTING,
    Feature.OVERFLOW_ROUTING,
)
_LOG_HUGE = 600


class Size(NamedTuple):
    """About how many states, transitions and columns a chain has, and the states in its widest section."""

    states: float
    transitions: float
    bandwidth: float
    columns: float


def reach(model: Model, tail: float) -> dict[str, float]:
    """For each unbounded station, a guess at the length that its queue passes with probability `tail`."""
    names = model.compiled(unbounded_stations)
    burst = max((_burstiness(source) for source, _ in model.sources), default=1)
    return {name: _reach(model, model.station_index[name], -math.log(tail), burst) for name in names}


def poisson_reach(mean: float, depth: float, burst: float = 1) -> float:
    """The value that a count with this mean passes with a probability of about exp(-depth)."""
    return mean + math.sqrt(2 * mean * depth * max(burst, 1)) + depth * max(burst, 1) / 4


def _burstiness(source: Source) -> float:
    """The variance of the jobs that arrive in a long time, over their mean."""
    mean, second = (sum(size**power * odds for size, odds in source.batch_sizes.items()) for power in (1, 2))
    return mean * (source.interarrival.scv if source.interarrival else 1) + second / mean - mean


def _reach(model: Model, number: int, depth: float, burst: float) -> float:
    station, arrivals, work, closed = model.stations[number], 0.0, 0.0, {}
    for name in model.visitors[station.name]:
        job_class = model.class_index[name]
        if population := model.chains[chain := model.chain_of[job_class]].population:
            closed[chain] = population
        else:
            arrivals += (flow := float(model.visits[number, job_class]))
            work += flow * station.service_of(name).mean
    if not isinstance(station, Station):
        return sum(closed.values()) + poisson_reach(work, depth, burst)
    load = _load(model, station, arrivals, work) if arrivals else 0.7
    length = depth / _decay(model, station, arrivals, load, burst)
    if peers := model.compiled(kept_level).get(station.name):  # they share one long queue
        length = length / len(peers) + depth / 8
    if station.retrial:
        length += arrivals * station.retrial.delay.mean * load / (1 - load)
    if station.patience:
        length = min(length, poisson_reach(arrivals * station.patience.mean, depth, burst))
    return sum(closed.values()) + length + ((station.vacation and station.vacation.threshold) or 1)


def _load(model: Model, station: Station, arrivals: float, work: float) -> float:
    load = work / (station.total_speed(2**30) or 1.0)
    if breakdown := station.breakdown:
        load *= 1 + breakdown.repair.mean / breakdown.uptime.mean
    if vacation := station.vacation:
        pause = sum(law.mean for law in (vacation.duration, vacation.setup) if law)
        load += arrivals * pause * (vacation.probability or 1 / (vacation.limit or math.inf))
    if station.balking:
        load *= 1 - station.balking[-1]
    return min(max(load, 1e-3), 0.9 if load >= 1 and model.features.any(*_EASE_THE_LOAD) else 1 - 1e-6)


def _decay(model: Model, station: Station, arrivals: float, load: float, burst: float) -> float:
    """The slower of two rates of decay: in heavy traffic, and of the arrivals during a slow phase."""
    laws = [station.service_of(name) for name in model.visitors[station.name]]
    spread = 1 if station.discipline == "ps" else max(law.scv for law in laws)
    vacation, breakdown = station.vacation, station.breakdown
    pauses = vacation and vacation.duration, vacation and vacation.setup, breakdown and breakdown.repair
    slowest = max(law.mean * law.scv / station.servers for law in laws)
    slowest = max(slowest, *(law.mean * law.scv if law else 0 for law in pauses))
    return min(-2 * math.log(load) / (burst + spread), math.log1p(1 / (arrivals * slowest + 1e-3)))


def chain_size(model: Model, lengths: Mapping[str, float], steady: bool = True) -> Size:
    """The size of the chain when the unbounded stations hold up to `lengths` jobs.

    It is the number of ways to spread the jobs, times the states of each station with its typical share.
    """
    rooms = {each.name: lengths.get(each.name, _room(each)) for each in model.stations}
    typical, logs, longest = dict.fromkeys(rooms, 0.0), [], 1.0
    for chain in model.chains:
        jobs = chain.population or model.compiled(most_open_jobs)
        places = _places(model, chain)
        own = {name: min(rooms[name], jobs) for name in places}
        logs.append(_log_spreads(model, chain, own, places))
        if steady and jobs == math.inf:  # The corner is cut off, except where a Fork fills queues together.
            cuts = [lengths[name] for name in own if name in lengths]
            axes = max(len(cuts) - 0.4 * model.compiled(_extra_tasks), 0)
            simplex = _log_ways(min(cuts, default=0), len(cuts) + 1)  # what is left at the very least
            logs[-1] = min(max(logs[-1] + 0.25 * axes - math.lgamma(axes + 1), simplex), logs[-1])
        for name, room in own.items():
            typical[name] = min(typical[name] + min(1.5 * jobs / len(own), room), rooms[name])
        longest = max(longest, *own.values())
    for station in model.stations:
        jobs = typical[station.name]
        logs.append(math.log(_local_states(model, station, 0 if _is_pool(station) else jobs)))
        logs.append(math.log1p(jobs / 2) if station.vacation and station.vacation.gated else 0)
    gaps = [phase_count(source.interarrival) for source, _ in model.sources if source.interarrival]
    logs += (*map(math.log, gaps), _log_orders(model, rooms, steady), _log_doors(model, rooms))
    logs += (_log_tickets(model, fork, jobs) for fork, jobs in model.compiled(tickets).items())
    states = math.exp(min(sum(logs), _LOG_HUGE))
    phases = [_phases(each, model.visitors[each.name]) for each in model.stations]
    running = sum(min(count, each.servers) for count, each in zip(phases, model.stations, strict=True))
    columns = (sum(gaps) + sum(phases) + 2 * len(phases)) * (
        1 + max(model.compiled(tickets).values(), default=0)
    )
    return Size(states, states * (min(running, longest) + len(model.sources)), states / longest, columns)


def _extra_tasks(model: Model) -> int:
    return sum(quorum(model, fork, model.visitors[fork][0])[0] - 1 for fork in model.routing.joins)


def _is_pool(station: AnyStation) -> bool:
    return station.discipline == "ps" or station.servers == math.inf


def _phases(station: AnyStation, classes: Iterable[str]) -> int:
    return sum(phase_count(station.service_of(name)) for name in classes)


def _places(model: Model, chain: Chain) -> dict[str, int]:
    """The stations of a chain, each with the number of its columns in which any number of jobs can be."""
    names, places = {model.classes[number].name for number in chain.classes}, {}
    for station in model.stations:
        if here := names.intersection(model.visitors[station.name]):
            counted = station.discipline == "random" or station.discipline.startswith("priority")
            places[station.name] = _phases(station, here) if _is_pool(station) else len(here) ** counted
    return places


def _room(station: AnyStation) -> float:
    return math.inf if station.retrial else most_inside(station)


def _log_spreads(model: Model, chain: Chain, rooms: Mapping[str, float], places: Mapping[str, int]) -> float:
    """The ways to spread a chain's jobs, bounded both by the rooms of its stations and by their number."""
    jobs, forks = chain.population or model.compiled(most_open_jobs), bool(model.routing.joins)
    box = sum(_log_ways(room, places[name] + 1) for name, room in rooms.items())
    if chain.population and not forks:
        box -= math.log1p(max(rooms.values()))
    if jobs == math.inf:
        return box
    axes = sum(places.values()) + (not chain.population)
    return min(box, _log_ways(jobs, axes) + forks * math.lgamma(len(places) + 1) / 2)


def _local_states(model: Model, station: AnyStation, jobs: float) -> float:
    """About how many states a station has with so many jobs, apart from their order in line."""
    classes = model.visitors[station.name]
    phases = [phase_count(station.service_of(each)) for each in classes]
    chains = len({model.chain_of[model.class_index[each]] for each in classes})
    serving = min(jobs, station.servers)
    log = _log_ways(serving, sum(phases) - chains + 1 + 0.5 * (station.name in model.compiled(holders)))
    if station.discipline == "priority-preemptive":
        log = max(log, sum(map(math.log, phases)))
    if station.server_speeds:
        log += (len(set(station.server_speeds)) - 1) * math.log1p(sum(phases)) / 2
    if station.retrial:
        log += math.log1p(most_inside(station)) + _log_ways(jobs, phase_count(station.retrial.delay))
    if breakdown := station.breakdown:
        log += math.log(phase_count(breakdown.uptime)) + _log_ways(
            station.servers, phase_count(breakdown.repair) + 1
        )
    stages = 0
    if vacation := station.vacation:
        stages = sum(phase_count(law) for law in (vacation.duration, vacation.setup, vacation.service) if law)
        log += math.log(vacation.limit or 1) + (not vacation.synchronous) * _log_ways(
            station.servers, stages + 1
        )
    return math.exp(min(log, _LOG_HUGE)) + stages


def _log_tickets(model: Model, fork: str, jobs: float) -> float:
    """Each job has some of its tasks left, but the counts of the tasks are in the other factors already."""
    stations = {name for name, _ in within(model, fork)} & model.station_index.keys()
    each = math.log(2 ** len(stations) - 1 or 1) * len(model.visitors[fork])
    return max(jobs * each - len(stations) * math.log1p(jobs / 2), 0)


def _log_orders(model: Model, rooms: Mapping[str, float], steady: bool) -> float:
    """The orders in which jobs that differ can stand in line."""
    total, populations = 0.0, dict[int, float]()
    for station in model.stations:
        if _is_pool(station) or station.discipline == "random":
            continue
        for names in _lines(model, station, steady):
            jobs = {
                int(model.chain_of[model.class_index[n]]): most_jobs(model, station.name, [n]) for n in names
            }
            if len(jobs) == len(names) and sum(jobs.values()) <= rooms[station.name]:
                populations |= jobs  # these share one order over all their stations
            else:
                most = min(rooms[station.name], most_jobs(model, station.name, names))
                length = max(most - station.servers, 0)
                total += max(length * math.log(len(names)) - len(jobs) * math.log1p(length) + 1, 0)
    counts = list(populations.values())
    orders = math.lgamma(sum(counts) + 1) - sum(math.lgamma(count + 1) for count in counts)
    return total + max(orders - sum(map(math.log1p, counts[1:])), 0)


def _log_doors(model: Model, rooms: Mapping[str, float]) -> float:
    """The orders in which jobs that differ can be blocked by one station."""
    blockers, total = [each for each in model.stations if blocks(each)], 0.0
    held = [
        min(each.servers, rooms[each.name]) for each in model.stations if each.name in model.compiled(holders)
    ]
    for station in blockers if held else ():
        classes = model.visitors[station.name]
        total += min(max(held), most_jobs(model, station.name, classes)) * math.log(len(classes))
    return total


def _lines(model: Model, station: AnyStation, steady: bool) -> list[list[str]]:
    """The lines of a station in which jobs differ, with each class once for every entry that it makes."""
    lines: dict[float, list[str]] = {}
    for name in model.visitors[station.name]:
        entries, fork = 1, model.routing.enclosing[station.name, name]
        if fork and not (steady and station.name in model.compiled(merging_stations)):
            entries = sum(
                hop[:2] == (station.name, name) for hops in model.routing.hops.values() for hop in hops
            )
        if station.discipline == "lcfs-preemptive":
            entries *= phase_count(station.service_of(name))
        level = model.classes[model.class_index[name]].priority * station.discipline.startswith("priority")
        lines.setdefault(level, []).extend([name] * entries)
    return [names for names in lines.values() if len(names) > 1]


def _log_ways(jobs: float, places: float) -> float:
    """The logarithm of the number of ways to put like jobs in places."""
    return math.lgamma(jobs + places) - math.lgamma(jobs + 1) - math.lgamma(places)
