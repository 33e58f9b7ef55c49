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

    Let `Z[k]` be the fluid that has yet to leave buffer `k`, and `Y = P'Z` that which has yet to reach it.
    A station's work ahead, the sum of `m Z`, falls while the station is busy, so in the end it is at most the
    sum of `m max Y`. That bounds `Z[k]` under any discipline. At the stations that serve `in_order`,
    `Z[k](t + wait) = Y[k](t) + rate[k] wait` gives the sharper `max Y[k] + rate[k] (m max Y of the others)`.
    The gain is the spectral radius of the map from `max Z` to these bounds.
    """
    means, identity = buffers.means, np.eye(len(buffers.means))
    if not means.all():
        return np.inf
    rivals = (buffers.station[:, None] == buffers.station) & (buffers.priority[:, None] <= buffers.priority)
    pace = np.where(np.isin(buffers.station, in_order), buffers.rates, 1 / means)
    bounds = identity + (rivals - identity) * np.outer(pace, means)
    return float(np.abs(np.linalg.eigvals(bounds @ buffers.routing.T)).max())


def _next_station(buffers: Buffers) -> Array:
    return buffers.routing @ np.eye(buffers.station.max() + 1)[buffers.station]


def _same_within(groups: Indices, values: Array) -> bool:
    _, first, group = np.unique(groups, return_index=True, return_inverse=True)
    return np.allclose(values, values[first][group], rtol=ROUNDING, atol=0.0)
