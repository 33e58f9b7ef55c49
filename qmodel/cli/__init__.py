"""The `qmodel` command."""

from __future__ import annotations

import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import TextIO

from qmodel.errors import ModelError, Problem, QModelError, QModelWarning, UnstableError

from .arguments import parser
from .commands import as_json

__all__ = ["main"]

_FAULTY, _WRONG_CALL, _INTERRUPTED = 1, 2, 130
_WRONG_CALLS = {
    "bad-format",
    "unknown-format",
    "unknown-path",
    "unreadable-file",
    "unwritable-file",
}
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")  # a name in a file must not steer the terminal
_AS_FLAGS = {
    "column=": "--column",
    "decimal=": "--decimal ",
    "timestamps=True": "--timestamps",
    "timestamps=False": "--durations",
    "day_first=True": "--day-first",
    "day_first=False": "--month-first",
    "max_phases": "--max-phases",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command. Returns 0, or 1 for a faulty or unstable model, or 2 for a wrong call."""
    try:
        call = parser().parse_args(arguments)
    except SystemExit as stop:  # argparse has printed the help, or what is wrong
        return _WRONG_CALL if stop.code else 0
    output, complaint, status = "", "", 0
    with warnings.catch_warnings(record=True, action="always", category=QModelWarning) as caught:
        try:
            output = call.run(call)
        except QModelError as error:
            problems = _problems(error)
            status = _WRONG_CALL if all(problem.code in _WRONG_CALLS for problem in problems) else _FAULTY
            complaint = _with_flags(str(error)) if call.command == "fit" else str(error)
            if call.json:
                output = as_json({"ok": False, "problems": [problem.to_dict() for problem in problems]})
        except MemoryError:
            complaint, status = "out of memory", _FAULTY
        except KeyboardInterrupt:
            complaint, status = "interrupted", _INTERRUPTED
    _print(output, sys.stdout)
    for text in dict.fromkeys(str(warning.message) for warning in caught or ()):
        _print("" if f"Warning: {text}" in output else f"warning: {text}", sys.stderr)
    _print(complaint and f"error: {complaint}", sys.stderr)
    return status


def _problems(error: QModelError) -> list[Problem]:
    if isinstance(error, ModelError):
        return error.problems
    if isinstance(error, UnstableError):
        return [Problem("unstable", str(error), station) for station in error.stations or [None]]
    return [Problem("no-answer", str(error))]


def _with_flags(message: str) -> str:
    """A message of the library, with the flags that stand for its keywords."""
    return re.sub("|".join(_AS_FLAGS), lambda keyword: _AS_FLAGS[keyword[0]], message)


def _print(text: str, stream: TextIO) -> None:
    if not text:
        return
    encoding = stream.encoding or "utf-8"
    text = _CONTROL.sub(lambda match: f"\\u{ord(match[0]):04x}", text.rstrip("\n"))
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except BrokenPipeError:  # as under `| head`; without this, Python complains again when it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
