"""Waiting and response times at exponential FCFS servers, from the queue that an arrival joins.

`ahead[m]` is the probability that a job is let in, has to wait, and has m waiting jobs before it. Each
function gives its part of P(T > t); the jobs that start at once add their service to a response time.
"""

from __future__ import annotations

import math

import numpy as np

from qmodel.errors import MethodError

from .birth_death import Array
from .counts import poisson_pmf, sums_from

__all__ = ["geometric_queue", "impatient_queue", "patient_queue"]


def geometric_queue(drain: float, rate: float | None, times: Array) -> Array:
    """An exponential wait of rate `drain`, and then, for a response time, a service of this `rate`."""
    if rate is None:
        return np.exp(-drain * times)
    slow, apart = min(drain, rate), abs(drain - rate)
    lag = -np.expm1(-apart * times) / apart if apart else times
    return np.asarray(np.exp(-slow * times) * (1 + slow * lag))


def patient_queue(ahead: Array, servers: int, rate: float, response: bool, times: Array) -> Array:
    """Count ticks at the rate of all servers: m + 1 end the wait, and each later one may end the service."""
    unfinished = sums_from(ahead)
    staying = 1 - 1 / servers
    if response:
        in_service = np.zeros(len(ahead) + 1)
        for ticks, chance in enumerate(ahead.tolist()):
            in_service[ticks + 1] = in_service[ticks] * staying + chance
        unfinished = np.append(unfinished, 0) + in_service
    values, last = np.empty(len(times)), len(unfinished) - 1
    for place, mean in enumerate(servers * rate * times):
        values[place] = poisson_pmf(np.arange(last + 1.0), mean) @ unfinished
        if response and mean < 800 * servers + 2 * last:  # past the table only the service goes on
            spread = 40 * math.sqrt(mean) + 250
            later = np.arange(max(last + 1, math.floor(mean * staying - spread)), mean + spread)
            values[place] += unfinished[-1] * poisson_pmf(later, mean) @ staying ** (later - last)
    return values


def impatient_queue(
    ahead: Array, servers: int, rate: float, impatience: float, response: bool, times: Array
) -> Array:
    """Waiting jobs abandon at the rate `impatience` (Erlang A).

    A job that never abandoned would wait V, where exp(-impatience V) has the law Beta(a, m + 1) with
    a = servers rate / impatience. Weighting it by survival and by the service left gives another beta law.
    """
    from scipy.special import betainc, betaincc

    stages, shape = np.arange(1.0, len(ahead) + 1), servers * rate / impatience
    tilted = shape + 1 - rate / impatience
    gains = np.log1p((shape - tilted) / (tilted + stages - 1)).cumsum()
    values = np.empty(len(times))
    for place, time in enumerate(times):
        gone = -math.expm1(-impatience * time)
        values[place] = math.exp(-impatience * time) * ahead @ betaincc(stages, shape, gone)
        if response and gone:
            started, scales = betainc(stages, tilted, gone), gains - rate * time
            if ahead[(started < 1e-300) & (scales > 650)].sum() > 1e-15:
                raise MethodError("the queue is too long for its response time distribution to be evaluated")
            with np.errstate(divide="ignore"):
                values[place] += ahead @ np.exp(np.log(started) + scales)
    return values
