"""Expected values come from brute force, from the Erlang recursions and from optima known in closed form."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qmodel as qm
from qmodel.analysis.trends import trend

SERVERS = "queue.servers"


def station(name, mean, **more):
    return qm.Station(name, service=qm.Exponential(mean=mean), **more)


def lone(rate, queue):
    return qm.Network(qm.Source("in", rate=rate) >> queue >> qm.Sink("out"))


def families(load):
    """A network, what may vary in it, and some metrics."""
    a, b, think = station("a", 1), station("b", 0.6), qm.Delay("think", service=qm.Exponential(mean=load))
    usual = [
        "a.jobs",
        "a.waiting_time",
        "a.wait_probability",
        "a.utilization",
        "system.response_time",
        "system.throughput",
    ]
    tail = ["a.waiting_time_distribution.cdf(0.3)", "a.response_time_distribution.sf(2)"]
    few, servers = range(1, 6), {"a.servers": range(1, 9)}
    return [
        (
            qm.Network(qm.Source("in", rate=load) >> a >> b >> {a: 0.2, qm.Sink("out"): 0.8}),
            {"a.servers": range(1, 8), "b.servers": few},
            [*usual, "b.jobs", tail[0]],
        ),
        (
            qm.Network(think >> a >> b >> think, population=4),
            {"a.servers": range(1, 4), "population": few, "b.servers": [1, 2]},
            [*usual, "b.jobs", "think.jobs"],
        ),
        (
            lone(load, station("a", 1, capacity=4)),
            {"a.servers": few, "a.capacity": range(1, 8)},
            [*usual, *tail, "a.loss_probability"],
        ),
        (
            lone(load, station("a", 1, patience=qm.Exponential(mean=0.3))),
            servers,
            [*usual, tail[0], "a.abandon_probability"],
        ),
        (lone(load, qm.Station("a", service=qm.Erlang(phases=2, mean=0.7))), {"a.servers": few}, usual),
        (
            lone(load / 5, station("a", 1, vacation=qm.Vacation(threshold=1))),
            {"a.vacation.threshold": range(1, 9)},
            usual[:2],
        ),
    ]


@pytest.mark.filterwarnings("ignore::qmodel.QModelWarning")  # a capacity below the servers is invalid
@settings(max_examples=40)
@given(st.floats(0.7, 3.9), st.data())
def test_it_equals_brute_force(load, data):
    network, over, metrics = data.draw(st.sampled_from(families(load)))
    prices = {path: data.draw(st.integers(1, 4)) for path in over}
    limited, other = data.draw(st.permutations(metrics))[:2]
    grid = qm.sweep(network, over, [limited, other])
    values, cost = grid[limited], sum(price * grid[path] for path, price in prices.items())
    limit = np.nanquantile(values, data.draw(st.floats(0, 1))) * data.draw(st.sampled_from([0.987, 1.013]))
    side, allowed = data.draw(st.sampled_from([("at_most", values <= limit), ("at_least", values >= limit)]))
    limits = {"at_most": {}, side: {limited: limit}}

    def bill(result):
        return sum(price * result.value(path) for path, price in prices.items())

    goal = data.draw(st.sampled_from(["prices", "function", "budget", "sum"]))
    objective, table = {
        "prices": (prices, cost),
        "function": (bill, cost),
        "budget": (other, grid[other]),
        "sum": (prices | {other: 5}, cost + 5 * grid[other]),
    }[goal]
    if goal == "budget":
        limits["at_most"][bill] = np.median(cost)
        allowed &= cost <= np.median(cost)
    if not allowed.any():
        with pytest.raises(qm.InfeasibleError) as caught:
            qm.optimize(network, over, objective, **limits)
        assert caught.value.proved
        return
    best = qm.optimize(network, over, objective, **limits)
    assert (best.value, best.proved) == (pytest.approx(table[allowed].min(), rel=1e-9), True)
    assert {path: best.network.value(path) for path in over} == best.parameters


@pytest.mark.filterwarnings("ignore::qmodel.QModelWarning")
@pytest.mark.parametrize("load", [0.8, 3.3])
def test_every_trend_that_is_claimed_holds(load):
    claims = 0
    for network, over, metrics in families(load):
        grid = qm.sweep(network, over, metrics)
        result = qm.solve(network.replace({path: values[-1] for path, values in over.items()}))
        for axis, path in enumerate(over):
            for metric in metrics:
                if (way := trend(result, list(over), path, metric)) is not None:
                    steps, claims = np.diff(grid[metric], axis=axis), claims + 1
                    assert np.nanmax(-way * steps if way else abs(steps)) < 1e-9, (path, metric)
    assert claims > 40


def erlang_c(servers, load):
    blocked = 1.0
    for count in range(1, servers + 1):
        blocked = load * blocked / (count + load * blocked)
    return blocked / (1 - load / servers * (1 - blocked))


@pytest.mark.parametrize("choices", [range(1, 10_001), range(5001, 6000), range(1, 10**6)])
def test_staffing_5000_erlangs_takes_under_30_solves(choices):
    network = qm.kendall("M/M/1", arrival_rate=5000, service_rate=1)
    best = qm.optimize(
        network, {SERVERS: choices}, SERVERS, at_least={"queue.waiting_time_distribution.cdf(0.01)": 0.8}
    )
    late = [erlang_c(c, 5000) * math.exp(-0.01 * (c - 5000)) for c in (int(best.value) - 1, int(best.value))]
    assert late[0] > 0.2 >= late[1]
    assert best.proved
    assert best.solves < 30


def test_staffing_with_abandonment_and_by_a_function():
    network = lone(5000, station("queue", 1, patience=qm.Exponential(mean=2)))
    by_path = qm.optimize(
        network, {SERVERS: range(1, 10_000)}, SERVERS, at_most={"queue.abandon_probability": 0.01}
    )
    by_function = qm.optimize(
        network,
        {SERVERS: range(1, 10_000)},
        SERVERS,
        at_most={lambda result: result["queue"].abandon_probability: 0.01},
    )
    assert by_path.parameters == by_function.parameters
    assert max(by_path.solves, by_function.solves) < 30
    assert (by_path.proved, by_function.proved) == (True, False)
    assert "neither solved nor ruled out" in by_function.reason


def test_monotonicity_is_not_assumed():
    def penalty(result):
        return result.value(SERVERS) not in (3, 40)

    network = qm.kendall("M/M/50", arrival_rate=1, service_rate=1)
    best = qm.optimize(
        network,
        {SERVERS: range(1, 60)},
        SERVERS,
        at_most={lambda result: penalty(result) * result.system.jobs: 0.5},
    )
    assert (best.parameters, best.proved) == ({SERVERS: 3}, True)


def test_tied_parameters_size_a_loss_system():
    """At 6 erlangs, 12 lines lose 1.14 % and 13 lose 0.52 %."""
    network = qm.kendall("M/M/1/1", arrival_rate=6, service_rate=1)
    best = qm.optimize(
        network,
        {(SERVERS, "queue.capacity"): range(1, 500)},
        SERVERS,
        at_most={"queue.loss_probability": 0.01},
    )
    best = pickle.loads(pickle.dumps(best))
    assert (best.parameters, best.proved) == ({SERVERS: 13, "queue.capacity": 13}, True)
    assert best.result["queue"].loss_probability == pytest.approx(0.0052179240)


def test_a_routing_split_follows_the_square_root_rule():
    rates, out = np.array([4.0, 2.0, 1.0]), qm.Sink("out")
    queues = [station(name, 1 / rate) >> out for name, rate in zip("abc", rates, strict=True)]
    network = qm.Network(qm.Source("in", rate=6) >> dict.fromkeys(queues, 1 / 3))
    best = qm.optimize(network, {"in.to.a": (0, 1), "in.to.b": (0, 1)}, "system.response_time")
    expected = (rates - np.sqrt(rates) / np.sqrt(rates).sum()) / 6
    assert list(best.parameters.values()) == pytest.approx(expected[:2], abs=1e-5)
    assert not best.proved


def test_speeds_under_a_budget_follow_kleinrock():
    network = qm.Network(qm.Source("in", rate=2) >> station("a", 0.1) >> station("b", 0.1) >> qm.Sink("out"))

    def cost(result):
        return result.value("a.service.rate") + 4 * result.value("b.service.rate")

    best = qm.optimize(
        network,
        {"a.service.rate": (0.1, 50), "b.service.rate": (0.1, 50)},
        "system.response_time",
        at_most={cost: 22},
    )
    assert list(best.parameters.values()) == pytest.approx([6, 4], rel=1e-4)
    assert cost(best.result) <= 22


def test_the_highest_rate_under_a_percentile():
    network = qm.kendall("M/M/1", arrival_rate=1, service_rate=10)
    best = qm.optimize(
        network,
        {"arrivals.rate": (0.1, 100)},
        maximize="arrivals.rate",
        at_most={"queue.response_time_distribution.ppf(0.95)": 2},
    )
    assert best.value == pytest.approx(10 - math.log(20) / 2, rel=1e-7)


def test_whole_and_continuous_together():
    from scipy.optimize import brentq

    def rate(servers):
        return brentq(
            lambda mu: erlang_c(servers, 8 / mu) / (servers * mu - 8) + 1 / mu - 0.9, 8.001 / servers, 99
        )

    over, prices = (
        {SERVERS: range(1, 30), "queue.service.rate": (0.5, 12)},
        {SERVERS: 1, "queue.service.rate": 3},
    )
    best = qm.optimize(
        qm.kendall("M/M/1", arrival_rate=8, service_rate=1),
        over,
        prices,
        at_most={"queue.response_time": 0.9},
    )
    assert best.value == pytest.approx(min(servers + 3 * rate(servers) for servers in range(1, 30)), rel=1e-6)


def test_when_nothing_is_feasible_the_failing_constraint_is_named():
    network = qm.kendall("M/M/1", arrival_rate=4, service_rate=1)
    with pytest.raises(
        qm.InfeasibleError, match=r"no design is feasible.*queue.response_time <= 0.5 fails"
    ) as caught:
        qm.optimize(
            network,
            {SERVERS: range(1, 20)},
            SERVERS,
            at_most={"queue.response_time": 0.5, "queue.utilization": 0.9},
        )
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.closest, error.failing) == ({SERVERS: 19}, pytest.approx({"queue.response_time": 1}))
    with pytest.raises(qm.InfeasibleError, match=r"queue.servers = 3, where the model is unstable"):
        qm.optimize(network, {SERVERS: range(1, 4)}, SERVERS)


def test_simulated_values_prove_nothing_and_dear_solves_start_from_the_fluid_model():
    network = lone(8, qm.Station("queue", service=qm.LogNormal(mean=1, scv=2), servers=30))
    best = qm.optimize(
        network,
        {SERVERS: range(1, 40)},
        SERVERS,
        at_most={"queue.utilization": 0.77},
        method="simulation",
        tolerance=0.1,
    )
    assert (best.parameters, best.proved, best.quality) == ({SERVERS: 11}, False, "simulated")
    assert "simulated values" in best.reason
    assert best.fluid_start == {SERVERS: 11}


def test_a_search_that_is_cut_short_says_so():
    network = qm.kendall("M/M/90", arrival_rate=4, service_rate=1)
    with pytest.warns(qm.QModelWarning, match="raise max_solves"):
        assert not qm.optimize(network, {SERVERS: range(1, 99)}, SERVERS, max_solves=2).proved


@pytest.mark.parametrize(
    ("over", "goals", "words"),
    [
        ({SERVERS: range(1, 9)}, {}, "one objective"),
        ({SERVERS: (1, 9)}, {"minimize": SERVERS}, r"range\(low"),
        ({SERVERS: []}, {"minimize": SERVERS}, "give a range"),
        ({"arrivals.rate": (2, 1)}, {"minimize": SERVERS}, "lower first"),
        ({"queue.server": [1]}, {"minimize": SERVERS}, "did you mean"),
        ({SERVERS: [1]}, {"minimize": "queue.job"}, "did you mean"),
        ({SERVERS: [1]}, {"minimize": SERVERS, "at_most": {"queue.jobs": "low"}}, "finite number"),
    ],
)
def test_faulty_calls(over, goals, words):
    with pytest.raises(qm.ModelError, match=words):
        qm.optimize(qm.kendall("M/M/1", arrival_rate=1, service_rate=2), over, **goals)


def test_a_budget_of_speed_is_shared_out_from_an_unstable_start():
    a, b = (qm.Station(name, service=qm.Exponential(rate=1)) for name in "ab")
    network, paths = (
        qm.Network(qm.Source("in", rate=1) >> a >> b >> qm.Sink("out")),
        ["a.service.rate", "b.service.rate"],
    )
    budget = {lambda result: sum(map(result.network.value, paths)): 4}
    best = qm.optimize(network, dict.fromkeys(paths, (0.1, 10)), "system.jobs", at_most=budget)
    assert best.value == pytest.approx(2, rel=1e-6)


def test_a_split_is_found_where_next_to_none_is_stable():
    """By the square-root rule, the jobs are (sum of the roots of the rates) ** 2 / spare rate - 3."""
    a, b, c = (
        qm.Station(name, service=qm.Exponential(rate=rate))
        for name, rate in zip("abc", (4, 2, 1), strict=True)
    )
    network = qm.Network(qm.Source("in", rate=6.9) >> {a: 0.3, b: 0.3, c: 0.4} >> qm.Sink("out"))
    best = qm.optimize(network, {"in.to.a": (0, 1), "in.to.b": (0, 1)}, "system.jobs")
    assert best.value == pytest.approx((3 + 2**0.5) ** 2 / 0.1 - 3, rel=1e-5)


def test_a_range_far_too_wide_does_no_harm():
    desk = qm.kendall("M/M/1", arrival_rate=1, service_rate=2)
    best = qm.optimize(
        desk, {"arrivals.rate": (0, 1e4)}, maximize="arrivals.rate", at_most={"queue.response_time": 2}
    )
    assert best.value == pytest.approx(1.5, rel=1e-6)


def test_a_missing_metric_proves_nothing():
    desk = qm.kendall("M/M/inf", arrival_rate=1, service_rate=2)
    with pytest.raises(qm.InfeasibleError, match="undefined") as caught:
        qm.optimize(desk, {"arrivals.rate": [1, 2]}, "arrivals.rate", at_most={"queue.utilization": 0.5})
    assert not caught.value.proved
