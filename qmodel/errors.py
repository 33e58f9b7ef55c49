"""What can go wrong, as data that a program can act on."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Mapping

import attrs

__all__ = [
    "CancelledError",
    "MethodError",
    "ModelError",
    "NoMethodError",
    "PathError",
    "Problem",
    "QModelError",
    "QModelWarning",
    "TimeLimitError",
    "UnstableError",
]

_MOST_PROBLEMS_SHOWN = 20


class QModelError(Exception):
    """The base of every error that qmodel raises on purpose."""


class QModelWarning(UserWarning):
    """An answer is less trustworthy than was asked for."""


@attrs.frozen
class Problem:
    """One fault in a model or a file: its kind, what is wrong, where, and how to mend it."""

    code: str
    message: str
    node: str | None = None
    mend: str = ""
    field: str | None = None

    def __str__(self) -> str:
        place = "" if self.node is None else f"{self.node}: "
        return place + self.message + (f"; {self.mend}" if self.mend else "")

    def to_dict(self) -> dict[str, str | None]:
        """Plain JSON data."""
        return attrs.asdict(self)


class ModelError(QModelError, ValueError):
    """A model, a file or an argument is faulty. `problems` lists every fault that was found."""

    def __init__(self, problems: Problem | Iterable[Problem]) -> None:
        self.problems = [problems] if isinstance(problems, Problem) else list(dict.fromkeys(problems))
        super().__init__(self.problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return str(self.problems[0])
        lines = [f"  - {problem}" for problem in self.problems[:_MOST_PROBLEMS_SHOWN]]
        if hidden := len(self.problems) - len(lines):
            lines.append(f"  ... and {hidden} more")
        return "\n".join([f"{len(self.problems)} problems:", *lines])


class PathError(ModelError, KeyError):
    """A name or a path matches nothing."""


class UnstableError(QModelError):
    """The model has no steady state.

    Attributes
    ----------
    stations
        The overloaded station, or the stations that are overloaded together.
    load
        Their load, where it is known.
    least_servers
        The least number of servers that would bring the load below 1, where more servers help.
    """

    def __init__(
        self,
        message: str,
        stations: Iterable[str] = (),
        load: float | None = None,
        least_servers: int | None = None,
    ) -> None:
        super().__init__(message)
        self.stations = tuple(stations)
        self.load = load
        self.least_servers = least_servers


class NoMethodError(QModelError):
    """No method can answer. `reasons` holds each one's refusal."""

    def __init__(self, headline: str, reasons: Mapping[str, str] | None = None) -> None:
        super().__init__(headline)
        self.reasons = dict(reasons or {})

    def __str__(self) -> str:
        return "\n".join([self.args[0], *(f"  {name}: {why}" for name, why in self.reasons.items())])


class MethodError(NoMethodError):
    """A method took a model on, then found that it cannot stand behind its answer.

    Under `method="auto"` the next best method is tried, and `explain()` tells of it.
    """


class TimeLimitError(MethodError):
    """A method reached `time_limit` with nothing to show."""


class CancelledError(QModelError):
    """A progress callback asked to stop."""


def suggestion(word: object, known: Iterable[str]) -> str:
    """The mend for a mistyped name: the nearest known one, or else the choices."""
    by_folded = {name.casefold(): name for name in known}
    if near := difflib.get_close_matches(str(word)[:200].casefold(), by_folded, n=1):
        return f"did you mean {by_folded[near[0]]!r}?"
    names = [repr(name) for name in by_folded.values()]
    if not names:
        return "there is none to choose from"
    return "choose from " + ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
