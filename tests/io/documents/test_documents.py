"""Documents: round trips, the schema, and what the loader says of faults."""

import contextlib
import copy
import json
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import attrs
import jsonschema
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from strategies import networks

import qmodel as qm
from qmodel.io.documents.layout import LAWS, NODES

SUFFIXES = [".json", ".toml", ".yaml"]
SAVED = Path(__file__).parent / "version-1"
VALIDATOR = jsonschema.Draft202012Validator(qm.schema())


def plant():
    """Every kind of node and of law, and every argument. The files in version-1/ hold this network."""
    quick = qm.Exponential(mean=0.02)
    steps = qm.Schedule(times=[0, 8], rates=[1, 2.5], period=24)
    orders = qm.Source("orders", rate=steps, job_class="raw", batch={1: 0.5, 4: 0.5}, meta={"at": [10, None]})
    rush = qm.Source("rush", interarrival=qm.MAP(d0=[[-3, 1], [1, -9]], d1=[[2, 0], [0, 8]]), job_class="raw")
    vacation = qm.Vacation(
        qm.Uniform(low=0, high=1), "single", 2, qm.Deterministic(value=0.1), quick, True, True, 5, 0.1, False
    )
    nodes = [
        orders,
        rush,
        qm.Station(
            "scie à bois",
            service=qm.Erlang(phases=3, mean=0.05),
            capacity=9,
            discipline="round-robin",
            quantum=0.01,
            balking=[0, 0.1],
            patience=qm.Weibull(shape=2, scale=3),
            vacation=attrs.evolve(vacation, meta="lunch"),
            breakdown=qm.Breakdown(qm.Gamma(mean=50, scv=2), qm.LogNormal(mean=1, scv=4), while_idle=True),
            retrial=qm.Retrial(qm.Pareto(shape=3, scale=1)),
        ),
        qm.Fork("split"),
        qm.Station("paint", service=qm.Coxian(rates=[90, 20], continuation=[0.3]), server_speeds=[2, 1]),
        qm.Delay("dry", service=qm.Empirical(samples=[1, 2.5, 1e-7])),
        qm.Join("pack", wait_for=1),
        qm.Router("dock", policy="overflow"),
        qm.Station("van", service=qm.HypoExponential(rates=[40, 50]), capacity=2, when_full="block"),
        qm.Station(
            "lift",
            service={
                "cut": qm.HyperExponential(probabilities=[0.2, 0.8], rates=[10, 100]),
                "porter": qm.PhaseType(initial=[1, 0], generator=[[-30, 10], [5, -50]]),
            },
            discipline="ps",
            weights={"cut": 2},
            speed=[1, 1.8],
        ),
        qm.Delay("rest", service=stats.invgauss(0.5, scale=2)),
        qm.Delay("road", service=qm.HyperErlang(probabilities=[0.5, 0.5], phases=[1, 4], rates=[1, 2])),
        qm.Sink("no"),
    ]
    plain = "orders>scie à bois,rush>scie à bois,split>paint,split>dry,paint>pack,dry>pack,pack>dock,dock>van"
    edges = [
        qm.Edge("scie à bois", "split", probability=0.9, from_class="raw", to_class="cut", meta={"bend": 1}),
        *(
            qm.Edge(*pair.split(">"))
            for pair in f"{plain},dock>lift,van>road,lift>road,road>no,rest>lift".split(",")
        ),
        qm.Edge("scie à bois", "no", probability=0.1, from_class="raw"),
        qm.Edge("lift", "rest", from_class="porter"),
    ]
    return qm.Network.from_parts(
        nodes,
        edges,
        name="plant",
        classes=[qm.JobClass("porter", population=2, reference="rest", priority=1)],
        regions=[
            qm.Region("yard", stations=["van"], capacity=2, class_capacity={"cut": 1}, when_full="wait")
        ],
        meta={"zoom": 1.5},
    )


DOCUMENT = qm.to_dict(plant())
QUEUE = """
version: 1
nodes:
  - {name: in, type: source, rate: 1}
  - {name: db, type: station, service: {type: exponential, mean: 0.5}}
  - {name: out, type: sink}
edges: [in >> db >> out]
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("documents")


@pytest.fixture(scope="module")
def load(folder):
    def load(text, suffix=".yaml", encoding="utf-8"):
        (folder / f"model{suffix}").write_bytes(text.encode(encoding))
        return qm.load(folder / f"model{suffix}")

    return load


def assert_survives(network, folder):
    for suffix in SUFFIXES:
        qm.save(network, folder / f"saved{suffix}")
        loaded = qm.load(folder / f"saved{suffix}")
        assert loaded == network
        assert json.dumps(qm.to_dict(loaded)) == json.dumps(qm.to_dict(network))  # orders and types too


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_version_1_loads_for_ever(suffix):
    """Never write these files again: users hold their like."""
    assert qm.load(SAVED / f"plant{suffix}") == plant()


def test_every_feature_survives_and_other_readers_see_the_same(folder):
    assert all(f'"type": "{kind}"' in json.dumps(DOCUMENT) for kind in [*NODES, *LAWS])
    assert_survives(plant(), folder)
    assert yaml.safe_load((folder / "saved.yaml").read_bytes()) == DOCUMENT
    assert json.loads((folder / "saved.json").read_bytes()) == DOCUMENT
    assert tomllib.loads((folder / "saved.toml").read_text("utf-8"))["edges"] == DOCUMENT["edges"]


@given(networks())
def test_any_generated_model_survives_and_is_valid(folder, network):
    assert_survives(network, folder)
    VALIDATOR.validate(qm.to_dict(network))


TRAPS = [
    "no",
    "1e3",
    "010",
    "~",
    "NULL",
    "<<",
    "a >> b",
    "type",
    "=1+1",
    '<script>"a\\b"</script>',
    "a\x85\x7f",
]
TEXTS = st.sampled_from(TRAPS) | st.text(max_size=6)
METAS = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | TEXTS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXTS, inner, max_size=3),
    max_leaves=8,
)


@settings(max_examples=40)
@given(st.lists(TEXTS.filter(str.strip), min_size=3, max_size=3, unique=True), METAS, st.floats(1e-30, 1e30))
def test_any_names_and_meta_survive(folder, names, meta, mean):
    a, b, job = names
    nodes = [qm.Delay(name, service={job: qm.Exponential(mean=mean)}, meta=meta) for name in (a, b)]
    edges = [qm.Edge(a, b, meta=meta), qm.Edge(b, a, from_class=job)]
    classes = [qm.JobClass(job, population=1)]
    assert_survives(qm.Network.from_parts(nodes, edges, classes=classes, name=a, meta=meta), folder)


@pytest.mark.parametrize("meta", [{1: 2}, {"x": float("nan")}, [object()], "\ud800"])
def test_meta_that_is_not_json_is_refused_and_not_changed(meta):
    with pytest.raises(qm.ModelError) as caught:
        qm.to_dict(
            qm.Network.from_parts(
                [qm.Delay("a", service=qm.Exponential(mean=1), meta=meta)], [qm.Edge("a", "a")], population=1
            )
        )
    assert caught.value.problems[0].node == "a"


def test_short_forms_of_edges(load):
    text = QUEUE.replace("[in >> db >> out]", "[{from: in, to: [db]}, {from: db, to: {db: 0.25, out: 0.75}}]")
    expected = (
        qm.Edge("in", "db"),
        qm.Edge("db", "db", probability=0.25),
        qm.Edge("db", "out", probability=0.75),
    )
    assert load(text).edges == expected
    assert load(QUEUE).edges == (qm.Edge("in", "db"), qm.Edge("db", "out"))
    VALIDATOR.validate(yaml.safe_load(text))


def test_yaml_has_no_traps(load):
    network = load(QUEUE.replace("0.5", "5e-1").replace("out", "no") + "meta: {1: 12:30, on: 2024-01-01}")
    assert network["db"].service.mean == 0.5
    assert list(network.nodes) == ["in", "db", "no"]
    assert network.meta == {"1": "12:30", "on": "2024-01-01"}


def test_yaml_anchors_share_settings(load):
    shared = "meta: &pool {type: station, servers: 3, capacity: 9}"
    network = load(shared + QUEUE.replace("type: station", "capacity: 4, <<: *pool"))
    assert (network["db"].servers, network["db"].capacity) == (3, 4)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_from_windows(load, suffix, encoding):
    text = (SAVED / f"plant{suffix}").read_text("utf-8").replace("\n", "\r\n")
    for word in ("station", "erlang", "overflow"):
        text = text.replace(f'"{word}"', f'"{word.upper()}"')
    assert load(text, suffix.upper(), encoding) == plant()
    with pytest.raises(qm.ModelError, match="Windows-1252"):
        load(text, suffix, "cp1252")


def test_problems_are_data_and_come_all_at_once(load):
    with pytest.raises(qm.ModelError) as caught:
        load(QUEUE.replace("rate:", "rates:").replace("0.5", "-1").replace("sink", "snik"))
    assert [(each.code, each.node, each.field, each.mend) for each in caught.value.problems] == [
        ("unknown-key", "in", "rates", "did you mean 'rate'?"),
        ("bad-value", "db", "service.mean", ""),
        ("bad-value", "out", "type", "did you mean 'sink'?"),
    ]


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}]\n" for n in range(40))
FAULTS = {
    "upgrade to a newer": (".yaml", "version: 2\nfuture: 1"),
    "add version = 1": (".yaml", QUEUE.replace("version: 1", "")),
    "servers is 2.5": (".yaml", QUEUE.replace("station", "station, servers: 2.5")),
    "gated is 'no'": (".yaml", QUEUE.replace("station", "station, vacation: {threshold: 2, gated: no}")),
    "is empty": (".yaml", "# nothing"),
    "tags are not allowed": (".yaml", "version: !!python/name:math.pi"),
    "aliases expand": (".yaml", BOMB),
    "no finished anchor": (".yaml", "meta: &a [*a]"),
    "second document": (".yaml", f"{QUEUE}---{QUEUE}"),
    "line 4: the key 'rate' is given twice": (".yaml", QUEUE.replace("rate: 1", "rate: 1, rate: 2")),
    "key 'a' is given twice": (".json", '{"a": 1, "a": 2}'),
    "line 2.*given twice": (".toml", "a = 1\na = 2\n"),
    "model.yaml: .*nest": (".yaml", "[" * 100_000),
    "model.json: is nested": (".json", "[" * 100_000),
    "model.toml: is nested": (".toml", "a = " + "[" * 100_000),
    "64 levels": (".toml", "a" + ".a" * 100_000 + " = 1"),
    "limit is 100,000": (".json", json.dumps({"nodes": [0] * 100_001})),
    "too many digits": (".json", "9" * 5000),
    "cannot hold nan": (".json", '{"population": NaN}'),
    "decimal point": (".toml", "rate = 0,5"),
    "straight quotation": (".toml", "name = \u201cshop\u201d"),
    "lower case": (".json", '{"gated": True}'),
    "did you mean '.toml'": (".tml", ""),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_faulty_file_is_refused_with_the_cause(load, message):
    suffix, text = FAULTS[message]
    with pytest.raises(qm.ModelError, match=message):
        load(text, suffix)


def test_a_document_can_point_at_samples_in_its_own_folder(tmp_path):
    def service(law):
        (tmp_path / "model/m.yaml").write_text(QUEUE.replace("type: exponential, mean: 0.5", law))
        return qm.load(tmp_path / "model/m.yaml")["db"].service

    (tmp_path / "model/data").mkdir(parents=True)
    for name in ("model/data/db.csv", "outside.csv"):
        (tmp_path / name).write_text("job;time\n1;0,1\n2;0,7\n3;0,4\n")
    (tmp_path / "model/link.csv").symlink_to(tmp_path / "outside.csv")
    assert service("type: empirical, file: data/db.csv, column: time") == qm.Empirical(
        samples=[0.1, 0.7, 0.4]
    )
    assert service(r"type: fit, file: data\db.csv, column: 2") == qm.fit([0.1, 0.7, 0.4])
    assert service("type: fit, mean: 1, scv: 3") == qm.fit(mean=1, scv=3)
    for path in ("../outside.csv", tmp_path / "outside.csv", "link.csv", "data"):
        with pytest.raises(qm.ModelError, match="document's folder") as caught:
            service(f"type: empirical, file: {path}, column: time")
        assert caught.value.problems[0].field == "service.file"
    with pytest.raises(qm.ModelError, match="without a folder"):
        qm.from_dict(yaml.safe_load((tmp_path / "model/m.yaml").read_text()))


def test_threads_can_load_at_once(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda _: qm.from_dict(DOCUMENT, folder=tmp_path), range(4))) == [plant()] * 4


def test_the_schema_is_sound_and_takes_every_feature():
    VALIDATOR.check_schema(json.loads(json.dumps(qm.schema(), allow_nan=False)))
    VALIDATOR.validate(DOCUMENT)


def trails(value, trail=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield (*trail, key)
            yield from trails(value[key], (*trail, key))


def changed(trail, change):
    document = parent = copy.deepcopy(DOCUMENT)
    for key in trail[:-1]:
        parent = parent[key]
    change(parent, trail[-1])
    return document


VALUES = [
    None,
    True,
    0,
    -1,
    0.5,
    3,
    1e200,
    "",
    "PS",
    "lift",
    [],
    [2],
    [[0, 1]],
    ["a"],
    {},
    {"cut": 1},
    {"a": {}},
]
TRAILS = st.sampled_from(list(trails(DOCUMENT)))


@settings(max_examples=150)
@given(TRAILS, st.sampled_from([*VALUES, "delete"]))
def test_a_mutated_document_is_refused_or_else_valid(trail, value):
    document = changed(
        trail, lambda at, key: at.pop(key) if value == "delete" else at.__setitem__(key, value)
    )
    with contextlib.suppress(qm.ModelError):
        qm.from_dict(document)
        VALIDATOR.validate(document)


@settings(max_examples=40)
@given(TRAILS.filter(lambda trail: not {"meta", "keywords"} & set(trail)), st.booleans())
def test_schema_and_loader_both_refuse_a_wrong_key_or_type(trail, rename):
    def spoil(parent, key):
        parent["\t" if rename and isinstance(key, str) else key] = [[[parent[key]]]]

    assert not VALIDATOR.is_valid(changed(trail, spoil))
    with pytest.raises(qm.ModelError):
        qm.from_dict(changed(trail, spoil))


@settings(max_examples=150)
@given(st.sampled_from(SUFFIXES), st.data())
def test_a_mutated_file_gives_a_model_or_a_model_error(folder, suffix, data):
    content = (SAVED / f"plant{suffix}").read_bytes()
    start, length = data.draw(st.integers(0, len(content))), data.draw(st.integers(0, 12))
    noise = data.draw(st.binary(max_size=2) | st.text("[]{}\"',:=&*!#-.e09 \n", max_size=3).map(str.encode))
    (folder / f"mutant{suffix}").write_bytes(content[:start] + noise + content[start + length :])
    with contextlib.suppress(qm.ModelError):
        assert isinstance(qm.load(folder / f"mutant{suffix}"), qm.Network)
