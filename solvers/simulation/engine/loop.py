"""The main loop: finish what the present instant holds, then go on to the next event."""

from __future__ import annotations

from enum import IntEnum

from .breakdowns import fail, renew
from .calendar import next_timer, schedule
from .dispatch import settle
from .jobs import admit, lose, new_job
from .lines import push_back, unlink
from .measures import observe
from .memory import NOTHING, compiled, inlined, pop, used
from .queueing import enqueue
from .regions import leave_region, let_in
from .routing import choose
from .service import end_service, interrupt, turn_is_over
from .sharing import finish_shared
from .sources import emit, follow_population, plan_arrival
from .state import Event, Job, Server, Simulator, Timer
from .stations import abandon, retry, unhold, unsettle
from .travel import travel
from .vacations import count_completion, end_step

__all__ = ["Status", "room_needed", "run"]


class Status(IntEnum):
    """Why the loop has returned."""

    PAUSED = 0
    DONE = 1
    NEEDS_ROOM = 2
    TRAPPED = 3


@inlined
def room_needed(sim: Simulator) -> int:
    """Words enough for any one step: it may give each job a server, and double the calendar for them."""
    return 5 * used(sim) + sim.headroom


@compiled
def run(sim: Simulator, steps: int, room: int) -> int:
    """Take at most `steps` steps towards the last of `sim.times`, in a memory of `room` words."""
    if room_needed(sim) > room:
        return Status.NEEDS_ROOM.value
    if not sim.started:
        _start(sim)
    schedule(sim, sim.observer, sim.times[sim.observed])
    for _ in range(steps):
        if room_needed(sim) > room:
            return Status.NEEDS_ROOM.value
        job = _step(sim)
        if job:
            travel(sim, job)
        if sim.trapped:
            return Status.TRAPPED.value
        if sim.observed == sim.times.size:
            return Status.DONE.value
    return Status.PAUSED.value


@inlined
def _step(sim: Simulator) -> Job:
    """Do the most urgent thing, and return the job that it sets moving, if any.

    Jobs on the move come first, then those that wait for a freed place, and only then do freed servers pick.
    """
    nobody: Job = NOTHING
    if sim.entered:
        station, sim.entered = sim.entered, NOTHING
    elif sim.moving.first:
        return unlink(sim.moving, sim.moving.first)
    elif sim.vacated.size or sim.opened.size:
        return _release(sim)
    elif sim.unsettled.size:
        station = pop(sim.unsettled)
    else:
        return _next_event(sim)
    settle(sim, station)
    return nobody


@compiled
def _release(sim: Simulator) -> Job:
    """The next job to get into a station or a region that has room again, if any."""
    job: Job = NOTHING
    if not sim.vacated.size:
        job = let_in(sim.opened[sim.opened.size - 1])
        sim.opened.size -= not job
        return job
    station = sim.vacated[sim.vacated.size - 1]
    if station.blocked.first and station.inside < station.capacity:
        job = unlink(station.blocked, station.blocked.first)
        if job.server:
            unhold(sim, job)
    sim.vacated.size -= not job
    return job


@inlined
def _next_event(sim: Simulator) -> Job:
    if sim.population_changed:
        follow_population(sim)
    timer = next_timer(sim)
    sim.events += 1
    if timer.event == Event.ARRIVAL:
        return emit(sim, timer.source)
    if timer.event == Event.SHARED_SERVICE_END:
        return _complete(finish_shared(sim, timer.station))
    if timer.event != Event.SERVICE_END or turn_is_over(timer.server):
        return _rarer_event(sim, timer)
    end_service(sim, timer.server)
    return _complete(timer.server)


@inlined
def _complete(server: Server) -> Job:
    job = server.job
    job.place.completions += 1
    if server.crew:
        count_completion(server.crew)
    server.station.inside -= 1
    job.server, job.target = server, choose(job.place)
    return job


@compiled
def _rarer_event(sim: Simulator, timer: Timer) -> Job:
    job: Job = NOTHING
    if timer.event == Event.OBSERVATION:
        observe(sim)
        sim.observed += 1
        schedule(sim, timer, sim.times[min(sim.observed, sim.times.size - 1)])
    elif timer.event == Event.RETRY:
        retry(sim, timer.job)
    elif timer.event == Event.ABANDONMENT:
        job = _give_up(sim, timer.job)
    elif timer.event == Event.VACATION_STEP:
        end_step(sim, timer.crew)
        unsettle(sim, timer.crew.station)
    else:
        _stop_or_restore(sim, timer)
        unsettle(sim, timer.server.station)
    return job


@inlined
def _give_up(sim: Simulator, job: Job) -> Job:
    """An open job that abandons is lost. A closed one moves on."""
    abandon(sim, job)
    if job.place.chain.closed:
        job.target = choose(job.place)
    else:
        leave_region(sim, job)
        lose(sim, job)
        job = NOTHING
    return job


@inlined
def _stop_or_restore(sim: Simulator, timer: Timer) -> None:
    if timer.event == Event.FAILURE:
        fail(sim, timer.server)
    elif timer.event == Event.REPAIR_END:
        renew(timer.server)
    else:
        enqueue(sim, timer.server.station, interrupt(sim, timer.server))


@compiled
def _start(sim: Simulator) -> None:
    sim.started = True
    for index in range(sim.stations.size):
        station = sim.stations[index]
        unsettle(sim, station)
        for number in range(station.servers.size if station.breakdown else 0):
            renew(station.servers[number])
    for index in range(sim.initial.size):
        job = new_job(sim, sim.initial[index])
        job.decided = True
        admit(job)
        push_back(sim.moving, job)
    for index in range(sim.sources.size):
        plan_arrival(sim, sim.sources[index])
