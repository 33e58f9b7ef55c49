"""Expected values are closed forms: Erlang and hyperexponential laws, and the response time of M/M/1."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import stats

from qmodel.solvers.markov.survival import Survival


def countdown(size):
    return sp.diags_array([1.0, -1.0], offsets=[-1, 0], shape=(size, size))


def test_a_geometric_number_of_services_is_exponential_far_into_the_tail():
    survival = Survival(countdown(40_000), 0.001 * 0.999 ** np.arange(40_000))
    times = np.array([0, 3, 40, 1e3, 1e5, 1e300])
    np.testing.assert_allclose(survival(times), np.exp(-0.001 * times), rtol=1e-9)


@pytest.mark.parametrize("phases", [1, 3, 800])
def test_an_erlang_law_in_any_order_of_reading(phases):
    survival = Survival(countdown(phases), 0.5 * np.eye(phases)[-1])
    for time in phases * np.array([0.9, 0, 1.1, 50, 0.2]):
        assert survival(np.array([time])) == pytest.approx(0.5 * stats.gamma.sf(time, phases), abs=1e-11)
        survival = pickle.loads(pickle.dumps(survival))


def test_a_stiff_mixture():
    rates, odds, times = np.array([1e6, 1e-3, 1e-6]), np.array([0.5, 0.3, 0.2]), np.array([1e-6, 1e3, 1e7])
    expected = np.exp(-np.outer(times, rates)) @ odds
    np.testing.assert_allclose(Survival(np.diag(-rates), odds)(times), expected, rtol=1e-9)


def test_a_time_that_is_always_zero():
    assert Survival(np.zeros((0, 0)), np.zeros(0))(np.array([0.0, 1.0])).tolist() == [0, 0]
