"""The working-vacation chain of Barka (2022), whose derivatives were recomputed independently."""

import itertools
import math
import pickle

import numpy as np
import pytest

from qmodel.errors import ModelError, PathError
from qmodel.solvers.markov import ContinuousChain, DiscreteChain


def power_derivative(i, j, arrivals, rest, power):
    """The (i, j)-th partial derivative of (a / (a + b))^power, by Leibniz's rule."""
    return sum(
        math.comb(i, k)
        * math.perm(power, k)
        * arrivals ** (power - k)
        * math.prod(range(-power, -power - (i - k + j), -1))
        * (arrivals + rest) ** (-power - (i - k + j))
        for k in range(min(i, power) + 1)
    )


def barka_matrix(i, j, arrivals, theta, busy, slow):
    """A partial derivative of the matrix. Each row is geometric, so its tail sums are powers."""
    tails = np.zeros((5, 6))
    for row, column in itertools.product(range(5), repeat=2):
        power = max(column - max(row - 1, 0), 0)
        if row == 0:
            tails[row, column] = power_derivative(i, j, arrivals, theta + slow, power)
        elif j == 0:
            tails[row, column] = power_derivative(i, 0, arrivals, busy, power)
    return -np.diff(tails)


def barka(order, **rates):
    partials = {
        ("lambda",) * i + ("theta",) * j: barka_matrix(i, j, **rates)
        for i, j in itertools.product(range(order + 1), repeat=2)
        if 0 < i + j <= order
    }
    return DiscreteChain(barka_matrix(0, 0, **rates)).derivatives(partials)


def test_derivatives_in_one_parameter():
    law = barka(3, arrivals=2, theta=1, busy=2, slow=3)
    np.testing.assert_allclose(law[()], np.array([81, 54, 45, 42, 41]) / 263, rtol=1e-14)
    expected = [
        [4.7232142e-2, -2.7324379e-3, -1.3683876e-2, -1.5433214e-2, -1.5382614e-2],
        [-6.1364827e-3, -3.1801758e-3, 1.4557391e-3, 3.5841569e-3, 4.2767626e-3],
        [9.9278913e-4, 2.2519473e-3, 3.5370929e-4, -1.3432456e-3, -2.2552001e-3],
    ]
    np.testing.assert_allclose([law[("theta",) * order] for order in (1, 2, 3)], expected, rtol=1e-7)


def test_the_taylor_polynomial_and_its_remainder():
    law = barka(6, arrivals=2, theta=1, busy=2, slow=3)
    cubic = law.taylor({"theta": 0.5}, order=3)[0]
    exact = DiscreteChain(barka_matrix(0, 0, 2, 1.5, 2, 3)).stationary()[0]
    assert (cubic, exact) == pytest.approx((0.33085448, 0.33085433), abs=5e-9)
    assert exact - cubic == pytest.approx(-1.5485729e-7, rel=1e-7)
    assert law.remainder({"theta": 0.5}, order=3)[0] == pytest.approx(-1.5420715e-7, rel=1e-7, abs=0)


def test_mixed_derivatives():
    law = barka(6, arrivals=1, theta=2, busy=3, slow=2)
    by_arrivals = [-0.28871281, 0.12713416, 0.09547658, 0.04629011, 0.01981195]
    by_theta = [0.04894605, -0.02582853, -0.01509425, -0.00593955, -0.00208372]
    np.testing.assert_allclose([law["lambda"], law["theta"]], [by_arrivals, by_theta], atol=5e-9)
    assert law["theta", "lambda"][0] == law["lambda", "theta"][0] == pytest.approx(0.03128507, abs=5e-9)
    moved = DiscreteChain(barka_matrix(0, 0, 1.05, 1.9, 3, 2)).stationary()
    np.testing.assert_allclose(law.taylor({"lambda": 0.05, "theta": -0.1}, order=6), moved, atol=1e-9)


def test_any_order_of_a_continuous_chain():
    """P(up) = 3 / (a + 3), so its k-th derivative at a = 1 is 3 (-1)^k k! / 4^(k+1)."""
    law = ContinuousChain([[-1, 1], [3, -3]]).derivatives({"a": [[-1, 1], [0, 0]]})
    law = pickle.loads(pickle.dumps(law))
    assert law[("a",) * 12][0] == pytest.approx(3 * math.factorial(12) / 4**13, rel=1e-12)
    assert pickle.loads(pickle.dumps(law))[("a",) * 13][0] == pytest.approx(-3 * math.factorial(13) / 4**14)


def test_the_derivative_of_a_tiny_probability_keeps_its_precision():
    """In M/M/1/K, d log p(n) / d log(arrival rate) = n - E[n]."""
    up = np.eye(31, k=1) - np.diag(np.arange(31) < 30)
    chain = ContinuousChain(0.01 * up + up[::-1, ::-1])
    law, jobs = chain.stationary(), np.arange(31)
    np.testing.assert_allclose(
        chain.derivatives({"a": up})["a"], law * (jobs - law @ jobs) / 0.01, rtol=1e-10
    )


@pytest.mark.parametrize(
    ("partials", "words"),
    [
        ({"a": [[0, 1], [0, 0]]}, "sum to 1, not 0"),
        ({"a": np.zeros((3, 3))}, "shape"),
        ({1: np.zeros((2, 2))}, "names no new derivative"),
        ({("a", "b"): np.zeros((2, 2)), ("b", "a"): np.zeros((2, 2))}, "each once"),
        (np.zeros((2, 2)), "must be named"),
    ],
)
def test_faulty_derivatives_are_refused(partials, words):
    with pytest.raises(ModelError, match=words):
        ContinuousChain([[-1, 1], [3, -3]]).derivatives(partials)


def test_a_mistyped_parameter_is_not_taken_for_one_without_effect():
    law = ContinuousChain([[-1, 1], [3, -3]]).derivatives({"failure": [[-1, 1], [0, 0]]})
    with pytest.raises(PathError, match="did you mean 'failure'"):
        law["failur"]
    with pytest.raises(ModelError, match="whole number"):
        law.taylor({"failure": 0.1}, order=-1)
