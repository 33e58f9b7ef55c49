import functools
import operator
import pickle

import networkx as nx
import pytest

import qmodel as qm

ONE = qm.Exponential(mean=1)
a, b, c, d = (qm.Station(name, service=ONE) for name in "abcd")
source, sink = qm.Source("in", rate=0.1), qm.Sink("out")


def links(network):
    return [(edge.source, edge.target, edge.probability) for edge in network.edges]


def test_a_flow_can_be_reused_and_extended():
    start = source >> a
    assert links(qm.Network(start >> b >> sink)) == [("in", "a", None), ("a", "b", None), ("b", "out", None)]
    assert links(qm.Network(start >> sink)) == [("in", "a", None), ("a", "out", None)]


def test_branches_continue_from_every_end_that_is_no_sink():
    network = qm.Network(source >> a >> {b >> c: 0.5, d: 0.3, sink: 0.2} >> a)
    assert {(edge.source, edge.target) for edge in network.edges if edge.target == "a"} == {
        ("in", "a"),
        ("c", "a"),
        ("d", "a"),
    }


def test_an_edge_stated_twice_counts_once_but_a_fork_may_repeat_a_branch():
    fork, join = qm.Fork("fork"), qm.Join("join")
    network = qm.Network(source >> fork, source >> fork >> [a, a] >> join >> sink)
    assert [link[:2] for link in links(network)].count(("fork", "a")) == 2
    assert len(network.edges) == 5


def test_a_list_on_the_left_merges():
    other = qm.Source("other", rate=0.1)
    assert len(qm.Network([source, other] >> a >> sink).edges) == 3


def test_a_long_chain_needs_no_recursion():
    stations = [qm.Station(f"s{i}", service=ONE) for i in range(3000)]
    network = qm.Network(functools.reduce(operator.rshift, [source, *stations, sink]))
    assert pickle.loads(pickle.dumps(network)) == network


@pytest.mark.parametrize("operand", [3, "b", [], {"b": 1.0}])
def test_only_nodes_can_be_linked(operand):
    with pytest.raises(qm.ModelError, match="cannot be part of a flow"):
        a >> operand


def test_the_graph_is_frozen_and_goes_both_ways():
    sleepy = qm.Station("sleepy", service=ONE, capacity=2, vacation=qm.Vacation(ONE), meta={"x": 3})
    router = qm.Router("router", policy="overflow")
    network = qm.Network(b >> sink, source >> router >> [sleepy, b], sleepy >> sink, name="two")
    graph = network.graph
    assert nx.is_frozen(graph) and graph.nodes["sleepy"]["node"] is sleepy
    assert [graph.nodes[name]["node"] for name in graph["sleepy"]] == [sink, sleepy.vacation]
    assert qm.Network.from_networkx(graph) == network


def test_a_plain_digraph_is_read_and_a_vacation_is_tied_to_its_station():
    graph = nx.DiGraph([(1, 2), (2, 1), (1, "nap")], population=3)
    nx.set_node_attributes(graph, {1: a, 2: b, "nap": qm.Vacation(ONE)}, "node")
    network = qm.Network.from_networkx(graph)
    assert network["a"].vacation == qm.Vacation(ONE) and network.population == 3
    graph.add_node("bare")
    with pytest.raises(qm.ModelError, match="bare"):
        qm.Network.from_networkx(graph)


def test_a_vacation_may_be_edited_on_either_side_of_its_tie():
    short, long = qm.Vacation(ONE), qm.Vacation(qm.Exponential(mean=9))
    network = qm.Network(source >> qm.Station("a", service=ONE, vacation=short) >> sink)
    graphs = [nx.MultiDiGraph(network.graph) for _ in range(3)]
    graphs[0].remove_node("a.vacation")
    graphs[1].nodes["a.vacation"]["node"] = long
    graphs[2].nodes["a"]["node"] = qm.Station("a", service=ONE, vacation=long)
    assert [qm.Network.from_networkx(each)["a"].vacation for each in graphs] == [None, long, long]
    graphs[1].nodes["a"]["node"] = a
    with pytest.raises(qm.ModelError, match="differ"):
        qm.Network.from_networkx(graphs[1])


def test_odds_under_another_name_are_not_taken_for_equal_ones():
    graph = nx.DiGraph([(0, 1, {"weight": 0.3}), (0, 2, {"weight": 0.7}), (1, 0), (2, 0)], population=1)
    nx.set_node_attributes(graph, {0: qm.Router("r"), 1: a, 2: b}, "node")
    with pytest.raises(qm.ModelError, match=r"'weight'.*probability"):
        qm.Network.from_networkx(graph)


def test_a_layout_in_meta_can_be_compared():
    first, second = (qm.Station("a", service=ONE, meta=nx.circular_layout("xy")) for _ in range(2))
    assert qm.Network(source >> first >> sink) == qm.Network(source >> second >> sink)


def test_a_network_cannot_be_changed():
    with pytest.raises(AttributeError, match="replace"):
        qm.Network(source >> a >> sink).name = "other"
