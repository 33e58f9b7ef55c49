"""Expected blocks are the Kronecker forms of the textbooks."""

import attrs
import numpy as np
import pytest

import qmodel as qm
from qmodel.compiler import qbd
from qmodel.errors import MethodError


def lone(service, batch=None, **options):
    source = qm.Source("in", rate=0.5, batch=batch)
    return qm.Network(source >> qm.Station("q", service=service, **options) >> qm.Sink("out"))


def test_the_blocks_of_m_erlang_1():
    levels = qm.compile(lone(qm.Erlang(phases=2, mean=1)), "qbd")
    second_phase = levels.states(7)[:, levels.chain.columns.index("q.serving[1]")]
    order = np.ix_(*[np.argsort(second_phase)] * 2)
    np.testing.assert_array_equal(levels.down[order], [[0, 0], [2, 0]])
    np.testing.assert_array_equal(levels.local[order], [[-2.5, 2], [0, -2.5]])
    np.testing.assert_array_equal(levels.up, 0.5 * np.eye(2))
    assert levels.repeats
    assert levels.queue.length(levels.states(7)).tolist() == [7, 7]
    assert [block.shape for block in levels.blocks(0)] == [(3, 0), (3, 3), (3, 2)]


def test_abandonment_grows_with_the_level():
    levels = qm.compile(lone(qm.Exponential(rate=1), patience=qm.Exponential(rate=0.25)), "qbd")
    assert not levels.repeats
    assert [block.item() for block in levels.blocks(400)] == [101, -101.5, 0.5]


@pytest.mark.parametrize(
    "options", [{"batch": {1: 0.5, 3: 0.5}}, {"capacity": 9}, {"batch": 2, "capacity": 9}]
)
def test_the_blocks_of_every_level_form_a_generator(options):
    levels = qm.compile(lone(qm.fit(mean=0.3, scv=3), **options), "qbd")
    for level in range(5):
        np.testing.assert_allclose(np.hstack(levels.blocks(level)).sum(axis=1), 0, atol=1e-13)
        assert levels.blocks(level).down.shape[1] == (len(levels.states(level - 1)) if level else 0)
    assert levels.repeats == ("capacity" not in options)
    with pytest.raises(qm.ModelError, match="no level -1"):
        levels.blocks(-1)


@pytest.mark.parametrize(
    ("net", "lie"),
    [
        (lone(qm.Exponential(rate=4), batch=2), {"jump": 1}),
        (lone(qm.Exponential(rate=1), patience=qm.Exponential(rate=1)), {"grows": False}),
        (lone(qm.Exponential(rate=1), speed=[1, 2, 3, 4, 5, 6]), {"repeats_from": 1}),
        (lone(qm.Exponential(rate=1), vacation=qm.Vacation(threshold=3)), {"repeats_from": 1}),
    ],
)
def test_false_claims_about_the_queue_do_not_change_the_answer(monkeypatch, net, lie):
    expected, honest = qm.solve(net, method="ctmc")["q"].jobs, qbd.level_queue
    monkeypatch.setattr(qbd, "level_queue", lambda model: attrs.evolve(honest(model), **lie))
    assert qm.solve(net, method="qbd")["q"].jobs == pytest.approx(expected, rel=1e-8)


def test_two_unbounded_queues_are_refused():
    a, b = (qm.Station(name, service=qm.Exponential(rate=1)) for name in "ab")
    with pytest.raises(MethodError, match=r"a\.waiting, b\.waiting"):
        qm.compile(qm.Network(qm.Source("in", rate=0.5) >> a >> b >> qm.Sink("out")), "qbd")
