"""The state diagram of a Markov chain."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence

import graphviz

from qmodel.errors import ModelError, Problem

from .dot import markup

__all__ = ["chain_to_dot"]

_MOST_STATES = 200
_MOST_ARROWS = 1500


def chain_to_dot(
    states: Sequence[Hashable], arrows: Sequence[tuple[int, int, float]], boxes: Iterable[Iterable[int]] = ()
) -> str:
    """DOT text for `states` and `arrows` (from, to, weight), with a box around each group in `boxes`."""
    if len(states) > _MOST_STATES or len(arrows) > _MOST_ARROWS:
        message = f"a diagram of {len(states):,} states and {len(arrows):,} arrows could not be read"
        mend = f"draw a part of at most {_MOST_STATES} states and {_MOST_ARROWS:,} arrows"
        raise ModelError(Problem("too-large", message, mend=mend))
    font = {"fontname": "Helvetica"}
    graph = graphviz.Digraph(
        graph_attr={"rankdir": "LR"},
        node_attr={**font, "style": "filled", "fillcolor": "#eef3fa", "color": "#3b5b87"},
        edge_attr={**font, "fontsize": "11", "color": "#555555", "arrowsize": "0.8"},
    )
    for row, name in enumerate(states):
        graph.node(str(row), label=f"<{markup(str(name))}>")
    for number, rows in enumerate(boxes):
        with graph.subgraph(name=f"cluster_{number}", graph_attr={"style": "rounded,dashed"}) as box:
            for row in rows:
                box.node(str(row))
    for source, target, weight in arrows:
        graph.edge(str(source), str(target), label=f" {weight:.4g} ")
    return str(graph.source)
