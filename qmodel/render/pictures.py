"""Diagrams as SVG, PNG and PDF."""

from __future__ import annotations

import importlib.util
import re
import shutil
import subprocess
import sys

from qmodel.errors import ModelError, Problem, QModelError
from qmodel.io.files import FilePath, as_path, file_error, write_atomically
from qmodel.model import Network
from qmodel.optional import missing
from qmodel.result import Result

from .dot import to_dot

__all__ = ["can_draw", "draw", "notebook_picture", "render", "to_svg", "write_picture"]

MOST_NODES = 1000
_MOST_NODES_UNASKED = 200
_FORMATS = ("svg", "png", "pdf", "dot", "gv")
_MOST_SECONDS = 120
_LAYOUT = """
import sys, pygraphviz
graph = pygraphviz.AGraph(string=sys.stdin.buffer.read().decode())
sys.stdout.buffer.write(graph.draw(format=sys.argv[1], prog="dot"))
"""


def draw(network: Network, path: FilePath, result: Result | None = None) -> None:
    """Save a network's diagram as .svg, .png, .pdf or .dot. A result colours it by utilization."""
    write_picture(
        to_dot(network, result) if as_path(path).suffix in (".dot", ".gv") else _dot(network, result), path
    )


def to_svg(network: Network, result: Result | None = None) -> str:
    """A network's diagram as an <svg> element, to put in a page. `to_dot` describes its ids."""
    document = render(_dot(network, result), "svg").decode()
    return document[document.index("<svg") :]


def write_picture(dot: str, path: FilePath) -> None:
    """Lay out DOT text, and save it in the format that the path names."""
    form = as_path(path).suffix.lower().removeprefix(".")
    if form not in _FORMATS:
        raise file_error("bad-format", path, "names no kind of picture", "end it in .svg, .png, .pdf or .dot")
    write_atomically(path, dot if form in ("dot", "gv") else render(dot, form))


def render(dot: str, form: str) -> bytes:
    """Lay out DOT text with the Graphviz inside pygraphviz, or else with the system's."""
    if form == "png":  # sharp on screens, but within the 32,767 pixels that the renderer can make
        dot = dot.replace("{", '{ dpi=144 size="100,100"', 1)
    if importlib.util.find_spec("pygraphviz"):
        command = [sys.executable, "-P", "-c", _LAYOUT, form]
    elif system := shutil.which("dot"):
        command = [system, f"-T{form}"]
    else:
        raise missing("pygraphviz", "draw")
    # In a process of its own, Graphviz cannot print on the caller's terminal, share its globals between
    # threads, or run for ever.
    try:
        done = subprocess.run(command, input=dot.encode(), capture_output=True, timeout=_MOST_SECONDS)
    except subprocess.TimeoutExpired:
        raise QModelError(
            f"Graphviz found no layout in {_MOST_SECONDS} s; save the diagram as .dot"
        ) from None
    if done.returncode:
        raise QModelError(f"Graphviz failed: {done.stderr.decode(errors='replace').strip()[-300:]}")
    return _with_titles(done.stdout.decode()).encode() if form == "svg" else done.stdout


def _with_titles(svg: str) -> str:
    """Put each tooltip in the <title> that browsers and screen readers use, in place of a DOT name."""
    svg = re.sub(r"<!--.*?-->\n", "", svg, flags=re.DOTALL).replace("&#45;", "-")
    return re.sub(
        r'<title>[^<]*</title>(\n<g id="[^"]*"><a xlink:title="([^"]*)")', r"<title>\2</title>\1", svg
    )


def can_draw(network: Network, most_nodes: int = MOST_NODES) -> bool:
    """Whether there is a Graphviz, and the network is small enough for it."""
    return len(network.nodes) <= most_nodes and bool(
        importlib.util.find_spec("pygraphviz") or shutil.which("dot")
    )


def notebook_picture(network: Network) -> str | None:
    return to_svg(network) if can_draw(network, _MOST_NODES_UNASKED) else None


def _dot(network: Network, result: Result | None) -> str:
    if isinstance(network, Network) and len(network.nodes) > MOST_NODES:
        message = f"the network has {len(network.nodes):,} nodes, and at most {MOST_NODES:,} are laid out"
        raise ModelError(Problem("too-large", message, mend="save it as .dot, or aggregate a part of it"))
    return to_dot(network, result)
