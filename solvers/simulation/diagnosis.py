"""Runs that must not become a number: deadlocks, and queues that keep growing."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qmodel.answers.flows import Array
from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.errors import ModelError, Problem, UnstableError
from qmodel.protocol import Options, Question
from qmodel.selection import ask

from .engine.calendar import NEVER
from .engine.state import Simulator, Stage, Station
from .outlook import outlook
from .statistics import grows_linearly, window_means

__all__ = ["Growth", "check_progress"]

_LEAST_GROWTH = 1000  # jobs
_SIGHTINGS = 16  # replications times doublings of the run


def check_progress(model: Model, sim: Simulator) -> None:
    """Raise a `ModelError` if some jobs can never move again."""
    names, stations = [station.name for station in model.stations], sim.stations
    if Feature.BLOCKING in model.features and (stuck := [names[n] for n in _deadlocked(stations.items())]):
        message = (
            f"deadlock: {', '.join(stuck)} are full, and their servers hold jobs that wait for each other"
        )
        mend = 'raise a capacity, lower the population, or set when_full="drop" at one of them'
        raise ModelError(Problem("deadlock", message, stuck[0], mend))
    leaves = sim.keys.numbers()[sim.keys.size // 2 + 1 :]  # the first is the observer's
    if sim.population and leaves.min(initial=NEVER) >= NEVER:
        stuck = [name for name, station in zip(names, stations.items(), strict=True) if station.inside]
        message = f"deadlock: the jobs at {', '.join(stuck)} wait for ever, and nothing else happens"
        mend = (
            "look for a vacation threshold that is never reached, a speed of 0, or a Region that stays full"
        )
        raise ModelError(Problem("deadlock", message, next(iter(stuck), None), mend))


def _deadlocked(stations: list[Station]) -> list[int]:
    """The frozen stations whose blocked jobs all wait for each other, without those that merely feed them."""
    waits = {station: set(_awaited(station)) for station in stations if _is_frozen(station)}
    while hopeful := [station for station, awaited in waits.items() if not awaited <= waits.keys()]:
        waits = {station: awaited for station, awaited in waits.items() if station not in hopeful}
    while feeders := waits.keys() - set().union(*waits.values()):
        waits = {station: awaited for station, awaited in waits.items() if station not in feeders}
    return [number for number, station in enumerate(stations) if station in waits]


def _is_frozen(station: Station) -> bool:
    """Whether a station stays full unless one of its blocked jobs is released."""
    if station.inside < station.capacity or station.serving or not station.blocked_servers.value:
        return False
    if station.waiting and station.places[0].patience:
        return False
    return not station.waiting or not any(
        server.broken or (server.crew and server.crew.stage in (Stage.AWAY, Stage.SETUP))
        for server in station.servers.items()
        if not server.occupied
    )


def _awaited(station: Station) -> Iterator[Station]:
    return (server.job.target.station for server in station.servers.items() if server.occupied)


class Growth:
    """Watches the queues that have no limit, over runs of doubling length."""

    def __init__(self, model: Model) -> None:
        self._model, self._sightings = model, 0
        self._endless = np.array(
            [s.capacity is None or s.retrial is not None for s in model.stations] + [True]
        )

    def check(self, station_jobs: Array, system_jobs: Array, horizon: float) -> None:
        """Raise `UnstableError` on lasting evidence. The means are by [replication, slice, station]."""
        windows = self._windows(station_jobs, system_jobs)
        totals = windows.sum(axis=-1)
        seen = (
            totals[-1].mean() > self._ceiling() and horizon > 32 * self._slowest() and grows_linearly(totals)
        )
        self._sightings = self._sightings + len(system_jobs) if seen else 0
        if self._sightings >= _SIGHTINGS and not self._is_proved_stable():
            gains = (windows[-1] - windows[0]).mean(axis=0)
            names = self._culprits(gains)
            rate = gains.sum() / (horizon * (3 / 4 - 3 / 32))
            raise UnstableError(
                f"the queues at {', '.join(names)} keep growing in the simulation, by about {rate:.2g} jobs "
                f"per unit time and to {totals[-1].mean():,.0f} so far; lower the load, or change "
                "the discipline",
                names,
            )

    def suspects(self, station_jobs: Array, system_jobs: Array) -> list[str]:
        """Where jobs were still piling up at the end of a run, unless there is proof that this ends."""
        windows = self._windows(station_jobs, system_jobs).mean(axis=1)
        totals = windows.sum(axis=-1)
        can_grow = self._model.sources or Feature.QUORUM in self._model.features
        if can_grow and (totals[1:] > 1.2 * totals[:-1]).all() and not self._is_proved_stable():
            return self._culprits(windows[-1] - windows[0])
        return []

    def _windows(self, station_jobs: Array, system_jobs: Array) -> Array:
        """The last column holds the jobs that are at no station."""
        between = np.maximum(system_jobs - station_jobs.sum(axis=-1), 0)
        return window_means(np.concatenate([station_jobs, between[..., None]], axis=-1) * self._endless)

    def _culprits(self, gains: Array) -> list[str]:
        model, growing = self._model, gains > gains.max() / 10
        names = [station.name for station, grows in zip(model.stations, growing, strict=False) if grows]
        if growing[-1] and not names:
            names += [
                name for each in model.network.regions if each.when_full == "wait" for name in each.stations
            ]
            names += [station.name for station in model.stations if station.when_full == "block"]
        return list(dict.fromkeys(names))

    def _ceiling(self) -> float:
        """A number of jobs past which no rule of the model changes any more."""
        model = self._model
        steps = [chain.population for chain in model.chains]
        for region in model.network.regions:
            steps += [region.capacity or 0, *(region.class_capacity or {}).values()]
        for source, _ in model.sources:
            steps += [len(source.rate) if isinstance(source.rate, tuple) else 0, max(source.batch_sizes)]
        for station in model.stations:
            steps += [len(table) for table in (station.speed, station.balking) if isinstance(table, tuple)]
            steps.append(station.vacation.threshold or 0 if station.vacation else 0)
        return _LEAST_GROWTH + 4 * sum(steps)

    def _slowest(self) -> float:
        patiences = [station.patience.mean for station in self._model.stations if station.patience]
        retries = [station.retrial.delay.mean for station in self._model.stations if station.retrial]
        return max([self._model.compiled(outlook).slowest, *patiences, *retries])

    def _is_proved_stable(self) -> bool:
        return bool(ask(self._model, Question.STABILITY, Options(request="verdict")).verdict == "stable")
