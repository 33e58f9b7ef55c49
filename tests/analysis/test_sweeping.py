import csv
import io
import json
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import qmodel as qm

DESK = qm.kendall("M/M/1", arrival_rate=1, service_rate=2)


def test_a_grid_has_an_axis_for_each_parameter():
    found = qm.sweep(DESK, {"arrivals.rate": [0.5, 1, 1.5], "queue.service.rate": [2, 4]}, ["queue.jobs"])
    arrivals, rate = found["arrivals.rate"], found["queue.service.rate"]
    assert arrivals.tolist() == [[0.5, 0.5], [1, 1], [1.5, 1.5]]
    np.testing.assert_allclose(found["queue.jobs"], arrivals / (rate - arrivals))
    np.testing.assert_array_equal(found.interval("queue.jobs")[0], found["queue.jobs"])
    assert (found.quality, len(found), found.warnings) == ("exact", 6, ())


def test_a_list_of_points_and_every_kind_of_metric():
    def cost(result):
        return 10 * result.value("queue.servers") + result["queue"].jobs

    percentile = "queue.response_time_distribution.ppf(0.95)"
    metrics = [cost, lambda result: result.system.throughput, "queue.service.mean", percentile]
    found = qm.sweep(DESK, [{"arrivals.rate": 1.5}, {"queue.service.rate": 5}], metrics)
    np.testing.assert_allclose(found[cost], [13, 10.25])
    np.testing.assert_allclose(found["metric 2"], found["arrivals.rate"])
    np.testing.assert_allclose(found["queue.service.mean"], [0.5, 0.2])
    np.testing.assert_allclose(found[percentile], np.log(20) / np.array([0.5, 4]))


def test_points_without_an_answer_are_marked_and_the_sweep_goes_on():
    with pytest.warns(qm.QModelWarning, match=r"at arrivals.rate = -1 and 1 more: invalid") as caught:
        found = qm.sweep(DESK, {"arrivals.rate": [-1, -2, 3, 1]}, "queue.jobs")
    assert len(caught) == 1
    assert found.status.tolist() == ["invalid", "invalid", "unstable", "solved"]
    np.testing.assert_allclose(found["queue.jobs"], [np.nan, np.nan, np.nan, 1])
    assert "unstable" in str(found)
    points = json.loads(json.dumps(found.to_dict(), allow_nan=False))["points"]
    assert (points[2]["queue.jobs"], points[2]["status"]) == (None, "unstable")


def test_a_method_that_refuses_marks_its_points():
    with pytest.warns(qm.QModelWarning, match="failed: mva cannot"):
        assert qm.sweep(DESK, {"arrivals.rate": [1]}, method="mva").status == ["failed"]


def test_tables(tmp_path):
    found = qm.sweep(DESK, {"arrivals.rate": [1, 3]}, {"=cost": "queue.jobs"})
    text = found.to_csv(tmp_path / "sweep.csv")
    assert (tmp_path / "sweep.csv").read_text() == text
    header, first, second = csv.reader(io.StringIO(text))
    assert header == ["arrivals.rate", "'=cost", "status", "method", "quality", "reason"]
    assert (float(first[1]), first[4], second[1:3]) == (pytest.approx(1), "exact", ["", "unstable"])
    assert found.to_pandas()["=cost"].isna().tolist() == [False, True]
    assert str(pickle.loads(pickle.dumps(found))) == str(found)


def test_simulated_points_carry_intervals_and_warn_once():
    with pytest.warns(qm.QModelWarning, match="and 1 more: the simulation ended") as caught:
        found = qm.sweep(
            DESK, {"arrivals.rate": [1.9, 1.95]}, "queue.jobs", method="simulation", run_length=20
        )
    low, high = found.interval("queue.jobs")
    assert (len(caught), found.quality) == (1, "simulated")
    assert (low < high).all()
    assert "queue.jobs high" in found.to_pandas()


def test_a_chain_is_searched_once_while_only_rates_change(monkeypatch):
    from qmodel.compiler.markov import chain

    searches, search = [], chain.search
    monkeypatch.setattr(chain, "search", lambda *given: searches.append(1) or search(*given))
    network = qm.kendall("M/M/3/17", arrival_rate=1, service_rate=2)
    qm.sweep(network, {"arrivals.rate": [1, 2, 3, 4]}, method="ctmc")
    assert len(searches) == 1


def test_progress(capsys):
    told = []
    qm.sweep(DESK, {"arrivals.rate": [0.5, 1]}, progress=told.append)
    assert told == [0.5, 1]
    with pytest.raises(qm.CancelledError):
        qm.sweep(DESK, {"arrivals.rate": [0.5, 1]}, progress=lambda _: False)
    assert capsys.readouterr().err == ""
    qm.sweep(DESK, {"arrivals.rate": [0.5, 1]}, progress=True)
    assert "0/2" in capsys.readouterr().err


@pytest.mark.parametrize(
    "pool", [lambda: ThreadPoolExecutor(2), lambda: ProcessPoolExecutor(1, get_context("spawn"))]
)
def test_an_executor_gives_the_same_answers(pool):
    grid = {"arrivals.rate": np.linspace(0.1, 2.5, 7), "queue.capacity": [None, 3]}
    with pool() as executor:
        assert qm.sweep(DESK, grid, executor=executor).to_csv() == qm.sweep(DESK, grid).to_csv()


def test_a_lambda_cannot_go_to_a_process_pool():
    with ProcessPoolExecutor(1) as executor, pytest.raises(qm.ModelError, match="top of a module"):
        qm.sweep(DESK, {"arrivals.rate": [1]}, [lambda result: 1], executor)


def test_sweeps_and_replications_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
    }
    grid, metrics = {"arrivals.rate": [0.5, 1, 3]}, [lambda result: result["queue"].jobs]
    run = {"method": "simulation", "run_length": 2000, "replications": 3}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        assert qm.sweep(DESK, grid, metrics, client).to_csv() == qm.sweep(DESK, grid, metrics).to_csv()
        there = qm.solve(DESK, executor=client.get_executor(), **run)
    assert there["queue"].jobs == qm.solve(DESK, **run)["queue"].jobs


def test_the_plot_has_a_line_for_each_other_value():
    found = qm.sweep(DESK, {"queue.servers": [1, 2], "arrivals.rate": [3, 1, 1.5]}, "queue.jobs")
    ax = found.plot()
    lines = {line.get_label(): line for line in ax.get_lines()}
    assert ax.get_xlabel() == "arrivals.rate"
    np.testing.assert_allclose(lines["queue.servers = 1"].get_ydata(), [1, 3, np.nan])
    assert "unstable" in lines


@pytest.mark.parametrize(
    ("over", "metrics", "words"),
    [
        ({"arrivals.rat": [1]}, None, "did you mean 'arrivals.rate'"),
        ({"arrivals.rate": [1]}, "queue.job", "did you mean 'queue.jobs'"),
        ({"arrivals.rate": 1}, None, "give a list"),
        ({"arrivals.rate": []}, None, "0 points"),
        ({"arrivals.rate": range(10**6), "queue.servers": range(10**6)}, None, "1,000,000"),
        ([1, 2], None, "neither a grid nor a list"),
        ({"arrivals.rate": [1]}, [3], "no metric"),
        ({"arrivals.rate": [1]}, "queue.service", "one number"),
    ],
)
def test_faulty_calls(over, metrics, words):
    with pytest.raises(qm.ModelError, match=words):
        qm.sweep(DESK, over, metrics)


def test_one_parameter_under_two_names_is_not_silently_overwritten():
    with pytest.warns(qm.QModelWarning, match="changes queue.service.mean"):
        qm.sweep(DESK, {"queue.service.mean": [0.1], "queue.service.rate": [4]})


def test_a_function_finds_its_own_column_whatever_its_name():
    once, tenfold = (lambda result, factor=factor: factor * result["queue"].jobs for factor in (1, 10))
    found = qm.sweep(
        qm.kendall("M/M/1", arrival_rate=1, service_rate=2), {"arrivals.rate": [1]}, [once, tenfold]
    )
    assert (found[once], found[tenfold]) == pytest.approx((1, 10))
