"""The long run of one finite chain of a model."""

from __future__ import annotations

import attrs
import numpy as np

from qmodel.compiler.markov import Chain
from qmodel.compiler.markov.deadlocks import check_deadlock
from qmodel.compiler.markov.measures import Measure
from qmodel.compiler.markov.moves import Mask
from qmodel.compiler.markov.size import Size
from qmodel.errors import MethodError, ModelError, Problem

from .elimination import Array
from .stationary import Balance, stationary_seconds
from .structure import Indices, closed_classes, communicating_classes

__all__ = ["MOST_STATES", "Steady", "build_seconds", "chain_seconds", "long_run", "size_of"]

MOST_STATES = 5e6
_MOST_CLASSES = 2000


def build_seconds(size: Size) -> float:
    """An estimate of the time to build a chain."""
    return 2e-3 + 1e-5 * size.columns + size.transitions * (3e-7 + 2.5e-8 * size.columns)


def size_of(chain: Chain, growth: float = 1) -> Size:
    """The size of a chain that is built, or of one like it with `growth` times the states."""
    longest = max(int(queue.length(chain.states).max()) for queue in chain.events.queues)
    transitions = len(chain.space.transitions.row)
    return Size(
        len(chain) * growth, transitions * growth, len(chain) * growth / (1 + longest), len(chain.columns)
    )


def chain_seconds(size: Size) -> float:
    """An estimate of the time to build and solve a chain."""
    return build_seconds(size) + stationary_seconds(size.states, size.transitions, size.bandwidth)


@attrs.frozen(eq=False)
class Steady:
    """A chain with its stationary law and the means of its measures.

    Attributes
    ----------
    noise
        The absolute error of the probabilities; 0 where even the smallest keep their relative precision.
    balance
        The solved equations, unless there are several closed classes.
    truncation_error
        The estimated relative error that cutting off the queues has left in any metric.
    """

    chain: Chain
    probabilities: Array
    totals: Array
    noise: float
    notes: tuple[str, ...]
    balance: Balance | None = None
    truncation_error: float = 0.0


def long_run(chain: Chain, deadline: float, before: Steady | None = None) -> Steady:
    """Solve a chain, starting from the answer for a smaller one if there is any.

    Raises
    ------
    ModelError
        If it can deadlock, or its long run depends on how it starts.
    """
    check_deadlock(chain)
    labels, closed = communicating_classes(chain.generator)
    if len(closed) > 1:
        if chain.truncated:
            chain = _without_traps(chain, labels, closed)
        elif closed.sum() > 1:
            return _in_common(chain, closed_classes(chain.generator), deadline)
        else:
            chain = chain.restricted(np.flatnonzero(closed[labels]))
    guess = None if before is None else chain.spread(before.chain.states, before.probabilities)
    balance = Balance(chain.generator, guess=guess, deadline=deadline)
    noise = 0.0 if balance.method.startswith("GTH") else balance.error
    note = f"A chain of {len(chain):,} states was solved by {balance.method}."
    return Steady(chain, balance.law, chain.totals(balance.law), noise, (note,), balance)


def _without_traps(chain: Chain, labels: Indices, closed: Mask) -> Chain:
    """The main class of a truncated chain. A fence can shut the only way out of the states beside it."""
    sizes = np.bincount(labels)
    main = sizes.argmax()
    fenced = np.bincount(labels[chain.space.escapes.row], minlength=len(sizes)) > 0
    rivals = closed & (~fenced | (sizes > sizes[main] / 4) & (sizes > 50))
    if np.delete(rivals, main).any():
        raise MethodError(
            "the truncated chain has several closed classes, so its long run depends on its start"
        )
    return chain.restricted(np.flatnonzero(labels == main))


def _in_common(chain: Chain, classes: list[Indices], deadline: float) -> Steady:
    """The answer on which all closed classes agree, as they do where jobs that are alike never overtake.

    Each is weighed by its size, which is its probability when the jobs start in random order.
    """
    if len(classes) > _MOST_CLASSES:
        raise MethodError(f"the chain has {len(classes):,} closed classes, too many to compare")
    probabilities, rewards, means = np.zeros(len(chain)), chain.rewards_at(), []
    for states in classes:
        law = Balance(chain.generator[states][:, states], deadline=deadline).law
        probabilities[states] = law * len(states) / sum(map(len, classes))
        means.append(law @ rewards[states])
    if not np.allclose(means, means[0], rtol=1e-9, atol=1e-11):
        table = np.reshape(means, (len(classes), len(Measure), len(chain.events.stations), -1))
        spread = np.ptp(table, axis=0) / (table.max(axis=0) + 1e-9)
        measure, station, job_class = np.unravel_index(spread.argmax(), spread.shape)
        values = table[:, measure, station, job_class]
        message = (
            f"there is no single steady state: the chain has {len(classes)} closed classes, in which "
            f"{Measure(int(measure)).name.lower()!r} ranges from {values.min():.6g} to {values.max():.6g}"
        )
        mend = "let jobs overtake somewhere (a Delay, several servers, a random route), or use qm.transient"
        raise ModelError(Problem("several-steady-states", message, chain.events.stations[station].name, mend))
    note = (
        f"A chain of {len(chain):,} states was solved; its {len(classes)} closed classes have the same means."
    )
    return Steady(chain, probabilities, probabilities @ rewards, 1e-12, (note,))
