"""Servers that fail and are repaired."""

from __future__ import annotations

from .calendar import cancel, schedule
from .measures import shift
from .memory import compiled, inlined
from .queueing import requeue
from .sampling import draw
from .service import interrupt
from .sharing import remove_sharer
from .state import Event, Server, Simulator, Stage, Station

__all__ = ["fail", "renew", "track_outages", "withdraw"]


@compiled
def renew(server: Server) -> None:
    """Make a server as good as new."""
    server.broken, server.failure.event = False, Event.FAILURE.value
    server.uptime = draw(server.station.breakdown.uptime)


@compiled
def fail(sim: Simulator, server: Server) -> None:
    """Break a server, and start its repair."""
    withdraw(sim, server)
    server.broken, server.wearing, server.failure.event = True, False, Event.REPAIR_END.value
    schedule(sim, server.failure, sim.now + draw(server.station.breakdown.repair))


@compiled
def withdraw(sim: Simulator, server: Server) -> None:
    """Stop whatever a server serves."""
    if server.serving and server.station.sharers:
        remove_sharer(sim, server)
    elif server.serving:
        requeue(sim, server.station, interrupt(sim, server))


@compiled
def track_outages(sim: Simulator, station: Station) -> None:
    """Count the servers that are broken or away, and run the uptimes of those that wear."""
    away = broken = 0
    for index in range(station.servers.size):
        server = station.servers[index]
        absent = _is_away(server)
        if server.serving or not server.occupied:  # A blocked server counts as blocked alone.
            broken += server.broken
            away += absent and not server.broken
        if station.breakdown and not server.broken:
            _wear(sim, server, server.serving or (station.breakdown.while_idle and not absent))
    shift(sim, station.away_servers, away - station.away_servers.value)
    shift(sim, station.broken_servers, broken - station.broken_servers.value)


@inlined
def _is_away(server: Server) -> bool:
    if not server.crew or server.crew.stage == Stage.PRESENT:
        return False
    return server.crew.stage != Stage.RESTING or not server.station.vacation.rest_is_idleness


@inlined
def _wear(sim: Simulator, server: Server, wearing: bool) -> None:
    if wearing and not server.wearing:
        schedule(sim, server.failure, sim.now + server.uptime)
    elif server.wearing and not wearing:
        server.uptime = max(server.failure.time - sim.now, 0.0)
        cancel(sim, server.failure)
    server.wearing = wearing
