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
