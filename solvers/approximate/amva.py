"""The solvers "amva" and "bard-schweitzer"."""

from __future__ import annotations

from typing import ClassVar

import attrs
import numpy as np

from qmodel.answers.flows import Flows
from qmodel.answers.solution import Solution
from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.compiler.product_form import station_obstacles
from qmodel.protocol import Options

from .arrays import Array, ratio
from .calibration import Approximation, Case
from .mean_values import ClosedNetwork, bard_schweitzer, linearizer
from .partition import ORDINARY
from .pieces import inner_options
from .profile import Profile
from .strain import closed_strain, subfamily

__all__ = ["BardSchweitzer", "Linearizer"]

_MOST_SHIFTS = 1e8


@attrs.frozen
class BardSchweitzer(Approximation):
    """Approximate mean value analysis in its quickest form (Bard 1979, Schweitzer 1979)."""

    name: ClassVar[str] = "bard-schweitzer"
    accepts: ClassVar[frozenset[Feature]] = ORDINARY | {
        Feature.CLOSED,
        Feature.CLASSES,
        Feature.CLASS_SWITCHING,
    }

    def seconds(self, model: Model) -> float:
        return 5e-4 + 15 * _step_seconds(model)

    def case(self, model: Model) -> Case:
        network = model.compiled(_closed_network)
        if network.irregular.size or model.compiled(station_obstacles):
            return Case(subfamily(f"{self.name}, general service", model), closed_strain(model))
        loads = model.compiled(Profile).loads
        if (pooled := (network.servers > 1) & (network.servers < network.reach)).any():
            return Case(f"{self.name}, several servers", float(loads[pooled].max()))
        return Case(self.name, float(loads.max()))

    def residence_times(self, network: ClosedNetwork, options: Options) -> Array:
        """The time per cycle of each chain at each station."""
        return bard_schweitzer(network)

    def estimate(self, model: Model, options: Options) -> Solution:
        network = model.compiled(_closed_network)
        return Solution(_flows(model, network, self.residence_times(network, options)))


@attrs.frozen
class Linearizer(BardSchweitzer):
    """Approximate mean value analysis, corrected by Linearizer (Chandy and Neuse 1982)."""

    name: ClassVar[str] = "amva"

    def obstacle(self, model: Model) -> str | None:
        too_many = len(model.stations) * len(model.chains) ** 2 > _MOST_SHIFTS
        return 'it has too many classes to fit in memory; "bard-schweitzer" takes them' if too_many else None

    def seconds(self, model: Model) -> float:
        return 5e-4 + 25 * (len(model.chains) + 1) * _step_seconds(model)

    def residence_times(self, network: ClosedNetwork, options: Options) -> Array:
        return linearizer(network, inner_options(options).check_time)


def _step_seconds(model: Model) -> float:
    return 1.2e-4 + 3e-8 * len(model.stations) * len(model.chains)


def _closed_network(model: Model) -> ClosedNetwork:
    """The model with the classes of each chain merged."""
    profile, members = model.compiled(Profile), model.membership
    visits, work = model.visits @ members, model.visits * model.mean_service
    service = ratio(work @ members, visits)
    second = ratio(work * model.mean_service * (1 + profile.class_scv) @ members, visits * service**2)
    populations = np.array([float(chain.population) for chain in model.chains])
    return ClosedNetwork(visits, service, second - 1, model.servers, profile.ordered, populations)


def _flows(model: Model, network: ClosedNetwork, residence: Array) -> Flows:
    cycles = network.populations / residence.sum(axis=0)
    jobs = residence * cycles
    # The estimate can ask a little more of a saturated station than it can do.
    overload = network.demands @ cycles / network.servers
    cycles /= np.where(network.visits > 0, overload[:, None], 0).max(axis=0, initial=1.0)
    throughput = model.visits * cycles[model.chain_of]
    busy = throughput * model.mean_service
    # In a line the classes of a chain wait alike; where servers are shared, in proportion to their service.
    shares = np.where(network.ordered[:, None], throughput, busy)
    per_share = ratio(jobs - network.demands * cycles, shares @ model.membership)
    queued = np.maximum(shares * per_share[:, model.chain_of], 0)
    return Flows(
        jobs=busy + queued,
        waiting=queued
        * np.array([[each.discipline != "ps" and each.servers < np.inf] for each in model.stations]),
        busy=busy,
        throughput=throughput,
        chain_jobs=network.populations,
        chain_throughput=cycles,
    )
