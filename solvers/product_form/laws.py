"""The distributions at the stations of a product-form network, by the arrival theorem."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping

import attrs
import numpy as np

from qmodel.answers.flows import Flows
from qmodel.answers.laws import CountDistribution, TimeDistribution
from qmodel.answers.solution import Law, LawKind
from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.compiler.product_form import loses_jobs
from qmodel.errors import MethodError
from qmodel.model import Delay
from qmodel.model.distributions import PhaseType

from ..closed_form.birth_death import Array, Levels, Occupancy, occupancy
from ..closed_form.feed import TIMES, Feed, Laws, Means, blend, feed_of, time_law
from ..closed_form.layout import COLUMNS, next_stops, station_law
from ..closed_form.level_laws import count_law, left_behind, level_law, survival, tabulated, thinned
from .closed import ClosedNetwork
from .constants import total_law
from .mixing import shared_station

__all__ = ["NetworkLaws"]

_MOST_ENTRIES = 20_000_000
_MOST_PHASES = 500


@attrs.frozen(eq=False)
class NetworkLaws:
    """Computes a distribution when it is asked for. The stations `apart` have formulas of their own."""

    model: Model
    network: ClosedNetwork
    flows: Flows
    apart: Mapping[int, Laws] = attrs.field(factory=dict)

    def __call__(self, kind: LawKind, station: int | None, job_class: int | None) -> Law | None:
        if station is None and kind is LawKind.RESPONSE_TIME:
            return self._system_response()
        if station is None:
            return self._system_jobs(job_class) if kind is LawKind.JOBS else None
        laws = self.apart.get(station) or functools.partial(self._station, station)
        return station_law(self.model, laws, kind, station, job_class)

    def _station(self, station: int, kind: LawKind, place: int | None) -> Law | None:
        feed = feed_of(self.model, station, self.flows.departures)
        means = Means(*(getattr(self.flows, name)[station, feed.classes] for name in COLUMNS))
        if self.network.delays[station]:  # perhaps only because it has a server for every closed job
            feed = attrs.evolve(feed, station=Delay(feed.station.name, service=feed.station.service))
        if not self.network.demands[station].any():
            law = occupancy(feed.levels, [feed.load])
            return level_law(feed, means, law, law, kind, place)
        joints, views = self._joint_laws(station), self._views(feed)
        if kind not in TIMES and place is not None:
            return self._class_jobs(feed, joints[-1 if kind is LawKind.JOBS else views[place]], views, place)
        totals = self._totals(station, feed.levels, joints)
        if kind is LawKind.JOBS:
            return count_law(totals[-1])
        if kind in TIMES:
            return time_law(lambda each: survival(feed, totals[views[each]], kind, each), means, kind, place)
        weights, size = feed.rates / feed.rate, len(totals[-1].head)
        heads = [np.pad(totals[view].head, (0, size - len(totals[view].head))) for view in views]
        found = Occupancy(weights @ np.array(heads))
        return count_law(found if kind is LawKind.AT_ARRIVAL else left_behind(feed.levels, found))

    def _views(self, feed: Feed) -> list[int]:
        """For each class of a feed, the place of its chain among the closed ones, or -1."""
        places = {chain: place for place, chain in enumerate(self.network.chains)}
        return [places.get(chain, -1) for chain in self.model.chain_of[feed.classes]]

    def _joint_laws(self, station: int) -> list[Array]:
        network = self.network
        others = (each for each in range(len(network.loads)) if each != station)
        complement = network.constants(others, filter(None, [network.gate]))
        return list(network.joint_laws(network.factor(station), complement))

    def _totals(self, station: int, levels: Levels, joints: list[Array]) -> list[Occupancy]:
        """In each view, the law of the closed and the open jobs together."""
        closed, load = [total_law(joint) for joint in joints], self.network.loads[station]
        if not load:
            return [Occupancy(law) for law in closed]
        if self.network.delays[station]:
            return [Occupancy(np.convolve(law, occupancy(levels, [load]).head)) for law in closed]
        jobs = len(closed[-1])
        idle = 1 - load * levels.ratios(int(levels.settled))[-1]
        top = int(levels.settled + (jobs + 12 * math.sqrt(jobs) + 70) / idle)
        if jobs * top > _MOST_ENTRIES:
            raise MethodError(
                "the station is too crowded for the law of its open and closed jobs to be tabulated"
            )
        shared = shared_station(levels, load, jobs - 1, top)
        return [Occupancy(shared.occupancy(law).head) for law in closed]

    def _class_jobs(self, feed: Feed, joint: Array, views: list[int], place: int) -> Law | None:
        if (chain := views[place]) < 0 or loses_jobs(feed.station):
            return None
        law = np.moveaxis(joint, chain, 0).reshape(joint.shape[chain], -1).sum(axis=1)
        return thinned(Occupancy(law), feed.loads[place] / (feed.loads[np.equal(views, chain)].sum() or 1))

    def _system_response(self) -> Law | None:
        """With no overtaking, a job's times at M/M/1 queues are independent (Walrand and Varaiya 1980)."""
        model, size = self.model, len(self.model.stations)
        if model.features.beyond({Feature.OPEN}) or len(model.sources) > 1 or size > _MOST_PHASES:
            return None
        flows, source = np.zeros((size + 1, size)), model.sources[0][0]
        for row, origin in enumerate([*model.station_index, source.name]):
            for (name, _), flow in next_stops(model, origin).items():
                if name in model.station_index:
                    flows[row, model.station_index[name]] += flow
        if (np.count_nonzero(flows, axis=0) > 1).any():  # ways merge or loop
            return None
        rates = self.flows.throughput[:, 0] / self.flows.jobs[:, 0]
        generator = rates[:, None] * (flows[:-1] / model.visits - np.eye(size))
        law = PhaseType(initial=flows[-1] / flows[-1].sum(), generator=generator)
        share = flows[-1].sum() / source.job_rate
        return TimeDistribution(blend([share], [law.sf]), mean=share * law.mean)

    def _system_jobs(self, job_class: int | None) -> Law | None:
        """Closed chains are constant, and the stations of an open network are independent."""
        chains = self.model.chains
        asked = chains if job_class is None else [chains[self.model.chain_of[job_class]]]
        if all(chain.population for chain in asked):
            jobs = sum(chain.population for chain in asked)
            return CountDistribution.from_table(np.eye(1, jobs + 1, jobs)[0])
        if self.apart or len(asked) < len(chains) or any(chain.population for chain in chains):
            return None
        network = self.network
        if network.gate is not None:
            *_, absent = network.joint_laws(network.gate, network.constants(range(len(network.loads))))
            return CountDistribution.from_table(absent[::-1])
        law = np.ones(1)
        for station, load in enumerate(network.loads):
            table = tabulated(occupancy(feed_of(self.model, station).levels, [load]))
            if len(law) * len(table) * len(network.loads) > 100 * _MOST_ENTRIES:
                return None
            law = np.convolve(law, table)
            law = law[: np.flatnonzero(law > 1e-40)[-1] + 1]
        return CountDistribution.from_table(law)
