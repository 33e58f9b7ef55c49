"""The simulator and the Markov compiler are two readings of one page. Each tests the other."""

import itertools

import numpy as np
import pytest
import strategies
from hypothesis import given, settings

import qmodel as qm

FEATURES = strategies.MARKOVIAN | {"weights", "server-speeds", "region"}
pytestmark = pytest.mark.filterwarnings("ignore:stability is unproved")


def small_chains():
    for seed in itertools.count():
        network = strategies.network(seed, FEATURES, stations=(1, 3), population=(1, 3), small=True)
        offer = qm.methods(network).offers.get("ctmc")
        if offer is not None and offer.seconds < 0.02:
            try:
                yield seed, qm.solve(network, "ctmc")
            except qm.NoMethodError:  # it withdrew
                continue


def test_intervals_cover_the_exact_values_of_generated_models():
    covered = []
    for seed, exact in itertools.islice(small_chains(), 40):
        simulated = qm.solve(exact.network, "simulation", tolerance=0.03, seed=seed)
        for station, metric in itertools.product(exact, exact[next(iter(exact))].to_dict()):
            if (value := exact.value(path := f"{station}.{metric}")) is not None:
                low, high = simulated.interval(path)
                assert simulated.value(path) == pytest.approx(value, abs=1.5 * (high - low) + 1e-7), (
                    seed,
                    path,
                )
                covered += [low <= value <= high] * (high - low > 1e-6 * value > 1e-15)
    assert 0.9 < np.mean(covered) < 0.995


def _time(mean):
    return qm.Exponential(mean=mean)


RARE_MIXES = {
    "a resting server takes over from a broken one": qm.Station(
        "q",
        service=_time(1),
        servers=2,
        capacity=4,
        vacation=qm.Vacation(setup=_time(0.3), synchronous=False),
        breakdown=qm.Breakdown(_time(1), _time(2)),
    ),
    "sharing interrupts a working vacation": qm.Station(
        "q",
        service=_time(0.5),
        capacity=4,
        discipline="ps",
        vacation=qm.Vacation(_time(5), service=_time(3), interrupt=True),
    ),
    "unequal servers draw jobs by their joint speed": qm.Router("choice", policy="fastest-free")
    >> [
        qm.Station("q", service=_time(30), server_speeds=[9, 1], capacity=5),
        qm.Station("other", service=_time(3), capacity=5),
    ],
}


@pytest.mark.parametrize("name", RARE_MIXES)
def test_rare_mixes_of_features(name):
    network = qm.Network(qm.Source("in", rate=0.6) >> RARE_MIXES[name] >> qm.Sink("out"))
    simulated = qm.solve(network, "simulation", tolerance=0.01)
    assert qm.solve(network, "ctmc")["q"].jobs == pytest.approx(simulated["q"].jobs, rel=0.01)


def test_an_interval_allows_for_calm_that_was_never_seen():
    network = qm.kendall("M/M/1/30", arrival_rate=2, service_rate=1)
    simulated, exact = qm.solve(network, "simulation"), qm.solve(network)
    low, high = simulated.interval("queue.utilization")
    assert low <= exact["queue"].utilization <= high and low < 1 - 1e-7


@settings(max_examples=25)
@given(strategies.networks())
def test_every_generated_model_is_answered_and_conserves_its_jobs(network):
    result = qm.solve(network, "simulation", tolerance=0.1)
    assert result.details["stopped_by"] == "tolerance"
    for name in result:
        station = result[name]
        leaving = station.arrival_rate * (
            1 - (station.loss_probability or 0) - (station.abandon_probability or 0)
        )
        assert station.throughput == pytest.approx(leaving, rel=0.01, abs=1e-4)
