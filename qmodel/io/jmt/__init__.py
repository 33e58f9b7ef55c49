"""Files of Java Modelling Tools: JMVA models are read, and simulation models are read and written."""

from __future__ import annotations

from qmodel.io.files import FilePath, as_path, file_error, write_atomically
from qmodel.model import Network

from .elements import parse
from .jmva import read_jmva
from .jsim import read_jsim
from .writer import jsim_text

__all__ = ["read", "write"]


def read(path: FilePath) -> Network:
    """The model in a JMT file, whose kind is told from its content."""
    root, name = parse(path), as_path(path).stem
    if root.tag == "model":
        return read_jmva(root, name)
    if (sim := root if root.tag == "sim" else root.find("sim")) is not None:
        return read_jsim(sim, root.find("jmodel"), name)
    if root.tag == "solutions":
        mend = "open the .jsimg or .jsimw file that it came from"
        raise file_error("not-a-model", path, "is a JMT result file, not a model", mend)
    raise file_error("not-a-model", path, f"is no JMT model: it holds <{root.tag}>, not <archive> or <model>")


def write(network: Network, path: FilePath) -> None:
    """Save a network as a JSIMgraph model, or refuse what JMT would read in another sense."""
    write_atomically(path, jsim_text(network, as_path(path).name))
