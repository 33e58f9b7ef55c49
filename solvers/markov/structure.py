"""The graph of a chain: its transitions, communicating classes, periods and band."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

__all__ = [
    "Indices",
    "Matrix",
    "Sparse",
    "closed_classes",
    "communicating_classes",
    "narrow_order",
    "origins",
    "period",
    "reaching",
    "thin_levels",
    "transitions",
]

Indices = NDArray[np.intp]
Sparse: TypeAlias = Any  # scipy.sparse.csr_array, which has no type information
Matrix: TypeAlias = Any  # anything that csr_array accepts, dense or sparse


def transitions(matrix: Matrix) -> Sparse:
    """A sparse copy of `matrix` without its diagonal, stored zeros or repeated entries."""
    from scipy.sparse import csr_array

    rates = csr_array(matrix, dtype=float, copy=True)
    rates.sum_duplicates()
    rates.data[origins(rates) == rates.indices] = 0
    rates.eliminate_zeros()
    return rates


def origins(rates: Sparse) -> Indices:
    """The row of each stored entry."""
    return np.repeat(np.arange(rates.shape[0]), np.diff(rates.indptr))


def communicating_classes(rates: Sparse) -> tuple[Indices, NDArray[np.bool_]]:
    """The class of each state, and for each class whether it is closed."""
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(rates, connection="strong")
    closed = np.ones(count, dtype=bool)
    if count > 1:
        sources = labels[origins(rates)]
        closed[sources[sources != labels[rates.indices]]] = False
    return labels, closed


def closed_classes(generator: Matrix) -> list[Indices]:
    """The states of each class that is never left, in the order of their first states."""
    labels, closed = communicating_classes(transitions(generator))
    states = np.flatnonzero(closed[labels])
    states = states[np.argsort(labels[states], kind="stable")]
    return sorted(np.split(states, np.flatnonzero(np.diff(labels[states])) + 1), key=lambda group: group[0])


def reaching(rates: Sparse, targets: Indices) -> NDArray[np.bool_]:
    """Which states have a path to one of `targets`."""
    from scipy.sparse.csgraph import dijkstra

    return np.asarray(np.isfinite(dijkstra(rates.T, indices=targets, unweighted=True, min_only=True)))


def period(steps: Sparse) -> int:
    """The greatest common divisor of the cycle lengths of one class; 0 if it has no cycle."""
    from scipy.sparse.csgraph import dijkstra

    depth = dijkstra(steps, indices=0, unweighted=True).astype(int)
    return int(np.gcd.reduce(depth[origins(steps)] + 1 - depth[steps.indices]))


def narrow_order(rates: Sparse) -> tuple[Indices, int]:
    """An order of the states in which no transition jumps far, and the longest jump in it."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    rows = origins(rates)

    def with_bandwidth(order: Indices) -> tuple[Indices, int]:
        place = np.empty_like(order)
        place[order] = np.arange(len(order))
        return order, int(np.abs(place[rows] - place[rates.indices]).max(initial=1))

    orders = np.arange(rates.shape[0]), reverse_cuthill_mckee(rates)
    return min(map(with_bandwidth, orders), key=lambda pair: pair[1])


def thin_levels(rates: Sparse, order: Indices, least: int) -> Indices:
    """Where to cut the states in `order` into the thinnest levels of which only neighbours touch."""
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    here, there = place[origins(rates)], place[rates.indices]
    furthest = np.zeros_like(order)
    np.maximum.at(furthest, np.minimum(here, there), np.maximum(here, there))
    furthest, edges = np.maximum.accumulate(furthest), [0]
    while (edge := edges[-1]) < len(order):
        edges.append(min(max(furthest[edge - 1] + 1 if edge else 0, edge + least), len(order)))
    return np.array(edges)
