"""What a solver is: the questions that it may answer, what it is told, and what it offers."""

from __future__ import annotations

import enum
import functools
import importlib
import math
import time
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Protocol

import attrs

from .answers.flows import Array
from .answers.quality import Quality
from .compiler.model import Model
from .errors import ModelError, Problem, TimeLimitError

if TYPE_CHECKING:
    from concurrent.futures import Executor

__all__ = ["Deferred", "Offer", "Options", "Question", "Refusal", "Solver", "TransientRequest"]


class Question(enum.StrEnum):
    """What can be asked of the registry."""

    STEADY_STATE = "steady state"
    TRANSIENT = "transient"
    DERIVATIVES = "derivatives"
    STABILITY = "stability"


@attrs.frozen
class Offer:
    """A solver's bid for a model.

    Attributes
    ----------
    quality
        The promise that its answer will carry.
    seconds
        The estimated cost on one ordinary core. It must follow from the model alone, never from a clock.
    error
        The relative error to expect, in the sense of `tolerance`; None if it is not known. 0 if exact.
    automatic
        False for a method that is used only when it is asked for by name.
    note
        How it would go about it, for `explain()`.
    method
        The solver's name, filled in by the registry.
    """

    quality: Quality = attrs.field(converter=Quality)
    seconds: float = attrs.field(converter=float)
    error: float | None = attrs.field(
        default=attrs.Factory(lambda offer: 0.0 if offer.quality is Quality.EXACT else None, takes_self=True)
    )
    automatic: bool = attrs.field(default=True, kw_only=True)
    note: str = attrs.field(default="", kw_only=True)
    method: str = attrs.field(default="", kw_only=True)

    def __str__(self) -> str:
        error = "error unknown" if self.error is None else f"error about {100 * self.error:.2g} %"
        cost = f"{1000 * self.seconds:.2g} ms" if self.seconds < 0.0995 else f"{self.seconds:.2g} s"
        parts = [self.quality, *([] if self.quality is Quality.EXACT else [error]), f"cost about {cost}"]
        return ", ".join(parts) + (f" ({self.note})" if self.note else "")


@attrs.frozen
class Refusal:
    """Why a solver cannot take a model. `method` is filled in by the registry."""

    reason: str
    method: str = attrs.field(default="", kw_only=True)

    def __str__(self) -> str:
        return self.reason


@attrs.frozen(eq=False)
class TransientRequest:
    """Rising times from 0 up, and the jobs at time 0 by [station, class]; whole, except for "fluid"."""

    times: Array
    initial: Array


@attrs.frozen(kw_only=True, eq=False)
class Options:
    """What the caller asked for.

    Attributes
    ----------
    tolerance, time_limit, seed, executor, progress
        As `solve` takes them.
    settings
        Keywords for one method. A solver lists the names that it knows in its own `settings`.
    request
        The rest of the question, such as a `TransientRequest`.
    started
        When the question was asked, by `time.monotonic`.
    """

    tolerance: float = 0.02
    time_limit: float = 30
    seed: int = 0
    executor: Executor | None = None
    progress: Callable[[float], object] | bool | None = None
    settings: Mapping[str, Any] = attrs.field(factory=dict)
    request: Any = None
    started: float = attrs.field(factory=time.monotonic)

    def __attrs_post_init__(self) -> None:
        problems = [
            Problem("bad-value", f"{name} is {value!r}", mend="give a number above 0", field=name)
            for name, value in (("tolerance", self.tolerance), ("time_limit", self.time_limit))
            if not (isinstance(value, (float, int, Real)) and float(value) > 0)
        ]
        if not (isinstance(self.seed, (int, Integral)) and int(self.seed) >= 0):
            problems.append(
                Problem("bad-value", f"seed is {self.seed!r}", None, "give a whole number from 0", "seed")
            )
        if problems:
            raise ModelError(problems)

    @property
    def deadline(self) -> float:
        """When `time_limit` runs out, by `time.monotonic`."""
        return self.started + self.time_limit

    def check_time(self, doing: str) -> None:
        """Raise `TimeLimitError` if the time is up."""
        if time.monotonic() > self.deadline:
            raise TimeLimitError(f"time_limit ({self.time_limit:g} s) ran out while {doing}; raise it")

    def restarted(self, progress: bool | None = None) -> Options:
        """The same options with the whole time limit ahead, and nothing that might not pickle."""
        return attrs.evolve(self, started=time.monotonic(), executor=None, progress=progress)


class Solver(Protocol):
    """A method of solution. Besides what is listed here it may have:

    `question`
        A `Question`; the steady state by default.
    `accepts`
        The set of `Feature` that it models; `PLAIN` by default. The registry refuses every other feature
        on its behalf, and so every feature that is added later.
    `settings`
        The names of its own keywords, which arrive in `Options.settings`.
    `refine(model, options, offer)`
        A new `Offer` or a `Refusal`, where cost or error depends on what was asked.
    `gives(model, kind, station, job_class)`
        Whether its `Solution.laws` would have this distribution, when another method's has not.
    """

    @property
    def name(self) -> str:
        """What `method=` calls it."""

    def assess(self, model: Model) -> Offer | Refusal:
        """Bid for the model, or say why not. It should be cheap, and compile nothing large."""

    def solve(self, model: Model, options: Options) -> Any:
        """Answer: a `Solution`, or a `Stability` for that question. Raise `MethodError` to withdraw."""


@attrs.frozen
class Deferred:
    """A solver that is imported only when it is first asked.

    Attributes
    ----------
    target
        "module:Class", a class that takes no arguments.
    exact_from
        The least `seconds` of any exact offer that it makes; infinite if it makes none. It is not even
        imported while a cheaper exact offer stands.
    """

    name: str
    target: str
    question: Question = attrs.field(default=Question.STEADY_STATE, kw_only=True)
    exact_from: float = attrs.field(default=math.inf, kw_only=True)

    def load(self) -> Solver:
        """The solver itself."""
        return _instance(self.target)


@functools.cache
def _instance(target: str) -> Solver:
    module, _, name = target.partition(":")
    solver: Solver = getattr(importlib.import_module(module), name)()
    return solver
