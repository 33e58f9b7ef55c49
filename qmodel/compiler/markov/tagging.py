"""Follow one job through a FCFS station, by the same events with two more columns that count it down."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qmodel.compiler.model import Model

from .events import Events
from .layout import phases_of
from .measures import Measure, Signal
from .moves import ONE, Change, Floats, Ints, Ledger, Moves
from .queues import Fences
from .search import Budget, StateTable, search
from .stations import StationEvents
from .support import has_kinds, holders

__all__ = ["Passage", "can_tag", "tagged_chain"]

# _PLACE is 0 if no job is tagged, 1 when its countdown is over, and else 1 more than its place in line.
# _CLASS is 1 more than its class if its service is yet to be added, and else 0.
_PLACE, _CLASS = -2, -1
_BUDGET = Budget(1e6)
_AT_ONCE = 20_000


class Passage(NamedTuple):
    """A phase-type time, which is 0 with the probability that `initial` lacks, and the rate of such times."""

    generator: Any
    initial: Floats
    rate: float


def can_tag(model: Model, number: int, response: bool) -> bool:
    """Whether a countdown gives the waiting time, or the response time, at a station."""
    station = model.stations[number]
    relief = station.vacation and station.vacation.service
    if station.discipline != "fcfs" or station.retrial:
        return False
    if station.patience and has_kinds(model, station.name):
        return False
    if not response:
        return not (station.breakdown or (relief and station.vacation and station.vacation.setup))
    own_pace = not (
        station.speed
        or station.server_speeds
        or station.breakdown
        or relief
        or station.name in model.compiled(holders)
    )
    return own_pace or (station.servers == 1 and not station.patience)


def tagged_chain(
    events: Events, states: Ints, probabilities: Floats, number: int, job_class: int | None, response: bool
) -> Passage | None:
    """The waiting or response time of a job that is let in, or None if no job is.

    With one server a response ends after so many departures. A wait ends after so many starts, and with
    several servers the job's own service is added to it.
    """
    station = events.stations[number]
    by_departures = response and station.servers.count == 1 and not station.patience
    countdown = _countdown(station, by_departures)
    tag = partial(_tag, station, by_departures, response and not by_departures)
    classes = {kind.job_class for kind in station.servers.service if job_class in (None, kind.job_class)}
    hooks = countdown | {station.meter(Signal.QUEUED, each): partial(tag, each) for each in classes}
    born = _births(events, states, probabilities, hooks)
    if not (rate := float(born.weight.sum())):
        return None
    alone = _is_autonomous(station)
    fences = Fences.box({} if alone else {each: int(each.length(states).max()) for each in events.queues})

    def step(moves: Moves) -> Moves:
        return _only(station, moves.gather(station.events(moves))) if alone else events.step(moves)

    def ended(targets: Ints) -> Ints:
        lost = np.where(fences.crossed(targets) < 0, -1, 0)
        return np.where(targets[:, _PLACE] == 1, targets[:, _CLASS], lost)

    born = _only(station, born) if alone else born
    ends, table = ended(born.states), StateTable(born.states.shape[1], _BUDGET.states)
    firsts = table.add(born.states[ends < 0])
    space = search(step, ended, table, Ledger(hooks=countdown, parameters=events.parameters), _BUDGET)
    size, moves, exits = len(table), space.transitions, space.escapes

    from scipy.sparse import block_diag, csr_array

    # Ending k leads to the first phases of the service of class k - 1, if there is any to add.
    served = sorted(classes) if response and not by_departures else []
    laws = [phases_of(events.model.service(number, each)) for each in served]
    outflow = np.bincount(moves.row, moves.weight, size) + np.bincount(exits.row, exits.weight, size)
    generator = csr_array(
        block_diag([csr_array((-outflow, (range(size),) * 2), (size, size)), *(law.matrix for law in laws)])
    )
    generator += csr_array((moves.weight, (moves.row, moves.column)), generator.shape)
    onward = np.zeros((len(events.model.classes) + 1, generator.shape[0] - size))
    for each, law, end in zip(served, laws, np.cumsum([len(law.alpha) for law in laws]), strict=True):
        onward[each + 1, end - len(law.alpha) : end] = law.alpha
    rows, phases = onward[exits.column].nonzero()
    rates = exits.weight[rows] * onward[exits.column[rows], phases]
    generator += csr_array((rates, (exits.row[rows], size + phases)), generator.shape)
    at_once = np.bincount(ends[ends >= 0], born.weight[ends >= 0], len(onward)) @ onward
    initial = np.concatenate([np.bincount(firsts, born.weight[ends < 0], size), at_once])
    return Passage(generator, initial / rate, rate)


def _births(events: Events, states: Ints, probabilities: Floats, hooks: dict[int, Change]) -> Moves:
    """The states just after a tagged arrival, with the long-run rate of each."""
    parts = []
    for first in range(0, len(states), _AT_ONCE):
        block = np.pad(states[first : first + _AT_ONCE], ((0, 0), (0, 2)))
        moves = Moves.at(block, Ledger(hooks=hooks, parameters=events.parameters))
        moves.weight = probabilities[first : first + _AT_ONCE]
        moves = events.step(moves)
        parts.append(moves.take(moves[_PLACE] > 0))
    return parts[0].gather(parts)


def _tag(
    station: StationEvents, by_departures: bool, then_served: bool, job_class: int, moves: Moves
) -> Moves:
    """Add a tagged copy of each arrival. The other goes on, for a later job may come in that instant."""
    tagged = moves.take(moves[_PLACE] == 0)
    tagged[_PLACE] = 1 + (
        tagged[station.servers.inside] if by_departures else station.servers.waiting(tagged)
    )
    tagged[_CLASS] = (job_class + 1) * then_served
    return moves.gather([moves, tagged])


def _countdown(station: StationEvents, by_departures: bool) -> dict[int, Change]:
    def advance(moves: Moves) -> Moves:
        return moves.add(_PLACE, -1 * (moves[_PLACE] > 1))

    def retreat(moves: Moves) -> Moves:
        return moves.add(_PLACE, moves[_PLACE] > 0)

    def abandon(moves: Moves) -> Moves:
        """The job that has gone stood before the tagged one, was it, or stood behind it."""
        place, length = moves[_PLACE] - 1, station.servers.waiting(moves) + 1
        before, itself, behind = (moves.scaled(ONE, ways / length) for ways in (place - 1, 1, length - place))
        itself[_PLACE], itself[_CLASS] = 1, 0
        return moves.gather([advance(before), itself, behind])

    hooks: dict[int, Change] = {} if by_departures else {station.meter(Signal.STARTED): advance}
    for job_class in (kind.job_class for kind in station.servers.service):
        hooks[station.meter(Measure.ABANDONED, job_class)] = lambda moves: moves.where(
            moves[_PLACE] > 1, abandon
        )
        if by_departures:
            hooks[station.meter(Signal.DEPARTED, job_class)] = advance
            hooks[station.meter(Signal.HELD, job_class)] = retreat
    return hooks


def _is_autonomous(station: StationEvents) -> bool:
    """Whether neither later arrivals nor other stations can affect a job's time here."""
    servers, vacations = station.servers, station.servers.vacations
    counts_jobs = vacations and (vacations.threshold > 1 or (vacations.setup and not vacations.together))
    return not (servers.speed or servers.blocked or counts_jobs)


def _only(station: StationEvents, moves: Moves) -> Moves:
    """Forget all that lies outside a station."""
    own = station.servers.span
    moves.states[:, : own.start] = moves.states[:, own.stop : _PLACE] = 0
    return moves
