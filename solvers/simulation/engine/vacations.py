"""Crews of servers that leave and return. The steps are those of docs/semantics.md."""

from __future__ import annotations

from .breakdowns import withdraw
from .calendar import cancel, schedule
from .memory import compiled, inlined
from .sampling import draw, uniform
from .state import MANY, Crew, Server, Simulator, Stage

__all__ = ["count_completion", "end_step", "may_start", "move_on"]


@inlined
def may_start(server: Server) -> bool:
    """Whether the server's crew lets it start a service."""
    crew = server.crew
    if not crew:
        return True
    if crew.stage == Stage.PRESENT:
        return not crew.closing
    return crew.stage != Stage.SETUP and crew.station.vacation.working and not crew.recalled


@compiled
def count_completion(crew: Crew) -> None:
    """Apply the rules that look at each completion."""
    station, rules = crew.station, crew.station.vacation
    if crew.stage != Stage.PRESENT:
        crew.recalled |= rules.interrupt and station.waiting + station.sharing > station.sharers.size
        return
    crew.completions += 1
    crew.closing |= crew.completions >= rules.limit or uniform(rules.stream) < rules.probability


@compiled
def move_on(sim: Simulator, crew: Crew) -> bool:
    """Take the crew's next step if it is due, and say whether it was."""
    if crew.stage == Stage.PRESENT:
        if not _is_done(crew):
            return False
        _leave(sim, crew)
    elif crew.recalled or (crew.stage == Stage.RESTING and _enough_jobs(crew)):
        _return(sim, crew)
    else:
        return False
    return True


@compiled
def end_step(sim: Simulator, crew: Crew) -> None:
    """End a vacation or a setup."""
    rules = crew.station.vacation
    if crew.stage == Stage.SETUP:
        rules.in_setup -= 1
        _start_serving(crew)
    elif _enough_jobs(crew):
        _return(sim, crew)
    elif rules.multiple:
        _leave(sim, crew)
    else:
        crew.stage = Stage.RESTING


@compiled
def _start_serving(crew: Crew) -> None:
    """Close the gate, if there is one, and count completions from here."""
    crew.stage, crew.closing, crew.completions = Stage.PRESENT, False, 0
    crew.gate = crew.station.arrivals if crew.station.vacation.gated else MANY


@inlined
def _is_done(crew: Crew) -> bool:
    """Free servers have already picked their jobs, so what is left is to see that none of them did."""
    for index in range(crew.servers.size):
        if crew.servers[index].occupied or crew.servers[index].broken:
            return False
    return True


@compiled
def _leave(sim: Simulator, crew: Crew) -> None:
    duration = crew.station.vacation.duration
    crew.stage, crew.gate = Stage.AWAY if duration else Stage.RESTING, MANY
    if duration:
        schedule(sim, crew.timer, sim.now + draw(duration))


@compiled
def _enough_jobs(crew: Crew) -> bool:
    station, rules = crew.station, crew.station.vacation
    if rules.synchronous:
        return station.inside >= rules.threshold
    server = crew.servers[0]
    return not server.broken and station.waiting + server.serving - rules.in_setup >= rules.threshold


@compiled
def _return(sim: Simulator, crew: Crew) -> None:
    rules = crew.station.vacation
    for index in range(crew.servers.size):
        withdraw(sim, crew.servers[index])
    crew.recalled = False
    if rules.setup:
        crew.stage = Stage.SETUP
        rules.in_setup += 1
        schedule(sim, crew.timer, sim.now + draw(rules.setup))
    else:
        cancel(sim, crew.timer)
        _start_serving(crew)
