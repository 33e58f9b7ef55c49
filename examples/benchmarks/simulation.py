"""The simulator on one core: its visits per second beside others and at scale, its memory and its start."""

from __future__ import annotations

import os
import random
import tempfile
from collections.abc import Callable, Iterator

from harness import Row, in_fresh_process, installed, main, timed

import qmodel as qm

RATE, STATIONS, RESPONSE = 0.8, 3, 15.0  # W7: Poisson arrivals through three stations of rate 1

W7 = """
import qmodel as qm
a, b, c = (qm.Station(name, service=qm.Exponential(rate=1)) for name in "abc")
network = qm.Network(qm.Source("in", rate=0.8) >> a >> b >> c >> qm.Sink("out"))
"""


def line(stations: int, rate: float, servers: int = 1) -> qm.Network:
    flow = qm.Source("in", rate=rate)
    for number in range(stations):
        flow = flow >> qm.Station(f"s{number}", service=qm.Exponential(rate=1), servers=servers)
    return qm.Network(flow >> qm.Sink("out"))


def our_rate(stations: int, rate: float, servers: int, run_length: float, response: float) -> float:
    """Visits per second of a whole `solve`, with its set-up and its statistics."""
    network, visits = line(stations, rate, servers), []

    def run() -> float:
        result = qm.solve(network, "simulation", time_limit=600, replications=1, run_length=run_length)
        visits.append(result.details["events"] - rate * run_length)  # every other event is an arrival
        return result.system.response_time

    qm.solve(line(1, RATE), "simulation", tolerance=0.5)
    return 1 / timed(run, response, rel=0.03, budget=3) * visits[0]


def by_line(visits: int) -> float:
    import line_solver as line

    model = line.Network("W7")
    source, sink = line.Source(model, "in"), line.Sink(model, "out")
    queues = [line.Queue(model, f"s{number}", line.SchedStrategy.FCFS) for number in range(STATIONS)]
    jobs = line.OpenClass(model, "jobs")
    source.setArrival(jobs, line.Exp(RATE))
    for queue in queues:
        queue.setService(jobs, line.Exp(1))
    model.link(line.Network.serialRouting(source, *queues, sink))
    return float(line.SolverLDES(model, samples=visits, seed=1).getAvgRespT().sum())


def has_line_engine() -> bool:
    """Without its bundled C++ engine, LINE would download another."""
    if not installed("line_solver"):
        return False
    import line_solver

    return line_solver.SolverLDES._get_ldes_native_path() is not None


def by_ciw(visits: int) -> float:
    import ciw

    ciw.seed(1)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(RATE), None, None],
        service_distributions=[ciw.dists.Exponential(1)] * STATIONS,
        routing=[[0.0, 1.0, 0.0], [0.0, 0.0, 1.0], [0.0, 0.0, 0.0]],
        number_of_servers=[1] * STATIONS,
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(visits / STATIONS / RATE)
    records = simulation.get_all_records()
    return STATIONS * sum(each.exit_date - each.arrival_date for each in records) / len(records)


def by_simpy(visits: int) -> float:
    import simpy

    world, rng, times = simpy.Environment(), random.Random(1), []
    servers = [simpy.Resource(world) for _ in range(STATIONS)]

    def job() -> Iterator[object]:
        born = world.now
        for server in servers:
            with server.request() as turn:
                yield turn
                yield world.timeout(rng.expovariate(1))
        times.append(world.now - born)

    def arrivals() -> Iterator[object]:
        while True:
            yield world.timeout(rng.expovariate(RATE))
            world.process(job())

    world.process(arrivals())
    world.run(visits / STATIONS / RATE)
    return sum(times) / len(times)


def their_rate(run: Callable[[int], float], visits: int) -> float:
    return visits / timed(lambda: run(visits), RESPONSE, rel=0.15)


def speed_rows() -> Iterator[Row]:
    ours, unit = our_rate(STATIONS, RATE, 1, 5e6, RESPONSE), "visits/s"
    peers = [
        ("LINE SolverLDES", has_line_engine(), by_line, 6_000_000, 3),
        ("Ciw", installed("ciw"), by_ciw, 120_000, 150),
        ("SimPy", installed("simpy"), by_simpy, 120_000, None),
    ]
    yield Row("W7, three stations in a line", ours, unit)
    for peer, present, run, visits, goal in peers:
        if present:
            yield Row("W7", ours, unit, peer, their_rate(run, visits), at_least=goal)
    many = our_rate(1000, RATE, 1, 1.2e5, 5000)
    yield Row("1,000 stations in a line", many, unit, "W7", ours, at_least=1 / 3)
    wide = our_rate(1, 950, 1000, 1e4, 1.00137)  # by Erlang's C formula
    yield Row("one station of 1,000 servers", wide, unit, "W7", ours, at_least=1 / 3)


def process_rows() -> Iterator[Row]:
    solve = W7 + "qm.solve(network, 'simulation', replications=1, run_length={})"
    short, long = (in_fresh_process(solve.format(length))[1] for length in (1e5, 2e7))
    yield Row("memory of a run 200 times as long", long, "MB", "the short run", short, at_least=0.95)
    clocked = (
        W7 + "import time\nstart = time.perf_counter()\n"
        "qm.solve(network, 'simulation', tolerance=0.5)\nanswer = time.perf_counter() - start"
    )
    with tempfile.TemporaryDirectory() as empty:
        code = f"import os\nos.environ['NUMBA_CACHE_DIR'] = {empty!r}" + clocked
        yield Row("first use, with the compile", in_fresh_process(code)[2], at_most=60)
        yield Row("first use in a later process", min(in_fresh_process(code)[2] for _ in range(3)), at_most=2)


def rows() -> Iterator[Row]:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    yield from speed_rows()
    yield from process_rows()


if __name__ == "__main__":
    main(rows)
