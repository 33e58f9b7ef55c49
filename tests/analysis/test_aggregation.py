"""Norton's theorem: the original network, solved whole, gives the expected values."""

import pytest
from pytest import approx

import qmodel as qm

EXP = qm.Exponential
USERS = qm.Delay("users", service=EXP(mean=5))
CPU = qm.Station("cpu", service=qm.LogNormal(mean=0.1, scv=3), discipline="ps")
DISK = qm.Station("disk", service=EXP(mean=0.4), servers=2)
TAPE = qm.Station("tape", service=EXP(mean=0.9))


def host(after):
    return CPU >> qm.Router("next") >> {DISK: 0.6, TAPE: 0.1, after: 0.3}, DISK >> CPU, TAPE >> CPU


CLOSED = qm.Network(USERS >> CPU, *host(USERS), population=25)


def assert_same(whole, small, group, name="aggregate"):
    expected, found = qm.solve(whole), qm.solve(small)
    for path in ("system.throughput", "system.response_time"):
        assert found.value(path) == approx(expected.value(path), rel=1e-10)
    assert found[name].jobs == approx(sum(expected[each].jobs for each in group), rel=1e-10)
    for station in set(expected.stations) - set(group):
        assert found[station].jobs_distribution.pmf(range(9)) == approx(
            expected[station].jobs_distribution.pmf(range(9)), rel=1e-9
        )
        assert found[station].throughput == approx(expected[station].throughput, rel=1e-10)


@pytest.mark.parametrize(
    "group",
    [["cpu", "disk", "tape"], ["disk", "tape"], ["cpu"], ["cpu", "tape"], ["users", "cpu", "disk", "tape"]],
)
def test_closed_network_is_unchanged(group):
    assert_same(CLOSED, qm.aggregate(CLOSED, group), group)


def test_it_stays_exact_when_the_rest_changes():
    group, change = ["cpu", "disk", "tape"], {"users.service.mean": 40, "population": 60}
    small = qm.aggregate(CLOSED, [CPU, DISK, TAPE], name="host", most_jobs=60)
    assert list(small.nodes) == ["users", "host"]
    assert_same(CLOSED.replace(change), small.replace(change), group, "host")


@pytest.mark.parametrize("rate", [2, [3, 3, 2, 1]])
@pytest.mark.parametrize("group", [["cpu", "disk", "tape"], ["disk", "tape"]])
def test_open_network_is_unchanged(rate, group):
    network = qm.Network(qm.Source("in", rate=rate) >> CPU, *host(qm.Sink("out")))
    assert_same(network, qm.aggregate(network, group), group)


def test_the_reference_moves_to_a_station_that_counts_the_same_cycles():
    network = qm.Network(USERS >> DISK >> TAPE >> USERS, classes=[qm.JobClass("x", population=4)])
    assert_same(network, qm.aggregate(network, ["users", "disk"]), ["users", "disk"])
    with pytest.raises(qm.ModelError, match="cycles are counted here"):
        qm.aggregate(CLOSED, ["users", "tape"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"stations": ["dsk"]}, "did you mean 'disk'"),
        ({"stations": []}, "no job spends any time"),
        ({"stations": ["disk"], "name": "cpu"}, "another node"),
        ({"stations": ["disk"], "most_jobs": -1}, "most_jobs"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(qm.ModelError, match=message):
        qm.aggregate(CLOSED, **arguments)


def test_what_would_not_be_exact_is_refused():
    with pytest.raises(qm.NoMethodError, match="cpu is FCFS with non-exponential service"):
        qm.aggregate(CLOSED.replace({"cpu.discipline": "fcfs"}), ["disk", "tape"])
    classes = [qm.JobClass(name, population=2) for name in "ab"]
    with pytest.raises(qm.ModelError, match="one class"):
        qm.aggregate(qm.Network(USERS >> DISK >> USERS, classes=classes), ["disk"])
