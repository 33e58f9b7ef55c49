"""The way of a job from one stay to the next, which takes no time."""

from __future__ import annotations

from enum import IntEnum

from .jobs import admit, count_cycle, finish, fork, join, lose
from .lines import push_back
from .memory import compiled, inlined
from .regions import admits, enter_region, leave_region, wait_outside
from .routing import choose
from .sampling import uniform
from .state import Job, Kind, Place, Simulator
from .stations import arrive, depart, hold, turn_away

__all__ = ["travel"]

_MOST_HOPS = 1_000_000


class _Door(IntEnum):
    OPEN = 0
    REFUSED = 1
    BLOCKED = 2
    REGION_FULL = 3
    NO_STATION = 4


@inlined
def travel(sim: Simulator, job: Job) -> None:
    """Take a job from its target on to where it comes to rest.

    A job that was served keeps its server until then, but no longer counts as inside its station.
    """
    door = _walk(sim, job)
    place = job.target
    if door == _Door.BLOCKED and job.server:
        hold(sim, job)
    else:
        depart(sim, job)
        leave_region(sim, job)
    if door != _Door.REFUSED:
        admit(job)
    if door == _Door.OPEN:
        enter_region(job, place.quota)
        arrive(sim, job, place)
    elif place.kind == Kind.SINK:
        finish(sim, job)
    else:
        _stop_short(sim, job, door)


@inlined
def _walk(sim: Simulator, job: Job) -> _Door:
    """Move the job's target past routers, and past the stations that a closed job skips."""
    for _ in range(_MOST_HOPS):
        place = job.target
        if place.kind == Kind.STATION:
            door = _knock(job, place)
            if door != _Door.REFUSED:
                return door
            turn_away(sim, job, place)
            if not place.chain.closed:
                return door
            if place.reference:
                count_cycle(sim, job)
        elif place.kind != Kind.ROUTER:
            return _Door.NO_STATION
        job.target = choose(place)
    sim.trapped = job.target
    return _Door.REFUSED


@inlined
def _knock(job: Job, place: Place) -> _Door:
    station, decided = place.station, job.decided
    job.decided = False
    if not admits(place.quota, job):
        return _Door.REGION_FULL if place.quota.region.waits else _Door.REFUSED
    if station.balking and not decided:
        odds = station.balking[min(station.inside, station.balking.size - 1)]
        if uniform(station.balking_stream) < odds:
            return _Door.REFUSED
    if station.inside < station.capacity or station.retrial:
        return _Door.OPEN
    return _Door.BLOCKED if station.blocks and not job.fresh else _Door.REFUSED


@compiled
def _stop_short(sim: Simulator, job: Job, door: _Door) -> None:
    place = job.target
    if door == _Door.REFUSED:
        lose(sim, job)
    elif door == _Door.BLOCKED:
        job.decided = True
        push_back(place.station.blocked, job)
    elif door == _Door.REGION_FULL:
        wait_outside(place.quota, job)
    elif place.kind == Kind.FORK:
        fork(sim, job, place)
    else:
        join(sim, job)
