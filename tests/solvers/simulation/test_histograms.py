import math

import numpy as np
import pytest

import qmodel as qm
from qmodel import Exponential

OUT = qm.Sink("out")


def simulate(rate=0.5, tolerance=0.01, records=0, **station):
    flow = qm.Source("in", rate=rate) >> qm.Station("q", **{"service": Exponential(rate=1)} | station) >> OUT
    return qm.solve(qm.Network(flow), "simulation", tolerance, records=records)


def test_the_laws_of_the_mm1_queue():
    result, counts, times = simulate(), np.arange(6), np.array([0, 0.5, 2, 6])
    station = result["q"]
    laws = station.jobs_distribution, station.jobs_at_arrival, station.jobs_at_departure
    for law in (*laws, result.system.jobs_distribution):
        assert law.pmf(counts) == pytest.approx(0.5 ** (counts + 1), abs=0.003)
        assert law.quality == "simulated"
    assert station.waiting_time_distribution.sf(times) == pytest.approx(0.5 * np.exp(-times / 2), abs=0.004)
    assert result.system.response_time_distribution.ppf(0.99) == pytest.approx(2 * math.log(100), rel=0.02)
    assert station.jobs_distribution.mean == pytest.approx(station.jobs, rel=1e-9)  # the same run


def test_the_99th_percentile_of_an_erlang_queue():
    law = simulate(service=qm.Erlang(phases=10, mean=1))["q"].response_time_distribution
    assert law.ppf(0.99) == pytest.approx(4.8427291, rel=0.02)  # by its phase-type form


def test_an_atom_stays_an_atom():
    law = simulate(service=qm.Deterministic(value=2 / 3), rate=0.75, tolerance=0.02)[
        "q"
    ].response_time_distribution
    assert law.cdf(0.666) == 0
    assert law.cdf(2 / 3) == pytest.approx(0.5, abs=0.005)
    assert law.ppf(0.3) == pytest.approx(2 / 3)


@pytest.mark.parametrize(("discipline", "square"), [("fcfs", 4), ("random", 4 / 0.75), ("lcfs", 4 / 0.5)])
def test_the_order_of_service_shows_in_the_second_moment_of_the_wait(discipline, square):
    # Takacs: the FCFS value, over 1 - load / 2 for random order and over 1 - load for LCFS.
    times = np.linspace(0, 200, 20_001)
    tail = simulate(discipline=discipline)["q"].waiting_time_distribution.sf(times)
    assert np.trapezoid(2 * times * tail, times) == pytest.approx(square, rel=0.05)


def test_classes_have_their_own_laws_and_a_joint_one():
    delay = qm.Delay("d", service={"quick": qm.Deterministic(value=1), "slow": qm.Deterministic(value=5)})
    sources = [qm.Source(name, rate=rate, job_class=name) for name, rate in (("quick", 3), ("slow", 1))]
    result = qm.solve(qm.Network(*(source >> delay >> OUT for source in sources)), "simulation")
    assert result["d", "slow"].response_time_distribution.ppf(0.5) == pytest.approx(5)
    assert result.system["quick"].response_time_distribution.cdf(1) == 1
    for whole in (result["d"], result.system):
        assert whole.response_time_distribution.cdf(2) == pytest.approx(0.75, abs=0.01)
        assert whole.jobs_distribution.pmf(8) == pytest.approx(
            math.exp(-8) * 8**8 / math.factorial(8), abs=0.005
        )


def test_records_obey_lindleys_recursion():
    table = simulate(0.8, tolerance=0.1, records=500).details["records"]
    assert len(table["job"]) == 500
    assert (np.diff(table["job"]) == 1).all()
    expected = np.maximum(table["departure"][:-1] - table["arrival"][1:], 0)
    assert table["waiting_time"][1:] == pytest.approx(expected, abs=1e-9)


def test_records_tell_how_each_visit_ended():
    result = simulate(2, tolerance=0.05, records=20_000, capacity=3, patience=Exponential(mean=1))
    outcomes = result.details["records"]["outcome"]
    assert np.mean(outcomes == "lost") == pytest.approx(result["q"].loss_probability, abs=0.02)
    assert np.mean(outcomes == "abandoned") == pytest.approx(result["q"].abandon_probability, abs=0.02)
