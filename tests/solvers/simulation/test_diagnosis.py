"""The simulator is called directly here, so that the stability tests do not answer for it."""

import pytest

import qmodel as qm
from qmodel import Exponential
from qmodel.compiler.model import Model
from qmodel.protocol import Options
from qmodel.solvers.simulation.diagnosis import Growth
from qmodel.solvers.simulation.solver import Simulation

OUT = qm.Sink("out")


@pytest.fixture(autouse=True)
def no_proofs(monkeypatch):
    monkeypatch.setattr(Growth, "_is_proved_stable", lambda _: False)


def simulate(network, **options):
    return Simulation().solve(Model(network), Options(**{"time_limit": 120} | options))


def queue(rate, **station):
    return qm.Network(
        qm.Source("in", rate=rate) >> qm.Station("q", service=Exponential(rate=1), **station) >> OUT
    )


def blocking(name, **more):
    return qm.Station(name, service=Exponential(rate=1), capacity=2, when_full="block", **more)


def test_rybko_stolyar_just_past_its_virtual_limit_is_unstable():
    quick, slow = Exponential(mean=0.1), Exponential(mean=0.51)
    a = qm.Station("a", service={"east": quick, "west2": slow}, discipline="priority-preemptive")
    b = qm.Station("b", service={"west": quick, "east2": slow}, discipline="priority-preemptive")
    network = qm.Network(
        qm.Source("left", rate=1, job_class="east") >> a["east"] >> b["east2"] >> OUT,
        qm.Source("right", rate=1, job_class="west") >> b["west"] >> a["west2"] >> OUT,
        classes=[qm.JobClass("east2", priority=1), qm.JobClass("west2", priority=1)],
    )
    with pytest.raises(qm.UnstableError, match="keep growing") as caught:
        simulate(network)
    assert set(caught.value.stations) == {"a", "b"}


def test_bramsons_network_is_unstable():
    laws = {f"step{n}": Exponential(mean=m) for n, m in enumerate([0.001, 0.897, 0.001, 0.001, 0.001, 0.899])}
    a, b = qm.Station("a", service=laws), qm.Station("b", service=laws)
    flow = qm.Source("in", rate=1, job_class="step0")
    for station, step in zip([a, b, b, b, b, a], laws, strict=True):
        flow = flow >> station[step]
    with pytest.raises(qm.UnstableError):
        simulate(qm.Network(flow >> OUT))


def test_only_the_growing_station_is_named():
    quick, slow = (qm.Station(name, service=Exponential(rate=r)) for name, r in (("quick", 2), ("slow", 0.8)))
    with pytest.raises(qm.UnstableError, match=r"about 0\.2 jobs") as caught:
        simulate(qm.Network(qm.Source("in", rate=1) >> quick >> slow >> OUT))
    assert caught.value.stations == ("slow",)


def test_a_queue_outside_a_region_can_grow_too():
    region = qm.Region("pool", stations=["q"], capacity=1, when_full="wait")
    flow = qm.Source("in", rate=1.5) >> qm.Station("q", service=Exponential(rate=1), servers=4) >> OUT
    with pytest.raises(qm.UnstableError, match="at q "):
        simulate(qm.Network(flow, regions=[region]))


@pytest.mark.parametrize(
    ("network", "jobs"),
    [
        (queue(0.99), 99),
        (queue(2, patience=Exponential(mean=1500)), 1500),
        (queue(2, speed=[1] * 3000 + [4]), 3000),
    ],
    ids=["near saturation", "very patient", "speeds up late"],
)
def test_a_stable_queue_that_grows_for_long_is_not_called_unstable(network, jobs):
    assert simulate(network, tolerance=0.3).flows.jobs.item() == pytest.approx(jobs, rel=0.3)


def test_growth_that_is_cut_short_is_no_number():
    with pytest.raises(qm.NoMethodError, match="still growing"):
        simulate(queue(1.1), settings={"run_length": 4000})


def test_a_deadlock_names_its_circle_while_the_rest_runs_on():
    a, b, feeder = blocking("a"), blocking("b"), blocking("feeder")
    elsewhere = qm.Station("elsewhere", service=Exponential(rate=2))
    flows = qm.Source("in", rate=1) >> {feeder: 0.5, elsewhere: 0.5}, feeder >> a >> b >> {a: 0.5, OUT: 0.5}
    with pytest.raises(qm.ModelError, match="deadlock: a, b are full") as caught:
        simulate(qm.Network(*flows, elsewhere >> OUT))
    assert caught.value.problems[0].code == "deadlock"


def test_a_closed_deadlock():
    a, b = blocking("a"), blocking("b")
    with pytest.raises(qm.ModelError, match="deadlock: a, b"):
        simulate(qm.Network(a >> b >> a, population=4))


def test_a_circle_of_full_stations_is_no_deadlock_if_jobs_abandon():
    a, b = blocking("a", patience=Exponential(mean=5)), blocking("b")
    solution = simulate(qm.Network(qm.Source("in", rate=2) >> a >> b >> {a: 0.5, OUT: 0.5}), tolerance=0.1)
    assert solution.flows.chain_throughput.item() > 0.05
    assert not solution.warnings


def test_a_deadlock_too_rare_to_be_seen_is_warned_of():
    a, b = (qm.Station(name, service=Exponential(rate=1), capacity=20, when_full="block") for name in "ab")
    solution = simulate(qm.Network(qm.Source("in", rate=0.1) >> a >> b >> {a: 0.5, OUT: 0.5}), tolerance=0.1)
    assert "a, b can fill up and block each other" in solution.warnings[0]


def test_servers_that_wait_for_more_jobs_than_there_are():
    sleepy = qm.Station("sleepy", service=Exponential(rate=1), vacation=qm.Vacation(threshold=3))
    with pytest.raises(qm.ModelError, match="sleepy"):
        simulate(qm.Network(sleepy >> qm.Delay("d", service=Exponential(rate=1)) >> sleepy, population=2))
