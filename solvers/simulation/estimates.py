"""Means with intervals, from batches of readings."""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import numpy as np

from qmodel.answers.flows import STATION_METRICS, Array, Flows, measure
from qmodel.compiler.model import Model

from .statistics import jackknife_error, student

__all__ = ["Estimate"]

_ROUNDING = 1e-9  # of sums over a long run


@attrs.frozen(eq=False)
class Estimate:
    """Flows, and what bears on their accuracy.

    Attributes
    ----------
    flows
        The means over all batches.
    partial
        The means over all batches but one, along a leading axis. The jackknife turns them into the standard
        error of any metric, ratios too.
    alternatives
        Other flows that the run cannot rule out. An interval is stretched by the difference to each.
    """

    model: Model
    flows: Flows
    partial: Flows
    alternatives: Sequence[Flows] = ()

    @property
    def batches(self) -> int:
        """The number of batches."""
        return len(self.partial.jobs)

    def parts(self, metric: str) -> tuple[Array, Array, Array, Array]:
        """A metric's table, its standard errors, and how far the alternatives lie below and above it."""
        value = measure(self.model, self.flows, metric)
        error = jackknife_error(measure(self.model, self.partial, metric))
        with np.errstate(invalid="ignore"):
            shifts = [measure(self.model, other, metric) - value for other in self.alternatives]
        shifts = [
            np.where(np.isnan(shift) | np.isinf(value), 0.0, shift)
            for shift in (np.zeros_like(value), *shifts)
        ]
        return value, error, -np.min(shifts, axis=0), np.max(shifts, axis=0)

    def intervals(self) -> dict[str, tuple[Array, Array]]:
        """The 95 % interval of every metric. That of an infinite mean holds infinity alone."""
        tables, finite = {}, self.flows.map(lambda values: np.where(np.isinf(values), np.inf, 1.0))
        for metric in STATION_METRICS:
            value, error, below, above = self.parts(metric)
            reach = student(self.batches) * error + _ROUNDING * np.abs(value)
            reach[np.isinf(value)] = np.nan  # It was divided by a count of zero.
            reach[np.isinf(measure(self.model, finite, metric))] = 0
            tables[metric] = (value - reach - below, value + reach + above)
        return tables
