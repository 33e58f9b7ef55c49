"""The events to come, as a tournament tree.

Each timer owns a leaf, and each inner node holds the earlier of its two children. Setting, moving and
cancelling a timer are the same walk to the root, which has no branch for the processor to mispredict.
"""

from __future__ import annotations

import math

from .memory import NOTHING, append, bits, compiled, inlined, new, resize
from .state import Simulator, Timer

__all__ = ["NEVER", "cancel", "new_timer", "next_timer", "schedule"]

NEVER = bits(math.inf)
_ROUNDING = 32  # Times this many floats apart are simultaneous, so that 0.1 + 0.2 ties with 0.3.


@compiled
def new_timer(sim: Simulator, event: int) -> Timer:
    """A timer that is not set."""
    if 2 * sim.timers.size == sim.keys.size:
        _double(sim)
    timer = new(sim, Timer)
    timer.event, timer.leaf = event, sim.timers.size
    append(sim.timers, timer)
    return timer


@inlined
def schedule(sim: Simulator, timer: Timer, time: float) -> None:
    """Set a timer, or move it."""
    timer.time = time
    _replay(sim, timer, bits(time) + _ROUNDING * timer.event)


@compiled
def cancel(sim: Simulator, timer: Timer) -> None:
    """Stop a timer, whether it is set or not."""
    _replay(sim, timer, NEVER)


@inlined
def next_timer(sim: Simulator) -> Timer:
    """Move the clock to the earliest timer, and return it.

    It leaves the tree only at the next call: most timers are set again before that, in one walk for two.
    """
    if sim.spent:
        _replay(sim, sim.spent, NEVER)
    timer = sim.spent = sim.timers[sim.winners[1]]
    sim.now = max(sim.now, timer.time)
    return timer


@inlined
def _replay(sim: Simulator, timer: Timer, key: int) -> None:
    if timer == sim.spent:
        sim.spent = NOTHING
    keys, winners, winner = sim.keys, sim.winners, timer.leaf
    node = (keys.size >> 1) + winner
    keys[node] = key
    while node > 1:
        rival = keys[node ^ 1]
        beaten = (rival - key - (node & 1)) >> 63  # All ones or none. The left child wins a tie.
        key += (rival - key) & beaten
        winner += (winners[node ^ 1] - winner) & beaten
        node >>= 1
        keys[node], winners[node] = key, winner


@compiled
def _double(sim: Simulator) -> None:
    keys, winners, leaves = sim.keys, sim.winners, sim.keys.size
    resize(keys, 2 * leaves)
    resize(winners, 2 * leaves)
    for leaf in range(leaves):
        keys[leaves + leaf] = keys[leaves // 2 + leaf] if 2 * leaf < leaves else NEVER
        winners[leaves + leaf] = leaf
    for node in range(leaves - 1, 0, -1):
        child = 2 * node + (keys[2 * node + 1] < keys[2 * node])
        keys[node], winners[node] = keys[child], winners[child]
