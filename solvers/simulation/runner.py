"""Run replications side by side, and keep an eye on the clock and on the user."""

from __future__ import annotations

import logging
import operator
import os
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, Protocol, Self, TypeVar

from qmodel.errors import CancelledError
from qmodel.protocol import Options

from .engine.native import kernel

__all__ = ["Runner"]

_WAVE_SECONDS = 0.3
_LEAST_SECONDS = 0.1  # that a run is given, however late it starts
_BAR_DELAY = 2.0


class _Work(Protocol):
    @property
    def done(self) -> bool: ...

    def advance(self, seconds: float) -> Self: ...


_W = TypeVar("_W", bound=_Work)


class Runner(ExitStack):
    """Advances work in short waves. Between them it reports progress, and Ctrl-C gets through."""

    def __init__(self, options: Options) -> None:
        super().__init__()
        self._progress, self._executor = options.progress, options.executor
        self._started = time.monotonic()
        self._load_engine()
        left = max(options.deadline - self._started, _LEAST_SECONDS)
        self._started = time.monotonic()
        self._deadline = self._started + left
        self._cores = (
            len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        )
        self._shown, self._bar = 0.0, None

    def complete(self, work: list[_W], fraction: Callable[[], float]) -> bool:
        """Advance the work in place until all is done, or else until the time is up; say which."""
        while waiting := [index for index, each in enumerate(work) if not each.done]:
            left = self._deadline - time.monotonic()
            if left <= 0:
                return False
            seconds = min(_WAVE_SECONDS, left) * min(self._cores / len(waiting), 1)
            for index, advanced in zip(waiting, self._wave([work[i] for i in waiting], seconds), strict=True):
                work[index] = advanced
            self.report(
                max(fraction(), (time.monotonic() - self._started) / (self._deadline - self._started))
            )
        return True

    def report(self, fraction: float) -> None:
        """Tell the user the fraction done, which never falls."""
        self._shown = min(max(self._shown, fraction), 1.0)
        if callable(self._progress):
            answer = self._progress(self._shown)
            if answer is not None and not answer:
                raise CancelledError("the progress callback cancelled the simulation")
        elif self._progress or (self._progress is None and self._is_watched()):
            self._show()

    def _wave(self, work: Sequence[_W], seconds: float) -> list[_W]:
        if self._executor is None and min(self._cores, len(work)) == 1:
            return [each.advance(seconds) for each in work]
        if self._executor is None:
            self._executor = self.enter_context(ThreadPoolExecutor(self._cores, "qmodel"))
        executor: Executor = self._executor
        futures = [executor.submit(operator.methodcaller("advance", seconds), each) for each in work]
        try:
            return [future.result() for future in futures]
        finally:
            for future in futures:
                future.cancel()

    def _load_engine(self) -> None:
        def announce() -> None:
            text = "qmodel is compiling its simulator. This takes some 20 seconds, and happens only once."
            logging.getLogger("qmodel").log(
                logging.INFO if self._progress is False else logging.WARNING, text
            )

        kernel(announce)

    def _is_watched(self) -> bool:
        """Whether the run has become long, and there is a terminal or a notebook to show it in."""
        if time.monotonic() - self._started < _BAR_DELAY:
            return False
        return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())

    def _show(self) -> None:
        from tqdm import tqdm

        layout = "simulating {percentage:3.0f}%|{bar}| {elapsed}"
        bar: Any = self._bar or self.enter_context(tqdm(total=1.0, bar_format=layout, leave=False))
        self._bar, bar.n = bar, self._shown
        bar.refresh()
