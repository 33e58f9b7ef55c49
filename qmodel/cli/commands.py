"""The commands. Each returns what is to be printed, and its docstring is its help."""

from __future__ import annotations

import io
import json
import os
from argparse import Namespace
from pathlib import Path
from typing import Any

import qmodel as qm
from qmodel.io.documents.laws import write_law
from qmodel.io.files import file_error, write_atomically
from qmodel.optional import require

__all__ = ["as_json", "check", "draw", "fit", "report", "schema", "solve", "sweep"]

_SYSTEM_METRICS = ("system.throughput", "system.response_time", "system.jobs")


def solve(call: Namespace) -> str:
    """Print a model's steady state."""
    result = qm.solve(_network(call), **_options(call))
    if call.json:
        return as_json(result.to_dict() | ({"explanation": result.explain()} if call.explain else {}))
    return f"{result}\n\n{result.explain()}" if call.explain else str(result)


def check(call: Namespace) -> str:
    """List a model's faults, and tell whether it is stable."""
    network = _network(call)
    stability = qm.stability(network)
    stability.require_steady_state()
    if call.json:
        return as_json(
            {"ok": True, "problems": [], "stability": stability.verdict, "reason": stability.reason}
        )
    return f"{call.file}: no faults in {len(network.nodes)} nodes and {len(network.edges)} edges\n{stability}"


def draw(call: Namespace) -> str:
    """Save a model's diagram."""
    network, output = _network(call), _output(call.file, call.output, ".svg")
    result = qm.solve(network, **_options(call)) if call.solve else None
    if output == "-":
        return qm.to_dot(network, result)
    qm.draw(network, output, result)
    return f"wrote {output}"


def report(call: Namespace) -> str:
    """Save one HTML page with the diagram, the results and the reasons."""
    network, output = _network(call), _output(call.file, call.output, ".html")
    if output == "-":
        raise file_error("unwritable-file", output, "cannot take a report", "name a file that ends in .html")
    qm.report(qm.solve(network, **_options(call)), output)
    return f"wrote {output}"


def sweep(call: Namespace) -> str:
    """Solve a model over ranges of its parameters."""
    network, output = _network(call), call.output and _output(call.file, call.output, ".csv")
    over: dict[str, list[Any]] = {}
    for path, values in call.over:
        over.setdefault(path, []).extend(values)
    grid = qm.sweep(network, over, call.metric or _SYSTEM_METRICS, **_options(call))
    if output == "-":
        return grid.to_csv()
    if output:
        grid.to_csv(output)
    if call.json:
        return as_json(grid.to_dict())
    return f"wrote {output}" if output else str(grid)


def fit(call: Namespace) -> str:
    """Fit a phase-type law to measured times."""
    reading = {name: getattr(call, name) for name in ("timestamps", "unit", "decimal", "day_first")}
    samples = qm.read_samples(call.file, call.column, **reading)
    law = qm.fit(samples, method=call.method, max_phases=call.max_phases)
    goodness = qm.goodness_of_fit(law, samples)
    if call.plot:
        _plot(goodness, _output(call.file, call.plot, ".svg"))
    if call.json:
        return as_json({"law": write_law(law), **goodness.to_dict()})
    shown = {name: _rounded(value) for name, value in write_law(law).items()}
    pairs = ", ".join(f"{name} = {json.dumps(value)}" for name, value in shown.items())
    return f"{{ {pairs} }}\n\n{goodness}"


def schema(call: Namespace) -> str:
    """Print the JSON Schema of model documents."""
    return as_json(qm.schema())


def as_json(data: object) -> str:
    """Strict JSON, in ASCII so that it survives any terminal."""
    return json.dumps(data, indent=2, allow_nan=False)


def _network(call: Namespace) -> qm.Network:
    network = qm.load(call.file)
    return network.replace(dict(call.set)) if call.set else network


def _options(call: Namespace) -> dict[str, Any]:
    given = {name: getattr(call, name) for name in ("method", "tolerance", "time_limit", "seed")}
    return {name: value for name, value in given.items() if value is not None}


def _output(source: str, given: str | None, suffix: str) -> str:
    """By default the input's name with another ending, in the working folder."""
    output = given or Path(source).stem + suffix
    if os.path.exists(output) and os.path.samefile(output, source):
        raise file_error("unwritable-file", output, "is the input itself", "name another file")
    return output


def _rounded(value: Any) -> Any:
    """Short enough to read, and long enough that probabilities still sum to 1."""
    if isinstance(value, tuple):
        return [_rounded(item) for item in value]
    return float(f"{value:.10g}") if isinstance(value, float) else value


def _plot(goodness: qm.GoodnessOfFit, path: str) -> None:
    if (form := Path(path).suffix.lower()) not in (".svg", ".png", ".pdf"):
        raise file_error("bad-format", path, "names no kind of picture", "end it in .svg, .png or .pdf")
    figure = require("matplotlib.figure", "draw").Figure(figsize=(10, 4), layout="constrained")
    for axes, tail in zip(figure.subplots(1, 2), (False, True), strict=True):
        goodness.plot(axes, tail=tail)
    picture = io.BytesIO()
    figure.savefig(picture, format=form[1:], dpi=144)
    write_atomically(path, picture.getvalue())
