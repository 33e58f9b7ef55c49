"""Models over time, against the solutions of their differential equations."""

import numpy as np
import pytest
from pytest import approx
from scipy.special import ive

import qmodel as qm

TIMES = np.array([0, 0.3, 1, 4, 9])


def test_a_single_trunk_from_either_start():
    network = qm.kendall("M/M/1/1", arrival_rate=1, service_rate=2)
    for start in (0, 1):
        path = qm.transient(network, TIMES, {"queue": start})
        assert path.quality == "exact"
        assert path["queue"].jobs == approx(1 / 3 + (start - 1 / 3) * np.exp(-3 * TIMES), abs=1e-11)


@pytest.mark.parametrize("rate", [0.5, 2])
def test_the_idle_probability_of_mm1_by_bessel_functions_also_under_overload(rate):
    times, n = TIMES[1:, None], np.arange(2, 200)
    x = 2 * np.sqrt(rate) * times
    series = (
        ive(0, x) + ive(1, x) / np.sqrt(rate) + (1 - rate) * (rate ** (-n / 2) * ive(n, x)).sum(1)[:, None]
    )
    path = qm.transient(qm.kendall("M/M/1", arrival_rate=rate, service_rate=1), TIMES[1:])
    assert 1 - path["queue"].utilization == approx((np.exp(x - (1 + rate) * times) * series).ravel(), 1e-9)


def test_arrivals_that_stop_and_start_again():
    source = qm.Source("in", rate=qm.Schedule(times=[0, 1], rates=[6, 0], period=4))
    network = qm.Network(source >> qm.Delay("d", service=qm.Exponential(mean=1)) >> qm.Sink("out"))
    burst = 6 * (1 - np.exp(-1))
    expected = [0, 6 * (1 - np.exp(-0.3)), burst, burst * np.exp(-3), burst * (1 + np.exp(-4) + np.exp(-8))]
    assert qm.transient(network, TIMES, method="ctmc")["d"].jobs == approx(expected, 1e-9)


def test_a_closed_network_keeps_its_jobs_and_ends_in_its_steady_state():
    a = qm.Station("a", service=qm.Erlang(phases=2, mean=1), vacation=qm.Vacation(qm.Exponential(mean=1)))
    b = qm.Station("b", service=qm.Exponential(mean=0.7), capacity=2, when_full="block")
    network = qm.Network(a >> b >> a, population=5)
    path = qm.transient(network, [0, 1, 500], {"b": 2})
    assert path["a"].jobs + path["b"].jobs == approx(5)
    assert path["a"].jobs[[0, -1]] == approx([3, qm.solve(network)["a"].jobs])


@pytest.mark.parametrize(
    ("times", "initial", "message"),
    [([2, 1], None, "must rise"), ([1], {"queu": 1}, "queue"), ([1], {"queue": 9}, "do not fit")],
)
def test_a_faulty_request_is_named(times, initial, message):
    with pytest.raises(qm.ModelError, match=message):
        qm.transient(qm.kendall("M/M/1/3", arrival_rate=1, service_rate=2), times, initial)
