"""Does `solve` keep its tolerance, and do approximate intervals hold the truth, on models new to it?

    python examples/benchmarks/accuracy.py

It prints the tables of docs/accuracy.md, and takes about an hour of processor time.
"""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple
from unittest import mock

import attrs
import numpy as np
from families import FAMILIES
from references import reference
from tqdm import tqdm

import qmodel as qm
from qmodel.answers.flows import Flows, measure
from qmodel.compiler.model import Model
from qmodel.protocol import Options
from qmodel.solvers.approximate.calibration import error_against
from qmodel.solving import steady_state

SEED = 2  # calibration uses 1
TOLERANCE = 0.02
SIZES = (3, 3, 4, 4, 5, 6, 8, 12, 20, 50)
COPIED = FAMILIES["copied classes, product form"].family
STUDY = {
    "small closed": (40, {}),
    "small closed, general laws": (30, {"stations": (3, 4, 5)}),
    "large closed": (15, {"stations": SIZES[5:], "jobs": (5, 10, 20, 40, 100)}),
    "closed with parts": (25, {"stations": SIZES}),
    "closed classes, product form": (10, {"stations": SIZES}),
    "copied classes, product form": (10, {"family": attrs.evolve(COPIED, stations=SIZES[4:])}),
    "closed classes": (15, {"stations": SIZES, "jobs": (1, 3, 8, 20)}),
    "open": (20, {"stations": SIZES}),
    "open classes": (12, {"stations": SIZES}),
    "open with parts": (21, {"stations": SIZES}),
    "steady, small open": (12, {}),
    "steady, small closed": (12, {}),
    "steady, open": (6, {"stations": SIZES}),
    "equal branches": (4, {}),
    "shared queue": (4, {}),
    "series-parallel": (4, {}),
}
APPROXIMATIONS = ("marie", "qna", "amva", "bard-schweitzer", "phase-fit", "nelson-tantawi", "mailles", "duda")


class Trial(NamedTuple):
    """A default solve; and for each approximation its error, its figure, and which intervals held."""

    family: str
    method: str
    warned: bool
    error: float
    seconds: float
    approximations: dict[str, tuple[float, float, list[bool]]]


def on_processor_time(network: qm.Network, method: str, **options: object) -> qm.Result:
    """Solve as on one idle core, whatever else the machine does: the time limit counts processor seconds."""
    with mock.patch("time.monotonic", time.process_time):
        return steady_state(network, method, Options(started=time.process_time(), progress=False, **options))


def truth_for(network: qm.Network, result: qm.Result) -> Flows:
    """An exact answer, or another simulation twice as long; six times where that shows a miss."""
    flows = result._solution.flows
    if result.quality == "exact" or (result.warnings and result.quality == "simulated"):
        return flows
    if exact := reference(network, 0):
        return exact.flows
    if result.quality != "simulated":
        return reference(network, 2e7).flows
    length = result.details["run_length"] * result.details["replications"]
    for factor in (2, 6):
        truth = on_processor_time(
            network, "simulation", seed=factor, time_limit=3600, settings={"run_length": factor * length / 8}
        )
        if error_against(Model(network), flows, truth._solution.flows, by_class=False) <= TOLERANCE:
            break
    return truth._solution.flows


def held(result: qm.Result, model: Model, truth: Flows) -> list[bool]:
    """Whether each interval holds the truth, for the metrics that `tolerance` covers."""
    values = {
        f"system.{name}": measure(model, truth, name)[-1, -1] for name in ("throughput", "response_time")
    }
    values |= {
        f"{each.name}.jobs": jobs for each, jobs in zip(model.stations, truth.jobs.sum(axis=1), strict=True)
    }
    ends = np.array([result.interval(path) for path in values]) * [1 - 1e-9, 1 + 1e-9]
    return [low <= value <= high for (low, high), value in zip(ends, values.values(), strict=True)]


def trial(family: str, number: int) -> Trial:
    network = attrs.evolve(FAMILIES[family], **STUDY[family][1]).draw(SEED, number)
    model, start = Model(network), time.process_time()
    try:
        result = on_processor_time(network, "auto")
    except qm.QModelError:
        return Trial(family, "none", True, np.nan, time.process_time() - start, {})
    seconds, truth = time.process_time() - start, truth_for(network, result)
    approximations = {}
    for method, offer in qm.methods(network, 0.1).offers.items():
        if method in APPROXIMATIONS and offer.error is not None and offer.seconds < 2:
            try:
                found = on_processor_time(network, method, tolerance=0.1)
            except qm.NoMethodError:
                continue
            error = error_against(model, found._solution.flows, truth, by_class=False)
            approximations[method] = error, found.error, held(found, model, truth)
    error = error_against(model, result._solution.flows, truth, by_class=False)
    method = (
        "exact"
        if result.quality == "exact"
        else "simulation"
        if result.quality == "simulated"
        else "approximation"
    )
    return Trial(family, method, bool(result.warnings), error, seconds, approximations)


def table(header: str, rows: Iterable[Iterable[object]]) -> str:
    lines = [f"| {header} |", "|" + "---|" * (header.count("|") + 1)]
    return "\n".join([*lines, *("| " + " | ".join(map(str, row)) + " |" for row in rows)])


def percent(share: float) -> str:
    return f"{100 * share:.1f} %"


def default_row(name: str, trials: list[Trial]) -> list[object]:
    errors = np.array([each.error for each in trials if not each.warned])
    methods = [
        sum(each.method == kind for each in trials) for kind in ("exact", "approximation", "simulation")
    ]
    kept = f"{(errors <= TOLERANCE).sum()} of {len(errors)}"
    seconds = f"{np.median([each.seconds for each in trials]):.2g} s"
    return [
        name,
        len(trials),
        " / ".join(map(str, methods)),
        len(trials) - len(errors),
        kept,
        percent(errors.max(initial=0)),
        seconds,
    ]


def approximation_row(name: str, found: list[tuple[float, float, list[bool]]]) -> list[object]:
    errors, figures, holds = zip(*found, strict=True)
    kept = sum(error <= figure + 1e-9 for error, figure in zip(errors, figures, strict=True))
    shares = np.median(errors), max(errors), np.median(figures)
    return [
        name,
        len(found),
        *map(percent, shares),
        kept,
        percent(np.mean([np.mean(each) for each in holds])),
    ]


def report(trials: list[Trial]) -> str:
    by_method = defaultdict(list)
    for each in trials:
        for method, found in each.approximations.items():
            by_method[f"`{method}`"].append(found)
    by_method["all"] = [found for each in trials for found in each.approximations.values()]
    families = {name: [each for each in trials if each.family == name] for name in STUDY} | {"all": trials}
    defaults = table(
        "family | models | exact / approximate / simulated | warn | others within 2 % | worst | median time",
        (default_row(name, group) for name, group in families.items()),
    )
    approximations = table(
        "method | models | median error | worst | median figure | within the figure | intervals that hold",
        (approximation_row(name, found) for name, found in by_method.items()),
    )
    return f"{defaults}\n\n{approximations}"


def main() -> None:
    cases = [(family, number) for family, (count, _) in STUDY.items() for number in range(count)]
    with ProcessPoolExecutor() as pool:
        trials = pool.map(trial, *zip(*cases, strict=True))
        print(report(list(tqdm(trials, total=len(cases), leave=False, disable=None))))


if __name__ == "__main__":
    main()
