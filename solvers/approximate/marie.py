"""The solvers "marie", "chw", "m2" and "m3"."""

from __future__ import annotations

import math
from typing import ClassVar

import attrs
import numpy as np

from qmodel.answers.solution import Solution
from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.errors import MethodError
from qmodel.protocol import Offer, Options, Refusal

from . import decomposition
from .arrays import Array
from .calibration import Approximation, Case
from .closing import Loop, Subnetwork, needs_chain, pieces_and_stations
from .conditional import affordable_phases
from .equivalent import chandy_herzog_woo, marie
from .partition import DECOMPOSABLE, ORDINARY, is_open
from .pieces import Piece, inner_options
from .profile import Profile
from .strain import closed_strain, open_strain, subfamily

__all__ = ["M2", "M3", "ChandyHerzogWoo", "Marie"]

_SWEEPS = 10
_MOST_JOBS = 20_000
_MOST_BAND_ENTRIES = 5e7


@attrs.frozen
class Marie(Approximation):
    """Marie's (1978) method of conditional throughputs, for one class, with subnetworks."""

    name: ClassVar[str] = "marie"
    accepts: ClassVar[frozenset[Feature]] = DECOMPOSABLE | {
        Feature.OPEN,
        Feature.CLOSED,
        Feature.POPULATION_DEPENDENT_ARRIVALS,
    }

    def obstacle(self, model: Model) -> str | None:
        if is_open(model):
            return decomposition.obstacle(model)
        if model.sources and (len(model.sources) > 1 or model.features.any(*decomposition.LOSSES)):
            return "to close the network it needs one Source, and no losses"
        pieces, stations = model.compiled(pieces_and_stations)
        if len(pieces) + len(stations) + len(model.sources) < 2:
            return "its stations cannot be solved apart, so there is nothing to decompose"
        if _population(model) > _MOST_JOBS or 4 * model.compiled(_chain_sizes)[1] > _MOST_BAND_ENTRIES:
            return "it has too many jobs and servers for the chains of its stations"
        refusals = ((piece, each) for piece, each in model.compiled(_offers) if isinstance(each, Refusal))
        return next(
            (f"there is no chain for the part with {piece}: {each}" for piece, each in refusals), None
        )

    def seconds(self, model: Model) -> float:
        if is_open(model):
            return decomposition.seconds(model)
        jobs, (states, entries) = _population(model), model.compiled(_chain_sizes)
        convolutions = len(model.stations) * (7e-5 + 2e-7 * jobs + 2e-10 * jobs**2)
        parts = sum(each.seconds + 1e-3 for _, each in model.compiled(_offers) if isinstance(each, Offer))
        sweeps = _SWEEPS if states or parts else 1  # Exponential stations are right at once.
        return 5e-4 + sweeps * (3e-4 + convolutions + 6e-8 * states + 1e-8 * entries + parts)

    def case(self, model: Model) -> Case:
        if model.sources:
            return Case(subfamily("marie, open", model), open_strain(model))
        parts = model.compiled(pieces_and_stations)[0]
        return Case(subfamily("marie, with parts" if parts else "marie", model), closed_strain(model))

    def estimate(self, model: Model, options: Options) -> Solution:
        if is_open(model):
            return decomposition.decompose(model, options, poisson=True)
        accuracy = min(max(options.tolerance**4, 1e-10), 3e-3)
        if model.compiled(pieces_and_stations)[0]:
            accuracy = max(accuracy, 1e-6)
        population, options = _population(model), inner_options(options)
        while population <= _MOST_JOBS:
            loop = Loop.build(model, population, options)
            state = marie(loop.visit_ratios, loop.rates, loop.parts, accuracy, options.check_time)
            if not model.sources or _rate_table(model)[-1] == 0 or state.marginals[-1, 0] < 1e-10:
                return loop.solution(state)
            population *= 2
        raise MethodError(f"the network does not hold fewer than {_MOST_JOBS:,} jobs")


@attrs.frozen
class ChandyHerzogWoo(Approximation):
    """The method of Chandy, Herzog and Woo (1975), for a closed network of single servers."""

    name: ClassVar[str] = "chw"
    accepts: ClassVar[frozenset[Feature]] = ORDINARY - {Feature.MULTI_SERVER} | {Feature.CLOSED}
    automatic: ClassVar[bool] = False
    load_dependent: ClassVar[bool] = False

    def obstacle(self, model: Model) -> str | None:
        return Marie().obstacle(model)

    def seconds(self, model: Model) -> float:
        return (5 if model.compiled(_chain_sizes)[0] else 2) * Marie().seconds(model)

    def case(self, model: Model) -> Case:
        return Case(self.name, closed_strain(model))

    def exponents(self, scv: Array) -> Array:
        """How strongly each station is corrected."""
        return np.ones_like(scv)

    def estimate(self, model: Model, options: Options) -> Solution:
        loop, profile = Loop.build(model, _population(model), options), model.compiled(Profile)
        exponents = self.exponents(np.where(profile.ordered, profile.scv, 1))
        check_time = inner_options(options).check_time
        return loop.solution(
            chandy_herzog_woo(
                loop.visit_ratios, loop.rates, loop.parts, exponents, self.load_dependent, check_time
            )
        )


@attrs.frozen
class M2(ChandyHerzogWoo):
    """Marie's variant of CHW, whose corrections depend on the variability of service."""

    name: ClassVar[str] = "m2"

    def exponents(self, scv: Array) -> Array:
        return np.select([np.isclose(scv, 1), scv < 1], [1.0, 0.5], 2.0)


@attrs.frozen
class M3(M2):
    """M2 with load-dependent stations in the exponential network."""

    name: ClassVar[str] = "m3"
    load_dependent: ClassVar[bool] = True


def _rate_table(model: Model) -> tuple[float, ...]:
    """The arrival rates by population, up to the first that is 0."""
    rates = model.sources[0][0].rate
    assert isinstance(rates, tuple)
    return rates[: rates.index(0) + 1] if 0 in rates else rates


def _population(model: Model) -> int:
    """The jobs in the loop; for an open network without a limit, a first guess."""
    if not model.sources:
        return model.chains[0].population
    rates = _rate_table(model)
    return len(rates) - 1 if rates[-1] == 0 else len(rates) + 128


def _chain_sizes(model: Model) -> tuple[float, float]:
    """About the states in the chains of all ordinary stations, and the sum of their levels' widths."""
    jobs, scv = _population(model), model.compiled(Profile).scv
    states = entries = 0.0
    for number in model.compiled(pieces_and_stations)[1]:
        if needs_chain(model, number, jobs):
            servers = int(model.servers[number])
            phases = min(max(math.ceil(1 / max(scv[number], 0.08) - 1e-9), 2), affordable_phases(servers))
            width = math.comb(servers + phases - 1, servers)
            states, entries = states + jobs * width, entries + jobs * width**2
    return states, entries


def _offers(model: Model) -> list[tuple[Piece, Offer | Refusal]]:
    """What the chain of each subnetwork costs, with as many jobs as its load suggests that it will hold."""
    profile, offers = model.compiled(Profile), []
    for piece in model.compiled(pieces_and_stations)[0]:
        load, scv = min(profile.loads[piece.stations].max(), 0.999), profile.scv[piece.stations].max()
        jobs = min(_population(model), int(16 - 12 * (1 + scv) / math.log(load + 1e-9)))
        offers.append((piece, Subnetwork(piece, Options()).offer(np.ones(jobs))))
    return offers
