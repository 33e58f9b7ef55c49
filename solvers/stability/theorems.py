"""Kinds of multiclass network that are stable at any loads below 1, and one bound for the rest."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from qmodel.answers.flows import Array
from qmodel.compiler.fluid import Indices

from ..fluid.limit import Buffers
from .capacity import ROUNDING

__all__ = ["backlog_gain", "is_last_buffer_first", "is_one_class", "is_one_mix"]


def is_one_class(buffers: Buffers) -> bool:
    """Whether the buffers of each station have one mean, and the same odds for the next station."""
    return _same_within(buffers.station, buffers.means) and _same_within(
        buffers.station, _next_station(buffers)
    )


def is_one_mix(buffers: Buffers, classes: Indices) -> bool:
    """Whether every station sees the same mix of classes, which keep their names and take the same routes.

    FCFS stations pass a mix on unchanged. What is left of the first mix dies out, and the network then
    behaves as one class.
    """
    rates = buffers.rates
    mix = rates / np.bincount(buffers.station, rates)[buffers.station]
    switches = buffers.routing[classes[:, None] != classes].any()
    return (
        not switches and _same_within(classes, mix) and _same_within(buffers.station, _next_station(buffers))
    )


def is_last_buffer_first(buffers: Buffers) -> bool:
    """Whether this is one fixed route, on which each station prefers the later steps (Dai and Weiss 1996)."""
    route = np.flatnonzero(buffers.arrivals).tolist()
    if len(route) != 1:
        return False
    while len(route) < len(buffers.means) and buffers.routing[route[-1]].max() > 1 - ROUNDING:
        route.append(int(buffers.routing[route[-1]].argmax()))
    if len(route) < len(buffers.means) or buffers.routing[route[-1]].any():
        return False
    steps = sorted(route, key=lambda k: buffers.station[k])
    return all(
        buffers.priority[k] < buffers.priority[later]
        for k, later in pairwise(steps)
        if buffers.station[k] == buffers.station[later]
    )


def backlog_gain(buffers: Buffers, in_order: Indices) -> float:
    """A bound on how a backlog grows on its way round the network. Below 1 every fluid path drains.

    Let `Z[k]` be the fluid that has yet to leave buffer `k`, `Y = P'Z` that which has yet to reach it, and
    `U = m Y` the work that has yet to reach a station. Each `Y` and `U` is a sum over the stations before of
    forms `c Z`, and the peak of such a form is bounded by the peaks of that station's own `Y` and `U`. The
    gain is the spectral radius of this map from peaks to peaks. Losing jobs can only lower them.

    `in_order` lists the stations that serve by FCFS or at random.
    """
    if not buffers.means.all():
        return np.inf
    size, rates, loads = len(buffers.means), buffers.rates, buffers.loads
    work = np.eye(len(loads))[buffers.station] * buffers.means[:, None]
    forms = np.vstack([buffers.routing.T, work.T @ buffers.routing.T])
    gains = np.zeros((len(forms), len(forms)))
    for station, load in enumerate(loads):
        here = np.flatnonzero(buffers.station == station)
        bound = _peak_in_order if station in in_order else _peak_in_any_order
        on_y, on_u = bound(forms[:, here], buffers.means[here], forms[:, here] @ rates[here], load)
        common = (on_y / buffers.means[here]).min(axis=1)  # Their sum U peaks no higher than they all do.
        gains[:, here] = on_y - np.outer(common, buffers.means[here])
        gains[:, size + station] = on_u + common
    return float(np.abs(np.linalg.eigvals(gains)).max())


def _peak_in_order(forms: Array, means: Array, growth: Array, load: float) -> tuple[Array, Array]:
    """`c Z` is at most `c Y` plus its `growth` during a wait, which is at most the peak of `U` less `m Y`."""
    return np.maximum(forms - np.outer(growth, means), 0.0), growth


def _peak_in_any_order(forms: Array, means: Array, growth: Array, load: float) -> tuple[Array, Array]:
    """`c Z` starts a busy period at `c Y`. While it grows, `m Z` falls from `U` at the rate `1 - load`."""
    pace, ratio = growth / (1 - load), (forms / means).max(axis=1)
    share = np.divide(ratio, ratio + pace, out=np.zeros_like(pace), where=ratio > 0)  # as c Z <= ratio m Z
    return forms * share[:, None], pace * share


def _next_station(buffers: Buffers) -> Array:
    return buffers.routing @ np.eye(buffers.station.max() + 1)[buffers.station]


def _same_within(groups: Indices, values: Array) -> bool:
    _, first, group = np.unique(groups, return_index=True, return_inverse=True)
    return np.allclose(values, values[first][group], rtol=ROUNDING, atol=0.0)
