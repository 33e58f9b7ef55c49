"""The "fluid" method for transients."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import ClassVar

import attrs
import numpy as np

from qmodel.answers.flows import Array
from qmodel.answers.quality import Quality
from qmodel.answers.solution import Solution
from qmodel.compiler.features import Feature
from qmodel.compiler.fluid import FEATURES, FluidForm, compile_fluid, obstacle
from qmodel.compiler.model import Model
from qmodel.errors import MethodError
from qmodel.model import Schedule
from qmodel.protocol import Offer, Options, Question, Refusal

from .flow import FlowModel
from .limit import Buffers
from .limit_paths import MulticlassPath, OneClassPath
from .snapshots import Path, Snapshot, arrivals_at, to_flows
from .solver import MEANS_ONLY, saturation

__all__ = ["FluidPaths"]

# With any of these it matters how much fluid the servers themselves hold.
_NEED_VOLUMES = (
    Feature.CLOSED,
    Feature.MULTI_SERVER,
    Feature.DELAY,
    Feature.SPEED,
    Feature.DROP,
    Feature.BALKING,
    Feature.PATIENCE,
    Feature.POPULATION_DEPENDENT_ARRIVALS,
)
_MOST_RATE_CHANGES = 100_000


@attrs.frozen
class FluidPaths:
    """The fluid limit of an open network of plain single servers, and the flow model of any other."""

    name: ClassVar[str] = "fluid"
    question: ClassVar[Question] = Question.TRANSIENT
    accepts: ClassVar[frozenset[Feature]] = FEATURES | {Feature.TIME_VARYING_ARRIVALS}

    def assess(self, model: Model) -> Offer | Refusal:
        """An offer without an error figure."""
        for station in model.stations:
            if station.patience is not None and station.discipline not in ("ps", "random"):
                ranks = [
                    model.classes[model.class_index[name]].priority for name in model.visitors[station.name]
                ]
                if len(ranks) > (1 if station.discipline == "fcfs" else len(set(ranks))):
                    return Refusal(
                        f"it does not model abandonment from one line of several classes (at {station.name})"
                    )
        if reason := obstacle(model):
            return Refusal(reason)
        return Offer(Quality.APPROXIMATE, 0.05 * len(model.stations), automatic=False)

    def solve(self, model: Model, options: Options) -> Solution:
        """The path, with the time to drain, the last growth rates and the saturation point in its details."""
        form, times = model.compiled(compile_fluid), options.request.times
        path, note = _start(model, options)
        states = Snapshot(*np.stack(list(_snapshots(form, path, times)), axis=1))
        rates = [form.source_rates(time, jobs.sum()) for time, jobs in zip(times, states.jobs, strict=True)]
        growth = np.bincount(form.station, states.change[-1]).tolist()
        details = {
            "drain_time": None if path.drained_at is None else float(path.drained_at),
            "growth_rates": dict(zip(model.station_index, growth, strict=True)),
        }
        flows = to_flows(model, states, np.array(rates))
        warnings = tuple(_shapes_that_matter(model))[:1]
        return Solution(
            flows, warnings=warnings, notes=(note, MEANS_ONLY), details=details | saturation(model)
        )


def _shapes_that_matter(model: Model) -> Iterator[str]:
    """Where many jobs run their clocks side by side, the path depends on more than the mean."""
    for station in model.stations:
        laws = [station.service_of(name) for name in model.visitors[station.name] if station.servers > 1]
        if not all(law.is_exponential for law in filter(None, [*laws, station.patience])):
            yield (
                f"the fluid takes the times at {station.name} to be exponential, which shifts its path for "
                "about as long as they last; use qm.transient for their true laws"
            )


def _start(model: Model, options: Options) -> tuple[Path, str]:
    form = model.compiled(compile_fluid)
    volumes = options.request.initial[form.station, form.job_class]
    check_time = partial(options.check_time, "following the fluid")
    if model.features.any(*_NEED_VOLUMES):
        return FlowModel(
            form, volumes, check_time
        ), "This is the flow model: volumes include the jobs in service."
    buffers = Buffers(
        form.station, form.means, form.routing, np.zeros_like(volumes), form.priority, form.weights
    )
    kind = OneClassPath if len(volumes) == len(model.stations) else MulticlassPath
    return kind(
        buffers, volumes, check_time
    ), "This is the fluid limit: a server that keeps up holds no fluid."


def _snapshots(form: FluidForm, path: Path, times: Array) -> Iterator[Snapshot]:
    """Follow the path through each stretch of constant rates. A new rate holds from its own time on."""
    horizon = float(times[-1])
    starts = sorted({0.0, *(time for source in form.sources for time in _rate_changes(source.rate, horizon))})
    stretches = np.split(times, np.searchsorted(times, starts[1:]))
    for (start, end), within in zip(pairwise([*starts, horizon]), stretches, strict=True):
        yield from path.follow(within, end, arrivals_at(form, (start + end) / 2))


def _rate_changes(rate: object, horizon: float) -> list[float]:
    if not isinstance(rate, Schedule):
        return []
    periods = 1 if rate.period is None else math.floor(horizon / rate.period) + 1
    if periods * len(rate.times) > _MOST_RATE_CHANGES:
        raise MethodError(
            f"the rates change over {_MOST_RATE_CHANGES} times; shorten the times, or use the mean rate"
        )
    changes = np.add.outer(np.arange(periods) * (rate.period or 0.0), rate.times).ravel()
    return [time for time in changes.tolist() if time <= horizon]
