"""Queues with phase-type laws (W6), as quasi-birth-death processes.

Every tool is timed from a model that is already described to its answer. For qmodel that includes the
stability check and compiling, with nothing kept from one repetition to the next.
"""

import math
from functools import partial

import numpy as np
from harness import Row, installed, main, timed

import qmodel as qm
from qmodel.compiler.markov.chain import _SPACES

BRANCH = (1 + math.sqrt(3 / 5)) / 2  # balanced means, scv 4
H2 = {"probabilities": [BRANCH, 1 - BRANCH], "rates": [2 * BRANCH / 4.5, 2 * (1 - BRANCH) / 4.5]}

WORKLOADS = {
    "W6 Erlang-10/Erlang-10/1": (10, partial(qm.Erlang, phases=10, mean=0.95), 1, 2.6038404555),
    "W6 Erlang-3/H2/5": (3, partial(qm.HyperExponential, **H2), 5, 18.1225574045),
}


def ours(phases, service, servers, capacity=None, copies=1000):
    def build():
        source = qm.Source("arrivals", interarrival=qm.Erlang(phases=phases, mean=1))
        queue = qm.Station("queue", service=service(), servers=servers, capacity=capacity)
        return qm.Network(source >> queue >> qm.Sink("done"))

    unused = [build() for _ in range(copies)]

    def run():
        _SPACES.clear()  # the states of the repetition before
        return qm.solve(unused.pop() if unused else build(), method="qbd")["queue"].response_time

    return run


def line(phases, servers):
    import line_solver as ls

    model = ls.Network("w6")
    source, sink = ls.Source(model, "arrivals"), ls.Sink(model, "done")
    queue = ls.Queue(model, "queue", ls.SchedStrategy.FCFS)
    queue.setNumberOfServers(servers)
    jobs = ls.OpenClass(model, "jobs")
    source.setArrival(jobs, ls.Erlang(phases, phases))
    queue.setService(jobs, ls.Erlang(10 / 0.95, 10) if servers == 1 else ls.HyperExp(BRANCH, *H2["rates"]))
    model.link(ls.Network.serialRouting(source, queue, sink))
    return lambda: float(np.ravel(ls.SolverMAM(model).getAvgRespT())[-1])


def most_queue(phases, service, servers):
    from most_queue.random.map_ph import MAP, PHParams
    from most_queue.theory.matrix.map_ph1 import MapPh1Calc
    from most_queue.theory.matrix.map_phc import MapPhCCalc

    laws = (law.phase_type() for law in (qm.Erlang(phases=phases, mean=1), service()))
    arrivals, work = (PHParams(np.array(law.alpha), np.array(law.matrix)) for law in laws)

    def run():
        queue = MapPh1Calc() if servers == 1 else MapPhCCalc(servers)
        queue.set_sources(MAP.from_ph_renewal(arrivals))
        queue.set_servers(work)
        return float(queue.run(num_of_moments=1).v[0])

    return run


def rows():
    for name, (phases, service, servers, answer) in WORKLOADS.items():
        seconds = timed(ours(phases, service, servers), answer)
        if installed("line_solver"):
            theirs = timed(line(phases, servers), answer, rel=1e-6)
            yield Row(name, seconds, peer="LINE MAM", theirs=theirs, at_least=4)
        else:
            yield Row(name, seconds)
        if installed("most_queue"):
            theirs = timed(most_queue(phases, service, servers), answer, rel=1e-6)
            yield Row(name, seconds, peer="most-queue", theirs=theirs, at_least=1)

    # So large a buffer is never full, so the answer is that of the unbounded queue.
    *model, answer = WORKLOADS["W6 Erlang-3/H2/5"]
    short, long = (timed(ours(*model, capacity, copies=0), answer) for capacity in (1_000, 10_000))
    note = f"{short:.2g} s and {long:.2g} s"
    yield Row("Erlang-3/H2/5/K, time at K = 10,000 over 1,000", long / short, "times", at_most=12, note=note)


if __name__ == "__main__":
    main(rows)
