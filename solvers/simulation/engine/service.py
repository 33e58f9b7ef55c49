"""One job on one server."""

from __future__ import annotations

import math

from .calendar import cancel, new_timer, schedule
from .measures import shift
from .memory import NOTHING, append, compiled, inlined, new, pop
from .sampling import draw
from .state import Event, Job, Server, Simulator, Stage, Station

__all__ = [
    "begin_service",
    "bring_up_to_date",
    "end_service",
    "fit_work",
    "free",
    "has_identical_server",
    "identical_server",
    "interrupt",
    "keep_pace",
    "new_server",
    "pace",
    "turn_is_over",
]

_SLIVER = 1e-9  # Of a quantum. Work that would overrun a turn by less is done within it.


@compiled
def new_server(sim: Simulator, station: Station) -> Server:
    """Add a server to the station's list."""
    server = new(sim, Server)
    server.station, server.speed = station, 1.0
    server.timer = new_timer(sim, Event.SERVICE_END.value)
    server.timer.server = server
    append(station.servers, server)
    return server


@inlined
def has_identical_server(station: Station) -> bool:
    """Whether a station whose servers are all alike has a free one."""
    return station.idle.size > 0 or station.servers.size < station.server_count


@inlined
def identical_server(sim: Simulator, station: Station) -> Server:
    """Take that free server. Servers are made when first needed, so there can be any number."""
    return pop(station.idle) if station.idle.size else new_server(sim, station)


@inlined
def free(server: Server) -> None:
    """Part a server from its job."""
    server.occupied, server.job = False, NOTHING
    if server.station.idle:
        append(server.station.idle, server)


@inlined
def pace(station: Station) -> float:
    """The speed of each serving server."""
    if not station.speeds or not station.inside:
        return 1.0
    total = station.speeds[min(station.inside, station.speeds.size) - 1]
    return total / min(station.inside, station.server_count)


@inlined
def begin_service(sim: Simulator, server: Server, job: Job) -> None:
    """Start or resume a job."""
    station = server.station
    server.job, server.occupied, server.serving, server.since = job, True, True, sim.now
    station.serving += 1
    shift(sim, job.place.busy, 1.0)
    if station.simple:
        schedule(sim, server.timer, sim.now + job.work)
    else:
        server.turn_end = sim.now + station.quantum
        _set_timer(sim, server)


@inlined
def end_service(sim: Simulator, server: Server) -> None:
    """Stop counting a server as serving. It is still occupied."""
    server.serving = False
    server.station.serving -= 1
    shift(sim, server.job.place.busy, -1.0)


@compiled
def interrupt(sim: Simulator, server: Server) -> Job:
    """Take a job off its server, with the work that is left, and return it."""
    job = server.job
    bring_up_to_date(sim, server)
    cancel(sim, server.timer)
    end_service(sim, server)
    free(server)
    return job


@inlined
def turn_is_over(server: Server) -> bool:
    """Whether the server's timer stands for the end of a quantum, with work left."""
    return not server.station.simple and _overruns(server)


@inlined
def bring_up_to_date(sim: Simulator, server: Server) -> None:
    """Take the work done so far off the server's job."""
    server.job.work = max(server.job.work - (sim.now - server.since) * server.rate, 0.0)
    server.since = sim.now


@compiled
def keep_pace(sim: Simulator, station: Station) -> None:
    """Move the ends of the services in progress to suit the station's present speed."""
    speed = pace(station)
    for index in range(station.servers.size):
        server = station.servers[index]
        if server.serving and server.rate != speed * server.speed:
            bring_up_to_date(sim, server)
            _set_timer(sim, server)


@compiled
def fit_work(server: Server, job: Job) -> None:
    """Start a job afresh if this server works by another law than its last: in or out of a vacation."""
    slow = bool(server.crew) and server.crew.stage != Stage.PRESENT
    if slow != job.slow:
        job.slow = slow
        job.work = draw(job.place.vacation_service if slow else job.place.service)


@compiled
def _set_timer(sim: Simulator, server: Server) -> None:
    server.rate = pace(server.station) * server.speed
    schedule(sim, server.timer, server.turn_end if _overruns(server) else _finish(server))


@inlined
def _finish(server: Server) -> float:
    return server.since + server.job.work / server.rate if server.rate > 0 else math.inf


@inlined
def _overruns(server: Server) -> bool:
    return _finish(server) > server.turn_end * (1 + 1e-14) + _SLIVER * server.station.quantum
