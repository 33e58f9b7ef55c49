"""YAML as plain data.

The data is built from the parser's events, so that no tag is ever acted on and no alias is expanded past the
limit. Scalars follow YAML 1.2: `1e-3` is a number, while `no`, `12:30` and `2024-01-01` are text.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import yaml

from qmodel.errors import ModelError

from ..files import MOST_BYTES, FilePath, file_error
from .data import MOST_DEPTH, TOO_DEEP
from .formats import syntax_error

__all__ = ["read", "write"]

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?[0-9]{1,300}")
_NUMBER = re.compile(r"[-+]?(?:\.[0-9]+|[0-9]+(?:\.[0-9]*)?)(?:[eE][-+]?[0-9]+)?")
_BYTES_PER_VALUE = 16  # what a value weighs, besides its text, when aliases are added up


def read(text: str, path: FilePath) -> Any:
    """The one document in a YAML text."""
    try:
        events = yaml.parse(text, Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        return _Builder(events, text, path).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise syntax_error(path, text, line, f"not valid YAML ({error.problem})") from None
    except yaml.YAMLError as error:
        raise file_error("syntax", path, f"not valid YAML ({str(error).splitlines()[0]})") from None


def _scalar(text: str) -> Any:
    """The meaning of a scalar that has no quotes."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _NUMBER.fullmatch(text) else text


class _Builder:
    def __init__(self, events: Iterator[Any], text: str, path: FilePath) -> None:
        self.events, self.text, self.path = events, text, path
        self.anchors: dict[str, tuple[Any, int]] = {}  # each with its size when written out
        self.size = 0
        self.repeated = 0

    def document(self) -> Any:
        documents = []
        for event in self.events:
            if isinstance(event, yaml.NodeEvent) and (value := self.value(event, 0)) is not None:
                documents.append(value)
            if len(documents) > 1:
                raise self.fault(event, "a second document starts, and a file holds one model")
        return documents[0] if documents else None

    def value(self, event: Any, depth: int) -> Any:
        if depth > MOST_DEPTH:
            raise file_error("too-deep", self.path, TOO_DEEP)
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event)
        if event.tag is not None:
            raise self.fault(event, "YAML tags are not allowed")
        start = self.size
        self.size += _BYTES_PER_VALUE
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            self.size += len(event.value)
            value = event.value if event.style else _scalar(event.value)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self.value(item, depth + 1) for item in self.children()]
        else:
            value = self.table(depth + 1)
        if event.anchor is not None:
            self.anchors[event.anchor] = value, self.size - start
        return value

    def children(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def table(self, depth: int) -> dict[str, Any]:
        """Keys are always text. `<<` brings in the entries of other tables, of which the first wins."""
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key in self.children():
            if not isinstance(key, yaml.ScalarEvent):
                raise self.fault(key, "a key must be text")
            if key.value in own:
                raise self.fault(key, f"the key {key.value!r:.60} is given twice")
            self.value(key, depth)
            value = self.value(next(self.events), depth)
            if key.value != "<<" or key.style:
                own[key.value] = value
                continue
            for other in value if isinstance(value, list) else [value]:
                if not isinstance(other, dict):
                    raise self.fault(key, "<< takes a table, or a list of tables")
                merged.update({name: item for name, item in other.items() if name not in merged})
        return merged | own

    def alias(self, event: Any) -> Any:
        if event.anchor not in self.anchors:
            raise self.fault(event, "the alias has no finished anchor before it")
        value, size = self.anchors[event.anchor]
        self.size += size
        self.repeated += size
        if self.repeated > MOST_BYTES:
            raise file_error("too-large", self.path, f"its aliases expand past {MOST_BYTES // 2**20} MiB")
        return value

    def fault(self, event: Any, complaint: str) -> ModelError:
        return syntax_error(self.path, self.text, event.start_mark.line + 1, complaint)


class _Dumper(yaml.SafeDumper):
    """Quotes whatever either version of YAML would take for something else than text."""

    def represent_text(self, text: str) -> yaml.ScalarNode:
        is_safe = text.isprintable() and _scalar(text) is text
        return self.represent_scalar("tag:yaml.org,2002:str", str(text), style=None if is_safe else '"')


_Dumper.add_multi_representer(str, _Dumper.represent_text)
_Dumper.add_representer(str, _Dumper.represent_text)


def write(document: dict[str, Any]) -> str:
    """A document as YAML text."""
    return yaml.dump(
        document, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110
    )
