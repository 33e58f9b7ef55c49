"""Models in files."""

from __future__ import annotations

from qmodel.errors import suggestion
from qmodel.model import Network

from .documents.convert import from_dict, to_dict
from .documents.formats import FORMATS
from .files import MOST_BYTES, FilePath, as_path, decode, file_error, read_bytes, write_atomically

__all__ = ["load", "save"]

_JMT_SUFFIXES = (".jmva", ".jsimg", ".jsimw", ".jsim")


def load(path: FilePath) -> Network:
    """Read a model document (.json, .toml, .yaml, .yml) or a JMT file (.jmva, .jsimg, .jsimw, .jsim).

    Loading runs no code, and reads no file outside the document's folder.

    Raises
    ------
    ModelError
        If the file cannot be read or the model is faulty; `problems` says where.
    """
    suffix = _suffix(path, *_JMT_SUFFIXES)
    if suffix in _JMT_SUFFIXES:
        from . import jmt

        return jmt.read(path)
    return from_dict(FORMATS[suffix].read(decode(read_bytes(path), path), path), folder=as_path(path).parent)


def save(network: Network, path: FilePath) -> None:
    """Write a model document (.json, .toml, .yaml, .yml) that loads to an equal network, or a .jsimg file."""
    suffix = _suffix(path, ".jsimg")
    if suffix == ".jsimg":
        from . import jmt

        jmt.write(network, path)
        return
    content = FORMATS[suffix].write(to_dict(network)).encode()
    if len(content) > MOST_BYTES:
        complaint = f"would be larger than the {MOST_BYTES // 2**20} MiB that can be loaded"
        raise file_error("too-large", path, complaint, "fit laws to large samples with qm.fit")
    write_atomically(path, content)


def _suffix(path: FilePath, *others: str) -> str:
    suffix, known = as_path(path).suffix.lower(), [*FORMATS, *others]
    if suffix not in known:
        complaint = f"the ending {suffix!r} is none of {', '.join(known)}"
        raise file_error(
            "unknown-format", path, complaint, suggestion(suffix, known) if suffix else "add one"
        )
    return suffix
