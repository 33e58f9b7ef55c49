"""Measure the error of each approximation on generated models, and write the table that its offers quote.

    python examples/benchmarks/calibrate.py

It takes about half an hour of processor time. Most of that goes into the reference values, which are kept,
so a second run after a change to a method is quick. Nothing in it depends on a clock.
"""

from __future__ import annotations

import itertools
import json
import math
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
from families import FAMILIES
from references import reference

from qmodel import registry
from qmodel.answers.flows import Flows, measure
from qmodel.compiler.model import Model
from qmodel.errors import MethodError
from qmodel.protocol import Offer, Options, Question
from qmodel.solvers.approximate.calibration import TABLE, Case, error_against, traits, yardsticks

SEED = 1
ONE_CLASS = ("marie", "amva", "bard-schweitzer")
CLASSES = ("amva", "bard-schweitzer")
# By family: the models, the visits simulated for each (0 for exact references only), and the methods.
PLAN = {
    "small closed": (300, 4e6, (*ONE_CLASS, "chw", "m2", "m3")),
    "small closed, general laws": (80, 4e6, (*ONE_CLASS, "phase-fit")),
    "large closed": (220, 6e6, ONE_CLASS),
    "closed with parts": (160, 4e6, ("marie",)),
    "closed classes, product form": (250, 0, CLASSES),
    "many classes, product form": (50, 0, CLASSES),
    "copied classes, product form": (60, 0, CLASSES),
    "closed classes": (60, 4e6, CLASSES),
    "small open": (110, 8e6, ("qna", "marie", "phase-fit")),
    "open": (280, 6e6, ("qna", "marie")),
    "open classes": (90, 6e6, ("qna",)),
    "open with parts": (170, 6e6, ("qna", "marie")),
    "steady, small open": (80, 2e6, ("qna", "phase-fit")),
    "steady, small closed": (60, 2e6, (*ONE_CLASS, "phase-fit")),
    "steady, open": (90, 3e6, ("qna", "marie")),
    "steady, closed": (70, 3e6, ONE_CLASS),
    "equal branches": (64, 6e6, ("nelson-tantawi",)),
    "shared queue": (64, 6e6, ("mailles",)),
    "series-parallel": (25, 6e6, ("duda",)),
}
MOST_NOISE = 0.25  # A noisier reference says nothing. Below it, noise counts against the method.
MOST_SECONDS = {"phase-fit": 0.15}
MODELS_PER_ROW = 30
MOST_ROWS = 12
TAIL = 0.02  # the share of the values that may lie beyond each end of an interval


class Sample(NamedTuple):
    """One method on one model. `deviations` are truth less estimate, in yardsticks, by kind of metric."""

    case: Case
    error: float
    deviations: dict[str, np.ndarray]
    traits: dict[str, float]
    features: set[str]


def deviations(model: Model, flows: Flows, truth: Flows) -> dict[str, np.ndarray]:
    found = defaultdict(list)
    for metric, (values, scales, kinds) in yardsticks(model, flows).items():
        with np.errstate(divide="ignore", invalid="ignore"):
            table = (measure(model, truth, metric) - values) / scales
        for kind, row in zip(kinds, table, strict=True):
            found[kind] += row[np.isfinite(row)].tolist()
    return {kind: np.array(values) for kind, values in found.items()}


def trials(model: Model, method: str, truth: Flows) -> Iterator[Sample]:
    solver = registry.find(Question.STEADY_STATE, method)
    for settings in (
        [{"order": order} for order in (2, 3, 4, 6, 8, 16, 64)] if method == "phase-fit" else [{}]
    ):
        options = Options(tolerance=0.1, time_limit=3600, settings=settings)
        offer = registry.bid(solver, model, options)
        if not isinstance(offer, Offer) or offer.seconds > MOST_SECONDS.get(method, 2):
            return
        try:
            solution = solver.solve(model, options)
        except MethodError:
            return  # it would have said so to a user too
        if case := solution.details.get("calibration"):
            error, found = (
                error_against(model, solution.flows, truth),
                deviations(model, solution.flows, truth),
            )
            yield Sample(case, error, found, traits(model), {each.name for each in model.features})


def samples(family: str, number: int) -> list[Sample]:
    _, visits, methods = PLAN[family]
    network = FAMILIES[family].draw(SEED, number)
    truth = reference(network, visits)
    if not truth or truth.noise > MOST_NOISE:
        return []
    return [each for method in methods for each in trials(Model(network), method, truth.flows)]


def rounded_out(value: float) -> float:
    """Two significant digits, away from 0."""
    if abs(value) < 1e-9:
        return 0.0
    unit = 10 ** (math.floor(math.log10(abs(value))) - 1)
    return float(f"{math.copysign(math.ceil(abs(value) / unit - 1e-9) * unit, value):.2g}")


def interval(group: list[Sample], kind: str) -> list[float]:
    """The quantiles of the deviations, where every model weighs the same, widened to hold 0."""
    found = [each.deviations[kind] for each in group if len(each.deviations[kind])]
    if not found:
        return [0.0, 0.0]
    weights = np.concatenate([np.full(len(each), 1 / len(each)) for each in found])
    low, high = np.quantile(np.concatenate(found), [TAIL, 1 - TAIL], weights=weights, method="inverted_cdf")
    return [rounded_out(min(low, 0)), rounded_out(max(high, 0))]


def entry(found: list[Sample]) -> dict:
    """The range that was tried, and a row for each band of strain. No row claims less than the one before."""
    found, rows, error = sorted(found, key=lambda each: each.case.strain), [], 0.0
    bands = min(max(len(found) // MODELS_PER_ROW, 1), MOST_ROWS)
    edges = np.quantile([each.case.strain for each in found], np.arange(1, bands + 1) / bands)
    edges = sorted({rounded_out(edge) for edge in edges})
    for low, high in zip([-1, *edges], edges, strict=False):
        if group := [each for each in found if low < each.case.strain <= high]:
            errors = [each.error for each in group]
            error = max(error, 1.1 * np.quantile(errors, 0.95, method="higher"), max(errors) / 1.5)
            row = {"strain": high, "models": len(group), "error": rounded_out(error)}
            rows.append(
                row | {kind: interval(group, kind) for kind in ("queue", "system", "rate", "fraction")}
            )
    return {
        "limits": {name: rounded_out(max(each.traits[name] for each in found)) for name in found[0].traits},
        "features": sorted(set().union(*(each.features for each in found))),
        "rows": rows,
    }


def write(found: list[Sample]) -> None:
    """One line for each row of the table."""
    by_family = defaultdict(list)
    for each in found:
        by_family[each.case.family].append(each)
    blocks = []
    for name in sorted(by_family):
        limits, features, rows = entry(by_family[name]).values()
        lines = ",\n   ".join(map(json.dumps, rows))
        head = f' "{name}": {{\n  "limits": {json.dumps(limits)},\n  "features": {json.dumps(features)}'
        blocks.append(f'{head},\n  "rows": [\n   {lines}\n  ]\n }}')
    draft = TABLE.with_suffix(".draft")
    draft.write_text("{\n" + ",\n".join(blocks) + "\n}\n", encoding="utf-8")
    draft.replace(TABLE)


def main() -> None:
    found: list[Sample] = []
    with ProcessPoolExecutor() as pool:
        for family, (count, _, _) in PLAN.items():
            found += itertools.chain(*pool.map(samples, [family] * count, range(count)))
            print(f"{family}: {len(found)} answers so far", flush=True)
    write(found)


if __name__ == "__main__":
    main()
