"""Jobs that come into a station, and jobs that leave one."""

from __future__ import annotations

from .jobs import count_cycle
from .measures import count_jobs, note_arrival, note_exit, note_loss, shift
from .memory import NOTHING, append, compiled, inlined
from .queueing import begin_wait, dequeue, end_wait, enqueue, set_alarm
from .sampling import draw
from .service import begin_service, free, has_identical_server, identical_server
from .state import Event, Job, Outcome, Place, Simulator, Station

__all__ = ["abandon", "arrive", "depart", "hold", "retry", "turn_away", "unhold", "unsettle"]


@inlined
def arrive(sim: Simulator, job: Job, place: Place) -> None:
    """Let a job in, or into the orbit if the station is full."""
    place.arrivals += 1
    if place.histograms:
        note_arrival(place, job)
    job.place, job.work, job.slow = place, draw(place.service), False
    job.entered, job.waited = sim.now, 0.0
    count_jobs(sim, place, 1.0)
    if place.station.inside < place.station.capacity:
        _enter(sim, job, True)
    else:
        place.delayed += 1
        begin_wait(sim, job)
        set_alarm(sim, job, Event.RETRY.value, draw(place.station.retrial))


@compiled
def turn_away(sim: Simulator, job: Job, place: Place) -> None:
    """Count a job that balks or is dropped."""
    place.lost += 1
    place.arrivals += 1
    if not place.service.correlated:
        draw(place.service)  # So that later jobs need the same work under every design.
    if place.histograms:
        note_arrival(place, job)
        note_loss(sim, place, job)


@inlined
def _enter(sim: Simulator, job: Job, newcomer: bool) -> None:
    """Give a job that is let in a server, or a place in the queue."""
    station = job.place.station
    station.inside += 1
    station.arrivals += 1
    job.order = station.arrivals
    if station.simple and not station.unsettled:
        if has_identical_server(station):
            begin_service(sim, identical_server(sim, station), job)
        else:
            job.place.delayed += newcomer
            enqueue(sim, station, job)
        return
    enqueue(sim, station, job)
    if newcomer:
        append(station.newcomers, job)
    if not station.unsettled:
        sim.entered = station


@compiled
def retry(sim: Simulator, job: Job) -> None:
    """Let a job in from the orbit, or have it try again later."""
    station = job.place.station
    if station.inside < station.capacity:
        end_wait(sim, job)
        _enter(sim, job, False)
    else:
        set_alarm(sim, job, Event.RETRY.value, draw(station.retrial))


@inlined
def depart(sim: Simulator, job: Job) -> None:
    """Free the server and the place of a job that has been served, if it still has them."""
    if job.server:
        free(job.server)
        job.server = NOTHING
        _leave(sim, job, Outcome.SERVED.value)


@compiled
def abandon(sim: Simulator, job: Job) -> None:
    """Take a job whose patience has run out from its station."""
    dequeue(sim, job.place.station, job)
    job.place.abandoned += 1
    job.place.station.inside -= 1
    _leave(sim, job, Outcome.ABANDONED.value)


@compiled
def hold(sim: Simulator, job: Job) -> None:
    """Keep a blocked job on its server."""
    station = job.place.station
    station.inside += 1
    shift(sim, station.blocked_servers, 1.0)
    unsettle(sim, station)


@compiled
def unhold(sim: Simulator, job: Job) -> None:
    """Make a blocked job ready to move, as it was when its service ended."""
    job.place.station.inside -= 1
    shift(sim, job.place.station.blocked_servers, -1.0)


@inlined
def unsettle(sim: Simulator, station: Station) -> None:
    """Have a station settle when all jobs have come to rest."""
    if not station.unsettled:
        station.unsettled = True
        append(sim.unsettled, station)


@inlined
def _leave(sim: Simulator, job: Job, outcome: int) -> None:
    place, station = job.place, job.place.station
    count_jobs(sim, place, -1.0)
    if place.histograms:
        note_exit(sim, place, job, outcome)
    if place.reference:
        count_cycle(sim, job)
    if station.blocked.first:
        append(sim.vacated, station)
    unsettle(sim, station)
