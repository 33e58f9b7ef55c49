"""What the benchmarks share: timing beside a peer, checking answers first, and the rows of the table.

A benchmark module has a function `rows()` that yields `Row`, and ends with `main(rows)`.
"""

from __future__ import annotations

import contextlib
import importlib.util
import io
import json
import math
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import attrs


@attrs.frozen
class Row:
    """One measurement. Its ratio is theirs over ours for a cost, and ours over theirs for a rate."""

    workload: str
    ours: float
    unit: str = "s"
    peer: str = ""
    theirs: float | None = None
    at_least: float | None = None  # the goal, for the ratio or else for `ours`
    at_most: float | None = None
    note: str = ""

    @property
    def ratio(self) -> float | None:
        if self.theirs is None:
            return None
        return self.ours / self.theirs if self.unit.endswith("/s") else self.theirs / self.ours

    @property
    def goal(self) -> str:
        figure = self.ours if self.ratio is None else self.ratio
        limits = [
            (sign, end) for sign, end in ((">=", self.at_least), ("<=", self.at_most)) if end is not None
        ]
        met = all(figure >= end if sign == ">=" else figure <= end for sign, end in limits)
        return ", ".join(f"{sign} {_amount(end, '')}" for sign, end in limits) + (
            "" if met else " **missed**"
        )

    def __str__(self) -> str:
        theirs = "" if self.theirs is None else _amount(self.theirs, self.unit)
        ratio = "" if self.ratio is None else _amount(self.ratio, "")
        cells = [
            self.workload,
            _amount(self.ours, self.unit),
            f"{self.peer} {theirs}",
            ratio,
            self.goal,
            self.note,
        ]
        return "| " + " | ".join(cell.strip() for cell in cells) + " |"


HEADER = "| workload | qmodel | beside | ratio | goal | note |\n|---|---|---|---|---|---|"


def _amount(value: float, unit: str) -> str:
    if unit == "s" and value < 1:
        value, unit = value * 1000, "ms"
    return f"{float(f'{value:.3g}'):,.10g} {unit}".strip()


def installed(module: str) -> bool:
    return importlib.util.find_spec(module) is not None


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """Peers print and warn as they work."""
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def timed(run: Callable[[], float], expected: float, rel: float = 1e-9, budget: float = 1.0) -> float:
    """The best time of `run` over about `budget` seconds. Its answer is checked first; a wrong one raises."""
    times: list[float] = []
    while not times or sum(times) < budget or (len(times) == 1 and times[0] < 10):
        with quiet():
            start = time.perf_counter()
            answer = run()
            times.append(time.perf_counter() - start)
        if not math.isclose(answer, expected, rel_tol=rel):
            raise WrongAnswerError(f"gives {answer:.10g}, not {expected:.10g}")
    return min(times)


class WrongAnswerError(Exception):
    """An answer was not the known one, so its time means nothing."""


def beside(
    workload: str, seconds: float, peer: str, measure: Callable[[], float | None], **goal: Any
) -> Iterator[Row]:
    """A row with a peer's time, or with its wrong answer; none if `measure` finds no peer."""
    try:
        if (theirs := measure()) is not None:
            yield Row(workload, seconds, peer=peer, theirs=theirs, **goal)
    except WrongAnswerError as error:
        yield Row(workload, seconds, note=f"{peer} {error}")


def in_fresh_process(code: str) -> tuple[float, float, object]:
    """Run code in a new interpreter: its seconds, its peak MB, and the JSON value of its `answer`."""
    report = (
        "\nimport json"
        "\npeak = [line.split()[1] for line in open('/proc/self/status') if line.startswith('VmHWM')][0]"
        "\nprint('\\n' + json.dumps([int(peak) / 1024, globals().get('answer')]))"
    )
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", code + report],
        capture_output=True,
        text=True,
        check=True,
        cwd=Path(__file__).parent,
    )
    seconds = time.perf_counter() - start
    megabytes, answer = json.loads(done.stdout.splitlines()[-1])
    return seconds, megabytes, answer


def main(rows: Callable[[], Iterable[Row]]) -> None:
    print(HEADER)
    for row in rows():
        print(row, flush=True)
