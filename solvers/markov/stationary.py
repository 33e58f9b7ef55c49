"""The stationary law of a finite chain, and the linear systems that give its derivatives."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from qmodel.errors import MethodError, TimeLimitError

from .elimination import Array, Level, check_deadline, dense_law, level_law
from .inverses import (
    MOST_STORED,
    Factorisation,
    Krylov,
    bicgstab,
    factorisation_seconds,
    gcrot,
)
from .refinement import Refinement
from .structure import (
    Indices,
    Matrix,
    Sparse,
    communicating_classes,
    narrow_order,
    origins,
    thin_levels,
    transitions,
)

__all__ = ["Balance", "banded_law", "stationary", "stationary_seconds"]

_Answer = TypeVar("_Answer")

_GTH, _LU, _BICGSTAB, _GCROT = "GTH elimination", "sparse LU", "BiCGSTAB", "GCROT"
_LEAST_BLOCK = 32
_LARGEST_DENSE = 300
_MOST_PREMIUM = 0.5  # seconds
_NEGLIGIBLE_SECONDS = 0.03  # below this, GTH is taken for its precision even where another is faster


def stationary(generator: Matrix, *, guess: Array | None = None, deadline: float | None = None) -> Array:
    """The stationary law of a chain with one closed class. See `Balance` for the arguments.

    Examples
    --------
    >>> stationary([[-1, 1], [3, -3]])
    array([0.75, 0.25])
    """
    if isinstance(generator, np.ndarray) and len(generator) <= _LARGEST_DENSE:
        with contextlib.suppress(MethodError):  # its first state is transient, or too rare for a float
            return dense_law(generator.astype(float))
    return Balance(generator, guess=guess, deadline=deadline).law


def stationary_seconds(states: float, transitions: float, bandwidth: float | None = None) -> float:
    """An estimate of the time that `stationary` takes.

    `bandwidth` is the number of states in the widest cross-section of the chain. By default it is that of
    a lattice in three dimensions.
    """
    costs = _costs(states, transitions, states ** (2 / 3) if bandwidth is None else bandwidth)
    return 3e-4 + 1.5e-7 * transitions + costs[_in_order(costs)[0]]


class Balance:
    """The balance equations of a chain, solved, and kept ready for other right-hand sides.

    Small and narrow chains are solved by GTH elimination, and others by the cheapest of sparse LU and two
    Krylov methods. If one fails, the next is tried. A small residual proves little on a stiff chain, so each
    state's residual is weighed by how long the chain takes to forget a visit there.

    Parameters
    ----------
    generator
        The rate from each state (row) to each other, dense or sparse. The diagonal is not read, so a
        stochastic matrix P stands for the generator P - I.
    guess
        A law near the answer, from which an iterative method starts.
    deadline
        The `time.monotonic()` at which to give up, in later solves too.

    Attributes
    ----------
    law
        The stationary law. Transient states have probability 0.
    method
        The method that gave it, and any that failed before.
    error
        An estimate of the sum of its absolute errors.

    Raises
    ------
    MethodError
        If there are several closed classes, or no method reaches the accuracy.
    """

    law: Array
    method: str
    error: float

    def __init__(
        self, generator: Matrix, *, guess: Array | None = None, deadline: float | None = None
    ) -> None:
        self._rates, self._deadline = transitions(generator), deadline
        self._ready: dict[str, Refinement] = {}
        if not (np.isfinite(self._rates.data).all() and (self._rates.data > 0).all()):
            raise MethodError("the chain has a rate that is negative or not finite")
        labels, closed = communicating_classes(self._rates)
        if closed.sum() > 1:
            raise MethodError(f"the chain has {closed.sum()} closed classes, so no single steady state")
        if len(closed) == 1:
            find_law = functools.partial(self._find_law, guess=guess)
            (self.law, self.error), self.method = self._try_in_turn(self._plan, find_law)
            return
        kept = np.flatnonzero(closed[labels])
        part = Balance(
            self._rates[kept][:, kept], guess=None if guess is None else guess[kept], deadline=deadline
        )
        self.law, self.method, self.error = np.zeros(len(labels)), part.method, part.error
        self.law[kept] = part.law

    def __getstate__(self) -> dict[str, object]:
        """SuperLU's factors do not pickle, and are made again when needed."""
        return {**self.__dict__, "_ready": {}, "_deadline": None}

    def solve(self, right: Array) -> Array:
        """The row vector x with x Q = `right` and sum 0. `right` must sum to 0."""
        return self._refined(lambda refinement: refinement.solve(right))

    def solve_adjoint(self, rewards: Array) -> Array:
        """The column vector h with Q h = `rewards` - `law @ rewards`, and `law @ h` = 0.

        The derivative of `law @ rewards` along any change dQ of the generator is `-(law @ dQ) @ h`, so this
        one solve gives the gradient in any number of parameters.
        """
        return self._refined(lambda refinement: refinement.solve_adjoint(rewards))

    @functools.cached_property
    def _band(self) -> tuple[Indices, int]:
        size = self._rates.shape[0]
        return (np.arange(size), size) if size <= 4 * _LEAST_BLOCK else narrow_order(self._rates)

    @functools.cached_property
    def _plan(self) -> list[str]:
        return _in_order(_costs(self._rates.shape[0], self._rates.nnz, self._band[1]))

    def _try_in_turn(self, methods: list[str], attempt: Callable[[str], _Answer]) -> tuple[_Answer, str]:
        failures: list[str] = []
        for method in methods:
            check_deadline(self._deadline)
            try:
                with np.errstate(all="ignore"):  # a diverging iteration overflows before it is rejected
                    answer = attempt(method)
            except TimeLimitError:
                raise
            except MethodError as failure:
                failures.append(f"{method} failed: {failure}")
            else:
                return answer, f"{method} ({'; '.join(failures)})" if failures else method
        raise MethodError("the balance equations could not be solved accurately; " + "; ".join(failures))

    def _find_law(self, method: str, guess: Array | None) -> tuple[Array, float]:
        if method == _GTH:
            order, width = self._band
            edges = (
                np.array([0, width]) if width == len(order) else thin_levels(self._rates, order, _LEAST_BLOCK)
            )
            return banded_law(self._rates, order, edges, self._deadline), 1e-16 * len(order)
        refinement = self._prepare(method)
        found = refinement.find_law(guess)
        self._ready = {method: refinement}
        return found

    def _prepare(self, method: str) -> Refinement:
        if method == _LU:
            return Refinement(self._rates, Factorisation, self._deadline)
        iterate = bicgstab if method == _BICGSTAB else gcrot
        most = int(15 * _krylov_steps(self._rates.shape[0], self._band[1]))
        krylov = functools.partial(Krylov, iterate=iterate, most_products=most, deadline=self._deadline)
        return Refinement(self._rates, krylov, self._deadline)

    def _refined(self, task: Callable[[Refinement], Array]) -> Array:
        def attempt(method: str) -> Array:
            if method not in self._ready:
                refinement = self._prepare(method)
                refinement.adopt(self.law)
                self._ready = {method: refinement}
            return task(self._ready[method])

        methods = [method for method in self._plan if method != _GTH]
        return self._try_in_turn(sorted(methods, key=lambda method: method not in self._ready), attempt)[0]


def _krylov_steps(states: float, bandwidth: float) -> float:
    """Information must cross the chain, whose length is its size over its width."""
    return 30 + 3 * states / max(bandwidth, 1)


def _costs(states: float, transitions: float, bandwidth: float) -> dict[str, float]:
    """Estimated seconds for each method whose factors fit in memory."""
    states, transitions = min(states, 1e30), min(transitions, 1e30)
    width = min(max(bandwidth, 1), states)
    step = 4e-5 + 1e-8 * states + 1.4e-9 * transitions
    costs = {_BICGSTAB: 3e-3 + 2 * _krylov_steps(states, width) * step}
    costs[_GCROT] = 4 * costs[_BICGSTAB]
    block = max(width, _LEAST_BLOCK)
    if states * block <= MOST_STORED:
        costs[_GTH] = states * (6e-6 + 4e-8 * block + 1.2e-10 * block**2)
    if math.isfinite(seconds := factorisation_seconds(states, width)):
        costs[_LU] = seconds
    return costs


def _in_order(costs: dict[str, float]) -> list[str]:
    """Cheapest first, but a direct method is worth some time for its precision in the tails."""
    worth = {_GTH: _NEGLIGIBLE_SECONDS, _LU: _NEGLIGIBLE_SECONDS / 2}
    premiums = {
        method: min(costs[method] / 2, _MOST_PREMIUM) + worth[method] for method in worth.keys() & costs
    }
    return sorted(costs, key=lambda method: costs[method] - premiums.get(method, 0))


def banded_law(rates: Sparse, order: Indices, edges: Indices, deadline: float | None = None) -> Array:
    """The stationary law of an irreducible chain by GTH elimination, in time linear in its length.

    The states in `order` are cut at `edges`, from 0 to their number, into levels of which only neighbours
    touch. Small levels are merged, since each costs some time however small it is.
    """
    size = len(order)
    if len(edges) == 2:
        return dense_law(rates.toarray())
    edges = np.unique(np.append(edges[edges.searchsorted(np.arange(0, size, _LEAST_BLOCK))], size))
    banded = rates[order][:, order]
    rows = origins(banded)

    def level(number: int) -> Level:
        first, low, high, last = edges.take(number + np.arange(-1, 3), mode="clip")
        stored = slice(banded.indptr[low], banded.indptr[high])
        strip = np.zeros((high - low, last - first))
        strip[rows[stored] - low, banded.indices[stored] - first] = banded.data[stored]
        return Level(strip[:, : low - first], strip[:, low - first : high - first], strip[:, high - first :])

    law = np.empty(size)
    law[order] = level_law(level, len(edges) - 1, deadline)
    return law
