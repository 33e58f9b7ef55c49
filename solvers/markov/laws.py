"""The distributions of jobs and of times, from a stationary law."""

from __future__ import annotations

import attrs
import numpy as np

from qmodel.answers.laws import CountDistribution, TimeDistribution
from qmodel.answers.solution import Law, LawKind
from qmodel.compiler.features import Feature
from qmodel.compiler.markov import Events
from qmodel.compiler.markov.branches import merging_stations
from qmodel.compiler.markov.measures import Measure, Signal
from qmodel.compiler.markov.moves import Change, Ints, Ledger, Moves
from qmodel.compiler.markov.tagging import can_tag, tagged_chain
from qmodel.compiler.model import Model
from qmodel.errors import MethodError

from .elimination import Array
from .steady import Steady
from .survival import Survival

__all__ = ["ChainLaws", "has_law"]

_AT_ONCE = 20_000


def has_law(model: Model, kind: LawKind, station: int | None, job_class: int | None) -> bool:
    """Whether `ChainLaws` gives a distribution."""
    if station is None:
        return kind is LawKind.JOBS and not (Feature.FORK in model.features and merging_stations(model))
    if kind in (LawKind.WAITING_TIME, LawKind.RESPONSE_TIME):
        return can_tag(model, station, response=kind is LawKind.RESPONSE_TIME)
    return True


@attrs.frozen(eq=False)
class ChainLaws:
    """Computes distributions on demand, from states that hold all but a negligible part of the probability.

    Attributes
    ----------
    steady
        The solved chain, which is not pickled. While a result holds it, derivatives reuse its factors, and a
        model that differs only in rates reuses its structure.
    """

    model: Model
    states: Ints
    probabilities: Array
    steady: Steady | None = None

    def __call__(self, kind: LawKind, station: int | None, job_class: int | None) -> Law | None:
        if not has_law(self.model, kind, station, job_class):
            return None
        events = self.model.compiled(Events)
        if station is None:
            chains = range(len(self.model.chains)) if job_class is None else [self.model.chain_of[job_class]]
            jobs = sum(events.jobs(Moves.at(self.states), chain) for chain in chains)
            return _histogram(np.asarray(jobs), self.probabilities)
        if kind in (LawKind.WAITING_TIME, LawKind.RESPONSE_TIME):
            return self._time(events, station, job_class, response=kind is LawKind.RESPONSE_TIME)
        return self._jobs(events, kind, station, job_class)

    def _jobs(self, events: Events, kind: LawKind, number: int, job_class: int | None) -> Law | None:
        station = events.stations[number]
        kinds = [each for each in station.servers.service if job_class in (None, each.job_class)]
        columns = [column for each in kinds for column in station.columns(each)]
        present = Moves.at(self.states).total(columns)
        if kind is LawKind.JOBS:
            return _histogram(present, self.probabilities)
        found: list[Ints] = []
        rates: list[Array] = []

        def witness(sign: int) -> Change:
            def look(moves: Moves) -> Moves:
                found.append(moves.total(columns))
                rates.append(sign * moves.weight * self.probabilities[moves.origin])
                return moves

            return look

        signs = {Measure.ARRIVALS: 1} if kind is LawKind.AT_ARRIVAL else {Signal.DEPARTED: 1, Signal.HELD: -1}
        hooks = {
            station.meter(what, each.job_class): witness(sign)
            for what, sign in signs.items()
            for each in kinds
        }
        for first in range(0, len(self.states), _AT_ONCE):
            ledger = Ledger(hooks=hooks, parameters=events.parameters)
            events.step(Moves.at(self.states[first : first + _AT_ONCE], ledger, first))
        return _histogram(np.concatenate(found), np.concatenate(rates)) if found else None

    def _time(self, events: Events, station: int, job_class: int | None, response: bool) -> Law | None:
        try:
            passage = tagged_chain(events, self.states, self.probabilities, station, job_class, response)
        except MethodError:  # too many states; another method may still give it
            return None
        if passage is None:
            return None
        classes = range(len(self.model.classes)) if job_class is None else [job_class]
        held = {
            events.stations[station].meter(Measure.JOBS if response else Measure.WAITING, each)
            for each in classes
        }
        jobs = sum(
            self.probabilities @ gauge for measure, gauge in events.gauges(self.states) if measure in held
        )
        survival = Survival(passage.generator, passage.initial)
        return TimeDistribution(survival, mean=jobs / passage.rate)

    def __reduce__(self) -> tuple[object, ...]:
        return ChainLaws, (self.model, self.states, self.probabilities)


def _histogram(values: Ints, weights: Array) -> CountDistribution | None:
    table = np.trim_zeros(np.bincount(values, weights).clip(0), "b")
    return CountDistribution.from_table(table / table.sum()) if len(table) else None
