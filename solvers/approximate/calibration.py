"""The measured error of each approximation, and the base of the solvers that quote it.

A method names the family that a model belongs to, and its strain: a number that grows with the error to
expect. `calibration.json`, written by examples/benchmarks/calibrate.py, holds for each family the range of
models that were tried and the errors that were found at each strain. Beyond that range there is no figure.
"""

from __future__ import annotations

import functools
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import attrs
import numpy as np

from qmodel.answers.flows import FRACTIONS, STATION_METRICS, Flows, measure
from qmodel.answers.quality import Quality
from qmodel.answers.solution import Solution
from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.protocol import Offer, Options, Refusal

from .arrays import Array
from .profile import Profile

__all__ = ["TABLE", "Approximation", "Case", "error_against", "proved", "traits", "yardsticks"]

TABLE = Path(__file__).with_name("calibration.json")

_RATES = ("throughput", "arrival_rate", "utilization")


class Case(NamedTuple):
    """Where a model stands in the calibration table."""

    family: str
    strain: float

    def lookup(self, model: Model) -> Mapping[str, Any] | str:
        """The row of the table for this model, or why there is none."""
        if (family := _table().get(self.family)) is None:
            return "not calibrated on such models"
        if unseen := [each.value for each in model.features if each.name not in family["features"]]:
            return f"not calibrated with {unseen[0]}"
        for trait, value in traits(model).items():
            if value > family["limits"][trait] * (1 + 1e-9):
                return f"calibrated for {trait} up to {family['limits'][trait]:g}, not {value:g}"
        rows = (row for row in family["rows"] if self.strain <= row["strain"])
        return next(rows, "this model is harder for it than any that it was calibrated on")

    def offer(self, model: Model, seconds: float, automatic: bool = True) -> Offer:
        """An offer that quotes the measured error, if there is one."""
        row = self.lookup(model)
        error, note = (None, row) if isinstance(row, str) else (row["error"], "")
        return Offer(Quality.APPROXIMATE, seconds, error, automatic=automatic, note=note)

    def vouch(self, model: Model, solution: Solution) -> Solution:
        """The solution with the intervals that were measured, or with a note that there are none."""
        solution = attrs.evolve(solution, details={**solution.details, "calibration": self})
        if isinstance(row := self.lookup(model), str):
            return attrs.evolve(solution, notes=(*solution.notes, f"Its error is unknown: {row}."))
        intervals = {}
        for metric, (values, scales, kinds) in yardsticks(model, solution.flows).items():
            ends = np.array([row[kind] for kind in kinds]).T[:, :, None]
            intervals[metric] = (values + ends[0] * scales, values + ends[1] * scales)
        note = f"Its error was measured on {row['models']} generated models of like difficulty."
        return attrs.evolve(solution, intervals=intervals, notes=(*solution.notes, note))


class Approximation:
    """A solver whose error figure and intervals come from the calibration table."""

    automatic: ClassVar[bool] = True

    def obstacle(self, model: Model) -> str | None:
        """Why the method does not apply, beyond the features that it does not accept."""
        return None

    def seconds(self, model: Model) -> float:
        """What it will cost."""
        raise NotImplementedError

    def case(self, model: Model) -> Case:
        """What predicts its error."""
        raise NotImplementedError

    def estimate(self, model: Model, options: Options) -> Solution:
        """The answer, short of its intervals."""
        raise NotImplementedError

    def assess(self, model: Model) -> Offer | Refusal:
        if reason := model.compiled(Profile).obstacle or self.obstacle(model):
            return Refusal(reason)
        return self.case(model).offer(model, self.seconds(model), self.automatic)

    def solve(self, model: Model, options: Options) -> Solution:
        return self.case(model).vouch(model, self.estimate(model, options))


def traits(model: Model) -> dict[str, float]:
    """The measures in which a model must not exceed those that were tried."""
    profile = model.compiled(Profile)
    return {
        "stations": len(model.stations),
        "classes": len(model.classes),
        "jobs": profile.population,
        "servers": float(model.servers[np.isfinite(model.servers)].max(initial=1)),
        "scv": max(profile.most_scv, 1.0),
        "load": float(profile.loads.max()) if Feature.OPEN in model.features else 0.0,
    }


def yardsticks(model: Model, flows: Flows) -> dict[str, tuple[Array, Array, list[str]]]:
    """Each metric's table, the size in which its error is measured, and the kind of error of each row.

    The error of a station lies mostly in its queue, so a station with little queue gets a narrow interval.
    """
    tables = {metric: measure(model, flows, metric) for metric in STATION_METRICS}
    jobs, throughput = tables["jobs"], tables["throughput"]
    queued = jobs[:-1] - np.column_stack([flows.busy, flows.busy.sum(axis=1)])
    spread = np.vstack([np.abs(queued) + np.maximum(jobs[:-1], jobs[:-1].mean(axis=0) / 10) / 4, jobs[-1]])
    with np.errstate(divide="ignore", invalid="ignore"):
        times = np.vstack([spread[:-1] / throughput[:-1], tables["response_time"][-1]])

    def yardstick(metric: str, values: Array) -> tuple[Array, Array, list[str]]:
        if metric in _RATES:
            return values, values, ["rate"] * len(values)
        if metric in FRACTIONS:
            return values, np.sqrt(np.abs(values * (1 - values))), ["fraction"] * len(values)
        return values, times if metric.endswith("_time") else spread, ["queue"] * len(queued) + ["system"]

    return {metric: yardstick(metric, values) for metric, values in tables.items()}


def error_against(model: Model, flows: Flows, truth: Flows, by_class: bool = True) -> float:
    """The error of `flows` in the sense of `tolerance`; `by_class` also judges each class in the system."""
    jobs = truth.jobs.sum(axis=1)
    errors = [np.abs(flows.jobs.sum(axis=1) - jobs) / np.maximum(jobs, jobs.mean() / 10)]
    for metric in ("throughput", "response_time"):
        shares = measure(model, flows, metric)[-1] / measure(model, truth, metric)[-1]
        errors.append(np.abs(shares[0 if by_class else -1 :] - 1))
    return float(np.nanmax(np.concatenate(errors)))


def proved(model: Model, flows: Flows, corners: list[Flows], note: str) -> Solution:
    """A bounded solution, where every metric is proved to lie between its values at the `corners`."""
    intervals = {}
    for metric in STATION_METRICS:
        tables = np.array([measure(model, each, metric) for each in (flows, *corners)])
        intervals[metric] = (tables.min(axis=0) * (1 - 1e-9), tables.max(axis=0) * (1 + 1e-9))
    error = max(error_against(model, flows, corner) for corner in corners)
    return Solution(flows, error=error, intervals=intervals, notes=(note,))


@functools.cache
def _table() -> Mapping[str, Any]:
    table: dict[str, Any] = json.loads(TABLE.read_text(encoding="utf-8"))
    return table
