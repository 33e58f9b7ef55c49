"""The solvers that there are, and what each offers for a model."""

from __future__ import annotations

import threading
from collections.abc import Iterable
from importlib import metadata

import attrs

from .compiler.features import PLAIN
from .compiler.model import Model
from .errors import ModelError, NoMethodError, Problem, suggestion
from .protocol import Deferred, Offer, Options, Question, Refusal, Solver

__all__ = ["Deferred", "bid", "entries", "find", "loaded", "register", "unregister"]

ENTRY_POINT_GROUP = "qmodel.solvers"

_lock = threading.RLock()
_entries: dict[Question, dict[str, Solver | Deferred]] = {}


def register(solver: Solver | Deferred | type[Solver], *, replace: bool = False) -> None:
    """Add a solver. A package does the same with an entry point in the group "qmodel.solvers".

    Parameters
    ----------
    solver
        An object that follows the `Solver` protocol, its class, or a `Deferred`.
    replace
        Take the place of a solver of the same name.
    """
    with _lock:
        _add(_table(), solver, replace)


def unregister(name: str, question: Question = Question.STEADY_STATE) -> None:
    """Remove a solver."""
    with _lock:
        find(question, name)
        del _table()[question][name]


def entries(question: Question) -> list[Solver | Deferred]:
    """The solvers for a question, the built-in ones first."""
    with _lock:
        return list(_table()[question].values())


def find(question: Question, name: str) -> Solver:
    """The solver of this name."""
    known = {entry.name: entry for entry in entries(question)}
    if (entry := known.get(name) or known.get(str(name).strip().lower())) is None:
        raise NoMethodError(f"no {question} method is named {name!r}; {suggestion(name, ['auto', *known])}")
    return loaded(entry)


def loaded(entry: Solver | Deferred) -> Solver:
    return entry.load() if isinstance(entry, Deferred) else entry


def bid(solver: Solver, model: Model, options: Options) -> Offer | Refusal:
    """A solver's offer for this model and request, or its refusal."""
    answer: Offer | Refusal
    if reason := model.features.beyond(getattr(solver, "accepts", PLAIN)):
        answer = Refusal(reason)
    elif unknown := [name for name in options.settings if name not in getattr(solver, "settings", ())]:
        mend = suggestion(
            unknown[0], [*getattr(solver, "settings", ()), "tolerance", "time_limit", "seed", "method"]
        )
        answer = Refusal(f"it has no setting {unknown[0]!r}; {mend}")
    else:
        answer = solver.assess(model)
        if isinstance(answer, Offer) and (refine := getattr(solver, "refine", None)):
            answer = refine(model, options, answer)
    if isinstance(answer, Refusal):
        return Refusal(answer.reason, method=solver.name)
    return attrs.evolve(answer, method=solver.name)


def _table() -> dict[Question, dict[str, Solver | Deferred]]:
    if not _entries:
        table: dict[Question, dict[str, Solver | Deferred]] = {question: {} for question in Question}
        for point in sorted(
            metadata.entry_points(group=ENTRY_POINT_GROUP), key=lambda each: each.name != "builtin"
        ):
            found = point.load()
            for solver in found if isinstance(found, Iterable) else [found]:
                _add(table, solver, replace=False)
        _entries.update(table)
    return _entries


def _add(
    table: dict[Question, dict[str, Solver | Deferred]],
    given: Solver | Deferred | type[Solver],
    replace: bool,
) -> None:
    solver = given() if isinstance(given, type) else given
    if not isinstance(solver, Deferred) and not all(
        hasattr(solver, each) for each in ("name", "assess", "solve")
    ):
        mend = "give it a name, assess(model) and solve(model, options)"
        raise ModelError(Problem("bad-solver", f"{solver!r} is no solver", mend=mend))
    named = table[getattr(solver, "question", Question.STEADY_STATE)]
    if solver.name == "auto" or (solver.name in named and not replace):
        mend = "choose another, or pass replace=True"
        raise ModelError(Problem("bad-solver", f"the method name {solver.name!r} is taken", mend=mend))
    named[solver.name] = solver
