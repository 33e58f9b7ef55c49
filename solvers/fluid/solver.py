"""The "fluid" method for the steady state: the equilibrium of the deterministic-flow model."""

from __future__ import annotations

from functools import partial
from typing import ClassVar

import attrs
import numpy as np

from qmodel.answers.flows import Array
from qmodel.answers.laws import CountDistribution
from qmodel.answers.quality import Quality
from qmodel.answers.solution import LawKind, Solution
from qmodel.compiler.features import Feature
from qmodel.compiler.fluid import FEATURES, compile_fluid, obstacle
from qmodel.compiler.model import Model
from qmodel.protocol import Offer, Options, Refusal

from .equilibrium import closed_marginal, open_marginal, outflow_curve, settle, volumes_at
from .snapshots import Snapshot, arrivals_at, to_flows

__all__ = ["MEANS_ONLY", "FluidEquilibrium", "saturation"]

MEANS_ONLY = "A fluid takes only the mean of each law, and leaves out all waiting that is due to chance."


@attrs.frozen
class FluidEquilibrium:
    """Right for many servers or deep saturation, and blind to chance, so it is used only when asked for."""

    name: ClassVar[str] = "fluid"
    accepts: ClassVar[frozenset[Feature]] = FEATURES

    def assess(self, model: Model) -> Offer | Refusal:
        """An offer without an error figure."""
        if reason := obstacle(model):
            return Refusal(reason)
        # No formula tells where several closed chains come to rest, so their path is followed.
        followed = sum(chain.population > 0 for chain in model.chains) > 1
        return Offer(
            Quality.APPROXIMATE, 2e-3 + len(model.stations) * (0.03 if followed else 1e-4), automatic=False
        )

    def solve(self, model: Model, options: Options) -> Solution:
        """The equilibrium, with the saturation point in its details."""
        form = model.compiled(compile_fluid)
        check_time = partial(options.check_time, "the fluid was settling")
        state = settle(form, _guess(model), arrivals_at(form, 0.0), check_time)
        return Solution(
            to_flows(model, state, form.source_rates(0.0, state.jobs.sum())),
            laws=partial(_marginal, model, state),
            notes=(MEANS_ONLY,),
            details=saturation(model),
        )


def saturation(model: Model) -> dict[str, float]:
    """The throughput at which one chain that loses no jobs saturates and, if it is closed, the population."""
    if len(model.chains) > 1 or model.features.any(Feature.DROP, Feature.BALKING, Feature.PATIENCE):
        return {}
    if np.isinf(model.servers).all() or not _demands(model).any():
        return {"saturation_throughput": np.inf} | (
            {} if model.sources else {"saturation_population": np.inf}
        )
    volumes, throughputs = outflow_curve(model.compiled(compile_fluid), _demands(model))
    if model.sources:
        return {
            "saturation_throughput": float(throughputs[-1]) * sum(each.job_rate for each, _ in model.sources)
        }
    return {"saturation_throughput": float(throughputs[-1]), "saturation_population": float(volumes[-1])}


def _demands(model: Model) -> Array:
    return np.asarray((model.visits * model.mean_service).sum(axis=1))


def _guess(model: Model) -> Array:
    """The equilibrium itself for an open network without losses, and for a closed one of one class."""
    form, demands = model.compiled(compile_fluid), _demands(model)
    work = (model.visits * model.mean_service)[form.station, form.job_class]
    populations = np.array([chain.population for chain in model.chains])
    if not populations.any():
        volumes = volumes_at(form, demands)
    elif len(populations) == 1:
        corners, throughputs = outflow_curve(form, demands)
        volumes = volumes_at(form, demands * np.interp(populations[0], corners, throughputs))
        if (surplus := populations[0] - corners[-1]) > 0:  # Tied bottlenecks share it.
            strain = demands / [form.speeds.get(n, form.servers[[n]]).max() for n in range(len(demands))]
            tied = strain >= strain.max() * (1 - 1e-12)
            volumes += surplus * tied / tied.sum()
    else:
        chain = model.chain_of[form.job_class]
        return np.asarray(
            work * (populations / np.maximum(np.bincount(chain, work, len(populations)), 1e-300))[chain]
        )
    return np.asarray(volumes[form.station] * work / demands[form.station])


def _marginal(
    model: Model, state: Snapshot, kind: LawKind, station: int | None, job_class: int | None
) -> CountDistribution | None:
    """The birth-death estimate of the jobs at a station, in an open network or one closed chain."""
    if kind is not LawKind.JOBS or station is None or (job_class is not None and len(model.classes) > 1):
        return None
    form, law = model.compiled(compile_fluid), None
    if not model.features.any(Feature.CLOSED, Feature.POPULATION_DEPENDENT_ARRIVALS):
        law = open_marginal(form, state, station)
    elif len(model.chains) == 1 and not model.sources:
        table = closed_marginal(form, _demands(model), model.chains[0].population, station)
        law = None if table is None else (table, 0.0)
    return law and attrs.evolve(CountDistribution.from_table(*law), quality=Quality.APPROXIMATE)
