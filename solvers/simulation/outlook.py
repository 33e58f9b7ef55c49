"""What can be foreseen of a simulation from the model alone: its rates, its time scales and its cost."""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction

import attrs
import numpy as np

from qmodel.answers.flows import Array
from qmodel.answers.quality import Quality
from qmodel.compiler.model import Model
from qmodel.model import AnyStation, Schedule
from qmodel.model.distributions import MAP
from qmodel.protocol import Offer, Options

from .laws import spread_of_squares

__all__ = [
    "MOST_JOBS",
    "START_SECONDS",
    "Outlook",
    "common_period",
    "obstacle",
    "offer_for",
    "outlook",
    "relative_scale",
]

START_SECONDS = 1.0
"""To import numba and load the engine."""

MOST_JOBS = 500_000

_MOST_DISTINCT_SERVERS = 10_000
_EVENT_SECONDS = 5e-8
_NEGLIGIBLE = 1e-4  # jobs
_WILDEST = 300.0  # A cap on squared coefficients of variation, which may be infinite.


@attrs.frozen(eq=False)
class Outlook:
    """Rough figures. They set the cost of an offer and the least length of a run, never an answer.

    Attributes
    ----------
    pace
        Seconds of computing for each unit of simulated time.
    slowest
        The longest time scale that bears on the means, such as the time between rare, long outages.
    variances
        For each station's mean jobs, the relative variance times the simulated time.
    relaxation
        The time in which the queues forget their past.
    """

    pace: float
    slowest: float
    variances: Array
    relaxation: float

    def seconds(self, tolerance: float) -> float:
        """The computing time in which the tolerance is reached."""
        worst = self.variances.max()
        rivals = int(np.count_nonzero(self.variances > worst / 2))
        for_accuracy = (7 + 2 * math.log(max(rivals, 1))) * worst / tolerance**2
        return float(self.pace * max(for_accuracy, 400 * self.relaxation, 256 * self.slowest))


def obstacle(model: Model) -> str | None:
    """Why a model is too large to simulate, if it is."""
    population = sum(chain.population for chain in model.chains)
    if max([population, *(max(source.batch_sizes) for source, _ in model.sources)]) > MOST_JOBS:
        return f"it keeps every job in memory, and takes at most {MOST_JOBS:,} at once"
    for station in model.stations:
        if (station.vacation or station.breakdown) and station.servers > _MOST_DISTINCT_SERVERS:
            return f"{station.name} has over {_MOST_DISTINCT_SERVERS:,} servers that fail or leave"
    return None


def offer_for(seconds: float, options: Options) -> Offer:
    """The cost of reaching the tolerance; or, if that is past the time limit, the error at the limit."""
    available = max(options.time_limit - START_SECONDS, 0.1)
    error = options.tolerance * math.sqrt(max(seconds / available, 1))
    return Offer(Quality.SIMULATED, START_SECONDS + min(seconds, available), error)


def relative_scale(jobs: Array) -> Array:
    """What the error of each station's jobs is a share of: its jobs, or a tenth of the average station's."""
    return np.asarray(np.maximum(jobs, jobs.mean(axis=-1, keepdims=True) / 10))


def common_period(model: Model) -> float | None:
    """The time after which all schedules repeat; the longest period if they hardly ever do so together."""
    periods = [s.rate.period for s, _ in model.sources if isinstance(s.rate, Schedule) and s.rate.period]
    if not periods:
        return None
    longest = max(periods)
    multiple = math.lcm(*(Fraction(each / longest).limit_denominator(1000).numerator for each in periods))
    return longest * (multiple if multiple <= 64 else 1)


def outlook(model: Model) -> Outlook:
    """Take each station to be in heavy traffic, where a mean's variance goes as 1 / (1 - load)^2."""
    capacities = np.array([_capacity(station) for station in model.stations])
    rates = _rates(model, capacities)
    total = np.maximum(rates.sum(axis=1), 1e-300)
    work = (rates * np.minimum(model.mean_service, 1e100)).sum(axis=1)
    squares = rates * _squares(model)
    scv = np.clip(squares.sum(axis=1) * total / np.maximum(work, 1e-150) ** 2 - 1, 0, _WILDEST)
    variability = np.maximum((_burstiness(model) + np.maximum(scv, scv.mean())) / 2, 0.1)
    load = work / capacities
    slack = np.maximum(np.abs(1 - load), 2 * variability / _rooms(model, total))
    slack = np.clip(slack, 1e-3, 1)
    queued = np.minimum(load, 1) ** np.sqrt(2 * np.minimum(model.servers, 1e6) + 2) * variability / slack
    queued[np.isinf(model.servers)] = 0
    jobs = np.minimum(work, model.servers) + queued
    memory = 4 * variability / slack**2 * (queued > jobs / 20)
    if len(jobs) > 1 and not model.sources:  # The fullest station just holds what the others leave.
        memory[memory.argmax()] = np.sort(memory)[-2]
    scale = np.maximum(relative_scale(jobs), 1e-300)
    variances = ((1 + scv) * (jobs / scale) ** 2 + (memory + _spreads(model)) * (queued / scale) ** 2) / total
    counted = jobs > _NEGLIGIBLE
    relaxation = np.max(memory / total / 2, where=counted, initial=0.0)
    slowest = max(
        _time_scales(model, rates, squares / np.maximum(work / total, 1e-300)[:, None]), default=0.0
    )
    return Outlook(_pace(model, total), slowest, variances, float(relaxation))


def _capacity(station: AnyStation) -> float:
    """The work that a station can do in a unit of time."""
    speed = min(station.top_speed, 1e15)
    if breakdown := station.breakdown:
        speed /= 1 + min(breakdown.repair.mean / breakdown.uptime.mean, 1e9)
    return speed


def _rates(model: Model, capacities: Array) -> Array:
    """Arrivals by [station, class]; those of closed chains by Schweitzer's approximation."""
    populations = np.array([chain.population for chain in model.chains], float)
    if not populations.any():
        return model.visits
    work = (model.visits * np.minimum(model.mean_service, 1e100)) @ np.eye(len(populations))[model.chain_of]
    closed, count = populations > 0, populations.sum()
    left = capacities * np.maximum(1 - work[:, ~closed].sum(axis=1) / capacities, 0.05)
    jobs, throughputs = np.zeros(len(work)), np.ones(len(populations))
    for _ in range(40):
        times = work[:, closed] * np.maximum((1 + jobs * (count - 1) / count) / left, 1)[:, None]
        throughputs[closed] = populations[closed] / np.maximum(times.sum(axis=0), 1e-100)
        jobs = times @ throughputs[closed]
    return np.asarray(model.visits * throughputs[model.chain_of])


def _squares(model: Model) -> Array:
    """The second moments of service."""
    scv = np.zeros_like(model.mean_service)
    for row, column in zip(*np.nonzero(model.mean_service), strict=True):
        scv[row, column] = min(model.service(row, column).scv, _WILDEST)
    return np.asarray(np.minimum(model.mean_service, 1e100) ** 2 * (1 + scv))


def _spreads(model: Model) -> Array:
    spreads = np.zeros(len(model.stations))
    for row, column in zip(*np.nonzero(model.mean_service), strict=True):
        if model.stations[row].discipline != "ps" and model.mean_service[row, column] < np.inf:
            spreads[row] = max(spreads[row], spread_of_squares(model.service(row, column)))
    return spreads


def _burstiness(model: Model) -> float:
    """The variance of the number of arrivals over its mean, for the worst Source."""
    worst = 0.0 if model.sources else 1.0
    for source, _ in model.sources:
        gaps, batch = source.interarrival, sum(size * odds for size, odds in source.batch_sizes.items())
        correlation = 1 + 2 * _relaxation(gaps) / gaps.mean if isinstance(gaps, MAP) else 1.0
        worst = max(worst, batch * min((gaps.scv if gaps else 1.0) * math.sqrt(correlation), _WILDEST))
    return worst


def _rooms(model: Model, rates: Array) -> Array:
    """The range over which each queue can wander."""
    rooms = np.full(len(rates), sum(chain.population or math.inf for chain in model.chains), dtype=float)
    for row, station in enumerate(model.stations):
        limits = [station.capacity if station.retrial is None else None, len(station.balking or ())]
        if station.patience is not None:
            limits.append(math.ceil(3 * math.sqrt(min(rates[row] * station.patience.mean, 1e12))))
        rooms[row] = min([rooms[row], *filter(None, limits)])
    for region in model.network.regions:
        rows = [model.station_index[name] for name in region.stations if name in model.station_index]
        if region.when_full == "drop":
            rooms[rows] = np.minimum(rooms[rows], region.capacity or math.inf)
    return rooms


def _time_scales(model: Model, rates: Array, influence: Array) -> Iterator[float]:
    """`influence` is about the number of jobs that each class causes at each station."""
    matters = influence > _NEGLIGIBLE
    yield from np.maximum(1 / rates[matters], model.mean_service[matters]).tolist()
    laws = [source.interarrival for source, _ in model.sources]
    laws += [model.service(row, column) for row, column in zip(*np.nonzero(matters), strict=True)]
    yield from (_relaxation(law) for law in laws if isinstance(law, MAP))
    for station, rate in zip(model.stations, rates.sum(axis=1), strict=True):
        if vacation := station.vacation:
            yield from (law.mean for law in (vacation.duration, vacation.setup) if law is not None)
        if breakdown := station.breakdown:
            uptime, repair = breakdown.uptime.mean, breakdown.repair
            if rate * repair.moment(2) + repair.mean > _NEGLIGIBLE * uptime:
                yield uptime + repair.mean


def _relaxation(process: MAP) -> float:
    decays = np.sort(-np.linalg.eigvals(process.d0 + process.d1).real)
    return float(1 / decays[1]) if len(decays) > 1 else 0.0


def _pace(model: Model, rates: Array) -> float:
    events = sum(source.job_rate for source, _ in model.sources)
    for station, rate in zip(model.stations, rates, strict=True):
        own = rate + (station.retrial.delay.rate if station.retrial else 0)
        own += station.vacation.duration.rate if station.vacation and station.vacation.duration else 0
        own += station.breakdown.uptime.rate if station.breakdown else 0
        own += (
            min(rate * _mean_work(model, station), station.servers) / station.quantum
            if station.quantum
            else 0
        )
        scans = station.vacation or station.breakdown or station.server_speeds or station.speed
        plain = station.discipline == "fcfs" and not station.patience
        events += own * (2 + min(station.servers, 1e6) / 10 if scans else 1 if plain else 1.7)
    return float(events * _EVENT_SECONDS * (1 + math.log10(len(rates)) / 2))


def _mean_work(model: Model, station: AnyStation) -> float:
    return float(model.mean_service[model.station_index[station.name]].max())
