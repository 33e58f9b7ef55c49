"""The state of a fluid at one moment, and the means that it stands for."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from qmodel.answers.flows import Array, Flows
from qmodel.compiler.fluid import FluidForm, compile_fluid
from qmodel.compiler.model import Model

__all__ = ["Arrivals", "Path", "Snapshot", "arrivals_at", "to_flows"]

Arrivals = Callable[[float], Array]  # From the volume of the whole network to the rate into each buffer.


class Snapshot(NamedTuple):
    """Volumes and rates by buffer. `serving` counts busy servers, and `arriving` includes what is `lost`."""

    jobs: Array
    serving: Array
    throughput: Array
    arriving: Array
    lost: Array
    abandoning: Array

    @property
    def change(self) -> Array:
        """The rate at which the volumes grow."""
        return self.arriving - self.lost - self.throughput - self.abandoning


class Path(Protocol):
    """A fluid path in the making. `drained_at` is the time since which nothing has waited, or None."""

    drained_at: float | None

    def follow(self, times: Array, end: float, arrivals: Arrivals) -> Iterator[Snapshot]:
        """Move on to `end`, with a snapshot at each of the sorted `times` on the way."""


def arrivals_at(form: FluidForm, time: float) -> Arrivals:
    """The arrivals from outside under the rates that hold at a time."""
    if any(isinstance(source.rate, tuple) for source in form.sources):
        return lambda volume: form.source_rates(time, volume) @ form.entry
    constant = form.source_rates(time, 0.0) @ form.entry
    return lambda _: constant


def to_flows(model: Model, snapshot: Snapshot, source_rates: Array) -> Flows:
    """The means of a snapshot. Its arrays and the Sources' rates may have a leading axis of times."""
    form = model.compiled(compile_fluid)

    def table(values: Array) -> Array:
        cells = np.zeros((*values.shape[:-1], len(model.stations), len(model.classes)))
        cells[..., form.station, form.job_class] = values
        return cells

    chains = model.membership
    of_buffer, of_source = chains[form.job_class], chains[[number for _, number in model.sources]]
    references = np.array([model.station_index.get(chain.reference or "", -1) for chain in model.chains])
    reference = references[model.chain_of[form.job_class]]
    ending = np.where(reference < 0, np.maximum(1 - form.routing.sum(axis=1), 0), form.station == reference)
    unserved = source_rates * np.maximum(1 - form.entry.sum(axis=1), 0)
    done = (snapshot.throughput * ending) @ of_buffer + unserved @ of_source
    offered = np.where(references < 0, source_rates @ of_source, done)
    refused = source_rates @ form.entry * snapshot.lost / np.maximum(snapshot.arriving, np.finfo(float).tiny)
    shared = np.array([station.discipline == "ps" for station in model.stations])[form.station]
    return Flows(
        jobs=table(snapshot.jobs),
        waiting=table(np.maximum(snapshot.jobs - snapshot.serving, 0) * ~shared),
        busy=table(snapshot.serving),
        throughput=table(snapshot.throughput),
        lost=table(snapshot.lost),
        abandoned=table(snapshot.abandoning),
        arrivals=table(snapshot.arriving),
        chain_jobs=snapshot.jobs @ of_buffer,
        chain_throughput=done,
        chain_arrivals=offered,
        chain_admitted=offered - refused @ of_buffer,
    )
