"""The check that every steady-state answer passes before it is returned."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model

from .flows import Array, Flows
from .quality import Quality

__all__ = ["faults"]

# Only an exact answer must balance to rounding. The others may be off by their noise or their error.
_SLACK = {Quality.EXACT: 1e-6, Quality.APPROXIMATE: 0.05, Quality.SIMULATED: 0.05, Quality.BOUNDED: 0.05}
_CHANGE_THE_TRAFFIC = (
    Feature.DROP,
    Feature.BLOCKING,
    Feature.BALKING,
    Feature.PATIENCE,
    Feature.REGION,
    Feature.SHORTEST_QUEUE_ROUTING,
    Feature.FASTEST_FREE_ROUTING,
    Feature.OVERFLOW_ROUTING,
    Feature.ROUND_ROBIN_ROUTING,
)


def faults(model: Model, flows: Flows, quality: Quality) -> Iterator[str]:
    """The laws of queueing that an answer breaks."""
    shape = (len(model.stations), len(model.classes))
    if flows.jobs.shape != shape or flows.chain_jobs.shape != (len(model.chains),):
        yield f"its arrays are not shaped {shape} and ({len(model.chains)},)"
        return
    slack, departures = _SLACK[quality], flows.departures
    with np.errstate(invalid="ignore"):
        checks = list(_range_checks(model, flows, departures, quality))
        if quality in (Quality.EXACT, Quality.APPROXIMATE) and (due := _arrivals(model, flows)) is not None:
            unbalanced = abs(departures - due) > slack * due + 1e-9 * due.item(due.argmax())
            checks.append((unbalanced, "the flows in and out differ"))
    for broken, what in checks:
        if np.count_nonzero(broken):
            yield f"{what} at {model.stations[int(np.argwhere(broken)[0][0])].name}"
    if quality is not Quality.BOUNDED:  # the middles of intervals need not add up
        yield from _population_faults(model, flows, slack)


def _range_checks(
    model: Model, flows: Flows, departures: Array, quality: Quality
) -> Iterator[tuple[NDArray[np.bool], str]]:
    """Where each law is broken, along an axis of stations."""
    slack = _SLACK[quality]
    least = np.minimum(np.minimum(flows.jobs, flows.waiting), np.minimum(flows.throughput, flows.busy))
    if quality is Quality.EXACT:
        yield np.isnan(least), "a mean is not a number"
    if np.count_nonzero(np.signbit(least)):
        yield least < -1e-9 * (1 + flows.jobs), "a mean is negative"
    if np.count_nonzero(flows.waiting > flows.jobs):
        yield flows.waiting > flows.jobs * (1 + slack) + 1e-12, "more jobs wait than are there"
    yield np.add.reduce(flows.busy, axis=1) > model.servers * (1 + slack), "utilization is above 1"
    arrivals = departures if flows.arrivals is None else flows.arrivals
    for rate in (flows.lost, flows.abandoned, flows.delayed):
        if rate is not None and np.count_nonzero(np.signbit(rate) | (rate > arrivals)):
            outside = np.abs(rate - arrivals / 2) > arrivals * (0.5 + slack) + 1e-12
            yield outside, "a probability is outside [0, 1]"


def _population_faults(model: Model, flows: Flows, slack: float) -> Iterator[str]:
    features = model.features
    between_stations = features.any(Feature.FORK, Feature.REGION) or (
        Feature.BLOCKING in features and Feature.PATIENCE in features
    )
    at_stations = np.bincount(model.chain_of, np.add.reduce(flows.jobs)).tolist()
    for chain, total, summed in zip(model.chains, flows.chain_jobs.tolist(), at_stations, strict=True):
        expected = chain.population or total
        for found in (total,) if between_stations else (total, summed):
            if abs(found - expected) > slack * expected + 1e-12:
                yield f"class {model.classes[chain.classes[0]].name} has {found:.9g} jobs, not {expected:.9g}"


def _arrivals(model: Model, flows: Flows) -> Array | None:
    """The arrivals that the routes imply; failing that, those that the method reports, if any."""
    expected = flows.arrivals
    if not model.features.any(*_CHANGE_THE_TRAFFIC):
        is_closed = [chain.population > 0 for chain in model.chains]
        if Feature.POPULATION_DEPENDENT_ARRIVALS not in model.features:
            cycles = (
                np.where(is_closed, flows.chain_throughput, 1.0) if model.sources else flows.chain_throughput
            )
            expected = model.visits * cycles[model.chain_of]
        elif len(model.sources) == 1:
            scale = np.where(is_closed, 1.0, model.sources[0][0].job_rate)
            expected = model.visits * (flows.chain_throughput / scale)[model.chain_of]
    return expected
