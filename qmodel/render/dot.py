"""A network in the notation of queueing diagrams, as DOT text."""

from __future__ import annotations

import html
import math
import re
from collections import Counter
from typing import Any

import graphviz
import networkx as nx

from qmodel.errors import ModelError, Problem
from qmodel.model import Delay, Fork, Join, Network, Node, Router, Source, Station
from qmodel.result import Result

from . import captions
from .palette import heat, ink

__all__ = ["element_id", "markup", "to_dot"]

_INK, _SOFT = "#222222", "#555555"
_FONT = "Helvetica,Arial,sans-serif"
_SERVER, _SLOT, _BAR = 32, 9, 5  # points
_LONGEST_LINE = 48
_UNFOLDED_UP_TO = 12  # nodes in a row


def to_dot(network: Network, result: Result | None = None) -> str:
    """The DOT text of a network's diagram. With a result, stations are coloured by their utilization.

    In SVG the element of a node has the id "node-NAME" and that of an edge "edge-SOURCE-TARGET", where a
    character that is no ASCII letter or digit is written as its code in hexadecimal between underscores.
    Further edges between the same two nodes end in "-2", "-3", ...
    """
    if not isinstance(network, Network):
        raise ModelError(
            Problem("bad-value", f"{network!r} is no Network", mend="wrap flows in qm.Network(...)")
        )
    graph = graphviz.Digraph(
        "network",
        graph_attr={"rankdir": "LR", "ranksep": "0.3", "nodesep": "0.2", "pad": "0.15", "fontname": _FONT},
        node_attr={"fontname": _FONT, "fontsize": "12", "color": _INK, "style": "filled", "margin": "0"},
        edge_attr={"fontname": _FONT, "fontsize": "11", "color": _SOFT, "arrowsize": "0.7"},
    )
    graph.attr(tooltip=_plain(network.name or "network"))
    for node in network.nodes.values():
        _add_node(graph, node, result)
    for region in network.regions:
        with graph.subgraph(name=f"cluster_{element_id(region.name)}") as box:
            limit = f", holds {region.capacity}" if region.capacity else ""
            box.attr(
                label=f"<{markup(region.name + limit)}>", style="dashed,rounded", color=_SOFT, fontsize="11"
            )
            box.attr(id=f"region-{element_id(region.name)}", tooltip=_plain(captions.tooltip(region)))
            for name in region.stations:
                box.node(_key(name))
    _add_edges(graph, network)
    return str(graph.source)


def element_id(name: str) -> str:
    """A name as it stands in the id of an SVG element."""
    return re.sub("[^A-Za-z0-9]", lambda match: f"_{ord(match[0]):x}_", name)


def markup(text: str) -> str:
    """A user's text inside a DOT HTML label, where backslashes are escapes too."""
    text = _printable(text).replace("\n", " ")
    return html.escape(text, quote=False).replace("\\", "\\\\") or " "


def _plain(text: str) -> str:
    """A user's text as a DOT string. Graphviz decodes entities and backslashes in these as well."""
    return html.escape(_printable(text)).replace("\\", 4 * "\\").replace("\n", "&#10;")


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() or char == "\n" else " " for char in text)


def _key(name: str) -> str:
    return f"node-{element_id(name)}"


def _add_node(graph: Any, node: Node, result: Result | None) -> None:
    look: dict[str, str] = {"shape": "circle", "width": "0.2", "fillcolor": "white"}
    inside, slots = "", 0
    if isinstance(node, Station | Delay):
        utilization = None if result is None else result[node.name].utilization
        look |= {
            "width": f"{_SERVER / 72:.3f}",
            "fillcolor": "white" if utilization is None else heat(utilization),
        }
        if node.servers > 1:
            count = "∞" if isinstance(node, Delay) else node.servers
            inside = f'<font color="{ink(utilization or 0)}">{count}</font>'
        if isinstance(node, Station):
            slots = 4 if node.capacity is None else min(4, node.capacity - node.servers)
    elif isinstance(node, Fork | Join):
        look = {
            "shape": "box",
            "width": f"{_BAR / 72:.3f}",
            "height": f"{_SERVER / 72:.3f}",
            "fillcolor": _INK,
        }
    elif isinstance(node, Router):
        look |= {"shape": "diamond", "width": "0.3"}
    elif isinstance(node, Source):
        look |= {"shape": "triangle", "orientation": "270", "width": "0.3"}
    else:
        look |= {"fillcolor": _INK, "shape": "doublecircle", "width": "0.12"}
    width = _BAR if isinstance(node, Fork | Join) else _SERVER
    label = _label(node.name, captions.caption(node, result), inside, slots, width)
    tooltip = _plain(captions.tooltip(node, result))
    key = _key(node.name)
    graph.node(key, label, id=key, tooltip=tooltip, fixedsize="shape", **{"height": look["width"], **look})
    if isinstance(node, Station) and node.vacation is not None:
        lines = "<br/>".join(map(markup, captions.vacation_caption(node.vacation)))
        tooltip = _plain(captions.tooltip(node.vacation))
        with graph.subgraph() as pair:
            pair.attr(rank="same")
            away = {"shape": "box", "style": "dashed,rounded", "fontsize": "10", "margin": "0.08,0.04"}
            pair.node(f"{key}-vacation", f"<{lines}>", id=f"{key}-vacation", tooltip=tooltip, **away)
            pair.edge(f"{key}-vacation", key, id=f"{key}-tie", tooltip=tooltip, style="dashed", dir="none")


def _label(name: str, lines: list[str], inside: str, slots: int, width: int) -> str:
    """The buffer and the captions around a node's shape.

    Graphviz centres a label on its shape, so the buffer is balanced by a blank on the right, and the name
    above by the captions below.
    """
    rows = max(1, len(lines))
    name, *lines = (
        markup(line if len(line) <= _LONGEST_LINE else line[:_LONGEST_LINE] + "…") for line in (name, *lines)
    )
    below = f'<font point-size="10" color="{_SOFT}">{"<br/>".join(lines)}</font>' if lines else ""
    symbol = f'<td width="{_SLOT}" height="22" fixedsize="true" border="1"></td>' * slots
    symbol += f'<td width="{width}" height="{_SERVER}" fixedsize="true">{inside}</td>'
    symbol += f'<td width="{slots * _SLOT}"></td>' if slots else ""
    symbol = symbol.replace("<td", '<td port="in"', 1)
    table = '<table border="0" cellspacing="0" cellpadding="0"'
    size = f' width="{width + 2 * slots * _SLOT}" height="{_SERVER}" fixedsize="true"'
    height = 4 + 13 * rows
    return (
        f'<{table}><tr><td height="{height}" valign="bottom"><b>{name}</b></td></tr>'
        f"<tr><td>{table}{size}><tr>{symbol}</tr></table></td></tr>"
        f'<tr><td height="{height}" valign="top">{below}</td></tr></table>>'
    )


def _add_edges(graph: Any, network: Network) -> None:
    rows, returning = _rows(network), _returning(network)
    seen: Counter[str] = Counter()
    for edge in network.edges:
        seen[key := f"edge-{element_id(edge.source)}-{element_id(edge.target)}"] += 1
        source, target, caption = network[edge.source], network[edge.target], captions.edge_caption(edge)
        ends = [_key(source.name), _key(target.name)]
        out = "in:" if isinstance(source, Fork | Join) else ""
        buffered = isinstance(target, Station) and target.capacity != target.servers
        into = "in:" if buffered or isinstance(target, Fork | Join) else ""
        from_above = "in:n" if buffered else f"{into}nw"
        if rows.get(source.name) != rows.get(target.name):
            look = {"tailport": f"{out}se", "headport": from_above, "constraint": "false"}
        elif (source.name, target.name) in returning:  # laid out as a forward edge, it arches over the loop
            ends.reverse()
            look = {"tailport": from_above, "headport": f"{out}ne", "dir": "back", "weight": "0"}
        else:
            look = {"tailport": f"{out}e", "headport": f"{into}w"}
        graph.edge(
            *ends,
            label=f"<{markup(f' {caption} ')}>" if caption else None,
            id=key + (f"-{seen[key]}" if seen[key] > 1 else ""),
            tooltip=_plain(f"{edge.source} → {edge.target}" + (f": {caption}" if caption else "")),
            **look,
        )


def _starts(network: Network) -> list[str]:
    sources = [name for name, node in network.nodes.items() if isinstance(node, Source)]
    return sources or [next(iter(network.nodes))]


def _returning(network: Network) -> set[tuple[str, str]]:
    """The edges that close a loop, so that a loop is read from where its jobs start."""
    rooted = nx.DiGraph([(0, name) for name in (*_starts(network), *network.nodes)])
    rooted.add_edges_from((edge.source, edge.target) for edge in network.edges)
    finished = {name: place for place, name in enumerate(nx.dfs_postorder_nodes(rooted, 0))}
    return {(source, target) for source, target in rooted.edges if finished[source] < finished[target]}


def _rows(network: Network) -> dict[str, int]:
    """The row of each node. A long line is folded like text, or it would be a ribbon that fits no page."""
    layers = list(nx.bfs_layers(network.graph, _starts(network)))
    if len(layers) <= max(_UNFOLDED_UP_TO, 4 * max(map(len, layers))):
        return {}
    width = max(7, math.ceil(math.sqrt(0.8 * sum(map(len, layers)))))
    return {name: depth // width for depth, layer in enumerate(layers) for name in layer}
