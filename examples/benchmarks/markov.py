"""Markov chains (W5) and the two-branch fork (W8), compiled and solved with nothing kept between runs."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
from harness import Row, beside, in_fresh_process, installed, main, quiet, timed

import qmodel as qm
from qmodel.compiler.markov.chain import _SPACES

BRANCH = (1 + math.sqrt(3 / 5)) / 2  # balanced means, scv 4
RATES = [2 * BRANCH / 0.8, 2 * (1 - BRANCH) / 0.8]
THROUGHPUT = {20: 0.9476498548, 40: 0.9920007867, 90: 0.9999246739}


def w5(jobs: int) -> qm.Network:
    laws = [
        qm.Erlang(phases=2, mean=1),
        qm.Erlang(phases=2, mean=0.9),
        qm.HyperExponential(probabilities=[BRANCH, 1 - BRANCH], rates=RATES),
        qm.Exponential(mean=0.7),
    ]
    a, b, c, d = (qm.Station(name, service=law) for name, law in zip("abcd", laws, strict=True))
    return qm.Network(a >> b >> c >> d >> a, population=jobs)


def w8() -> qm.Network:
    branches = [qm.Station(name, service=qm.Exponential(rate=1)) for name in "ab"]
    return qm.Network(
        qm.Source("in", rate=0.8) >> qm.Fork("fork") >> branches >> qm.Join("join") >> qm.Sink("out")
    )


def ours(jobs: int) -> float:
    _SPACES.clear()  # the states of the run before
    return qm.solve(w5(jobs), "ctmc", time_limit=300).system.throughput


def sweep(starts: np.ndarray, columns: np.ndarray, entries: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Gauss-Seidel forwards and backwards, for sorted rows with a unit diagonal."""
    x = right.copy()
    for row in range(len(x)):
        place = starts[row]
        while columns[place] < row:
            x[row] -= entries[place] * x[columns[place]]
            place += 1
    for row in range(len(x) - 1, -1, -1):
        place = starts[row + 1] - 1
        while columns[place] > row:
            x[row] -= entries[place] * x[columns[place]]
            place -= 1
    return x


@cache
def compiled(function: Callable) -> Callable:
    import numba

    return numba.njit(function)


def floor(jobs: int) -> float:
    """W5 alone: its states by formula, and BiCGSTAB with a symmetric Gauss-Seidel preconditioner."""
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import LinearOperator, bicgstab

    shape = (jobs + 1, 2) * 3
    cells = np.indices(shape, np.int16).reshape(6, -1)
    cells = cells[:, (cells[::2].sum(axis=0) <= jobs) & (cells[1::2] <= cells[::2]).all(axis=0)]
    size, index = cells.shape[1], np.zeros(shape, np.int32)
    index[tuple(cells)] = np.arange(size)
    rows, columns, rates = [], [], []

    def event(where: np.ndarray, change: list[int], rate: float, starts: np.ndarray | None = None) -> None:
        """Where the third station starts a service, it draws its phase."""
        for phase, odds in [(0, 1)] if starts is None else [(0, BRANCH), (1, 1 - BRANCH)]:
            after = cells[:, where] + np.array(change)[:, None]
            if starts is not None:
                after[5] = np.where(starts[where], phase, after[5])
            rows.append(np.flatnonzero(where))
            columns.append(index[tuple(after)])
            rates.append(np.full(after.shape[1], rate * odds))

    a, phase_a, b, phase_b, c, phase_c = cells
    event((a > 0) & (phase_a == 0), [0, 1, 0, 0, 0, 0], 2)
    event(phase_a == 1, [-1, -1, 1, 0, 0, 0], 2)
    event((b > 0) & (phase_b == 0), [0, 0, 0, 1, 0, 0], 2 / 0.9)
    event(phase_b == 1, [0, 0, -1, -1, 1, 0], 2 / 0.9, c == 0)
    for phase, rate in enumerate(RATES):
        event((c > 0) & (phase_c == phase), [0, 0, 0, 0, -1, -phase], rate, c > 1)
    event(a + b + c < jobs, [1, 0, 0, 0, 0, 0], 1 / 0.7)
    row, column, rate = map(np.concatenate, (rows, columns, rates))
    outflow, each = np.bincount(row, rate), np.arange(size)
    balance = csr_array(
        (np.append(-rate / outflow[row], np.ones(size)), (np.append(column, each), np.append(row, each)))
    )
    arrays = balance.indptr, balance.indices, balance.data
    sweeps = LinearOperator(balance.shape, partial(compiled(sweep), *arrays), dtype=float)
    start = np.full(size, 1 / size)
    law = (start + bicgstab(balance, -(balance @ start), rtol=1e-10, M=sweeps)[0]) / outflow
    return float(2 * law[phase_a == 1].sum() / law.sum())


def line_w5(jobs: int) -> float:
    import line_solver as line

    model = line.Network("W5")
    stations = [line.Queue(model, name, line.SchedStrategy.FCFS) for name in "abcd"]
    job_class = line.ClosedClass(model, "jobs", jobs, stations[0])
    laws = [line.Erlang(2, 2), line.Erlang(2 / 0.9, 2), line.HyperExp(BRANCH, *RATES), line.Exp(1 / 0.7)]
    routes = model.initRoutingMatrix()
    for station, law in zip(stations, laws, strict=True):
        station.setService(job_class, law)
    for first, second in itertools.pairwise([*stations, stations[0]]):
        routes.set(job_class, job_class, first, second, 1.0)
    model.link(routes)
    return float(np.ravel(line.SolverCTMC(model).getAvgTput())[0])


def line_w8() -> float:
    import line_solver as line

    model = line.Network("W8")
    source, sink, fork = line.Source(model, "in"), line.Sink(model, "out"), line.Fork(model, "fork")
    join, job_class = line.Join(model, "join", fork), line.OpenClass(model, "jobs")
    source.setArrival(job_class, line.Exp(0.8))
    links = [(source, fork), (join, sink)]
    for name in "ab":
        branch = line.Queue(model, name, line.SchedStrategy.FCFS)
        branch.setService(job_class, line.Exp(1))
        links += [(fork, branch), (branch, join)]
    routes = model.initRoutingMatrix()
    for first, second in links:
        routes.set(job_class, job_class, first, second, 1.0)
    model.link(routes)
    times = line.SolverMVA(model).getAvgTable().set_index("Station")["RespT"]
    return float(times["a"] + times["join"])


def rows() -> Iterator[Row]:
    seconds = {jobs: timed(partial(ours, jobs), THROUGHPUT[jobs], budget=2) for jobs in (20, 40)}
    seconds[90], megabytes, answer = in_fresh_process("import markov\nanswer = markov.ours(90)")
    assert math.isclose(answer, THROUGHPUT[90], rel_tol=1e-9)
    if installed("line_solver"):
        with quiet():
            theirs = timed(partial(line_w5, 20), THROUGHPUT[20], rel=1e-6)
        yield Row("W5, 20 jobs", seconds[20], peer="LINE CTMC", theirs=theirs, at_least=150)
        yield Row("W5, 90 jobs", seconds[90], peer="LINE CTMC on 20 jobs", theirs=theirs, at_least=1 / 4)
    for jobs, answer in THROUGHPUT.items():
        bare = timed(partial(floor, jobs), answer, budget=2)
        yield Row(f"W5, {jobs} jobs", seconds[jobs], peer="a bare kernel", theirs=bare, at_least=1 / 3)
    yield Row("W5, 90 jobs, peak memory", megabytes, "MB", at_most=4000)
    network = w8()
    ours_w8 = timed(lambda: qm.solve(network).system.response_time, 7)
    if installed("line_solver"):
        yield from beside("W8", ours_w8, "LINE", partial(timed, line_w8, 7, 1e-6))
    else:
        yield Row("W8", ours_w8)


if __name__ == "__main__":
    main(rows)
