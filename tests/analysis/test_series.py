"""Expected values are the textbook Taylor coefficients."""

import math

import numpy as np
import pytest

from qmodel.analysis.series import OutsideError, expand
from qmodel.errors import MethodError

SERIES = [
    (lambda t: 1 / (1.3 - t), lambda k: 1.3 ** (-k - 1)),
    (lambda t: math.exp(40 * t), lambda k: 40**k / math.factorial(k)),
    (lambda t: 1 / (1 + (30 * t) ** 2), lambda k: ((30j) ** k).real),
    (lambda t: 1e6 + t**2, lambda k: [1e6, 0, 1, 0, 0][k]),
    (lambda t: math.exp(t) + max(t - 0.02, 0), lambda k: 1 / math.factorial(k)),
]


@pytest.mark.parametrize("one_sided", [False, True])
@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize(("function", "coefficient"), SERIES)
def test_the_error_estimate_holds_and_is_small(function, coefficient, order, one_sided):
    series = expand(function, order, one_sided)
    exact = np.array([coefficient(k) for k in range(order + 1)])
    assert (np.abs(series.coefficients - exact) <= series.errors + 1e-15 * np.abs(exact)).all()
    assert series.errors[1] < 1e-7 * np.abs(exact).max()


def test_noise_widens_the_interval_and_the_error():
    noise = np.random.default_rng(0)
    series = expand(lambda t: math.exp(t) + 1e-7 * noise.normal(), 1)
    assert abs(series.coefficients[1] - 1) < series.errors[1] < 1e-4


@pytest.mark.parametrize("function", [abs, np.sign, lambda t: math.sqrt(abs(t))])
def test_a_kink_or_a_jump_shows_in_the_error(function):
    assert expand(function, 1).errors[1] > 0.3


def test_a_function_without_values_nearby():
    def outside(t):
        raise OutsideError("no")

    for function in (outside, lambda t: math.nan):
        with pytest.raises(MethodError, match="no finite value"):
            expand(function, 1)
