"""Seeded families of networks, on which approximations are calibrated and then tried."""

from __future__ import annotations

import itertools
import math

import attrs
import numpy as np

import qmodel as qm
from qmodel.compiler.model import Model
from qmodel.model import Edge
from qmodel.model.distributions import fit_balanced_means, fit_moments

UNIT = qm.Exponential(mean=1)
SPECIALS = ("vacation", "blocking", "fork") * 2 + ("shortest-queue", "fastest-free", "finite", "breakdown")


@attrs.frozen(kw_only=True)
class Family:
    """What varies in a family. Each tuple is a list of choices, each as likely as any other."""

    stations: tuple[int, ...]
    jobs: tuple[int, ...] = ()  # of each closed class; none for an open network
    classes: tuple[int, ...] = (1,)
    most_scv: tuple[float, ...] = (1.3, 2, 2, 4, 4, 10, 25)
    least_scv: tuple[float, ...] = (0.7, 0.5, 0.25, 0)
    general: float = 0.5  # the share of models with laws that are not phase-type
    servers: tuple[int, ...] = (1, 1, 1, 2, 3, 8)  # the most at any station
    loads: tuple[float, ...] = (0.3, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)  # at the busiest open station
    specials: tuple[str, ...] = ()
    plain_share: float = 0.5  # of the models with FCFS stations alone
    product_form: bool = False
    poisson: float = 0.5

    def draw(self, *seed: int) -> qm.Network:
        return _Builder(self, np.random.default_rng(seed)).network()


class _Builder:
    def __init__(self, family: Family, rng: np.random.Generator) -> None:
        self.family, self.rng = family, rng
        self.scv_range = self.pick(family.least_scv), self.pick(family.most_scv)
        self.general, self.plain = rng.random() < family.general, rng.random() < family.plain_share
        self.most_servers = self.pick(family.servers)
        self.classes = [f"c{number}" for number in range(self.pick(family.classes))]
        self.nodes: list = []
        self.edges: list[Edge] = []
        self.room: dict[str, float] = {}  # the share of its capacity that a special station may use

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def law(self, mean: float, tame: bool = False):
        """A law in the range of this model; if `tame`, one with few phases."""
        least, most = self.scv_range
        least, most = (max(least, 0.5), min(most, 4)) if tame else (least, most)
        between = math.exp(self.rng.uniform(math.log(max(least, min(0.1, most / 4))), math.log(most)))
        scv = self.pick([min(1, most), min(1, most), least, most, between, between, between, between])
        if scv == 1:
            return qm.Exponential(mean=mean)
        if tame or not self.general:
            return self.pick([fit_moments, fit_balanced_means if scv > 1 else fit_moments])(
                mean, max(scv, 0.1)
            )
        if scv == 0:
            return qm.Deterministic(value=mean)
        if scv < 1 / 3 and self.rng.random() < 0.5:
            return qm.Uniform(low=mean * (1 - math.sqrt(3 * scv)), high=mean * (1 + math.sqrt(3 * scv)))
        return self.pick([qm.Gamma, qm.LogNormal if scv <= 5 else qm.Gamma])(mean=mean, scv=scv)

    def add(self, kind, room: float | None = None, **settings) -> str:
        name = f"n{len(self.nodes)}"
        self.nodes.append(
            kind(name, **({"service": UNIT} if kind in (qm.Station, qm.Delay) else {}), **settings)
        )
        if room is not None:
            self.room[name] = room
        return name

    def link(self, *names: str) -> None:
        self.edges += itertools.starmap(Edge, itertools.pairwise(names))

    def ordinary(self, first: bool) -> tuple[str, str]:
        kind = (
            "fcfs"
            if self.plain
            else self.pick(["fcfs"] * 7 + ["ps", "ps", "lcfs-preemptive", "lcfs", "random"])
        )
        if self.family.product_form and kind in ("lcfs", "random"):
            kind = "fcfs"  # Under those, a job that comes straight back would break the product form.
        if not self.plain and self.rng.random() < (0.6 if first and self.family.jobs else 0.08):
            return (self.add(qm.Delay),) * 2
        if not self.plain and len(self.classes) == 1 and self.rng.random() < 0.02:
            return (self.add(qm.Station, speed=[1, 1.6, 2]),) * 2
        servers = self.pick([1, 1, min(2, self.most_servers), self.most_servers])
        return (self.add(qm.Station, servers=servers, discipline=kind),) * 2

    def special(self, kind: str) -> tuple[str, str]:
        """The first and the last node of a block."""
        if kind == "vacation":
            policy = self.pick(
                [{}, {"policy": "single"}, {"setup": UNIT}, {"threshold": 2}][: 3 if self.family.jobs else 4]
            )
            return (
                self.add(qm.Station, 1, vacation=qm.Vacation(duration=self.law(2, tame=True), **policy)),
            ) * 2
        if kind == "breakdown":
            return (
                self.add(
                    qm.Station, 0.85, breakdown=qm.Breakdown(qm.Exponential(mean=20), qm.Exponential(mean=2))
                ),
            ) * 2
        if kind in ("blocking", "finite"):
            full = {
                "capacity": self.pick([2, 3, 5, 8]),
                "when_full": "block" if kind == "blocking" else "drop",
            }
            ends = self.add(qm.Station, 0.7), self.add(qm.Station, 0.7, **full)
            self.link(*ends)
            return ends
        first = self.add(qm.Fork) if kind == "fork" else self.add(qm.Router, policy=kind)
        branches = [self.add(qm.Station, 0.85) for _ in range(2)]
        last = self.add(qm.Join if kind == "fork" else qm.Router)
        for branch in branches:
            self.link(first, branch, last)
        return first, last

    def blocks(self) -> list[tuple[str, str]]:
        size = self.pick(self.family.stations)
        specials = (
            [self.pick(self.family.specials) for _ in range(1 + (size > 8))] if self.family.specials else []
        )
        blocks = [self.special(kind) for kind in specials]
        used = sum(isinstance(node, qm.Station) for node in self.nodes)
        first, *others = [self.ordinary(number == 0) for number in range(max(size - used, 1))]
        blocks += others
        return [first, *(blocks[number] for number in self.rng.permutation(len(blocks)))]

    def route(self, job_class: str, blocks: list[tuple[str, str]], end: str) -> None:
        """A line, a line with jumps, or a centre with its devices; after the last block comes `end`."""
        shape, entries = (
            self.pick(["line", "mesh", "mesh", "centre"]),
            [first for first, _ in blocks[1:]] + [end],
        )
        # In a line, a job of one of several classes may have a second class from halfway on.
        switch = len(blocks) // 2 if shape == "line" and len(self.classes) > 1 else len(blocks)
        names = [job_class] * switch + [job_class + "b"] * (len(blocks) - switch) + [job_class]
        for place, (_, last) in enumerate(blocks):
            ways = {entries[place]: 1.0}
            if shape == "centre" and len(blocks) > 1:
                ways = (
                    {blocks[0][0]: 1.0}
                    if place
                    else {name: self.rng.uniform(0.5, 2) for name in entries[:-1]}
                )
                ways |= {} if self.family.jobs or place else {end: sum(ways.values()) / 2}
            elif shape == "mesh":
                onward = entries[max(place - 3, 0) :] if self.rng.random() < 0.3 else entries[place:]
                for name in (self.pick(onward) for _ in range(self.rng.integers(3))):
                    ways[name] = ways.get(name, 0) + self.rng.uniform(0.1, 0.6)
            total = sum(ways.values())
            self.edges += [
                Edge(last, to, probability=odds / total, from_class=names[place], to_class=names[place + 1])
                for to, odds in ways.items()
            ]

    def network(self) -> qm.Network:
        blocks, classes = self.blocks(), []
        end = blocks[0][0] if self.family.jobs else self.add(qm.Sink)
        for number, name in enumerate(self.classes):
            own = [blocks[0], *(each for each in blocks[1:] if number == 0 or self.rng.random() < 0.7)]
            own = own if len(own) > 1 else blocks
            self.route(name, own, end)
            if self.family.jobs:
                classes.append(qm.JobClass(name, population=self.pick(self.family.jobs), reference=end))
            else:
                gaps = self.law(self.rng.uniform(1, 2) * len(self.classes))
                gaps = qm.Exponential(mean=gaps.mean) if self.rng.random() < self.family.poisson else gaps
                self.link(self.add(qm.Source, interarrival=gaps, job_class=name), blocks[0][0])
        model = Model(qm.Network.from_parts(self.nodes, self.edges, classes=classes))
        return qm.Network.from_parts(self.loaded(model), self.edges, classes=classes)

    def loaded(self, model: Model) -> list:
        """The nodes, with service laws that give the stations their loads."""
        top = self.pick(self.family.loads) if model.sources else 1.0
        loads = self.rng.uniform(self.pick([0.1, 0.4, 0.8]), 1, len(model.stations))
        loads *= top / loads.max()
        visits = model.visits / (1 if model.sources else len(self.classes))
        nodes = {node.name: node for node in self.nodes}
        for station, load, flows in zip(model.stations, loads, visits, strict=True):
            room = self.room.get(station.name, 1) if model.sources else 1
            erlangs = (
                load
                * room
                * (self.rng.uniform(1, 8) if station.servers == math.inf else station.total_speed(99))
            )
            queues = station.servers < math.inf and station.discipline in ("fcfs", "lcfs", "random")
            if self.family.product_form and queues:
                service = qm.Exponential(mean=erlangs / flows.sum())
            else:
                means = self.rng.uniform(0.3, 1, len(flows))
                means *= erlangs / (means @ flows)
                tame = station.name in self.room
                service = {
                    c.name: self.law(mean, tame)
                    for c, mean, flow in zip(model.classes, means, flows, strict=True)
                    if flow
                }
            nodes[station.name] = attrs.evolve(nodes[station.name], service=service)
        return list(nodes.values())


@attrs.frozen
class ForkJoin:
    """Poisson jobs through exponential branches: "equal" ones, a "shared" queue, or "series" in parallel."""

    shape: str

    def draw(self, *seed: int) -> qm.Network:
        rng, names = np.random.default_rng(seed), (f"s{number}" for number in itertools.count())

        def station(load: float) -> qm.Station:
            return qm.Station(next(names), service=qm.Exponential(mean=load))

        top, fork, join = min(rng.uniform(0.05, 1), 0.95), qm.Fork("fork"), qm.Join("join")
        if self.shape == "equal":
            block = fork >> [station(top) for _ in range(rng.choice([3, 3, 4, 6, 8, 12, 16, 32]))] >> join
        elif self.shape == "shared":
            block = fork >> [station(rng.uniform(0.05, 0.85)) for _ in range(2)] >> station(top / 2) >> join
        else:
            first = station(top) >> station(top * rng.uniform(0.2, 1))
            block = (
                fork
                >> [first, *(station(top * rng.uniform(0.5, 1)) for _ in range(rng.integers(1, 4)))]
                >> join
            )
            block = block >> station(top * rng.uniform(0.2, 1)) if rng.random() < 0.5 else block
        return qm.Network(qm.Source("in", rate=1) >> block >> qm.Sink("out"))


@attrs.frozen
class Copies:
    """Closed networks whose classes are each cut into equal ones, so that there are many of them.

    The network with whole classes has the same answer and is cheap to solve exactly; it is kept as `meta`.
    """

    family: Family

    def draw(self, *seed: int) -> qm.Network:
        whole = self.family.draw(*seed)
        copies = range(int(np.random.default_rng([*seed, 1]).choice([1, 4, 16, 32])))

        def copied(node):
            if not hasattr(getattr(node, "service", None), "items"):
                return node
            laws = {f"{name}/{copy}": law for name, law in node.service.items() for copy in copies}
            return attrs.evolve(node, service=laws)

        edges = [
            attrs.evolve(edge, from_class=f"{edge.from_class}/{copy}", to_class=f"{edge.to_class}/{copy}")
            for edge in whole.edges
            for copy in copies
        ]
        classes = [
            attrs.evolve(each, name=f"{each.name}/{copy}", population=each.population // len(copies))
            for each in whole.classes
            for copy in copies
        ]
        return qm.Network.from_parts(map(copied, whole.nodes.values()), edges, classes=classes, meta=whole)


_LARGE = (6, 8, 12, 20, 30, 50, 64)
_PRODUCT_FORM = {"product_form": True, "plain_share": 0.1, "servers": (1, 1, 1, 1, 2, 4, 8, 16)}
_STEADY = {
    "least_scv": (0,),
    "most_scv": (1e-4, 0.02, 0.1, 0.3),
    "general": 1,
    "plain_share": 0.8,
    "poisson": 0.4,
}

FAMILIES = {
    "small closed": Family(
        stations=(3, 4, 5),
        jobs=tuple(range(2, 13)),
        general=0,
        least_scv=(0.7, 0.5, 0.25),
        servers=(1, 1, 2, 3),
    ),
    "small closed, general laws": Family(
        stations=(2, 3, 3, 4, 5), jobs=tuple(range(2, 13)), general=1, servers=(1, 1, 2, 3)
    ),
    "large closed": Family(
        stations=_LARGE, jobs=(5, 10, 20, 40, 60, 100, 200, 500), servers=(1, 1, 2, 3, 4, 16)
    ),
    "closed with parts": Family(
        stations=(3, 4, 6, 10, 20, 50), jobs=(3, 5, 8, 12, 20, 30), specials=SPECIALS
    ),
    "closed classes, product form": Family(
        stations=(2, 3, 5, 10, 20, 50), classes=(2, 2, 3, 4), jobs=(1, 2, 3, 5, 8, 15), **_PRODUCT_FORM
    ),
    "many classes, product form": Family(
        stations=(3, 5, 10, 30), classes=(6, 8, 10), jobs=(1, 1, 1, 2), **_PRODUCT_FORM
    ),
    "copied classes, product form": Copies(
        Family(
            stations=(5, 10, 30, 60, 100, 128),
            classes=(1, 2, 2),
            jobs=(32, 32, 64, 128, 256, 512),
            **_PRODUCT_FORM,
        )
    ),
    "closed classes": Family(stations=(3, 5, *_LARGE), classes=(2, 3, 5), jobs=(1, 3, 8, 20, 50)),
    "small open": Family(
        stations=(1, 2, 2, 3), general=1, servers=(1, 1, 2, 4), loads=(0.3, 0.5, 0.6, 0.7, 0.8, 0.9)
    ),
    "open": Family(stations=(2, 3, 4, *_LARGE), servers=(1, 1, 2, 3, 4, 16)),
    "open classes": Family(stations=(3, 5, *_LARGE), classes=(2, 3, 5)),
    "open with parts": Family(stations=(3, 4, 6, 10, 20, 50), specials=SPECIALS, poisson=0.7),
    "steady, small open": Family(stations=(1, 1, 2), **_STEADY),
    "steady, small closed": Family(stations=(2, 2, 3), jobs=tuple(range(2, 13)), **_STEADY),
    "steady, open": Family(stations=(2, 3, 4, *_LARGE), **_STEADY),
    "steady, closed": Family(stations=(3, 4, *_LARGE), jobs=(5, 10, 20, 40, 100, 500), **_STEADY),
    "equal branches": ForkJoin("equal"),
    "shared queue": ForkJoin("shared"),
    "series-parallel": ForkJoin("series"),
}
