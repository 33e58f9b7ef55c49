"""One network at many parameter values. Every design tool solves its points through a `Study`."""

from __future__ import annotations

import enum
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import attrs

from qmodel import registry
from qmodel.answers.quality import Quality
from qmodel.answers.solution import Stability
from qmodel.compiler.model import Model
from qmodel.errors import ModelError, NoMethodError, UnstableError
from qmodel.model import Network
from qmodel.protocol import Options, Question
from qmodel.result import Result
from qmodel.solving import _long_run, steady_state, verdict_on

from .metrics import Metric, Reading, fault, read, weakest

__all__ = ["Point", "Status", "Study", "Trial", "described", "once", "shown", "warnings_of"]

Point: TypeAlias = Mapping[str, Any]

_NUMBER = re.compile(r"(?<![\w.])\d[\d.,]*(?:e[-+]?\d+)?")
_OVERHEAD_SECONDS = 5e-4  # of building, checking and reading a small model


class Status(enum.StrEnum):
    """What became of a point. "failed" means that no method could answer."""

    SOLVED = "solved"
    UNSTABLE = "unstable"
    INVALID = "invalid"
    FAILED = "failed"


@attrs.frozen(eq=False)
class Trial:
    """The outcome at one point.

    Attributes
    ----------
    readings
        One for each metric; NaN unless the point was solved.
    reason
        Why it was not.
    load
        The highest load of any station, where it is known.
    seconds
        The estimated cost of the solve.
    """

    point: Point
    status: Status
    readings: tuple[Reading, ...]
    reason: str = ""
    method: str = ""
    warnings: tuple[str, ...] = ()
    load: float | None = None
    seconds: float = _OVERHEAD_SECONDS

    @classmethod
    def unanswered(cls, point: Point, error: Exception, metrics: int) -> Trial:
        """The trial that ended in an error."""
        kinds = {UnstableError: Status.UNSTABLE, ModelError: Status.INVALID, Exception: Status.FAILED}
        status = next(status for kind, status in kinds.items() if isinstance(error, kind))
        nothing = (Reading(math.nan, math.nan, math.nan, Quality.EXACT),) * metrics
        return cls(point, status, nothing, " ".join(str(error).split()), load=getattr(error, "load", None))

    @property
    def solved(self) -> bool:
        """Whether it has readings."""
        return self.status is Status.SOLVED

    @property
    def quality(self) -> Quality:
        """That of its weakest reading."""
        return weakest(reading.quality for reading in self.readings)


@attrs.define(eq=False)
class Study:
    """A network, what to read from it, and how to solve it.

    Attributes
    ----------
    latest
        The last Result. While it lives, a model that differs only in rates reuses its compiled chain.
    """

    network: Network
    metrics: tuple[Metric, ...]
    method: str
    options: Options
    latest: Result | None = attrs.field(default=None, init=False)

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.network, Network):
            Model(self.network)  # raises the usual error
        if self.method != "auto":
            self.method = registry.find(Question.STEADY_STATE, self.method).name

    def __reduce__(self) -> tuple[Any, ...]:
        return Study, (self.network, self.metrics, self.method, self.options)

    def check_paths(self, paths: Iterable[Any]) -> None:
        """Raise `PathError` for a path that names no parameter."""
        for path in paths:
            self.network.value(path)

    def network_at(self, point: Point) -> Network:
        """The network with these parameters. Two that are one, as a mean and its rate are, are refused."""
        network = self.network.replace(point)
        for path, value in list(point.items())[:-1]:
            kept = network.value(path)
            if isinstance(value, float | int) and isinstance(kept, float) and not math.isclose(kept, value):
                raise fault(f"setting the other parameters changes {path}", "vary only independent ones")
        return network

    def result(self, network: Network) -> Result:
        """Solve a network, with the whole time limit ahead."""
        self.latest = steady_state(network, self.method, self.options.restarted(progress=False))
        return self.latest

    def status(self, point: Point) -> Status:
        """Whether a point is invalid, unstable, or else fit to be solved. Nothing is solved."""
        try:
            return Status.UNSTABLE if self.verdict(point).verdict == "unstable" else Status.SOLVED
        except ModelError:
            return Status.INVALID

    def verdict(self, point: Point) -> Stability:
        """Whether the network is stable at a point."""
        return verdict_on(_long_run(self.network_at(point))[0])

    def trial(self, point: Point) -> Trial:
        """Solve at a point and read the metrics. Only a fault in a metric is raised."""
        try:
            result = self.result(self.network_at(point))
        except (ModelError, UnstableError, NoMethodError) as error:
            return Trial.unanswered(point, error, len(self.metrics))
        try:
            readings = tuple(read(result, metric) for metric in self.metrics)
        except NoMethodError as error:
            return Trial.unanswered(point, error, len(self.metrics))
        verdict = result._selection.stability
        load = max(verdict.loads.values(), default=None) if verdict else None
        seconds = result._selection.offer.seconds + _OVERHEAD_SECONDS
        return Trial(point, Status.SOLVED, readings, "", result.method, result.warnings, load, seconds)


def shown(value: Any) -> str:
    """A parameter's value in few digits."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def described(point: Point) -> str:
    """Such as "db.servers = 2, users.rate = 90"."""
    return ", ".join(f"{path} = {shown(value)}" for path, value in point.items())


def once(texts: Iterable[str]) -> tuple[str, ...]:
    """The first of each set of warnings that differ only in their numbers."""
    first: dict[str, str] = {}
    for text in texts:
        first.setdefault(_NUMBER.sub("", text), text)
    return tuple(first.values())


def warnings_of(trials: Iterable[Trial], marked: Iterable[Status] = (Status.FAILED,)) -> tuple[str, ...]:
    """Each kind of warning once, with where it first arose and how often; so too for `marked` points."""
    groups: dict[str, list[tuple[Trial, str]]] = {}
    for trial in trials:
        for text in [f"{trial.status}: {trial.reason}"] if trial.status in marked else trial.warnings:
            groups.setdefault(_NUMBER.sub("", text), []).append((trial, text))
    return tuple(
        f"at {described(trial.point)}" + (f" and {len(others):,} more" if others else "") + f": {text}"
        for (trial, text), *others in groups.values()
    )
