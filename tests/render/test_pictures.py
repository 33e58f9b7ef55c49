from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

import qmodel as qm

SVG = "{http://www.w3.org/2000/svg}"
ONE = qm.Exponential(mean=1)
ODD_NAMES = [
    '<script>"a\\b"</script>',
    "=1+1",
    "a:b",
    "&lt; \\N é 北京",
    "x]]>y",
    "end\\",
    "{a|b}",
    "<b>",
    "--",
    "$x$",
]


def shop(name="db"):
    db = qm.Station(name, service=ONE, servers=2)
    return qm.Network(
        qm.Source("in", rate=1)
        >> qm.Router("r")
        >> {db: 0.25, qm.Delay("d", service=ONE): 0.75}
        >> qm.Sink("out"),
        name=name,
    )


def groups(svg):
    return {group.get("id"): group for group in ElementTree.fromstring(svg).iter(f"{SVG}g")}


def test_every_node_and_edge_has_an_id_and_a_tooltip():
    network = shop()
    found = groups(qm.to_svg(network, qm.solve(network)))
    for key in [
        *(f"node-{name}" for name in network.nodes),
        *(f"edge-{e.source}-{e.target}" for e in network.edges),
    ]:
        assert found[key].findtext(f"{SVG}title")
    assert "utilization: 0.125" in found["node-db"].findtext(f"{SVG}title")
    assert "0.25" in "".join(found["edge-r-db"].itertext())


def test_a_busier_station_is_darker():
    def lightness(rate):
        network = shop().replace({"in.rate": rate})
        fill = next(groups(qm.to_svg(network, qm.solve(network)))["node-db"].iter(f"{SVG}ellipse")).get(
            "fill"
        )
        return sum(bytes.fromhex(fill[1:]))

    assert lightness(0.5) > lightness(4) > lightness(7.5)


def test_names_stay_text():
    stations = [qm.Station(name, service=ONE, vacation=qm.Vacation(ONE)) for name in ODD_NAMES]
    flow = qm.Source("in", rate=1) >> qm.Fork("f") >> stations >> qm.Join("j") >> qm.Sink("out")
    root = ElementTree.fromstring(
        qm.to_svg(qm.Network(flow, regions=[qm.Region("<i>", stations=stations[:1], capacity=2)]))
    )
    assert set(ODD_NAMES) <= {text.text for text in root.iter(f"{SVG}text")}
    assert {f"{name} (Station)" for name in ODD_NAMES} <= {
        title.text.split("\n")[0] for title in root.iter(f"{SVG}title")
    }
    assert not list(root.iter(f"{SVG}script"))


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("PDF", b"%PDF"), ("svg", b"<?xml"), ("dot", b"digraph")]
)
def test_drawing_needs_no_system_graphviz_and_prints_nothing(suffix, start, tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("PATH", "")
    qm.draw(shop(), tmp_path / f"shop.{suffix}")
    assert (tmp_path / f"shop.{suffix}").read_bytes().startswith(start)
    assert capfd.readouterr() == ("", "")


def test_an_unknown_suffix_is_refused(tmp_path):
    with pytest.raises(qm.ModelError, match=r"\.svg"):
        qm.draw(shop(), tmp_path / "shop.txt")


def test_a_notebook_shows_a_picture_and_a_table():
    network = shop("<b>")
    assert network._repr_svg_().startswith("<svg")
    assert "<th>&lt;b&gt;</th>" in qm.solve(network)._repr_html_()


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags += [tag, *(name for name, _ in attributes)]

    def handle_data(self, data):
        self.texts.append(data)


def test_the_report_is_one_inert_page(tmp_path):
    qm.report(qm.solve(shop(ODD_NAMES[0]), method="simulation", tolerance=0.1), tmp_path / "report.html")
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert {"svg", "table"} <= set(page.tags) and not {"script", "link", "src", "href"} & set(page.tags)
    assert page.texts.count(ODD_NAMES[0]) >= 4 and {"Intervals", "Why this method"} <= set(page.texts)


def test_plots_return_axes_with_the_numbers():
    network = qm.kendall("M/M/1/5", arrival_rate=1, service_rate=2)
    queue = qm.solve(network)["queue"]
    assert queue.jobs_distribution.plot().patches[0].get_height() == pytest.approx(32 / 63)
    times, shares = queue.waiting_time_distribution.plot().lines[0].get_data()
    assert shares == pytest.approx(queue.waiting_time_distribution.cdf(times))
    assert qm.transient(network, [0, 1], initial={"queue": 4}).plot().lines[0].get_ydata()[
        0
    ] == pytest.approx(4)
