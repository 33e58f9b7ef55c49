import json
import math
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import qmodel as qm

ONE = qm.Exponential(mean=1)
cpu = qm.Station(
    "cpu.1", service={"web": qm.Exponential(mean=1), "batch": qm.Exponential(mean=3)}, discipline="ps"
)
spare, sink = qm.Station("spare", service=ONE), qm.Sink("out")
sources = [qm.Source("w", rate=0.2, job_class="web"), qm.Source("b", rate=0.1, job_class="batch")]
NETWORK = qm.Network(sources >> cpu >> qm.Delay("think", service=ONE) >> {sink: 1, spare >> sink: 0})


def test_metrics_by_station_class_and_path():
    """Processor sharing at load 0.5: each class has its load over 0.5 jobs."""
    result = qm.solve(NETWORK)
    assert result["cpu.1"].jobs == result[cpu].jobs == result.value("cpu.1.jobs") == pytest.approx(1)
    assert (
        result["cpu.1", "batch"].response_time
        == result.value("cpu.1.batch.response_time")
        == pytest.approx(6)
    )
    assert result.system["web"].response_time == result.value("system.web.response_time") == pytest.approx(3)
    assert result.interval("system.jobs") == pytest.approx((1.3, 1.3))
    assert result.value("w.rate") == 0.2 and result.value(lambda each: each.network) is NETWORK
    assert result["think"].utilization is None and result.bottleneck == "cpu.1"


def test_a_station_that_nobody_visits_is_empty():
    unused = qm.solve(NETWORK)["spare"]
    assert (unused.jobs, unused.utilization, unused.response_time, unused.jobs_distribution.pmf(0)) == (
        0,
        0,
        None,
        1,
    )


@pytest.mark.parametrize(
    ("read", "hint"),
    [
        (lambda result: result["cpu1"], "cpu.1"),
        (lambda result: result["think", "bach"], "batch"),
        (lambda result: result.value("think.job"), "think.jobs"),
    ],
)
def test_a_mistyped_name_suggests_the_nearest(read, hint):
    with pytest.raises(qm.PathError, match=f"did you mean '{hint}'"):
        read(qm.solve(NETWORK))


def test_distributions_of_the_mm1_queue():
    result = qm.solve(qm.kendall("M/M/1", arrival_rate=8, service_rate=24))
    jobs, wait = result["queue"].jobs_distribution, result["queue"].waiting_time_distribution
    assert jobs.pmf([5, -1, 0.5]) == pytest.approx([2 / 729, 0, 0])
    assert jobs.cdf(1.5) == pytest.approx(8 / 9) and list(jobs.ppf([0, 2 / 3, 0.7])) == [0, 0, 1]
    assert wait.ppf([0.5, 0.9]) == pytest.approx([0, math.log(10 / 3) / 16]) and wait.quality == "exact"
    assert result.value("queue.response_time_distribution.ppf(0.5)") == pytest.approx(math.log(2) / 16)
    with pytest.raises(qm.ModelError, match=r"0\.95"):
        wait.ppf(95)


def test_a_distribution_may_come_from_another_method():
    result = qm.solve(NETWORK, tolerance=0.1)
    times = result.system.response_time_distribution
    assert (result.quality, times.quality) == ("exact", "simulated")
    assert times.mean == pytest.approx(result.system.response_time, rel=0.1)


def test_tables_and_data():
    result = qm.solve(NETWORK)
    data = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert data["classes"]["web"]["stations"]["cpu.1"]["jobs"] == pytest.approx(0.4)
    assert data["stations"]["think"]["utilization"] is None and data["quality"] == "exact"
    assert result.to_pandas().loc["cpu.1", "utilization"] == pytest.approx(0.5)
    assert result.to_pandas(by_class=True).loc[("cpu.1", "batch"), "jobs"] == pytest.approx(0.6)
    assert str(result).splitlines()[2].split() == ["cpu.1", "1", "3.333", "0", "0.3", "0.5"]


def test_an_infinite_mean_is_named_in_strict_json():
    network = qm.kendall("M/G/1", arrival_rate=0.1, service=qm.Pareto(shape=1.5, scale=1))
    data = qm.solve(network).to_dict()
    assert "queue.jobs" in data["infinite"] and json.dumps(data, allow_nan=False)


def test_a_schedule_that_ends_is_answered_for_its_last_rate():
    network = qm.kendall("M/M/1", arrival_rate=1, service_rate=2).replace({"arrivals.rate": {0: 5, 10: 1}})
    with pytest.warns(qm.QModelWarning, match="last rate"):
        assert qm.solve(network)["queue"].jobs == pytest.approx(1)


@pytest.mark.parametrize("method", ["closed-form", "qbd", "ctmc", "simulation"])
def test_results_pickle_and_threads_agree(method, capfd):
    networks = [qm.kendall("M/M/2", arrival_rate=rate, service_rate=2) for rate in (1, 2, 1, 2)]

    def read(network):
        result = pickle.loads(pickle.dumps(qm.solve(network, method, tolerance=0.1)))
        return result["queue"].jobs, result["queue"].jobs_distribution.pmf(1), result.explain()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(read, networks)) == [read(network) for network in networks]
    assert capfd.readouterr() == ("", "")


def test_a_small_model_loads_no_heavy_package():
    model = "qm.kendall('M/M/1', arrival_rate=1, service_rate=2)"
    code = f"import sys, qmodel as qm; print(qm.solve({model}), *sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "exact," in loaded and not {"scipy.stats", "numba", "matplotlib", "pandas"} & set(loaded)


def test_compare_lists_every_method_that_accepts_the_model():
    network = qm.kendall("M/M/1", arrival_rate=1, service_rate=2)
    comparison = qm.compare(network, tolerance=0.1)
    assert {*comparison, *comparison.skipped} == set(qm.methods(network).offers)
    assert comparison["qbd"].system.response_time == pytest.approx(1) and "simulation" in str(comparison)
    assert set(comparison.to_pandas()["method"]) == set(comparison)


@pytest.mark.parametrize(
    ("times", "initial", "hint"),
    [
        ([2, 1], None, "sort"),
        ([1], {"cpu.1": 1}, "several classes"),
        ([1], {("think", "web"): 0.5}, "whole"),
        ([1], {"thnk": 1}, "think"),
    ],
)
def test_a_transient_checks_its_arguments(times, initial, hint):
    with pytest.raises(qm.ModelError, match=hint):
        qm.transient(NETWORK, times, initial=initial)
