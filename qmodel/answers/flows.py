"""The additive means that a solver reports, and the metrics that follow from them."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from qmodel.compiler.model import Model

__all__ = ["FRACTIONS", "STATION_METRICS", "SYSTEM_METRICS", "Array", "Flows", "measure"]

Array: TypeAlias = NDArray[np.float64]

STATION_METRICS = (
    "jobs",
    "waiting_jobs",
    "response_time",
    "waiting_time",
    "throughput",
    "utilization",
    "arrival_rate",
    "loss_probability",
    "abandon_probability",
    "wait_probability",
    "vacation_fraction",
    "blocked_fraction",
    "broken_fraction",
)
SYSTEM_METRICS = ("jobs", "throughput", "response_time", "loss_probability")
FRACTIONS = tuple(
    name for name in STATION_METRICS if name.endswith(("utilization", "probability", "fraction"))
)


@attrs.frozen(kw_only=True, eq=False)
class Flows:
    """Mean counts and rates. Every array may have leading axes, for times or replications.

    NaN stands for a value that the method does not know; None for zeros, unless said otherwise.

    Attributes
    ----------
    jobs, waiting, busy
        [station, class]: jobs inside or in orbit; those without a server; servers serving.
    throughput, lost, abandoned
        [station, class]: rates of completions, of jobs that balk or are dropped, and of abandonments.
    delayed
        [station, class]: the rate of arrivals that are let in and have to wait; None if unknown.
    arrivals
        [station, class]: the rate of arrivals, lost ones too; by default the sum of what leaves.
    away, blocked, broken
        [station]: servers in that state.
    chain_jobs, chain_throughput
        [chain]: whole jobs in the network; the rate at which they reach a Sink or end a cycle.
    chain_arrivals, chain_admitted
        [chain]: the rate of new jobs, and of those let in at their first station; by default the throughput,
        which is also what they are for a closed chain.
    """

    jobs: Array
    waiting: Array
    busy: Array
    throughput: Array
    chain_jobs: Array
    chain_throughput: Array
    lost: Array | None = None
    abandoned: Array | None = None
    delayed: Array | None = None
    arrivals: Array | None = None
    away: Array | None = None
    blocked: Array | None = None
    broken: Array | None = None
    chain_arrivals: Array | None = None
    chain_admitted: Array | None = None

    def map(self, change: Callable[[Array], Array]) -> Flows:
        """Apply a function to every array that is there."""
        arrays = attrs.asdict(self, recurse=False)
        return Flows(**{name: change(array) for name, array in arrays.items() if array is not None})

    @property
    def departures(self) -> Array:
        """The rate at which jobs leave, in any way."""
        return self.throughput + _or(self.lost, 0.0) + _or(self.abandoned, 0.0)


def measure(model: Model, flows: Flows, metric: str) -> Array:
    """One metric as a table [..., station, class], NaN where it has no meaning.

    The last row is the system, where each class shows its chain. The last column is all classes together.
    """
    *leading, stations, classes = flows.jobs.shape
    table = np.full((*leading, stations + 1, classes + 1), np.nan, dtype=flows.jobs.dtype)
    with np.errstate(divide="ignore", invalid="ignore"):
        if metric.endswith("_fraction"):
            state = {"vacation": flows.away, "blocked": flows.blocked, "broken": flows.broken}
            table[..., :-1, -1] = _or(state[metric.removesuffix("_fraction")], 0.0) / model.servers
        elif metric == "utilization":
            servers = np.where(np.isinf(model.servers), np.nan, model.servers)
            table[..., :-1, :] = _with_total(flows.busy) / servers[:, None]
        else:
            table[..., :-1, :] = _ratio(*_station_terms(flows, metric))
        if metric in SYSTEM_METRICS:
            table[..., -1, :] = _ratio(*_system_terms(model, flows, metric)).take(
                model.shared(_chain_columns), axis=-1
            )
    return table


def _chain_columns(model: Model) -> NDArray[np.intp]:
    return np.append(model.chain_of, -1)


def _or(array: Array | None, default: Array | float) -> Array | float:
    return default if array is None else array


def _with_total(array: Array) -> Array:
    return np.concatenate([array, np.add.reduce(array, axis=-1, keepdims=True)], axis=-1)


def _ratio(top: Array, bottom: Array | None) -> Array:
    return _with_total(top) if bottom is None else _with_total(top) / _with_total(bottom)


def _station_terms(flows: Flows, metric: str) -> tuple[Array, Array | None]:
    if counted := {"jobs": "jobs", "waiting_jobs": "waiting", "throughput": "throughput"}.get(metric):
        return getattr(flows, counted), None
    arrivals = flows.departures if flows.arrivals is None else flows.arrivals
    if metric == "arrival_rate":
        return arrivals, None
    if metric.endswith("_time"):
        # Not arrivals less losses, which cancels where nearly all are lost.
        admitted = flows.throughput + _or(flows.abandoned, 0.0)
        return flows.jobs if metric == "response_time" else flows.waiting, admitted
    rates = {
        "loss_probability": _or(flows.lost, 0.0),
        "abandon_probability": _or(flows.abandoned, 0.0),
        "wait_probability": _or(flows.delayed, np.nan),
    }
    return rates[metric] + np.zeros_like(arrivals), arrivals


def _system_terms(model: Model, flows: Flows, metric: str) -> tuple[Array, Array | None]:
    done = flows.chain_throughput
    if metric == "response_time":
        return flows.chain_jobs, done if flows.chain_admitted is None else flows.chain_admitted
    if metric == "loss_probability":
        is_open = np.array([not chain.population for chain in model.chains])
        offered = (done if flows.chain_arrivals is None else flows.chain_arrivals) * is_open
        if model.routing.joins:  # lost tasks need not be lost jobs
            return offered - done * is_open, offered
        gone = (np.zeros_like(flows.jobs) + _or(flows.lost, 0.0) + _or(flows.abandoned, 0.0)).sum(axis=-2)
        return gone @ model.membership * is_open, offered
    return flows.chain_jobs if metric == "jobs" else done, None
