"""Whether a model has a product form (Baskett, Chandy, Muntz and Palacios 1975), and its demands."""

from __future__ import annotations

import math
from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import NDArray

from qmodel.errors import NoMethodError
from qmodel.model import AnyStation, Delay, Station
from qmodel.model.distributions import Distribution

from .features import PLAIN, Feature
from .model import Model

__all__ = [
    "FEATURES",
    "ProductForm",
    "compile_product_form",
    "describe",
    "loses_jobs",
    "obstacle",
    "queue_obstacle",
    "retakes_its_server",
    "station_obstacles",
]

# What may keep the product form; `obstacle` tells whether it does.
FEATURES = PLAIN | {
    Feature.LCFS,
    Feature.RANDOM,
    Feature.ROUND_ROBIN,
    Feature.PRIORITY,
    Feature.PRIORITY_PREEMPTIVE,
    Feature.DROP,
    Feature.BALKING,
    Feature.PATIENCE,
}
_CLASS_BLIND = {
    "fcfs": "is FCFS",
    "lcfs": "is LCFS",
    "random": "serves in random order",
    "round-robin": "is round-robin",
    "lcfs-preemptive": "is preemptive LCFS, has several servers or abandonment, and works",
}


@attrs.frozen(eq=False)
class ProductForm:
    """All that the steady state of a product-form network depends on.

    Attributes
    ----------
    stations, chains
        The names along the two axes. A chain goes by the name of its first class.
    visits, demands
        [station, chain]: the visits and the mean work of one cycle, or of one open job.
    populations
        The jobs of each chain; 0 if it is open.
    arrival_rates
        The rate of each open chain, at its highest if it depends on the population; 0 if it is closed.
    servers
        By station; infinite at a Delay.
    speeds
        The total speed with 1, 2, ... jobs, for the stations that have such a table.
    """

    stations: tuple[str, ...]
    chains: tuple[str, ...]
    visits: NDArray[np.float64]
    demands: NDArray[np.float64]
    populations: NDArray[np.int_]
    arrival_rates: NDArray[np.float64]
    servers: NDArray[np.float64]
    speeds: dict[str, tuple[float, ...]]


def compile_product_form(model: Model) -> ProductForm:
    """The product form of a model. Raises `NoMethodError`, with the reason, if it has none."""
    if reason := model.features.beyond(FEATURES | {Feature.POPULATION_DEPENDENT_ARRIVALS}) or obstacle(model):
        raise NoMethodError("this network has no product form", {"product-form": reason})
    return model.compiled(describe)


def describe(model: Model) -> ProductForm:
    """The demands of any model, whether or not they determine its steady state."""
    rates = np.zeros(len(model.chains))
    for source, job_class in model.sources:
        rates[model.chain_of[job_class]] += source.job_rate
    shares = model.membership
    if model.sources:
        shares = shares / np.where(rates, rates, 1.0)
    return ProductForm(
        stations=tuple(model.station_index),
        chains=tuple(model.classes[chain.classes[0]].name for chain in model.chains),
        visits=model.visits @ shares,
        demands=(model.visits * model.mean_service) @ shares,
        populations=np.array([chain.population for chain in model.chains]),
        arrival_rates=rates,
        servers=model.servers,
        speeds={each.name: each.speed for each in model.stations if isinstance(each.speed, tuple)},
    )


def obstacle(model: Model) -> str | None:
    """Why a model that uses only `FEATURES` has no product form."""
    if reasons := model.compiled(station_obstacles):
        return next(iter(reasons.values()))
    if len(model.sources) + any(chain.population for chain in model.chains) > 1:
        for source, _ in model.sources:
            if isinstance(source.rate, tuple):
                return f"the rate of {source.name} depends on a population that other jobs add to"
    return None


def station_obstacles(model: Model) -> dict[int, str]:
    """The stations that break the product form, by number, each with the reason."""
    reasons = {}
    for number, station in enumerate(model.stations):
        names = model.visitors[station.name]
        laws = [station.service_of(name) for name in names]
        if (reason := queue_obstacle(station, laws)) or loses_jobs(station):
            chains = {model.chains[model.chain_of[model.class_index[name]]] for name in names}
            most_jobs = sum(chain.population or math.inf for chain in chains)
            reason = queue_obstacle(station, laws, most_jobs)
            if reason is None and most_jobs == math.inf:
                reason = f"open jobs are lost at {station.name}, which ties the stations together"
        if not reason and len(names) > 1 and retakes_its_server(model, station):
            reason = f"jobs of several classes come straight back to {station.name}, and overtake its queue"
        elif not reason and len(names) > 1 and station.discipline == "lcfs-preemptive":
            reason = model.compiled(_starvations).get(station.name)
        if reason:
            reasons[number] = reason
    return reasons


def _starvations(model: Model) -> dict[str, str]:
    """A closed job that goes nowhere else is the newest after each service, so others may never be served."""
    visited: list[set[str]] = [set() for _ in model.chains]
    for name in model.station_index:
        for job_class in model.visitors[name]:
            visited[model.chain_of[model.class_index[job_class]]].add(name)
    reasons: dict[str, str] = {}
    for chain, classes, names in zip(model.chains, model.routing.chains, visited, strict=True):
        if chain.population and len(names) == 1:
            (name,) = names
            reason = f"class {classes[0]} never leaves {name}, and takes its server again after each service"
            reasons.setdefault(name, reason)
    return reasons


def retakes_its_server(model: Model, station: AnyStation) -> bool:
    """Whether a job can come back in the instant of its completion, and overtake those who wait."""
    if station.discipline not in ("lcfs", "random"):
        return False
    pending = [(station.name, name) for name in model.visitors[station.name]]
    seen = set(pending)
    for visit in pending:
        for hop in model.routing.hops[visit]:
            if hop.node == station.name:
                return True
            node = model.nodes[hop.node]
            stays = isinstance(node, Station | Delay) and node.capacity is None and node.balking is None
            if not stays and hop[:2] not in seen:
                seen.add(hop[:2])
                pending.append(hop[:2])
    return False


def loses_jobs(station: AnyStation) -> bool:
    """Whether a job may go on unserved. A closed job then skips the station, which keeps the product form."""
    return not (station.capacity is None and station.balking is None and station.patience is None)


def queue_obstacle(
    station: AnyStation, laws: Sequence[Distribution], most_jobs: float = math.inf
) -> str | None:
    """Why the jobs at a station with Poisson arrivals would not have the law of a birth-death process."""
    name, discipline = station.name, station.discipline
    if any(law.mean == math.inf for law in laws):
        return f"the mean service at {name} is infinite"
    if station.vacation is not None:
        return f"{name} takes vacations"
    nobody_waits = min(most_jobs, station.capacity or math.inf) <= station.servers
    stacks = discipline == "lcfs-preemptive" and station.servers == 1 and station.patience is None
    if nobody_waits or stacks or discipline == "ps" or not any(law.mean for law in laws):
        return None
    if discipline not in _CLASS_BLIND:
        return f"{name} serves by {discipline}"
    if not all(law.is_exponential for law in laws):
        return f"{name} {_CLASS_BLIND[discipline]} with non-exponential service"
    if len(laws) > 1 and not all(math.isclose(law.mean, laws[0].mean, rel_tol=1e-13) for law in laws):
        return f"{name} {_CLASS_BLIND[discipline]} with a mean service that depends on the class"
    if station.patience is not None and not station.patience.is_exponential:
        return f"the patience at {name} is not exponential"
    return None
