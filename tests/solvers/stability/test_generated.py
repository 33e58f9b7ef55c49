"""Bounds and theorems against the exact drift of the Markov chain, on generated models near saturation."""

import numpy as np
import pytest
import strategies

import qmodel as qm
from qmodel.compiler.model import Model
from qmodel.solvers.qbd.verdict import queue_drift
from qmodel.solvers.stability import exact

OPEN_AND_MIXED = strategies.MARKOVIAN - {"arrivals", "map"} | {"server-speeds", "region"}


def faster(network, factor):
    sources = [node for node in network.nodes.values() if isinstance(node, qm.Source)]
    return network.replace({f"{each.name}.rate": (np.array(each.rate) * factor).tolist() for each in sources})


@pytest.fixture
def without_the_drift_test(monkeypatch):
    monkeypatch.setattr(exact, "drift_test", lambda model: None)


@pytest.mark.usefixtures("without_the_drift_test")
def test_no_verdict_contradicts_the_drift():
    compared = {"stable": 0, "unstable": 0}
    for seed in range(150):
        network = strategies.network(seed, OPEN_AND_MIXED, stations=(1, 2), population=(1, 2))
        for factor in (1.5, 3, 6):
            busier = faster(network, factor)
            if (drift := queue_drift(Model(busier), most_phases=60)) is None:
                break
            if (found := qm.stability(busier)).verdict != "unknown":
                assert (found.verdict == "stable") == drift.stable, (seed, factor, found, drift)
                compared[found.verdict] += 1
    assert min(compared.values()) >= 25


def test_the_headroom_is_where_the_verdict_turns():
    turned = 0
    for seed in range(60):
        network = strategies.network(seed, OPEN_AND_MIXED - {"closed"})
        if (headroom := qm.stability(network).headroom) not in (None, np.inf):
            verdicts = [qm.stability(faster(network, headroom * step)).verdict for step in (0.999, 1.001)]
            assert verdicts == ["stable", "unstable"], seed
            turned += 1
    assert turned >= 20
