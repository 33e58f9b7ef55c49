"""Expected values are closed forms, or were computed independently from truncated chains."""

import math
import pickle

import numpy as np
import pytest

import qmodel as qm
from qmodel.compiler.model import Model
from qmodel.errors import MethodError
from qmodel.protocol import Options
from qmodel.solvers.qbd.solver import QuasiBirthDeath
from qmodel.solvers.qbd.verdict import queue_drift


def rate(value):
    return qm.Exponential(rate=value)


def h2(mean, scv):
    odds = (1 + math.sqrt((scv - 1) / (scv + 1))) / 2
    return qm.HyperExponential(probabilities=[odds, 1 - odds], rates=[2 * odds / mean, 2 * (1 - odds) / mean])


def lone(arrivals, service, batch=None, **options):
    timing = {"rate": arrivals} if isinstance(arrivals, int | float | list) else {"interarrival": arrivals}
    station = qm.Station("q", service=service, **options)
    return qm.Network(qm.Source("in", batch=batch, **timing) >> station >> qm.Sink("out"))


def solved(*arguments, **options):
    result = qm.solve(lone(*arguments, **options), method="qbd")
    assert result.quality == "exact"
    return result["q"]


def line(arrivals, first, second, **options):
    a, b = qm.Station("a", service=rate(first)), qm.Station("b", service=rate(second), **options)
    return qm.Network(qm.Source("in", rate=arrivals) >> a >> b >> qm.Sink("out"))


@pytest.mark.parametrize(
    ("net", "response"),
    [
        (lone(qm.Erlang(phases=10, mean=1), qm.Erlang(phases=10, mean=0.95)), 2.6038404555),
        (lone(qm.Erlang(phases=3, mean=1), h2(4.5, 4), servers=5), 18.1225574045),
    ],
)
def test_phase_type_queues_are_found_by_auto(net, response):
    result = qm.solve(net)
    assert (result.method, result.quality) == ("qbd", "exact")
    assert result["q"].response_time == pytest.approx(response, abs=1e-10)


@pytest.mark.parametrize("load", [1e-9, 0.5, 0.999, 0.9999])
@pytest.mark.parametrize("service", [qm.Erlang(phases=20, mean=1), h2(1, 25)], ids=["Erlang", "H2"])
def test_pollaczek_khinchine_at_any_load(load, service):
    queue = solved(load, service)
    expected = load * (1 + service.scv) / (2 * (1 - load))
    assert queue.waiting_time == pytest.approx(expected, rel=1e-10, abs=0)
    assert queue.wait_probability == pytest.approx(load, rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("policy", "exponential", "erlang"),
    [
        (lambda law: qm.Vacation(law), 1.15000000, 0.93630952),
        (lambda law: qm.Vacation(law, policy="single"), 0.89358974, 0.76777651),
        (lambda law: qm.Vacation(threshold=3), 1.75000000, 1.66964286),
        (lambda law: qm.Vacation(setup=law), 1.15000000, 1.03154762),
        (lambda law: qm.Vacation(law, probability=0.3), 1.45569620, 1.18520193),
        (lambda law: qm.Vacation(law, limit=1), 3.83333333, 3.12103175),
    ],
    ids=["multiple", "single", "N-policy", "setup", "Bernoulli", "1-limited"],
)
def test_vacation_policies(policy, exponential, erlang):
    assert solved(0.6, rate(1.4), vacation=policy(rate(1.5))).jobs == pytest.approx(exponential, abs=1e-8)
    service, pause = qm.Erlang(phases=2, mean=1 / 1.4), qm.Erlang(phases=3, mean=1 / 1.5)
    assert solved(0.6, service, vacation=policy(pause)).jobs == pytest.approx(erlang, abs=1e-8)


@pytest.mark.parametrize(
    ("interrupt", "expected"),
    [(False, (0.97470170, 0.47410510, 0.62549717)), (True, (0.96017964, 0.47904192, 0.62275449))],
)
def test_working_vacations(interrupt, expected):
    queue = solved(0.6, rate(1.4), vacation=qm.Vacation(rate(1.5), service=rate(0.5), interrupt=interrupt))
    found = queue.jobs, queue.jobs_distribution.pmf(0), queue.vacation_fraction
    assert found == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("synchronous", "expected"), [(True, (4.23700689, 0.05259862)), (False, (4.56948803, 0.04466454))]
)
def test_vacations_of_several_servers(synchronous, expected):
    queue = solved(3, rate(1.4), servers=3, vacation=qm.Vacation(rate(1.5), synchronous=synchronous))
    assert (queue.jobs, queue.jobs_distribution.pmf(0)) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("while_idle", "expected"), [(False, (1.23333333, 0.09523810)), (True, (1.35454545, 0.18181818))]
)
def test_breakdowns(while_idle, expected):
    queue = solved(0.6, rate(1.4), breakdown=qm.Breakdown(rate(0.2), rate(0.9), while_idle=while_idle))
    assert (queue.jobs, queue.broken_fraction) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(("arrivals", "retries"), [(0.6, 0.8), (1.39, 0.8), (1, 0.001)])
def test_retrials(arrivals, retries):
    net, load = lone(arrivals, rate(1.4), capacity=1, retrial=qm.Retrial(rate(retries))), arrivals / 1.4
    solution = QuasiBirthDeath().solve(Model(net), Options())
    assert solution.flows.waiting.item() == pytest.approx(
        load * (load + arrivals / retries) / (1 - load), 1e-10
    )
    assert solution.details["truncation_error"] < 1e-8


def test_abandonment():
    queue = solved(48, rate(1), servers=50, patience=qm.Exponential(mean=2))
    found = queue.abandon_probability, queue.wait_probability, queue.waiting_jobs
    assert found == pytest.approx((0.0309122, 0.4677741, 2.9675759), abs=1e-7)


def test_overload_with_patience_as_long_as_service_is_poisson():
    assert solved(700, rate(1), servers=3, patience=rate(1)).jobs == pytest.approx(700, rel=1e-11)


def test_a_slowdown_far_out_in_the_tail_is_not_missed():
    """Nearly all the probability lies beyond a stretch where there is almost none."""
    speeds = [2.0] * 100 + [1e-3]
    deaths = np.array([speeds[min(n, 100)] + 1e-3 * n for n in range(3000)])
    weights = np.exp(np.append(0, np.cumsum(-np.log(deaths))))
    queue = solved(1, rate(1), speed=speeds, patience=rate(1e-3))
    assert queue.jobs == pytest.approx(weights @ np.arange(3001) / weights.sum(), rel=1e-9)


@pytest.mark.parametrize("batch", [{2: 1}, {1: 0.5, 7: 0.5}])
@pytest.mark.parametrize("vacation", [None, qm.Vacation(rate(2))])
def test_batches(batch, vacation):
    """The wait of M[X]/M/1, plus the rest of a vacation."""
    first, second = (sum(odds * size**power for size, odds in batch.items()) for power in (1, 2))
    queue = solved(0.9 / first, rate(1), batch=batch, vacation=vacation)
    assert queue.response_time == pytest.approx((second / first + 1) / 0.2 + 0.5 * bool(vacation), rel=1e-11)


def test_phases_that_alternate_between_levels():
    net = lone(0.5, rate(1), batch=2, servers=3, vacation=qm.Vacation(rate(1.5)))
    assert qm.solve(net, method="qbd")["q"].jobs == pytest.approx(
        qm.solve(net, method="ctmc")["q"].jobs, 1e-8
    )


def test_a_measure_that_is_not_linear_in_the_level():
    """A job that comes straight back is drawn at once with probability 1 / n, where n jobs are there."""
    queue, sink = qm.Station("q", service=rate(1), discipline="random"), qm.Sink("out")
    net = qm.Network(qm.Source("in", rate=0.4) >> queue >> {queue: 0.5, sink: 0.5})
    delayed = 0.4 * 0.8 + 0.5 * (0.8 + 0.2 * math.log(0.2))
    assert qm.solve(net, method="qbd")["q"].wait_probability == pytest.approx(delayed / 0.8, rel=1e-9)


@pytest.mark.parametrize("capacity", [10, 2000])
@pytest.mark.parametrize("load", [0.8, 1, 1.5])
def test_a_long_buffer_is_as_accurate_as_a_short_one(capacity, load):
    """The departure chain of M/H2/1/K, by Ramaswami's recursion, which only adds."""
    service = h2(1, 4)
    ratios = load / (load + np.array(service.rates))
    beyond = np.array(service.probabilities) @ ratios[:, None] ** np.arange(1, capacity + 1)
    left = np.ones(capacity)
    for n in range(1, capacity):
        left[n] = (left[0] * beyond[n - 1] + left[1:n] @ beyond[n - 1 : 0 : -1]) / (1 - beyond[0])
    left /= left.sum()
    admitted = 1 / (left[0] + load)
    queue = solved(load, service, capacity=capacity)
    assert queue.throughput == pytest.approx(load * admitted, rel=1e-11)
    assert queue.jobs == pytest.approx(
        admitted * left @ np.arange(capacity) + capacity * (1 - admitted), 1e-10
    )


def test_a_tiny_loss_keeps_its_precision():
    assert solved(1, rate(2), capacity=900).loss_probability == pytest.approx(0.5**901, rel=1e-10, abs=0)


def test_a_queue_behind_a_loss_station_is_found_by_auto():
    """What leaves M/M/1/1 is a renewal stream, so the second station is GI/M/1; its root is quadratic."""
    gate, queue = qm.Station("gate", service=rate(3), capacity=1), qm.Station("q", service=rate(1.25))
    result = qm.solve(qm.Network(qm.Source("in", rate=2) >> gate >> queue >> qm.Sink("out")))
    total = 2 + 3
    decay = (1.25 - total + math.sqrt((1.25 - total) ** 2 - 4 * (6 - 1.25 * total))) / 2
    assert result.method == "qbd"
    assert result["q"].response_time == pytest.approx(1 / decay, rel=1e-11)
    assert result["q"].response_time_distribution.sf(30) == pytest.approx(math.exp(-30 * decay), rel=1e-9)


def test_distributions_in_heavy_traffic():
    queue = pickle.loads(pickle.dumps(qm.solve(lone(1.998, rate(1), servers=2), method="qbd")))["q"]
    delayed = 2 * 0.999**2 / 1.999
    assert queue.waiting_time_distribution.method == "qbd"
    assert queue.waiting_time_distribution.ppf(0.99) == pytest.approx(
        math.log(100 * delayed) / 0.002, rel=1e-8
    )
    assert queue.jobs_at_arrival.sf(5001) == pytest.approx(delayed * 0.999**5000, rel=1e-9)


def test_a_true_percentile():
    law = solved(0.5, qm.Erlang(phases=10, mean=1)).response_time_distribution
    assert law.ppf(0.99) == pytest.approx(4.8427291, abs=1e-7)


def test_the_drift_is_the_throughput_of_the_saturated_line():
    drift = queue_drift(Model(line(0.6, 1, 1, capacity=1, when_full="block")))
    assert drift.stable
    assert (drift.station, drift.up - drift.down) == ("a", pytest.approx(0.6 - 2 / 3))


@pytest.mark.parametrize(
    ("net", "load"),
    [
        (line(0.7, 1, 1, capacity=1, when_full="block"), 1.05),
        (lone(1, h2(1, 4)), 1),
        (lone(1, rate(2), batch=3), 1.5),
        (lone(2.5, rate(1), servers=2, capacity=2, retrial=qm.Retrial(rate(1))), 1.25),
        (lone(1, rate(1), capacity=1, retrial=qm.Retrial(rate(1))), 1),
        (lone(0.6, rate(1), vacation=qm.Vacation(rate(1), limit=1)), 1.2),
    ],
    ids=["blocking", "load 1", "batches", "retrials", "retrials at load 1", "limited"],
)
def test_an_upward_drift_is_an_unstable_error(net, load):
    with pytest.raises(qm.UnstableError, match="gains jobs at rate") as caught:
        QuasiBirthDeath().solve(Model(net), Options())
    assert caught.value.load == pytest.approx(load)
    with pytest.raises(qm.UnstableError):
        qm.solve(net)


def test_a_load_too_near_one_for_eight_digits_is_refused():
    with pytest.raises(MethodError, match="rounding"):
        QuasiBirthDeath().solve(Model(lone(1 - 1e-10, h2(1, 4))), Options())


@pytest.mark.parametrize(
    ("net", "reason"),
    [
        (line(0.5, 1, 1), "more than one queue is unbounded"),
        (lone(0.5, rate(1), vacation=qm.Vacation(rate(1), gated=True)), "does not describe it"),
        (lone(0.5, qm.Deterministic(value=1)), "not phase-type"),
        (lone(5, qm.Erlang(phases=10, mean=1), servers=20), "phases"),
    ],
)
def test_what_is_no_qbd_is_refused_with_the_reason(net, reason):
    assert reason in qm.methods(net).refusals["qbd"]
    assert queue_drift(Model(net)) is None


def test_a_queue_that_settles_too_far_out_is_refused_before_its_states_are_listed():
    net = lone(2, h2(1, 4), patience=rate(1e-9))
    assert "too many" in qm.methods(net).refusals["qbd"]
    with pytest.raises(MethodError, match="too many to list"):
        QuasiBirthDeath().solve(Model(net), Options())
