"""Expected values are closed forms, differentiated in exact rational arithmetic where they are not plain."""

import math
import pickle
from fractions import Fraction

import numpy as np
import pytest

import qmodel as qm
from qmodel.solvers.markov import ContinuousChain

LAMBDA, MU = "arrivals.rate", "queue.service.rate"


def rational_derivative(function, point, order):
    """A central difference with a step so small that only exact arithmetic could take it."""
    step = Fraction(1, 10**12)
    values = (function(Fraction(point) + (Fraction(order, 2) - k) * step) for k in range(order + 1))
    return float(sum((-1) ** k * math.comb(order, k) * value for k, value in enumerate(values)) / step**order)


def finite_queue(load, capacity):
    weights = [load**n for n in range(capacity + 1)]
    jobs, loss = (
        sum(n * weight for n, weight in enumerate(weights)) / sum(weights),
        weights[-1] / sum(weights),
    )
    return {"queue.jobs": jobs, "queue.loss_probability": loss}


def assert_derivatives(network, metric, path, exact, method):
    first = qm.sensitivity(network, metric, [path], method=method)
    found = qm.sensitivity(network, metric, [path], order=4, method=method)
    assert first[path] == pytest.approx(exact(1), rel=1e-9, abs=0)
    for order in (1, 2, 3, 4):
        paths = (path,) * order
        assert found[paths] == pytest.approx(exact(order), rel=1e-6 if order > 1 else 1e-9, abs=0)
        assert abs(found[paths] - exact(order)) <= found.error(*paths)


@pytest.mark.parametrize(
    ("method", "load"),
    [("auto", load) for load in (0.05, 1 / 3, 0.9, 0.999)]
    + [("jackson", 0.99), ("qbd", 0.3), ("qbd", 0.999), ("ctmc", 0.1), ("ctmc", 0.95)],
)
def test_mm1_to_order_four(method, load):
    network, gap = qm.kendall("M/M/1", arrival_rate=24 * load, service_rate=24), 24 - 24 * load
    assert_derivatives(
        network, "queue.jobs", LAMBDA, lambda k: 24 * math.factorial(k) / gap ** (k + 1), method
    )
    assert_derivatives(
        network, "queue.response_time", MU, lambda k: -math.factorial(k) / (-gap) ** (k + 1), method
    )


@pytest.mark.parametrize("method", ["auto", "ctmc"])
@pytest.mark.parametrize(("load", "capacity"), [(0.2, 3), (0.5, 40), (0.98, 10), (3.0, 25)])
@pytest.mark.parametrize("metric", ["queue.jobs", "queue.loss_probability"])
def test_mm1k_to_order_four(metric, load, capacity, method):
    network = qm.kendall(f"M/M/1/{capacity}", arrival_rate=load, service_rate=1)
    assert_derivatives(
        network,
        metric,
        LAMBDA,
        lambda k: rational_derivative(lambda x: finite_queue(x, capacity)[metric], load, k),
        method,
    )


@pytest.mark.parametrize("method", ["auto", "ctmc"])
def test_mixed_derivatives_and_the_taylor_polynomial(method):
    network = qm.kendall("M/M/1", arrival_rate=2, service_rate=5)
    found = qm.sensitivity(network, "queue.response_time", [LAMBDA, MU], order=4, method=method)
    found = pickle.loads(pickle.dumps(found))
    for by_arrivals, by_service in [(1, 1), (2, 1), (1, 3), (2, 2)]:
        order, paths = by_arrivals + by_service, (MU,) * by_service + (LAMBDA,) * by_arrivals
        assert found[paths] == pytest.approx(
            (-1) ** by_service * math.factorial(order) / 3 ** (order + 1), rel=1e-6
        )
    shift = {LAMBDA: 0.1, MU: -0.2}  # the series is geometric, with ratio 0.1
    assert found.taylor(shift) == pytest.approx(1.1111 / 3, rel=1e-9)
    assert found.remainder(shift) == pytest.approx(1.11e-5 / 3, rel=1e-4)
    assert found.remainder({LAMBDA: 4}) == math.inf


def test_a_closed_network_by_its_covariances():
    """In a product form, d throughput / d log(mean i) = -throughput (jobs i at N - jobs i at N - 1)."""
    think, cpu = (
        qm.Delay("think", service=qm.Exponential(mean=5)),
        qm.Station("cpu", service=qm.Exponential(mean=0.2), servers=2),
    )
    disk = qm.Station("disk", service=qm.Exponential(mean=0.09))
    network = qm.Network(think >> cpu >> disk >> think, population=60)
    full, less = qm.solve(network), qm.solve(network.replace({"population": 59}))
    found = qm.sensitivity(network, "system.throughput")
    expected = {
        f"{name}.service.mean": less[name].jobs - full[name].jobs for name in ("cpu", "disk", "think")
    }
    assert found.elasticities == pytest.approx(expected, rel=1e-9)
    assert list(found.elasticities) == sorted(expected, key=expected.get)
    assert [label.get_text() for label in found.plot().get_yticklabels()] == list(found.elasticities)


@pytest.mark.parametrize("method", ["auto", "ctmc"])
def test_percentiles_functions_arrays_and_parameters(method):
    network = qm.kendall("M/M/1", arrival_rate=1, service_rate=2)

    def slope(metric):
        return qm.sensitivity(network, metric, MU, method=method)[MU]

    assert slope("queue.response_time_distribution.ppf(0.95)") == pytest.approx(-math.log(20), rel=1e-7)
    assert slope(lambda result: result["queue"].jobs + 3 * result.value(MU)) == pytest.approx(2)
    assert slope("queue.service.mean") == pytest.approx(-0.25)
    assert slope("queue.throughput") == pytest.approx(0, abs=1e-9)
    n = np.arange(4)
    expected = 0.5**n * (1 - n) / 4
    np.testing.assert_allclose(
        slope(lambda result: result["queue"].jobs_distribution.pmf(n)), expected, atol=1e-9
    )


def test_state_probabilities():
    found = qm.sensitivity(
        qm.kendall("M/M/1/4", arrival_rate=1, service_rate=2), "state_probabilities", LAMBDA
    )
    jobs = found.chain.states.sum(axis=1).argsort().argsort()
    np.testing.assert_allclose(found[LAMBDA], found.value * (jobs - found.value @ jobs), rtol=1e-10)


def test_a_method_that_needs_equal_rates_gives_way_to_one_that_does_not():
    """Pollaczek-Khinchine: the wait is the sum of rate * mean^2, over 1 - load."""
    desk = qm.Station("desk", service={name: qm.Exponential(mean=1) for name in "ab"})
    after = qm.Delay("after", service=qm.Exponential(mean=1))
    network = qm.Network(
        *(qm.Source(name + "s", rate=0.25, job_class=name) >> desk for name in "ab"),
        desk >> after >> qm.Sink("out"),
    )
    assert qm.sensitivity(network, "desk.waiting_time", "desk.service.a.mean")[
        "desk.service.a.mean"
    ] == pytest.approx(1.5)


def test_a_probability_at_its_limit_is_differentiated_from_one_side():
    desk = qm.Station("desk", service=qm.Exponential(rate=2))
    network = qm.Network(qm.Source("in", rate=1) >> desk >> {desk: 0.0, qm.Sink("out"): 1.0})
    with pytest.warns(qm.QModelWarning, match="one-sided"):
        found = qm.sensitivity(network, "desk.jobs", ["desk.to.desk", "desk.to.out"])
    assert found.gradient == pytest.approx({"desk.to.desk": 2, "desk.to.out": -2}, rel=1e-8)


def test_kinks_and_jumps_are_refused():
    network = qm.kendall("M/M/1", arrival_rate=1, service_rate=2)
    for metric in (lambda result: max(result["queue"].jobs, 1), "queue.jobs_distribution.ppf(0.75)"):
        with pytest.raises(qm.NoMethodError, match="kink or a jump"):
            qm.sensitivity(network, metric, LAMBDA)
    assert qm.sensitivity(network, lambda result: max(result["queue"].jobs, 0.99), LAMBDA)[
        LAMBDA
    ] == pytest.approx(2)


def test_next_to_instability_the_error_is_honest():
    rate = 1 - 1e-7
    found = qm.sensitivity(qm.kendall("M/M/1", arrival_rate=rate, service_rate=1), "queue.jobs", LAMBDA)
    assert abs(found[LAMBDA] - (1 - rate) ** -2) <= found.error(LAMBDA) < 1e-5 * found[LAMBDA]
    with pytest.raises(qm.NoMethodError, match="instability"):
        qm.sensitivity(qm.kendall("M/M/1", arrival_rate=1 - 1e-10, service_rate=1), "queue.jobs", LAMBDA)
    with pytest.raises(qm.UnstableError):
        qm.sensitivity(qm.kendall("M/M/1", arrival_rate=2, service_rate=1), "queue.jobs")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("queue.jobs", "queue.servers"), "qm.sweep"),
        (("queue.jobs", "queue.service"), "no finite number"),
        (("queue.jobs", "queue.rate"), "no parameter"),
        (("queue.job", LAMBDA), "did you mean"),
        (("queue.jobs", LAMBDA, 0), "order is 0"),
        (("queue.jobs", []), "no parameter to vary"),
        (("queue.jobs", [MU, "queue.service.mean"], 2), "independent"),
    ],
)
def test_faulty_calls(arguments, words):
    with pytest.raises(qm.ModelError, match=words):
        qm.sensitivity(qm.kendall("M/M/2", arrival_rate=1, service_rate=2), *arguments)


def barka(theta, arrivals=2.0, busy=2.0, slow=3.0):
    """The working-vacation chain of Barka (2022) on 0..4, whose figures were recomputed independently."""
    from qmodel.solvers.closed_form import completion_and_expiry_chain

    laws = {"service": qm.Exponential(rate=busy), "vacation_service": qm.Exponential(rate=slow)}
    return completion_and_expiry_chain(arrival_rate=arrivals, vacation_rate=theta, most_jobs=4, **laws)


def test_a_users_discrete_chain():
    found = qm.sensitivity(barka, None, {"theta": 1}, order=3)
    expected = [
        [4.7232142e-2, -2.7324379e-3, -1.3683876e-2, -1.5433214e-2, -1.5382614e-2],
        [-6.1364827e-3, -3.1801758e-3, 1.4557391e-3, 3.5841569e-3, 4.2767626e-3],
        [9.9278913e-4, 2.2519473e-3, 3.5370929e-4, -1.3432456e-3, -2.2552001e-3],
    ]
    np.testing.assert_allclose([found[("theta",) * order] for order in (1, 2, 3)], expected, rtol=1e-7)
    assert found.taylor({"theta": 0.5})[0] == pytest.approx(0.33085448, abs=5e-9)
    assert found.remainder({"theta": 0.5})[0] == pytest.approx(-1.5420715e-7, rel=1e-4, abs=0)

    both = qm.sensitivity(
        barka, lambda law: law[0], {"arrivals": 1, "theta": 2, "busy": 3, "slow": 2}, order=2
    )
    found = both["arrivals"], both["theta"], both["arrivals", "theta"]
    assert found == pytest.approx((-0.28871281, 0.04894605, 0.03128507), abs=5e-9)


def test_a_users_continuous_chain():
    def machine(failure, repair_time):
        return ContinuousChain([[-failure, failure], [1 / repair_time, -1 / repair_time]])

    found = qm.sensitivity(machine, lambda law: law[0], {"failure": 0.5, "repair_time": 2})
    assert found.elasticities == pytest.approx({"failure": -0.5, "repair_time": -0.5}, rel=1e-9)
    with pytest.raises(qm.ModelError, match="repair_time"):
        qm.sensitivity(machine, None, {"failure": 0.5})


def test_a_probability_that_cannot_move_alone_has_no_derivative():
    work = qm.HyperExponential(probabilities=[0.5, 0.5], rates=[1, 4])
    network = qm.Network(qm.Source("in", rate=1) >> qm.Station("a", service=work) >> qm.Sink("out"))
    assert not [path for path in qm.sensitivity(network, "a.jobs").parameters if "probabilities" in path]
    with pytest.raises(qm.ModelError, match="tied to others"):
        qm.sensitivity(network, "a.jobs", "a.service.probabilities.0")


def test_a_law_that_is_phase_type_only_at_this_point():
    a = qm.Station("a", service=qm.Gamma(mean=0.5, scv=0.5))
    network = qm.Network(
        qm.Source("in", rate=1) >> a >> qm.Station("b", service=qm.Exponential(mean=0.5)) >> qm.Sink("out")
    )
    found = qm.sensitivity(network, "a.jobs", "a.service.scv")
    assert found["a.service.scv"] == pytest.approx(
        0.25, abs=2 * found.error("a.service.scv")
    )  # Pollaczek-Khinchine
