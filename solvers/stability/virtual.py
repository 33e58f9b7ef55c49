"""Virtual stations: buffers of two stations that are never served at the same moment.

Take the top priorities of two preemptive single servers. If each set is fed only by buffers that the other
set shuts out, then neither can gain a job while the other holds one. From an empty start they never work
together, so their loads must add up to less than 1 (Dai and Vande Vate 2000).
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import attrs
import numpy as np
from numpy.typing import NDArray

from ..fluid.limit import Buffers

__all__ = ["VirtualStation", "heaviest_virtual_station"]

Mask = NDArray[np.bool_]


@attrs.frozen
class VirtualStation:
    """Buffers that share one unit of capacity, and their load."""

    buffers: tuple[int, ...]
    load: float


def heaviest_virtual_station(buffers: Buffers, eligible: Mask) -> VirtualStation | None:
    """The virtual station of the highest load.

    `eligible` marks the buffers of preemptive single servers whose jobs come with no delay on the way.
    """
    work = buffers.rates * buffers.means
    found = [
        VirtualStation(tuple(np.flatnonzero(members).tolist()), float(work[members].sum()))
        for members in _exclusive_sets(buffers, eligible & (buffers.arrivals == 0))
    ]
    return max(found, key=lambda virtual: virtual.load, default=None)


def _exclusive_sets(buffers: Buffers, eligible: Mask) -> Iterator[Mask]:
    """For each cut through the priorities of two stations, the largest pair of sets above the cuts."""
    feeds = buffers.routing > 0
    links = {(buffers.station[k], buffers.station[j]) for k, j in np.argwhere(feeds & eligible)}
    for one, other in sorted(link for link in links if link[0] < link[1] and link[::-1] in links):
        here, there = buffers.station == one, buffers.station == other
        cuts = (np.unique(buffers.priority[side])[1:] for side in (here, there))
        for cut_here, cut_there in product(*cuts):
            high_here, high_there = buffers.priority >= cut_here, buffers.priority >= cut_there
            first = _fed_only_by(there & ~high_there, here & high_here & eligible, feeds)
            second = _fed_only_by(here & ~high_here, there & high_there & eligible, feeds)
            if first.any() and second.any():
                yield first | second


def _fed_only_by(feeders: Mask, candidates: Mask, feeds: Mask) -> Mask:
    """The largest set of candidates that only `feeders` and its own members feed."""
    while (intruded := candidates & feeds[~(feeders | candidates)].any(axis=0)).any():
        candidates = candidates & ~intruded
    return candidates
