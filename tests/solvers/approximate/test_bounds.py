import pytest
from hypothesis import given
from hypothesis import strategies as st

import qmodel as qm

stations = st.tuples(
    st.floats(0.1, 5),
    st.sampled_from([1, 1, 0.5, 8]),
    st.sampled_from([1, 1, 1, 3]),
    st.sampled_from(["fcfs", "ps"]),
)


@given(
    st.lists(stations, min_size=2, max_size=3),
    st.sampled_from([0, 0, 0.5, 20]),
    st.integers(1, 6),
    st.booleans(),
)
def test_the_exact_answer_lies_within_every_interval(settings, think_time, population, simple):
    nodes = [
        qm.Station(
            f"s{n}",
            service=qm.fit(mean=mean, scv=1 if simple else scv),
            servers=1 if simple else servers,
            discipline=order,
        )
        for n, (mean, scv, servers, order) in enumerate(settings)
    ]
    nodes += [qm.Delay("think", service=qm.Exponential(mean=think_time))] if think_time else []
    network = qm.Network(
        *(a >> b for a, b in zip(nodes, [*nodes[1:], nodes[0]], strict=True)), population=population
    )
    bounded, exact = qm.solve(network, "bounds"), qm.solve(network)
    assert (bounded.quality, exact.quality) == ("bounded", "exact")
    for place in "system", *exact.stations:
        for metric in "jobs", "throughput", "response_time":
            low, high = bounded.interval(f"{place}.{metric}")
            assert low <= exact.value(f"{place}.{metric}") <= high


def two_stations(law, population):
    a, b = qm.Station("a", service=law), qm.Station("b", service=qm.Exponential(mean=2))
    return qm.solve(qm.Network(a >> b >> a, population=population), "bounds").interval("system.throughput")


def test_balanced_job_bounds_by_their_formula():
    assert two_stations(qm.Exponential(mean=1), 2) == pytest.approx((2 / (3 + 2), 2 / (3 + 1.5)))


def test_general_service_has_the_asymptotic_bounds_alone():
    assert two_stations(qm.Deterministic(value=1), 2) == pytest.approx((1 / 3, 1 / 2))
