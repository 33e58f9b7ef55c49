"""Many trials, here or on an executor, with progress."""

from __future__ import annotations

import contextlib
import math
import os
import pickle
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from typing import Any, TypeAlias

from qmodel.errors import CancelledError

from .metrics import fault
from .own_chains import ChainStudy
from .study import Point, Study, Trial

__all__ = ["Progress", "run_trials"]

Progress: TypeAlias = Callable[[float], object] | bool | None

_MOST_BATCHES = 200
_BAR_DELAY = 2.0

_kept: list[Study | ChainStudy] = []


def run_trials(
    study: Study | ChainStudy, points: Sequence[Point], executor: Any, progress: Progress
) -> list[Trial]:
    """The trial at each point, in order. The answers do not depend on who computes them."""
    size = math.ceil(len(points) / _MOST_BATCHES) or 1
    batches = [points[start : start + size] for start in range(0, len(points), size)]
    trials: list[Trial] = []
    with _reporter(progress, len(points)) as report, _answers(study, batches, executor) as answers:
        for batch in answers:
            trials += batch
            report(len(trials))
    return trials


def _solve_batch(study: Study | ChainStudy, points: Sequence[Point], caller: int = 0) -> list[Trial]:
    """A process other than the `caller` keeps its last study, whose compiled chain serves the next batch."""
    trials = [study.trial(point) for point in points]
    if caller not in (0, os.getpid()):
        _kept[:] = [study]
    return trials


@contextlib.contextmanager
def _answers(
    study: Study | ChainStudy, batches: list[Sequence[Point]], executor: Any
) -> Iterator[Iterator[list[Trial]]]:
    if executor is None:
        yield (_solve_batch(study, batch) for batch in batches)
        return
    pool = _as_executor(executor, study)
    pending = [pool.submit(_solve_batch, study, batch, os.getpid()) for batch in batches]
    try:
        yield (future.result() for future in pending)
    finally:
        for future in pending:
            future.cancel()


def _as_executor(executor: Any, study: Study | ChainStudy) -> futures.Executor:
    pool: futures.Executor = executor.get_executor() if hasattr(executor, "get_executor") else executor
    if not hasattr(pool, "submit"):
        raise fault(f"executor is {executor!r}", "give a concurrent.futures.Executor or a Dask Client")
    if isinstance(pool, futures.ProcessPoolExecutor):
        try:
            pickle.dumps(study)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            mend = "use a path, or a function defined at the top of a module"
            raise fault(f"a metric cannot be sent to another process ({error})", mend) from error
    return pool


@contextlib.contextmanager
def _reporter(progress: Progress, total: int) -> Iterator[Callable[[int], object]]:
    """A function that is told how many points are done. Unasked, a bar shows only for a long, watched run."""

    def call_back(done: int) -> None:
        if callable(progress) and (answer := progress(done / total)) is not None and not answer:
            raise CancelledError("the progress callback cancelled the run")

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if callable(progress) or not (watched if progress is None else progress):
        yield call_back
        return
    from tqdm import tqdm

    with tqdm(total=total, unit="point", leave=False, delay=0 if progress else _BAR_DELAY) as bar:
        yield lambda done: bar.update(done - bar.n)
