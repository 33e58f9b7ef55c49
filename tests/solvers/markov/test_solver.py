"""Whole models through their Markov chain. Expected values were computed outside this project, or by hand."""

import functools
import operator
import pickle

import numpy as np
import pytest
from pytest import approx

import qmodel as qm

SINK, FORK, JOIN = qm.Sink("out"), qm.Fork("fork"), qm.Join("join")


def station(name, mean, scv=1, **more):
    return qm.Station(name, service=qm.fit(mean=mean, scv=scv), **more)


def line(*nodes):
    return functools.reduce(operator.rshift, nodes)


def cycle(*nodes, population):
    return qm.Network(line(*nodes, nodes[0]), population=population)


def exactly(network, **options):
    result = qm.solve(network, **options)
    assert result.quality == "exact"
    return result


def central_server(cpu, first, second):
    return qm.Network(cpu >> {first: 0.5, second: 0.5} >> cpu, population=6)


def mesh(a, b, c, population):
    flows = a >> {b: 0.5, c: 0.5}, b >> {a: 0.5, c: 0.5}, c >> {a: 0.5, b: 0.5}
    return qm.Network(*flows, population=population)


A, B, C = station("a", 1, 10), station("b", 1, 10), station("c", 1, 0.5)
FASTEST = qm.Router("choice", policy="fastest-free") >> [station("b", 1), station("c", 2)]
# The networks of Marie (1978) and variants of them: the throughput at a, and the jobs at each station.
CLOSED = {
    "table 1": (
        central_server(station("a", 1, 25), station("b", 1, 0.5), C),
        [0.8956565341, 3.833989035, 1.083005483, 1.083005483],
    ),
    "table 2": (
        central_server(station("a", 1, 25), station("b", 2, 0.5), C),
        [0.702352618, 2.575943056, 2.823959282, 0.6000976627],
    ),
    "table 3, three jobs": (mesh(A, B, C, 3), [0.5007055133, 1.030000058, 1.030000058, 0.9399998844]),
    "table 3, four jobs": (mesh(A, B, C, 4), [0.5365323169, 1.363181066, 1.363181066, 1.273637868]),
    "cycle": (cycle(A, B, C, population=3), [0.496341467, 1.017057509, 1.038862203, 0.944080288]),
    "several servers": (
        cycle(
            station("a", 2, 10, servers=2), station("b", 3, 1 / 3, servers=3), station("c", 0.5), population=8
        ),
        [0.7845244843, 3.40993803, 3.992840445, 0.5972215249],
    ),
    "one exponential": (cycle(A, station("b", 0.8), population=5), [0.7943870309, 2.794642793, 2.205357207]),
    "two phase-type": (cycle(A, C, population=5), [0.7176592041, 2.273506382, 2.726493618]),
    "generalised Erlang": (
        central_server(station("a", 1, 0.3), station("b", 1.5, 4), station("c", 2, 0.6)),
        [0.7940721043, 2.244418742, 1.564774036, 2.190807222],
    ),
    "fastest free": (
        cycle(station("a", 0.6, 10), FASTEST, population=6),
        [1.094658349, 2.203317252, 1.915339297, 1.881343451],
    ),
}


@pytest.mark.parametrize("name", CLOSED)
def test_closed_networks_with_phase_type_service(name):
    network, expected = CLOSED[name]
    result = exactly(network)
    assert [result["a"].throughput, *(result[each].jobs for each in sorted(result))] == approx(expected, 1e-8)


def test_a_marginal_law():
    expected = [0.1043434659, 0.1175844905, 0.1093009686, 0.09582513575, 0.08137873975, 0.06459095672]
    assert exactly(CLOSED["table 1"][0])["a"].jobs_distribution.pmf(range(6)) == approx(expected, 1e-8)


@pytest.mark.parametrize(
    ("jobs", "states", "throughput"), [(20, 11_521, 0.9476498548), (40, 88_641, 0.9920007867)]
)
def test_the_benchmark_cycle(jobs, states, throughput):
    odds = np.array([1 + 0.6**0.5, 1 - 0.6**0.5]) / 2
    uneven = qm.Station("c", service=qm.HyperExponential(probabilities=odds, rates=2 * odds / 0.8))
    result = exactly(
        cycle(station("a", 1, 0.5), station("b", 0.9, 0.5), uneven, station("d", 0.7), population=jobs)
    )
    assert (result.system.throughput, result.details["states"]) == (approx(throughput, 1e-9), states)


def blocking(means, capacities):
    pairs = enumerate(zip(means, capacities, strict=True))
    return [station(f"s{i}", mean, capacity=room, when_full="block") for i, (mean, room) in pairs]


def test_the_blocking_cycle_of_bolch():
    result = exactly(cycle(*blocking([2, 0.9], [7, 5]), population=10))
    assert [result[each].jobs for each in result] == approx([6.7385, 3.2615], abs=5e-5)
    assert result.system.throughput == approx(0.48851, abs=5e-6)


def test_the_blocking_cycle_of_akyildiz():
    result = exactly(cycle(*blocking([1.5, 2, 1], [4, 5, 5]), population=10))
    assert [result[each].response_time for each in result] == approx([7.8625, 8.3313, 5.1496], abs=5e-5)
    assert result.system.throughput == approx(0.46853, abs=5e-6)


@pytest.mark.parametrize(("size", "throughput"), [(2, 2 / 3), (3, 22 / 39), (4, 0.5147755), (5, 0.4857981)])
def test_a_saturated_line_without_buffers(size, throughput):
    result = exactly(
        cycle(station("first", 1), *blocking([1] * (size - 1), [1] * (size - 1)), population=size)
    )
    assert result.system.throughput == approx(throughput, abs=5e-8)
    assert result["first"].blocked_fraction == approx(1 - throughput, abs=5e-8)


def test_a_deadlock_names_its_stations():
    a, b = blocking([1, 1], [1, 1])
    network = qm.Network(qm.Source("in", rate=0.1) >> a >> b >> {a: 0.1, station("other", 1) >> SINK: 0.9})
    with pytest.raises(qm.ModelError, match=r"s0.*s1") as caught:
        qm.solve(network)
    assert "other" not in str(caught.value) and caught.value.problems[0].code == "deadlock"


@pytest.mark.parametrize("method", ["auto", "ctmc"])
@pytest.mark.parametrize("load", [0.2, 0.5, 0.8])
def test_two_equal_branches_by_flatto_and_hahn(load, method):
    network = qm.Network(
        qm.Source("in", rate=load) >> FORK >> [station("a", 1), station("b", 1)] >> JOIN >> SINK
    )
    result = exactly(network, method=method)
    assert result.system.response_time == approx((12 - load) / 8 / (1 - load), 1e-8)


@pytest.mark.parametrize(
    ("rates", "shared_jobs", "response"),
    [
        ((50, 50, 10), 0.3577652403372278, 0.2521524404902667),
        ((2, 2, 10), 0.2613093856434018, 1.5725129667157995),
        ((10, 10, 4), 1.414808302408047, 0.9716778402077954),
        ((1.25, 1.25, 4), 1.0359096785789292, 6.125859421109825),
        ((2, 3, 4), 1.1870644285635183, 1.7727998339033797),
    ],
)
def test_branches_that_share_a_queue_before_the_join(rates, shared_jobs, response):
    a, b, shared = (station(name, 1 / rate) for name, rate in zip(("a", "b", "shared"), rates, strict=True))
    result = exactly(qm.Network(qm.Source("in", rate=1) >> FORK >> [a, b] >> shared >> JOIN >> SINK))
    assert (result["shared"].jobs, result.system.response_time) == approx((shared_jobs, response), 2e-8)


def test_one_job_through_nested_forks_takes_the_longest_of_three_times():
    inner = qm.Fork("inner") >> [station("b", 1), station("c", 1)] >> qm.Join("both")
    result = exactly(cycle(station("rest", 2), FORK >> [station("a", 1), inner] >> JOIN, population=1))
    assert result.system.response_time == approx(2 + 1 + 1 / 2 + 1 / 3)


def test_a_quorum_among_delays_takes_an_order_statistic():
    branches = [qm.Delay(name, service=qm.Exponential(mean=1)) for name in "abc"]
    network = cycle(station("rest", 20), FORK >> branches >> qm.Join("join", wait_for=2), population=1)
    result = qm.solve(network, tolerance=0.005)
    low, high = result.interval("system.response_time")
    assert low - 1e-7 <= 20 + 1 / 3 + 1 / 2 <= high + 1e-7


def test_an_open_tandem_is_truncated_without_a_trace():
    network = qm.Network(qm.Source("in", rate=0.5) >> station("a", 1, 4) >> station("b", 1, 0.5) >> SINK)
    result = exactly(network)
    assert result["a"].jobs == approx(1.75, 1e-8)  # Pollaczek-Khinchine
    assert result["b"].jobs == approx(1.20481, abs=5e-6)
    assert result.details["truncation_error"] <= 1e-8 and "cut off" in result.explain()


def test_the_shortest_queue_counts_jobs_less_servers():
    """With 24 jobs at 20 servers and 31 at 30, the next job goes to the second."""
    few, many = station("few", 1e9, servers=20), station("many", 1e9, servers=30)
    router = qm.Router("router", policy="shortest-queue")
    network = qm.Network(qm.Source("in", rate=1) >> router >> [few, many] >> SINK)
    path = qm.transient(network, [1e-3], {"few": 24, "many": 31}, method="ctmc")
    assert (path["few"].jobs[0], path["many"].jobs[0]) == approx((24, 31.001), abs=1e-6)


def test_round_robin_routing_gives_each_station_erlang_arrivals():
    router = qm.Router("router", policy="round-robin")
    network = qm.Network(qm.Source("in", rate=1) >> router >> [station("a", 1), station("b", 1)] >> SINK)
    alone = qm.solve(qm.kendall("E2/M/1", arrival_rate=0.5, service_rate=1), "closed-form")["queue"]
    assert exactly(network)["b"].jobs == approx(alone.jobs, 1e-8)


def test_overflow_fills_trunks_in_order():
    """The first two together, and all three, are Erlang loss systems at 2 erlangs."""
    router, trunks = qm.Router("router", policy="overflow"), [station(name, 1, capacity=1) for name in "abc"]
    result = exactly(qm.Network(qm.Source("in", rate=2) >> router >> trunks >> SINK))
    assert result["c"].throughput == approx(2 * (2 / 5 - 4 / 19))
    assert result.system.loss_probability == approx(4 / 19)


def test_percentiles_in_a_network_follow_what_arrivals_find():
    """In a cycle of two equal stations, an arrival finds 0, 1 or 2 of the other jobs with equal odds."""
    found = qm.solve(cycle(station("a", 1), station("b", 1), population=3), "ctmc")["a"]
    erlangs = [qm.Erlang(phases=n, mean=n) for n in (1, 2, 3)]
    assert found.jobs_at_arrival.pmf([0, 1, 2]) == approx([1 / 3] * 3)
    assert found.response_time_distribution.cdf(2.5) == approx(np.mean([law.cdf(2.5) for law in erlangs]))
    assert found.response_time_distribution.method == "ctmc"


@pytest.mark.parametrize("servers", [1, 2])
def test_sharing_interrupts_a_working_vacation_as_a_queue_does(servers):
    """With exponential laws, the discipline cannot change the number of jobs."""
    vacation = qm.Vacation(qm.Exponential(mean=5), service=qm.Exponential(mean=3), interrupt=True)
    queue = station("q", 0.5, servers=servers, capacity=5, vacation=vacation)
    network = qm.Network(qm.Source("in", rate=1) >> queue >> SINK)
    assert exactly(network.replace({"q.discipline": "ps"}))["q"].jobs == approx(exactly(network)["q"].jobs)


def test_a_job_that_never_leaves_a_stack_starves_the_others():
    stack = station("stack", 1, discipline="lcfs-preemptive")
    network = qm.Network(stack >> stack, classes=[qm.JobClass(name, population=1) for name in "xy"])
    with pytest.raises(qm.ModelError, match="no single steady state"):
        qm.solve(network)


def test_the_states_of_one_chain_are_not_lent_to_a_model_with_other_choices():
    before = exactly(network := CLOSED["fastest free"][0])
    swapped = exactly(network.replace({"b.service.mean": 2, "c.service.mean": 1}))
    assert swapped["b"].jobs == approx(before["c"].jobs)


def test_servers_are_counted_by_phase():
    network = cycle(station("a", 1, 0.5, servers=30), station("b", 0.1), population=30)
    chain = qm.compile(network, "ctmc")
    assert len(chain.states) == 31 * 32 // 2
    assert np.abs(chain.generator.sum(axis=1)).max() < 1e-12


def test_a_chain_too_large_is_refused_before_it_is_built():
    network = cycle(*(station(f"s{i}", 1, 4) for i in range(12)), population=100)
    assert "states" in qm.methods(network).refusals["ctmc"]


@pytest.mark.parametrize("queues", [30, 200])
def test_many_short_queues_are_too_many_states(queues):
    choice = qm.Router("r", policy="shortest-queue") >> [station(f"s{i}", 1) for i in range(queues)]
    assert (
        "states"
        in qm.methods(qm.Network(qm.Source("in", rate=0.9 * queues) >> choice >> SINK)).refusals["ctmc"]
    )


def test_a_combination_that_the_events_cannot_express_is_left_to_the_simulator():
    queue = station("q", 1, 2, patience=qm.Erlang(phases=2, mean=3))
    found = qm.methods(qm.Network(qm.Source("in", rate=1) >> queue >> SINK))
    assert "patience that is not exponential" in found.refusals["ctmc"] and "simulation" in found.offers


def test_a_result_pickles_with_its_distributions():
    result = exactly(CLOSED["cycle"][0])
    copy = pickle.loads(pickle.dumps(result))
    assert copy["a"].waiting_time_distribution.ppf(0.9) == result["a"].waiting_time_distribution.ppf(0.9)
