"""The life of a job in the system: its birth, its forks and joins, and its end."""

from __future__ import annotations

from .lines import push_front
from .measures import note_population, note_time, shift
from .memory import NOTHING, compiled, inlined, new
from .routing import choose
from .state import Chain, Family, Job, Place, Simulator

__all__ = ["admit", "count_cycle", "finish", "fork", "join", "lose", "new_job"]


@inlined
def new_job(sim: Simulator, place: Place) -> Job:
    """A job that comes into the system at a place."""
    job = _blank_job(sim)
    sim.births += 1
    job.place = job.target = place
    job.born, job.number, job.fresh = sim.now, sim.births, True
    place.chain.arrived += 1
    _count(sim, place.chain, 1)
    return job


@inlined
def admit(job: Job) -> None:
    """Count a job as let into the system, if it is not yet."""
    if job.fresh:
        job.fresh = False
        job.place.chain.admitted += 1


@inlined
def finish(sim: Simulator, job: Job) -> None:
    """End a job at a Sink."""
    job.place.chain.finished += 1
    _retire(sim, job)


@compiled
def count_cycle(sim: Simulator, job: Job) -> None:
    """End one cycle of a closed job, and begin the next."""
    chain = job.place.chain
    chain.admitted += 1
    chain.finished += 1
    if chain.histograms:
        note_time(chain.histograms.response_time, sim.now - job.born)
    job.born = sim.now


@compiled
def lose(sim: Simulator, job: Job) -> None:
    """End a job short of a Sink. A task takes its parent along if the quorum is now out of reach."""
    while job.family:
        family = job.family
        parent = family.parent if family.alive <= family.needed else NOTHING
        _end_task(sim, job, parent)
        if not parent:
            return
        job = parent
    _retire(sim, job)


@compiled
def fork(sim: Simulator, job: Job, place: Place) -> None:
    """Send one task down each branch, the first listed first."""
    if place.reference:
        count_cycle(sim, job)
    family = sim.spare_families if sim.spare_families else new(sim, Family)
    sim.spare_families = family.next
    family.parent, family.join = job, place.join
    family.needed, family.alive = place.quorum, place.targets.size
    for index in range(place.targets.size - 1, -1, -1):
        task = _blank_job(sim)
        task.place, task.target, task.family, task.number = place, place.targets[index], family, job.number
        task.born = sim.now
        push_front(sim.moving, task)


@compiled
def join(sim: Simulator, task: Job) -> None:
    """End a task at its Join, and send its parent on if it completes the quorum."""
    family = task.family
    family.needed -= 1
    parent = family.parent if family.needed == 0 else NOTHING
    if parent:
        if family.join.reference:
            count_cycle(sim, parent)
        parent.target = choose(family.join)
        push_front(sim.moving, parent)
    _end_task(sim, task, parent)


@inlined
def _end_task(sim: Simulator, task: Job, departing_parent: Job) -> None:
    family = task.family
    family.alive -= 1
    if departing_parent:
        family.parent = NOTHING
    if family.alive == 0:
        family.next, sim.spare_families = sim.spare_families, family
    task.family = NOTHING
    task.next, sim.spare_jobs = sim.spare_jobs, task


@inlined
def _blank_job(sim: Simulator) -> Job:
    job = sim.spare_jobs if sim.spare_jobs else new(sim, Job)
    sim.spare_jobs, job.fresh = job.next, False
    return job


@inlined
def _retire(sim: Simulator, job: Job) -> None:
    chain = job.place.chain
    if chain.histograms and not job.fresh:
        note_time(chain.histograms.response_time, sim.now - job.born)
    _count(sim, chain, -1)
    job.next, sim.spare_jobs = sim.spare_jobs, job


@inlined
def _count(sim: Simulator, chain: Chain, change: int) -> None:
    if chain.histograms:
        note_population(sim, chain)
    shift(sim, chain.jobs, float(change))
    sim.population += change
    sim.population_changed = sim.responsive_sources.size > 0
