"""Time averages, histograms and records. Their memory does not grow with the length of the run."""

from __future__ import annotations

from .memory import Array, append, bits, compiled, inlined, resize
from .state import Chain, Histogram, Histograms, Job, Level, Outcome, Place, Simulator

__all__ = [
    "CELL_WORDS",
    "RECORD_FIELDS",
    "SAME_TIME",
    "count_jobs",
    "note_arrival",
    "note_exit",
    "note_loss",
    "note_population",
    "note_time",
    "observe",
    "shift",
]

CELL_WORDS = 4
"""A cell of a histogram holds its count, its least and greatest time, and the count of that least time."""

SAME_TIME = 1e-6
"""Durations that differ by less than this share are one value, blurred by the rounding of the clock."""

RECORD_FIELDS = ("job", "place", "arrival", "waiting_time", "departure", "outcome")

_CELL_SHIFT = 52 - 6  # 64 cells for each doubling of the time


@inlined
def shift(sim: Simulator, level: Level, change: float) -> None:
    """Change a level."""
    level.area += level.value * (sim.now - level.since)
    level.since = sim.now
    level.value += change


@inlined
def count_jobs(sim: Simulator, place: Place, change: float) -> None:
    """Change the number of jobs that count at a place."""
    if place.histograms:
        _note_stay(sim, place)
    shift(sim, place.jobs, change)


@compiled
def note_arrival(place: Place, job: Job) -> None:
    """Record what an arrival finds. A closed job that skips its own station does not find itself."""
    own = 1 if job.server and job.place.station == place.station else 0
    _add(place.histograms.jobs_at_arrival, int(place.jobs.value) - (own if job.place == place else 0), 1.0)
    _add(place.station.histograms.jobs_at_arrival, _jobs_at_station(place) - own, 1.0)


@compiled
def note_exit(sim: Simulator, place: Place, job: Job, outcome: int) -> None:
    """Record a visit that has ended."""
    if outcome == Outcome.SERVED:
        _add(place.histograms.jobs_at_departure, int(place.jobs.value), 1.0)
        _add(place.station.histograms.jobs_at_departure, _jobs_at_station(place), 1.0)
    note_time(place.histograms.waiting_time, job.waited)
    note_time(place.histograms.response_time, sim.now - job.entered)
    _record(sim, job.number, place, job.entered, job.waited, outcome)


@compiled
def note_loss(sim: Simulator, place: Place, job: Job) -> None:
    """Record a job that is turned away."""
    _record(sim, job.number, place, sim.now, 0.0, Outcome.LOST.value)


@compiled
def note_population(sim: Simulator, chain: Chain) -> None:
    """Record how long the system has held its present number of jobs."""
    _add_stay(sim, chain.histograms, int(chain.jobs.value))
    _add_stay(sim, sim.histograms, sim.population)


@compiled
def note_time(histogram: Histogram, time: float) -> None:
    """Add a time to a histogram."""
    cells, start = histogram.cells, 0
    if time > 0:
        start = CELL_WORDS * (2 + max((bits(time) - bits(histogram.floor)) >> _CELL_SHIFT, -1))
    if start >= cells.size:
        resize(cells, start + CELL_WORDS)
    if cells[start] == 0 or time < cells[start + 1] * (1 - SAME_TIME):
        cells[start + 1], cells[start + 3] = time, 0.0
    if time <= cells[start + 1] * (1 + SAME_TIME):
        cells[start + 3] += 1
    cells[start] += 1
    cells[start + 2] = max(cells[start + 2], time)


@compiled
def observe(sim: Simulator) -> None:
    """Bring every measure up to date, and copy the watched ones to the readings."""
    for index in range(sim.levels.size):
        shift(sim, sim.levels[index], 0.0)
    for index in range(sim.stations.size):
        station = sim.stations[index]
        for number in range(station.places.size if station.histograms else 0):
            _note_stay(sim, station.places[number])
    for index in range(sim.chains.size if sim.histograms else 0):
        note_population(sim, sim.chains[index])
    start = sim.readings.size
    resize(sim.readings, start + sim.watched.size)
    for index in range(sim.watched.size):
        sim.readings[start + index] = sim.everything[sim.watched[index]]


@compiled
def _record(sim: Simulator, job: int, place: Place, arrival: float, waited: float, outcome: int) -> None:
    if sim.records_left:
        sim.records_left -= 1
        for value in (float(job), float(place.number), arrival, waited, sim.now, float(outcome)):
            append(sim.records, value)


@compiled
def _note_stay(sim: Simulator, place: Place) -> None:
    _add_stay(sim, place.histograms, int(place.jobs.value))
    _add_stay(sim, place.station.histograms, _jobs_at_station(place))


@inlined
def _add_stay(sim: Simulator, histograms: Histograms, jobs: int) -> None:
    _add(histograms.jobs, jobs, sim.now - histograms.since)
    histograms.since = sim.now


@inlined
def _jobs_at_station(place: Place) -> int:
    total, places = 0.0, place.station.places
    for index in range(places.size):
        total += places[index].jobs.value
    return int(total)


@compiled
def _add(counts: Array[float], index: int, weight: float) -> None:
    if index >= counts.size:
        resize(counts, index + 1)
    counts[index] += weight
