"""The long run of a model's levels, whether they repeat, grow or end."""

from __future__ import annotations

import math

import attrs
import numpy as np

from qmodel.compiler.markov.moves import Ints
from qmodel.compiler.markov.size import reach
from qmodel.compiler.model import Model
from qmodel.compiler.qbd import Levels, compile_qbd, cut_levels, level_queue
from qmodel.errors import MethodError
from qmodel.protocol import Options

from ..markov.elimination import Array
from ..markov.stationary import banded_law, stationary
from ..markov.structure import closed_classes
from ..markov.truncation import budget_of
from .geometric import GeometricLaw, geometric_law
from .reduction import drift
from .verdict import model_drift

__all__ = ["FIRST_TAIL", "WIDEST_ELIMINATED", "Steady", "solve_levels"]

FIRST_TAIL = 1e-14
_SHARE_ALLOWED = 1e-10
_ROUNDING = 1e-13
_UNROLLED_TAIL = 1e-16
WIDEST_ELIMINATED = 600
_MOST_UNROLLED = 4e7  # numbers in the array of states


@attrs.frozen(eq=False)
class Steady:
    """The stationary law of some levels, and the means of all measures.

    Attributes
    ----------
    head
        The probabilities of the first states of `levels.order`: of all if they end, else of the boundary.
    law
        Those of the levels above the boundary, if there are any.
    truncation_error
        The largest share of any mean that lies in levels whose rates were frozen.
    """

    levels: Levels
    head: Array
    totals: Array
    note: str
    law: GeometricLaw | None = None
    truncation_error: float = 0.0

    def unrolled(self) -> tuple[Ints, Array] | None:
        """States that hold all but a negligible tail, with their probabilities; None if they are too many."""
        levels = self.levels
        states = levels.chain.states[levels.order[: len(self.head)]]
        if self.law is None or levels.boundary is None:
            return states, self.head
        phases = levels.states(levels.boundary)
        above = self.law.levels(_UNROLLED_TAIL, int(_MOST_UNROLLED / phases.size))
        if above is None:
            return None
        shifted = phases + np.arange(1, len(above) + 1)[:, None, None] * levels.shift
        return np.vstack([states, shifted.reshape(above.size, -1)]), np.append(self.head, above)


def solve_levels(model: Model, options: Options) -> Steady:
    """The steady state of a model with one long queue.

    Raises
    ------
    UnstableError
        If that queue drifts up.
    """
    queue = model.compiled(level_queue)
    ends = not isinstance(queue, str) and queue.limit is not None
    levels = cut_levels(model, 0, budget_of(options)) if ends else model.compiled(compile_qbd)
    if levels.boundary is None:
        return _finite(levels, options)
    if verdict := model.compiled(model_drift):
        verdict.require_stable()
    if levels.repeats and _is_linear(steady := _geometric(levels, options)):
        return steady
    return _level_dependent(model, levels, options)


def _finite(levels: Levels, options: Options) -> Steady:
    generator = levels.chain.generator
    recurrent, *others = closed_classes(generator)
    if others:
        raise MethodError(f"the chain has {len(others) + 1} closed classes")
    kept = levels.order[np.isin(levels.order, recurrent)]
    edges = np.append(0, np.bincount(levels.queue.length(levels.chain.states[kept]) // levels.step).cumsum())
    law = np.zeros(len(levels.chain))
    if np.diff(edges).max() <= WIDEST_ELIMINATED:
        law[kept] = banded_law(generator[kept][:, kept], np.arange(len(kept)), edges, options.deadline)
        note = f"The {len(edges) - 1:,} levels of {levels.queue.name} were eliminated one by one."
    else:
        law[kept] = stationary(generator[kept][:, kept], deadline=options.deadline)
        note = f"The levels of {levels.queue.name} are so wide that they were solved as one chain."
    return Steady(levels, law[levels.order], levels.chain.totals(law), note)


def _geometric(levels: Levels, options: Options) -> Steady:
    """The answer if all levels above the boundary were like the first of them."""
    assert levels.boundary is not None
    size = levels.edges[levels.boundary + 1]
    rows, columns, rates = levels.transitions
    inside = (rows < size) & (columns < size)
    blocks = levels.down, levels.local, levels.up
    law = geometric_law((rows[inside], columns[inside], rates[inside]), size, blocks, options.deadline)
    note = (
        f"The levels of {levels.queue.name}, of {len(levels.up):,} phases, were solved by cyclic reduction."
    )
    return Steady(levels, law.head, _totals(levels, law.head, *law.on_two_levels), note, law)


def _totals(levels: Levels, *weights: Array) -> Array:
    """The sum of each measure over the first states of `levels.order`, with these weights in a row."""
    ordered, spread = np.concatenate(weights), np.zeros(len(levels.chain))
    spread[levels.order[: len(ordered)]] = ordered
    return levels.chain.totals(spread)


def _is_linear(steady: Steady) -> bool:
    """Whether every measure is linear in the level. The chance to be drawn at random is not."""
    assert steady.law is not None
    tail = steady.law.tail
    curvature = _totals(steady.levels, np.zeros(len(steady.head) - len(tail)), tail, -2 * tail, tail)
    return bool((np.abs(curvature) <= _ROUNDING * steady.totals).all())


def _level_dependent(model: Model, levels: Levels, options: Options) -> Steady:
    """Freeze the rates at ever higher levels, until those above hold a negligible share of every mean.

    Abandonments and retries only quicken as the queue grows, so the frozen tail is heavier than the true one.
    """
    budget = budget_of(options)
    length = max(math.ceil(reach(model, FIRST_TAIL).get(levels.queue.station, 1)), levels.queue.repeats_from)
    while True:
        if length * len(levels.local) > budget.states * levels.step:
            raise MethodError(f"{levels.queue.name} passes {length:,} jobs, too many to list in time_limit")
        far = len(levels.edges) + length // levels.step
        if levels.growth is None or _falls(*levels.blocks(far)):  # else listing the states would be in vain
            levels = cut_levels(model, length, budget)
            if _falls(levels.down, levels.local, levels.up):
                steady = _frozen(_geometric(levels, options), length)
                if steady.truncation_error <= _SHARE_ALLOWED:
                    return steady
        length *= 2


def _falls(down: Array, local: Array, up: Array) -> bool:
    rise, fall = drift(down, local, up)
    return rise < fall * (1 - 1e-5)


def _frozen(steady: Steady, length: int) -> Steady:
    """The same answer, with the largest share that the frozen levels have in any mean."""
    assert steady.law is not None
    frozen = _totals(steady.levels, np.zeros_like(steady.head), *steady.law.on_two_levels)
    error = float((np.abs(frozen) / (steady.totals + 1e-300)).max())
    note = (
        f"Rates are frozen above {length:,} jobs, which moves no mean by more than {max(error, 1e-16):.0e}."
    )
    return attrs.evolve(steady, note=f"{steady.note} {note}", truncation_error=error)
