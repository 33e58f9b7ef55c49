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


def product_form_solution(model: Model, network: ClosedNetwork, seen: Seen) -> Solution:
    """The answer for a model whose stations all keep the product form."""
    table, throughputs = station_table(model, network, seen)
    columns: Mapping[str, Array] = dict(zip(COLUMNS, table, strict=True))
    populations = model.compiled(describe).populations
    jobs = np.where(populations, populations, by_chain(model, columns["jobs"]))
    flows = Flows(**columns, chain_jobs=jobs, chain_throughput=throughputs)
    details = {} if seen.growth is None or network.gate else {"throughputs": seen.growth}
    return Solution(flows, laws=NetworkLaws(model, network, flows), details=details)


def station_table(model: Model, network: ClosedNetwork, seen: Seen) -> tuple[Array, Array]:
    """The means [column, station, class], and the throughput of each chain."""
    rates = model.compiled(describe).arrival_rates
    throughputs, views = rates.copy(), np.full(len(rates), -1)
    throughputs[network.chains], views[network.chains] = seen.throughputs[-1], np.arange(len(network.chains))
    serving, queueing, delayed, served, lost, abandoned = _visits(network, seen)[:, :, views[model.chain_of]]
    arrivals = model.visits * (throughputs / np.where(rates, rates, 1.0))[model.chain_of]
    work = arrivals * model.mean_service
    busy, waiting, delayed = work * serving, work * queueing, arrivals * delayed
    table = np.array(
        [busy + waiting, waiting, busy, arrivals * served, delayed, arrivals * lost, arrivals * abandoned]
    )
    for number, station in enumerate(model.stations):
        if station.discipline in ("ps", "lcfs-preemptive"):
            table[COLUMNS.index("delayed"), number] = 0
        elif retakes_its_server(model, station):  # The arrival theorem does not tell who starts at once.
            table[COLUMNS.index("delayed"), number] = np.nan
        if station.discipline == "ps":
            table[COLUMNS.index("waiting"), number] = 0
    return table, throughputs


def _visits(network: ClosedNetwork, seen: Seen) -> Array:
    """[field of `Visit`, station, view]."""
    visits = np.zeros((6, len(network.loads), len(seen.throughputs)))
    visits[0] = visits[3] = 1
    loads = network.loads[network.singles, None]
    visits[1, network.singles] = (seen.jobs.T + loads) / (1 - loads)
    visits[2, network.singles] = network.demands[network.singles] @ seen.throughputs.T + loads
    for station, levels in network.varying.items():
        load = network.loads[station]
        if station not in seen.laws:
            found = [occupancy(levels, [load])]
        else:
            found = list(map(network.shared(station).occupancy if load else Occupancy, seen.laws[station]))
        visits[:, station] = np.transpose([visit(levels, law) for law in found])
    return visits
