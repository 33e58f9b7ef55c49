from xml.etree import ElementTree

import numpy as np
import pytest

from qmodel.solvers.markov import ContinuousChain, DiscreteChain

pytest.importorskip("pygraphviz")
SVG = "{http://www.w3.org/2000/svg}"


def drawn(chain, tmp_path):
    chain.draw(tmp_path / "chain.svg")
    return ElementTree.parse(tmp_path / "chain.svg")


def texts(picture):
    return sorted(text.text.strip() for text in picture.iter(SVG + "text"))


def test_names_stay_text(tmp_path):
    names = ["<b>bold</b>", 'a"]; x -> y', "back\\N", "&amp;", "node:port", "<script>"]
    picture = drawn(ContinuousChain(np.zeros((6, 6)), names), tmp_path)
    assert texts(picture) == sorted(names)


def test_loops_are_drawn_in_discrete_time_alone(tmp_path):
    assert texts(drawn(DiscreteChain([[0.25, 0.75], [1, 0]], "ab"), tmp_path)) == [
        "0.25",
        "0.75",
        "1",
        "a",
        "b",
    ]
    assert texts(drawn(ContinuousChain([[-2, 2], [3, -3]], "ab"), tmp_path)) == ["2", "3", "a", "b"]


def test_closed_classes_are_boxed(tmp_path):
    picture = drawn(DiscreteChain([[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]]), tmp_path)
    assert [group.get("class") for group in picture.iter(SVG + "g")].count("cluster") == 2
