"""Waiting and response times in M/G/1: as phase-type laws where they are, and else from their transforms."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qmodel.answers.solution import LawKind
from qmodel.errors import MethodError
from qmodel.model import Vacation
from qmodel.model.distributions import Deterministic, Distribution, Empirical, PhaseType, mixture

from .feed import Feed, Survival, blend
from .inversion import Transform, invert

__all__ = ["ordered_survival", "vacation_survival"]

_Points: TypeAlias = NDArray[Any]
_Stream: TypeAlias = Sequence[tuple[float, Distribution]]  # Poisson rates, each with its service law

_MOST_PHASES = 100
_MOST_ITERATIONS = 20_000


def ordered_survival(feed: Feed, kind: LawKind, place: int) -> Survival | None:
    """P(T > t) for one class at a server without vacations, in FCFS, LCFS or priority order."""
    discipline, service = feed.station.discipline, feed.laws[place]
    if discipline == "fcfs" and (waiting := _phase_type_wait(feed)) is not None:
        if kind is LawKind.WAITING_TIME:
            return blend([feed.load], [waiting.sf])
        return blend([1 - feed.load, feed.load], [service.sf, (waiting + service).sf])
    ranks = np.sign(np.array(feed.priorities) - feed.priorities[place]) * discipline.startswith("priority")
    lower, equal, higher = (
        [(rate, law) for rate, law, rank in zip(feed.rates, feed.laws, ranks, strict=True) if rank == side]
        for side in (-1, 0, 1)
    )
    wait: Callable[[_Points, _Points], _Points]
    if discipline.startswith("lcfs"):
        higher, wait = equal, partial(_newest_first, [] if discipline.endswith("preemptive") else equal)
        at_once = 1.0 if discipline.endswith("preemptive") else 1 - feed.load
    elif discipline in ("fcfs", "priority", "priority-preemptive"):
        lower = [] if discipline.endswith("preemptive") else lower
        at_once = 1 - _load([*lower, *equal, *higher])
        wait = partial(_oldest_first, lower, equal, at_once)
    else:
        return None
    if not (discipline.endswith("preemptive") and higher):
        return _survival(partial(_until_start, wait, higher), at_once, service, kind, feed.laws)
    if any(map(_is_discrete, [service, *(law for _, law in higher)])):
        return None  # interruptions of fixed length give the time a lattice of atoms
    response = kind is LawKind.RESPONSE_TIME
    never = 0.0 if response else at_once * service.laplace(sum(rate for rate, _ in higher))
    return partial(
        invert, partial(_interrupted, wait, higher, service, response), 1 - never, _terms(feed.laws)
    )


def vacation_survival(
    feed: Feed, vacation: Vacation, early: float, empty: float, at_once: float, kind: LawKind, place: int
) -> Survival | None:
    """P(T > t) under FCFS where one job brings the server back, by the distributional form of Little's law.

    `early` is the chance of a vacation while jobs wait, and `empty` that a departure leaves nobody.
    """
    repeats = vacation.duration is not None and vacation.policy == "multiple"
    if feed.station.discipline != "fcfs" or (_is_discrete(vacation.setup) and not repeats):
        return None  # a job may wait for exactly one setup, and the series cannot follow a jump
    laws = [law for law in (*feed.laws, vacation.duration, vacation.setup) if law is not None]
    wait = partial(_with_vacations, feed, vacation, early, empty)
    return _survival(wait, at_once, feed.laws[place], kind, laws)


def _phase_type_wait(feed: Feed) -> PhaseType | None:
    """The wait of those who wait: residual services, each followed by another with the chance of the load."""
    phases = [law.phase_type() for law in feed.laws]
    if sum(_MOST_PHASES + 1 if each is None else each.order for each in phases) > _MOST_PHASES:
        return None
    service = mixture(feed.laws, list(feed.rates / feed.rate))
    start = np.linalg.solve(-service.matrix.T, service.alpha).clip(0)
    start /= start.sum()
    return PhaseType(initial=start, generator=service.matrix + feed.load * np.outer(service.exits, start))


def _survival(
    wait: Transform, at_once: float, service: Distribution, kind: LawKind, laws: Sequence[Distribution]
) -> Survival:
    """The jobs that start at once are kept out of the series, because their service may have atoms."""
    response = kind is LawKind.RESPONSE_TIME
    delayed = partial(_delayed, wait, at_once, service if response else None)
    return blend([1.0, response * at_once], [partial(invert, delayed, 1 - at_once, _terms(laws)), service.sf])


def _delayed(wait: Transform, at_once: float, service: Distribution | None, s: _Points) -> _Points:
    return np.asarray(1 - at_once - (wait(s) - at_once) * (1 if service is None else service.laplace(s)))


def _until_start(wait: Callable[[_Points, _Points], _Points], higher: _Stream, s: _Points) -> _Points:
    return wait(s, _stretched(higher, s))


def _interrupted(
    wait: Callable[[_Points, _Points], _Points],
    higher: _Stream,
    service: Distribution,
    response: bool,
    s: _Points,
) -> _Points:
    stretched = _stretched(higher, s)
    return np.asarray(1 - wait(s, stretched) * service.laplace(stretched if response else stretched - s))


def _oldest_first(lower: _Stream, equal: _Stream, idle: float, s: _Points, stretched: _Points) -> _Points:
    """Kesten and Runnenburg's transform; with one priority it is Pollaczek and Khinchine's."""
    return np.asarray((idle * stretched + _cut_short(lower, stretched)) / (s - _cut_short(equal, stretched)))


def _newest_first(in_the_way: _Stream, s: _Points, stretched: _Points) -> _Points:
    return 1 - _load(in_the_way) + (_cut_short(in_the_way, stretched) / stretched)


def _with_vacations(feed: Feed, vacation: Vacation, early: float, empty: float, s: _Points) -> _Points:
    """Every name stands for one minus a generating function, at z = 1 - s / rate."""
    one_job, duration = s / feed.rate, vacation.duration
    away, setup = _complement(duration, s), _complement(vacation.setup, s)
    some_came = 0.0 if duration is None else _complement(duration, np.array([feed.rate]))[0]
    back = (
        away / some_came if some_came and vacation.policy == "multiple" else away + (1 - some_came) * one_job
    )
    service = _cut_short(list(zip(feed.rates, feed.laws, strict=True)), s) / feed.rate
    pause = early * _sum(away, setup)
    return np.asarray(empty * (pause - _sum(back, setup)) / (_sum(service, pause) - one_job))


def _sum(first: _Points, second: _Points) -> _Points:
    return np.asarray(first + second - first * second)


def _stretched(stream: _Stream, s: _Points) -> _Points:
    """The argument at which a time's transform is that of the time with the busy periods that it sets off."""
    points, pending = s.copy(), np.full(len(s), bool(stream))
    for _ in range(_MOST_ITERATIONS):
        if not pending.any():
            return points
        previous = points[pending]
        points[pending] = s[pending] + _cut_short(stream, previous)
        pending[pending] = np.abs(points[pending] - previous) > 1e-14 * np.abs(previous)
    raise MethodError("the server is too near saturation for its busy period to be found")


def _cut_short(stream: _Stream, s: _Points) -> _Points:
    """The sum of rate (1 - E[exp(-s S)])."""
    return sum((rate * _complement(law, s) for rate, law in stream), np.zeros_like(s))


def _complement(law: Distribution | None, s: _Points) -> _Points:
    """1 - E[exp(-s X)], without the cancellation at small s that a load near 1 would magnify."""
    if law is None:
        return np.zeros_like(s)
    values = np.asarray(1 - law.laplace(s))
    if (small := np.abs(s) * law.mean < 0.01).any():
        values[small] = law.expect(lambda times: -np.expm1(-np.outer(times, s[small])), vectorized=True)
    return values


def _load(stream: _Stream) -> float:
    return sum(rate * law.mean for rate, law in stream)


def _is_discrete(law: Distribution | None) -> bool:
    return isinstance(law, Deterministic | Empirical)


def _terms(laws: Sequence[Distribution]) -> int:
    """The most terms to spend on one time. Atoms need many, at their kinks, and each costs little."""
    atoms = [np.size(law.samples) if isinstance(law, Empirical) else 1 for law in laws if _is_discrete(law)]
    return 2048 if len(atoms) < len(laws) else max(2**19 // max(sum(atoms) // 8, 1), 256)
