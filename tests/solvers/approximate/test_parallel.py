import numpy as np
import pytest

from qmodel.solvers.approximate.parallel import aggregated_response, baccelli_makowski, nelson_tantawi

# Branches, load, long simulation, Nelson-Tantawi, lower and upper bound; computed outside this project.
TABLE = [
    (2, 0.5, 2.8743, 2.87500000, 1.88250146, 3.00000000),
    (4, 0.5, 3.8409, 3.78977273, 2.61458536, 4.16666667),
    (8, 0.5, 4.8486, 4.78482143, 3.41091336, 5.43571429),
    (16, 0.5, 5.8711, 5.82432501, 4.24281818, 6.76145799),
    (2, 0.8, 6.998, 7.00000000, 4.03909626, 7.50000000),
    (4, 0.8, 9.153, 8.93030303, 5.60985592, 10.41666667),
    (8, 0.8, 11.366, 11.03000000, 7.31845775, 13.58928571),
    (16, 0.8, 13.603, 13.22350321, 9.10339322, 16.90364497),
]


@pytest.mark.parametrize(("branches", "load", "simulated", "estimate", "low", "high"), TABLE)
def test_table(branches, load, simulated, estimate, low, high):
    assert nelson_tantawi(load, 1, branches) == pytest.approx(estimate)
    least, most = baccelli_makowski(load, 1, branches)
    assert (least, most) == pytest.approx((low, high))
    assert least < simulated < most


@pytest.mark.parametrize("load", [0.1, 0.8, 0.99])
def test_aggregation_of_two_equal_branches_gives_the_upper_bound(load):
    jobs = np.arange(1.0, 4)
    assert aggregated_response(load, 2 * jobs / (2 * jobs + 1), 1) == pytest.approx(1.5 / (1 - load))
