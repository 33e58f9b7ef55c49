"""Expected laws come from detailed balance or from Jackson's product form."""

import itertools
import subprocess
import sys
import time

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import softmax

from qmodel.errors import MethodError, TimeLimitError
from qmodel.solvers.markov import elimination, inverses
from qmodel.solvers.markov import stationary as module
from qmodel.solvers.markov.stationary import Balance, stationary, stationary_seconds

METHODS = ["GTH elimination", "sparse LU", "BiCGSTAB", "GCROT"]


def birth_death(births, deaths):
    law = softmax(np.append(0, np.cumsum(np.log(np.divide(births, deaths)))))
    return sp.diags_array([deaths, births], offsets=[-1, 1], dtype=float).tocsr(), law


def cycle(jobs, rates):
    """A closed cycle of exponential stations, which is not reversible."""
    heads = [s for s in itertools.product(range(jobs + 1), repeat=len(rates) - 1) if sum(s) <= jobs]
    states = np.array([(*head, jobs - sum(head)) for head in heads])
    rows = {tuple(state): row for row, state in enumerate(states.tolist())}
    matrix, unit = sp.dok_array((len(states),) * 2), np.eye(len(rates), dtype=int)
    for row, station in zip(*np.nonzero(states), strict=True):
        target = states[row] - unit[station] + unit[(station + 1) % len(rates)]
        matrix[row, rows[tuple(target.tolist())]] = rates[station]
    return matrix.tocsr(), softmax(-states @ np.log(rates)), states


def two_worlds(coupling):
    """A cycle beside an independent, very slow switch that is on a quarter of the time."""
    rates, law, _ = cycle(8, [1, 1.2, 0.9, 2])
    return sp.kronsum(rates, [[0, coupling], [3 * coupling, 0]]).tocsr(), np.kron([0.75, 0.25], law)


@pytest.fixture
def only(monkeypatch):
    return lambda *methods: monkeypatch.setattr(module, "_in_order", lambda costs: list(methods))


def test_all_seven_machines_are_down_with_full_relative_precision():
    rates, _ = birth_death(0.001 * np.arange(7, 0, -1), np.ones(7))
    assert stationary(rates)[-1] == pytest.approx(5.004755457e-18, rel=1e-9, abs=0)


@pytest.mark.parametrize("method", METHODS[:2])
@pytest.mark.parametrize(
    ("births", "deaths"),
    [
        (np.full(1100, 2.0), np.ones(1100)),
        (np.ones(1100), np.full(1100, 2.0)),
        (np.full(4000, 2000.0), np.arange(1, 4001)),
    ],
    ids=["up", "down", "peak in the middle"],
)
def test_direct_methods_keep_tiny_probabilities(only, method, births, deaths):
    only(method)
    rates, law = birth_death(births, deaths)
    np.testing.assert_allclose(stationary(rates), law, rtol=1e-9, atol=1e-280)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rates", [[1, 1.1, 0.9, 1.3], [1e-3, 1e5, 1.1e-3, 1]], ids=["even", "stiff"])
def test_every_method_finds_the_product_form(only, method, rates):
    only(method)
    generator, law, _ = cycle(14, rates)
    balance = Balance(generator)
    assert balance.method == method
    assert np.abs(balance.law - law).sum() < 1e-11


@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize("coupling", [1e-5, 1e-9, 1e-12, 1e-15, 1e-25])
def test_a_nearly_decomposable_chain_is_right_or_refused(only, method, coupling):
    only(method)
    rates, law = two_worlds(coupling)
    try:
        assert np.abs(stationary(rates) - law).sum() < 1e-10
    except MethodError:
        assert coupling < 1e-9


def test_a_failed_method_is_named_and_the_next_one_tried(only):
    only("sparse LU", "GTH elimination")
    births = np.repeat([0.1, 10, 0.1], [30, 30, 5])  # two wells, with a barrier of 1e-30 between them
    rates, law = birth_death(births, np.ones(65))
    balance = Balance(rates)
    assert balance.method.startswith("GTH elimination (sparse LU failed")
    np.testing.assert_allclose(balance.law, law, rtol=1e-11)


def test_probabilities_that_overflow_within_a_block_are_still_found():
    rates, law = birth_death(np.full(60, 1e12), np.ones(60))
    np.testing.assert_allclose(stationary(rates), law, rtol=1e-9, atol=1e-280)


@settings(max_examples=40, deadline=None)
@given(st.integers(2, 150), st.integers(0, 2**32), st.sampled_from([0.02, 0.3, 1]))
def test_reversible_chains_with_wild_rates_keep_relative_precision(size, seed, density):
    rng = np.random.default_rng(seed)
    law = softmax(rng.uniform(-40, 0, size))
    flows = np.exp(rng.uniform(-40, 0, (size, size))) * (
        (rng.random((size, size)) < density) + np.eye(size, k=1)
    )
    np.testing.assert_allclose(stationary((flows + flows.T) / law[:, None]), law, rtol=1e-11)


def test_occupation_of_a_set_that_is_never_left_is_refused():
    with pytest.raises(MethodError, match="never left"):
        elimination.occupation(np.ones((2, 2)), np.zeros(2))


def test_the_slower_sweeps_give_the_same_law(only, monkeypatch):
    only("BiCGSTAB")
    assert inverses.works_in_place()
    monkeypatch.setattr(inverses, "works_in_place", lambda: False)
    generator, law, _ = cycle(10, [1, 2, 1.5, 0.8])
    np.testing.assert_allclose(stationary(generator), law, atol=1e-12)


def test_a_good_guess_saves_iterations(only, monkeypatch):
    only("BiCGSTAB")
    generator, law, _ = cycle(16, [1, 1.1, 0.9, 1.3])
    products = []
    monkeypatch.setattr(inverses, "check_deadline", products.append)
    stationary(generator)
    cold = len(products)
    np.testing.assert_allclose(stationary(generator, guess=law), law, atol=1e-13)
    assert len(products) - cold < cold / 1.5


@pytest.mark.parametrize("method", METHODS[1:])
def test_direct_and_adjoint_solves_give_the_covariance_formula(only, method):
    """In a product form, d E[n_j] / d rate_i = -Cov(n_i, n_j) / rate_i."""
    only(method)
    generator, law, states = cycle(10, [2, 1.1, 0.9, 1.3])
    change = generator * (generator == 2) / 2
    change = change - sp.diags_array(change.sum(axis=1))
    expected = -law * (states[:, 0] - law @ states[:, 0]) / 2
    balance, jobs = Balance(generator), states[:, 2].astype(float)
    np.testing.assert_allclose(balance.solve(-law @ change), expected, atol=1e-12)
    assert -(law @ change) @ balance.solve_adjoint(jobs) == pytest.approx(expected @ jobs, rel=1e-10)


def test_transient_states_get_nothing_but_still_have_derivatives():
    balance = Balance([[0, 4, 0], [0, 0, 1], [0, 3, 0]])
    np.testing.assert_allclose(balance.law, [0, 0.75, 0.25])
    # A new jump from state 1 to state 0 at rate e gives the law (e/4, 1, 1/3) / (4/3 + e/4).
    np.testing.assert_allclose(balance.solve(np.array([-0.75, 0.75, 0])), np.array([12, -9, -3]) / 64)


def test_a_single_state():
    balance = Balance([[0.0]])
    assert (balance.law[0], balance.solve(np.zeros(1))[0], balance.solve_adjoint(np.ones(1))[0]) == (1, 0, 0)


@pytest.mark.parametrize(
    ("matrix", "reason"), [(np.zeros((2, 2)), "2 closed classes"), ([[0, np.nan], [1, 0]], "not finite")]
)
def test_chains_without_a_law_are_refused(matrix, reason):
    with pytest.raises(MethodError, match=reason):
        stationary(matrix)


def test_the_deadline_is_kept():
    with pytest.raises(TimeLimitError):
        stationary(cycle(5, [1, 2, 3])[0], deadline=time.monotonic() - 1)


def test_the_cost_of_a_narrow_chain_is_linear_and_that_of_any_is_a_number():
    assert stationary_seconds(2e6, 6e6, 2) == pytest.approx(2 * stationary_seconds(1e6, 3e6, 2), rel=0.05)
    assert stationary_seconds(1e200, 1e201) > 1e9


def test_a_chain_of_middling_size_needs_no_compiler():
    script = """
import sys, functools, scipy.sparse as sp
from qmodel.solvers.markov.stationary import Balance
line = sp.diags_array([[1.0] * 11, [1.1] * 11], offsets=[-1, 1])
print(Balance(functools.reduce(sp.kronsum, [line] * 4)).method, "numba" in sys.modules)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.split() == ["BiCGSTAB", "False"]
