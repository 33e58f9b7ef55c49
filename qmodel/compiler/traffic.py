"""The traffic equations: how often each class passes each node if no job is lost."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from qmodel.model import Join, Node
from qmodel.model.routing import Routing, Visit

__all__ = ["Traffic"]

_DENSE_UP_TO = 250
_MOST_SWEEPS = 500


class Traffic:
    """The linear system `x = entering + x P` over the (node, class) pairs of a network.

    A closed loop is cut where it returns to `cuts`, and fed there with one job. A Join is passed as
    often as its Fork, and a policy Router is taken to split evenly.
    """

    def __init__(self, nodes: Mapping[str, Node], routing: Routing, cuts: frozenset[Visit]) -> None:
        self.index = {visit: place for place, visit in enumerate(routing.hops)}
        links: list[tuple[int, int, float]] = []
        for visit, hops in routing.hops.items():
            steps = [(hop[:2], hop.probability) for hop in hops if not isinstance(nodes[hop.node], Join)]
            if join := routing.joins.get(visit[0]):
                steps.append(((join, visit[1]), 1.0))
            links += [(self.index[visit], self.index[to], odds) for to, odds in steps if to not in cuts]
        table = np.array(links).reshape(-1, 3)
        self.origins, self.targets = table[:, 0].astype(np.intp), table[:, 1].astype(np.intp)
        self.probabilities = table[:, 2]

    def solve(self, entering: Mapping[Visit, float]) -> NDArray[np.float64]:
        """The flow through each pair, in the order of `index`."""
        size = len(self.index)
        inflow = np.zeros(size)
        inflow[[self.index[visit] for visit in entering]] = list(entering.values())
        if size > _DENSE_UP_TO:
            return self._solve_sparse(inflow)
        system = np.eye(size)
        np.subtract.at(system, (self.targets, self.origins), self.probabilities)
        return np.asarray(np.linalg.solve(system, inflow), dtype=float)

    def _solve_sparse(self, inflow: NDArray[np.float64]) -> NDArray[np.float64]:
        from scipy import sparse
        from scipy.sparse.linalg import spsolve

        size = len(inflow)
        step = sparse.csr_array((self.probabilities, (self.targets, self.origins)), shape=(size, size))
        # A tangled network would fill in a factorisation, but its jobs leave soon, so sweeps settle fast.
        # Where they do not, the network is long and thin, and factorises cheaply.
        flow = inflow
        for _ in range(_MOST_SWEEPS):
            flow, previous = inflow + step @ flow, flow
            if np.array_equal(flow, previous):
                return np.asarray(flow)
        return np.asarray(spsolve((sparse.eye_array(size) - step).tocsc(), inflow))
