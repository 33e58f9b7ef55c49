"""Files that other people saved with JMT. They are not part of the project; the tests skip without them."""

import os
import warnings
from pathlib import Path
from xml.etree import ElementTree

import pytest

import qmodel as qm

FOLDER = Path(os.environ.get("QMODEL_JMT_FILES", Path(__file__).parents[4] / "shared" / "jmt"))
pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="set QMODEL_JMT_FILES to a folder of JMT models")

REFUSED = {
    "jmt09_2cl_10stat_fcr_fork_whatif": "ShortestResponseTimeRoutingStrategy",
    "line_mm1-bursty": "serverCompatibilities",
    "pyjmt_test_SchedulingStrategies_Priority_NPE_PE_reference": "LJFStrategyPriority",
}
UNSTABLE = {"pyjmt_test_fork_join_reference"}  # two tasks a link at rate 0.5, onto servers of rate 1
STORED_MEANS = {"Queue length": "jobs", "Number of Customers": "jobs", "Throughput": "throughput"}
STORED_SIMULATIONS = STORED_MEANS | {
    "Queue Length": "jobs",
    "Response Time": "response_time",
    "Utilization": "utilization",
}


def files(suffix):
    return pytest.mark.parametrize("path", sorted(FOLDER.glob(f"*{suffix}")), ids=lambda path: path.stem)


@files(".jmva")
def test_jmva_gives_the_stored_solution(path):
    result = qm.solve(qm.load(path))
    assert result.quality == "exact"
    for station in ElementTree.parse(path).findall("solutions[1]//stationresults"):
        for row in station.findall("classresults"):
            ours = result[station.get("station"), row.get("customerclass")]
            for measure in row:
                if metric := STORED_MEANS.get(measure.get("measureType")):
                    assert getattr(ours, metric) == pytest.approx(float(measure.get("meanValue")), rel=1e-9)


@files(".jsimg")
def test_jsimg_is_solved_unstable_or_refused_by_name(path, tmp_path):
    if path.stem in REFUSED:
        with pytest.raises(qm.ModelError, match=REFUSED[path.stem]):
            qm.load(path)
        return
    network = qm.load(path)
    qm.save(network, tmp_path / "again.jsimg")
    again = qm.load(tmp_path / "again.jsimg")
    assert qm.Model(again).visits == pytest.approx(qm.Model(network).visits)
    if path.stem in UNSTABLE:
        with pytest.raises(qm.UnstableError):
            qm.solve(network)
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qm.QModelWarning)
        result = qm.solve(network, tolerance=0.05)
    assert result.system.throughput > 0
    for measure in ElementTree.parse(path).findall("results/measure[@state='1']"):
        station, kind = measure.get("referenceStation"), measure.get("name").rpartition("_")[2]
        if kind == "System Throughput" and "drop" in path.stem:
            # The file stores 0.497, the arrival rate; an M/M/1/1 queue at load 0.5 completes 1/3.
            low = high = result["Queue 1"].arrival_rate
        else:
            low, high = result.interval(f"{station}.{STORED_SIMULATIONS[kind]}")
        assert low <= float(measure[-1].get("upperBound")) and high >= float(measure[-1].get("lowerBound"))


@files(".jsim")
def test_a_result_file_is_called_one(path):
    with pytest.raises(qm.ModelError, match="result file"):
        qm.load(path)
