"""How irregular the arrivals at each station of an open network are, as that station feels it.

A stream has no one variability. Over short times it looks like the services that it has just left, and over
long times like the arrivals before those, so what counts is the time over which the next queue remembers. The
queues are therefore modelled as one Ornstein-Uhlenbeck process, in which each decays over its own relaxation
time and is driven by the noise of arrivals, services and routing. The stationary variance of a queue is then
proportional to the sum of its arrival and service variabilities, with splitting, merging and feedback allowed
for. The noise is taken relative to a Jackson network, for which the answer is therefore exact.
"""

from __future__ import annotations

import attrs
import numpy as np

from .arrays import Array

__all__ = ["OpenNetwork", "arrival_variability"]

_PASSES = 3
_LEAST_VARIABILITY = 0.05


@attrs.frozen(eq=False)
class OpenNetwork:
    """An open network with its classes merged.

    Attributes
    ----------
    flows, service, scv, servers
        Each station's arrival rate, the mean and variability of its service, and its servers (infinite at a
        delay).
    routing
        `[from, to]`: the jobs sent per completion.
    entries
        `[source, station]`: the shares of each source's jobs.
    source_rates, source_scv
        The rate of each source, and the variance of its counts over their mean, in the long run.
    """

    flows: Array
    service: Array
    scv: Array
    servers: Array
    routing: Array
    entries: Array
    source_rates: Array
    source_scv: Array


def arrival_variability(network: OpenNetwork) -> Array:
    """The scv of the renewal stream that would give each station its queue.

    It is negative where jobs that return at once hide a part of the variability of service.
    """
    from scipy.linalg import solve_continuous_lyapunov

    loads = np.minimum(network.flows * network.service / network.servers, 0.999)
    moves = network.routing - np.eye(len(loads))
    outside = network.entries.T * network.source_rates * (network.source_scv - 1) @ network.entries
    # An idle server passes on the stream that it gets; only a busy one stamps its own variability on it.
    # The exponent was chosen on the calibration models.
    stamp = loads ** (0.4 * np.sqrt(network.servers))
    arrivals = np.full_like(loads, np.average(network.source_scv, weights=network.source_rates))
    for _ in range(_PASSES):
        variability = np.maximum((arrivals + network.scv) / 2, _LEAST_VARIABILITY)
        memory = network.service * (1 + variability / (1 - loads) ** 2 / network.servers)
        passed = np.where(loads > 0, stamp * network.scv + (1 - stamp) * np.maximum(arrivals, 0), 1)
        noise = outside + moves.T * network.flows * (passed - 1) @ moves
        excess = solve_continuous_lyapunov(moves.T / memory, -noise).diagonal()
        arrivals = 2 + 2 * excess / (network.flows * memory) - passed
    return arrivals
