"""Expected values: Marie's (1978) tables, fixed points computed outside this project, and exact solvers."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qmodel as qm
from qmodel.compiler.model import Model
from qmodel.errors import MethodError
from qmodel.solvers.approximate.partition import subnetworks


def station(name, mean, scv=1, **more):
    return qm.Station(name, service=qm.fit(mean=mean, scv=scv), **more)


def cycle(*nodes, population):
    return qm.Network(
        *(a >> b for a, b in zip(nodes, [*nodes[1:], nodes[0]], strict=True)), population=population
    )


def central_server(cpu, first, second, population=6):
    return qm.Network(cpu >> {first: 0.5, second: 0.5} >> cpu, population=population)


def mesh(population):
    a, b, c = station("a", 1, 10), station("b", 1, 10), station("c", 1, 0.5)
    return qm.Network(
        a >> {b: 0.5, c: 0.5}, b >> {a: 0.5, c: 0.5}, c >> {a: 0.5, b: 0.5}, population=population
    )


def jobs(result):
    return [result[name].jobs for name in sorted(result.stations)]


TABLE_1 = central_server(station("a", 1, 25), station("b", 1, 0.5), station("c", 1, 0.5))
TABLE_2 = central_server(station("a", 1, 25), station("b", 2, 0.5), station("c", 1, 0.5))


@pytest.mark.parametrize(
    ("network", "throughput", "means"),
    [
        (TABLE_1, 0.896441066, [3.8853499, 1.05732505, 1.05732505]),
        (TABLE_2, 0.695607026, [2.59153, 2.87338, 0.53509]),
        (mesh(3), 0.499630437, [1.03673334, 1.03673334, 0.926533318]),
        (mesh(4), 0.533255649, [1.3766436, 1.3766436, 1.24671279]),
        (
            cycle(station("a", 1, 10), station("b", 1, 0.5), population=5),
            0.726320441,
            [2.28122787, 2.71877213],
        ),
        (
            cycle(
                station("a", 2, 10, servers=2),
                station("b", 3, 1 / 3, servers=3),
                station("c", 0.5),
                population=8,
            ),
            0.793613061,
            [3.38325145, 3.95278542, 0.663963129],
        ),
        (
            central_server(station("a", 1, 0.3), station("b", 1.5, 4), station("c", 2, 0.6)),
            0.7967553,
            [2.14207198, 1.61152294, 2.24640508],
        ),
    ],
)
def test_published_fixed_points(network, throughput, means):
    result = qm.solve(network, "marie")
    assert result["a"].throughput == pytest.approx(throughput)
    assert jobs(result) == pytest.approx(means, abs=5e-6)
    assert result.quality == "approximate"


def test_published_subnetwork_with_state_dependent_routing():
    a, choice = station("a", 0.6, 10), qm.Router("choice", policy="fastest-free")
    result = qm.solve(
        qm.Network(a >> choice >> [station("b", 1), station("c", 2)] >> a, population=6), "marie"
    )
    assert result["a"].throughput == pytest.approx(1.09518806)
    assert jobs(result) == pytest.approx([2.26496163, 1.87997017, 1.8550682], rel=1e-5)


def test_closing_an_open_tandem_gives_independent_poisson_queues():
    line = qm.Source("in", rate=0.5) >> station("a", 1, 4) >> station("b", 1, 0.5) >> qm.Sink("out")
    assert jobs(qm.solve(qm.Network(line), "marie")) == pytest.approx([1.75, 0.875])


@pytest.mark.parametrize("rates", [[1.5, 1, 0.5, 0], [1.5, 1, 0.6]])
def test_closing_is_exact_for_one_station_under_a_rate_table(rates):
    network = qm.Network(qm.Source("in", rate=rates) >> station("a", 1, 4) >> qm.Sink("out"))
    found, exact = qm.solve(network, "marie"), qm.solve(network, "ctmc")
    for path in "a.jobs", "a.wait_probability", "system.throughput", "system.response_time":
        assert found.value(path) == pytest.approx(exact.value(path))


FORK, JOIN = qm.Fork("fork"), qm.Join("join")
PARTS = {
    "several servers": station("a", 2, 5, servers=3),
    "speed": station("a", 1, 0.5, speed=[1, 1.5, 1.8]),
    "vacation": station("a", 0.5, 2, vacation=qm.Vacation(duration=qm.Exponential(mean=2))),
    "blocking": station("a", 0.6) >> station("b", 0.7, 0.5, capacity=2, when_full="block"),
    "skipping": station("a", 0.6) >> station("b", 0.7, capacity=2),
    "fork": FORK >> [station("a", 0.6), station("b", 0.7, 3)] >> JOIN,
    "shortest queue": qm.Router("r", policy="shortest-queue") >> [station("a", 1), station("b", 2)],
}


@pytest.mark.parametrize("part", PARTS)
def test_one_part_and_one_exponential_station_are_solved_exactly(part):
    rest = station("z", 1)
    network = qm.Network(rest >> PARTS[part] >> rest, population=5)
    found, exact = qm.solve(network, "marie"), qm.solve(network, "ctmc")
    for metric in "jobs", "waiting_jobs", "throughput", "utilization", "loss_probability", "blocked_fraction":
        for name in exact.stations:
            assert found.value(f"{name}.{metric}") == pytest.approx(exact.value(f"{name}.{metric}"), rel=1e-5)
    assert found["z"].jobs_distribution.pmf(2) == pytest.approx(exact["z"].jobs_distribution.pmf(2), rel=1e-5)


@settings(max_examples=15)
@given(
    st.lists(st.tuples(st.floats(0.1, 5), st.integers(1, 40)), min_size=1, max_size=6), st.integers(1, 900)
)
def test_product_form_networks_are_solved_exactly(stations, population):
    queues = [station(f"s{n}", mean, servers=servers) for n, (mean, servers) in enumerate(stations)]
    network = cycle(qm.Delay("think", service=qm.Deterministic(value=50)), *queues, population=population)
    assert jobs(qm.solve(network, "marie")) == pytest.approx(jobs(qm.solve(network, "convolution")), rel=1e-6)


def test_a_part_with_few_jobs_sits_inside_a_network_with_many():
    rest = station("z", 1)
    network = qm.Network(rest >> station("y", 0.9, 4) >> PARTS["blocking"] >> rest, population=400)
    network = network.replace({"a.service.mean": 0.3, "b.service.mean": 0.3})
    result = qm.solve(network, "marie")
    # The bottleneck never rests, so the part is as good as open.
    opened = qm.Network(qm.Source("in", rate=1) >> PARTS["blocking"] >> qm.Sink("out"))
    alone = qm.solve(opened.replace({"a.service.mean": 0.3, "b.service.mean": 0.3}))
    assert result["a"].jobs == pytest.approx(alone["a"].jobs, rel=1e-3)
    assert sum(jobs(result)) == pytest.approx(400, rel=1e-6)


def test_the_partition_is_the_finest_that_keeps_parts_independent():
    a, b, c, d, e, f = (station(name, 1) for name in "abcdef")
    full = station("full", 1, capacity=1, when_full="block")
    ways = qm.Router("choice", policy="shortest-queue") >> [b >> c, d]
    network = qm.Network(a >> ways >> e >> f >> qm.Router("pass") >> full >> a, population=3)
    assert [set(part) for part in subnetworks(Model(network))] == [{"choice", *"bcd"}, {"f", "pass", "full"}]


def test_a_network_in_one_piece_is_refused():
    network = cycle(station("a", 1), station("b", 1, capacity=2, when_full="block"), population=4)
    assert "nothing to decompose" in qm.methods(network).refusals["marie"]


def test_the_unit_of_time_does_not_matter():
    scaled = TABLE_2.replace(
        {f"{name}.service.mean": 1e-9 * TABLE_2.value(f"{name}.service.mean") for name in "abc"}
    )
    assert jobs(qm.solve(scaled, "marie")) == pytest.approx(jobs(qm.solve(TABLE_2, "marie")))


def test_a_result_pickles_with_its_distributions():
    result = pickle.loads(pickle.dumps(qm.solve(mesh(3), "marie")))
    assert result["a"].jobs_distribution.pmf([0, 3]) == pytest.approx([0.500369563, 0.217387579])


@pytest.mark.parametrize(
    ("method", "network", "means"),
    [
        ("chw", TABLE_1, [4.41118786, 0.77495259, 0.77495259]),
        ("m2", TABLE_1, [4.45411871, 0.78356505, 0.78356505]),
        ("chw", TABLE_2, [3.22946629, 2.16170272, 0.58148615]),
        ("m2", mesh(4), [1.50820857, 1.50820857, 1.02329601]),
    ],
)
def test_chw_and_m2(method, network, means):
    # The iteration stops within 1 % of the population, and the solver shares out the difference.
    expected = np.array(means) * network.population / sum(means)
    assert jobs(qm.solve(network, method)) == pytest.approx(expected)
    assert not qm.methods(network)[method].automatic


def test_m3_stops_near_the_fixed_point_of_marie():
    assert jobs(qm.solve(TABLE_1, "m3")) == pytest.approx([3.88535, 1.05733, 1.05733], rel=0.015)


@pytest.mark.parametrize("method", ["chw", "m2"])
def test_an_iteration_that_does_not_converge_says_so(method):
    network = cycle(station("a", 1, 25), station("b", 1, 10), station("c", 0.3, 0.5), population=10)
    with pytest.raises(MethodError, match="did not converge"):
        qm.solve(network, method)
