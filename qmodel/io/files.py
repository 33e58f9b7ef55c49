"""Reading and writing files, for everything in qmodel that does either."""

from __future__ import annotations

import codecs
import csv
import io
import numbers
import os
import shutil
import uuid
from collections.abc import Iterable
from pathlib import Path

from qmodel.errors import ModelError, Problem

__all__ = [
    "MOST_BYTES",
    "FilePath",
    "as_path",
    "csv_text",
    "decode",
    "file_error",
    "read_bytes",
    "write_atomically",
]

FilePath = str | os.PathLike[str]

MOST_BYTES = 32 * 2**20

_MARKS = {  # UTF-32 first: its little-endian mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_ARCHIVES = {
    b"PK\x03\x04": "a zip or .xlsx file",
    b"\xd0\xcf\x11\xe0": "an .xls file",
    b"\x1f\x8b": "gzipped",
}
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


def file_error(code: str, path: FilePath, complaint: str, mend: str = "") -> ModelError:
    """The error for a fault in a file as a whole."""
    return ModelError(Problem(code, f"{path}: {complaint}", mend=mend))


def as_path(path: FilePath) -> Path:
    """`path` as a Path, or a ModelError if it cannot name a file."""
    try:
        if b"\0" not in os.fsencode(path):
            return Path(path)
    except (TypeError, UnicodeError):
        pass
    raise ModelError(Problem("bad-value", f"expected the path of a file, not {path!r:.80}"))


def read_bytes(path: FilePath, limit: int = MOST_BYTES) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        with as_path(path).open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise file_error("unreadable-file", path, f"cannot be read ({error.strerror})") from None
    if len(data) > limit:
        raise file_error("too-large", path, f"is larger than the limit of {limit / 2**20:g} MiB")
    return data


def decode(data: bytes, path: FilePath, fallback: str | None = None) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32, without its byte-order mark and with plain line ends.

    A file does not say which code page it is in, so one that is not Unicode is refused, unless the caller
    names a `fallback` because a wrong letter can do no harm.
    """
    for start, kind in _ARCHIVES.items():
        if data.startswith(start):
            raise file_error("bad-encoding", path, f"is {kind}, not text", "unpack it, or save it as text")
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if fallback is None or encoding != "utf-8":
            line = len((data[: error.start] + b".").splitlines())
            complaint = f"line {line} is not {encoding.upper()} text (byte 0x{data[error.start]:02X})"
            mend = "if the file is in Windows-1252 or another code page, save it with the encoding UTF-8"
            raise file_error("bad-encoding", path, complaint, mend) from None
        text = data.removeprefix(codecs.BOM_UTF8).decode(fallback, errors="replace")
    return (
        text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    )


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = (
        data[:200:2].count(0),
        data[1:200:2].count(0),
    )  # unmarked UTF-16 has a 0 beside each Latin letter
    if max(even, odd) > len(data[:200]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def write_atomically(path: FilePath, data: str | bytes) -> None:
    """Write a file whole or not at all, so that a failure never destroys what was there. Text is UTF-8."""
    target = as_path(path)
    try:
        content = data.encode() if isinstance(data, str) else data
        if target.exists() and not target.is_file():  # a pipe or a device must not be replaced
            target.write_bytes(content)
        else:
            _replace(Path(os.path.realpath(target)), content)
    except OSError as error:
        raise file_error("unwritable-file", path, f"cannot be written ({error.strerror})") from None
    except UnicodeEncodeError as error:
        raise file_error("bad-encoding", path, f"cannot hold {error.object[error.start]!r}") from None


def _replace(target: Path, content: bytes) -> None:
    draft = target.with_name(f".qmodel-{uuid.uuid4().hex}")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """Rows as CSV in which no text is a formula: one that would be starts with an apostrophe."""
    text = io.StringIO()
    # Quoting all text also keeps "a;=b" in one cell where the spreadsheet splits at semicolons.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerows([_inert(cell) for cell in row] for row in rows)
    return text.getvalue()


def _inert(cell: object) -> object:
    if cell is None or isinstance(cell, numbers.Real):
        return cell
    text = str(cell)
    return "'" + text if text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r")) else text
