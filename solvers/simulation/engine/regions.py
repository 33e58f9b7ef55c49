"""Limits on the jobs at a set of stations."""

from __future__ import annotations

from .lines import push_back, unlink
from .memory import NOTHING, append, compiled, inlined
from .state import Job, Quota, Region, Simulator

__all__ = ["admits", "enter_region", "leave_region", "let_in", "wait_outside"]


@inlined
def admits(quota: Quota, job: Job) -> bool:
    """Whether a job may come to a place with this quota, which may be nothing."""
    return not quota or job.quota.region == quota.region or _has_room(quota)


@inlined
def enter_region(job: Job, quota: Quota) -> None:
    """Count a job against a quota, which may be nothing."""
    if quota:
        job.quota = quota
        quota.inside += 1
        quota.region.inside += 1


@inlined
def leave_region(sim: Simulator, job: Job) -> None:
    """Stop counting a job against its quota. Those outside are let in only when it has come to rest."""
    if job.quota:
        quota, job.quota = job.quota, NOTHING
        quota.inside -= 1
        quota.region.inside -= 1
        if quota.region.waiting:
            append(sim.opened, quota.region)


@compiled
def wait_outside(quota: Quota, job: Job) -> None:
    """Queue a job in front of a region."""
    quota.region.waiting += 1
    quota.region.arrivals += 1
    job.order = quota.region.arrivals
    push_back(quota.outside, job)


@compiled
def let_in(region: Region) -> Job:
    """Take the oldest job that fits out of the queue; or nothing."""
    oldest: Job = NOTHING
    for index in range(region.quotas.size):
        quota = region.quotas[index]
        job = quota.outside.first
        if job and _has_room(quota) and (not oldest or job.order < oldest.order):
            oldest = job
    if not oldest:
        return oldest
    region.waiting -= 1
    return unlink(oldest.target.quota.outside, oldest)


@inlined
def _has_room(quota: Quota) -> bool:
    return quota.inside < quota.capacity and quota.region.inside < quota.region.capacity
