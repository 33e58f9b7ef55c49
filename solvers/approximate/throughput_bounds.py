"""Proved bounds on the throughput of a closed class, from its service demands per cycle."""

from __future__ import annotations

from .arrays import Array

__all__ = ["asymptotic_bounds", "balanced_job_bounds"]


def asymptotic_bounds(
    demands: Array, servers: Array, think_time: float, population: int
) -> tuple[float, float]:
    """The least and the most cycles per unit time (Denning and Buzen 1978).

    At best a job never waits, or a station never rests. At worst it waits everywhere for all the others. This
    holds whatever the laws of service.
    """
    total = float(demands.sum())
    most = population / max(total + think_time, population * float((demands / servers).max(initial=0)))
    return population / (population * total + think_time), most


def balanced_job_bounds(demands: Array, think_time: float, population: int) -> tuple[float, float]:
    """Tighter bounds for one class at single servers with a product form (Zahorjan et al. 1982)."""
    total, others = float(demands.sum()), population - 1
    most_wait = others * float(demands.max()) / (1 + think_time / (population * total))
    least_wait = others * float(demands.mean()) / (1 + think_time / total)
    return population / (total + think_time + most_wait), population / (total + think_time + least_wait)
