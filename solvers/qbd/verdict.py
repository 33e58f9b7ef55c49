"""Whether the one unbounded queue of a model drifts up or down, and what it costs to find out."""

from __future__ import annotations

import math
from typing import NamedTuple

from qmodel.compiler.markov import Queue
from qmodel.compiler.markov.bounds import unbounded_stations
from qmodel.compiler.markov.size import chain_size
from qmodel.compiler.markov.support import FEATURES, obstacle
from qmodel.compiler.model import Model
from qmodel.compiler.qbd import MOST_PHASES, compile_qbd, level_queue
from qmodel.errors import MethodError, UnstableError

from .reduction import drift

__all__ = ["Drift", "Shape", "model_drift", "queue_drift", "shape_of"]

_FAR = 10**14  # a level at which rates that grow with the queue have swamped all others
_ROUNDING = 1e-12


class Shape(NamedTuple):
    """The queue that is the level, and about how many phases go with each of its lengths."""

    queue: Queue
    phases: float


class Drift(NamedTuple):
    """The mean rates, in jobs, at which a very long queue grows and shrinks."""

    station: str
    up: float
    down: float

    @property
    def load(self) -> float:
        """Their ratio."""
        return self.up / self.down if self.down else math.inf

    @property
    def stable(self) -> bool:
        """Whether the model has a steady state. A load of 1 within rounding counts as 1."""
        return self.load < 1 - _ROUNDING

    def require_stable(self) -> None:
        """Raise `UnstableError` if there is no steady state."""
        if not self.stable:
            message = (
                f"{self.station}: a long queue there gains jobs at rate {self.up:.6g} and loses them at "
                f"{self.down:.6g} (load {self.load:.6g}), so it never settles; send fewer or serve faster"
            )
            raise UnstableError(message, [self.station], self.load)


def shape_of(model: Model) -> Shape | str:
    """The shape of a model as a quasi-birth-death process, or why it is none. No state is listed."""
    if reason := model.features.beyond(FEATURES) or model.compiled(obstacle):
        return reason
    unbounded = model.compiled(unbounded_stations)
    if len(unbounded) > 1:
        return f"more than one queue is unbounded ({unbounded[0]}, {unbounded[1]})"
    if (least := chain_size(model, dict.fromkeys(unbounded, 1)).bandwidth) > MOST_PHASES:
        return _too_wide(least)  # before the events are built, which takes longer
    queue = model.compiled(level_queue)
    if isinstance(queue, str):
        return queue
    length = 10**6 if queue.limit is None else queue.limit
    phases = max(chain_size(model, dict.fromkeys(unbounded, length)).states / (length + 1), 1)
    return _too_wide(phases * queue.jump) if phases * queue.jump > MOST_PHASES else Shape(queue, phases)


def _too_wide(phases: float) -> str:
    return f"its levels would have some {phases:.0e} phases or more, and the limit is {MOST_PHASES:,}"


def model_drift(model: Model) -> Drift | None:
    """The drift of a model's levels, or None if they end or their rates follow no pattern."""
    levels = model.compiled(compile_qbd)
    if levels.growth is None:
        return None
    up, down = drift(*levels.blocks(_FAR))
    return Drift(levels.queue.station, up * levels.step, down * levels.step)


def queue_drift(model: Model, most_phases: float = 1000) -> Drift | None:
    """The drift of the one unbounded queue, which decides stability; None if there is no such queue."""
    shape = model.compiled(shape_of)
    if (
        isinstance(shape, str)
        or shape.queue.limit is not None
        or shape.phases * shape.queue.jump > most_phases
    ):
        return None
    try:
        return model.compiled(model_drift)
    except MethodError:
        return None
