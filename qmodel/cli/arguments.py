"""What the command line takes."""

from __future__ import annotations

import argparse
import json
import math
from collections.abc import Callable
from typing import Any

import qmodel as qm
from qmodel import registry
from qmodel.protocol import Question

from . import commands

__all__ = ["parser"]

_MOST_STEPS = 100_000


def parser() -> argparse.ArgumentParser:
    """The parser. It leaves the function that does the work in `run`."""
    main = argparse.ArgumentParser(
        prog="qmodel",
        description="Solve, check and draw queueing networks.",
        epilog="The exit status is 0, or 1 for a faulty or unstable model, or 2 for a wrong call.",
    )
    main.add_argument("--version", action="version", version=f"qmodel {qm.__version__}")
    main.set_defaults(json=False)
    group = main.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(
        run: Callable[[argparse.Namespace], str], *options: Callable[[Any], None]
    ) -> Callable[..., Any]:
        summary = (run.__doc__ or "").rstrip(".")
        sub = group.add_parser(run.__name__, help=summary[:1].lower() + summary[1:], description=run.__doc__)
        sub.set_defaults(run=run)
        for add in options:
            add(sub)
        return sub.add_argument

    add = command(commands.solve, _model, _solving, _json)
    add("--explain", action="store_true", help="tell why this method was chosen, and not the others")
    command(commands.check, _model, _json)
    add = command(commands.draw, _model, _solving)
    add("-o", "--output", metavar="OUT", help=".svg (the default), .png, .pdf or .dot; - prints DOT")
    add("--solve", action="store_true", help="colour the stations by their utilization")
    add = command(commands.report, _model, _solving)
    add("-o", "--output", metavar="OUT", help="the page; by default the model's name with .html")
    command(commands.sweep, _model, _sweeping, _solving, _json)
    command(commands.fit, _fitting, _json)
    command(commands.schema)
    return main


def _json(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("--json", action="store_true", help="print strict JSON, for problems too")


def _model(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("file", metavar="FILE", help="a model: .toml, .yaml, .json, or a JMT file")
    sub.add_argument(
        "--set",
        type=_assignment(_value),
        action="append",
        default=[],
        metavar="PATH=VALUE",
        help="change a parameter first, as in db.servers=2; may be repeated",
    )


def _solving(sub: argparse.ArgumentParser) -> None:
    add = sub.add_argument
    add("--method", type=_method, metavar="M", help="a method's name (default: auto)")
    add("--tolerance", type=_positive, metavar="X", help="the relative error allowed (default: 0.02)")
    add("--time-limit", type=_positive, metavar="SECONDS", help="for one solution (default: 30)")
    add("--seed", type=_whole, metavar="N", help="for simulation (default: 0)")


def _sweeping(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "--over",
        type=_assignment(_values),
        action="append",
        required=True,
        metavar="PATH=VALUES",
        help="values as 1,2,4 or as FIRST:LAST[:STEP]; repeat it for a grid",
    )
    sub.add_argument(
        "--metric",
        action="append",
        metavar="PATH",
        help="such as db.jobs; may be repeated (default: the system's throughput, response time and jobs)",
    )
    sub.add_argument("-o", "--output", metavar="OUT", help="write the table as CSV; - prints it")


def _fitting(sub: argparse.ArgumentParser) -> None:
    add = sub.add_argument
    add("file", metavar="FILE", help="a CSV file with a column of durations or of timestamps")
    add("--column", metavar="C", help="its heading, or its number from 1")
    add("--timestamps", action="store_const", const=True, help="fit the gaps between the values")
    add("--durations", action="store_const", const=False, dest="timestamps", help="fit the values themselves")
    add("--unit", choices=["ns", "us", "ms", "s", "min", "h", "d"], default="s", help="for dates and times")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, where the file leaves doubt")
    add("--day-first", action="store_const", const=True, help="01/02/2024 is in February")
    add("--month-first", action="store_const", const=False, dest="day_first", help="01/02/2024 is in January")
    add("--method", type=str.lower, choices=["auto", "em", "moments"], default="auto")
    add("--max-phases", type=_whole, metavar="N", help="the most phases that the law may have (default: 20)")
    add("--plot", metavar="OUT", help="draw the law beside the samples: .svg, .png or .pdf")


def _method(text: str) -> str:
    try:
        return "auto" if text.lower() == "auto" else registry.find(Question.STEADY_STATE, text).name
    except qm.NoMethodError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _positive(text: str) -> float:
    if type(number := _value(text)) not in (int, float) or not 0 < number < 1e300:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0")
    return float(number)


def _whole(text: str) -> int:
    if not (text.isdecimal() and len(text) < 40):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
    return int(text)


def _assignment(read: Callable[[str], Any]) -> Callable[[str], tuple[str, Any]]:
    def split(text: str) -> tuple[str, Any]:
        path, _, value = text.rpartition("=")  # a name may hold "=", and no value does
        if not (path.strip() and value.strip()):
            raise argparse.ArgumentTypeError(f"{text!r} is not of the form PATH=VALUE")
        return path.strip(), read(value.strip())

    return split


def _value(text: str) -> Any:
    """A number, a list, true, false or none; or else the text itself."""
    for read in (int, float, lambda text: json.loads(text.lower().replace("none", "null"))):
        try:
            return read(text)
        except (ValueError, RecursionError):
            continue
    return text


def _values(text: str) -> list[Any]:
    if ":" not in text:
        return [_value(item.strip()) for item in text.split(",")]
    ends = [_value(end) for end in text.split(":")]
    if len(ends) > 3 or not all(type(end) in (int, float) and abs(end) < 1e300 for end in ends):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form FIRST:LAST or FIRST:LAST:STEP")
    first, last, step = [*ends, 1][:3]
    if not step or not 0 <= (steps := (last - first) / step) <= _MOST_STEPS:
        raise argparse.ArgumentTypeError(f"{text!r} does not reach its end within {_MOST_STEPS:,} steps")
    values = [first + step * count for count in range(math.floor(steps + 1e-9) + 1)]
    return [value if isinstance(value, int) else float(f"{value:.14g}") for value in values]
