"""From the closed jobs that arrivals find to the means of every class at every station."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from qmodel.answers.flows import Flows
from qmodel.answers.solution import Solution
from qmodel.compiler.model import Model
from qmodel.compiler.product_form import describe, retakes_its_server

from ..closed_form.birth_death import Array, Occupancy, occupancy, visit
from ..closed_form.layout import COLUMNS, by_chain
from .closed import ClosedNetwork, Seen
from .laws import NetworkLaws

__all__ = ["product_form_solution", "station_table"]

_JOBS, _WAITING, _BUSY, _SERVED, _DELAYED, _LOST, _ABANDONED = map(
    COLUMNS.index, ("jobs", "waiting", "busy", "throughput", "delayed", "lost", "abandoned")
)
_VISIT_COLUMNS = [_BUSY, _WAITING, _DELAYED, _SERVED, _LOST, _ABANDONED]  # the fields of a `Visit`


def product_form_solution(model: Model, network: ClosedNetwork, seen: Seen) -> Solution:
    """The answer for a model whose stations all keep the product form."""
    table, throughputs = station_table(model, network, seen)
    columns: Mapping[str, Array] = dict(zip(COLUMNS, table, strict=True))
    populations = model.compiled(describe).populations
    jobs = populations.astype(float)
    if model.sources:
        jobs = np.where(populations, jobs, by_chain(model, columns["jobs"]))
    flows = Flows(**columns, chain_jobs=jobs, chain_throughput=throughputs)
    details = {} if seen.growth is None or network.gate else {"throughputs": seen.growth}
    return Solution(flows, laws=NetworkLaws(model, network, flows), details=details)


def station_table(model: Model, network: ClosedNetwork, seen: Seen) -> tuple[Array, Array]:
    """The means [column, station, class], and the throughput of each chain."""
    rates = model.compiled(describe).arrival_rates
    throughputs = cycles = seen.throughputs[-1]
    views = model.chain_of
    if model.sources:  # An open job has the last view, and its visits are rates already.
        throughputs, views = rates.copy(), np.full(len(rates), -1)
        throughputs[network.chains], views[network.chains] = cycles, np.arange(len(network.chains))
        cycles, views = throughputs / np.where(rates, rates, 1.0), views[model.chain_of]
    table = _visits(network, seen).take(views, axis=2)
    table *= model.visits * cycles.take(model.chain_of)
    table[_WAITING] *= model.mean_service
    table[_BUSY] *= model.mean_service
    table[_JOBS] = table[_WAITING] + table[_BUSY]
    for number, station in enumerate(model.stations):
        if station.discipline in ("ps", "lcfs-preemptive"):
            table[_DELAYED, number] = 0
        elif retakes_its_server(model, station):  # The arrival theorem does not tell who starts at once.
            table[_DELAYED, number] = np.nan
        if station.discipline == "ps":
            table[_WAITING, number] = 0
    return table, throughputs


def _visits(network: ClosedNetwork, seen: Seen) -> Array:
    """[column, station, view]: the means of one visit, with times in mean services. Jobs are left at 0."""
    visits = np.zeros((len(COLUMNS), len(network.loads), len(seen.throughputs)))
    visits[_BUSY] = visits[_SERVED] = 1
    ahead, busy = seen.jobs.T, network.demands[network.singles] @ seen.throughputs.T
    if network.is_shared:
        loads = network.loads[network.singles, None]
        ahead, busy = (ahead + loads) / (1 - loads), busy + loads
    visits[_WAITING][network.singles], visits[_DELAYED][network.singles] = ahead, busy
    for station, levels in network.varying.items():
        load = network.loads[station]
        if station not in seen.laws:
            found = [occupancy(levels, [load])]
        else:
            found = list(map(network.shared(station).occupancy if load else Occupancy, seen.laws[station]))
        visits[_VISIT_COLUMNS, station] = np.transpose([visit(levels, law) for law in found])
    return visits
