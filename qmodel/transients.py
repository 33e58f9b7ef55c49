"""Questions about a network over time."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .answers.flows import Array
from .compiler.model import Model
from .errors import ModelError, Problem, suggestion
from .model import Network
from .model.classes import name_of
from .protocol import Options, Question, TransientRequest
from .selection import Selection
from .solving import warn
from .trajectory import Trajectory

if TYPE_CHECKING:
    from concurrent.futures import Executor

__all__ = ["transient", "transient_request"]


def transient(
    network: Network,
    times: ArrayLike,
    initial: Mapping[Any, Any] | None = None,
    method: str = "auto",
    tolerance: float = 0.02,
    time_limit: float = 30,
    seed: int = 0,
    *,
    executor: Executor | None = None,
    progress: Callable[[float], object] | bool | None = None,
    **settings: Any,
) -> Trajectory:
    """The mean state of a network over time. It need not be stable.

    Parameters
    ----------
    times
        Rising times, from 0 up.
    initial
        The jobs at time 0: `{"db": 5}`, or `{("db", "batch"): 5}` where several classes come to a station.
        Closed jobs that are not placed start at their reference.
    method, tolerance, time_limit, seed, executor, progress, **settings
        As for `solve`.
    """
    model = Model(network)
    options = Options(
        tolerance=tolerance,
        time_limit=time_limit,
        seed=seed,
        executor=executor,
        progress=progress,
        settings=settings,
        request=transient_request(model, times, initial, whole=method != "fluid"),
    )
    selection = Selection(model, options, Question.TRANSIENT)
    solution = selection.run(method)
    trajectory = Trajectory(selection, solution)
    warn(trajectory.warnings)
    return trajectory


def transient_request(
    model: Model, times: ArrayLike, initial: Mapping[Any, Any] | None, whole: bool
) -> TransientRequest:
    """Checked times and initial jobs.

    A closed job whose reference is a Fork or a Join is at no station, and is left for the solver to start.
    """
    jobs = np.zeros((len(model.stations), len(model.classes)))
    if not isinstance(initial, Mapping | None):
        raise _fault(f"initial is {initial!r}", "give {station: jobs}")
    for key, count in (initial or {}).items():
        for job_class, number in count.items() if isinstance(count, Mapping) else [(None, count)]:
            station, job_class = key if isinstance(key, tuple) and len(key) == 2 else (key, job_class)
            jobs[_cell(model, name_of(station), name_of(job_class))] += _count(
                number, name_of(station), whole
            )
    _place_the_rest(model, jobs)
    for station, count in zip(model.stations, jobs.sum(axis=1), strict=True):
        if station.capacity is not None and count > station.capacity and station.retrial is None:
            message = f"{count:g} jobs at time 0 do not fit in its capacity of {station.capacity}"
            raise _fault(message, "spread them with initial=", station.name)
    return TransientRequest(_times(times), jobs)


def _fault(message: str, mend: str, node: str | None = None) -> ModelError:
    return ModelError(Problem("bad-value", message, node, mend))


def _times(times: ArrayLike) -> Array:
    try:
        given = np.atleast_1d(np.asarray(times))
    except ValueError:  # a ragged list
        given = np.array([])
    if given.dtype.kind not in "iuf" or given.ndim != 1 or not given.size or not np.isfinite(given).all():
        raise _fault("times is not a list of finite numbers", "give one, such as numpy.linspace(0, 10, 101)")
    if given[0] < 0 or (np.diff(given.astype(float)) < 0).any():
        raise _fault("times must rise from 0 or later", "sort them")
    return given.astype(float)


def _count(number: Any, station: str, whole: bool) -> float:
    if (
        not isinstance(number, int | float | np.number)
        or not 0 <= number < np.inf
        or (whole and float(number) % 1)
    ):
        raise _fault(f"it cannot start with {number!r} jobs", "give a whole number of 0 or more", station)
    return float(number)


def _cell(model: Model, station: str, job_class: str | None) -> tuple[int, int]:
    if station not in model.station_index:
        raise _fault(f"jobs come to no station named {station!r}", suggestion(station, model.station_index))
    visitors = model.visitors[station]
    if job_class is None and len(visitors) > 1:
        raise _fault(
            "several classes come here", f"name one: initial={{({station!r}, {visitors[0]!r}): ...}}", station
        )
    if job_class is not None and job_class not in visitors:
        raise _fault(f"class {job_class!r} does not come here", suggestion(job_class, visitors), station)
    name = job_class or visitors[0]
    if fork := model.routing.enclosing[station, name]:
        raise _fault(
            f"it lies inside {fork}, and a task cannot start without its job", "start them before it", station
        )
    return model.station_index[station], model.class_index[name]


def _place_the_rest(model: Model, jobs: Array) -> None:
    """Start closed jobs at their reference and, when that is full, at the next stations that have room."""
    for chain in (chain for chain in model.chains if chain.population):
        left = chain.population - jobs[:, chain.classes].sum()
        if left < -1e-9:
            name = model.classes[chain.classes[0]].name
            raise _fault(
                f"initial places more than the {chain.population} jobs of class {name}", "place fewer"
            )
        for number in chain.classes:
            name = model.classes[number].name
            own = min(left, max((model.classes[number].population or 0) - jobs[:, number].sum(), 0))
            left -= own
            start = model.routing.starts.get(name)
            if start not in model.station_index:
                continue
            for node in (start, *model.station_index):
                if model.routing.enclosing.get((node, name), "never there") is None and own > 0:
                    row = model.station_index[node]
                    room = max((model.stations[row].capacity or np.inf) - jobs[row].sum(), 0)
                    jobs[row, number] += min(own, room)
                    own -= min(own, room)
            jobs[model.station_index[start], number] += own
