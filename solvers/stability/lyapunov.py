"""Linear programs that look for a Lyapunov function of the fluid model.

Both kinds of function are built from linear forms `L q` with `L >= 0`. Each form must fall whenever certain
buffers take all of their station's time, whatever the other stations do. As `L >= 0`, losing jobs or
receiving fewer can only help, so a proof also covers the network with losses.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from qmodel.answers.flows import Array
from qmodel.compiler.fluid import Indices

from ..fluid.limit import Buffers

__all__ = ["piecewise_linear_function", "quadratic_function"]

_LEAST_DRIFT = 1e-6  # Well above the tolerance of the LP solver.

_Row = list[tuple[int, float]]  # The terms (variable, coefficient) of a sum that must not be positive.


def piecewise_linear_function(buffers: Buffers) -> Array | None:
    """Forms, one a station, whose maximum falls until the fluid is gone, under every non-idling policy.

    The form of an empty station is at most the mean of the others, so a busy station attains the maximum.
    For two stations such forms exist whenever every policy is stable (Bertsimas, Gamarnik and Tsitsiklis
    1996).
    """
    stations, size = int(buffers.station.max()) + 1, len(buffers.means)
    forms = np.arange(stations * size).reshape(stations, size)
    dominated = [
        [(forms[other, k], stations - 1.0 if other == station else -1.0) for other in range(stations)]
        for station in range(stations)
        for k in np.flatnonzero(buffers.station != station)
    ]
    working = [np.flatnonzero(buffers.station == station) for station in range(stations)]
    return _falling_forms(buffers, forms, working, dominated)


def quadratic_function(buffers: Buffers) -> Array | None:
    """A symmetric `Q` such that `q Q q` falls until the fluid is gone, under the given priorities.

    The derivative is twice the sum of `q[k] (Q q')[k]`, so row `k` need fall only while buffer `k` holds
    fluid, which shuts out the lower priorities of its station (Kumar and Meyn 1995).
    """
    size = len(buffers.means)
    forms = np.zeros((size, size), dtype=np.intp)
    forms[np.triu_indices(size)] = np.arange(size * (size + 1) // 2)
    working = [
        np.flatnonzero((buffers.station == station) & (buffers.priority >= priority))
        for station, priority in zip(buffers.station, buffers.priority, strict=True)
    ]
    return _falling_forms(buffers, np.maximum(forms, forms.T), working, [])


def _falling_forms(
    buffers: Buffers, forms: Indices, working: Sequence[Indices], rows: Iterable[_Row]
) -> Array | None:
    """Maximise the rate at which each form falls while its `working` buffers have their station."""
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    drift = int(forms.max()) + 1
    effects = drift + 1 + np.arange(len(forms) * (buffers.station.max() + 1)).reshape(len(forms), -1)
    rows = list(rows)
    bounds = np.tile([0.0, np.inf], (effects.max() + 1, 1))
    bounds[:drift, 1] = 1.0
    for form, busy, effect in zip(forms, working, effects, strict=True):
        rows.extend(_drift_rows(buffers, form, busy, effect, drift))
        bounds[effect[buffers.station[busy[0]]], 0] = -np.inf  # Only this station cannot idle.
    row, column, value = zip(*((i, *term) for i, terms in enumerate(rows) for term in terms), strict=True)
    matrix = coo_array((value, (row, column)), shape=(len(rows), len(bounds)))
    goal = -1.0 * (np.arange(len(bounds)) == drift)
    best = linprog(goal, A_ub=matrix, b_ub=np.zeros(len(rows)), bounds=bounds)
    return np.asarray(best.x[forms]) if best.success and best.x[drift] > _LEAST_DRIFT else None


def _drift_rows(
    buffers: Buffers, form: Indices, busy: Indices, effect: Indices, drift: int
) -> Iterator[_Row]:
    """`effect[s]` bounds what station `s` does to the form; with the arrivals they add up to `-drift`."""
    inflow = buffers.arrivals.sum()  # The unit of time, so that the drift has no dimension.
    takes_time = buffers.means > 0  # A service of no length must not raise the form at all.
    moves = (buffers.routing - np.eye(len(form))) / np.where(takes_time, inflow * buffers.means, 1.0)[:, None]
    for k in np.union1d(busy, np.flatnonzero(buffers.station != buffers.station[busy[0]])):
        terms = [(form[j], moves[k, j]) for j in np.flatnonzero(moves[k])]
        yield [*terms, (effect[buffers.station[k]], -1.0 * takes_time[k])]
    yield [*zip(form, buffers.arrivals / inflow, strict=True), *((e, 1.0) for e in effect), (drift, 1.0)]
