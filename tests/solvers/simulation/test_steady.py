"""When a run stops, and what it then says."""

import multiprocessing
import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import strategies

import qmodel as qm
from qmodel import Exponential
from qmodel.compiler.model import Model
from qmodel.protocol import Options
from qmodel.solvers.simulation import runner
from qmodel.solvers.simulation.replication import Replication
from qmodel.solvers.simulation.solver import Simulation
from qmodel.solvers.simulation.tables import build_tables

OUT = qm.Sink("out")


def queue(rate=0.5, **station):
    return qm.Network(
        qm.Source("in", rate=rate) >> qm.Station("q", **{"service": Exponential(rate=1)} | station) >> OUT
    )


def simulate(network, **options):
    return qm.solve(network, "simulation", **{"tolerance": 0.05} | options)


def test_it_runs_until_the_tolerance_is_met():
    loose, tight = (simulate(queue(0.7), tolerance=tolerance) for tolerance in (0.05, 0.01))
    low, high = tight.interval("q.jobs")
    assert (high - low) / 2 <= tight.error * tight["q"].jobs * (1 + 1e-6) <= 0.01 * tight["q"].jobs
    assert tight.details["events"] > 5 * loose.details["events"]
    assert tight.details["stopped_by"] == "tolerance"
    assert "within the tolerance" in tight.explain()


def test_at_the_time_limit_it_gives_what_it_has_and_says_so():
    with pytest.warns(qm.QModelWarning, match="reached time_limit"):
        result = simulate(queue(), tolerance=1e-6, time_limit=0.5)
    assert result.details["stopped_by"] == "time_limit"
    assert result["q"].jobs == pytest.approx(1, abs=0.1)


@pytest.mark.filterwarnings("ignore:stability is unproved")
def test_one_seed_gives_one_answer_whatever_runs_it(monkeypatch):
    network = strategies.network(5, stations=(4, 4))
    expected = simulate(network, seed=3).to_dict()
    assert simulate(network, seed=4).to_dict() != expected
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes:
        assert simulate(network, seed=3, executor=processes).to_dict() == expected
    monkeypatch.setattr(runner, "_WAVE_SECONDS", 1e-4)  # as on a slow or busy machine
    with ThreadPoolExecutor(3) as threads:
        assert simulate(network, seed=3, executor=threads).to_dict() == expected


def test_two_designs_see_the_same_jobs():
    first, second = (
        simulate(queue(0.7, capacity=room), run_length=2e4, replications=16)
        .details["replicates"]
        .jobs.ravel()
        for room in (10, 11)
    )
    assert np.std(second - first) < np.std(first) / 3
    assert (second > first).all()


def test_a_station_keeps_its_random_numbers_when_others_are_added():
    later = qm.Station("later", service=Exponential(rate=2))
    longer = qm.Network(
        qm.Source("in", rate=0.5) >> qm.Station("q", service=Exponential(rate=1)) >> later >> OUT
    )
    alone, followed = (simulate(network, run_length=1e4) for network in (queue(), longer))
    assert alone["q"].jobs == pytest.approx(followed["q"].jobs, rel=1e-12)


def test_a_long_filling_of_the_buffer_is_discarded():
    result = simulate(queue(2, capacity=11_000), tolerance=0.3)
    assert result["q"].jobs == pytest.approx(10_999, abs=0.1)
    assert result.details["warm_up"] > 11_000


def test_rare_long_outages_are_waited_for():
    breakdown = qm.Breakdown(Exponential(mean=3e4), qm.Deterministic(value=200), while_idle=True)
    network = queue(0.1, service=Exponential(rate=10), breakdown=breakdown)
    jobs = 0.1 / 9.9 + (200 / 30_200) * 0.1 * 100 / 0.99  # an outage holds its arrivals for half its length
    assert simulate(network, tolerance=0.2)["q"].jobs == pytest.approx(jobs, rel=0.2)


def test_a_fixed_run_that_is_too_short_warns():
    with pytest.warns(qm.QModelWarning, match="before it had settled"):
        simulate(queue(0.98), run_length=1000)


def test_a_loss_that_was_never_seen_keeps_an_interval():
    result = simulate(queue(capacity=30))
    low, high = result.interval("q.loss_probability")
    assert result["q"].loss_probability == low == 0
    assert 0.5**31 < high < 1e-3
    assert result.interval("q.abandon_probability") == (0, 0)


@pytest.mark.filterwarnings("ignore:the simulation ended before")
def test_a_tail_that_the_run_cannot_have_seen_widens_the_interval():
    law = qm.Pareto(shape=2.2, scale=0.5)
    wait = 0.5 * law.moment(2) / (2 * (1 - 0.5 * law.mean))
    intervals = [
        simulate(queue(service=law), run_length=3e4, seed=n).interval("q.waiting_time") for n in range(10)
    ]
    assert sum(low < wait < high for low, high in intervals) >= 9


def test_infinite_variance_under_fcfs_makes_the_mean_infinite():
    result = simulate(queue(service=qm.Pareto(shape=1.8, scale=0.4)))
    assert result["q"].waiting_time == result.system.response_time == np.inf
    assert result["q"].utilization == pytest.approx(0.45, rel=0.05)
    assert "infinite in theory" in result.explain()
    assert result["q"].response_time_distribution.ppf(0.5) < 3


@pytest.mark.parametrize("shelter", [{"discipline": "ps"}, {"capacity": 5}, {"servers": 4}])
def test_infinite_variance_need_not_make_the_mean_infinite(shelter):
    assert simulate(queue(service=qm.Pareto(shape=1.8, scale=0.4), **shelter), tolerance=0.1)["q"].jobs < 1.5


def test_progress_rises_to_one_and_can_cancel():
    seen = []
    simulate(queue(0.8), tolerance=0.02, progress=seen.append)
    assert seen == sorted(seen)
    assert seen[0] < seen[-1] == 1
    with pytest.raises(qm.CancelledError):
        simulate(queue(), tolerance=1e-6, progress=lambda _: False)


def test_it_draws_a_bar_only_for_someone_who_watches(capsys, monkeypatch):
    monkeypatch.setattr(runner, "_BAR_DELAY", 0)
    simulate(queue())
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    simulate(queue(), progress=False)
    assert capsys.readouterr() == ("", "")
    simulate(queue())
    assert "simulating" in capsys.readouterr().err


def test_memory_does_not_grow_with_the_run():
    model = Model(queue(capacity=4, patience=Exponential(mean=1)))
    run, sizes = Replication(build_tables(model, np.zeros((1, 1))), seed=0, number=0), []
    for end in (1e4, 1e6):
        run.aim(np.array([end]))
        sizes.append(len(run.advance(np.inf).memory.contents))
    assert sizes[0] == sizes[1]


def test_a_result_pickles_with_its_distributions():
    result = simulate(queue())
    copy = pickle.loads(pickle.dumps(result))
    assert copy["q"].response_time_distribution.ppf(0.9) == result["q"].response_time_distribution.ppf(0.9)


@pytest.mark.parametrize("setting", [{"replications": 0}, {"run_length": -1}, {"records": "all"}])
def test_a_bad_setting_is_named(setting):
    with pytest.raises(qm.ModelError, match=next(iter(setting))):
        simulate(queue(), **setting)


def test_the_offer_follows_the_tolerance_and_the_time():
    def offer(**options):
        return Simulation().refine(Model(queue(0.9)), Options(**options), qm.Offer("simulated", 1))

    events = simulate(queue(0.9), tolerance=0.03).details["events"]
    assert 1 / 5 < (offer(tolerance=0.03).seconds - 1) / (events * 7e-8) < 5
    assert offer(tolerance=0.3, time_limit=0.2).seconds > 0.2
    assert offer(tolerance=1e-4).seconds == 30
    assert 1e-3 < offer(tolerance=1e-4).error < 1e-2


def test_an_offer_does_not_load_numba():
    code = (
        "import sys, qmodel as qm\n"
        "assert 'simulation' in qm.methods(qm.kendall('M/M/1', arrival_rate=1, service_rate=2)).offers\n"
        "import qmodel.solvers.simulation.transient\n"
        "assert 'numba' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_population_too_large_to_hold_is_refused():
    think = qm.Delay("think", service=Exponential(mean=1))
    network = qm.Network(think >> qm.Station("q", service=Exponential(mean=1)) >> think, population=10**7)
    assert "at most 500,000" in qm.methods(network).refusals["simulation"]
