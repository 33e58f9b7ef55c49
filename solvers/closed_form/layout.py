"""Where jobs stop next, and how the answers for single stations make one for the model."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from qmodel.answers.solution import Law, LawKind
from qmodel.compiler.model import Model
from qmodel.model import Router
from qmodel.model.routing import Visit

from .birth_death import Array
from .feed import Laws, Means

__all__ = ["COLUMNS", "by_chain", "fill", "next_stops", "station_law"]

COLUMNS = Means._fields[:-1]


def next_stops(model: Model, name: str) -> dict[Visit, float]:
    """The flow from a node to each (node, class) that comes next, Routers aside, if no job is lost."""
    flows: dict[Visit, float] = {(name, each): model.traffic[name, each] for each in model.visitors[name]}
    stops: dict[Visit, float] = defaultdict(float)
    while flows:
        passing: dict[Visit, float] = defaultdict(float)
        for visit, flow in flows.items():
            for node, job_class, odds in model.routing.hops[visit]:
                (passing if isinstance(model.nodes[node], Router) else stops)[node, job_class] += flow * odds
        flows = passing
    return stops


def fill(model: Model, table: Array, solved: Mapping[int, tuple[Means, Laws]]) -> dict[str, Array]:
    """Write some stations' means into `table` [column, station, class], and name its parts for `Flows`."""
    away = np.zeros(len(model.stations))
    for station, (means, _) in solved.items():
        classes = [model.class_index[name] for name in model.visitors[model.stations[station].name]]
        for column, values in zip(table, means, strict=False):
            column[station].put(classes, values)
        away[station] = means.away
    return dict(zip(COLUMNS, table, strict=True), away=away)


def by_chain(model: Model, values: Array) -> Array:
    """Sum an array [station, class] over the stations and the classes of each chain."""
    return np.bincount(model.chain_of, values.sum(axis=0)).astype(float)


def station_law(model: Model, laws: Laws, kind: LawKind, station: int, job_class: int | None) -> Law | None:
    """Ask a station's `laws` about a class that is given by its number in the model."""
    visitors = model.visitors[model.stations[station].name]
    alone = job_class is None or len(visitors) == 1
    return laws(kind, None if job_class is None or alone else visitors.index(model.classes[job_class].name))
