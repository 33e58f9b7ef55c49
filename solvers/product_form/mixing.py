"""A station that open jobs share with closed ones (Baskett, Chandy, Muntz and Palacios 1975).

Summing over the open jobs leaves a closed station with other speeds. Given k closed jobs, the weight of n in
all is C(n, k) load^(n - k) / (speed(1) ... speed(n)), which is negative binomial once the speed settles.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from ..closed_form.birth_death import Array, Levels, Occupancy, log_products

__all__ = ["SharedStation", "shared_station"]


@attrs.frozen(eq=False)
class SharedStation:
    """The law of all jobs given k = 0, 1, ... closed ones.

    Attributes
    ----------
    ratios
        The reciprocal speeds that the closed jobs meet; the last holds on.
    laws
        [k, n]: the probability of n jobs in all. The last column holds all n from there on, and the last row
        serves for all k from there on.
    excesses
        For each k, the mean by which the total passes that last column.
    """

    ratios: Array
    laws: Array
    excesses: Array

    def occupancy(self, closed: Array) -> Occupancy:
        """The law of all jobs, from that of the closed ones."""
        rows = np.bincount(np.arange(len(closed)).clip(max=len(self.laws) - 1), closed)
        head = rows @ self.laws[: len(rows)]
        return Occupancy(head, float(closed @ self.excesses[: len(closed)] / (head[-1] or 1)))


def shared_station(levels: Levels, load: float, closed_jobs: int, top: int) -> SharedStation:
    """Sum out an open `load`, tabulating up to `top` jobs, where the station's speed must have settled."""
    ratios = levels.ratios(top)
    busy = load * ratios[-1]
    weights = log_products(load * ratios)
    factorials = np.append(0, np.log(np.arange(1, top + 1)).cumsum())
    closed, jobs = np.arange(min(closed_jobs, top) + 1)[:, None], np.arange(top + 1)
    ways = factorials - factorials[closed] - factorials.take(jobs - closed, mode="clip")
    logs = np.where(jobs >= closed, ways + weights, -np.inf)
    # Read n + 1 as the trial of success k + 1: n >= top when the first `top` trials hold at most k successes.
    odds = math.log1p(-busy) - math.log(busy)
    at_most = np.logaddexp.accumulate(ways[:, -1] + closed[:, 0] * odds)
    logs[:, -1] = weights[-1] + at_most - closed[:, 0] * odds - math.log1p(-busy)
    sums = np.logaddexp.reduce(logs, axis=1)
    laws = np.exp(logs - sums[:, None])
    trials_left = np.exp(np.logaddexp.accumulate(at_most) - at_most) / (1 - busy)
    excesses = laws[:, -1] * (trials_left - 1)
    further = excesses[-1] + np.arange(1, closed_jobs - top + 1) / (1 - busy)
    return SharedStation(np.exp(np.diff(sums)) / load, laws, np.append(excesses, further))
