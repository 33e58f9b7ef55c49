"""The expected values were computed outside this project, from the corrected formulas of the paper."""

import pytest

from qmodel.solvers.approximate.shared_queue import Branches, shared_queue


def test_worked_example():
    branches = Branches(1, 2, 3)
    assert branches.slow_only(0) == pytest.approx(0.42941031)
    assert (1 - branches.gap_transforms(1e-7)) / 1e-7 == pytest.approx([0.67760982, 0.32239018], rel=1e-5)
    queue = shared_queue(branches, 4)
    assert queue.roots == pytest.approx([0.56611104, -0.31350263])
    assert queue.parity_weights[:, 0] == pytest.approx([1.06705831, 0.94310906])
    assert queue.present(4) == pytest.approx([0.5, 0.214708642, 0.124485713, 0.0695520475])
    assert queue.response_time == pytest.approx(0.578145838)


@pytest.mark.parametrize(
    ("slow", "fast", "shared", "tasks"),
    [
        (50, 50, 10, 0.357771578),
        (1.25, 5, 4, 1.05362354),
        (2, 2, 2.5, 4.83304017),
        (2, 2, 2 / 0.95, 23.7441947),
    ],
)
def test_mean_tasks(slow, fast, shared, tasks):
    assert 2 * shared_queue(Branches(1, slow, fast), shared).response_time == pytest.approx(tasks)
