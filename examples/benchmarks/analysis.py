"""Sweeps beside LINE and on two workers, and the gradient of a large chain beside its solve."""

from __future__ import annotations

import gc
import itertools
import multiprocessing
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from harness import Row, WrongAnswerError, installed, main, timed

import qmodel as qm

THINK, CPU, DISK, USERS = 2.0, 0.1, 0.2, 10
CPU_MEANS = np.linspace(0.05, 0.3, 1000)


def textbook_throughput(cpu: float) -> float:
    demands, jobs, throughput = np.array([cpu, DISK]), np.zeros(2), 0.0
    for users in range(1, USERS + 1):
        throughput = users / (THINK + demands @ (1 + jobs))
        jobs = throughput * demands * (1 + jobs)
    return throughput


def our_sweep() -> float:
    think = qm.Delay("think", service=qm.Exponential(mean=THINK))
    cpu, disk = (
        qm.Station(name, service=qm.Exponential(mean=mean)) for name, mean in [("cpu", CPU), ("disk", DISK)]
    )
    network = qm.Network(think >> cpu >> disk >> think, population=USERS)
    found = qm.sweep(network, {"cpu.service.mean": CPU_MEANS}, "system.throughput", progress=False)
    return float(found["system.throughput"].sum())


def line_sweep(rebuild: bool) -> float:
    """Either the model is built for each point, or it is built once and only the service law changes."""
    import line_solver as line

    def build() -> tuple[Any, Any, Any]:
        model, order = line.Network("terminals"), line.SchedStrategy.FCFS
        stations = [line.Delay(model, "think"), *(line.Queue(model, name, order) for name in ("cpu", "disk"))]
        users = line.ClosedClass(model, "users", USERS, stations[0])
        for station, mean in zip(stations, (THINK, CPU, DISK), strict=True):
            station.setService(users, line.Exp(1 / mean))
        model.link(line.Network.serialRouting(*stations))
        return model, stations[1], users

    total, built = 0.0, build()
    for mean in CPU_MEANS:
        model, cpu, users = build() if rebuild else built
        cpu.setService(users, line.Exp(1 / mean))
        total += float(line.SolverMVA(model, "exact").getAvgTput()[0, 0])
    return total


def ring(population: int) -> qm.Network:
    """Four stations with ten parameters between them; 42 jobs make just over 100,000 states."""
    laws = [
        qm.HypoExponential(rates=[1.8, 2.25]),
        qm.Coxian(rates=[2.0, 2.2], continuation=[0.88]),
        qm.HyperExponential(probabilities=[0.9, 0.1], rates=[2.2, 0.28]),
        qm.Exponential(mean=0.7),
    ]
    a, b, c, d = (qm.Station(name, service=law) for name, law in zip("abcd", laws, strict=True))
    return qm.Network(a >> b >> {c: 0.95, a: 0.05}, c >> {d: 0.95, a: 0.05}, d >> a, population=population)


def gradient_row() -> Row:
    network, metric = ring(42), "c.response_time"
    paths = [f"{name}.service.rates.{phase}" for name, phase in itertools.product("abc", "01")]
    paths += ["b.service.continuation.0", "d.service.mean", "c.to.a", "b.to.a"]
    options = {"method": "ctmc", "time_limit": 120}
    states, value = (lambda result: (result.details["states"], result.value(metric)))(
        qm.solve(network, **options)
    )
    scaled = [{path: network.value(path) * (1 + step) for path in paths} for step in (-1e-4, 1e-4)]
    low, high = qm.sweep(network, scaled, metric, **options)[metric]

    def solve() -> float:
        gc.collect()  # so that no earlier result lends its states
        return qm.solve(network, **options).value(metric)

    def gradient() -> float:
        gc.collect()
        return sum(qm.sensitivity(network, metric, paths, **options).elasticities.values())

    once = timed(solve, value, budget=4)
    all_ten = timed(gradient, (high - low) / 2e-4 / value, rel=1e-5, budget=4)
    note = f"{all_ten:.2f} s, its own solve included, beside {once:.2f} s"
    return Row(
        f"gradient of a {states:,}-state chain in 10 parameters",
        all_ten / once,
        "solves",
        at_most=3,
        note=note,
    )


def workers_row() -> Row:
    network, grid = ring(30), {"d.service.mean": np.linspace(0.5, 1.0, 24)}
    options = {"metrics": "system.throughput", "method": "ctmc", "progress": False}
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        seconds, tables = [], []
        for executor in (None, pool):
            qm.sweep(network, {"d.service.mean": [0.6] * 4}, executor=executor, **options)  # imports
            start = time.perf_counter()
            tables.append(qm.sweep(network, grid, executor=executor, **options).to_csv())
            seconds.append(time.perf_counter() - start)
    if tables[0] != tables[1]:
        raise WrongAnswerError("two workers give other numbers than one")
    return Row(
        "sweep of 24 large chains on two workers",
        seconds[1],
        peer="one",
        theirs=seconds[0],
        at_least=1.6,
        note="identical results",
    )


def rows() -> Iterator[Row]:
    expected, title = sum(map(textbook_throughput, CPU_MEANS)), "sweep of a closed network, 1,000 points"
    ours = timed(our_sweep, expected, budget=3)
    if installed("line_solver"):
        for peer, rebuild in (("LINE, rebuilding", True), ("LINE, changing in place", False)):
            yield Row(
                title, ours, peer=peer, theirs=timed(partial(line_sweep, rebuild), expected), at_least=20
            )
    else:
        yield Row(title, ours)
    yield gradient_row()
    yield workers_row()


if __name__ == "__main__":
    main(rows)
