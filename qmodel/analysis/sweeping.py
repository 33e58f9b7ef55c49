"""What if: the metrics of a network over a grid or a list of parameter values."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence, Sized
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import NDArray

from qmodel.answers import tables
from qmodel.answers.flows import Array
from qmodel.answers.quality import Quality
from qmodel.errors import PathError, Problem, suggestion
from qmodel.io.files import FilePath, csv_text, write_atomically
from qmodel.model import Delay, Network, Station
from qmodel.model.values import plain
from qmodel.optional import require
from qmodel.protocol import Options
from qmodel.solving import warn

from . import plots
from .batches import Progress, run_trials
from .metrics import Metric, checked, fault, label, weakest
from .study import Point, Status, Study, Trial, shown, warnings_of

if TYPE_CHECKING:
    from concurrent.futures import Executor

__all__ = ["Sweep", "sweep"]

_MOST_POINTS = 1_000_000
_MOST_ROWS_SHOWN = 40


def sweep(
    network: Network,
    over: Mapping[str, Iterable[Any]] | Iterable[Point],
    metrics: Metric | Iterable[Metric] | Mapping[str, Metric] | None = None,
    executor: Executor | None = None,
    *,
    method: str = "auto",
    tolerance: float = 0.02,
    time_limit: float = 30,
    seed: int = 0,
    progress: Progress = None,
    **settings: Any,
) -> Sweep:
    """Solve a network at many parameter values. A point without an answer is marked, and the sweep goes on.

    Parameters
    ----------
    over
        `{path: values}` for every combination of the values, or a list of `{path: value}` for those points.
    metrics
        Paths or functions of a Result, or `{name: metric}`. By default the system's throughput and response
        time, and each station's jobs, response time and utilization.
    executor
        Any `concurrent.futures.Executor`, or a Dask `Client`. It does not change the answers.
    method, tolerance, time_limit, seed, progress, **settings
        As for `solve`. The time limit is for each point. All points share the seed, so simulated ones use
        common random numbers.

    Examples
    --------
    >>> import qmodel as qm
    >>> desk = qm.kendall("M/M/1", arrival_rate=1, service_rate=2)
    >>> qm.sweep(desk, {"queue.service.rate": [0.5, 2, 5]}, ["queue.jobs"])["queue.jobs"]
    array([ nan, 1.  , 0.25])
    """
    options = Options(tolerance=tolerance, time_limit=time_limit, seed=seed, settings=settings)
    study = Study(network, (), method, options)
    named = _named(_usual_metrics(network) if metrics is None else metrics)
    study.metrics = tuple(named.values())
    points, shape = _grid(over) if isinstance(over, Mapping) else _listed(over)
    paths = tuple(dict.fromkeys(path for point in points for path in point))
    study.check_paths(paths)
    trials = run_trials(study, points, executor, progress)
    warn(cautions := warnings_of(trials, marked=(Status.INVALID, Status.FAILED)))
    values = {
        path: [point[path] if path in point else network.value(path) for point in points] for path in paths
    }
    return Sweep(tuple(named), shape, cautions, values, tuple(trials), _Given(study.metrics))


class _Given(tuple[Metric, ...]):
    """The metrics as they were given. They are not pickled, since a function may not allow it."""

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, ()


@attrs.frozen(eq=False, repr=False)
class Sweep:
    """What `sweep` returns. `sweep["db.jobs"]` is an array with an axis for each parameter of the grid.

    A metric is NaN where its point has no answer. A swept parameter is read in the same way.

    Attributes
    ----------
    metrics
        The name of each metric. A function goes by its own, and a lambda by "metric 1", "metric 2", ...
    shape
        The lengths of the grid's axes, or the length of the list.
    warnings
        Those of the solves, and why points were invalid or failed: each kind once.
    """

    metrics: tuple[str, ...]
    shape: tuple[int, ...]
    warnings: tuple[str, ...]
    _values: Mapping[str, list[Any]]
    _trials: tuple[Trial, ...]
    _given: tuple[Metric, ...] = ()

    def __getitem__(self, key: Metric) -> NDArray[Any]:
        if isinstance(key, str) and key in self._values and key not in self.metrics:
            values = self._values[key]
            numeric = all(isinstance(value, int | float) for value in values)
            return (np.array(values) if numeric else np.fromiter(values, object)).reshape(self.shape)
        return self._read(key, "value")

    __iter__ = None

    def __len__(self) -> int:
        return len(self._trials)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The paths that were swept."""
        return tuple(self._values)

    @property
    def status(self) -> NDArray[np.str_]:
        """At each point "solved", "unstable", "invalid" or "failed" (no method could answer)."""
        return np.reshape([str(trial.status) for trial in self._trials], self.shape)

    @property
    def methods(self) -> NDArray[np.str_]:
        """The method that answered at each point."""
        return np.reshape([trial.method for trial in self._trials], self.shape)

    @property
    def quality(self) -> Quality:
        """The weakest of any value. The table gives that of each point."""
        return weakest(trial.quality for trial in self._trials)

    def interval(self, metric: Metric) -> tuple[Array, Array]:
        """The arrays (low, high) around a metric."""
        return self._read(metric, "low"), self._read(metric, "high")

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON data, with a record for each point. An undefined or infinite value is None."""
        header, *rows = self._table()
        points = [dict(zip(header, map(_as_json, row), strict=True)) for row in rows]
        data = {"parameters": list(self.parameters), "metrics": list(self.metrics), "shape": list(self.shape)}
        return data | {"quality": str(self.quality), "warnings": list(self.warnings), "points": points}

    def to_pandas(self) -> Any:
        """A tidy DataFrame with a row for each point. Inexact metrics also get a low and a high column."""
        header, *rows = self._table()
        return require("pandas", "pandas").DataFrame(rows, columns=header)

    def to_csv(self, path: FilePath | None = None) -> str:
        """The same table as CSV text, which is also written to `path` if one is given."""
        text = csv_text([["" if _is_nan(cell) else cell for cell in row] for row in self._table()])
        if path is not None:
            write_atomically(path, text)
        return text

    def plot(self, *metrics: Metric, ax: Any = None) -> Any:
        """Plot metrics, by default the first, against the longest axis; return the matplotlib axes."""
        return plots.sweep_lines(
            self, [self.metrics[self._column(each)] for each in metrics or self.metrics[:1]], ax
        )

    def _column(self, metric: Metric) -> int:
        if callable(metric) and metric in self._given:
            return self._given.index(metric)
        if (name := label(metric, "<lambda>")) not in self.metrics:
            mend = suggestion(name, [*self.metrics, *self.parameters])
            raise PathError(Problem("unknown-path", f"the sweep did not measure {name!r}", mend=mend))
        return self.metrics.index(name)

    def _read(self, metric: Metric, part: str) -> Array:
        column = self._column(metric)
        return np.reshape([getattr(trial.readings[column], part) for trial in self._trials], self.shape)

    def _table(self) -> list[list[Any]]:
        columns = dict(self._values)
        for name in self.metrics:
            columns[name] = self[name].ravel().tolist()
            if self.quality is not Quality.EXACT:
                columns[f"{name} low"], columns[f"{name} high"] = (
                    end.ravel().tolist() for end in self.interval(name)
                )
        notes = (
            [str(trial.status), trial.method, str(trial.quality) * trial.solved, trial.reason]
            for trial in self._trials
        )
        rows = ([*cells, *note] for *cells, note in zip(*columns.values(), notes, strict=True))
        return [[*columns, "status", "method", "quality", "reason"], *rows]

    def _rows(self, numbers: Iterable[int]) -> list[list[str]]:
        rows = [[*self.parameters, *self.metrics, "answer"]]
        for number in numbers:
            trial = self._trials[number]
            cells = [_with_reach(*reading[:3]) for reading in trial.readings]
            answer = f"{trial.quality}, by {trial.method}" if trial.solved else str(trial.status)
            rows.append([*(shown(values[number]) for values in self._values.values()), *cells, answer])
        return rows

    def _text(self, most: int) -> str:
        lines = [tables.as_text(self._rows(range(min(len(self), most))))]
        lines += [f"... and {len(self) - most:,} more points"] * (len(self) > most)
        return "\n".join([*lines, *(f"Warning: {text}" for text in self.warnings)])

    def __str__(self) -> str:
        return self._text(len(self))

    def __repr__(self) -> str:
        return self._text(_MOST_ROWS_SHOWN)

    def _repr_html_(self) -> str | None:
        if len(self) > _MOST_ROWS_SHOWN:
            return None
        return tables.as_html(self._rows(range(len(self))), " ".join(self.warnings))


def _is_nan(cell: Any) -> bool:
    return isinstance(cell, float) and math.isnan(cell)


def _as_json(cell: Any) -> Any:
    if isinstance(cell, float):
        return cell if math.isfinite(cell) else None
    return cell if isinstance(cell, int | str | None) else repr(cell)


def _with_reach(value: float, low: float, high: float) -> str:
    reach = max(high - value, value - low)
    return (
        "-"
        if math.isnan(value)
        else tables.number(value) + (f" ±{reach:.2g}" if 0 < reach < math.inf else "")
    )


def _usual_metrics(network: Network) -> list[str]:
    paths = ["system.throughput", "system.response_time"]
    for name, node in network.nodes.items():
        if isinstance(node, Station | Delay):
            paths += [
                f"{name}.jobs",
                f"{name}.response_time",
                *[f"{name}.utilization"] * isinstance(node, Station),
            ]
    return paths


def _named(metrics: Any) -> dict[str, Metric]:
    if isinstance(metrics, Mapping):
        named = {str(name): checked(metric) for name, metric in metrics.items()}
    else:
        listed = [metrics] if isinstance(metrics, str) or not isinstance(metrics, Iterable) else metrics
        named = {}
        for number, metric in enumerate(map(checked, listed), 1):
            name = label(metric, f"metric {number}")
            named[name if named.get(name, metric) == metric else f"{name} {number}"] = metric
    if not named:
        raise fault("there is nothing to measure", 'name a metric, such as "system.response_time"')
    return named


def _grid(over: Mapping[str, Any]) -> tuple[list[Point], tuple[int, ...]]:
    axes: list[Any] = []
    for path, values in over.items():
        if isinstance(values, str | Mapping) or not np.iterable(values):
            raise fault(f"the values of {path} are {values!r}", "give a list of them")
        axes.append(values if isinstance(values, Sized) else list(itertools.islice(values, _MOST_POINTS + 1)))
    shape = tuple(map(len, axes))
    _check_size(math.prod(shape) if axes else 0)
    return [dict(zip(over, map(plain, values), strict=True)) for values in itertools.product(*axes)], shape


def _listed(over: Any) -> tuple[list[Point], tuple[int, ...]]:
    points: Sequence[Any] = list(itertools.islice(over, _MOST_POINTS + 1)) if np.iterable(over) else [over]
    if not all(isinstance(point, Mapping) for point in points):
        raise fault(
            "over is neither a grid nor a list of points", "give {path: values} or [{path: value}, ...]"
        )
    _check_size(len(points))
    return [{path: plain(value) for path, value in point.items()} for point in points], (len(points),)


def _check_size(count: int) -> None:
    if not 0 < count <= _MOST_POINTS:
        raise fault(f"the sweep has {count:,} points", f"give from 1 to {_MOST_POINTS:,}")
