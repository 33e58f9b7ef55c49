import pytest

import qmodel as qm


def test_every_field_of_the_notation():
    network = qm.kendall("M/E2/3/10/20/LCFS", arrival_rate=2, service_rate=4)
    queue = network["queue"]
    assert (queue.servers, queue.capacity, queue.discipline, network.population) == (3, 10, "lcfs", 20)
    assert queue.service == qm.Erlang(phases=2, mean=0.25)


def test_letters_for_sizes_and_laws():
    queue = qm.kendall("m/h2/c/c", arrival_rate=1, service_rate=2, service_scv=4, servers=5)["queue"]
    assert (queue.servers, queue.capacity) == (5, 5)
    assert (queue.service.mean, queue.service.scv) == pytest.approx((0.5, 4))
    assert isinstance(qm.kendall("M/D/inf", arrival_rate=1, service_rate=2)["queue"], qm.Delay)


@pytest.mark.parametrize("notation", ["M/M", "M/X/1", "M/G/1", "M/H2/1", "M/M/c", "M/M/0", "M/M/3/2"])
def test_what_is_missing_is_never_guessed(notation):
    with pytest.raises(qm.ModelError):
        qm.kendall(notation, arrival_rate=1, service_rate=2)
