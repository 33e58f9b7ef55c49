"""JMT's XML: parsing it safely, and the Java-flavoured parameters that it nests."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Container, Iterable, Mapping
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from qmodel.errors import ModelError, Problem
from qmodel.io.files import FilePath, decode, file_error, read_bytes

__all__ = [
    "array",
    "attribute",
    "by_class",
    "count",
    "faulty",
    "free_name",
    "kind",
    "number",
    "parameter",
    "parse",
    "per_class",
    "scalar",
    "text",
    "unsupported",
]

MOST_DEPTH = 64
MOST_ELEMENTS = 1_000_000

_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding=["']([\w.-]{1,40})["']""", re.IGNORECASE)
# The names that a file may leave out. In another letter case they would go unnoticed.
_SPELLINGS = {
    name.lower(): name
    for name in (
        *(
            "blockingRegion",
            "classConstraint",
            "connection",
            "dropRules",
            "dropThisClass",
            "globalConstraint",
        ),
        *("jobClass", "maxJobs", "maxJobsPerClass", "priority", "refClass", "ReferenceStation", "refStation"),
        *("regionNode", "servers", "subParameter", "customers", "classPath", "userClass", "node", "section"),
    )
}
_JAVA_TYPES = {bool: "Boolean", int: "Integer", float: "Double", str: "String"}


def parse(path: FilePath) -> Element:
    """The root of an XML file. Entities are refused, and so is nesting far beyond any model's."""
    data = read_bytes(path)
    content = re.sub(r"^<\?xml[^>]*\?>", "", decode(data, path, _code_page(data, path)).lstrip(), flags=re.I)
    depth, root = 0, Element("")
    try:
        for seen, (event, element) in enumerate(
            iterparse(io.StringIO(content), ("start", "end"), forbid_dtd=True)
        ):
            depth, root = depth + (1 if event == "start" else -1), element
            if event == "end":
                element.tag = _SPELLINGS.get(element.tag.lower(), element.tag)
                element.attrib = {_SPELLINGS.get(key.lower(), key): value for key, value in element.items()}
            if depth > MOST_DEPTH or seen > 2 * MOST_ELEMENTS:
                limits = f"{MOST_DEPTH} levels of nesting or {MOST_ELEMENTS:,} elements"
                raise file_error("too-large", path, f"passes the limit of {limits}")
    except ParseError as error:
        raise file_error(
            "bad-syntax", path, f"is not well-formed XML ({error})", "save it again from JMT"
        ) from None
    except DefusedXmlException:
        raise file_error("bad-syntax", path, "has a DOCTYPE, which JMT never writes", "remove it") from None
    return root


def _code_page(data: bytes, path: FilePath) -> str | None:
    """The declared code page, for bytes that are not Unicode: editors re-save without updating it."""
    if not (match := _DECLARED.match(data)) or (name := match[1].decode().lower()).startswith("utf"):
        return None
    try:
        b"a".decode(name, errors="replace")
    except (LookupError, UnicodeError):
        raise file_error(
            "bad-encoding", path, f"declares the unknown encoding {name!r}", "save it as UTF-8"
        ) from None
    return "cp1252" if name in ("iso-8859-1", "latin1") else name


def unsupported(place: str | None, what: str, mend: str = "remove it in JMT") -> ModelError:
    return ModelError(Problem("unsupported", f"{what} has no counterpart in qmodel", place, mend))


def faulty(place: str | None, message: str) -> ModelError:
    return ModelError(Problem("bad-value", message, place, "mend it, or save the model again from JMT"))


def free_name(wanted: str, taken: Container[str]) -> str:
    while wanted in taken:
        wanted += "'"
    return wanted


def attribute(element: Element, name: str, place: str | None = None) -> str:
    if (value := element.get(name)) is None:
        raise faulty(place, f"<{element.tag}> lacks its attribute {name}")
    return value


def kind(element: Element) -> str:
    """The short name of a parameter's Java class."""
    return element.get("classPath", "").rpartition(".")[2]


def text(element: Element) -> str:
    return (element.findtext("value") or "").strip()


def number(written: str | None, place: str | None, what: str) -> float:
    try:
        if math.isfinite(value := float(written or "")) and "_" not in (written or ""):
            return value
    except ValueError:
        pass
    raise faulty(place, f"{what} is {written!r:.60}, not a number written with a decimal point")


def count(written: str | None, place: str | None, what: str) -> int:
    if not (value := number(written, place, what)).is_integer():
        raise faulty(place, f"{what} is {written}, not a whole number")
    return int(value)


def by_class(element: Element | None) -> dict[str, Element]:
    """The entries of a per-class array, where each follows the names of the classes that it is for."""
    entries: dict[str, Element] = {}
    names: list[str] = []
    for child in () if element is None else element:
        if child.tag == "refClass":
            names.append(child.text or "")
        else:
            entries |= dict.fromkeys(names, child)
            names = []
    return entries


def parameter(class_path: str, name: str, *children: Element) -> Element:
    element = Element("subParameter", classPath=class_path, name=name)
    element.extend(children)
    return element


def array(class_path: str, name: str, children: Iterable[Element]) -> Element:
    element = parameter(class_path, name, *children)
    element.set("array", "true")
    return element


def scalar(name: str, value: Any, class_path: str | None = None) -> Element:
    written = _holding("value", str(value).lower() if isinstance(value, bool) else str(value))
    return parameter(class_path or f"java.lang.{_JAVA_TYPES[type(value)]}", name, written)


def per_class(class_path: str, name: str, entries: Mapping[str, Element]) -> Element:
    pairs = ((_holding("refClass", job_class), entry) for job_class, entry in entries.items())
    return array(class_path, name, (element for pair in pairs for element in pair))


def _holding(tag: str, content: str) -> Element:
    element = Element(tag)
    element.text = content
    return element
