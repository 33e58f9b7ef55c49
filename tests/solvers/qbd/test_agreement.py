"""On generated models, the QBD agrees with one long truncated chain, and with the other exact methods."""

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from strategies import MARKOVIAN, network

import qmodel as qm
from qmodel.compiler.markov import compile_chain
from qmodel.compiler.model import Model
from qmodel.protocol import Options
from qmodel.solvers.markov.stationary import stationary
from qmodel.solvers.qbd.solver import QuasiBirthDeath
from qmodel.solvers.qbd.verdict import queue_drift, shape_of


def one_queue_model(seed):
    """The first model from this seed on that has one unbounded queue, a moderate load and few phases."""
    rng = np.random.default_rng(seed)
    while True:
        small = rng.random() < 0.5
        net = network(int(rng.integers(2**32)), MARKOVIAN, stations=(1, 3), population=(1, 2), small=small)
        bounded = [
            each.name
            for each in Model(net).stations
            if each.capacity and not each.retrial and each.when_full == "drop"
        ]
        if small and bounded:
            net = net.replace({f"{rng.choice(bounded)}.capacity": None})
        model = Model(net)
        shape = shape_of(model)
        if not isinstance(shape, str) and shape.queue.limit is None and shape.phases < 30:
            drift = queue_drift(model)
            if drift is None or drift.load < 0.7:
                return model


def assert_same_flows(found, expected):
    for name, array in attrs.asdict(expected, recurse=False).items():
        np.testing.assert_allclose(getattr(found, name), array, rtol=1e-9, atol=1e-13, err_msg=name)


@settings(max_examples=30)
@given(st.integers(0, 2**32).map(one_queue_model))
def test_the_qbd_agrees_with_a_long_truncated_chain(model):
    chain = compile_chain(model, most_jobs=400)
    law = stationary(chain.generator)
    assert law @ chain.escape_rates() < 1e-14
    assert_same_flows(QuasiBirthDeath().solve(model, Options()).flows, chain.events.flows(chain.totals(law)))


@pytest.mark.parametrize("seed", range(6))
def test_distributions_agree_with_those_of_the_chain(seed):
    net = one_queue_model(seed).network
    ours, theirs = (qm.solve(net, method=method) for method in ("qbd", "ctmc"))
    for station in Model(net).stations:
        for kind in ("jobs_distribution", "jobs_at_arrival", "jobs_at_departure"):
            found, expected = (getattr(result[station.name], kind) for result in (ours, theirs))
            assert found.method == "qbd"
            np.testing.assert_allclose(found.pmf(range(30)), expected.pmf(range(30)), atol=1e-9)
