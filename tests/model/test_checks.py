import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qmodel as qm

ONE = qm.Exponential(mean=1)
a, b, c = (qm.Station(name, service=ONE) for name in "abc")
source, sink = qm.Source("in", rate=0.1), qm.Sink("out")
fork, join, router = qm.Fork("fork"), qm.Join("join"), qm.Router("router")
small = qm.Station("small", service=ONE, capacity=2, when_full="block")
tiny = qm.Station("tiny", service=ONE, capacity=1, when_full="block")


def problems(*flows, **settings):
    with pytest.raises(qm.ModelError) as caught:
        qm.Network(*flows, **settings)
    return caught.value.problems


@pytest.mark.parametrize(
    ("flows", "settings", "code", "node"),
    [
        ([source >> a], {}, "dead-end", "a"),
        ([source >> a >> sink, b >> sink], {}, "unreachable", "b"),
        ([source >> a >> {sink: 0.5, b >> c >> b: 0.5}], {}, "no-exit", "b"),
        ([source >> a >> {sink: 0, a: 1}], {}, "no-exit", "a"),
        ([source >> a >> qm.Delay("a", service=ONE) >> sink], {}, "duplicate-name", "a"),
        ([source >> fork >> [a, b] >> sink], {}, "fork-join", "fork"),
        ([source >> a >> join >> sink], {}, "fork-join", "join"),
        ([source >> fork >> [a, b] >> qm.Join("j", wait_for=3) >> sink], {}, "fork-join", "j"),
        ([source >> fork >> [a >> join, b >> qm.Join("j")] >> sink], {}, "fork-join", "fork"),
        ([source >> fork >> {a: 0.5, b: 0.5} >> join >> sink], {}, "bad-edge", "fork"),
        ([source >> a >> [b, c] >> sink], {}, "ambiguous-route", "a"),
        ([source >> a >> sink >> b], {}, "bad-edge", "out"),
        ([source >> a >> router >> {router: 0.5, sink: 0.5}], {}, "instant-loop", "router"),
        ([source >> qm.Router("r", policy="shortest-queue") >> [a >> sink, sink]], {}, "bad-edge", "r"),
        ([source >> a["job"] >> qm.Station("s", service={"job": ONE})["cut"] >> sink], {}, "no-service", "s"),
        ([small >> tiny >> small], {"population": 4}, "overfull", "small"),
        ([a >> b >> a], {}, "no-jobs", None),
        ([a >> {a: 0.5, sink: 0.5}], {"population": 2}, "open-and-closed", "a"),
        ([source >> a >> sink], {"population": 2}, "open-and-closed", "in"),
        ([a >> b >> c >> b], {"classes": [qm.JobClass("x", population=1, reference=a)]}, "no-return", "a"),
        (
            [source >> a >> sink],
            {"regions": [qm.Region("r", stations=["z"], capacity=1)]},
            "unknown-node",
            "r",
        ),
    ],
)
def test_a_fault_in_the_structure_names_its_node(flows, settings, code, node):
    assert (code, node) in [(problem.code, problem.node) for problem in problems(*flows, **settings)]


def test_a_wrong_sum_shows_the_branches():
    (problem,) = problems(source >> router >> {a >> sink: 0.3, sink: 0.6})
    assert str(problem).startswith("router: probabilities sum to 0.9, not 1 (a 0.3, out 0.6)")


def test_all_problems_come_at_once():
    bad = qm.Station("bad", service=0.5, servers=0, discipline="fcsf", balking=[[0.5]])
    found = problems(qm.Source("in", rate=math.nan) >> a >> {bad: 0.5, sink: 0.4})
    assert {problem.field for problem in found} >= {
        "rate",
        "service",
        "servers",
        "discipline",
        "balking",
        "to",
    }
    assert all(problem.mend for problem in found)
    assert any(problem.mend == "did you mean 'fcfs'?" for problem in found)


@pytest.mark.parametrize(
    "arguments",
    [
        {"servers": 3, "capacity": 2},
        {"discipline": "round-robin"},
        {"retrial": qm.Retrial(ONE)},
        {"weights": {"job": 2}},
        {"servers": 3, "server_speeds": [1, 2]},
        {"vacation": qm.Vacation()},
        {"vacation": qm.Vacation(ONE, interrupt=True)},
        {"capacity": 2, "vacation": qm.Vacation(threshold=3)},
    ],
)
def test_arguments_that_contradict_each_other(arguments):
    assert [each.code for each in problems(source >> qm.Station("s", service=ONE, **arguments) >> sink)] == [
        "conflict"
    ]


def test_a_mistyped_class_suggests_the_nearest():
    station = qm.Station("s", service={"batch": ONE, "wbe": ONE})
    sources = [qm.Source(name, rate=0.1, job_class=name) for name in ("batch", "web")]
    assert "did you mean 'web'?" in [problem.mend for problem in problems(sources >> station >> sink)]


def test_numpy_numbers_and_other_letter_case_are_taken():
    station = qm.Station(
        "s", service=ONE, servers=np.int64(2), capacity=4.0, discipline="PS", speed=np.ones(2)
    )
    assert qm.Network(source >> station >> sink)["s"] == qm.Station(
        "s", service=ONE, servers=2, capacity=4, discipline="ps", speed=[1, 1]
    )


JUNK = st.sampled_from(
    [None, -1, 0, 2, 0.5, math.nan, math.inf, True, "x", [], [1, "x"], {"x": 1}, {}, ONE, a, 10**400]
)
FIELDS = (
    "name service servers capacity when_full discipline quantum weights speed server_speeds balking patience"
)


@settings(max_examples=300)
@given(
    st.dictionaries(st.sampled_from([*FIELDS.split(), "vacation", "breakdown", "retrial"]), JUNK, max_size=2),
    st.dictionaries(st.sampled_from(["rate", "interarrival", "job_class", "batch"]), JUNK, max_size=1),
    st.dictionaries(st.sampled_from(["population", "classes", "name", "regions"]), JUNK, max_size=1),
    st.one_of(st.just(1), JUNK),
)
def test_any_value_gives_a_network_or_a_model_error(station, arrivals, settings, probability):
    station = qm.Station(**{"name": "s", "service": ONE, **station})
    try:
        network = qm.Network(
            qm.Source("in", **{"rate": 1, **arrivals}) >> {station: probability} >> sink, **settings
        )
    except qm.ModelError as error:
        assert all(problem.mend for problem in error.problems)
    else:
        assert qm.Model(network).visits.sum() > 0 and qm.Model(network).features


def test_a_mistyped_class_does_not_lose_its_priority_in_silence():
    sources = (qm.Source(name, rate=0.1, job_class=name) >> a for name in ("gold", "basic"))
    (problem,) = problems(*sources, a >> sink, classes=[qm.JobClass("Gold", priority=1)])
    assert (problem.code, problem.node) == ("unknown-class", "Gold") and "'gold'" in problem.mend
