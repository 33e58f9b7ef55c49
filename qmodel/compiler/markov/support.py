"""Which models can be compiled to a Markov chain, and why the others cannot."""

from __future__ import annotations

from collections.abc import Iterator

from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.model import Fork, Join, Sink, Station

from .layout import phases_of
from .trips import can_skip

__all__ = ["FEATURES", "holders", "merging_stations", "obstacle"]

FEATURES = frozenset(Feature) - {
    Feature.GENERAL_ARRIVALS,
    Feature.GENERAL_SERVICE,
    Feature.CORRELATED_SERVICE,
    Feature.GENERAL_TIMER,
    Feature.ROUND_ROBIN,
    Feature.SHORTEST_JOB_FIRST,
    Feature.SHORTEST_REMAINING_TIME,
    Feature.SERVER_SPEEDS,
    Feature.REGION,
}
"""What the events can express, each on its own."""


def obstacle(model: Model) -> str | None:
    """The first combination of `FEATURES` in a model that the events cannot express."""
    blocked = model.compiled(holders)
    for station in model.stations:
        if isinstance(station, Station):
            for present, what in _combinations(model, station, station.name in blocked):
                if present:
                    return f"it does not model {what} (at {station.name})"
    return next(_fork_obstacles(model), None) if model.routing.joins else None


def holders(model: Model) -> set[str]:
    """The stations at which a job can be blocked."""
    if Feature.BLOCKING not in model.features:
        return set()
    sources: dict[tuple[str, str], list[tuple[str, str]]] = {}
    for visit, hops in model.routing.hops.items():
        for hop in hops:
            sources.setdefault(hop[:2], []).append(visit)
    blockers = (each.name for each in model.stations if each.capacity and each.when_full == "block")
    pending = [(name, job_class) for name in blockers for job_class in model.visitors[name]]
    found, seen = set(), set(pending)
    for visit in pending:
        for before in sources.get(visit, ()):
            node = model.nodes[before[0]]
            found.add(node.name)
            closed = model.chains[model.chain_of[model.class_index[before[1]]]].population
            passes = closed and can_skip(node) if isinstance(node, Station) else node.name not in model.station_index
            if passes and before not in seen and not isinstance(node, Fork | Join):
                seen.add(before)
                pending.append(before)
    return found


def _combinations(model: Model, station: Station, holds: bool) -> Iterator[tuple[object, str]]:
    """Combinations that would need the order of the servers, or a clock for each, with whether they occur."""
    several, shared = station.servers > 1, station.discipline == "ps"
    preempts = station.discipline.endswith("preemptive")
    if station.patience is not None:
        yield not station.patience.is_exponential, "a patience that is not exponential"
    yield shared and holds, "blocking of jobs that share a processor"
    if preempts and several:
        yield _victims_differ(model, station), "preemption among several servers whose jobs differ in class or phase"
    if breakdown := station.breakdown:
        yield shared, "breakdowns with processor sharing"
        yield several and preempts, "breakdowns with preemption among several servers"
        yield several and not breakdown.uptime.is_exponential, "several servers whose uptime is not exponential"
        yield breakdown.while_idle and holds, "breakdowns of blocked servers"
    if not (vacation := station.vacation):
        return
    working, alone = vacation.service is not None, not vacation.synchronous
    yield vacation.leaves_early and (shared or preempts), f"early vacations under {station.discipline}"
    yield alone and (working or vacation.limit), "asynchronous vacations that are working or limited"
    yield alone and vacation.probability and holds, "asynchronous Bernoulli vacations with blocking"
    if vacation.gated:
        yield several or station.discipline != "fcfs", "a gate other than before one FCFS server"
        yield station.patience or working, "a gate with abandonment or working vacations"
    if working:
        yield preempts or breakdown, "working vacations with preemption or breakdowns"
        yield vacation.setup and len(model.visitors[station.name]) > 1, "working vacations with a setup and classes"
    if breakdown:
        yield several and vacation.leaves_early, "early vacations of several servers that break down"
        yield breakdown.while_idle and vacation.policy == "single", "idle breakdowns after a single vacation"


def _victims_differ(model: Model, station: Station) -> bool:
    """Whether it matters which of the jobs of one priority is the newest."""
    by_priority = station.discipline == "priority-preemptive"
    phases: dict[float, int] = {}
    for name in model.visitors[station.name]:
        level, law = model.classes[model.class_index[name]].priority * by_priority, station.service_of(name)
        tasks = model.routing.enclosing[station.name, name] is not None
        phases[level] = phases.get(level, 0) + len(phases_of(law).alpha) + tasks
    if by_priority:
        del phases[max(phases)]
    return max(phases.values()) > 1


def _fork_obstacles(model: Model) -> Iterator[str]:
    """Counts tell which job a task is of only if no task can overtake or leave its branch."""
    for (name, job_class), hops in model.routing.hops.items():
        node, fork = model.nodes[name], model.routing.enclosing[name, job_class]
        if isinstance(node, Fork) and any(isinstance(model.nodes[hop.node], Join) for hop in hops):
            yield f"it does not model a branch without a station (at {name})"
        if fork is None:
            continue
        if not isinstance(node, Fork | Join | Station) and name not in model.station_index:
            straight = len(hops) == 1
        else:
            straight = (len(hops) == 1 or isinstance(node, Fork)) and _keeps_order(node)
        alone = model.chains[model.chain_of[model.class_index[job_class]]].population == 1
        if not straight and not (alone and Feature.QUORUM not in model.features):
            yield f"it does not model tasks of {fork} that overtake each other or get lost (at {name})"


def _keeps_order(node: object) -> bool:
    if not isinstance(node, Station):
        return isinstance(node, Fork | Join)
    in_order = node.servers == 1 and node.discipline in ("fcfs", "priority", "priority-preemptive")
    return in_order and not (can_skip(node) or node.patience or node.retrial)


def merging_stations(model: Model) -> frozenset[str]:
    """The plain stations through which all branches of a Fork pass last, where only a Sink follows the Join."""
    routing = model.routing
    if not routing.joins or Feature.POPULATION_DEPENDENT_ARRIVALS in model.features:
        return frozenset()
    found = set()
    for fork, join in routing.joins.items():
        last = {name for (name, _), hops in routing.hops.items() if any(hop.node == join for hop in hops)}
        station, *others = (model.nodes[name] for name in last)
        if others or not isinstance(station, Station) or len(model.visitors[fork]) > 1:
            continue
        (job_class,), tasks = model.visitors[fork], model.visitors[station.name]
        ends = all(isinstance(model.nodes[hop.node], Sink) for hop in routing.hops[join, job_class])
        extras = station.capacity, station.speed, station.vacation, station.breakdown
        if ends and len(tasks) == 1 and not any(extras):
            found.add(station.name)
    return frozenset(found)
