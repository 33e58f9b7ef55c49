"""The solver "bounds"."""

from __future__ import annotations

import math
from typing import ClassVar

import attrs
import numpy as np

from qmodel.answers.flows import Flows
from qmodel.answers.quality import Quality
from qmodel.answers.solution import Solution
from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.protocol import Offer, Options, Refusal

from .arrays import Array, ratio
from .calibration import proved
from .partition import ORDINARY
from .profile import Profile
from .throughput_bounds import asymptotic_bounds, balanced_job_bounds

__all__ = ["Bounds"]


@attrs.frozen
class Bounds:
    """Asymptotic bounds for one closed class, and balanced-job bounds where it has a product form."""

    name: ClassVar[str] = "bounds"
    accepts: ClassVar[frozenset[Feature]] = ORDINARY | {Feature.CLOSED}

    def assess(self, model: Model) -> Offer | Refusal:
        if not (model.stations and model.mean_service.all() and np.isfinite(model.mean_service).all()):
            return Refusal("it needs stations whose mean service is finite and above 0")
        return Offer(Quality.BOUNDED, 2e-3, automatic=False, note="for throughput and response time")

    def solve(self, model: Model, options: Options) -> Solution:
        population, demands = model.chains[0].population, (model.visits * model.mean_service)[:, 0]
        queues = model.servers < population
        think_time = float(demands[~queues].sum())
        least, most = asymptotic_bounds(demands[queues], model.servers[queues], think_time, population)
        kind = "asymptotic"
        if queues.any() and all(_is_simple(model, number) for number in np.flatnonzero(queues).tolist()):
            low, high = balanced_job_bounds(demands[queues], think_time, population)
            least, most, kind = max(least, low), min(most, high), "asymptotic and balanced-job"
        # A job that is not being served may wait at any queue, or at none but the others.
        shares = [queues.astype(float), (queues & (queues.sum() == 1)).astype(float)]
        corners = [_flows(model, cycles, share) for cycles in (least, most) for share in shares]
        likely = queues * (most * demands / model.servers) ** 4  # the busiest stations hold most of them
        middle = _flows(model, math.sqrt(least * most), ratio(likely, likely.sum()))
        return proved(model, middle, corners, f"The intervals follow from the {kind} bounds on throughput.")


def _is_simple(model: Model, station: int) -> bool:
    """Whether the station is a single server with a product form."""
    insensitive = not model.compiled(Profile).ordered[station] or model.service(station, 0).is_exponential
    return insensitive and model.servers[station] == 1


def _flows(model: Model, cycles: float, shares: Array) -> Flows:
    """The flows at this throughput, with these shares of the jobs that are not being served."""
    population, busy = model.chains[0].population, cycles * model.visits * model.mean_service
    queued = max(population - busy.sum(), 0) * shares[:, None]
    shared = np.array([[each.discipline == "ps"] for each in model.stations])
    return Flows(
        jobs=busy + queued,
        waiting=np.where(shared, 0, queued),
        busy=busy,
        throughput=cycles * model.visits,
        chain_jobs=np.array([float(population)]),
        chain_throughput=np.array([cycles]),
    )
