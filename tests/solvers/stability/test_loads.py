"""Each feature's effect on the load, on both sides of the threshold that theory gives."""

import math
import pickle
import subprocess
import sys

import pytest

import qmodel as qm

OUT = qm.Sink("out")


def exp(mean):
    return qm.Exponential(mean=mean)


def fixed(value):
    return qm.Deterministic(value=value)


def station(name="q", mean=1.0, **more):
    return qm.Station(name, **{"service": exp(mean), **more})


def line(rate, *nodes, **more):
    flow = rate if isinstance(rate, qm.Source) else qm.Source("in", rate=rate)
    for node in nodes:
        flow = flow >> node
    return qm.Network(flow >> OUT, **more)


def verdict(network):
    return qm.stability(network).verdict


def assert_saturates_at(limit, network):
    """`network(rate)` is stable just below the limit, and unstable from it on."""
    assert [verdict(network(limit * factor)) for factor in (0.999, 1.001)] == ["stable", "unstable"]


def test_loads_bottleneck_and_headroom():
    web, db = station("web", 0.02, servers=4), station("db", 0.01)
    found = qm.stability(qm.Network(qm.Source("in", rate=120) >> web >> {db: 0.3, OUT: 0.7}, db >> OUT))
    assert found.loads == pytest.approx({"web": 0.6, "db": 0.36})
    assert (found.verdict, found.bottleneck, found.headroom) == ("stable", "web", pytest.approx(1 / 0.6))
    assert pickle.loads(pickle.dumps(found)) == found


@pytest.mark.parametrize(
    ("erlangs", "servers", "least"), [(15.9131333, 14, 16), (1, 1, 2), (3, 3, 4), (0.3 / 0.1, 2, 4)]
)
def test_an_overload_names_the_load_and_the_least_servers(erlangs, servers, least):
    with pytest.raises(qm.UnstableError, match=f"q has load .* at least {least} servers") as caught:
        qm.solve(line(erlangs, station(servers=servers)))
    error = caught.value
    assert (error.stations, error.load, error.least_servers) == (
        ("q",),
        pytest.approx(erlangs / servers),
        least,
    )


def test_a_load_of_1_is_told_from_rounding():
    assert verdict(line(1 / 49, station(mean=49))) == "unstable"
    assert verdict(line(1 - 1e-9, station())) == "stable"


def test_a_load_of_1_without_chance():
    clock, steady = qm.Source("in", interarrival=fixed(1)), station(service=fixed(1))
    assert verdict(line(clock, steady)) == "stable"
    assert verdict(line(clock, station())) == verdict(line(1, steady)) == "unstable"
    assert verdict(line(clock, station("front", service=qm.LogNormal(mean=0.5, scv=1)), steady)) == "unknown"


@pytest.mark.parametrize("kind", [qm.Station, qm.Delay])
def test_an_infinite_mean(kind):
    import scipy.stats

    found = qm.stability(line(1e-3, kind("q", service=scipy.stats.pareto(0.9))))
    assert (found.verdict, found.load, found.least_servers) == ("unstable", math.inf, None)


BREAKS = qm.Breakdown(exp(3), exp(1))


@pytest.mark.parametrize(
    ("features", "limit"),
    [
        ({"servers": 3, "speed": 2}, 6),
        ({"speed": [5, 9, 2]}, 2),
        ({"server_speeds": [2, 0.5]}, 2.5),
        ({"balking": [0, 0.9, 0.5]}, 2),
        ({"breakdown": BREAKS, "servers": 2}, 1.5),
        ({"breakdown": qm.Breakdown(exp(3), exp(1), while_idle=True)}, 0.75),
        ({"vacation": qm.Vacation(exp(50), threshold=9, setup=exp(5))}, 1),
        ({"vacation": qm.Vacation(exp(50), gated=True)}, 1),
        ({"vacation": qm.Vacation(exp(50), service=exp(0.01))}, 1),
        ({"vacation": qm.Vacation(exp(2), limit=4, setup=fixed(1))}, 4 / 7),
        ({"vacation": qm.Vacation(fixed(2), probability=0.25)}, 1 / 1.5),
        ({"vacation": qm.Vacation(exp(3), probability=0.5, limit=2)}, 1 / 3),  # 1.5 jobs a visit
        ({"vacation": qm.Vacation(exp(1), limit=1), "breakdown": BREAKS}, 3 / 7),
        ({"vacation": qm.Vacation(exp(1), limit=1, synchronous=False), "servers": 3}, 1.5),
        ({"vacation": qm.Vacation(exp(1), limit=1), "servers": 2}, 2 / 2.5),  # the longer of two, then away
        ({"capacity": 1, "retrial": qm.Retrial(exp(100))}, 1),
        ({"capacity": 2, "retrial": qm.Retrial(exp(1)), "speed": [1, 3, 9]}, 3),
        ({"capacity": 1, "retrial": qm.Retrial(exp(1)), "patience": exp(1)}, 1),  # nobody waits inside
        ({"discipline": "ps", "patience": exp(1)}, 1),
    ],
)
def test_effective_capacity(features, limit):
    assert_saturates_at(limit, lambda rate: line(rate, station(**features)))
    assert qm.stability(line(limit / 2, station(**features))).headroom == pytest.approx(2)


@pytest.mark.parametrize(
    "features",
    [{"capacity": 5}, {"capacity": 5, "when_full": "block"}, {"patience": fixed(9)}, {"balking": [0, 1, 0]}],
)
def test_a_station_that_sheds_jobs_takes_any_load(features):
    found = qm.stability(line(50, station(**features), station("next", 0.9)))
    assert (found.verdict, found.headroom) == ("stable", math.inf)
    assert found.loads == pytest.approx({"q": 50, "next": 0.9})


@pytest.mark.parametrize(
    ("features", "throughput"),
    [({"capacity": 2}, 6 / 7), ({"patience": exp(1)}, 1 - math.exp(-2))],  # M/M/1/2; M/M/1+M is M/M/inf
)
def test_losses_thin_the_traffic_exactly(features, throughput):
    front = station("front", **features)
    assert_saturates_at(
        throughput, lambda mean: line(2, front, station(mean=mean / throughput**2), station("z", 0.5))
    )


def test_losses_inside_a_loop_are_bounded_by_capacity():
    front, back = station("front", capacity=3), station("back", 0.9)
    assert verdict(qm.Network(qm.Source("in", rate=5) >> front >> back >> {front: 0.5, OUT: 0.5})) == "stable"


@pytest.mark.parametrize(
    "source",
    [
        lambda rate: qm.Source("in", rate=rate / 2.5, batch={1: 0.5, 4: 0.5}),
        lambda rate: qm.Source("in", rate=[9, 0.01, rate]),
        lambda rate: qm.Source("in", rate={0: 9, 5: rate}),
        lambda rate: qm.Source("in", rate=qm.Schedule(times=[0, 1], rates=[4 * rate, 0], period=4)),
        lambda rate: qm.Source("in", interarrival=qm.LogNormal(mean=1 / rate, scv=9)),
    ],
)
def test_the_long_run_rate_of_a_source(source):
    assert_saturates_at(1, lambda rate: line(source(rate), station()))


def test_arrivals_that_stop_bound_the_population():
    assert verdict(line([9, 9, 0], station())) == verdict(line([9, 0, 9], station())) == "stable"
    assert verdict(line(qm.Source("in", rate=[9, 0, 9], batch=2), station())) != "stable"


def pool(rate, policy, *targets, after=()):
    return line(rate, qm.Router("router", policy=policy), list(targets), *after)


@pytest.mark.parametrize(
    ("policy", "limit"), [("shortest-queue", 5), ("fastest-free", 5), ("round-robin", 2)]
)
def test_routers_pool_capacity(policy, limit):
    slow, fast = station("slow"), station("fast", 0.25)
    assert_saturates_at(limit, lambda rate: pool(rate, policy, slow, fast))
    assert_saturates_at(1.5, lambda rate: pool(rate, policy, slow, fast, after=[station(mean=1 / 1.5)]))


def test_a_pool_with_traffic_of_its_own_and_in_a_loop():
    a, b, router = station("a"), station("b"), qm.Router("router", policy="shortest-queue")

    def dedicated(own, routed):
        return qm.Network(
            qm.Source("in", rate=routed) >> router >> [a, b] >> OUT, qm.Source("own", rate=own) >> a
        )

    assert_saturates_at(1.2, lambda rate: dedicated(0.8, rate))
    assert_saturates_at(1, lambda rate: dedicated(rate, 0.1))
    again = station("again", 0.1)
    assert_saturates_at(
        1,
        lambda rate: qm.Network(
            qm.Source("in", rate=rate) >> router >> [a, b] >> again >> {router: 0.5, OUT: 0.5}
        ),
    )


def test_a_short_queue_takes_the_excess():
    assert verdict(pool(50, "shortest-queue", station("a"), station("b", capacity=3))) == "stable"


def test_overflow():
    first, last = station("first", capacity=1), station("last")
    golden = (1 + math.sqrt(5)) / 2  # The overflow of M/M/1/1 is rate ** 2 / (1 + rate).
    assert_saturates_at(golden, lambda rate: pool(rate, "overflow", first, last))
    assert_saturates_at(1, lambda rate: pool(rate, "overflow", last, first))


@pytest.mark.parametrize("wait_for", [None, 1])
def test_every_branch_of_a_fork_must_keep_up(wait_for):
    nodes = qm.Fork("fork"), [station("a", 0.1), station("b")], qm.Join("join", wait_for=wait_for)
    assert_saturates_at(1, lambda rate: line(rate, *nodes))
    assert_saturates_at(0.5, lambda rate: line(rate, *nodes, station(mean=2)))


def test_lost_tasks_thin_what_follows_the_join():
    nodes = qm.Fork("fork"), [station("a", 10, capacity=1), station("b", 0.1)], qm.Join("join")
    assert verdict(line(1, *nodes, station(mean=2))) != "unstable"


def test_stragglers_escape_a_fixed_population():
    def network(slow, wait_for):
        think, join = qm.Delay("think", service=exp(1)), qm.Join("join", wait_for=wait_for)
        branches = [station("a", 0.01), station("b", slow)]
        return qm.Network(think >> qm.Fork("fork") >> branches >> join >> think, population=2)

    assert verdict(network(5, None)) == verdict(network(0.4, 1)) == "stable"
    assert verdict(network(5, 1)) != "stable"


def blocking_line(*laws, capacity=1):
    later = [
        station(f"s{i}", service=law, capacity=capacity, when_full="block") for i, law in enumerate(laws[1:])
    ]
    return [station("head", service=laws[0]), *later]


@pytest.mark.parametrize(("stations", "throughput"), [(2, 2 / 3), (3, 22 / 39), (5, 0.4857981)])
def test_a_line_without_buffers_saturates_early(stations, throughput):
    # Hunt (1956) for two and three stations; the chain of five was solved independently.
    nodes = [station("front", 0.5), *blocking_line(*[exp(1)] * stations), station("back", 0.5)]
    assert_saturates_at(throughput, lambda rate: line(rate, *nodes))
    found = qm.stability(line(0.1, *nodes))
    assert (found.bottleneck, found.headroom) == ("head", pytest.approx(10 * throughput))
    with pytest.raises(qm.UnstableError, match="allowing for blocking"):
        qm.solve(line(0.7, *nodes))


def test_breakdowns_at_the_head_of_a_line():
    nodes = station(breakdown=BREAKS), station("next", 1e-5, capacity=1, when_full="block")
    assert_saturates_at(0.75, lambda rate: line(rate, *nodes))


def test_a_line_of_fixed_times_runs_at_its_slowest_station():
    assert_saturates_at(0.5, lambda rate: line(rate, *blocking_line(fixed(1), fixed(2), fixed(1.5))))


def test_the_bound_on_a_line_lies_below_its_simulated_throughput():
    nodes = blocking_line(*[qm.LogNormal(mean=1, scv=0.5)] * 4, capacity=9)
    closed = qm.Network(nodes[0] >> nodes[1] >> nodes[2] >> nodes[3] >> nodes[0], population=99)
    throughput = qm.solve(closed, "simulation", tolerance=0.05).system.throughput
    assert [verdict(line(rate, *nodes)) for rate in (0.7 * throughput, throughput)] == ["stable", "unknown"]


def test_blocking_with_general_service_is_bounded_from_both_sides():
    law = qm.LogNormal(mean=1, scv=1)
    nodes = station("a", service=law), station("b", service=law.scaled(2), capacity=1, when_full="block")
    assert [verdict(line(rate, *nodes)) for rate in (0.33, 0.48, 0.51)] == ["stable", "unknown", "unstable"]


def test_jobs_blocked_at_a_delay_are_a_queue():
    nodes = qm.Delay("road", service=exp(9)), station(capacity=2, when_full="block")
    assert_saturates_at(1, lambda rate: line(rate, *nodes))


def test_a_possible_deadlock_is_no_proof():
    a, b = (station(name, service=fixed(0.01), capacity=1, when_full="block") for name in "ab")
    network = qm.Network(qm.Source("in", rate=1) >> station(mean=0.01) >> a >> b >> {a: 0.5, OUT: 0.5})
    assert verdict(network) == "unknown"


def test_regions():
    def network(rate, when_full, *nodes):
        return line(
            rate, *nodes, regions=[qm.Region("pool", stations=nodes, capacity=3, when_full=when_full)]
        )

    assert verdict(network(50, "drop", station("a"), station("b"))) == "stable"
    assert_saturates_at(3, lambda rate: network(rate, "wait", station(servers=8)))
    assert_saturates_at(3, lambda rate: network(rate, "wait", qm.Delay("q", service=exp(1))))


def mixed(rate, discipline, priority=1, think=1.0):
    shared, away = station(discipline=discipline), qm.Delay("think", service=exp(think))
    return qm.Network(
        qm.Source("in", rate=rate, job_class="open") >> shared["open"] >> OUT,
        away["closed"] >> shared["closed"] >> away,
        classes=[qm.JobClass("closed", population=1, reference="think", priority=priority)],
    )


@pytest.mark.parametrize("discipline", ["fcfs", "ps", "random", "lcfs-preemptive", "priority"])
def test_closed_jobs_that_cannot_overtake_take_nothing_from_a_long_queue(discipline):
    assert_saturates_at(1, lambda rate: mixed(rate, discipline, priority=-1))


def test_closed_jobs_with_priority_starve_open_ones():
    assert_saturates_at(0.5, lambda rate: mixed(rate, "priority-preemptive"))  # It takes half of the time.


def test_a_closed_network_has_a_bottleneck():
    think, a, b = qm.Delay("think", service=exp(7)), station("a"), station("b", 2)
    found = qm.stability(qm.Network(think >> a >> b >> think, population=3))
    assert (found.verdict, found.bottleneck) == ("stable", "b")
    assert found.loads == pytest.approx({"think": 0, "a": 0.3, "b": 0.6})


def test_an_ordinary_model_needs_no_scipy():
    code = (
        "import sys, qmodel as qm\n"
        "qm.stability(qm.kendall('M/M/2', arrival_rate=1, service_rate=1))\n"
        "assert not any(name.startswith(('scipy', 'numba')) for name in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_class_can_fall_in_step_with_a_round_robin_turn():
    """Each job passes twice in an instant, so its second visit is always at b, whose load is 1.5."""
    quick, turn = qm.Exponential(mean=0.001), qm.Router("turn", policy="round-robin")
    a = qm.Station("a", service=quick)
    b = qm.Station("b", service={"x": quick, "y": qm.Exponential(mean=1.5)})
    flows = [flow for each in (a, b) for flow in (each["x"] >> turn["y"], each["y"] >> qm.Sink("out"))]
    network = qm.Network(qm.Source("in", rate=1, job_class="x") >> turn >> [a, b], *flows)
    assert qm.stability(network).verdict == "unknown"


def test_an_orbit_can_retry_in_step():
    """Every attempt falls on a whole time, so at most 1 - exp(-1 / 0.7) jobs are served in a unit of it."""
    tick = qm.Deterministic(value=1)
    desk = qm.Station("desk", service=qm.Exponential(mean=0.7), capacity=1, retrial=qm.Retrial(tick))
    network = qm.Network(qm.Source("in", interarrival=tick) >> desk >> qm.Sink("out"))
    assert qm.stability(network).verdict == "unknown"
    assert qm.stability(network.replace({"in.interarrival": qm.Exponential(mean=1)})).verdict == "stable"


def test_a_closed_network_that_can_deadlock_is_not_called_stable():
    a, b = (qm.Station(name, service=qm.Exponential(mean=1), capacity=2, when_full="block") for name in "ab")
    verdicts = [qm.stability(qm.Network(a >> b >> a, population=jobs)).verdict for jobs in (3, 4)]
    assert verdicts == ["stable", "unknown"]
