"""The choice of a job's next node."""

from __future__ import annotations

import math

from .memory import NOTHING, compiled, inlined
from .sampling import pick, uniform
from .state import Place, Policy

__all__ = ["choose"]


@inlined
def choose(place: Place) -> Place:
    """Where a job goes from a place."""
    return place.only_target if place.only_target else _choose_among(place)


@compiled
def _choose_among(place: Place) -> Place:
    targets = place.targets
    if place.policy == Policy.RANDOM:
        return targets[pick(place.stream, place.odds)]
    if place.policy == Policy.ROUND_ROBIN:
        index = place.turn.index
        place.turn.index = (index + 1) % targets.size
        return targets[index]
    if place.policy == Policy.OVERFLOW:
        return _first_with_room(place)
    best = _best(place)
    return best if best else targets[pick(place.stream, place.odds)]


@inlined
def _first_with_room(place: Place) -> Place:
    for index in range(place.targets.size - 1):
        station = place.targets[index].station
        if not station or station.inside < station.capacity:
            return place.targets[index]
    return place.targets[place.targets.size - 1]


@inlined
def _best(place: Place) -> Place:
    """The shortest queue or the fastest free station, ties at random; nothing if none is free."""
    best: Place = NOTHING
    top, ties = -math.inf, 0
    for index in range(place.targets.size):
        target = place.targets[index]
        score = float(target.station.server_count - target.station.inside)
        if place.policy == Policy.FASTEST_FREE:
            if score <= 0:
                continue
            score = target.first_rate
        if score > top:
            best, top, ties = target, score, 1
        elif score == top:
            ties += 1
            if uniform(place.stream) * ties < 1:
                best = target
    return best
