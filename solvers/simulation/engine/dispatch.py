"""After any change at a station: who serves whom, who leaves, and at what speed."""

from __future__ import annotations

from .breakdowns import track_outages
from .lines import precedes
from .memory import NOTHING, Array, compiled, inlined, pop
from .queueing import dequeue, next_in_turn, rank, requeue
from .service import (
    begin_service,
    bring_up_to_date,
    fit_work,
    has_identical_server,
    identical_server,
    interrupt,
    keep_pace,
)
from .sharing import add_job, add_sharer, evict, reshare
from .state import MANY, Job, Server, Simulator, Station
from .vacations import may_start, move_on

__all__ = ["settle"]


@inlined
def settle(sim: Simulator, station: Station) -> None:
    """Apply the station's rules, then count the newcomers that are left waiting."""
    station.unsettled = False
    if not station.simple:
        _apply_rules(sim, station)
    else:
        while station.waiting and has_identical_server(station):
            job = station.line.first if station.line.first else next_in_turn(station, MANY)
            dequeue(sim, station, job)
            begin_service(sim, identical_server(sim, station), job)
    while station.newcomers.size:
        job = pop(station.newcomers)
        job.place.delayed += job.waiting


@compiled
def _apply_rules(sim: Simulator, station: Station) -> None:
    _employ_free_servers(sim, station, station.servers)
    crews = station.vacation.crews
    for index in range(crews.size):
        while move_on(sim, crews[index]):
            _employ_free_servers(sim, station, crews[index].servers)
            _employ_free_servers(sim, station, station.servers)
    if station.sharers:
        _fill_pool(sim, station)
        reshare(sim, station)
    elif station.preemptive:
        for _ in range(station.serving):
            if not station.waiting or not _displace(sim, station):
                break
    if station.speeds and not station.sharers:
        keep_pace(sim, station)
    if station.vacation or station.breakdown:
        track_outages(sim, station)


@compiled
def _employ_free_servers(sim: Simulator, station: Station, servers: Array[Server]) -> None:
    index = 0
    while station.waiting or station.sharing > station.serving:
        if station.idle:
            server = identical_server(sim, station) if has_identical_server(station) else NOTHING
        else:
            server = servers[index] if index < servers.size else NOTHING
            index += 1
        if not server:
            break
        if not server.occupied and not server.broken and may_start(server):
            _employ(sim, server)
    if station.sharing and not station.serving:
        evict(sim, station)


@inlined
def _employ(sim: Simulator, server: Server) -> None:
    station = server.station
    if station.sharing > station.serving:
        add_sharer(server)
        return
    job = next_in_turn(station, _gate(server))
    if job:
        _take(sim, server, job)
        if station.sharers:
            add_sharer(server)


@compiled
def _take(sim: Simulator, server: Server, job: Job) -> None:
    dequeue(sim, server.station, job)
    fit_work(server, job)
    if server.station.sharers:
        add_job(sim, server.station, job)
    else:
        begin_service(sim, server, job)


@inlined
def _fill_pool(sim: Simulator, station: Station) -> None:
    """Let all waiting jobs share the servers that serve."""
    while station.waiting and station.serving and may_start(station.sharers[0]):
        job = next_in_turn(station, _gate(station.sharers[0]))
        if not job:
            break
        _take(sim, station.sharers[0], job)


@inlined
def _displace(sim: Simulator, station: Station) -> bool:
    """Let the first waiting job displace the last in service, if it outranks it."""
    victim = NOTHING
    for index in range(station.servers.size):
        server = station.servers[index]
        if server.serving and may_start(server):
            bring_up_to_date(sim, server)
            server.job.key = rank(station, server.job)
            if not victim or precedes(victim.job, server.job):
                victim = server
    job = next_in_turn(station, _gate(victim)) if victim else NOTHING
    if not job or job.key >= victim.job.key:
        return False
    requeue(sim, station, interrupt(sim, victim))
    _take(sim, identical_server(sim, station) if station.idle else victim, job)
    return True


@inlined
def _gate(server: Server) -> int:
    return server.crew.gate if server.crew else MANY
