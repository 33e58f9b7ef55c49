"""A model as a quasi-birth-death process: the length of one queue is the level, and all else the phase."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from qmodel.errors import MethodError, ModelError, Problem

from .markov import Chain, Events, Fences, Queue, explore
from .markov.deadlocks import check_deadlock
from .markov.moves import Floats, Ints
from .markov.search import Budget
from .model import Model

__all__ = ["MOST_PHASES", "Blocks", "Levels", "compile_qbd", "cut_levels", "level_queue"]

MOST_PHASES = 5000

_LEVELS_COMPARED = 3
_SAME = 1e-13  # equal rates can differ by the order in which their parts were added


class Blocks(NamedTuple):
    """The rates from one level to the level below, to itself and to the level above. Rows sum to 0."""

    down: Floats
    local: Floats
    up: Floats


@attrs.frozen(eq=False, repr=False, slots=False)
class Levels:
    """The block-tridiagonal generator of a model.

    Attributes
    ----------
    chain
        The whole chain if it is finite, else its levels to a little beyond `boundary`.
    queue, step
        Level n holds the states in which `queue` has from `n * step` to `(n + 1) * step - 1` jobs.
    boundary
        The level from which the phases repeat; the blocks repeat above it. None if the chain is finite.
    """

    chain: Chain
    queue: Queue
    step: int
    boundary: int | None

    def __repr__(self) -> str:
        widest = int(np.diff(self.edges).max())
        count = "unbounded" if self.boundary is not None else f"{len(self.edges) - 1:,}"
        return f"<Levels of {self.queue.name}: {count} levels of up to {widest:,} phases>"

    @property
    def down(self) -> Floats:
        """The block down of the first level above the boundary, or of the middle one of a finite chain."""
        return self._typical.down

    @property
    def local(self) -> Floats:
        """Its block within the level."""
        return self._typical.local

    @property
    def up(self) -> Floats:
        """Its block up."""
        return self._typical.up

    def blocks(self, level: int) -> Blocks:
        """The blocks of any level. Above the boundary they grow by `growth` with each."""
        if self.boundary is None or self._checked(level) <= self.boundary:
            return self._found(self._checked(level))
        if (growth := self.growth) is None:
            raise MethodError(f"the rates of {self.queue.name} follow no pattern at high levels")
        rise = level - self.boundary - 1
        return Blocks(*(block + rise * slope for block, slope in zip(self._typical, growth, strict=True)))

    def states(self, level: int) -> Ints:
        """The states of any level, in the order of its phases. `chain.columns` names their entries."""
        known = min(self._checked(level), level if self.boundary is None else self.boundary)
        return self.chain.states[self.rows(known)] + (level - known) * self.shift

    def rows(self, level: int) -> Ints:
        """The states of a level that `chain` holds, by their numbers there."""
        return self.order[self.edges[level] : self.edges[level + 1]]

    @cached_property
    def shift(self) -> Ints:
        """What one level more adds to a state."""
        shift = np.zeros(len(self.chain.columns), np.int64)
        shift[list(self.queue.columns)] = self.step
        return shift

    @cached_property
    def order(self) -> Ints:
        """The states of `chain`, level by level."""
        return np.argsort(self._level, kind="stable")

    @cached_property
    def edges(self) -> Ints:
        """Where each level starts in `order`, and where the last ends."""
        return np.append(0, np.bincount(self._level).cumsum())

    @cached_property
    def transitions(self) -> tuple[Ints, Ints, Floats]:
        """From where, to where and how fast, by place in `order`. Repeated entries add."""
        place, moves = np.argsort(self.order), self.chain.space.transitions
        return place[moves.row], place[moves.column], moves.data(self.chain.values)

    @cached_property
    def growth(self) -> Blocks | None:
        """What each level above the boundary adds to the blocks, as abandonments and retries do.

        It is zero where they repeat, and None where they end or follow no known pattern.
        """
        if self.boundary is None:
            return None
        below, here, above = self._found(self.boundary), self._typical, self._found(self.boundary + 2)
        down, local = _change(here.down, above.down), _change(here.local.clip(0), above.local.clip(0))
        if _change(below.up, here.up).any() or (not self.queue.grows and (down.any() or local.any())):
            return None
        return Blocks(down, local - np.diag(down.sum(axis=1) + local.sum(axis=1)), np.zeros_like(down))

    @property
    def repeats(self) -> bool:
        """Whether all levels above the boundary have the same blocks."""
        return self.growth is not None and not self.growth.local.any()

    def is_sound(self) -> bool:
        """Whether no transition skips a level, and the phases are seen to repeat from the boundary."""
        moves, level = self.chain.space.transitions, self._level
        if (np.abs(level[moves.row] - level[moves.column]) > 1).any():
            return False
        if self.boundary is None:
            return True
        last = self.boundary + _LEVELS_COMPARED - 1
        if len(self.edges) <= last + 1 or (level[self.chain.space.escapes.row] < last).any():
            return False
        states = self.chain.states
        return all(np.array_equal(states[self.rows(n)], self.states(n)) for n in (last - 1, last))

    @cached_property
    def _level(self) -> Ints:
        return self.queue.length(self.chain.states) // self.step

    @cached_property
    def _typical(self) -> Blocks:
        return self._found((len(self.edges) - 1) // 2 if self.boundary is None else self.boundary + 1)

    def _checked(self, level: int) -> int:
        most = math.inf if self.boundary is not None else len(self.edges) - 2
        if not (isinstance(level, int | np.integer) and 0 <= level <= most):
            raise ModelError(Problem("bad-value", f"there is no level {level!r}", mend=f"give 0 to {most}"))
        return level

    def _found(self, level: int) -> Blocks:
        """The blocks as they stand in `chain`."""
        first, low, high, last = self.edges.take(level + np.arange(-1, 3), mode="clip")
        rows, columns, rates = self.transitions
        own = (low <= rows) & (rows < high)
        strip = np.zeros((high - low, last - first))
        np.add.at(strip, (rows[own] - low, columns[own] - first), rates[own])
        local = strip[:, low - first : high - first]
        np.fill_diagonal(local, -strip.sum(axis=1))
        return Blocks(strip[:, : low - first], local, strip[:, high - first :])


def compile_qbd(model: Model) -> Levels:
    """A model's `blocks` and `states` by level; `down`, `local` and `up` are the blocks that repeat.

    Raises
    ------
    MethodError
        If the model is no quasi-birth-death process.
    """
    return cut_levels(model, 0, Budget())


def level_queue(model: Model) -> Queue | str:
    """The one unbounded queue of a model or else its longest, or why there is none that can be the level."""
    queues = model.compiled(Events).queues
    unbounded = [queue for queue in queues if queue.limit is None]
    if len(unbounded) > 1:
        return f"more than one queue is unbounded ({unbounded[0].name}, {unbounded[1].name})"
    queue = unbounded[0] if unbounded else max(queues, key=lambda each: each.limit or 0)
    if unbounded and not queue.plain:
        return f"the length of {queue.name} does not describe it: its jobs differ in class, phase or gate"
    return queue


def cut_levels(model: Model, length: int, budget: Budget) -> Levels:
    """The levels of a model, with the boundary at a queue of at least `length` jobs.

    The events say how far one transition can move the queue, and from where its length no longer matters.
    That is checked on the states themselves. Phases can take longer to fill out, or alternate between levels,
    as with batches of two; then the levels are taken higher and wider.
    """
    queue = model.compiled(level_queue)
    if isinstance(queue, str):
        raise MethodError(f"it is no quasi-birth-death process: {queue}")
    for margin, widening in ((0, 1), (6, 1), (6, 2), (6, 3), (6, 5)):
        step = queue.jump * widening
        boundary = math.ceil(max(length, queue.repeats_from) / step) + margin
        if queue.limit is None:
            fences = Fences.box({queue: (boundary + _LEVELS_COMPARED + margin) * step - 1})
            levels = Levels(explore(model.compiled(Events), fences, budget=budget), queue, step, boundary)
        else:
            levels = Levels(explore(model.compiled(Events), budget=budget), queue, step, None)
        check_deadlock(levels.chain)
        if levels.boundary is not None and not levels.chain.truncated:  # the queue is bounded after all
            levels = attrs.evolve(levels, boundary=None)
        dense = np.diff(levels.edges)[levels.boundary or 0 :]  # an unbounded model's boundary stays sparse
        if (phases := dense.max(initial=0)) > MOST_PHASES:
            raise MethodError(f"its levels have {phases:,} phases, and the limit is {MOST_PHASES:,}")
        if levels.is_sound():
            return levels
    raise MethodError(f"the states do not repeat as {queue.name} grows")


def _change(before: Floats, after: Floats) -> Floats:
    change = after - before
    change[np.abs(change) <= _SAME * before] = 0
    return change
