"""What follows from a load of 1 or more."""

from __future__ import annotations

import math
from collections.abc import Iterator

from qmodel.answers.solution import Stability
from qmodel.model import AnyStation, Fork, Node, Router, Source, Station
from qmodel.model.routing import Visit

from .capacity import ROUNDING
from .findings import listed, unknown, unstable
from .loads import Loads, Pool
from .stages import Survey

__all__ = ["doubtful_loads", "overload"]


def overload(loads: Loads) -> Stability | None:
    """The evidence, if a station or a pool has more work than it can do, or just as much and some noise."""
    survey = loads.survey
    suspects = [Pool((name,), load) for name, load in loads.low.items() if load >= 1 - ROUNDING]
    suspects += [pool for pool in loads.pools if pool.load >= 1 - ROUNDING and len(pool.stations) > 1]
    for names, load in sorted(suspects, key=lambda suspect: -suspect.load):
        if load > 1 + ROUNDING or _is_noisy(survey, names):
            if len(names) == 1:
                return _overloaded_station(loads, survey.station(names[0]), load)
            reason = f"{listed(names)} have a joint load of {load:.6g}, however their jobs are shared out"
            return unstable(f"{reason}; add servers, or speed them up", names, load)
    return None


def doubtful_loads(loads: Loads) -> Iterator[Stability]:
    """A doubt for each queue whose load is not shown to be below 1."""
    survey = loads.survey
    for name, high in loads.high.items():
        if high < 1 - ROUNDING or not any(stage.queues for stage in survey.stages[name].values()):
            continue
        low = loads.low[name]
        if high > 1 + ROUNDING or not _is_clockwork(survey, name):
            most = (
                f"between {low:.3g} and {high:.3g}"
                if high < math.inf
                else f"known only to be {low:.3g} or more"
            )
            yield unknown(f"the load of {name} is " + ("1" if high - low < ROUNDING else most))


def _overloaded_station(loads: Loads, station: AnyStation, load: float) -> Stability:
    name = station.name
    if load == math.inf:
        return unstable(
            f"{name} has an infinite load, as its mean service or absence is infinite", [name], load
        )
    exact = loads.high[name] <= load * (1 + 1e-6) or loads.high[name] == 0
    causes = [
        word
        for word, counts in (
            ("vacations", station.vacation is not None and station.vacation.leaves_early),
            ("breakdowns", station.breakdown is not None),
            ("blocking", name in loads.survey.lines),
            ("balking", station.balking is not None),
            ("its region's limit", name in loads.survey.regions),
        )
        if counts
    ]
    reason = f"{name} has load {load:.6g}{'' if exact else ' or more'}"
    reason += f", allowing for {listed(causes)}" if causes else ""
    reason += ", so its queue grows without bound; "
    servers = _least_servers(loads.survey, station, load)
    if servers is None:
        return unstable(reason + "send it less work, or speed it up", [name], load)
    return unstable(
        reason + f"it needs at least {servers} servers, not {station.servers}", [name], load, servers
    )


def _least_servers(survey: Survey, station: AnyStation, load: float) -> int | None:
    """Where capacity is in proportion to the servers, the fewest that bring the load below 1."""
    if (
        station.speed is not None
        or station.server_speeds is not None
        or station.name in {*survey.regions, *survey.lines}
    ):
        return None
    written = getattr(survey.model.network[station.name], "vacation", None)  # One server hides `synchronous`.
    if written is not None and written.synchronous and (written.limit or written.probability):
        return None
    return math.floor(load * station.servers * (1 + ROUNDING)) + 1


def _is_noisy(survey: Survey, names: tuple[str, ...]) -> bool:
    """Whether the work that comes to these stations strays ever further from its mean."""
    nodes = survey.model.nodes
    if any(_is_random(survey, nodes[name]) for name in names):
        return True
    return any(
        isinstance(nodes[name], Source) and _is_random(survey, nodes[name])
        for name, _ in _upstream(survey, names)
    )


def _is_clockwork(survey: Survey, name: str) -> bool:
    """Whether nothing on the way to a station is left to chance, so that its queue repeats itself."""
    model = survey.model
    for visit in _upstream(survey, (name,)):
        node = model.nodes[visit[0]]
        decides = isinstance(node, Fork) or (isinstance(node, Router) and node.policy == "round-robin")
        timers = isinstance(node, Station) and (
            node.vacation or node.breakdown or node.retrial or node.patience
        )
        if timers or _is_random(survey, node) or (len(model.routing.hops[visit]) > 1 and not decides):
            return False
    return True


def _is_random(survey: Survey, node: Node) -> bool:
    if isinstance(node, Source):
        return node.interarrival is None or node.interarrival.scv > 0 or len(node.batch_sizes) > 1
    if node.name not in survey.stages:
        return False
    station = survey.station(node.name)
    laws = [station.service_of(name) for name in survey.model.visitors[node.name]]
    if (breakdown := station.breakdown) is not None:
        laws += [breakdown.uptime, breakdown.repair]
    if (vacation := station.vacation) is not None and vacation.leaves_early:
        laws += [law for law in (vacation.duration, vacation.setup) if law is not None]
        if vacation.probability not in (None, 1):
            return True
    return any(law.scv > 0 for law in laws) or any(0 < odds < 1 for odds in station.balking or ())


def _upstream(survey: Survey, names: tuple[str, ...]) -> set[Visit]:
    """The visits of these stations, and all that lead to them."""
    stack = [(name, job_class) for name in names for job_class in survey.stages[name]]
    found = set(stack)
    while stack:
        fresh = set(survey.predecessors.get(stack.pop(), ())) - found
        found |= fresh
        stack += fresh
    return found
