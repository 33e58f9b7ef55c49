"""Cycles of full stations whose servers all wait for each other."""

from __future__ import annotations

import networkx as nx
import numpy as np

from qmodel.errors import ModelError, Problem

from .chain import Chain
from .moves import Mask, Moves
from .stations import StationEvents

__all__ = ["check_deadlock"]


def check_deadlock(chain: Chain) -> None:
    """Raise a `ModelError` that names the cycle, if the chain can reach a deadlock."""
    stations = [station for station in chain.events.stations if station.door and station.servers.blocked]
    if not stations:
        return
    moves = Moves.at(chain.states)
    waits = {
        (trip.holder[0], target.name, column): moves[column] > 0
        for target in chain.events.stations
        for trip, column in (target.door.counts.items() if target.door else ())
        if trip.holder
    }
    stuck = {station.name: _is_jammed(station, moves) for station in stations}
    for _ in stations:  # a station is not stuck if one of its jobs waits for a station that is not
        for (holder, target, _), waiting in waits.items():
            if holder in stuck:
                stuck[holder] &= ~waiting | stuck.get(target, False)
    if len(states := np.flatnonzero(np.any([*stuck.values()], axis=0))):
        state = states[0]
        links = [
            key[:2] for key, waiting in waits.items() if waiting[state] and stuck.get(key[0], ~waiting)[state]
        ]
        names = [name for name, _ in nx.find_cycle(nx.DiGraph(links))]
        cycle = " >> ".join([*names, names[0]])
        message = f"jobs can deadlock in the cycle {cycle}: each is full and waits for the next"
        mend = 'raise a capacity, lower the population, or let one of them drop jobs (when_full="drop")'
        raise ModelError(Problem("deadlock", message, names[0], mend))


def _is_jammed(station: StationEvents, moves: Moves) -> Mask:
    """Whether a station is full, and no place in it frees unless a blocked job goes."""
    servers = station.servers
    blocked = moves.total(servers.blocked.values())
    can_move = blocked < (moves[servers.inside] if station.patience else servers.count)
    return station.is_full(moves) & ~(can_move & (blocked < moves[servers.inside]))
