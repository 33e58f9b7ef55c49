"""Reading metrics by station, class and path. Steady states and transients share this."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Generic, TypeVar

import numpy as np

from qmodel.compiler.model import Model
from qmodel.errors import PathError, Problem, suggestion
from qmodel.model import Delay, JobClass, Network, Node, Station
from qmodel.model.classes import name_of
from qmodel.model.parameters import splits

from .flows import FRACTIONS, STATION_METRICS, SYSTEM_METRICS, Array, measure
from .quality import Quality
from .solution import Solution

__all__ = ["Metrics", "Place", "View"]

_Value = TypeVar("_Value")
_COUNTED = ("jobs", "waiting_jobs", "throughput", "utilization", "arrival_rate")

Place = tuple[str | None, str | None]  # a station or the system, and a class or all of them


class Metrics:
    """The metrics of a solution, each derived when first read."""

    _station_metrics: tuple[str, ...] = STATION_METRICS
    _system_metrics: tuple[str, ...] = SYSTEM_METRICS

    def __init__(
        self, model: Model, solution: Solution, method: str, quality: Quality, error: float | None
    ) -> None:
        self.network: Network = model.network
        self.method = method
        self.quality = quality
        self.error = error
        self.warnings = solution.warnings
        self.details = solution.details
        self._model, self._solution = model, solution
        self._tables: dict[str, Array] = {}

    @property
    def stations(self) -> list[str]:
        """The names of the stations."""
        return [name for name, node in self.network.nodes.items() if isinstance(node, Station | Delay)]

    @property
    def classes(self) -> list[str]:
        """The names of the classes."""
        return [each.name for each in self.network.job_classes]

    def __iter__(self) -> Iterator[str]:
        return iter(self.stations)

    def _is_station(self, name: object) -> bool:
        return isinstance(name, str) and isinstance(self.network.nodes.get(name), Station | Delay)

    def _place(self, key: str | Node | tuple[str | Node | None, str | JobClass | None]) -> Place:
        station, job_class = (
            map(name_of, key) if isinstance(key, tuple) and len(key) == 2 else (name_of(key), None)
        )
        if station == "system" and not self._is_station(station):
            station = None
        if station is not None and not self._is_station(station):
            mend = suggestion(station, self.stations)
            raise PathError(Problem("unknown-node", f"no station is named {station!r}", mend=mend))
        if job_class is not None and job_class not in self.classes:
            mend = suggestion(job_class, self.classes)
            raise PathError(Problem("unknown-class", f"no class is named {job_class!r}", mend=mend))
        return station, job_class

    def _parse(self, path: str, names: tuple[str, ...] = ()) -> tuple[Place, str] | None:
        """The place and the metric, or other attribute in `names`, that a path stands for."""
        owner, _, metric = path.rpartition(".")
        for station, job_class in ((owner, None), *splits(owner)):
            if job_class is None or job_class in self.classes:
                if station == "system" and metric in (*self._system_metrics, *names):
                    return (None, job_class), metric
                if self._is_station(station) and metric in (*self._station_metrics, *names):
                    return (station, job_class), metric
        return None

    def _parameter(self, path: str) -> Any:
        try:
            return self.network.value(path)
        except PathError:
            raise self._unknown(path) from None

    def _unknown(self, path: str) -> PathError:
        named = [name for name in self.stations if path.startswith(f"{name}.")] or self.stations[:500]
        known = [f"system.{metric}" for metric in self._system_metrics]
        known += [f"{name}.{metric}" for name in named for metric in self._station_metrics]
        mend = suggestion(path, [*known, *list(self.network.parameters())[:2000]])
        return PathError(Problem("unknown-path", f"no metric is named {path!r}", mend=mend, field=path))

    def _cell(self, place: Place) -> tuple[int, int] | None:
        """Where a place stands in a table; None if no job ever gets there."""
        station, job_class = place
        row = -1 if station is None else self._model.station_index.get(station)
        column = -1 if job_class is None else self._model.class_index.get(job_class)
        return None if row is None or column is None else (row, column)

    def _table(self, metric: str) -> Array:
        if metric not in self._tables:
            table = measure(self._model, self._solution.flows, metric)
            self._tables[metric] = np.minimum(
                np.maximum(table, 0), 1 if metric in FRACTIONS else np.inf
            )  # rounding
        return self._tables[metric]

    def _read(self, place: Place, metric: str) -> Array:
        if cell := self._cell(place):
            return self._table(metric)[..., cell[0], cell[1]]
        return np.full(self._solution.flows.jobs.shape[:-2], 0.0 if metric in _COUNTED else np.nan)

    def _bounds(self, place: Place, metric: str) -> tuple[Array, Array]:
        value, cell = self._read(place, metric), self._cell(place)
        top = 1.0 if metric in FRACTIONS else np.inf
        if cell is None or (self.quality is Quality.EXACT and metric not in self._solution.intervals):
            return value, value
        if metric in self._solution.intervals:
            low, high = (
                np.clip(end[..., cell[0], cell[1]], 0, top) for end in self._solution.intervals[metric]
            )
        elif self.quality is Quality.APPROXIMATE and self.error is not None and self.error < 1:
            # The error is relative to the truth, not to the estimate.
            scale = self._scale(place, metric)
            low = np.maximum(
                np.minimum(value / (1 + self.error), value - self.error * (scale > value) * scale), 0
            )
            high = np.minimum(value + self.error * np.maximum(value / (1 - self.error), scale), top)
        else:
            low = high = np.full_like(value, np.nan)
        return np.where(np.isnan(low), 0.0, low), np.where(np.isnan(high), top, high)

    def _scale(self, place: Place, metric: str) -> Array:
        """What an approximation's relative error is a share of, where that is more than the metric itself."""
        if place[0] is None or metric in ("throughput", "arrival_rate", "utilization"):
            return self._read(place, metric)
        if metric in FRACTIONS:
            return np.ones_like(self._read(place, metric))
        jobs = self._read(place, "jobs")
        floor = np.maximum(jobs, self._table("jobs")[..., :-1, -1].mean(axis=-1) / 10)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(
                floor / jobs * self._read(place, "response_time") if metric.endswith("_time") else floor
            )

    def _present(self, values: Array) -> Any:
        """Values as the user gets them."""
        return values


class _Metric(Generic[_Value]):
    def __init__(self, doc: str) -> None:
        self.__doc__ = doc

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, view: View[_Value] | None, owner: type) -> Any:
        return self if view is None else view._get(self.name)


class View(Generic[_Value]):
    """The metrics of one station or of the system, for one class or for all."""

    jobs = _Metric[_Value]("Mean number present.")
    waiting_jobs = _Metric[_Value]("Mean number that wait for a server.")
    response_time = _Metric[_Value](
        "Mean time per visit; for the system, from Source to Sink or of one cycle."
    )
    waiting_time = _Metric[_Value]("Mean time per visit spent without a server.")
    throughput = _Metric[_Value]("Completions per unit time.")
    utilization = _Metric[_Value]("Mean fraction of the servers that are serving; None at a Delay.")
    arrival_rate = _Metric[_Value]("Arrivals per unit time, lost ones too.")
    loss_probability = _Metric[_Value]("Fraction of the arrivals that balk or are dropped.")
    abandon_probability = _Metric[_Value]("Fraction of the arrivals that abandon.")
    wait_probability = _Metric[_Value]("Fraction of the arrivals that are let in and have to wait.")
    vacation_fraction = _Metric[_Value]("Mean fraction of the servers that are on vacation.")
    blocked_fraction = _Metric[_Value]("Mean fraction of the servers that are blocked.")
    broken_fraction = _Metric[_Value]("Mean fraction of the servers that are broken.")

    def __init__(self, owner: Metrics, place: Place) -> None:
        self._owner, self._place = owner, place

    def __getitem__(self, job_class: str | JobClass) -> Any:
        """The same for one class."""
        return type(self)(self._owner, self._owner._place((self._place[0], job_class)))

    __iter__ = None

    def to_dict(self) -> dict[str, Any]:
        """Every metric by name."""
        return {metric: self._get(metric) for metric in self._names()}

    def _names(self) -> tuple[str, ...]:
        return self._owner._system_metrics if self._place[0] is None else self._owner._station_metrics

    def _get(self, metric: str) -> Any:
        if metric not in self._names():
            raise AttributeError(f"{self._title()} has no {metric} here; it has {', '.join(self._names())}")
        return self._owner._present(self._owner._read(self._place, metric))

    def _title(self) -> str:
        station, job_class = self._place
        return (station or "the system") + ("" if job_class is None else f" [{job_class}]")

    def __repr__(self) -> str:
        shown = (
            f"{name} {value:.6g}"
            for name, value in self.to_dict().items()
            if isinstance(value, float) and value
        )
        return f"<{self._title()}: {', '.join(shown)}>"
