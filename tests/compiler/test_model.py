import functools
import operator

import attrs
import numpy as np
import pytest

import qmodel as qm
from qmodel import Feature

ONE = qm.Exponential(mean=1)
a, b, c = (qm.Station(name, service=ONE) for name in "abc")
source, sink = qm.Source("in", rate=2), qm.Sink("out")


def visits(network):
    model = qm.Model(network)
    return {key: flow for key, flow in model.traffic.items() if key[0] in model.station_index}


def test_feedback_multiplies_the_traffic():
    network = qm.Network(source >> a >> {b >> a: 0.75, sink: 0.25})
    assert visits(network) == pytest.approx({("a", "job"): 8, ("b", "job"): 6})


def test_a_join_passes_one_job_in_the_class_that_was_forked():
    network = qm.Network(source >> qm.Fork("f") >> [a["left"], a["right"] >> b] >> qm.Join("j") >> c >> sink)
    expected = {("a", "left"): 2, ("a", "right"): 2, ("b", "right"): 2, ("c", "job"): 2}
    assert visits(network) == pytest.approx(expected)


def test_closed_classes_start_on_their_own_loops():
    network = qm.Network(
        b >> a,
        c >> a,
        a["x"] >> b["x"],
        a["y"] >> c["y"],
        classes=[qm.JobClass(n, population=1) for n in "xy"],
    )
    assert [chain.reference for chain in qm.Model(network).chains] == ["b", "a"]
    assert visits(network) == pytest.approx({("b", "x"): 1, ("a", "x"): 1, ("a", "y"): 1, ("c", "y"): 1})


def test_a_loop_of_nothing_but_a_fork_counts_its_cycles_there():
    fork = qm.Fork("f")
    model = qm.Model(qm.Network(fork >> [a, b] >> qm.Join("j") >> fork, population=2))
    assert model.chains[0].reference == "f" and model.visits[:, 0] == pytest.approx([1, 1])


@pytest.mark.parametrize("size", [300, 700])
def test_large_networks_are_solved_sparsely(size):
    stations = [qm.Station(f"s{i}", service=ONE) for i in range(size)]
    line = functools.reduce(operator.rshift, [source, *stations])
    assert qm.Model(qm.Network(line >> {stations[-1]: 0.5, sink: 0.5})).visits[:, 0] == pytest.approx(
        np.array([2] * (size - 1) + [4])
    )


def test_a_branch_that_is_switched_off_is_hidden_from_solvers():
    assert list(qm.Model(qm.Network(source >> {a: 1, b >> c: 0} >> sink)).station_index) == ["a"]


def test_features_without_effect_are_dropped():
    idle = qm.Station("s", service=ONE, capacity=5, speed=2, balking=[0], discipline="priority")
    model = qm.Model(qm.Network(idle >> a >> idle, population=5))
    assert set(model.features) == {Feature.CLOSED} and model.mean_service[0, 0] == 0.5


SHOWN_BY = {
    "service": qm.Deterministic(value=1),
    "servers": 2,
    "capacity": 2,
    "discipline": "lcfs",
    "speed": [1, 2],
    "server_speeds": [1, 2],
    "balking": [0, 1],
    "patience": ONE,
    "vacation": qm.Vacation(ONE),
    "breakdown": qm.Breakdown(ONE, ONE),
}
NEEDS_ANOTHER = {"when_full", "quantum", "weights", "retrial"}


@pytest.mark.parametrize(
    "field", sorted({f.name for f in attrs.fields(qm.Station)} - {"name", "meta"} - NEEDS_ANOTHER)
)
def test_every_argument_of_a_station_shows_as_a_feature(field):
    """A new argument fails here until it has a Feature, and so until solvers refuse it."""
    station = qm.Station("s", **{"service": ONE, field: SHOWN_BY[field]})
    assert "(at s)" in qm.Model(qm.Network(source >> station >> sink)).features.beyond({Feature.OPEN})
