"""A user's own Markov chain, in discrete or continuous time."""

from __future__ import annotations

import abc
import functools
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qmodel.errors import MethodError, ModelError, PathError, Problem, suggestion

from . import structure
from .absorption import gathered
from .elimination import Array
from .evolution import after_steps, evolve
from .expansion import Expansion, Names, multi_index
from .inputs import check_entries, fault, numbers, square_matrix, state_names
from .stationary import Balance, stationary
from .structure import Indices, Matrix, Sparse

__all__ = ["Absorption", "CommunicatingClass", "ContinuousChain", "DiscreteChain"]

_Start = Hashable | Mapping[Any, float] | ArrayLike
_Targets = Hashable | Iterable[Hashable]


@attrs.frozen
class CommunicatingClass:
    """States that can all reach each other. A `closed` class is never left; the others are transient."""

    states: tuple[Hashable, ...]
    closed: bool


@attrs.frozen(eq=False)
class Absorption:
    """Where a chain ends up, and when.

    Attributes
    ----------
    classes
        The states of each closed class.
    probabilities
        The probability of ending in each class (column), from each state (row).
    mean_times
        The mean time, or number of steps, from each state until a closed class is entered.
    """

    classes: tuple[tuple[Hashable, ...], ...]
    probabilities: Array
    mean_times: Array


class _Chain(abc.ABC):
    """All that discrete and continuous time share: P - I is a generator with the same laws and means."""

    _row_sum: ClassVar[int]

    def __init__(self, matrix: Sparse, states: Iterable[Hashable] | None) -> None:
        from scipy.sparse import diags_array

        self._states = state_names(states, matrix.shape[0])
        check_entries(matrix, self._states, row_sum=self._row_sum)
        if self._row_sum:
            matrix.data /= matrix.sum(axis=1)[structure.origins(matrix)]
        self._rates = structure.transitions(matrix)
        self._matrix = matrix if self._row_sum else self._rates - diags_array(self._rates.sum(axis=1))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self.states):,} states, {self._rates.nnz:,} transitions>"

    @property
    def states(self) -> Sequence[Hashable]:
        """The name of each state, in the order of the rows and of every array returned."""
        return self._states

    @property
    def is_irreducible(self) -> bool:
        """Whether every state can reach every other."""
        return len(self._closed[0]) == len(self.states)

    def index(self, state: Hashable) -> int:
        """The row of the state with this name."""
        if not self._is_state(state):
            mend = suggestion(state, map(str, self.states[:1000]))
            raise PathError(Problem("unknown-state", f"there is no state {state!r}", mend=mend))
        return self._rows[state]

    def classes(self) -> list[CommunicatingClass]:
        """The communicating classes, in the order of their first states."""
        labels, closed = structure.communicating_classes(self._rates)
        members: dict[int, list[Hashable]] = {}
        for label, name in zip(labels.tolist(), self.states, strict=True):
            members.setdefault(label, []).append(name)
        return [CommunicatingClass(tuple(names), bool(closed[label])) for label, names in members.items()]

    def stationary(self, initial: _Start | None = None) -> Array:
        """The long-run fraction of time in each state.

        With several closed classes that depends on where the chain starts, so `initial` must be given: a
        state, `{state: probability}`, or a probability for every state.
        """
        if initial is None:
            self._require_one_closed_class()
            return stationary(self._rates)
        law = np.zeros(len(self.states))
        shares = self._law(initial) @ self.absorption().probabilities
        for share, members in zip(shares, self._closed, strict=True):
            law[members] = share * stationary(self._rates[members][:, members])
        return law

    def absorption(self) -> Absorption:
        """The probability of ending in each closed class, and the mean time until then."""
        size, count = len(self.states), len(self._closed)
        if size * count > 1e8:
            raise MethodError(f"{size:,} states by {count:,} closed classes is too large a table")
        table = np.zeros((size, count + 1))
        for column, members in enumerate(self._closed):
            table[members, column] = 1
        transient = np.flatnonzero(~table.any(axis=1))
        rewards = self._rates[transient] @ table
        rewards[:, -1] = 1
        table[transient] = gathered(self._rates, transient, rewards)
        names = tuple(tuple(self.states[row] for row in members) for members in self._closed)
        return Absorption(names, table[:, :-1], table[:, -1])

    def hitting_probabilities(self, targets: _Targets) -> Array:
        """From each state, the probability of ever being in `targets`: one state, or a list of them."""
        hit = self._indicator(targets)
        inside = np.flatnonzero(structure.reaching(self._rates, np.flatnonzero(hit)) & (hit == 0))
        hit[inside] = gathered(self._rates, inside, self._rates[inside] @ hit)
        return hit

    def passage_times(self, targets: _Targets) -> Array:
        """From each state, the mean time until it is in `targets`; infinite if it may never get there."""
        hit = self._indicator(targets)
        stopped = structure.transitions(self._rates * (1 - hit)[:, None])
        hopeless = np.flatnonzero(~structure.reaching(stopped, np.flatnonzero(hit)))
        times = np.where(structure.reaching(stopped, hopeless), np.inf, 0)
        inside = np.flatnonzero(times + hit == 0)
        times[inside] = gathered(self._rates, inside, np.ones(len(inside)))
        return times

    def passage_cdf(self, targets: _Targets, times: ArrayLike, initial: _Start) -> Array:
        """The probability of having been in `targets` by each of `times`, from `initial`."""
        from scipy.sparse import csr_array, diags_array

        hit = self._indicator(targets)
        stopped = csr_array(self._matrix * (1 - hit)[:, None] + diags_array(self._row_sum * hit))
        return self._evolve(stopped, self._law(initial), self._times(times), hit)

    def return_times(self) -> Array:
        """The mean time from one visit to each state to the next; infinite for a transient state.

        In continuous time a visit is an entry, so a state that is never left has no return either.
        """
        visits = np.zeros(len(self.states))
        for members in self._closed:
            visits[members] = stationary(self._rates[members][:, members])
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(1 / (visits if self._row_sum else visits * self._rates.sum(axis=1)))

    def transient(self, times: ArrayLike, initial: _Start) -> Array:
        """The law at one time, or a row for each of several; in discrete time these count steps.

        `initial` is a state, `{state: probability}`, or a probability for every state.
        """
        return self._evolve(self._matrix, self._law(initial), self._times(times), None)

    def derivatives(self, partials: Mapping[Any, Matrix]) -> Expansion:
        """The derivatives of the stationary law, of any order, from those of the matrix.

        Parameters
        ----------
        partials
            `{"a": dP/da, "b": dP/db, ("a", "b"): d²P/da db, ...}`. Those left out are taken to be zero, so
            first derivatives are enough where the matrix is linear in its parameters.

        Returns
        -------
        Expansion
            `["a"]` and `["a", "a", "b"]` are derivatives of the law; `.taylor(shift, order)` is its Taylor
            polynomial and `.remainder(shift, order)` an estimate of that polynomial's error.
        """
        self._require_one_closed_class()
        if not isinstance(partials, Mapping):
            raise fault("the derivatives must be named", 'give {"parameter": matrix}')
        matrices: dict[Names, Sparse] = {}
        for key, partial in partials.items():
            names = key if isinstance(key, tuple) else (key,)
            if not (names and all(isinstance(name, str) for name in names)) or multi_index(names) in matrices:
                raise fault(f"{key!r} names no new derivative", "use a name or a tuple of names, each once")
            matrix = matrices[multi_index(names)] = square_matrix(partial, f"the derivative {key!r}")
            if matrix.shape != self._matrix.shape:
                raise fault(f"the derivative {key!r} has the shape {matrix.shape}, not {self._matrix.shape}")
            check_entries(matrix, self.states, row_sum=0, signed=True)
        return Expansion(Balance(self._rates), functools.partial(_partial, matrices))

    def to_dot(self) -> str:
        """The state diagram as DOT text. Each closed class of a reducible chain is boxed."""
        from qmodel.render.chain import chain_to_dot

        shown = (self._matrix if self._row_sum else self._rates).tocoo()
        arrows = list(zip(shown.row, shown.col, shown.data, strict=True))
        return chain_to_dot(self.states, arrows, [] if self.is_irreducible else self._closed)

    def draw(self, path: str | os.PathLike[str]) -> None:
        """Write the state diagram as SVG, PNG, PDF or DOT, by the suffix of `path`."""
        from qmodel.render.pictures import write_picture

        write_picture(self.to_dot(), path)

    @abc.abstractmethod
    def _evolve(self, matrix: Sparse, start: Array, times: Array, rewards: Array | None) -> Array: ...

    @functools.cached_property
    def _closed(self) -> list[Indices]:
        return structure.closed_classes(self._rates)

    @functools.cached_property
    def _rows(self) -> dict[Hashable, int]:
        return {name: row for row, name in enumerate(self.states)}

    def _is_state(self, value: Any) -> bool:
        try:
            return value in self._rows
        except TypeError:  # a list or an array, which cannot be hashed
            return False

    def _require_one_closed_class(self) -> None:
        if len(self._closed) > 1:
            classes = [_listed([repr(self.states[row]) for row in rows[:7]]) for rows in self._closed[:7]]
            message = (
                f"the chain has no single steady state, since it has {len(self._closed)} closed classes: "
                + _listed([f"{{{names}}}" for names in classes])
            )
            mend = "absorption() gives the probability of ending in each, and stationary(initial) the law"
            raise ModelError(Problem("several-closed-classes", message, mend=mend))

    def _indicator(self, targets: Any) -> Array:
        single = self._is_state(targets) or isinstance(targets, str) or not isinstance(targets, Iterable)
        hit = np.zeros(len(self.states))
        hit[[self.index(state) for state in ([targets] if single else targets)]] = 1
        if not hit.any():
            raise fault("there is no target", "name at least one state")
        return hit

    def _law(self, initial: Any) -> Array:
        law = np.zeros(len(self.states))
        if isinstance(initial, Mapping):
            weights = numbers(list(initial.values()), "initial")
            if weights.ndim != 1:
                raise fault("initial must give each state one probability")
            law[[self.index(state) for state in initial]] = weights
        elif self._is_state(initial) or isinstance(initial, str) or not isinstance(initial, Iterable):
            law[self.index(initial)] = 1
        else:
            law = numbers(initial, "initial")
        if law.shape != (len(self.states),) or (law < 0).any() or abs(law.sum() - 1) > 1e-9:
            mend = f"give a state, or {len(self.states)} probabilities that sum to 1"
            raise fault(f"initial is no law: it has {law.size} entries that sum to {law.sum():.10g}", mend)
        return law

    def _times(self, times: ArrayLike) -> Array:
        values = numbers(times, "times")
        if (values < 0).any() or (self._row_sum and (values % 1).any()):
            raise fault("steps must be whole numbers from 0" if self._row_sum else "times must be 0 or more")
        return values


class DiscreteChain(_Chain):
    """A Markov chain in discrete time.

    Parameters
    ----------
    matrix
        The probability of a step from each state (row) to each state (column), dense or sparse.
    states
        A name for each state; by default 0, 1, 2, ...

    Examples
    --------
    >>> weather = DiscreteChain([[0.9, 0.1], [0.4, 0.6]], states=["sun", "rain"])
    >>> weather.stationary()
    array([0.8, 0.2])
    >>> weather.passage_times("rain")
    array([10.,  0.])
    """

    _row_sum = 1

    def __init__(self, matrix: Matrix, states: Iterable[Hashable] | None = None) -> None:
        super().__init__(square_matrix(matrix, "the matrix"), states)

    @property
    def matrix(self) -> Sparse:
        """A sparse copy of the stochastic matrix."""
        return self._matrix.copy()

    def period(self, state: Hashable | None = None) -> int:
        """The greatest common divisor of the numbers of steps in which `state` can recur, or 0 if it cannot.

        By default this is the period of the one closed class. 1 means aperiodic.
        """
        if state is None and len(self._closed) > 1:
            raise fault("each closed class has its own period", "name a state")
        labels, _ = structure.communicating_classes(self._rates)
        members = np.flatnonzero(labels == labels[self._closed[0][0] if state is None else self.index(state)])
        return structure.period(self._matrix[members][:, members])

    def _evolve(self, matrix: Sparse, start: Array, times: Array, rewards: Array | None) -> Array:
        return after_steps(matrix, start, times, rewards=rewards)


class ContinuousChain(_Chain):
    """A Markov chain in continuous time.

    Parameters
    ----------
    generator
        The rate from each state (row) to each other (column), dense or sparse. Every row sums to 0.
    states
        A name for each state; by default 0, 1, 2, ...

    Examples
    --------
    >>> machine = ContinuousChain([[-1, 1], [9, -9]], states=["up", "down"])
    >>> machine.stationary()
    array([0.9, 0.1])
    """

    _row_sum = 0

    def __init__(self, generator: Matrix, states: Iterable[Hashable] | None = None) -> None:
        super().__init__(square_matrix(generator, "the generator"), states)

    @property
    def generator(self) -> Sparse:
        """A sparse copy of the generator."""
        return self._matrix.copy()

    def jump_chain(self) -> DiscreteChain:
        """The chain of the states visited, without their times. A state that is never left repeats."""
        from scipy.sparse import diags_array

        moves = self._rates + diags_array((self._rates.sum(axis=1) == 0).astype(float))
        return DiscreteChain(moves / moves.sum(axis=1)[:, None], self.states)

    def _evolve(self, matrix: Sparse, start: Array, times: Array, rewards: Array | None) -> Array:
        return evolve(matrix, start, times, rewards=rewards)


def _partial(matrices: Mapping[Names, Sparse], index: Names) -> Sparse | None:
    """One of a user's derivatives. A mistyped parameter must not pass for one that has no effect."""
    known = {name for names in matrices for name in names}
    for name in set(index) - known:
        mend = suggestion(name, sorted(known))
        raise PathError(Problem("unknown-parameter", f"there is no parameter {name!r}", mend=mend))
    return matrices.get(index)


def _listed(items: list[str]) -> str:
    return ", ".join(items if len(items) <= 6 else [*items[:6], "..."])
