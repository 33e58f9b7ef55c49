"""Every method's answer to one model, side by side."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs

from qmodel.answers import tables
from qmodel.errors import MethodError
from qmodel.model import Network
from qmodel.optional import require
from qmodel.protocol import Options
from qmodel.result import Result
from qmodel.solving import methods, stability, steady_state

__all__ = ["Comparison", "compare"]


@attrs.frozen(repr=False)
class Comparison(Mapping[str, Result]):
    """The `Result` of each method by its name. Print it for a table.

    Attributes
    ----------
    metrics
        The paths that the table shows.
    seconds
        The time that each method took.
    skipped
        Why a method that accepts the model gave no answer.
    """

    _results: Mapping[str, Result]
    metrics: tuple[str, ...]
    seconds: Mapping[str, float]
    skipped: Mapping[str, str]

    def __getitem__(self, method: str) -> Result:
        return self._results[method]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def to_pandas(self) -> Any:
        """A tidy DataFrame with a row for each method and metric."""
        rows = [
            (
                method,
                str(result.quality),
                self.seconds[method],
                path,
                result.value(path),
                *result.interval(path),
            )
            for method, result in self.items()
            for path in self.metrics
        ]
        columns = ["method", "quality", "seconds", "metric", "value", "low", "high"]
        return require("pandas", "pandas").DataFrame(rows, columns=columns)

    def _rows(self) -> list[list[str]]:
        rows = [["method", "quality", *self.metrics, "seconds"]]
        for method, result in self.items():
            cells = [_cell(result, path) for path in self.metrics]
            rows.append([method, str(result.quality), *cells, f"{self.seconds[method]:.2g}"])
        return rows

    def __repr__(self) -> str:
        notes = [f"{method} warns: {text}" for method, result in self.items() for text in result.warnings]
        notes += [f"{method} gave no answer: {reason}" for method, reason in self.skipped.items()]
        return "\n".join([tables.as_text(self._rows()), *notes])

    def _repr_html_(self) -> str:
        return tables.as_html(self._rows())


def _cell(result: Result, path: str) -> str:
    low, high = result.interval(path)
    span = "" if low == high else f" [{tables.number(low)}, {tables.number(high)}]"
    return "-" if (value := result.value(path)) is None else tables.number(value) + span


def compare(
    network: Network,
    metrics: Sequence[str] = ("system.throughput", "system.response_time"),
    tolerance: float = 0.02,
    time_limit: float = 30,
    seed: int = 0,
) -> Comparison:
    """Solve a network by every method that accepts it, each within `time_limit`."""
    stability(network).require_steady_state()
    results, seconds, skipped = {}, {}, {}
    for method, offer in methods(network, tolerance, time_limit).offers.items():
        if offer.seconds > time_limit:
            skipped[method] = f"it would need about {offer.seconds:.2g} s"
            continue
        start = time.perf_counter()
        try:
            results[method] = steady_state(
                network, method, Options(tolerance=tolerance, time_limit=time_limit, seed=seed)
            )
        except MethodError as error:
            skipped[method] = str(error)
        else:
            seconds[method] = time.perf_counter() - start
    return Comparison(results, (metrics,) if isinstance(metrics, str) else tuple(metrics), seconds, skipped)
