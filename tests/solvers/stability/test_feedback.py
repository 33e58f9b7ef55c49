"""Classes that revisit stations. The thresholds are those of Rybko and Stolyar, and of Lu and Kumar."""

import numpy as np
import pytest
from reentrant import bramson, lines, lu_kumar_routes, rybko_stolyar, rybko_stolyar_routes

import qmodel as qm
from qmodel.solvers.fluid.limit import Buffers
from qmodel.solvers.stability import lyapunov, theorems
from qmodel.solvers.stability.cycles import growing_cycle
from qmodel.solvers.stability.virtual import heaviest_virtual_station

PREEMPTIVE = "priority-preemptive"
BOTH = pytest.mark.parametrize("routes", [rybko_stolyar_routes, lu_kumar_routes])
SIDES = pytest.mark.parametrize(("second", "expected"), [(0.49, "stable"), (0.51, "unstable")])


def verdict(network):
    return qm.stability(network).verdict


@BOTH
@pytest.mark.parametrize("second", [0.3, 0.49, 0.499, 0.5, 0.501, 0.51, 0.8])
def test_unstable_exactly_from_a_virtual_load_of_1(routes, second):
    found = qm.stability(lines(*routes(second), discipline=PREEMPTIVE))
    assert found.verdict == ("stable" if second < 0.5 else "unstable")
    assert found.loads == pytest.approx({"a": second + 0.1, "b": second + 0.1})
    assert found.headroom == pytest.approx(0.5 / second)
    if second >= 0.5:
        assert (found.load, set(found.stations)) == (pytest.approx(2 * second), {"a", "b"})
        assert "virtual station" in found.reason


@BOTH
@SIDES
def test_names_and_order_do_not_matter(routes, second, expected):
    network = lines(*routes(second, a="z.1", b="0")[::-1], discipline=PREEMPTIVE)
    nodes, edges = list(network.nodes.values()), network.edges
    assert verdict(qm.Network.from_parts(nodes[::-1], edges[::-1], classes=network.classes[::-1])) == expected


@BOTH
@SIDES
def test_as_part_of_a_larger_network(routes, second, expected):
    longer = [[("front", 0.3, 0), ("delay", 5, 0), *route, ("back", 0.4, 0)] for route in routes(second)]
    side = [("other", 0.5, 0), ("a", 0.2, -1), ("back", 0.1, 0), ("other", 0.3, 0)]
    shared = {name: {"discipline": "fcfs"} for name in ("front", "back", "other")}
    assert verdict(lines(*longer, side[:3], discipline=PREEMPTIVE, **shared)) == expected


@SIDES
@pytest.mark.parametrize("between", ["c", "delay"])
def test_with_a_node_inside_the_loop(second, expected, between):
    first, other = rybko_stolyar_routes(second)
    first.insert(1, (between, 0.05, 0))
    assert verdict(lines(first, other, discipline=PREEMPTIVE)) == expected


@SIDES
def test_a_higher_priority_slows_the_virtual_station_down(second, expected):
    urgent = [[("a", 0.2, 9)], [("b", 0.2, 9)]]
    assert verdict(lines(*rybko_stolyar_routes(0.8 * second), *urgent, discipline=PREEMPTIVE)) == expected


@SIDES
def test_without_preemption_the_fluid_cycle_decides(second, expected):
    assert verdict(rybko_stolyar(second, "priority")) == expected


def test_several_servers():
    two = {"servers": 2}
    assert "fluid cycle" in qm.stability(rybko_stolyar(1.2, a=two, b=two)).reason
    assert verdict(rybko_stolyar(0.9, a=two, b=two)) == "stable"


@BOTH
def test_first_buffer_first_is_stable(routes):
    found = qm.stability(lines(*routes(0.89, later=-1), discipline=PREEMPTIVE))
    assert (found.verdict, found.headroom) == ("stable", pytest.approx(1 / 0.99))


def test_last_buffer_first_is_stable():
    route = [
        (name, mean, i) for i, (name, mean) in enumerate(zip("abbab", [0.1, 0.7, 0.1, 0.8, 0.1], strict=True))
    ]
    assert "last buffer first" in qm.stability(lines(route, discipline=PREEMPTIVE)).reason


@pytest.mark.parametrize("method", ["auto", "simulation", "fluid"])
def test_bramsons_network_is_unstable_under_every_method(method):
    with pytest.raises(qm.UnstableError, match="fluid cycle") as caught:
        qm.solve(bramson(), method=method)
    assert set(caught.value.stations) == {"a", "b"}


@pytest.mark.parametrize("discipline", ["ps", "lcfs-preemptive", "priority", PREEMPTIVE])
def test_another_discipline_cures_bramsons_network(discipline):
    assert verdict(bramson(discipline)) == "stable"


def test_a_discipline_without_a_fluid_model_leaves_it_unknown():
    found = qm.stability(bramson("shortest-job-first"))
    assert (found.verdict, found.headroom) == ("unknown", None)


def test_regular_services_without_preemption_are_no_evidence():
    assert verdict(rybko_stolyar(0.6, "priority", law=lambda mean: qm.Deterministic(value=mean))) == "unknown"


def test_services_of_no_length():
    def network(second):
        route = [("a", 0, 0), ("b", second, 1), ("b", 0, 0), ("a", second, 1)]
        return lines(route, discipline=PREEMPTIVE, law=lambda mean: qm.Deterministic(value=mean))

    assert [verdict(network(second)) for second in (0.49, 0.51)] == ["stable", "unstable"]


def test_one_mean_at_each_station_is_enough_under_fcfs():
    route = [(name, 0.33, 0) for name in "abcacbbac"]
    assert (
        "Bramson 1996" in qm.stability(lines(route, law=lambda mean: qm.LogNormal(mean=mean, scv=3))).reason
    )


def test_classes_on_common_routes_are_stable_under_fcfs():
    def station(name, red, blue):
        return qm.Station(name, service={"red": qm.Exponential(mean=red), "blue": qm.Exponential(mean=blue)})

    a, b = station("a", 0.09, 0.005), station("b", 0.005, 0.09)
    sources = [qm.Source(name, rate=1, job_class=name) >> a for name in ("red", "blue")]
    assert "same mix" in qm.stability(qm.Network(*sources, a >> b >> {a: 0.9, qm.Sink("out"): 0.1})).reason


def test_losses_inside_the_loop_void_the_evidence_but_not_the_proofs():
    first, other = rybko_stolyar_routes(0.6)
    first.insert(1, ("c", 0.05, 0))
    assert verdict(lines(first, other, discipline=PREEMPTIVE, c={"capacity": 1})) == "unknown"
    assert verdict(rybko_stolyar(0.6, a={"capacity": 50})) == "stable"


def arrays(second, first=0.1):
    routing = np.zeros((4, 4))
    routing[0, 1] = routing[2, 3] = 1
    means, odd = np.array([first, second] * 2), np.array([0.0, 1, 0, 1])
    return Buffers(np.array([0, 1, 1, 0]), means, routing, 1 - odd, priority=odd)


def test_the_cycle_grows_by_the_factor_of_theory():
    # Each half of the cycle multiplies the fluid by m / (1 - m).
    assert growing_cycle(arrays(0.6)).factor == pytest.approx(1.5**2, rel=0.04)
    assert growing_cycle(arrays(0.45)) is None


def test_a_lyapunov_function_falls_under_every_allocation():
    buffers = arrays(0.49)
    forms = lyapunov.piecewise_linear_function(buffers)
    moves = (buffers.routing - np.eye(4)) / buffers.means[:, None]
    for form, own, other in ((forms[0], (0, 3), (1, 2)), (forms[1], (1, 2), (0, 3))):
        for effect in (0, *moves[list(other)]):
            assert ((buffers.arrivals + moves[list(own)] + effect) @ form < 0).all()


def test_no_proof_holds_where_there_is_evidence():
    rng, seen = np.random.default_rng(1), set()
    for _ in range(25):
        second = rng.uniform(0.35, 0.65)
        buffers = arrays(second, first=rng.uniform(0.01, 0.3))
        proofs = [
            lyapunov.piecewise_linear_function(buffers) is not None,
            lyapunov.quadratic_function(buffers) is not None,
            theorems.backlog_gain(buffers, np.array([], dtype=int)) < 1,
        ]
        assert heaviest_virtual_station(buffers, np.ones(4, bool)).load == pytest.approx(2 * second)
        assert any(proofs) == proofs[0] == (second < 0.5)
        seen.add(proofs[0])
    assert seen == {True, False}
