"""Processor sharing.

All jobs of a class advance at one rate, so each class keeps one reading of the work attained, and a heap of
its jobs by the reading at which they are done. An event then costs O(classes + log jobs).
"""

from __future__ import annotations

import math

from .calendar import schedule
from .lines import heap_add, heap_remove
from .measures import shift
from .memory import NOTHING, append, compiled, pop
from .queueing import requeue
from .service import free, pace
from .state import Job, Place, Server, Simulator, Station

__all__ = ["add_job", "add_sharer", "evict", "finish_shared", "remove_sharer", "reshare"]


@compiled
def add_sharer(server: Server) -> None:
    """Put a server to work for the pool."""
    server.occupied = server.serving = True
    server.station.serving += 1
    append(server.station.sharers, server)


@compiled
def remove_sharer(sim: Simulator, server: Server) -> None:
    """Take a server from the pool. If it was the last, the jobs go back to the queue."""
    station, sharers = server.station, server.station.sharers
    last = pop(sharers)
    for index in range(sharers.size):
        if sharers[index] == server:
            sharers[index] = last
    server.serving = False
    station.serving -= 1
    free(server)
    if not station.serving:
        evict(sim, station)


@compiled
def add_job(sim: Simulator, station: Station, job: Job) -> None:
    """Let a job share the servers."""
    _advance(sim, station)
    if not job.place.pool.size:
        job.place.attained = 0.0
    job.key = job.place.attained + job.work
    heap_add(job.place.pool, job)
    station.sharing += 1


@compiled
def finish_shared(sim: Simulator, station: Station) -> Server:
    """Take the job that is done out of the pool, and return the server that now holds it."""
    _advance(sim, station)
    place, _ = _first_done(station)
    server = pop(station.sharers)
    server.job, server.serving = place.pool[0], False
    heap_remove(place.pool, server.job)
    station.sharing -= 1
    station.serving -= 1
    return server


@compiled
def evict(sim: Simulator, station: Station) -> None:
    """Send every job of the pool back to the queue, with the work that it has left."""
    _advance(sim, station)
    for index in range(station.places.size):
        place = station.places[index]
        while place.pool.size:
            job = pop(place.pool)
            job.position, job.work = 0, max(job.key - place.attained, 0.0)
            requeue(sim, station, job)
    station.sharing = 0


@compiled
def reshare(sim: Simulator, station: Station) -> None:
    """Divide the serving servers by weight, no job getting more than one, and set the next completion."""
    _advance(sim, station)
    places, servers, weights, speed = station.places, float(station.serving), 0.0, pace(station)
    for index in range(places.size):
        weights += places[index].weight * places[index].pool.size
    for index in range(places.size):  # Heaviest first: what one class cannot use goes to the lighter ones.
        place = places[index]
        share = min(servers * place.weight / weights, 1.0) if place.pool.size else 0.0
        servers -= share * place.pool.size
        weights -= place.weight * place.pool.size
        place.rate = share * speed
        shift(sim, place.busy, 0.0)
        place.busy.value = share * place.pool.size
    schedule(sim, station.timer, sim.now + _first_done(station)[1])


@compiled
def _advance(sim: Simulator, station: Station) -> None:
    elapsed, station.shared_since = sim.now - station.shared_since, sim.now
    for index in range(station.places.size if elapsed else 0):
        station.places[index].attained += elapsed * station.places[index].rate


@compiled
def _first_done(station: Station) -> tuple[Place, float]:
    """The class whose first job is done soonest, and in what time."""
    first, soonest = NOTHING, math.inf
    for index in range(station.places.size):
        place = station.places[index]
        if place.pool.size and place.rate > 0:
            time = max(place.pool[0].key - place.attained, 0.0) / place.rate
            if time < soonest:
                first, soonest = place, time
    return first, soonest
