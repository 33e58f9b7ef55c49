"""Where the flow model comes to rest, and the birth-death estimate of how a station strays from there."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from qmodel.answers.flows import Array
from qmodel.compiler.fluid import FluidForm
from qmodel.errors import MethodError

from .flow import FlowModel
from .snapshots import Arrivals, Snapshot

__all__ = ["closed_marginal", "open_marginal", "outflow_curve", "settle", "volumes_at"]

_MOST_ROUNDS = 16
_MOST_LEVELS = 2_000_000


def settle(form: FluidForm, guess: Array, arrivals: Arrivals, check_time: Callable[[], None]) -> Snapshot:
    """Follow the flow model from a guess, for ever longer, until nothing moves."""
    path, horizon = FlowModel(form, guess, check_time, keep_order=False), form.means.max()
    state = path.snapshot(arrivals)
    for _ in range(_MOST_ROUNDS):
        if (np.abs(state.change) <= 1e-9 * state.arriving + 1e-12 * state.arriving.max()).all():
            return state
        horizon *= 6
        (state,) = path.follow(np.array([horizon]), horizon, arrivals)
    raise MethodError("the fluid does not come to rest; qm.fluid shows what it does")


def volumes_at(form: FluidForm, work: Array) -> Array:
    """The least volume at which each station does its `work`, or the most that it can do."""
    volumes = np.minimum(work, form.servers)
    for station, table in form.speeds.items():
        best = np.maximum.accumulate([0.0, *table])
        wanted = np.minimum(work[..., station], best[-1])
        jobs = np.maximum(np.searchsorted(best, wanted), 1)
        volumes[..., station] = jobs - (best[jobs] - wanted) / (best[jobs] - best[jobs - 1])
    return np.asarray(volumes)


def outflow_curve(form: FluidForm, demands: Array) -> tuple[Array, Array]:
    """The corners (volume, throughput) of a closed network's equilibria. The last is the saturation point.

    `demands` is the work of a cycle at each station. With no bottleneck the curve outruns any population.
    """
    visited = np.flatnonzero(demands).tolist()
    corners = [form.speeds.get(station, form.servers[[station]]) / demands[station] for station in visited]
    top = min([*(each.max() for each in corners), 1e18 / demands.sum()])
    throughputs = np.unique(np.minimum(np.concatenate([[0.0, top], *corners]), top))
    return volumes_at(form, np.outer(throughputs, demands)).sum(axis=1), throughputs


def closed_marginal(form: FluidForm, demands: Array, population: int, station: int) -> Array | None:
    """The law of a station that is fed by the fluid outflow of the rest of a closed network (Marie 1978)."""
    rest = np.where(np.arange(len(demands)) == station, 0.0, demands)
    if population > _MOST_LEVELS:
        return None
    if not rest.any():
        return np.append(np.zeros(population), 1.0)
    jobs = np.arange(1.0, population + 1)
    births = np.interp(population + 1 - jobs, *outflow_curve(form, rest)) * demands[station]
    return _birth_death(births / form.speed(station, jobs))


def open_marginal(form: FluidForm, state: Snapshot, station: int) -> tuple[Array, float] | None:
    """The law of a station fed at its equilibrium rate: a table, and the ratio with which it goes on."""
    here = form.station == station
    rate = state.arriving[here].sum()
    mean = state.arriving[here] @ form.means[here] / rate if rate else 1.0
    impatience, servers = form.impatience[here][0], form.servers[station]
    balking = form.balking.get(station, np.zeros(1))
    top = max(len(balking), len(form.speeds.get(station, ())), servers if servers < np.inf else 0) + 1
    if impatience or servers == np.inf:
        spread = rate * (1 / impatience if impatience else mean)
        top += state.jobs[here].sum() + 12 * np.sqrt(spread) + 40
    if (top := top if form.capacity[station] == np.inf else form.capacity[station]) > _MOST_LEVELS:
        return None
    jobs = np.arange(1, int(top) + 1)
    deaths = form.speed(station, jobs.astype(float)) / mean + impatience * np.maximum(jobs - servers, 0)
    ratios = rate * (1 - balking[np.minimum(jobs, len(balking)) - 1]) / deaths
    ratio = float(ratios[-1]) if form.capacity[station] == np.inf and ratios.all() else 0.0
    if ratio >= 1:
        return None
    table = _birth_death(ratios)
    return table / (1 + table[-1] * ratio / (1 - ratio)), ratio


def _birth_death(ratios: Iterable[float]) -> Array:
    with np.errstate(divide="ignore"):
        logs = np.cumsum(np.log([1.0, *ratios]))
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())
