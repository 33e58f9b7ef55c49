"""A one-class model as a closed loop of parts, for the iterations in `equivalent`."""

from __future__ import annotations

import functools
from collections.abc import Mapping

import attrs
import numpy as np

from qmodel.answers.flows import Flows
from qmodel.answers.laws import CountDistribution
from qmodel.answers.solution import LawKind, Solution
from qmodel.compiler.model import Model
from qmodel.errors import MethodError
from qmodel.model import Network, Station
from qmodel.model.distributions import Exponential
from qmodel.protocol import Offer, Options, Question, Refusal
from qmodel.registry import bid, find

from .arrays import Array, ratio_where_known
from .conditional import PhaseTypeStation, affordable_phases, levels_that_matter, rates_beyond
from .equivalent import Equilibrium, Part
from .partition import subnetworks
from .pieces import Piece, copy_stations, empty_flows, new_name
from .profile import Profile
from .stand_ins import quick_fit

__all__ = ["Loop", "Subnetwork", "needs_chain", "pieces_and_stations"]

_NEGLIGIBLE = 1e-8
_RESOLVED = 1e-11  # an iterative solver's smaller probabilities are noise
_LEAST_JOBS = 12


@attrs.define(eq=False)
class Subnetwork:
    """A part whose chain comes from the Markov compiler, closed by one station that stands for the rest."""

    piece: Piece
    options: Options
    model: Model = attrs.field(init=False)
    solution: Solution = attrs.field(init=False)
    _network: Network = attrs.field(init=False)
    _rest: str = attrs.field(init=False)
    _jobs: int = attrs.field(init=False, default=0)

    def __attrs_post_init__(self) -> None:
        whole = self.piece.model
        self._rest = new_name(whole, "rest")
        self._network = self.piece.closed(Station(self._rest, service=Exponential(rate=1)), 1)
        vacations = (whole.stations[number].vacation for number in self.piece.stations)
        self._jobs = _LEAST_JOBS + sum(each.threshold or 0 for each in vacations if each)

    def offer(self, arrival_rates: Array) -> Offer | Refusal:
        """What its chain costs, with as many jobs as there are arrival rates."""
        changes = {f"{self._network.classes[0].name}.population": len(arrival_rates)}
        self.model = Model(
            self._network.replace(changes | {f"{self._rest}.speed": arrival_rates[::-1].tolist()})
        )
        return bid(find(Question.STEADY_STATE, "ctmc"), self.model, self.options)

    def __call__(self, arrival_rates: Array, guess: Array) -> Array:
        # The chain only grows, so that the iteration settles on one, whose states are then found once.
        if (needed := levels_that_matter(guess, _NEGLIGIBLE)) > self._jobs:
            self._jobs = min(needed + 4, 2 * self._jobs)
        feeds = arrival_rates[: self._jobs]
        offer = self.offer(feeds)
        if isinstance(offer, Refusal) or offer.seconds > self.options.time_limit / 4:
            raise MethodError(f"the part with {self.piece} is too large with {len(feeds)} jobs: {offer}")
        self.solution = find(Question.STEADY_STATE, "ctmc").solve(self.model, self.options)
        outside = self.solution.laws and self.solution.laws(
            LawKind.JOBS, self.model.station_index[self._rest], None
        )
        assert isinstance(outside, CountDistribution)
        inside = outside.pmf(np.arange(len(feeds), -1, -1))
        return rates_beyond(feeds / ratio_where_known(inside[1:], inside[:-1], _RESOLVED), len(arrival_rates))


@attrs.frozen(eq=False)
class Loop:
    """The parts of a model: first the ordinary `stations`, then the subnetworks, then the Source if any."""

    model: Model
    stations: list[int]
    visit_ratios: Array
    rates: Array
    parts: Mapping[int, Part]

    @classmethod
    def build(cls, model: Model, population: int, options: Options) -> Loop:
        """The loop with this many jobs. A Source becomes a station that holds those which are not inside."""
        pieces, stations = model.compiled(pieces_and_stations)
        jobs, service = np.arange(1, population + 1), model.mean_service[:, 0]
        visits = list(model.visits[stations, 0])
        speeds = [_speeds(model, number, population) for number in stations]
        rates = [speed / service[number] for number, speed in zip(stations, speeds, strict=True)]
        parts: dict[int, Part] = {}
        for place, number in enumerate(stations):
            if needs_chain(model, number, population):
                servers = min(int(model.servers[number]), population)
                law = quick_fit(model.service(number, 0), affordable_phases(servers))
                each = speeds[place] / np.minimum(jobs, servers)
                parts[place] = PhaseTypeStation.build(law.alpha, law.matrix, servers, each)
        for piece in pieces:
            parts[len(visits)] = Subnetwork(piece, options)
            visits.append(sum(piece.inflows(model.traffic).values()))
            demands = (model.visits[:, 0] * service)[piece.stations] / visits[-1]
            rates.append(
                jobs / (demands.sum() + (jobs - 1) * (demands / model.servers[piece.stations]).max())
            )
        for source, _ in model.sources:
            assert isinstance(source.rate, tuple)
            visits.append(source.job_rate)
            rates.append(np.array(source.rate)[np.minimum(population - jobs, len(source.rate) - 1)])
        return cls(model, stations, np.array(visits), np.array(rates), parts)

    def solution(self, state: Equilibrium) -> Solution:
        """The flows of the model, when the loop is in this state."""
        model, stations, count = self.model, self.stations, len(self.stations)
        arrays, pace, jobs = empty_flows(model), state.throughputs.mean(), np.arange(self.rates.shape[1] + 1)
        marginals, servers = state.marginals[:count], model.servers[stations, None]
        queued = marginals @ jobs / state.filling - (
            busy := (marginals * np.minimum(jobs, servers)).sum(axis=1)
        )
        arrivals = marginals[:, :-1] * state.arrival_rates[:count]
        waits = (arrivals * (jobs[:-1] >= servers)).sum(axis=1) / arrivals.sum(axis=1)
        arrays["jobs"][stations, 0], arrays["busy"][stations, 0] = busy + queued, busy
        arrays["waiting"][stations, 0] = queued.clip(0) * [
            model.stations[n].discipline != "ps" for n in stations
        ]
        arrays["throughput"][stations, 0] = throughput = pace * self.visit_ratios[:count]
        arrays["delayed"][stations, 0] = throughput * waits * model.compiled(Profile).ordered[stations]
        subnetworks = [part for part in self.parts.values() if isinstance(part, Subnetwork)]
        for part in subnetworks:
            copy_stations(part.model, part.solution.flows, model, arrays)
        arrays["chain_jobs"][0] = state.jobs[:-1].sum() if model.sources else jobs[-1]
        arrays["chain_throughput"][0] = pace * (self.visit_ratios[-1] if model.sources else 1)
        return Solution(
            Flows(**arrays),
            laws=functools.partial(_jobs_law, dict(zip(stations, marginals, strict=True))),
            notes=tuple(
                f"The part with {part.piece} was solved by its own chain." for part in subnetworks[:5]
            ),
        )


def pieces_and_stations(model: Model) -> tuple[list[Piece], list[int]]:
    """The subnetworks, and the numbers of the stations that are in none."""
    pieces = [piece for names in model.compiled(subnetworks) if (piece := Piece(model, names)).stations]
    inside = {number for piece in pieces for number in piece.stations}
    return pieces, [number for number in range(len(model.stations)) if number not in inside]


def needs_chain(model: Model, station: int, population: int) -> bool:
    """Whether the conditional throughputs of an ordinary station differ from those of an exponential one."""
    queues = model.compiled(Profile).ordered[station] and model.servers[station] < population
    return bool(queues) and not model.service(station, 0).is_exponential


def _speeds(model: Model, number: int, population: int) -> Array:
    station = model.stations[number]
    if isinstance(station.speed, tuple):
        return np.pad(np.array(station.speed, dtype=float), (0, population), mode="edge")[:population]
    return np.arange(1.0, population + 1).clip(max=station.servers)


def _jobs_law(
    marginals: Mapping[int, Array], kind: LawKind, station: int | None, job_class: int | None
) -> CountDistribution | None:
    known = kind is LawKind.JOBS and station in marginals
    return CountDistribution.from_table(marginals[station or 0]) if known else None
