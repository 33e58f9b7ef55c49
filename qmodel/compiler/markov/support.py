"""Which models can be compiled to a Markov chain, and why the others cannot."""

from __future__ import annotations

from collections.abc import Iterator

from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.model import Router, Station, Vacation
from qmodel.model.routing import Visit

from .bounds import blocks, can_skip
from .branches import fork_obstacles, tickets
from .layout import phase_count

__all__ = ["FEATURES", "has_kinds", "holders", "obstacle"]

FEATURES = frozenset(Feature) - {
    Feature.GENERAL_ARRIVALS,
    Feature.GENERAL_SERVICE,
    Feature.CORRELATED_SERVICE,
    Feature.GENERAL_TIMER,
    Feature.ROUND_ROBIN,
    Feature.SHORTEST_JOB_FIRST,
    Feature.SHORTEST_REMAINING_TIME,
    Feature.REGION,
}
"""What the events can express, each on its own."""


def obstacle(model: Model) -> str | None:
    """The first combination of `FEATURES` in a model that the events cannot express."""
    for station in model.stations:
        if isinstance(station, Station) and (what := next(_obstacles(model, station), None)):
            return f"it does not model {what} (at {station.name})"
    what = next(fork_obstacles(model), None)
    return what and f"it does not model {what}"


def has_kinds(model: Model, station: str) -> bool:
    """Whether the jobs at a station can differ, in class or in the branch or job that they are tasks of."""
    first, *others = model.visitors[station]
    fork = model.routing.enclosing[station, first]
    if others or fork is None:
        return bool(others)
    ways_in = (hop for hops in model.routing.hops.values() for hop in hops if hop.node == station)
    return fork in model.compiled(tickets) or sum(1 for _ in ways_in) > 1


def holders(model: Model) -> set[str]:
    """The stations at which a job can be blocked."""
    if Feature.BLOCKING not in model.features:
        return set()
    sources: dict[Visit, list[Visit]] = {}
    for visit, hops in model.routing.hops.items():
        for hop in hops:
            sources.setdefault(hop[:2], []).append(visit)
    found = set()
    for station in filter(blocks, model.stations):
        pending = [(station.name, job_class) for job_class in model.visitors[station.name]]
        for visit in pending:
            found |= {name for name, _ in sources.get(visit, ())} - {station.name}
            pending += [
                each for each in sources.get(visit, ()) if _passes(model, each) and each not in pending
            ]
    return found & model.station_index.keys()


def _passes(model: Model, visit: Visit) -> bool:
    """Whether a job can pass a node while it still holds an earlier server."""
    node, chain = model.nodes[visit[0]], model.chains[model.chain_of[model.class_index[visit[1]]]]
    return isinstance(node, Router) or (isinstance(node, Station) and chain.population > 0 and can_skip(node))


def _obstacles(model: Model, station: Station) -> Iterator[str]:
    """Mostly these would need the order of the servers, or a clock for each server or waiting job."""
    holds, shared = station.name in model.compiled(holders), station.discipline == "ps"
    several, preempts = station.servers > 1, station.discipline.endswith("preemptive")
    if station.patience is not None and not station.patience.is_exponential:
        yield "a patience that is not exponential"
    if shared and (holds or station.breakdown):
        yield "processor sharing with breakdowns or blocked jobs"
    if station.server_speeds and (holds or preempts or station.vacation or station.breakdown):
        yield "servers of unequal speed that are blocked, preempted, away or broken"
    if several and preempts and (station.breakdown or _victims_differ(model, station)):
        yield "preemption among several servers that break down, or whose jobs differ in class or phase"
    if breakdown := station.breakdown:
        if several and not breakdown.uptime.is_exponential:
            yield "several servers whose uptime is not exponential"
        if breakdown.while_idle and holds:
            yield "breakdowns of blocked servers"
    if station.vacation is not None:
        yield from _vacation_obstacles(model, station, station.vacation, holds)


def _vacation_obstacles(model: Model, station: Station, vacation: Vacation, holds: bool) -> Iterator[str]:
    several, preempts = station.servers > 1, station.discipline.endswith("preemptive")
    working, breakdown = vacation.service is not None, station.breakdown
    if vacation.leaves_early and (preempts or station.discipline == "ps"):
        yield f"gated, limited or Bernoulli vacations under {station.discipline}"
    if not vacation.synchronous and (working or vacation.limit or (vacation.probability and holds)):
        yield "asynchronous vacations that are working, limited, or Bernoulli with blocked jobs"
    if vacation.gated and (several or station.discipline != "fcfs" or station.patience or working):
        yield "a gate with several servers, abandonment, working vacations or an order other than FCFS"
    if working and (preempts or breakdown):
        yield "working vacations with preemption or breakdowns"
    if working and vacation.setup and has_kinds(model, station.name):
        yield "working vacations with a setup, for jobs that differ"
    if breakdown and several and vacation.leaves_early:
        yield "limited or Bernoulli vacations of several servers that break down"
    if breakdown and breakdown.while_idle and vacation.policy == "single":
        yield "breakdowns of a server that is idle after a single vacation"


def _victims_differ(model: Model, station: Station) -> bool:
    """Whether it matters which of the jobs of one priority is the newest."""
    by_priority = station.discipline == "priority-preemptive"
    phases: dict[float, int] = {}
    for name in model.visitors[station.name]:
        level = model.classes[model.class_index[name]].priority * by_priority
        tasks = model.routing.enclosing[station.name, name] is not None
        phases[level] = phases.get(level, 0) + phase_count(station.service_of(name)) + tasks
    if by_priority:
        del phases[max(phases)]
    return max(phases.values()) > 1
