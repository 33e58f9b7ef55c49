"""Are the methods' cost estimates near the truth, and do they keep `time_limit`?"""

from __future__ import annotations

import contextlib
import functools
import operator
import time
from collections.abc import Iterator

import numpy as np
from harness import Row, in_fresh_process, main, quiet
from product_form import W2_MEANS, W3_MEANS, W4_MEANS, W4_SERVERS, cycle

import qmodel as qm
from qmodel.compiler.markov.chain import _SPACES

SLOWEST_RUN = 6  # seconds; an offer above this is not tried
LIMIT = 0.5
# A simulation's offer always counts loading the engine, so that no choice depends on what ran before.
FIRST_SIMULATION = """
import time, qmodel as qm
network, start = qm.kendall("M/M/1", arrival_rate=1, service_rate=9), time.perf_counter()
qm.solve(network, "simulation", tolerance=0.5)
answer = time.perf_counter() - start
"""


def stations(*laws: qm.Distribution) -> list[qm.Station]:
    return [qm.Station(f"s{place}", service=law) for place, law in enumerate(laws)]


def line(*nodes: qm.Node | qm.Flow) -> qm.Flow:
    return functools.reduce(operator.rshift, nodes)


def workloads() -> dict[str, qm.Network]:
    source, sink, one = qm.Source("in", rate=0.8), qm.Sink("out"), qm.Exponential(mean=1)
    uneven = qm.kendall("M/H2/1", arrival_rate=1, service_rate=1.25, service_scv=4)["queue"].service
    ring = stations(
        qm.Erlang(phases=2, mean=1), qm.Erlang(phases=2, mean=0.9), uneven, qm.Exponential(mean=0.7)
    )
    return {
        "W1": qm.kendall("M/M/1", arrival_rate=8, service_rate=24),
        "W2": cycle(W2_MEANS, [1000]),
        "W3": cycle(W3_MEANS, [15] * 4),
        "W4": cycle(W4_MEANS, [200], W4_SERVERS),
        **{f"W5, {jobs} jobs": qm.Network(line(*ring, ring[0]), population=jobs) for jobs in (20, 40)},
        "W6, E10/E10/1": qm.kendall("E10/E10/1", arrival_rate=1, service_rate=1 / 0.95),
        "W6, E3/H2/5": qm.kendall("E3/H2/5", arrival_rate=1, service_rate=1 / 4.5, service_scv=4),
        "W7": qm.Network(line(source, *stations(one, one, one), sink)),
        "W8": qm.Network(source >> qm.Fork("fork") >> stations(one, one) >> qm.Join("join") >> sink),
    }


def seconds(network: qm.Network, method: str, time_limit: float = 30) -> float:
    """One solve of a network that shares nothing with an earlier one."""
    fresh = qm.from_dict(qm.to_dict(network))
    _SPACES.clear()
    start = time.perf_counter()
    with quiet(), contextlib.suppress(qm.NoMethodError):
        qm.solve(fresh, method, time_limit=time_limit, progress=False)
    return time.perf_counter() - start


def rows() -> Iterator[Row]:
    factors: dict[str, list[tuple[float, str]]] = {}
    longest: list[tuple[float, str]] = []
    engine = in_fresh_process(FIRST_SIMULATION)[2]
    for name, network in workloads().items():
        for method, offer in qm.methods(network).offers.items():
            if offer.seconds <= SLOWEST_RUN:
                measured = min(seconds(network, method) for _ in range(3 if offer.seconds < 1.5 else 1))
                measured += engine * (method == "simulation")
                note = f"{name}: {offer.seconds:.2g} s estimated, {measured:.2g} s measured"
                factors.setdefault(method, []).append((np.exp(abs(np.log(measured / offer.seconds))), note))
            if offer.seconds > LIMIT / 5:
                longest.append((seconds(network, method, LIMIT), f"{method} on {name}"))
    for method, found in factors.items():
        factor, note = max(found)
        yield Row(
            f"cost estimate of {method}, worst of {len(found)}", factor, "times off", at_most=5, note=note
        )
    overrun, note = max(longest)
    yield Row(
        f"longest of {len(longest)} solves with time_limit={LIMIT}",
        overrun,
        at_most=1.2 * LIMIT + 1,
        note=note,
    )


if __name__ == "__main__":
    main(rows)
