"""The speed of the approximations: beside LINE's automatic solver, under a slider, and at scale."""

from __future__ import annotations

import itertools
import signal
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from accuracy import SEED
from families import FAMILIES
from harness import Row, in_fresh_process, installed, main, quiet

import qmodel as qm
from qmodel.compiler.markov.chain import _SPACES

SMALL_MODELS = 40
PATIENCE = 4  # seconds
SLIDER = """
import sys, time
import approximations, qmodel as qm
seconds = []
for scv in (3, 3.1, 3.2):
    network = approximations.general(50, {jobs}, scv)
    start = time.perf_counter()
    result = qm.solve(network, tolerance=0.3, time_limit=0.2)
    seconds.append(time.perf_counter() - start)
assert result.error is not None and "numba" not in sys.modules
answer = seconds[0], min(seconds), result.method, result.error
"""


def general(size: int, jobs: int | None, most_scv: float = 3) -> qm.Network:
    """A ring of stations with lognormal service; without jobs, a line at loads from 0.4 to 0.7."""
    means, scvs = np.resize([0.4, 0.55, 0.7], size), np.resize(np.linspace(0.5, most_scv, 5), size)
    stations = [
        qm.Station(f"s{place}", service=qm.LogNormal(mean=mean, scv=scv))
        for place, (mean, scv) in enumerate(zip(means, scvs, strict=True))
    ]
    nodes = [*stations, stations[0]] if jobs else [qm.Source("in", rate=1), *stations, qm.Sink("out")]
    return qm.Network(*(a >> b for a, b in itertools.pairwise(nodes)), population=jobs)


def many_classes(size: int) -> qm.Network:
    from product_form import cycle

    return cycle(np.random.default_rng(0).uniform(0.5, 1.5, (size, 50)), [size // 10] * 50)


def seconds_of(solve: Any, *arguments: Any, repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        _SPACES.clear()  # the states of the run before
        start = time.perf_counter()
        with quiet():
            solve(*arguments)
        times.append(time.perf_counter() - start)
    return min(times)


def law_in_line(law: Any) -> Any:
    """By LINE's own name for it, since a general phase-type law would bar its quicker solvers."""
    import line_solver as line

    if law.is_exponential:
        return line.Exp(law.rate)
    if isinstance(law, qm.Erlang):
        return line.Erlang(law.phases * law.rate, law.phases)
    if isinstance(law, qm.HyperExponential):
        return line.HyperExp(law.probabilities[0], *law.rates)
    found = line.Coxian(list(law.rates), [*(1 - each for each in law.continuation), 1.0])
    assert np.allclose([found.getMean(), found.getSCV()], [law.mean, law.scv])
    return found


class GivenUp(BaseException):
    """LINE would catch an Exception, and try its next solver."""


def by_line(network: qm.Network) -> tuple[float, np.ndarray | None]:
    """The time of LINE's automatic solver, and its jobs unless it takes more than PATIENCE."""
    from line_solver import SolverAUTO

    def give_up(*_: object) -> None:
        raise GivenUp

    signal.signal(signal.SIGALRM, give_up)
    signal.alarm(PATIENCE)
    try:
        with quiet():
            model = in_line(network)
            start, jobs = time.perf_counter(), np.ravel(SolverAUTO(model).getAvgQLen())
            return time.perf_counter() - start, jobs
    except GivenUp:
        return PATIENCE, None
    finally:
        signal.alarm(0)


def in_line(network: qm.Network) -> Any:
    """A closed one-class network with phase-type laws."""
    import line_solver as line

    orders = {"fcfs": "FCFS", "ps": "PS", "lcfs": "LCFS", "lcfs-preemptive": "LCFSPR", "random": "SIRO"}
    model, ours, nodes = line.Network("closed"), qm.Model(network), {}
    for each in ours.stations:
        if isinstance(each, qm.Delay):
            nodes[each.name] = line.Delay(model, each.name)
        else:
            nodes[each.name] = line.Queue(model, each.name, line.SchedStrategy[orders[each.discipline]])
            nodes[each.name].setNumberOfServers(each.servers)
    jobs = line.ClosedClass(model, "jobs", ours.chains[0].population, nodes[ours.chains[0].reference])
    for number, each in enumerate(ours.stations):
        nodes[each.name].setService(jobs, law_in_line(ours.service(number, 0)))
    routes = model.initRoutingMatrix()
    for (name, _), hops in ours.routing.hops.items():
        for hop in hops:
            routes.set(jobs, jobs, nodes[name], nodes[hop.node], hop.probability)
    model.link(routes)
    return model


def small_closed() -> Iterator[Row]:
    """The error of each side is that of its worst station, against the exact chain."""
    drawn = (FAMILIES["small closed"].draw(SEED, number) for number in itertools.count())
    plain = (each for each in drawn if qm.Feature.SPEED not in qm.Model(each).features)
    networks = list(itertools.islice(plain, SMALL_MODELS))
    by_line(networks[0])  # its imports
    times, our_errors, their_errors = [], [], []
    for network in networks:
        seconds, theirs = by_line(network)
        times.append([seconds_of(qm.solve, network, repeats=2), seconds])
        results = qm.solve(network), qm.solve(network, "ctmc", time_limit=300)
        ours, exact = (np.array([result[name].jobs for name in result]) for result in results)
        scale = np.maximum(exact, exact.mean() / 10)
        our_errors.append(max(abs(ours - exact) / scale))
        their_errors += [] if theirs is None else [max(abs(theirs - exact) / scale)]
    note = (
        f"worst error {max(our_errors):.1%}; LINE's median error {np.median(their_errors):.0%}, "
        f"and it was stopped on {len(times) - len(their_errors)} after {PATIENCE} s"
    )
    ours, theirs = np.median(times, axis=0)
    yield Row(
        f"{len(times)} small closed models, median",
        ours,
        peer="LINE AUTO",
        theirs=theirs,
        at_least=5,
        note=note,
    )


def rows() -> Iterator[Row]:
    if installed("line_solver"):
        yield from small_closed()
    for kind, jobs in (("open", None), ("closed", 100)):
        first, later, method, error = in_fresh_process(SLIDER.format(jobs=jobs))[2]
        note = f"{method}, error figure {error:.0%}; the first call, with its imports, {first:.2g} s"
        yield Row(f"a slider on 50 general stations, {kind}", later, at_most=0.2, note=note)
    scales = [
        ("marie", "500 jobs, 50", [general(size, 500) for size in (50, 500)]),
        ("amva", "50 classes, 100", [many_classes(size) for size in (100, 1000)]),
    ]
    for method, title, networks in scales:
        small, large = (seconds_of(qm.solve, each, method, 0.02, 300) for each in networks)
        yield Row(
            f"{method}, {title} stations", small, peer="ten times the stations", theirs=large, at_most=15
        )


if __name__ == "__main__":
    main(rows)
