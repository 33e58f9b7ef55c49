"""Replace part of a product-form network by one equivalent station (Chandy, Herzog and Woo 1975)."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

import attrs

from qmodel.compiler.model import Model
from qmodel.compiler.product_form import compile_product_form, loses_jobs
from qmodel.errors import ModelError, Problem, suggestion
from qmodel.model import Delay, Edge, JobClass, Network, Node, Router, Station
from qmodel.model.checks import is_count
from qmodel.model.classes import name_of
from qmodel.model.distributions import Exponential
from qmodel.protocol import Options
from qmodel.solving import steady_state

__all__ = ["aggregate"]

_NEGLIGIBLE = 1e-15


def aggregate(
    network: Network, stations: Iterable[str | Node], name: str = "aggregate", *, most_jobs: int | None = None
) -> Network:
    """A copy of a one-class product-form network in which one load-dependent station stands for several.

    The new station's `speed` with n jobs is the rate at which the group lets jobs out when it holds n. The
    system and every other station keep their means and their laws of jobs, whatever is later changed outside
    the group, as long as the network keeps its product form and the group holds at most `most_jobs`.

    Parameters
    ----------
    stations
        The stations to replace, or their names. They need not be neighbours.
    name
        The name of the new station.
    most_jobs
        How far to tabulate its speed: at least the population, or a number that an open group passes with a
        probability below 1e-15. Give more if you mean to raise the population or the arrival rate.

    Examples
    --------
    >>> import qmodel as qm
    >>> users, cpu, disk = (qm.Station(x, service=qm.Exponential(mean=1)) for x in ("users", "cpu", "disk"))
    >>> network = qm.aggregate(qm.Network(users >> cpu >> disk >> users, population=3), [cpu, disk], "host")
    >>> [round(speed, 4) for speed in network["host"].speed]
    [0.5, 0.6667, 0.75]
    """
    model = Model(network)
    members = [name_of(each) for each in ([stations] if isinstance(stations, str | Node) else stations)]
    if problems := list(_problems(model, members, name, most_jobs)):
        raise ModelError(problems)
    compile_product_form(model)
    inside = _with_own_routers(network, set(members))
    exits = _exits(model, inside) or {name: 1.0}
    passages = sum(exits.values())
    group = [each for each in model.stations if each.name in inside]
    speeds = _speeds(model, group, passages, max(most_jobs or 1, _most_jobs(model, members)))
    station = Station(name, service=Exponential(mean=1), speed=speeds, discipline="ps")
    nodes = {
        name if key in inside else key: station if key in inside else n for key, n in network.nodes.items()
    }
    edges = [Edge(name, target, probability=flow / passages) for target, flow in exits.items()]
    return Network.from_parts(
        nodes.values(),
        [*_outer_edges(model, inside, name), *edges],
        population=network.population,
        classes=_classes(model, inside, name, passages),
        name=network.name,
        meta=network.meta,
    )


def _problems(model: Model, members: list[str], name: str, most_jobs: object) -> Iterator[Problem]:
    if len(model.network.job_classes) > 1:
        message = "one station cannot stand for several when the speed would depend on the mix of classes"
        yield Problem("conflict", message, mend="aggregate a network of one class")
    if name in model.network.nodes and name not in members:
        yield Problem("duplicate-name", "another node has this name", name, "give the new station another")
    if most_jobs is not None and not is_count(most_jobs):
        yield Problem("bad-value", f"most_jobs is {most_jobs!r}", mend="give a whole number of 1 or more")
    unknown = [each for each in members if not (isinstance(each, str) and each in model.station_index)]
    for each in unknown:
        message = f"{each!r} is no station that jobs come to"
        yield Problem("unknown-node", message, mend=suggestion(each, model.station_index))
    numbers = [model.station_index[each] for each in members if each not in unknown]
    for station in (model.stations[number] for number in numbers if loses_jobs(model.stations[number])):
        yield Problem("conflict", "jobs may leave it unserved", station.name, "keep it out of the group")
    if not unknown and not model.mean_service[numbers].any():
        yield Problem("bad-value", "no job spends any time in the group", mend="name a station that serves")


def _with_own_routers(network: Network, inside: set[str]) -> set[str]:
    """The group, with the Routers that only it feeds."""
    routers = [name for name, node in network.nodes.items() if isinstance(node, Router)]
    while own := {each for each in routers if each not in inside and inside >= set(network.graph.pred[each])}:
        inside = inside | own
    return inside


def _ways(model: Model) -> Iterator[tuple[Edge, float]]:
    """The edges that the one class follows, each with its probability."""
    special = {edge.source for edge in model.network.edges if edge.from_class is not None}
    edges = [
        edge for edge in model.network.edges if (edge.from_class is not None) == (edge.source in special)
    ]
    choices = Counter(edge.source for edge in edges)
    return (
        (edge, 1 / choices[edge.source] if edge.probability is None else edge.probability) for edge in edges
    )


def _exits(model: Model, inside: set[str]) -> dict[str, float]:
    """The flow from the group to each node outside it."""
    flows: dict[str, float] = defaultdict(float)
    for edge, odds in _ways(model):
        if edge.source in inside and edge.target not in inside:
            flows[edge.target] += odds * model.traffic.get((edge.source, model.classes[0].name), 0.0)
    return flows


def _outer_edges(model: Model, inside: set[str], name: str) -> list[Edge]:
    outer = [(edge, odds) for edge, odds in _ways(model) if edge.source not in inside]
    entries: dict[str, float] = defaultdict(float)
    for edge, odds in outer:
        if edge.target in inside:
            entries[edge.source] += odds
    kept = [
        attrs.evolve(edge, probability=odds, from_class=None) if edge.source in entries else edge
        for edge, odds in outer
        if edge.target not in inside
    ]
    return [*kept, *(Edge(source, name, probability=min(odds, 1.0)) for source, odds in entries.items())]


def _most_jobs(model: Model, members: list[str]) -> int:
    if population := model.chains[0].population:
        return population
    result = steady_state(model.network, "jackson", Options())
    return sum(int(result[each].jobs_distribution.ppf(1 - _NEGLIGIBLE)) for each in members)


def _speeds(model: Model, group: list[Station | Delay], passages: float, jobs: int) -> tuple[float, ...]:
    """The throughputs of the group alone. Only the demands matter, so its stations are put in a cycle."""
    job_class = model.classes[0].name
    nodes = [
        attrs.evolve(
            each, service=each.service_of(job_class).scaled(model.traffic[each.name, job_class] / passages)
        )
        for each in group
    ]
    edges = [Edge(nodes[place - 1].name, each.name) for place, each in enumerate(nodes)]
    result = steady_state(Network.from_parts(nodes, edges, population=jobs), "convolution", Options())
    return tuple(result.details["throughputs"].tolist())


def _classes(model: Model, inside: set[str], name: str, passages: float) -> Iterable[JobClass]:
    """The classes, with a reference that counts the same cycles as before."""
    job_class, reference = model.classes[0], model.chains[0].reference
    if reference is None:
        return model.network.classes
    visits = {each: model.traffic[each, job_class.name] for each in (reference, *model.station_index)}
    options = {each: count for each, count in visits.items() if each not in inside} | {name: passages}
    if (same := next((each for each, count in options.items() if math.isclose(count, 1)), None)) is None:
        mend = "keep it out of the group, or give the class a reference outside the group"
        raise ModelError(
            Problem("conflict", "cycles are counted here, and at no other station alike", reference, mend)
        )
    return [
        attrs.evolve(
            job_class, reference=same, population=None if model.network.population else job_class.population
        )
    ]
