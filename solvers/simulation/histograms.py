"""Distributions and per-job records.

Both come from a second pass over the same random numbers, so a run that needs neither pays for neither.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from qmodel.answers.flows import Array as Floats
from qmodel.answers.flows import Flows, measure
from qmodel.answers.laws import CountDistribution, TimeDistribution
from qmodel.answers.solution import Law, LawKind
from qmodel.compiler.model import Model
from qmodel.protocol import Options

from .engine.measures import CELL_WORDS, RECORD_FIELDS
from .engine.memory import Array, Memory
from .engine.state import Histogram, Histograms, Outcome, Place
from .replication import Replication
from .runner import Runner
from .tables import Tables, build_tables

__all__ = ["Distributions", "job_records"]

_COUNTS = {
    LawKind.JOBS: "jobs",
    LawKind.AT_ARRIVAL: "jobs_at_arrival",
    LawKind.AT_DEPARTURE: "jobs_at_departure",
}
_TIMES = {LawKind.WAITING_TIME: "waiting_time", LawKind.RESPONSE_TIME: "response_time"}
_MOST_PLACES = 200  # at which histograms are kept all at once
_HEADROOM = 2**20  # words by which histograms may grow in one step
_FLOOR = 2**-14  # of the mean service time


@attrs.define(eq=False)
class Distributions:
    """Gives the distributions of a finished run, as `Solution.laws`."""

    model: Model
    initial: Floats
    flows: Flows
    seed: int
    replications: int
    warm_up: float
    run_length: float
    _found: dict[tuple[LawKind, int | None, int | None], list[Floats]] = attrs.field(init=False, factory=dict)

    def __call__(self, kind: LawKind, station: int | None, job_class: int | None) -> Law | None:
        if station is None and kind not in (LawKind.JOBS, LawKind.RESPONSE_TIME):
            return None
        if (kind, station, job_class) not in self._found:
            self._repeat_run(station)
        parts = [part for part in self._found.get((kind, station, job_class), []) if part.any()]
        if not parts:
            return None
        if kind in _COUNTS:
            counts = np.zeros(max(map(len, parts)))
            for part in parts:
                counts[: len(part)] += part
            return CountDistribution.from_table(counts / counts.sum())
        mean = measure(self.model, self.flows, _TIMES[kind])[_index(station), _index(job_class)]
        curves = [_curve(cells, blur=8 * math.ulp(self.run_length)) for cells in parts]
        return TimeDistribution(partial(_survival, curves), mean=mean)

    def _repeat_run(self, station: int | None) -> None:
        tables = build_tables(self.model, self.initial)
        everywhere = len(tables.places) <= _MOST_PLACES
        rows = range(len(self.model.stations)) if everywhere else [] if station is None else [station]
        runs = [Replication(tables, self.seed, number) for number in range(self.replications)]
        with Runner(Options(time_limit=math.inf)) as runner:
            _run_to(runner, runs, self.warm_up, self.run_length)
            for run in runs:
                _attach(self.model, tables, run, rows)
            _run_to(runner, runs, self.run_length, self.run_length)
        found: dict[tuple[LawKind, int | None, int | None], list[Floats]] = {}
        for run in runs:
            for key, values in _collect(self.model, tables, run, rows):
                found.setdefault(key, []).append(values.numbers().copy())
        self._found |= found

    def __reduce__(self) -> tuple[Any, ...]:
        return Distributions, attrs.astuple(self, recurse=False)[:-1]


def job_records(
    model: Model, initial: Floats, options: Options, span: tuple[float, float], most: int
) -> dict[str, NDArray[Any]]:
    """Columns with a row for each of the first replication's visits that end within a span of time."""
    tables = build_tables(model, initial)
    runs = [Replication(tables, options.seed, 0)]
    with Runner(Options(time_limit=math.inf, progress=False)) as runner:
        if span[0]:
            _run_to(runner, runs, span[0], span[1])
    run = runs[0]
    _attach(model, tables, run, range(len(model.stations)))
    run.sim.records_left = most
    run.aim(np.array([span[1]]))
    while not run.done and run.sim.records_left:
        run.advance(0.0)
    columns = dict(
        zip(RECORD_FIELDS, run.sim.records.numbers().reshape(-1, len(RECORD_FIELDS)).T, strict=True)
    )
    rows, classes = np.divmod(columns["place"].astype(int), len(model.classes))
    return {
        "job": columns["job"].astype(int),
        "station": np.array([station.name for station in model.stations], object)[rows],
        "job_class": np.array([each.name for each in model.classes], object)[classes],
        **{name: columns[name].copy() for name in ("arrival", "waiting_time", "departure")},
        "outcome": np.array([each.name.lower() for each in Outcome], object)[columns["outcome"].astype(int)],
    }


def _run_to(runner: Runner, runs: list[Replication], time: float, end: float) -> None:
    for run in runs:
        run.aim(np.array([time]))
    runner.complete(runs, lambda: runs[0].sim.now / end)


def _attach(model: Model, tables: Tables, run: Replication, rows: Sequence[int]) -> None:
    """Start keeping histograms, in the system and at these stations."""
    sim, memory = run.sim, run.memory
    sim.headroom += _HEADROOM
    scales = np.where((model.mean_service > 0) & (model.mean_service < np.inf), model.mean_service, np.nan)
    shortest = np.fmin.reduce(scales, axis=None, initial=1e100)
    sim.histograms = _histograms(memory, sim.now, shortest)
    for row in rows:
        sim.stations[row].histograms = _histograms(memory, sim.now, shortest)
    for (row, column), template in tables.places.items():
        place = Place(memory, template.address)
        if not place.chain.histograms:
            place.chain.histograms = _histograms(memory, sim.now, shortest)
        if row in rows:
            place.histograms = _histograms(memory, sim.now, np.nan_to_num(scales[row, column], nan=shortest))
            place.number = row * len(model.classes) + column


def _histograms(memory: Memory, now: float, scale: float) -> Histograms:
    counts = {name: Array.of(memory) for name in _COUNTS.values()}
    times = {
        name: Histogram.create(memory, floor=scale * _FLOOR, cells=Array.of(memory))
        for name in _TIMES.values()
    }
    return Histograms.create(memory, since=now, **counts, **times)


def _collect(
    model: Model, tables: Tables, run: Replication, rows: Sequence[int]
) -> list[tuple[tuple[LawKind, int | None, int | None], Array[float]]]:
    """Each histogram, under every question that it helps to answer. Only times add up over classes."""
    sim = run.sim
    owners: list[tuple[int | None, int | None, Histograms]] = [(None, None, sim.histograms)]
    owners += [(row, None, sim.stations[row].histograms) for row in rows]
    owners += [
        (row, column, Place(run.memory, place.address).histograms)
        for (row, column), place in tables.places.items()
        if row in rows
    ]
    owners += [
        (None, column, sim.chains[chain].histograms) for column, chain in enumerate(model.chain_of.tolist())
    ]
    found = []
    for row, column, histograms in owners:
        found += [((kind, row, column), getattr(histograms, name)) for kind, name in _COUNTS.items()]
        counts_once = (
            row is not None or column is None or column == model.chains[model.chain_of[column]].classes[0]
        )
        for kind, name in _TIMES.items():
            for job_class in {column, None} if counts_once else {column}:
                found.append(((kind, row, job_class), getattr(histograms, name).cells))
    return found


def _index(number: int | None) -> int:
    return -1 if number is None else number


def _curve(cells: Floats, blur: float) -> tuple[Floats, Floats]:
    """The count of times up to each knot: a step at a cell's least time, then a slope to its greatest."""
    table = cells.reshape(-1, CELL_WORDS)
    counts, least, greatest, ties = table[table[:, 0] > 0].T
    before = np.cumsum(counts) - counts
    knots = np.column_stack([least, least, greatest]).ravel() - blur
    return knots, np.column_stack([before, before + ties, before + counts]).ravel()


def _survival(curves: list[tuple[Floats, Floats]], times: Floats) -> Floats:
    total = sum(counts[-1] for _, counts in curves)
    return np.asarray(sum(counts[-1] - np.interp(times, knots, counts) for knots, counts in curves) / total)
