import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qmodel.solvers.approximate.conditional import PhaseTypeStation

# M/H2/1 of Marie (1978): weights 2/3 and 1/3, rates 2 and 1/2, arrivals at 0.4.
H2 = np.array([2 / 3, 1 / 3]), np.diag([-2, -0.5])


def conditional_throughputs(law, arrival_rates, servers=1, likeliest=0):
    guess = np.full(len(arrival_rates) + 1, 1e-3)
    guess[likeliest] = 1
    return PhaseTypeStation.build(*law, servers, np.ones(len(arrival_rates)))(arrival_rates, guess)


def distribution(arrival_rates, rates):
    weights = np.append(1, np.cumprod(arrival_rates / rates))
    return weights / weights.sum()


def test_published_m_h2_1():
    arrivals = np.full(200, 0.4)
    rates = conditional_throughputs(H2, arrivals)
    assert rates[:4] == pytest.approx([1.142857, 0.910569, 0.804250, 0.763450], abs=1e-6)
    law = distribution(arrivals, rates)
    assert law[:5] == pytest.approx([0.6, 0.21, 0.09225, 0.045881, 0.024039], abs=1e-6)
    assert law[45] == pytest.approx(2.47097e-13, rel=1e-5, abs=0)


def test_finite_queue_against_eighty_digit_arithmetic():
    arrivals = np.full(10, 0.4)
    law = distribution(arrivals, conditional_throughputs(H2, arrivals))
    assert law[[0, 5, 10]] == pytest.approx([0.600305098, 0.0128466112, 0.000762743931], rel=1e-8)


@pytest.mark.parametrize(("load", "likeliest"), [(0.4, 0), (1.2, 2000)])
def test_long_queue_follows_the_coxian_recursion_to_full_relative_accuracy(load, likeliest):
    first, second, onward = 2, 0.5, 0.25
    expected, last = [], first * (1 - onward)
    for arrivals in [load] * 1999 + [0]:
        last = (arrivals * first * (1 - onward) + first * second) / (arrivals + first + second - last)
        expected.append(last)
    rates = conditional_throughputs(H2, np.full(2000, load), likeliest=likeliest)
    assert rates[:1999] == pytest.approx(expected[:1999], rel=1e-9)


@settings(max_examples=25, deadline=None)
@given(st.integers(1, 6), st.lists(st.floats(0.1, 5), min_size=1, max_size=9))
def test_an_exponential_law_in_disguise_has_exponential_rates(servers, arrivals):
    disguised = np.array([0.3, 0.7]), np.array([[-3.0, 1.0], [0.5, -2.5]])
    expected = 2 * np.minimum(np.arange(1, len(arrivals) + 1), servers)
    assert conditional_throughputs(disguised, np.array(arrivals), servers) == pytest.approx(expected)


def test_a_server_for_everyone_is_insensitive_to_the_law():
    assert conditional_throughputs(H2, np.array([3.0, 1, 2, 5]), servers=4) == pytest.approx([1, 2, 3, 4])
