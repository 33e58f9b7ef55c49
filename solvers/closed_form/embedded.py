"""One server with Poisson arrivals, observed as jobs depart (Kendall 1951).

A departure that leaves n > 0 jobs is followed by one that leaves n + `later` - 1. One that leaves none is
followed by one that leaves `first` - 1. Vacations and setups change these two counts and nothing else.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import attrs
import numpy as np

from qmodel.errors import MethodError, ModelError, Problem
from qmodel.model.distributions import Distribution

from .birth_death import Array
from .counts import Count, arrivals_during, mix, sums_from

if TYPE_CHECKING:
    from ..markov import DiscreteChain

__all__ = [
    "after_multiple_vacations",
    "after_single_vacation",
    "completion_and_expiry_chain",
    "departure_weights",
    "finite_queue",
    "first_in_working_vacation",
    "race",
]

_MOST_TERMS = 20_000
_MOST_STATES = 2_000


def departure_weights(first: Count, later: Count) -> Array:
    """Numbers proportional to the probabilities that a departure leaves 0, 1, ... jobs.

    Steps down across each cut balance the steps up, which is a recursion without subtraction.
    """
    weights, down, ups = np.ones(len(later.pmf)), later.pmf[0], later.tails[::-1].copy()
    for n in range(1, len(weights)):
        up = weights[0] * first.tails[n] + weights[1:n] @ ups[-n:-1]
        if up > down * 1e100:
            weights[:n] *= down / up
        else:
            weights[n] = up / down if up else 0.0
    return weights


def finite_queue(first: Count, later: Count) -> Array:
    """The time-average law of the jobs where the capacity is the size of the counts.

    The last entry is the loss probability. It comes from the jobs lost between departures, because the usual
    1 - throughput / arrivals cancels when it is small.
    """
    weights = departure_weights(first, later)
    lost = weights[0] * first.overflow + weights[1:] @ later.excesses[-2:0:-1]
    return np.append(weights, lost) / float(weights.sum() + lost)


def after_single_vacation(away: Count, threshold: int) -> Count:
    """The jobs present once a vacation with `away` arrivals is over and `threshold` jobs have come."""
    short = away.pmf[:threshold]
    rests = short.cumsum()
    pmf = away.pmf.copy()
    pmf[threshold : threshold + 1] += rests[-1]
    mean, pairs = away.mean + rests.sum(), away.pairs + 2 * np.arange(threshold) @ rests
    return _never_below(threshold, Count(pmf, away.tails, away.overflow, mean, pairs))


def after_multiple_vacations(away: Count, threshold: int) -> Count:
    """The jobs present when vacations, with `away` arrivals in each, first end with `threshold` or more."""
    starts = np.zeros(threshold)  # the mean number of vacations that begin with each number of jobs
    for n in range(threshold):
        starts[n] = ((n == 0) + starts[:n] @ away.pmf[n:0:-1]) / away.tails[0]
    before = Count.of(starts, len(away.pmf))
    mean, pairs = starts.sum() * away.mean, starts.sum() * away.pairs + 2 * before.mean * away.mean
    return _never_below(threshold, attrs.evolve(before + away, mean=mean, pairs=pairs))


def _never_below(threshold: int, count: Count) -> Count:
    below = np.arange(len(count.pmf)) < threshold
    return attrs.evolve(count, pmf=np.where(below, 0, count.pmf), tails=np.where(below, 1, count.tails))


def race(service: Distribution, arrival_rate: float, expiry_rate: float, size: int) -> tuple[Array, Array]:
    """Race a service against an exponential vacation.

    Returns the probabilities of 0, 1, ... arrivals with the service ending first, and with the vacation
    ending first. They run past `size` until the rest is negligible.
    """
    total = arrival_rate + expiry_rate
    terms = size + 64
    while True:
        events = arrivals_during(service, total, terms)
        all_arrivals = (arrival_rate / total) ** np.arange(terms)
        running = all_arrivals * events.tails
        if running[-1] * terms**2 <= 1e-15 * running[size] or running[-1] < 1e-40:
            return all_arrivals * events.pmf, running * expiry_rate / total
        if terms > _MOST_TERMS:
            raise MethodError(f"one service during a vacation can see over {_MOST_TERMS:,} arrivals")
        terms *= 3


def first_in_working_vacation(completed: Array, expired: Array, service: Count) -> Count:
    """The arrivals until a job served during a vacation departs; it starts again if the vacation expires."""
    size, chances = len(service.pmf), [completed.sum(), expired.sum()]
    done, cut = (Count.of(pmf / (pmf.sum() or 1), size) for pmf in (completed, expired))
    return mix(chances, [done, cut + service])


def completion_and_expiry_chain(
    *,
    arrival_rate: float,
    vacation_rate: float,
    service: Distribution,
    vacation_service: Distribution,
    most_jobs: int,
) -> DiscreteChain:
    """The chain of Barka (2022) for a finite queue with working vacations and interruption.

    It counts the jobs just after every service completion and every vacation expiry, expiries on an empty
    system included. Its stationary law is neither the time-average law nor the one that departures leave, so
    Little's law does not apply to it. For those, solve a Station with `capacity=most_jobs + 1` and a Vacation
    with `service` and `interrupt=True`.

    Parameters
    ----------
    arrival_rate, vacation_rate
        The rates of the Poisson arrivals and of the exponential vacations.
    service, vacation_service
        The laws of a normal service and of one during a vacation.
    most_jobs
        The last state, which is the capacity less one.

    Examples
    --------
    >>> import qmodel as qm
    >>> laws = {"service": qm.Exponential(rate=2), "vacation_service": qm.Exponential(rate=3)}
    >>> chain = completion_and_expiry_chain(arrival_rate=2, vacation_rate=1, most_jobs=4, **laws)
    >>> (263 * chain.stationary()).round(9)
    array([81., 54., 45., 42., 41.])
    """
    from ..markov import DiscreteChain

    _check_chain(arrival_rate, vacation_rate, service, vacation_service, most_jobs)
    completed, expired = race(vacation_service, arrival_rate, vacation_rate, most_jobs)
    from_empty = np.append(completed, 0) + np.append(0, expired)
    from_empty *= arrival_rate / (arrival_rate + vacation_rate)
    from_empty[0] += vacation_rate / (arrival_rate + vacation_rate)
    arrivals = arrivals_during(service, arrival_rate, most_jobs)
    matrix = np.zeros((most_jobs + 1, most_jobs + 1))
    matrix[0] = np.append(from_empty[:most_jobs], sums_from(from_empty)[most_jobs])
    for jobs in range(1, most_jobs + 1):
        room = most_jobs - jobs
        matrix[jobs, jobs - 1 :] = np.append(arrivals.pmf[: room + 1], arrivals.tails[room])
    return DiscreteChain(matrix)


def _check_chain(arrivals: object, vacations: object, service: object, working: object, most: object) -> None:
    faults = [
        (name, f"must be a positive number, not {rate!r}")
        for name, rate in (("arrival_rate", arrivals), ("vacation_rate", vacations))
        if not (isinstance(rate, int | float) and 0 < rate < math.inf)
    ]
    faults += [
        (name, f"must be a distribution of finite mean, such as qm.Exponential(rate=2), not {law!r}")
        for name, law in (("service", service), ("vacation_service", working))
        if not (isinstance(law, Distribution) and law.mean < math.inf)
    ]
    if not (isinstance(most, int | np.integer) and 1 <= most <= _MOST_STATES):
        faults.append(("most_jobs", f"must be a whole number from 1 to {_MOST_STATES:,}, not {most!r}"))
    if faults:
        raise ModelError(Problem("bad-value", f"{name} {complaint}") for name, complaint in faults)
