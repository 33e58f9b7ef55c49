"""The solvers for open fork-join networks of exponential stations."""

from __future__ import annotations

import functools
from collections import Counter
from typing import ClassVar, NamedTuple

import attrs
import numpy as np

from qmodel.answers.flows import Flows
from qmodel.answers.laws import CountDistribution, TimeDistribution
from qmodel.answers.quality import Quality
from qmodel.answers.solution import Law, LawKind, Solution
from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.errors import MethodError
from qmodel.model import Fork, Router, Sink
from qmodel.protocol import Offer, Options, Question, Refusal
from qmodel.registry import bid, find

from ..closed_form.fork_join import longer_queue
from .arrays import Array
from .calibration import Approximation, Case, proved
from .closing import pieces_and_stations
from .decomposition import ordinary_flows
from .parallel import aggregated_response, baccelli_makowski, nelson_tantawi
from .pieces import Piece, inner_options, new_name
from .profile import Profile
from .shared_queue import Branches, SharedQueue, shared_queue

__all__ = ["BaccelliMakowski", "Duda", "Mailles", "NelsonTantawi"]

_FORKED = frozenset({Feature.OPEN, Feature.FORK})
_NOT_EQUAL = "it needs a Source, a Fork into equal stations, their Join and a Sink, and nothing else"
_MOST_CLOSED_JOBS = 40
_WIDEST_BLOCK = 8
_CHAIN_SECONDS = 0.05


class _Shape(NamedTuple):
    """Poisson jobs that fork into one station a branch, and meet at a `shared` station or at the Join."""

    arrival_rate: float
    rates: Array
    shared: int | None


@attrs.frozen
class NelsonTantawi(Approximation):
    """The scaling approximation of Nelson and Tantawi (1988) for equal parallel queues."""

    name: ClassVar[str] = "nelson-tantawi"
    accepts: ClassVar[frozenset[Feature]] = _FORKED

    def obstacle(self, model: Model) -> str | None:
        return None if _equal_branches(model) else _NOT_EQUAL

    def seconds(self, model: Model) -> float:
        return 5e-4

    def case(self, model: Model) -> Case:
        return Case(self.name, float(model.compiled(Profile).loads.max()))

    def estimate(self, model: Model, options: Options) -> Solution:
        branches = _equal_branches(model)
        assert branches is not None
        return Solution(_with_response_time(model, nelson_tantawi(*branches)))


@attrs.frozen
class BaccelliMakowski:
    """The bounds of Baccelli and Makowski (1989) for equal parallel queues."""

    name: ClassVar[str] = "baccelli-makowski"
    accepts: ClassVar[frozenset[Feature]] = _FORKED

    def assess(self, model: Model) -> Offer | Refusal:
        return (
            Offer(Quality.BOUNDED, 2e-3, automatic=False) if _equal_branches(model) else Refusal(_NOT_EQUAL)
        )

    def solve(self, model: Model, options: Options) -> Solution:
        branches = _equal_branches(model)
        assert branches is not None
        low, high = baccelli_makowski(*branches)
        middle = _with_response_time(model, min(max(nelson_tantawi(*branches), low), high))
        corners = [_with_response_time(model, end) for end in (low, high)]
        return proved(model, middle, corners, "The value between the bounds is that of Nelson and Tantawi.")


@attrs.frozen
class Mailles(Approximation):
    """The method of Mailles and Kadaoui-Abbassi (1997) for two branches that share a last queue."""

    name: ClassVar[str] = "mailles"
    accepts: ClassVar[frozenset[Feature]] = _FORKED

    def obstacle(self, model: Model) -> str | None:
        shape = model.compiled(_shape)
        if shape is None or shape.shared is None or len(shape.rates) != 2:
            return "it needs a Source, a Fork into two stations, one that they share, a Join and a Sink"
        return None

    def seconds(self, model: Model) -> float:
        return 2e-3

    def case(self, model: Model) -> Case:
        shape = model.compiled(_shape)
        assert shape is not None and shape.shared is not None
        return Case(self.name, float(model.compiled(Profile).loads[shape.shared]))

    def estimate(self, model: Model, options: Options) -> Solution:
        shape = model.compiled(_shape)
        assert shape is not None and shape.shared is not None
        rate, station = shape.arrival_rate, shape.shared
        queue = shared_queue(Branches(rate, *sorted(shape.rates)), 1 / model.mean_service[station, 0])
        flows = _with_response_time(
            model, longer_queue(*(rate / shape.rates)) / rate + queue.later_response_time
        )
        assert flows.delayed is not None
        flows.jobs[station] = 2 * rate * queue.response_time
        flows.waiting[station] = flows.jobs[station] - queue.load
        flows.delayed[station] = 2 * rate * (queue.weights @ queue.roots)
        return Solution(flows, laws=functools.partial(_shared_queue_law, queue, station))


@attrs.frozen
class Duda(Approximation):
    """Duda's (1987) aggregation: each fork-join block becomes one station with its closed throughputs."""

    name: ClassVar[str] = "duda"
    accepts: ClassVar[frozenset[Feature]] = _FORKED | {Feature.MULTI_SERVER, Feature.DELAY}

    def obstacle(self, model: Model) -> str | None:
        feeders = Counter(hop.node for hops in model.routing.hops.values() for hop in hops)
        blocks = model.compiled(pieces_and_stations)[0]
        for block in blocks:
            for number in block.stations:
                if feeders[name := model.stations[number].name] > 1:
                    return f"it needs branches in series and in parallel, but several ways lead into {name}"
            if len(block.stations) > _WIDEST_BLOCK:
                return f"it takes up to {_WIDEST_BLOCK} stations between a Fork and its Join"
            if not (model.servers[block.stations] < np.inf).any():
                return f"the block with {block} has no queue"
        return None if blocks else "there is no Fork"

    def seconds(self, model: Model) -> float:
        return 1.0 * len(model.compiled(pieces_and_stations)[0])

    def case(self, model: Model) -> Case:
        return Case(self.name, float(model.compiled(Profile).loads.max()))

    def estimate(self, model: Model, options: Options) -> Solution:
        blocks, others = model.compiled(pieces_and_stations)
        flows = _with_response_time(model, 0.0)
        flows.chain_jobs[0] = flows.jobs[others].sum()
        flows.chain_jobs[0] += sum(_aggregated_jobs(block, inner_options(options)) for block in blocks)
        return Solution(flows)


def _shape(model: Model) -> _Shape | None:
    def after(name: str) -> list[str]:
        return [hop.node for hop in model.routing.hops[name, model.classes[0].name]]

    source = model.sources[0][0]
    fork, *others = after(source.name)
    if others or len(model.sources) > 1 or not isinstance(model.nodes[fork], Fork):
        return None
    branches, join = after(fork), model.routing.joins[fork]
    onward = {each for name in branches for each in after(name)}
    if len(onward) > 1 or len(set(branches) & set(model.station_index)) < len(branches):
        return None
    shared = model.station_index.get(meeting := onward.pop())
    ends = [meeting] if shared is None else after(meeting)
    if ends != [join] or not all(isinstance(model.nodes[name], Sink) for name in after(join)):
        return None
    return _Shape(
        source.job_rate, 1 / model.mean_service[[model.station_index[name] for name in branches], 0], shared
    )


def _equal_branches(model: Model) -> tuple[float, float, int] | None:
    """The arrival rate, the service rate and the number of branches."""
    shape = model.compiled(_shape)
    if shape is None or shape.shared is not None or len(shape.rates) < 2:
        return None
    equal = np.allclose(shape.rates, shape.rates[0], rtol=1e-12, atol=0)
    return (shape.arrival_rate, shape.rates[0], len(shape.rates)) if equal else None


def _with_response_time(model: Model, response_time: float) -> Flows:
    """The flows of stations with Poisson arrivals, in a system that takes this long."""
    rate = np.array([sum(source.job_rate for source, _ in model.sources)])
    return Flows(
        **ordinary_flows(model, model.visits, [])
        | {"chain_jobs": rate * response_time, "chain_throughput": rate}
    )


def _aggregated_jobs(block: Piece, options: Options) -> float:
    """The mean jobs in a block, from its throughputs with as many jobs in a loop as are cheap to solve."""
    model, solver = block.model, find(Question.STEADY_STATE, "ctmc")
    rate = sum(block.inflows(model.traffic).values())
    network = block.closed(Router(new_name(model, "again")), 1)
    throughputs: list[float] = []
    for jobs in range(1, _MOST_CLOSED_JOBS + 1):
        closed = Model(network.replace({f"{model.classes[0].name}.population": jobs}))
        offer = bid(solver, closed, options)
        if isinstance(offer, Refusal) or offer.seconds > (
            _CHAIN_SECONDS if jobs > 2 else options.time_limit / 4
        ):
            break
        throughputs.append(solver.solve(closed, options).flows.chain_throughput[0])
        if np.prod(rate / np.array(throughputs)) < 1e-9:
            break
    if len(throughputs) < 2:
        raise MethodError(f"the chain of the block with {block} is too large even with two jobs")
    top = rate / model.compiled(Profile).loads[block.stations].max()
    return rate * aggregated_response(rate, np.array(throughputs), top)


def _shared_queue_law(
    queue: SharedQueue, shared: int, kind: LawKind, station: int | None, job_class: int | None
) -> Law | None:
    if station != shared:
        return None
    if kind in (LawKind.RESPONSE_TIME, LawKind.WAITING_TIME):
        weights = queue.weights * (queue.roots if kind is LawKind.WAITING_TIME else 1)
        survival = functools.partial(_exponentials, weights, queue.decay_rates)
        return TimeDistribution(survival, mean=weights @ (1 / queue.decay_rates))
    # The negative root is above -1/2, so the table ends where only the positive one is left.
    table = queue.present(200) if kind is LawKind.JOBS else queue.found(200)
    return CountDistribution.from_table(table, queue.roots[0])


def _exponentials(weights: Array, rates: Array, times: Array) -> Array:
    return np.exp(-np.outer(times, rates)) @ weights
