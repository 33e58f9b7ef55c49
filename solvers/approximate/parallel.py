"""Mean times through parallel exponential queues that Poisson jobs fork into."""

from __future__ import annotations

import numpy as np

from .arrays import Array

__all__ = ["aggregated_response", "baccelli_makowski", "nelson_tantawi"]

_LEVELS = 200_000


def nelson_tantawi(arrival_rate: float, service_rate: float, branches: int) -> float:
    """The approximation of Nelson and Tantawi (1988) for equal branches; exact for two."""
    load = arrival_rate / service_rate
    growth = _harmonic(branches) / _harmonic(2)
    return (growth + 4 / 11 * (1 - growth) * load) * (12 - load) / (8 * (service_rate - arrival_rate))


def baccelli_makowski(arrival_rate: float, service_rate: float, branches: int) -> tuple[float, float]:
    """Proved bounds for equal branches: the mean maxima of independent D/M/1 and M/M/1 sojourns."""
    from scipy.special import lambertw

    load = arrival_rate / service_rate
    root = -load * float(lambertw(-np.exp(-1 / load) / load).real)  # of root = exp((root - 1) / load)
    harmonic = _harmonic(branches)
    return harmonic / (service_rate * (1 - root)), harmonic / (service_rate - arrival_rate)


def aggregated_response(arrival_rate: float, throughputs: Array, top_throughput: float) -> float:
    """The mean response of one station whose rate with n jobs is `throughputs[n - 1]` (Duda 1987).

    Beyond those given, the time between departures falls to `1 / top_throughput` by the power of n that joins
    the last two. That is exact for two equal branches.
    """
    known = len(throughputs)
    before, last = np.maximum(1 / throughputs[-2:] - 1 / top_throughput, 1e-300)
    power = min(np.log(last / before) / np.log(known / (known - 1)), 0.0)
    jobs = np.arange(1, _LEVELS + 1)
    gaps = np.append(1 / throughputs, 1 / top_throughput + last * (jobs[known:] / known) ** power)
    logarithms = np.append(0, np.log(arrival_rate * gaps).cumsum())
    weights = np.exp(logarithms - logarithms.max())
    return float(weights[1:] @ jobs / weights.sum() / arrival_rate)


def _harmonic(count: int) -> float:
    return sum(1 / number for number in range(1, count + 1))
