"""The jobs that wait at a station, and whose turn it is."""

from __future__ import annotations

from .calendar import cancel, new_timer, schedule
from .lines import heap_add, heap_remove, precedes, push_back, push_front, unlink
from .measures import shift
from .memory import NOTHING, compiled, inlined
from .sampling import draw, uniform
from .state import Event, Job, Order, Simulator, Station

__all__ = ["begin_wait", "dequeue", "end_wait", "enqueue", "next_in_turn", "rank", "requeue", "set_alarm"]


@inlined
def enqueue(sim: Simulator, station: Station, job: Job) -> None:
    """Put a job in the queue, where the discipline wants it."""
    if station.order == Order.OLDEST:
        push_back(station.line, job)
    else:
        job.key = rank(station, job)
        heap_add(station.heap, job)
    _join(sim, station, job)


@compiled
def requeue(sim: Simulator, station: Station, job: Job) -> None:
    """Put an interrupted job at the head of the queue. A preemptive discipline keeps its own order."""
    if station.preemptive:
        job.key = rank(station, job)
        heap_add(station.heap, job)
    else:
        push_front(station.line, job)
    _join(sim, station, job)


@inlined
def dequeue(sim: Simulator, station: Station, job: Job) -> None:
    """Take any job out of the queue."""
    if job.position:
        heap_remove(station.heap, job)
    else:
        unlink(station.line, job)
    station.waiting -= 1
    end_wait(sim, job)
    if job.place.patience:
        cancel(sim, job.timer)


@inlined
def rank(station: Station, job: Job) -> float:
    """The key by which a job waits: the least goes first."""
    if station.order == Order.PRIORITY:
        return -job.place.priority
    return job.work if station.order == Order.LEAST_WORK else -float(job.order)


@compiled
def next_in_turn(station: Station, gate: int) -> Job:
    """The job to serve next, of those that arrived no later than `gate`; or nothing."""
    job, heap = station.line.first, station.heap
    while job and job.order > gate:
        job = job.next
    if job or heap.size == 0:
        return job
    at_random = station.order == Order.RANDOM
    job = heap[int(uniform(station.order_stream) * heap.size) if at_random else 0]
    if job.order <= gate:
        return job
    job, seen = NOTHING, 0
    for index in range(heap.size):
        other = heap[index]
        if other.order <= gate:
            seen += 1
            if not job or (uniform(station.order_stream) * seen < 1 if at_random else precedes(other, job)):
                job = other
    return job


@inlined
def begin_wait(sim: Simulator, job: Job) -> None:
    """Count a job as waiting, inside or in orbit."""
    job.waiting, job.waiting_since = True, sim.now
    shift(sim, job.place.waiting, 1.0)


@inlined
def end_wait(sim: Simulator, job: Job) -> None:
    """Stop counting a job as waiting."""
    job.waiting = False
    job.waited += sim.now - job.waiting_since
    shift(sim, job.place.waiting, -1.0)


@compiled
def set_alarm(sim: Simulator, job: Job, event: int, delay: float) -> None:
    """Set the job's own timer."""
    if not job.timer:
        job.timer = new_timer(sim, event)
        job.timer.job = job
    job.timer.event = event
    schedule(sim, job.timer, sim.now + delay)


@inlined
def _join(sim: Simulator, station: Station, job: Job) -> None:
    station.waiting += 1
    begin_wait(sim, job)
    if job.place.patience:
        set_alarm(sim, job, Event.ABANDONMENT.value, draw(job.place.patience))
