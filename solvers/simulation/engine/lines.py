"""Lists and heaps of jobs. A job is in at most one at a time."""

from __future__ import annotations

from .memory import NOTHING, Array, append, compiled, inlined, pop
from .state import Job, Line

__all__ = ["heap_add", "heap_remove", "precedes", "push_back", "push_front", "unlink"]


@inlined
def push_back(line: Line, job: Job) -> None:
    """Add a job at the end of a line."""
    job.previous, job.next = line.last, NOTHING
    if line.last:
        line.last.next = job
    else:
        line.first = job
    line.last = job


@inlined
def push_front(line: Line, job: Job) -> None:
    """Add a job at the head of a line."""
    job.previous, job.next = NOTHING, line.first
    if line.first:
        line.first.previous = job
    else:
        line.last = job
    line.first = job


@inlined
def unlink(line: Line, job: Job) -> Job:
    """Take a job out of a line, and return it."""
    if job.previous:
        job.previous.next = job.next
    else:
        line.first = job.next
    if job.next:
        job.next.previous = job.previous
    else:
        line.last = job.previous
    return job


@inlined
def precedes(job: Job, other: Job) -> bool:
    """The order of a heap: the least key first, and the oldest among equals."""
    return job.key < other.key or (job.key == other.key and job.order < other.order)


@compiled
def heap_add(heap: Array[Job], job: Job) -> None:
    """Add a job to a binary heap."""
    append(heap, job)
    _sift(heap, job, heap.size - 1)


@compiled
def heap_remove(heap: Array[Job], job: Job) -> None:
    """Take any job out of a binary heap."""
    last = pop(heap)
    if last != job:
        _sift(heap, last, job.position - 1)
    job.position = 0


@compiled
def _sift(heap: Array[Job], job: Job, hole: int) -> None:
    """Move a hole up or down to where the job belongs."""
    while True:
        other = (hole - 1) >> 1
        if hole == 0 or not precedes(job, heap[other]):
            other = 2 * hole + 1
            if other + 1 < heap.size and precedes(heap[other + 1], heap[other]):
                other += 1
            if other >= heap.size or not precedes(heap[other], job):
                break
        heap[hole] = heap[other]
        heap[hole].position = hole + 1
        hole = other
    heap[hole] = job
    job.position = hole + 1
