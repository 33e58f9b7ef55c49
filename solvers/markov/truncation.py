"""Cut off unbounded queues so far out that no metric feels it.

Each round solves a finite chain, measures how fast the tails fall off, and moves the fences to match.
Besides a fence for each queue, there is one across each corner where several are long at once, and one for
the gap between any two queues that a router keeps level.
"""

from __future__ import annotations

import functools
import itertools
import math

import attrs
import numpy as np

from qmodel.compiler.markov import Events, Fences, Queue, explore
from qmodel.compiler.markov.bounds import kept_level
from qmodel.compiler.markov.moves import Ints
from qmodel.compiler.markov.search import Budget
from qmodel.compiler.markov.size import reach
from qmodel.compiler.model import Model
from qmodel.errors import MethodError
from qmodel.protocol import Options

from .elimination import Array
from .steady import MOST_STATES, Steady, chain_seconds, long_run, size_of

__all__ = ["ERROR_ALLOWED", "FINAL_TAIL", "budget_of", "solve_chain", "wider"]

ERROR_ALLOWED = 1e-8
FINAL_TAIL = 2e-11  # a mean moves by some 25 times the probability of the tail that is cut off
_FIRST_TAIL, _MIDDLE_TAIL = 1e-3, 5e-7
_MOST_ROUNDS, _MOST_STALLS = 12, 2
_MOST_GROWTH = 4
_GRAIN = 1000  # the corner fence weighs the longest queue by this whole number
_STATES_PER_SECOND = 1e5  # few chains are built and solved faster


def budget_of(options: Options) -> Budget:
    """The limits of a search under the caller's time limit."""
    most = min(MOST_STATES, max(_STATES_PER_SECOND * options.time_limit, 1e4))
    return Budget(most, functools.partial(options.check_time, "building the Markov chain"))


def solve_chain(model: Model, options: Options) -> Steady:
    """The steady state of a model's chain, exact or truncated within `ERROR_ALLOWED`."""
    events = model.compiled(Events)
    steady, stalls = _solve_within(events, _first_fences(events), options), 0
    if steady.chain.truncated:
        _check_cost(steady, wider(steady, FINAL_TAIL), options)
    for number in range(_MOST_ROUNDS):
        if not steady.chain.truncated:
            return steady
        rough = number == 0 or _cut_off(steady) > 30 * _MIDDLE_TAIL
        fences = wider(steady, _MIDDLE_TAIL if rough else min(FINAL_TAIL, _cut_off(steady) / 100))
        _check_cost(steady, fences, options)
        before, steady = steady, _solve_within(events, fences, options, steady)
        if (error := _movement(before, steady) * _shrinkage(before, steady)) <= ERROR_ALLOWED:
            return _certified(steady, error)
        stalls += _cut_off(steady) > max(_cut_off(before) / 2, _MIDDLE_TAIL)
        if stalls == _MOST_STALLS:
            break
    raise MethodError(f"the tail of {_longest(fences)} does not fall off, so the model may be unstable")


def _solve_within(events: Events, fences: Fences, options: Options, before: Steady | None = None) -> Steady:
    chain = explore(events, fences, budget=budget_of(options))
    if len(chain) > 1e4 and chain_seconds(size_of(chain)) > 2 * options.time_limit:
        raise MethodError(f"its chain of {len(chain):,} states would not be solved in time; raise time_limit")
    return long_run(chain, options.deadline, before)


def _certified(steady: Steady, error: float) -> Steady:
    fences = steady.chain.fences
    cuts = ", ".join(
        f"{queue.name} at {most}" for queue, most in zip(fences.queues, fences.limits, strict=False)
    )
    note = f"It is cut off ({cuts}), which moves no metric by more than about {max(error, 1e-15):.0e}."
    return attrs.evolve(steady, notes=(*steady.notes, note), truncation_error=error)


def _longest(fences: Fences) -> str:
    return fences.queues[int(fences.limits[: len(fences.queues)].argmax())].name


def _first_fences(events: Events) -> Fences:
    queues = tuple(queue for queue in events.queues if queue.limit is None)
    if not queues:
        return Fences.box({})
    lengths = reach(events.model, _FIRST_TAIL)
    most = np.array(
        [max(lengths[queue.station], queue.repeats_from + 2 * queue.jump + 2) for queue in queues]
    )
    normals = _normals(events.model, queues, most)
    terms = (normals > 0).sum(axis=1)
    limits = (normals * most).max(axis=1) * (terms if events.model.routing.joins else terms.clip(max=1.4))
    return Fences(queues, normals, np.ceil(limits).astype(np.int64))


def _normals(model: Model, queues: tuple[Queue, ...], most: Array) -> Ints:
    """One for each queue, then those of the corners and of the gaps."""
    each, pairs = np.eye(len(queues), dtype=np.int64), list(itertools.combinations(range(len(queues)), 2))
    weights = np.rint(_GRAIN * most.max() / most).astype(np.int64)
    corners = [weights] if pairs else []
    if model.routing.joins and len(pairs) > 1:  # parallel queues are long together, but not with the others
        corners += [weights * (each[first] + each[second]) for first, second in pairs]
    gaps = [
        sign * (each[first] - each[second])
        for (first, second), sign in itertools.product(pairs, (1, -1))
        if queues[first].station in model.compiled(kept_level).get(queues[second].station, ())
    ]
    return np.array([*each, *corners, *gaps])


def _cut_off(steady: Steady) -> float:
    """The probability of the states at the fences."""
    return float(steady.probabilities[np.unique(steady.chain.space.escapes.row)].sum())


def _movement(before: Steady, after: Steady) -> float:
    """The largest relative change of any measure that stands out from the solver's noise."""
    floor = 1e4 * max(before.noise, after.noise) * np.abs(after.totals).max() + 1e-290
    return float((np.abs(after.totals - before.totals) / (np.abs(after.totals) + floor)).max())


def _shrinkage(before: Steady, after: Steady) -> float:
    """A cautious ratio of the error that is left to the change just seen.

    To first order the error is the flow across the fences, times what a crossing would add to a metric.
    That grows with the length of the queue, and is given a factor of 10. No more than four digits are
    ever taken on trust, and if the flow has not fallen, nothing is.
    """
    earlier, later = (float(each.probabilities @ each.chain.escape_rates()) for each in (before, after))
    if _cut_off(after) <= after.noise:
        return max(min(10 * later / earlier, 1), 1e-4) if earlier else 1.0
    return max(10 * later / earlier, 1e-4) if later < earlier / 2 else math.inf


def wider(steady: Steady, tail: float) -> Fences:
    """Fences that should each cut off about the probability `tail`."""
    chain, queues = steady.chain, steady.chain.fences.queues
    lengths = chain.fences.lengths(chain.states)
    old = chain.fences.limits[: len(queues)]
    most = np.maximum([_extent(steady, length, tail) for length in lengths.T], old + 1)
    normals = _normals(chain.events.model, queues, most)
    others = normals[len(queues) :]
    limits = np.array([_extent(steady, lengths @ normal, tail) for normal in others])
    unhidden = (others * most).max(axis=1) * (others >= 0).all(
        axis=1
    )  # a corner must not hide a queue's own fence
    return Fences(queues, normals, np.ceil([*most, *np.maximum(limits, unhidden)]).astype(np.int64))


def _extent(steady: Steady, values: Ints, tail: float) -> float:
    """The value passed with probability `tail`, by the decay over two stretches short of the fence."""
    levels, which = np.unique(values.clip(0), return_inverse=True)
    from_here = np.bincount(which, steady.probabilities)[::-1].cumsum()[::-1]
    if len(levels) == 1:
        return 1.0
    tail *= from_here[1]  # so that a queue which is nearly always empty keeps its relative precision
    top = levels[from_here > max(steady.noise, 1e-280)].max()
    logs = np.log(np.maximum(from_here, 1e-300))
    near, middle, far = np.exp(np.interp(np.array([0.45, 0.65, 0.85]) * top, levels, logs))
    most = _MOST_GROWTH * (top + 2.0)
    if not 0 < middle - far < near - middle:
        return most if from_here[-1] > tail else float(levels[-1])
    ratio = (middle - far) / (near - middle)
    beyond = (middle - far) * ratio / (1 - ratio)
    return float(min(top * (0.85 + 0.2 * math.log(max(tail, 1e-300) / beyond) / math.log(ratio)) + 1, most))


def _check_cost(steady: Steady, fences: Fences, options: Options) -> None:
    """Withdraw before building a chain that would not be solved in time."""
    chain, count = steady.chain, len(fences.queues)
    growth = (fences.limits[:count] + 1) / (chain.fences.limits[:count] + 1)
    level = chain.events.model.compiled(kept_level)
    size = size_of(chain, float(growth.max() ** 2 if level else growth.prod()))
    size = size._replace(bandwidth=size.bandwidth / growth.max())
    if size.states > MOST_STATES or chain_seconds(size) > options.time_limit / 2:
        raise MethodError(
            f"the tail of {_longest(fences)} is so long that about {size.states:.0e} states would be needed; "
            "raise time_limit, unless the model is unstable"
        )
