"""Stability verdicts on generated multiclass networks, each set against a long simulation; and their cost.

Every station is below full load, so the load test alone would call all of these networks stable.
"""

from __future__ import annotations

import collections
import itertools
import time
from collections.abc import Iterator

import numpy as np
from harness import Row, main

import qmodel as qm
from qmodel.compiler.model import Model
from qmodel.protocol import Options
from qmodel.solvers.stability.solver import StabilityTests

NETWORKS = 240
ARRIVALS = 200_000  # in each simulation
DISCIPLINES = ("fcfs", "priority-preemptive", "priority", "ps", "random", "lcfs-preemptive")


def reentrant(seed: int) -> qm.Network:
    """Two to four stations, and up to three routes of up to six steps, each step a class of its own.

    In every other network the later steps are long and go first, which is what breeds instability.
    """
    rng = np.random.default_rng(seed)
    stations, hostile = int(rng.integers(2, 5)), seed % 2
    routes = [rng.integers(stations, size=rng.integers(2, 7)).tolist() for _ in range(rng.integers(1, 4))]
    steps = [(f"r{r}s{s}", at, s) for r, route in enumerate(routes) for s, at in enumerate(route)]
    places = np.array([at for _, at, _ in steps])
    heavy = np.array([s % 2 for _, _, s in steps]) if hostile else rng.random(len(steps))
    means = np.exp(3 * heavy + rng.normal(0, 0.3, len(steps)))
    means *= rng.uniform(0.6, 0.92, stations)[places] / np.bincount(places, means)[places]
    shared = rng.choice(DISCIPLINES[:3]) if rng.random() < 0.7 else None
    nodes = {}
    for at in dict.fromkeys(places.tolist()):
        servers, scv = int(rng.choice([1, 1, 1, 2])), float(rng.choice([1, 1, 0.5, 2]))
        service = {
            name: qm.fit(mean=float(mean) * servers, scv=scv)
            for (name, place, _), mean in zip(steps, means, strict=True)
            if place == at
        }
        discipline = str(shared or rng.choice(DISCIPLINES))
        nodes[at] = qm.Station(f"s{at}", service=service, servers=servers, discipline=discipline)
    flows = []
    for r, route in enumerate(routes):
        ports = [nodes[at][f"r{r}s{s}"] for s, at in enumerate(route)]
        flows.append(qm.Source(f"in{r}", rate=1, job_class=f"r{r}s0") >> ports[0])
        flows += [one >> other for one, other in zip(ports, [*ports[1:], qm.Sink("out")], strict=True)]
    ranks = heavy * hostile + rng.random(len(steps))
    classes = [
        qm.JobClass(name, priority=float(rank)) for (name, _, _), rank in zip(steps, ranks, strict=True)
    ]
    return qm.Network(*flows, classes=classes)


def growth(network: qm.Network, seed: int) -> float:
    """The share of all arrivals that are still in the network, on average over the last half of one run."""
    sources = sum(isinstance(node, qm.Source) for node in network.nodes.values())
    times = np.linspace(0.5, 1, 101) * ARRIVALS / sources
    path = qm.transient(network, times, method="simulation", replications=1, seed=seed, progress=False)
    return float(np.mean(path.system.jobs / (times * sources)))


def behaviour(share: float) -> str:
    """A stable network holds a fixed number of jobs, and an unstable one a fixed share of its arrivals."""
    return "grows" if share > 0.003 else "settles"


def verdict_seconds(network: qm.Network, repeats: int) -> float:
    """The least cost of a verdict, less the features and traffic that a solve needs anyway."""
    best = np.inf
    for _ in range(repeats):
        model, options = Model(network), Options(request="verdict")
        assert model.features and model.traffic
        start = time.perf_counter()
        verdict = StabilityTests().solve(model, options).verdict
        best = min(best, time.perf_counter() - start)
        assert verdict == "stable"
    return best


def tandem(size: int) -> qm.Network:
    nodes = [qm.Station(f"s{number}", service=qm.Exponential(mean=0.5)) for number in range(size)]
    chain = [qm.Source("in", rate=1), *nodes, qm.Sink("out")]
    return qm.Network(*(one >> other for one, other in itertools.pairwise(chain)))


def rows() -> Iterator[Row]:
    yield Row("stability verdict, M/M/1", verdict_seconds(tandem(1), 500))
    for size in (1000, 10_000):
        yield Row(f"stability verdict, {size:,} stations", verdict_seconds(tandem(size), 3))
    counts: collections.Counter[tuple[str, str]] = collections.Counter()
    for seed in range(NETWORKS):
        network = reentrant(seed)
        counts[qm.stability(network).verdict, behaviour(growth(network, seed))] += 1
    wrong = counts["stable", "grows"] + counts["unstable", "settles"]
    note = f"{counts['stable', 'settles']} stable and {counts['unstable', 'grows']} unstable are confirmed"
    yield Row(f"verdicts that simulation contradicts, of {NETWORKS}", wrong, "", at_most=0, note=note)
    unknown = counts["unknown", "grows"] + counts["unknown", "settles"]
    note = f"{counts['unknown', 'grows']} of these {unknown} grow in simulation"
    yield Row("verdicts that are unknown", 100 * unknown / NETWORKS, "%", note=note)


if __name__ == "__main__":
    main(rows)
