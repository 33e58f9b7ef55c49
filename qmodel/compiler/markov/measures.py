"""The numbering of everything that is measured on a chain, and its reading as Flows."""

from __future__ import annotations

import enum

import attrs

from qmodel.answers.flows import Flows
from qmodel.compiler.model import Model

from .moves import Floats

__all__ = ["Measure", "Meter", "Signal", "as_flows"]


class Measure(enum.IntEnum):
    """The fields of `Flows`."""

    JOBS = 0
    WAITING = enum.auto()
    BUSY = enum.auto()
    THROUGHPUT = enum.auto()
    LOST = enum.auto()
    ABANDONED = enum.auto()
    DELAYED = enum.auto()
    ARRIVALS = enum.auto()
    AWAY = enum.auto()
    BLOCKED = enum.auto()
    BROKEN = enum.auto()
    CHAIN_JOBS = enum.auto()
    CHAIN_THROUGHPUT = enum.auto()
    CHAIN_ARRIVALS = enum.auto()
    CHAIN_ADMITTED = enum.auto()


class Signal(enum.IntEnum):
    """Instants that are not counted, but can be observed."""

    QUEUED = len(Measure)
    STARTED = enum.auto()
    DEPARTED = enum.auto()
    HELD = enum.auto()  # takes back DEPARTED: the job turned out to be blocked


@attrs.frozen
class Meter:
    """Numbers the measures of one station. Those of whole chains are filed under the first station."""

    stations: int
    classes: int
    station: int = 0

    @classmethod
    def of(cls, model: Model, station: int = 0) -> Meter:
        """The meter of a station, by its number."""
        return cls(len(model.stations), len(model.classes), station)

    def __call__(self, measure: Measure | Signal, job_class: int = 0) -> int:
        return (measure * self.stations + self.station) * self.classes + job_class

    def __len__(self) -> int:
        return len(Measure) * self.stations * self.classes


def as_flows(model: Model, totals: Floats) -> Flows:
    """Read the means of all measures, which lie along the last axis."""
    table = totals.reshape(*totals.shape[:-1], len(Measure), len(model.stations), len(model.classes))
    in_chain = model.membership
    fields = {}
    for measure in Measure:
        part = table[..., measure, :, :]
        if measure >= Measure.CHAIN_JOBS:
            part = part.sum(axis=-2) @ in_chain
        elif measure >= Measure.AWAY:
            part = part[..., 0]
        fields[measure.name.lower()] = part
    cycles = fields["chain_throughput"] * [bool(chain.population) for chain in model.chains]
    fields["chain_arrivals"] += cycles
    fields["chain_admitted"] += cycles
    return Flows(**fields)
