"""The engine's parts, run as plain Python, and the compiled engine against them."""

import numpy as np
import pytest
import strategies
from hypothesis import given
from hypothesis import strategies as st

import qmodel as qm
from qmodel.compiler.model import Model
from qmodel.solvers.simulation import laws
from qmodel.solvers.simulation.engine import calendar, lines, loop, sampling
from qmodel.solvers.simulation.engine.memory import Array, Memory
from qmodel.solvers.simulation.engine.state import Job, Simulator
from qmodel.solvers.simulation.replication import Replication
from qmodel.solvers.simulation.tables import build_tables
from qmodel.transients import transient_request


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 8), st.booleans()), min_size=1, max_size=40))
def test_the_calendar_gives_timers_by_time_then_kind_then_age(entries):
    memory = Memory()
    keys, winners = Array.of(memory, [calendar.NEVER] * 2), Array.of(memory, [0, 0])
    sim, kept = Simulator.create(memory, keys=keys, winners=winners, timers=Array.of(memory)), []
    for time, event, cancelled in entries:
        timer = calendar.new_timer(sim, event)
        calendar.schedule(sim, timer, time)
        calendar.cancel(sim, timer) if cancelled else kept.append((time, event, timer.leaf))
    assert [calendar.next_timer(sim).leaf for _ in kept] == [leaf for _, _, leaf in sorted(kept)]


@given(st.lists(st.tuples(st.integers(0, 5), st.booleans()), max_size=30))
def test_a_heap_keeps_its_order_when_any_job_is_removed(entries):
    memory = Memory()
    heap, taken = Array(memory, Array.of(memory).address, Job), []
    jobs = [Job.create(memory, key=key, order=order) for order, (key, _) in enumerate(entries)]
    for job in jobs:
        lines.heap_add(heap, job)
    for job, (_, removed) in zip(jobs, entries, strict=True):
        if removed:
            lines.heap_remove(heap, job)
    while heap.size:
        taken.append((heap[0].key, heap[0].order))
        lines.heap_remove(heap, heap[0])
    assert taken == sorted((key, order) for order, (key, removed) in enumerate(entries) if not removed)


@pytest.mark.parametrize(
    "law", [qm.LogNormal(mean=2, scv=25), qm.Pareto(shape=1.5, scale=1), qm.Uniform(low=1, high=3)]
)
def test_a_table_gives_the_quantiles_far_into_both_tails(law):
    memory = Memory()
    fields = laws.LawTables(memory).fields(law)
    table = Array(memory, fields["values"].address, float)
    levels = np.array([1e-9, 0.003, 0.3, 0.5, 0.77, 0.999, 1 - 1e-9])
    assert [fields["scale"] * sampling._quantile(table, q) for q in levels] == pytest.approx(
        law.ppf(levels), rel=2e-4
    )


@pytest.mark.parametrize("seed", range(6))
def test_the_compiled_engine_does_what_its_source_says(seed):
    model = Model(strategies.network(seed, stations=(3, 5)))
    tables = build_tables(model, transient_request(model, 0, None, whole=True).initial)
    compiled, interpreted = (Replication(tables, seed, 0, np.array([10.0, 30.0])) for _ in range(2))
    compiled.advance(np.inf)
    with np.errstate(over="ignore"):  # the generator counts on it
        assert loop.run(interpreted.sim, 10**6, 10**12) == loop.Status.DONE
    assert interpreted.readings() == pytest.approx(compiled.readings(), rel=1e-9)
    assert not compiled.memory.words[:128].any()  # nothing was written through a reference to nothing
