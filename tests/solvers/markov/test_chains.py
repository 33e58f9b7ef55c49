"""Expected values are textbook formulas: the gambler's ruin, Kac's lemma, birth-death passage times."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import stats

from qmodel.errors import MethodError, ModelError, PathError
from qmodel.solvers.markov import ContinuousChain, DiscreteChain


def gambler(goal, win):
    matrix = sp.diags_array([1 - win, win], offsets=[-1, 1], shape=(goal + 1, goal + 1)).tolil()
    matrix[0, :2], matrix[goal, goal - 1 :] = [1, 0], [0, 1]
    return DiscreteChain(matrix)


def birth_death(births, deaths):
    rates = sp.diags_array([deaths, births], offsets=[-1, 1], dtype=float)
    return ContinuousChain(rates - sp.diags_array(rates.sum(axis=1)))


@pytest.mark.parametrize("form", [list, np.array, sp.csr_array, sp.coo_matrix])
def test_a_small_chain_in_any_form(form):
    chain = pickle.loads(pickle.dumps(DiscreteChain(form([[0.5, 0, 0.5], [0.25, 0.75, 0], [0.25, 0.75, 0]]))))
    np.testing.assert_allclose(chain.stationary(), [1 / 3, 1 / 2, 1 / 6])
    np.testing.assert_allclose(chain.return_times(), [3, 2, 6])
    np.testing.assert_allclose(chain.transient(2, initial=0), [0.375, 0.375, 0.25])
    assert chain.is_irreducible
    assert chain.period() == 1


def test_two_closed_classes_are_named_and_have_absorption_probabilities():
    chain = DiscreteChain(
        [[0.5, 0.125, 0, 0.375], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 1]], states=["new", "a", "b", "gone"]
    )
    with pytest.raises(ModelError, match=r"no single steady state.*\{'a', 'b'\}, \{'gone'\}; absorption"):
        chain.stationary()
    classes = [(each.states, each.closed) for each in chain.classes()]
    assert classes == [(("new",), False), (("a", "b"), True), (("gone",), True)]
    assert [chain.period(state) for state in chain.states] == [1, 2, 2, 1]
    absorption = chain.absorption()
    assert absorption.classes == (("a", "b"), ("gone",))
    np.testing.assert_allclose(absorption.probabilities, [[0.25, 0.75], [1, 0], [1, 0], [0, 1]])
    np.testing.assert_allclose(absorption.mean_times, [2, 0, 0, 0])
    np.testing.assert_allclose(chain.stationary("new"), [0, 0.125, 0.125, 0.75])
    np.testing.assert_allclose(chain.passage_times("b"), [np.inf, 1, 0, np.inf])
    np.testing.assert_allclose(chain.return_times(), [np.inf, 2, 2, 1])


def test_periods():
    rings = np.zeros((9, 9))  # cycles of 4 and 6 steps through state 0
    rings[[0, 1, 2, 3, 0, 4, 5, 6, 7, 8], [1, 2, 3, 0, 4, 5, 6, 7, 8, 0]] = 1
    assert DiscreteChain(rings / rings.sum(axis=1, keepdims=True)).period() == 2
    assert DiscreteChain([[0, 1], [0, 1]]).period(0) == 0


@pytest.mark.parametrize("goal", [10, 20_000])
def test_the_fair_gamblers_ruin(goal):
    chain, money = gambler(goal, 0.5), np.arange(goal + 1)
    np.testing.assert_allclose(chain.absorption().probabilities[:, 1], money / goal, rtol=1e-8)
    np.testing.assert_allclose(chain.passage_times([0, goal]), money * (goal - money), rtol=1e-8)


def test_a_rare_win_keeps_its_precision():
    expected = (9.0 ** np.arange(101) - 1) / (9.0**100 - 1)
    np.testing.assert_allclose(gambler(100, 0.1).hitting_probabilities(100), expected, rtol=1e-11)


@pytest.mark.parametrize("size", [30, 600])
def test_an_enormous_mean_time_to_failure(size):
    """With rates 1 up and 2 down, the step from n to n + 1 takes 2^(n+1) - 1 on average."""
    times = birth_death(np.ones(size), np.full(size, 2)).passage_times(size)
    assert times[0] == pytest.approx(2.0 ** (size + 1) - 2 - size, rel=1e-11)


def test_a_passage_time_that_cannot_be_trusted_is_refused():
    with pytest.raises(MethodError, match="too rarely left"):
        birth_death(np.ones(6000), np.full(6000, 1.01)).passage_times(6000)


def test_a_target_on_the_way_to_a_trap_is_reached_in_finite_time():
    np.testing.assert_allclose(birth_death([2, 1], [0, 0]).passage_times(1), [0.5, 0, np.inf])


def test_the_law_of_a_passage_time():
    times = [0, 0.5, 3]
    erlang = birth_death([2, 2, 2], [0, 0, 5]).passage_cdf(3, times, initial=0)
    np.testing.assert_allclose(erlang, stats.gamma.cdf(times, 3, scale=0.5), atol=1e-14)
    geometric = DiscreteChain([[0.7, 0.3], [1, 0]]).passage_cdf(1, [0, 1, 5], initial=0)
    np.testing.assert_allclose(geometric, 1 - 0.7 ** np.array([0, 1, 5]))


def test_a_machine_in_continuous_time():
    chain = ContinuousChain([[-1, 1], [9, -9]], states=[("up", 1), ("down", 0)])
    expected = 0.9 + 0.1 * np.exp(-10 * np.array([0, 0.1]))
    for initial in (("up", 1), {("up", 1): 1}, [1, 0], np.array([1.0, 0])):
        np.testing.assert_allclose(chain.transient([0, 0.1], initial)[:, 0], expected)
    np.testing.assert_allclose(chain.return_times(), [10 / 9, 10 / 9])
    assert chain.jump_chain().period() == 2


def test_the_callers_matrix_is_neither_changed_nor_shared():
    matrix = sp.csr_array([[-1.0, 1], [1, -1]])
    chain = ContinuousChain(matrix)
    assert matrix.nnz == 4
    matrix.data[:], chain.generator.data[:] = 0, 0
    np.testing.assert_allclose(chain.transient(50, 0), [0.5, 0.5])


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: DiscreteChain([[0.5, 0.4], [0, 1]], "ab"), "row 'a': the entries sum to 0.9, not 1"),
        (lambda: DiscreteChain([[0.9, 0.4], [0.1, 0.6]]), "transpose"),
        (lambda: DiscreteChain([[-0.5, 1.5], [0, 1]]), "row 0: the entry for 0 is -0.5"),
        (lambda: ContinuousChain([[0, 1], [2, 0]]), "make the diagonal minus the sum"),
        (lambda: ContinuousChain([[1, -1], [1, -1]]), "the entry for 1 is -1"),
        (lambda: DiscreteChain([[1, 0]]), r"shape \(1, 2\)"),
        (lambda: DiscreteChain([]), "shape"),
        (lambda: DiscreteChain([[1], [0, 1]]), "rows of one length"),
        (lambda: DiscreteChain([["1"]]), "real numbers"),
        (lambda: DiscreteChain([[1j]]), "real numbers"),
        (lambda: DiscreteChain(None), "real numbers"),
        (lambda: DiscreteChain(sp.csr_array([[np.nan]])), "finite"),
        (lambda: DiscreteChain(np.eye(2), ["a"]), "1 names for 2 states"),
        (lambda: DiscreteChain(np.eye(2), ["a", "a"]), "two states are named 'a'"),
        (lambda: DiscreteChain(np.eye(2), [[1], [2]]), "list of names"),
        (lambda: DiscreteChain(np.eye(2)).period(), "name a state"),
        (lambda: DiscreteChain(np.eye(2)).transient(1.5, 0), "whole numbers"),
        (lambda: DiscreteChain(np.eye(2)).transient(1, [0.5, 0.4]), "sum to 0.9"),
        (lambda: DiscreteChain(np.eye(2)).passage_times([]), "no target"),
        (lambda: ContinuousChain([[0]]).transient(-1, 0), "0 or more"),
        (lambda: gambler(500, 0.5).to_dot(), "501 states"),
    ],
)
def test_faulty_input_is_named(build, words):
    with pytest.raises(ModelError, match=words):
        build()


def test_an_unknown_state_gets_a_suggestion():
    with pytest.raises(PathError, match="did you mean 'rain'"):
        DiscreteChain(np.eye(2), ["sun", "rain"]).passage_times("rian")
