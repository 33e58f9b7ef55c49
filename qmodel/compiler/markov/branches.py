"""What the state must hold about each Fork, so that a Join knows which job a task is of."""

from __future__ import annotations

import math
from collections.abc import Iterator

from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.model import Delay, Fork, Join, Sink, Station
from qmodel.model.routing import Visit

from .bounds import blocks, can_skip, most_inside, most_jobs

__all__ = ["fork_obstacles", "merging_stations", "quorum", "tickets", "within"]

_MOST_TICKETS = 14  # as many as one coded line has digits for


def quorum(model: Model, fork: str, job_class: str) -> tuple[int, int]:
    """The tasks that a Fork makes of a job, and how many of them its Join waits for."""
    branches, join = len(model.routing.hops[fork, job_class]), model.nodes[model.routing.joins[fork]]
    return branches, (isinstance(join, Join) and join.wait_for) or branches


def within(model: Model, fork: str) -> Iterator[Visit]:
    """Every node and class on the branches of a Fork, those of inner Forks too."""
    for visit, around in model.routing.enclosing.items():
        if around == fork:
            yield visit
            if visit[0] in model.routing.joins:
                yield from within(model, visit[0])


def tickets(model: Model) -> dict[str, float]:
    """The Forks whose tasks must carry their job's ticket, each with the most jobs that have tasks at once.

    Counts alone will do where no task can overtake another or get lost. An inner Fork sees each ticket of the
    outer one as a kind of its own, and so as a single job.
    """
    found: dict[str, float] = {}
    for fork in model.routing.joins:
        if any(model.routing.enclosing[fork, name] for name in model.visitors[fork]):
            continue
        inside = list(within(model, fork))
        if not all(
            _keeps_order(model, each) for each in (*inside, *((fork, c) for c in model.visitors[fork]))
        ):
            found |= {name: 1 for name, _ in inside if name in model.routing.joins}
            found[fork] = _most_forked(model, fork, {name for name, _ in inside})
    return found


def _keeps_order(model: Model, visit: Visit) -> bool:
    node, hops = model.nodes[visit[0]], model.routing.hops[visit]
    if isinstance(node, Fork):
        return not any(isinstance(model.nodes[hop.node], Join) for hop in hops)
    if isinstance(node, Delay) or len(hops) > 1:
        return False
    if not isinstance(node, Station):
        return True
    in_order = node.servers == 1 and node.discipline in ("fcfs", "priority", "priority-preemptive")
    return in_order and not (can_skip(node) or node.patience or node.retrial)


def _most_forked(model: Model, fork: str, inside: set[str]) -> float:
    """No more than the branches have places for, nor than there are jobs if no task outlives its job."""
    stations = [each for each in model.stations if each.name in inside]
    places = sum(math.inf if each.retrial or blocks(each) else most_inside(each) for each in stations)
    classes = model.visitors[fork]
    is_open = not all(model.chains[model.chain_of[model.class_index[name]]].population for name in classes)
    loses = is_open and any(can_skip(each) or each.patience for each in stations)
    if loses or Feature.QUORUM in model.features:
        return places
    return min(places, max(most_jobs(model, fork, [name]) for name in classes))


def fork_obstacles(model: Model) -> Iterator[str]:
    """The Forks that cannot be compiled, with the reason."""
    for fork, most in model.compiled(tickets).items():
        classes = model.visitors[fork]
        around = {model.routing.enclosing[fork, name] for name in classes}
        partial = any(branches != needed for branches, needed in (quorum(model, fork, c) for c in classes))
        if most >= _MOST_TICKETS:
            yield f"tasks that overtake or get lost, of {_MOST_TICKETS} or more jobs at once (at {fork})"
        elif around != {None} and (len(around) > 1 or partial):
            yield f"an inner Fork that is shared or has a quorum, where tasks overtake (at {fork})"


def merging_stations(model: Model) -> frozenset[str]:
    """The plain stations through which all branches of a Fork pass last, where a Sink follows the Join."""
    routing, found = model.routing, set()
    if Feature.POPULATION_DEPENDENT_ARRIVALS in model.features:
        return frozenset()
    for fork, join in routing.joins.items():
        last = {name for (name, _), hops in routing.hops.items() if any(hop.node == join for hop in hops)}
        station, *others = (model.nodes[name] for name in last)
        if others or not isinstance(station, Station) or fork in model.compiled(tickets):
            continue
        after = [model.nodes[hop.node] for name in model.visitors[join] for hop in routing.hops[join, name]]
        one_class = len({*model.visitors[fork], *model.visitors[station.name]}) == 1
        extras = station.capacity, station.speed, station.vacation, station.breakdown
        if one_class and all(isinstance(node, Sink) for node in after) and not any(extras):
            found.add(station.name)
    return frozenset(found)
