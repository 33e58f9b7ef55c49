"""The layout of a document. The loader and the schema are both derived from these classes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs

from qmodel import model
from qmodel.model import Edge, JobClass, Node, Region
from qmodel.model import distributions as laws

__all__ = [
    "KEYS",
    "LAWS",
    "NODES",
    "VERSION",
    "Document",
    "Link",
    "Moments",
    "SampleFile",
    "SampleFit",
    "key_of",
    "typed_fields",
]

VERSION = 1

NODES: dict[str, type[Node]] = {
    kind.__name__.lower(): kind
    for kind in (model.Source, model.Station, model.Delay, model.Router, model.Fork, model.Join, model.Sink)
}
LAWS: dict[str, type[laws.Distribution]] = {
    "exponential": laws.Exponential,
    "erlang": laws.Erlang,
    "hyperexponential": laws.HyperExponential,
    "hypererlang": laws.HyperErlang,
    "hypoexponential": laws.HypoExponential,
    "coxian": laws.Coxian,
    "phase-type": laws.PhaseType,
    "map": laws.MAP,
    "deterministic": laws.Deterministic,
    "uniform": laws.Uniform,
    "gamma": laws.Gamma,
    "lognormal": laws.LogNormal,
    "weibull": laws.Weibull,
    "pareto": laws.Pareto,
    "empirical": laws.Empirical,
    "scipy": laws.ScipyLaw,
}
KEYS = {"source": "from", "target": "to", "schema": "$schema"}  # where a key is not its field's name


@attrs.frozen(kw_only=True)
class Link:
    """An entry of `edges`. `to` is a name, a list of names, or {name: probability}."""

    source: str
    target: str | tuple[str, ...] | Mapping[str, float]
    probability: float | None = None
    from_class: str | None = None
    to_class: str | None = None
    meta: Any = None

    def edges(self) -> list[Edge]:
        """One edge for each target."""
        shared = attrs.asdict(self, recurse=False, filter=attrs.filters.exclude("target", "probability"))
        if isinstance(self.target, dict):
            return [Edge(target=name, probability=odds, **shared) for name, odds in self.target.items()]
        targets: Any = self.target if isinstance(self.target, list) and self.target else [self.target]
        return [Edge(target=name, probability=self.probability, **shared) for name in targets]


@attrs.frozen(kw_only=True)
class Document:
    """A queueing network for qmodel."""

    schema: str | None = None
    version: int
    name: str | None = None
    population: int | None = None
    classes: list[JobClass] = attrs.Factory(list)
    nodes: list[Node]
    edges: list[list[Edge]]  # an entry may stand for several
    regions: list[Region] = attrs.Factory(list)
    meta: Any = None


@attrs.frozen(kw_only=True)
class Moments:
    """A phase-type law with these moments."""

    mean: float
    scv: float
    third: float | None = None


@attrs.frozen(kw_only=True)
class SampleFile:
    """The times in a column of a CSV file, which lies in the document's folder or below it."""

    file: str
    column: str | int | None = None
    timestamps: bool | None = None
    unit: str = "s"
    decimal: str | None = None
    day_first: bool | None = None


@attrs.frozen(kw_only=True)
class SampleFit(SampleFile):
    """A phase-type law that is fitted to the times in a CSV file."""

    method: str = "auto"
    max_phases: int | None = None


def key_of(field: attrs.Attribute[Any]) -> str:
    """A field's key in a document."""
    return KEYS.get(field.name, field.name)


def typed_fields(record: type) -> tuple[attrs.Attribute[Any], ...]:
    """The fields of an attrs class, with their annotations evaluated."""
    return tuple(attrs.fields(attrs.resolve_types(record)))
