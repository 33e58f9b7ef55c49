"""A network over time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .answers.flows import STATION_METRICS, Array
from .answers.solution import Solution
from .answers.views import Metrics, View
from .model import JobClass, Node
from .optional import require
from .selection import Selection

__all__ = ["Trajectory"]


class Trajectory(Metrics):
    """What `transient` returns: `trajectory["db"].jobs` and the like are arrays over `times`.

    It has a Result's `network`, `method`, `quality`, `warnings` and `details`. Mean times are left out,
    because Little's law holds only in the long run.
    """

    _station_metrics = tuple(metric for metric in STATION_METRICS if not metric.endswith("_time"))
    _system_metrics = ("jobs", "throughput")

    def __init__(self, selection: Selection, solution: Solution) -> None:
        offer = selection.offer
        error = offer.error if solution.error is None else solution.error
        super().__init__(selection.model, solution, offer.method, solution.quality or offer.quality, error)
        self.times: Array = selection.options.request.times
        self._selection = selection

    def __getitem__(self, key: str | Node | tuple[str | Node, str | JobClass]) -> View[Array]:
        return View(self, self._place(key))

    @property
    def system(self) -> View[Array]:
        """The whole network."""
        return View(self, (None, None))

    def value(self, path: str | Callable[[Trajectory], Any]) -> Any:
        """A metric by its path, such as "db.jobs"; a parameter; or a function of this trajectory."""
        if callable(path):
            return path(self)
        if found := self._parse(str(path)):
            return self._read(*found)
        return self._parameter(str(path))

    def interval(self, path: str) -> tuple[Array, Array]:
        """The band (low, high) around a metric."""
        if found := self._parse(str(path)):
            return self._bounds(*found)
        return (self._parameter(str(path)),) * 2

    def explain(self) -> str:
        """Why this method and not the others."""
        story = f"Solved by {self.method} ({self.quality}), because {self._selection.reason}."
        others = (f"  {line}" for line in self._selection.alternatives())
        return "\n".join([story, *self._solution.notes, *self.warnings, "", "Other methods:", *others])

    def to_pandas(self) -> Any:
        """A tidy DataFrame with a row for each station and time."""
        pandas = require("pandas", "pandas")
        frames = [
            pandas.DataFrame({"time": self.times, "station": name, **self[name].to_dict()}) for name in self
        ]
        return pandas.concat(frames, ignore_index=True)

    def plot(self, *paths: str, ax: Any = None, **style: Any) -> Any:
        """Plot metrics with their bands, by default each station's jobs; return the matplotlib axes."""
        import qmodel

        return qmodel.plot(self, *paths, ax=ax, **style)

    def _present(self, values: Array) -> Array | None:
        return None if np.isnan(values).all() else values

    def __repr__(self) -> str:
        return (
            f"<Trajectory: {len(self.times)} times to {self.times[-1]:g}, {self.quality}, by {self.method}>"
        )
