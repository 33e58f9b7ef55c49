"""Do the simulator's 95 % intervals cover the exact value 95 % of the time?

Generated models are solved exactly and simulated. It takes some minutes; `intervals.py 0.2` takes a fifth of
the models.
"""

from __future__ import annotations

import itertools
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from harness import Row, main

import qmodel as qm

sys.path.append(str(Path(__file__).parents[2] / "tests"))
import strategies

OTHER_METRICS = ("response_time", "waiting_time", "throughput", "utilization", "wait_probability")
TROUBLES = (
    "loss_probability",
    "abandon_probability",
    "vacation_fraction",
    "blocked_fraction",
    "broken_fraction",
)


def mixed(seed: int) -> qm.Network:
    features = strategies.MARKOVIAN | {"weights", "server-speeds", "region"}
    return strategies.network(seed, features, stations=(1, 3), population=(1, 3), small=True)


def queue(seed: int, load: float, scv: float) -> qm.Network:
    """One or two servers behind Poisson or bursty arrivals. The variability is in the service or the gaps."""
    servers, kind = (2 if seed % 5 == 1 else 1), seed % 5
    service, gaps = qm.fit(mean=servers, scv=scv), qm.Exponential(rate=load)
    if kind == 2:
        service, gaps = qm.Exponential(mean=1), qm.fit(mean=1 / load, scv=scv)
    elif kind == 3:
        service = qm.Gamma(mean=1, scv=scv)
    elif kind == 4:
        service = qm.LogNormal(mean=1, scv=scv)
    station = qm.Station("queue", service=service, servers=servers)
    return qm.Network(qm.Source("in", interarrival=gaps) >> station >> qm.Sink("out"))


def slow_cycle(seed: int) -> qm.Network:
    """Nearly equal bottlenecks, between which a large population drifts slowly."""
    rng = np.random.default_rng(seed)
    first, second, third = (
        qm.Station(name, service=qm.Exponential(mean=rng.uniform(0.97, 1))) for name in ("a", "b", "c")
    )
    return qm.Network(first >> second >> third >> first, population=int(rng.integers(30, 80)))


FAMILIES: list[tuple[str, int, float, Callable[[int], qm.Network]]] = [
    ("all features", 1000, 0.02, mixed),
    ("load 0.95", 150, 0.1, lambda seed: queue(seed, 0.95, (0.5, 1.0, 2.0)[seed % 3])),
    ("scv 25", 150, 0.1, lambda seed: queue(seed, (0.3, 0.5, 0.7)[seed % 3], 25)),
    ("load 0.95 and scv 25", 100, 0.2, lambda seed: queue(seed, 0.95, 25)),
    ("slowly mixing closed", 100, 0.1, slow_cycle),
]


def solved(family: Callable[[int], qm.Network]) -> Iterator[tuple[int, qm.Result]]:
    """The family's models that have a quick exact answer."""
    for seed in itertools.count():
        network = family(seed)
        offers = [each for each in qm.methods(network).offers.values() if each.quality == "exact"]
        quickest = min(offers, key=lambda offer: offer.seconds, default=None)
        if quickest is not None and quickest.seconds < 0.2:
            try:
                yield seed, qm.solve(network, quickest.method)
            except (qm.NoMethodError, qm.ModelError):  # it withdrew, or the long run depends on the start
                continue


def covered(exact: qm.Result, simulated: qm.Result, paths: list[str]) -> list[bool]:
    """Quantities that cannot vary, such as a loss that cannot happen, would flatter the count."""
    triples = ((exact.value(path), *simulated.interval(path)) for path in paths)
    return [
        low <= value <= high for value, low, high in triples if value and high - low > 1e-6 * value > 1e-15
    ]


def off_by(exact: qm.Result, simulated: qm.Result, paths: list[str]) -> float:
    """The worst error, in the sense of `tolerance`."""
    floor = np.mean([exact[name].jobs for name in exact]) / 10
    return max(
        abs(simulated.value(path) - exact.value(path))
        / max(exact.value(path), floor * path.endswith(".jobs"))
        for path in paths
    )


def rows(share: float = 1.0) -> Iterator[Row]:
    warnings.simplefilter("ignore", qm.QModelWarning)
    for name, count, tolerance, family in FAMILIES:
        chief, others, errors = [], [], []
        for seed, exact in itertools.islice(solved(family), round(count * share)):
            simulated = qm.solve(exact.network, "simulation", tolerance, time_limit=60, seed=seed)
            paths = ["system.throughput", "system.response_time", *(f"{station}.jobs" for station in exact)]
            chief += covered(exact, simulated, paths)
            rest = [f"{station}.{metric}" for station in exact for metric in (*OTHER_METRICS, *TROUBLES)]
            others += covered(exact, simulated, rest)
            errors.append(off_by(exact, simulated, paths) / tolerance)
        title = f"{name}, {len(errors)} models"
        note = f"{len(chief):,} intervals; other metrics {100 * np.mean(others):.1f} % of {len(others):,}"
        yield Row(f"{title}: coverage", 100 * np.mean(chief), "%", at_least=92, at_most=99, note=note)
        within, note = 100 * np.mean(np.array(errors) <= 1), f"the worst is off by {max(errors):.2f} times it"
        yield Row(f"{title}: all within tolerance {tolerance:g}", within, "%", at_least=95, note=note)


if __name__ == "__main__":
    main(lambda: rows(*map(float, sys.argv[1:])))
