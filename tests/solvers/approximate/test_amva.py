"""Expected values come from exact mean value analysis and convolution, or from theory."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qmodel as qm


def classes_in_a_cycle(seed, servers=1, discipline="ps", scv=1):
    rng = np.random.default_rng(seed)
    classes = [qm.JobClass(name, population=int(rng.integers(1, 7))) for name in "xyz"]

    def laws(scale):
        return {each.name: qm.fit(mean=scale * rng.uniform(0.1, 1), scv=scv) for each in classes}

    think = flow = qm.Delay("think", service=laws(5))
    for name in "abc":
        flow = flow >> qm.Station(name, service=laws(servers), servers=servers, discipline=discipline)
    return qm.Network(flow >> think, classes=classes)


def throughputs(result):
    return [result.system[name].throughput for name in "xyz"]


@pytest.mark.parametrize(
    ("method", "servers", "error"), [("amva", 1, 0.01), ("bard-schweitzer", 1, 0.08), ("amva", 3, 0.04)]
)
@settings(max_examples=10)
@given(seed=st.integers(0, 10**6))
def test_throughputs_are_near_the_exact_ones(method, servers, error, seed):
    network = classes_in_a_cycle(seed, servers)
    assert throughputs(qm.solve(network, method)) == pytest.approx(throughputs(qm.solve(network)), rel=error)


def test_bard_schweitzer_solves_its_own_equations():
    # Two jobs at demands 1 and 2: q = 2 (1 + q / 2) / (1 + q / 2 + 2 (1 + (2 - q) / 2)), a quadratic.
    a, b = qm.Station("a", service=qm.Exponential(mean=1)), qm.Station("b", service=qm.Exponential(mean=2))
    result = qm.solve(qm.Network(a >> b >> a, population=2), "bard-schweitzer")
    assert result["a"].jobs == pytest.approx(4 - math.sqrt(12))


@pytest.mark.parametrize("method", ["amva", "bard-schweitzer"])
def test_one_job_never_waits(method):
    a = qm.Station("a", service=qm.LogNormal(mean=1, scv=9))
    b = qm.Station("b", service=qm.Deterministic(value=3), servers=2)
    result = qm.solve(qm.Network(a >> b >> a, population=1), method)
    assert (result.system.response_time, result["a"].waiting_jobs) == pytest.approx((4, 0))


def test_classes_that_switch_share_a_chain():
    cpu = qm.Station(
        "cpu", service={"p": qm.Exponential(mean=1), "q": qm.Exponential(mean=3)}, discipline="ps"
    )
    disk = qm.Station("disk", service=qm.Exponential(mean=1.5))
    flows = cpu >> disk, disk["p"] >> cpu["q"], disk["q"] >> cpu["p"]
    network = qm.Network(*flows, classes=[qm.JobClass("p", population=6)])
    assert qm.solve(network, "amva")["cpu", "q"].jobs == pytest.approx(
        qm.solve(network)["cpu", "q"].jobs, rel=0.02
    )


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from([0.1, 10]), st.integers(1, 3))
def test_general_service_never_overloads_a_station_or_loses_a_job(seed, scv, servers):
    network = classes_in_a_cycle(seed, servers, "fcfs", scv)
    result = qm.solve(network, "amva")
    assert max(result[name].utilization for name in "abc") <= 1 + 1e-12
    assert sum(result[name].jobs for name in result.stations) == pytest.approx(
        sum(c.population for c in network.classes)
    )
