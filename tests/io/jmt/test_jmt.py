import re
from xml.etree import ElementTree

import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

import qmodel as qm

JMVA = """<?xml version="1.0" encoding="ISO-8859-1"?>
<model><parameters>
<classes number="2"><closedclass name="Équipe" population="3"/><openclass name="mail" rate="0.25"/></classes>
<stations number="3">
  <delaystation name="think">
    <servicetimes><servicetime customerclass="Équipe">2</servicetime><servicetime customerclass="mail">0</servicetime></servicetimes>
    <visits><visit customerclass="Équipe">1</visit><visit customerclass="mail">0</visit></visits>
  </delaystation>
  <listation name="cpu" servers="1">
    <servicetimes><servicetime customerclass="Équipe">0.125</servicetime><servicetime customerclass="mail">0</servicetime></servicetimes>
    <visits><visit customerclass="Équipe">4</visit><visit customerclass="mail">0</visit></visits>
  </listation>
  <listation name="relay" servers="1">
    <servicetimes><servicetime customerclass="Équipe">0</servicetime><servicetime customerclass="mail">4</servicetime></servicetimes>
    <visits><visit customerclass="Équipe">0</visit><visit customerclass="mail">0.5</visit></visits>
  </listation>
</stations></parameters></model>
"""  # noqa: E501

ONE = qm.Exponential(mean=1)
source, sink = qm.Source("in", rate=0.2), qm.Sink("out")
a, b = (
    qm.Station("a", service=ONE),
    qm.Station("b", service=qm.Erlang(phases=2, mean=1), meta={"x": 5, "y": 6}),
)
x, y = (qm.Source(name, rate=0.2, job_class=name) for name in "xy")
RANKS = [qm.JobClass("x", priority=2), qm.JobClass("y")]


def station(**arguments):
    return qm.Station("s", **{"service": ONE, **arguments})


MODELS = {
    "feedback": qm.Network(source >> a >> {b >> a: 0.3, sink: 0.7}),
    "two sources": qm.Network(source >> a >> b >> sink, qm.Source("more", rate=0.1) >> b),
    "loss and patience": qm.Network(source >> station(servers=2, capacity=4, patience=ONE) >> sink),
    "blocking": qm.Network(a >> station(capacity=2, when_full="block") >> a, population=3),
    "switching": qm.Network(a["x"] >> b["y"] >> a["x"], classes=[qm.JobClass("x", population=2)]),
    "priority": qm.Network([x, y] >> station(discipline="priority-preemptive") >> sink, classes=RANKS),
    "weights": qm.Network([x, y] >> station(discipline="ps", weights={"x": 3}, capacity=5) >> sink),
    "round robin": qm.Network(source >> qm.Router("r", policy="round-robin") >> [a, b] >> sink),
    "shortest queue": qm.Network(source >> qm.Router("r", policy="shortest-queue") >> [a, b] >> sink),
    "quorum": qm.Network(source >> qm.Fork("f") >> [a, b] >> qm.Join("j", wait_for=1) >> sink),
    "region": qm.Network(source >> a >> b >> sink, regions=[qm.Region("pool", stations=[a, b], capacity=3)]),
}


def reloaded(network, folder):
    qm.save(network, folder / "model.jsimg")
    return qm.load(folder / "model.jsimg")


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8", "utf-8-sig", "utf-16"])
def test_jmva_visits_become_a_routing(tmp_path, encoding):
    (tmp_path / "m.jmva").write_bytes(JMVA.replace("\n", "\r\n").encode(encoding))
    result = qm.solve(qm.load(tmp_path / "m.jmva"))
    # The machine-repair model with 3 jobs, think time 2 and demand 0.5; and M/M/1 at load 0.5.
    assert result.system["Équipe"].throughput == pytest.approx(1.0985915493)
    assert result["relay", "mail"].jobs == pytest.approx(1)
    assert result.system["mail"].response_time == pytest.approx(4)


def test_jmva_visits_are_per_cycle_even_where_no_station_is_visited_once(tmp_path):
    text = JMVA.replace('"Équipe">2<', '"Équipe">1<').replace('"Équipe">1</visit>', '"Équipe">2</visit>')
    (tmp_path / "m.jmva").write_text(text, encoding="latin-1")
    assert qm.solve(qm.load(tmp_path / "m.jmva")).system["Équipe"].throughput == pytest.approx(1.0985915493)


def test_an_optional_name_in_another_letter_case_is_still_read(tmp_path):
    (tmp_path / "m.jmva").write_text(JMVA.replace('servers="1"', 'Servers="2"'), encoding="latin-1")
    assert qm.load(tmp_path / "m.jmva")["cpu"].servers == 2


@pytest.mark.parametrize("name", MODELS)
def test_a_written_model_loads_back_to_the_same_answers(name, tmp_path):
    network = MODELS[name]
    before, after = (qm.solve(each, tolerance=0.05) for each in (network, reloaded(network, tmp_path)))
    for path in ["system.throughput", "system.response_time", *(f"{station}.jobs" for station in before)]:
        assert after.value(path) == pytest.approx(
            before.value(path), rel=1e-7 if before.quality == "exact" else 0.1
        )


@pytest.mark.parametrize(
    "law",
    [
        qm.HyperExponential(probabilities=[0.2, 0.8], rates=[1, 3]),
        qm.Coxian(rates=[4, 0.5], continuation=[0.125]),
        qm.HypoExponential(rates=[1, 2, 3]),
        qm.MAP(d0=[[-3, 1], [0.5, -1]], d1=[[2, 0], [0, 0.5]]),
        qm.Deterministic(value=2),
        qm.Uniform(low=1, high=2),
        qm.Gamma(mean=2, scv=0.4),
        qm.LogNormal(mean=2, scv=3),
        qm.Weibull(shape=2, scale=3),
        qm.Pareto(shape=4, scale=2),
    ],
    ids=lambda law: type(law).__name__,
)
def test_a_law_survives(law, tmp_path):
    back = reloaded(qm.Network(source >> station(service=law) >> sink), tmp_path)["s"].service
    times = np.linspace(0.1, 6, 7)
    assert back.cdf(times) == pytest.approx(law.cdf(times))


def test_names_and_positions_survive(tmp_path):
    odd = qm.Station('<script>"a\\b"</script> é', service=ONE)
    back = reloaded(qm.Network(source >> odd >> b >> sink), tmp_path)
    assert odd.name in back.nodes and back["b"].meta == {"x": 5, "y": 6}


@pytest.mark.parametrize(
    ("network", "named"),
    [
        (qm.Network(source >> station(vacation=qm.Vacation(ONE)) >> sink), "vacations"),
        (qm.Network(source >> station(speed=[1, 2]) >> sink), "speed"),
        (qm.Network(source >> station(service=scipy.stats.chi(3)) >> sink), "the law"),
        (qm.Network(a >> station(capacity=1) >> a, population=3), "closed jobs"),
        (
            qm.Network(source >> qm.Router("r", policy="shortest-queue") >> [a, station(servers=2)] >> sink),
            "unequal",
        ),
    ],
)
def test_what_jmt_would_misread_is_not_written(network, named, tmp_path):
    with pytest.raises(qm.ModelError, match=named):
        qm.save(network, tmp_path / "model.jsimg")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("TailStrategy", "LEPTStrategy", "LEPTStrategy"),
        ("EmpiricalStrategy", "PowerOfKRoutingStrategy", "PowerOfKRoutingStrategy"),
        ('random.Erlang"', 'random.Replayer"', "Replayer"),
        ('className="Server"', 'className="PollingServer"', "PollingServer"),
        ('name="maxJobs"', 'name="switchoverTimes"', "switchoverTimes"),
        ("<value>0.3<", "<value>0,3<", "decimal point"),
        ("<archive", '<!DOCTYPE a [<!ENTITY x "y">]><archive', "DOCTYPE"),
        ("<jmodel", "<a>" * 100 + "<jmodel", "limit"),
    ],
)
def test_what_cannot_be_expressed_is_refused_by_name(old, new, named, tmp_path):
    path = tmp_path / "model.jsimg"
    qm.save(MODELS["feedback"], path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(qm.ModelError, match=re.escape(named)):
        qm.load(path)


@settings(max_examples=150)
@given(st.sampled_from([*MODELS, "jmva"]), st.randoms(use_true_random=False))
def test_a_mutated_file_gives_a_model_or_an_error_of_ours(tmp_path_factory, name, random):
    path = tmp_path_factory.getbasetemp() / "mutant.jsimg"
    if name == "jmva":
        path.write_text(JMVA, encoding="latin-1")
    else:
        qm.save(MODELS[name], path)
    tree = ElementTree.parse(path)
    elements = list(tree.iter())
    for element in random.sample(elements, 2):
        junk = random.choice(["", "0", "-1", "1e308", "1e-320", "NaN", "null", "x", "a", "2.5", "1;0"])
        changes = [*element.attrib, "text", "child", "tag"]
        match random.choice(changes):
            case "text":
                element.text = junk
            case "child":
                del element[:1]
            case "tag":
                element.tag = random.choice(elements).tag
            case key if junk:
                element.set(key, junk)
            case key:
                del element.attrib[key]
    tree.write(path)
    try:
        assert isinstance(qm.load(path), qm.Network)
    except qm.QModelError as error:
        assert str(error)


@pytest.mark.parametrize("name", MODELS)
def test_the_reader_of_line_accepts_what_is_written(name, tmp_path):
    line = pytest.importorskip("line_solver.io")
    qm.save(MODELS[name], tmp_path / "model.jsimg")
    names = {node.getName() for node in line.JSIM2LINE(str(tmp_path / "model.jsimg")).getNodes()}
    assert names >= set(qm.Model(MODELS[name]).station_index)
