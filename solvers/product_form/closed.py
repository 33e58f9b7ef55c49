"""The closed network that is left of a product-form model when its open jobs are summed out."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from qmodel.compiler import product_form
from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.errors import MethodError

from ..closed_form.birth_death import Array, Levels
from ..closed_form.feed import feed_of
from ..closed_form.level_queues import size_obstacle
from . import constants
from .constants import Factor
from .mixing import SharedStation, shared_station

__all__ = ["MOST_POPULATIONS", "ClosedNetwork", "Seen", "close", "closed_obstacle", "convolve"]

MOST_POPULATIONS = 20_000_000
_MOST_SHARED_ENTRIES = 10_000_000


class Seen(NamedTuple):
    """The closed jobs as a job of each closed chain finds them, and last as time or an open job does.

    Attributes
    ----------
    throughputs, jobs
        [view, chain], and [view, single server].
    laws
        For each station of varying speed, the law of its closed jobs in each view.
    growth
        If there is one chain and it is known, the throughput with 1, 2, ... jobs.
    """

    throughputs: Array
    jobs: Array
    laws: dict[int, list[Array]]
    growth: Array | None = None


@attrs.frozen(eq=False)
class ClosedNetwork:
    """The closed chains of a model, and its stations sorted by kind.

    Attributes
    ----------
    chains, populations
        The numbers of the closed chains, and their jobs.
    demands
        [station, closed chain].
    loads
        The open load of each station.
    singles, delays
        Masks of the single servers of fixed speed, and of the stations where no job meets another.
    varying
        Every other station, by number.
    gate
        One more station that is not in the model: it holds the jobs that have yet to arrive.
    """

    chains: NDArray[np.intp]
    populations: list[int]
    demands: Array
    loads: Array
    singles: NDArray[np.bool_]
    delays: NDArray[np.bool_]
    varying: dict[int, Levels]
    gate: Factor | None = None

    @property
    def is_shared(self) -> bool:
        """Whether open jobs load any station."""
        return bool(np.count_nonzero(self.loads))

    @property
    def single_demands(self) -> Array:
        """The demands at the single servers, which the open jobs slow down."""
        demands: Array = self.demands[self.singles]
        return demands / (1 - self.loads[self.singles, None]) if self.is_shared else demands

    @property
    def think_times(self) -> Array:
        """The demands of all delays together."""
        return np.asarray(self.delays @ self.demands)

    @property
    def views(self) -> list[tuple[int, ...]]:
        """The populations with one job less in each chain in turn, and then the whole."""
        chains = len(self.populations)
        return [tuple(view) for view in (self.populations - np.eye(chains + 1, chains, dtype=int)).tolist()]

    @property
    def lattice(self) -> int:
        """The number of populations up to the whole."""
        return math.prod(jobs + 1 for jobs in self.populations)

    def closed_jobs(self, station: int) -> int:
        """The most closed jobs that can be at a station."""
        return sum(
            jobs for jobs, demand in zip(self.populations, self.demands[station], strict=True) if demand
        )

    def speed_steps(self, station: int) -> int:
        """The number of jobs up to which the speed of a station of varying speed has to be tabulated."""
        settled = self.varying[station].settled
        return max(int(settled if self.loads[station] else min(settled + 1, self.closed_jobs(station))), 1)

    def shared(self, station: int) -> SharedStation:
        """A station of varying speed that has open and closed jobs."""
        jobs, steps = self.closed_jobs(station), self.speed_steps(station)
        return shared_station(self.varying[station], self.loads[station], jobs, steps)

    def factor(self, station: int) -> Factor:
        """A station's part in the closed product form."""
        demands, load = self.demands[station], self.loads[station]
        if self.singles[station]:
            return Factor(demands / (1 - load), np.ones(1))
        if self.delays[station]:
            return Factor(demands, 1 / np.arange(1, sum(self.populations) + 1))
        if load and demands.any():
            return Factor(demands, self.shared(station).ratios)
        return Factor(demands, self.varying[station].ratios(self.speed_steps(station)))

    def obstacle(self, model: Model) -> str | None:
        """Why it has no steady state, or cannot be tabulated."""
        if self.is_shared and (overloaded := self.singles & (self.loads >= 1)).any():
            return f"{model.stations[overloaded.argmax()].name} has no steady state"
        if np.count_nonzero(busy := np.add.reduce(self.demands)) < len(busy):
            name = model.classes[model.chains[self.chains[busy.argmin()]].classes[0]].name
            return f"a cycle of class {name} takes no time"
        for station, levels in self.varying.items():
            name, jobs = model.stations[station].name, self.closed_jobs(station)
            if load := self.loads[station]:
                if reason := size_obstacle(name, levels.reach([load])):
                    return reason
                if jobs and min(jobs, levels.settled) * levels.settled > _MOST_SHARED_ENTRIES:
                    return f"{name} has too many servers to be shared by open jobs and {jobs:,} closed ones"
        return None

    @property
    def convolution_seconds(self) -> float:
        """The cost of `convolve`."""
        chains, jobs = len(self.populations), sum(self.populations)
        steps = [self.speed_steps(each) for each in self.varying if self.demands[each].any()]
        steps += [] if self.gate is None else [jobs]
        rounds = math.log2(len(steps) or 1) + 1 / (len(steps) or 1)
        if chains == 1:
            sweep, extra = 2.5e-5 + 2.5e-8 * jobs, sum(5e-5 + 4e-10 * jobs * count for count in steps)
        else:
            sweep = chains * (1.5e-5 * (jobs - max(self.populations)) + 2e-5 + 2.5e-8 * self.lattice)
            extra = chains * sum(steps) * (2e-5 + 3e-8 * self.lattice)
        sweeps = 2 * self.singles.sum() + len(steps) * (rounds + 3)
        return float(5.5e-4 + sweeps * sweep + rounds * extra + 1.5e-4 * len(self.varying))

    def constants(self, stations: Iterable[int], factors: Iterable[Factor] = ()) -> Array:
        """The constants of some of the stations and of further factors, in units of `scale`."""
        members = np.zeros(len(self.loads), dtype=bool)
        members[list(stations)] = True
        think = (members & self.delays) @ self.demands
        queues = [*map(self.factor, np.flatnonzero(members & ~self.delays).tolist()), *factors]
        start = constants.delay_constants(think * self.scale, self.populations)
        return functools.reduce(constants.add_station, map(self.scaled, queues), start)

    @functools.cached_property
    def scale(self) -> Array:
        """A bound on each throughput. In these units the logarithms that matter are small, and so precise."""
        fastest = np.where(self.singles, 1 - self.loads, np.inf)
        for station, levels in self.varying.items():
            fastest[station] = levels.speeds(np.arange(1, self.speed_steps(station) + 1)).max()
        longest = (self.demands / fastest[:, None]).max(axis=0)
        if self.gate is not None:
            longest = np.maximum(longest, self.gate.ratios.min())
        return np.asarray(1 / np.maximum(longest, self.demands.sum(axis=0) / self.populations))

    def scaled(self, factor: Factor) -> Factor:
        """A factor in units of `scale`."""
        return Factor(factor.demands * self.scale, factor.ratios)

    def joint_laws(self, factor: Factor, complement: Array) -> Iterable[Array]:
        """In each view, the law of the jobs of each chain at one station, given the constants of the rest."""
        own = constants.station_constants(self.scaled(factor), complement.shape)
        return (constants.joint_law(own, complement, view) for view in self.views)


def close(model: Model) -> ClosedNetwork:
    """Sort the stations of a model."""
    form = model.compiled(product_form.describe)
    chains = form.populations.nonzero()[0]
    demands, loads = form.demands.take(chains, axis=1), form.demands @ form.arrival_rates
    singles, delays = np.zeros(len(loads), dtype=bool), np.zeros(len(loads), dtype=bool)
    varying = {}
    for number, station in enumerate(model.stations):
        plain = station.speed is None and not product_form.loses_jobs(station)
        if plain and station.servers == 1:
            singles[number] = True
        elif plain and (station.servers == math.inf or _has_a_server_each(form, number, loads[number])):
            delays[number] = True
        else:
            varying[number] = feed_of(model, number).levels
    return ClosedNetwork(chains, form.populations[chains].tolist(), demands, loads, singles, delays, varying)


def _has_a_server_each(form: product_form.ProductForm, station: int, open_load: float) -> bool:
    return not open_load and bool((form.visits[station] > 0) @ form.populations <= form.servers[station])


def closed_obstacle(model: Model) -> str | None:
    """Why neither mean value analysis nor convolution can solve a model."""
    if Feature.CLOSED not in model.features:
        return "the network has no closed jobs; jackson covers open ones"
    if reason := product_form.obstacle(model):
        return reason
    if (lattice := model.compiled(close).lattice) > MOST_POPULATIONS:
        count = f"1e{math.log10(lattice):.0f}" if lattice > 1e12 else f"{lattice:,}"
        return f"it would go through {count} populations, and the limit is {MOST_POPULATIONS:,}"
    return model.compiled(close).obstacle(model)


def convolve(network: ClosedNetwork, check_time: Callable[[], None]) -> Seen:
    """Solve a closed network by its normalising constants."""
    numbers = [station for station in network.varying if network.demands[station].any()]
    factors = [*map(network.factor, numbers), *filter(None, [network.gate])]
    whole = network.constants(np.flatnonzero(network.delays))
    singles = network.single_demands * network.scale
    for demands in singles:
        check_time()
        whole = constants.add_station(whole, Factor(demands, np.ones(1)))
    laws = {}
    others = constants.complements(whole, [network.scaled(factor) for factor in factors])
    for place, (factor, complement) in enumerate(zip(factors, others, strict=True)):
        check_time()
        if place == 0:
            whole = constants.add_station(complement, network.scaled(factor))
            if whole.flat[-1] == -np.inf:
                raise MethodError("the stations turn jobs away before the whole population is in")
        station = numbers[place] if place < len(numbers) else -1
        laws[station] = [constants.total_law(law) for law in network.joint_laws(factor, complement)]
    views, jobs = network.views, np.empty((len(network.populations) + 1, len(singles)))
    for column, demands in enumerate(singles):
        check_time()
        jobs[:, column] = constants.mean_jobs(whole, demands, views)
    throughputs = np.array([constants.throughputs(whole, view) for view in views]) * network.scale
    return Seen(throughputs, jobs, laws, np.exp(-np.diff(whole)) * network.scale if whole.ndim == 1 else None)
