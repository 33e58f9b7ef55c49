import pytest

import qmodel as qm

ONE = qm.Exponential(mean=1)
sink = qm.Sink("out")
db = qm.Station("db", service=qm.LogNormal(mean=0.5, scv=4), vacation=qm.Vacation(ONE), meta={"x": 1})
dotted = qm.Station("db.service", service={"job": ONE}, speed=[1, 2])
NETWORK = qm.Network(qm.Source("users", rate=1) >> {db: 0.2, dotted: 0.2, sink: 0.6}, [db, dotted] >> sink)


@pytest.mark.parametrize(
    "path",
    [
        "users.rate",
        "db.servers",
        "db.capacity",
        "db.service.mean",
        "db.service.rate",
        "db.service.scv",
        "db.vacation.duration.rate",
        "db.vacation.threshold",
        "db.service.servers",
        "db.service.service.job.mean",
        "db.service.speed.1",
    ],
)
def test_a_path_changes_a_copy(path):
    before = NETWORK.value(path)
    changed = NETWORK.replace({path: 3})
    assert changed.value(path) == pytest.approx(3)
    assert NETWORK.value(path) == before and changed["db"].meta == {"x": 1}


def test_every_listed_parameter_can_be_read():
    listed = NETWORK.parameters()
    assert {"users.rate", "users.to.db", "db.service.scv"} <= set(listed)
    assert listed == {path: NETWORK.value(path) for path in listed}


def test_the_other_branches_keep_their_proportions():
    changed = NETWORK.replace({"users.to.db": 0.6})
    assert [edge.probability for edge in changed.edges[:3]] == pytest.approx([0.6, 0.1, 0.3])
    assert qm.Model(changed).visits[:, 0] == pytest.approx([0.6, 0.1])


def test_a_mistyped_path_suggests_the_nearest():
    with pytest.raises(qm.PathError, match=r"did you mean 'db\.servers'"):
        NETWORK.replace({"db.severs": 2})


@pytest.mark.parametrize(
    "change", [{"db.servers": 0}, {"db.service.mean": -1}, {"users.to.db": 2}, {"db.service": {"other": ONE}}]
)
def test_the_copy_is_checked(change):
    with pytest.raises(qm.ModelError, match="db"):
        NETWORK.replace(change)


def test_population_names_the_only_closed_class():
    a, b = (qm.Station(name, service=ONE, capacity=3, when_full="block") for name in "ab")
    for network in (
        qm.Network(a >> b >> a, population=2),
        qm.Network(a >> b >> a, classes=[qm.JobClass("x", population=2)]),
    ):
        assert qm.Model(network.replace({"population": 5})).chains[0].population == 5
        with pytest.raises(qm.ModelError, match="cannot fit"):
            network.replace({"population": 7})


def test_the_rate_of_a_renewal_source_keeps_its_shape():
    network = qm.kendall("E3/M/1", arrival_rate=1, service_rate=4).replace({"arrivals.rate": 2})
    assert network["arrivals"].interarrival == qm.Erlang(phases=3, mean=0.5)
    assert network.value("arrivals.rate") == 2
