"""The running totals that the engine is asked for at each observation, and the `Flows` that they make."""

from __future__ import annotations

from collections.abc import Mapping

import attrs
import numpy as np
from numpy.typing import NDArray

from qmodel.answers.flows import Array as Floats
from qmodel.answers.flows import Flows
from qmodel.compiler.model import Model

from .engine.memory import Array, Struct
from .engine.state import Level, Place, Simulator

__all__ = ["Gauges"]

# Each field of `Flows`, and the engine's level or counter for it.
_AT_PLACES = {
    "jobs": "jobs",
    "waiting": "waiting",
    "busy": "busy",
    "throughput": "completions",
    "arrivals": "arrivals",
    "delayed": "delayed",
    "lost": "lost",
    "abandoned": "abandoned",
}
_AT_STATIONS = {"away": "away_servers", "blocked": "blocked_servers", "broken": "broken_servers"}
_OF_CHAINS = {
    "chain_jobs": "jobs",
    "chain_throughput": "finished",
    "chain_arrivals": "arrived",
    "chain_admitted": "admitted",
}


@attrs.frozen(eq=False)
class Gauges:
    """Where each field of `Flows` stands in a row of readings.

    Attributes
    ----------
    columns
        For each field, an array of its shape with the column of each cell. Column 0 always reads zero.
    levels
        The columns that stand for a level, rather than a count of events.
    """

    columns: Mapping[str, NDArray[np.intp]]
    levels: NDArray[np.bool]

    @classmethod
    def attach(
        cls,
        model: Model,
        sim: Simulator,
        places: Mapping[tuple[int, int], Place],
        instantly: bool,
    ) -> Gauges:
        """Tell a simulator what to read: of each level its integral, or its value `instantly`."""
        groups: list[tuple[Mapping[str, str], tuple[int, ...], Mapping[tuple[int, ...], Struct]]] = [
            (_AT_PLACES, (len(model.stations), len(model.classes)), dict(places.items())),
            (_AT_STATIONS, (len(model.stations),), {(n,): s for n, s in enumerate(sim.stations.items())}),
            (_OF_CHAINS, (len(model.chains),), {(n,): c for n, c in enumerate(sim.chains.items())}),
        ]
        columns, watched, levels = {}, [0], {}
        for names, shape, structs in groups:
            for name, field in names.items():
                columns[name] = np.zeros(shape, np.intp)
                for cell, struct in structs.items():
                    columns[name][cell], gauge = len(watched), getattr(struct, field)
                    if isinstance(gauge, Level):
                        levels[len(watched)] = gauge
                        watched.append(gauge.address_of("value" if instantly else "area"))
                    else:
                        watched.append(struct.address_of(field))
        sim.levels, sim.watched = Array.of(sim.memory, levels.values()), Array.of(sim.memory, watched)
        sim.everything = Array.create(sim.memory)
        return cls(columns, np.isin(np.arange(len(watched)), list(levels)))

    def flows(self, means: Floats) -> Flows:
        """Rows of means per unit time, as Flows with the same leading axes."""
        return Flows(**{name: means[..., columns] for name, columns in self.columns.items()})

    def by_station(self, means: Floats, name: str) -> Floats:
        """One field, summed over the classes."""
        columns = self.columns[name]
        used = np.flatnonzero(columns)
        starts = np.searchsorted(used, np.arange(len(columns)) * columns.shape[1])
        return np.asarray(np.add.reduceat(means[..., columns.ravel()[used]], starts, axis=-1))
