"""G and R are checked against the equations that define them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qmodel.errors import MethodError
from qmodel.solvers.qbd.reduction import drift, first_passage, rate_matrix


@given(st.integers(1, 30), st.integers(0, 2**32), st.sampled_from([0.1, 0.9, 1 - 1e-6]))
def test_g_and_r_solve_their_equations(size, seed, load):
    rng = np.random.default_rng(seed)
    down, local, up = 10 ** rng.uniform(-3, 3, (3, size, size))
    down[:, 1:] *= rng.random(size - 1) < 0.3
    for _ in range(200):  # the phase law moves with the rates, so scale until the load is right
        rise, fall = drift(down, local, up)
        if rise < fall and abs(rise / fall - load) < (1 - load) / 2:
            break
        up *= load * fall / rise
    np.fill_diagonal(local, 0)
    outflow = (down + local + up).sum(axis=1)
    passage = first_passage(down, local, up)
    ratio = rate_matrix(down, local, up, passage)
    np.testing.assert_allclose(passage.sum(axis=1), 1, rtol=1e-13)
    np.testing.assert_allclose(
        down + (local + up @ passage) @ passage, outflow[:, None] * passage, rtol=1e-11
    )
    np.testing.assert_allclose(up + ratio @ (local + ratio @ down), ratio * outflow, rtol=1e-11)
    assert np.abs(np.linalg.eigvals(ratio)).max() < 1


def test_the_worst_closed_class_of_phases_decides():
    local = np.array([[0.0, 1, 1], [0, 0, 0], [0, 0, 0]])
    assert drift(np.diag([0.0, 5, 2]), local, np.diag([9.0, 4, 3])) == (3, 2)


def test_an_unstable_process_has_no_stochastic_g():
    with pytest.raises(MethodError):
        first_passage(np.ones((1, 1)), np.zeros((1, 1)), np.full((1, 1), 2.0))
