"""Expected laws come from closed forms: the M/M/infinity queue, and independent two-state chains."""

import time

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import stats

from qmodel.errors import MethodError, TimeLimitError
from qmodel.solvers.markov import evolution
from qmodel.solvers.markov.evolution import after_steps, evolution_seconds, evolve


@pytest.fixture(params=["_by_uniformisation", "_by_squaring", "_by_integration"])
def accuracy(request, monkeypatch):
    monkeypatch.setattr(evolution, "_costs", lambda *_, **__: {getattr(evolution, request.param): 0})
    return 1e-9 if request.param == "_by_integration" else 1e-13


def infinite_servers(rate, size):
    rates = sp.diags_array([np.arange(1.0, size), np.full(size - 1, float(rate))], offsets=[-1, 1])
    return rates - sp.diags_array(rates.sum(axis=1))


def switch(rate):
    return np.array([[-rate, rate], [rate, -rate]])


def test_the_infinite_server_queue_is_poisson_at_every_time(accuracy):
    times = np.array([2.0, 0, 0.01, 6, 2.0])
    laws = evolve(infinite_servers(5, 40), np.eye(40)[0], times)
    expected = stats.poisson.pmf(np.arange(40), 5 * -np.expm1(-times)[:, None])
    np.testing.assert_allclose(laws, expected, atol=accuracy)


def test_a_leaking_generator_gives_a_survival_function(accuracy):
    generator, times = 3 * (np.eye(4, k=1) - np.eye(4)), np.linspace(0, 5, 30)
    survival = evolve(generator, np.eye(4)[0], times, rewards=np.ones(4))
    np.testing.assert_allclose(survival, stats.gamma.sf(times, 4, scale=1 / 3), atol=accuracy)


def test_rewards_may_be_a_sparse_matrix(accuracy):
    rewards = sp.csr_array(np.column_stack([np.ones(30), np.arange(30)]))
    means = evolve(infinite_servers(2, 30), np.eye(30)[0], [1.0], rewards=rewards)
    np.testing.assert_allclose(means, [[1, 2 * (1 - np.exp(-1))]], atol=10 * accuracy)


def test_a_small_chain_with_rates_fifteen_orders_apart():
    times = np.array([1e-9, 1, 1e6, 1e9])
    laws = evolve(sp.kronsum(switch(1e9), switch(1e-6)), np.eye(4)[0], times)
    np.testing.assert_allclose(laws[:, 2:].sum(axis=1), -np.expm1(-2e-6 * times) / 2, rtol=1e-11)


def test_a_large_stiff_chain():
    generator = sp.kronsum(switch(1e7), infinite_servers(3, 2100))
    means = evolve(generator, np.eye(1, 4200)[0], [0.5, 50], rewards=np.repeat(np.arange(2100), 2))
    np.testing.assert_allclose(means, 3 * -np.expm1([-0.5, -50]), rtol=1e-8)


def test_the_shape_follows_the_times():
    assert evolve(switch(1), [1, 0], 1.0).shape == (2,)
    assert evolve(switch(1), [1, 0], []).shape == (0, 2)
    np.testing.assert_array_equal(evolve(switch(1), [1, 0], [0, 0]), [[1, 0], [1, 0]])
    np.testing.assert_allclose(evolve(np.zeros((2, 2)), [0.3, 0.7], [5]), [[0.3, 0.7]])


@pytest.mark.parametrize("steps", [[3, 0, 4], [10**15 + 1, 2]])
def test_steps_around_a_ring(steps):
    ring = sp.csr_array(np.roll(np.eye(3), 1, axis=1))
    np.testing.assert_array_equal(
        after_steps(ring, np.eye(3)[0], np.array(steps)), np.eye(3)[np.mod(steps, 3)]
    )


def test_limits_are_kept():
    with pytest.raises(MethodError, match="not negative"):
        evolve(switch(1), [1, 0], [-1])
    with pytest.raises(TimeLimitError):
        evolve(switch(1), [1, 0], [5], deadline=time.monotonic() - 1)
    with pytest.raises(MethodError, match="too large"):
        after_steps(sp.eye_array(10**4).tocsr(), np.full(10**4, 1e-4), np.array([1e15]))
    assert evolution_seconds(50, 200, 1e15) < 1 < evolution_seconds(1e6, 5e6, 1e4)
