"""Exact product-form solutions beside LINE, most-queue, Octave queueing and bare numpy kernels.

Each side is timed on a model that is already built, unless the row says otherwise.
"""

from __future__ import annotations

import compileall
import itertools
import shutil
import subprocess
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from harness import Row, WrongAnswerError, beside, in_fresh_process, installed, main, quiet, timed

import qmodel as qm
import qmodel.solvers

W2_MEANS = (1 + np.arange(50) / 50)[:, None]
W3_MEANS = 1 + (3 * np.arange(10)[:, None] + 7 * np.arange(4)) % 10 / 10
W4_MEANS, W4_SERVERS = np.array([[10], [3], [0.09]]), [np.inf, 32, 1]
FIVE_MEANS = np.array([[1.0], [0.9], [0.8], [0.7], [0.6]])

W1_PROCESS = """
import qmodel as qm
answer = qm.solve(qm.kendall("M/M/1", arrival_rate=8, service_rate=24))["queue"].response_time
"""
W1_LINE = """
from line_solver import Exp, Network, OpenClass, Queue, SchedStrategy, Sink, SolverMVA, Source
model = Network("W1")
source, queue, sink = Source(model, "in"), Queue(model, "queue", SchedStrategy.FCFS), Sink(model, "out")
jobs = OpenClass(model, "jobs")
source.setArrival(jobs, Exp(8))
queue.setService(jobs, Exp(24))
model.link(Network.serialRouting(source, queue, sink))
def solve():
    return float(SolverMVA(model, "exact").getAvgRespT()[1, 0])
"""
OPEN_NETWORK = """
import time, tracemalloc
import qmodel as qm

def solve(size):
    stations = [qm.Station(f"s{i}", service=qm.Exponential(mean=0.2), servers=1 + i % 2) for i in range(size)]
    out = qm.Sink("out")
    flows = [a >> {b: 0.9, c: 0.1} for a, b, c in zip(stations, [*stations[1:], out], [out, *stations])]
    return qm.solve(qm.Network(qm.Source("in", rate=1) >> stations[0], *flows)).system.throughput

solve(300)
times = []
for _ in range(3):
    start = time.process_time()
    assert abs(solve(SIZE) - 1) < 1e-9
    times.append(time.process_time() - start)
tracemalloc.start()
solve(SIZE)
answer = min(times), tracemalloc.get_traced_memory()[1] / 2**20
"""


def cycle(means: np.ndarray, populations: Sequence[int], servers: Sequence[float] = ()) -> qm.Network:
    """Stations in a ring, with a column of mean services for each class. Several classes share processors."""
    names = [f"c{number}" for number in range(len(populations))]
    stations: list[qm.Node] = []
    for place, (row, count) in enumerate(itertools.zip_longest(means, servers, fillvalue=1)):
        service = {name: qm.Exponential(mean=mean) for name, mean in zip(names, row, strict=True)}
        settings = {"servers": count, "discipline": "ps" if len(names) > 1 else "fcfs"}
        kind = qm.Delay if count == np.inf else partial(qm.Station, **settings)
        stations.append(kind(f"s{place}", service=service))
    classes = [qm.JobClass(name, population=jobs) for name, jobs in zip(names, populations, strict=True)]
    return qm.Network(*(a >> b for a, b in itertools.pairwise([*stations, stations[0]])), classes=classes)


def ours(network: qm.Network) -> float:
    return qm.solve(network).system["c0"].throughput


def line_cycle(means: np.ndarray, populations: Sequence[int], servers: Sequence[float] = ()) -> Any:
    import line_solver as line

    model, stations = line.Network("cycle"), []
    order = line.SchedStrategy.PS if len(populations) > 1 else line.SchedStrategy.FCFS
    for place, (_, count) in enumerate(itertools.zip_longest(means, servers, fillvalue=1)):
        stations.append(
            line.Delay(model, f"s{place}") if count == np.inf else line.Queue(model, f"s{place}", order)
        )
        if 1 < count < np.inf:
            stations[-1].setNumberOfServers(count)
    classes = [line.ClosedClass(model, f"c{c}", jobs, stations[0]) for c, jobs in enumerate(populations)]
    routes = model.initRoutingMatrix()
    for place, (station, row) in enumerate(zip(stations, means, strict=True)):
        for job_class, mean in zip(classes, row, strict=True):
            station.setService(job_class, line.Exp(1 / mean))
            routes.set(job_class, job_class, stations[place - 1], station, 1.0)
    model.link(routes)
    return model


def line_solve(model: Any) -> float:
    from line_solver import SolverMVA

    return float(SolverMVA(model, "exact").getAvgTput()[0, 0])


def octave_seconds(call: str, means: np.ndarray, expected: float) -> float | None:
    """The time of a call to Octave queueing with the service times S, where that is installed."""
    if shutil.which("octave") is None:
        return None
    script = f"pkg load queueing; S = reshape({means.ravel().tolist()}, {means.shape[1]}, []); "
    script += f"tic; [U, R, Q, X] = {call}; printf('%.15g %.15g', toc, X(1, 1))"
    done = subprocess.run(["octave", "--no-gui", "-q", "--eval", script], capture_output=True, text=True)
    if done.returncode:
        return None
    seconds, answer = map(float, done.stdout.split())
    if not np.isclose(answer, expected, rtol=1e-9):
        raise WrongAnswerError(f"gives {answer:.10g}, not {expected:.10g}")
    return seconds


def w2_floor() -> float:
    demands, jobs = W2_MEANS[:, 0], np.zeros(50)
    for population in range(1, 1001):
        times = demands * (1 + jobs)
        throughput = population / times.sum()
        jobs = throughput * times
    return float(throughput)


def w3_floor() -> float:
    counts = np.indices((16,) * 4).reshape(4, -1)
    totals, jobs = counts.sum(axis=0), np.zeros((16**4, 10))
    for total in range(1, 61):
        points = np.flatnonzero(totals == total)
        level = np.zeros((len(points), 10))
        for chain in (3, 2, 1, 0):
            times = W3_MEANS[:, chain] * (1 + jobs[points - 16 ** (3 - chain)])
            throughputs = counts[chain, points] / times.sum(axis=1)
            level += throughputs[:, None] * times
        jobs[points] = level
    return float(throughputs[0])


def line_seconds(expected: float, *model: Any) -> float | None:
    if not installed("line_solver"):
        return None
    with quiet():
        built = line_cycle(*model)
    return timed(partial(line_solve, built), expected)


def single_queue() -> Iterator[Row]:
    network = qm.kendall("M/M/1", arrival_rate=8, service_rate=24)
    seconds = timed(lambda: qm.solve(network)["queue"].response_time, 0.0625)
    for package in (qmodel, qmodel.solvers):  # as pip leaves every package that it installs, LINE included
        compileall.compile_dir(Path(package.__file__).parent, quiet=2)
    process = best_process(W1_PROCESS)
    if installed("most_queue"):
        yield Row(
            "W1",
            seconds,
            peer="most-queue",
            theirs=timed(most_queue_mm1, 0.0625),
            note="one formula, no model",
        )
    if not installed("line_solver"):
        yield from (Row("W1", seconds), Row("W1, a whole process", process))
        return
    names: dict[str, Any] = {}
    with quiet():
        exec(W1_LINE, names)
    yield Row("W1", seconds, peer="LINE", theirs=timed(names["solve"], 0.0625))
    theirs = best_process(W1_LINE + "answer = solve()")
    yield Row("W1, a whole process", process, peer="LINE", theirs=theirs, at_least=4)


def most_queue_mm1() -> float:
    from most_queue.theory.fifo.mg1 import MG1Calc

    queue = MG1Calc()
    queue.set_sources(l=8)
    queue.set_servers([1 / 24, 2 / 24**2, 6 / 24**3])
    return float(queue.get_w(1)[0]) + 1 / 24


def best_process(code: str) -> float:
    runs = [in_fresh_process(code) for _ in range(3)]
    if not np.allclose([answer for _, _, answer in runs], 0.0625, rtol=1e-9):
        raise WrongAnswerError(f"gives {runs[0][2]}, not 0.0625")
    return min(seconds for seconds, _, _ in runs)


def closed_networks() -> Iterator[Row]:
    workloads = [
        ("W2", (W2_MEANS, [1000]), 0.505044518233956, 20, w2_floor, "qncsmva(1000, S, ones(size(S)))"),
        (
            "W3",
            (W3_MEANS, [15] * 4),
            0.145328147063,
            150,
            w3_floor,
            "qncmmva([15 15 15 15], S, ones(size(S)))",
        ),
        (
            "W4",
            (W4_MEANS, [200], W4_SERVERS),
            10.6353840069707,
            None,
            None,
            "qncsmva(200, S, [1 1 1], [0 32 1])",
        ),
    ]
    for name, model, answer, goal, floor, octave in workloads:
        seconds = timed(partial(ours, cycle(*model)), answer)
        rows = [
            *beside(name, seconds, "LINE", partial(line_seconds, answer, *model), at_least=goal),
            *beside(name, seconds, "Octave queueing", partial(octave_seconds, octave, model[0], answer)),
        ]
        if floor is not None:
            rows.append(Row(name, seconds, peer="bare numpy", theirs=timed(floor, answer), at_least=1 / 3))
        yield from rows or [Row(name, seconds)]


def changed_model() -> Iterator[Row]:
    changed = np.vstack([[1.1], FIVE_MEANS[1:]])
    network, answer = cycle(FIVE_MEANS, [20]), qm.solve(cycle(changed, [20]), "convolution").system.throughput
    seconds = timed(lambda: ours(network.replace({"s0.service.c0.mean": 1.1})), answer)
    theirs = (
        timed(lambda: line_solve(line_cycle(changed, [20])), answer) if installed("line_solver") else None
    )
    peer = "" if theirs is None else "LINE, rebuilding"
    yield Row("replace and solve, five stations", seconds, peer=peer, theirs=theirs, at_least=theirs and 20)


def open_networks() -> Iterator[Row]:
    small, large = (in_fresh_process(f"SIZE = {size}" + OPEN_NETWORK)[2] for size in (1000, 10_000))
    for place, (what, unit) in enumerate([("time", "s"), ("memory", "MB")]):
        workload = f"build and solve 1,000 open stations, {what}"
        yield Row(workload, small[place], unit, "10,000 stations", large[place], at_most=15)


def rows() -> Iterator[Row]:
    for group in (single_queue, closed_networks, changed_model, open_networks):
        yield from group()


if __name__ == "__main__":
    main(rows)
