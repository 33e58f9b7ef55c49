"""The JSON Schema of documents, derived from the classes that the loader builds."""

from __future__ import annotations

import inspect
import types
import typing
from collections.abc import Iterable, Mapping
from typing import Any

import attrs

from qmodel.model import Edge, JobClass, Node, Region, Router, Schedule, Source, Station, Vacation
from qmodel.model import distributions as laws
from qmodel.model.distributions import Distribution
from qmodel.model.nodes import ABBREVIATIONS, DISCIPLINES, POLICIES

from ..samples.cells import SECONDS
from .data import MOST_NODES, plain_data
from .layout import LAWS, NODES, VERSION, Document, Link, Moments, SampleFile, SampleFit, key_of, typed_fields

__all__ = ["schema"]

_Schema = dict[str, Any]


def _list(items: _Schema) -> _Schema:
    return {"type": "array", "items": items, "minItems": 1}


def _table(values: _Schema, keys: _Schema | None = None) -> _Schema:
    return {
        "type": "object",
        "propertyNames": keys or _NAME,
        "additionalProperties": values,
        "minProperties": 1,
    }


def _any_of(*choices: _Schema) -> _Schema:
    return choices[0] if len(choices) == 1 else {"anyOf": list(choices)}


def _keyword(*words: str) -> _Schema:
    """One of some words, which an editor can offer, in any letter case."""
    spellings = ("".join(f"[{c}{c.upper()}]" if c.isalpha() else c for c in word) for word in words)
    return _any_of({"enum": list(words)}, {"type": "string", "pattern": rf"^\s*({'|'.join(spellings)})\s*$"})


_NULL = {"type": "null"}
_NAME = {"type": "string", "pattern": r"\S"}
_NUMBER = {"type": "number"}
_POSITIVE = {"type": "number", "exclusiveMinimum": 0}
_NOT_NEGATIVE = {"type": "number", "minimum": 0}
_PROBABILITY = {"type": "number", "minimum": 0, "maximum": 1}
_COUNT = {"type": "integer", "minimum": 1}
_MATRIX = _list(_list(_NUMBER))
_LAW = {"$ref": "#/$defs/law"}

# What an annotation means, unless the next table says more of the field.
_BY_TYPE: dict[Any, _Schema] = {
    type(None): _NULL,
    bool: {"type": "boolean"},
    int: _COUNT,
    float: _POSITIVE,
    str: _NAME,
    Any: {},
    Distribution: _LAW,
    Node: {"$ref": "#/$defs/node"},
}
_BY_FIELD: dict[tuple[type, str], _Schema] = {
    (Document, "schema"): {},
    (Document, "version"): {"const": VERSION},
    (Document, "name"): {"type": "string"},
    (JobClass, "population"): {"type": "integer", "minimum": 0},
    (JobClass, "priority"): _NUMBER,
    (Source, "job_class"): _NAME,
    (Source, "batch"): _any_of(_COUNT, _table(_PROBABILITY, {"pattern": "^[1-9][0-9]*$"})),
    (Schedule, "times"): _list(_NOT_NEGATIVE),
    (Schedule, "rates"): _list(_NOT_NEGATIVE),
    (Station, "when_full"): _keyword("drop", "block"),
    (Station, "discipline"): _keyword(*DISCIPLINES, *ABBREVIATIONS),
    (Station, "balking"): _list(_PROBABILITY),
    (Vacation, "policy"): _keyword("multiple", "single"),
    (Vacation, "probability"): _PROBABILITY,
    (Router, "policy"): _keyword(*POLICIES),
    (Region, "when_full"): _keyword("drop", "wait"),
    (Link, "target"): _any_of(_NAME, _list(_NAME), _table(_any_of(_PROBABILITY, _NULL))),
    (Link, "probability"): _PROBABILITY,
    (SampleFile, "unit"): {"enum": list(SECONDS)},
    (SampleFile, "decimal"): {"enum": [".", ","]},
    (SampleFit, "method"): {"enum": ["auto", "em", "moments"]},
}
# A law's argument is a positive number, unless it is listed here.
_LAW_ARGUMENTS: dict[str, _Schema] = {
    **dict.fromkeys(("value", "low"), _NOT_NEGATIVE),
    **dict.fromkeys(("probabilities", "initial"), _list(_PROBABILITY)),
    **dict.fromkeys(("generator", "d0", "d1"), _MATRIX),
    "rates": _list(_POSITIVE),
    "continuation": {"type": "array", "items": _PROBABILITY},
    "samples": _list(_NOT_NEGATIVE),
    "name": _NAME,
    "keywords": {"type": "object", "additionalProperties": _NUMBER},
}


def schema() -> dict[str, Any]:
    """The JSON Schema (draft 2020-12) of model documents.

    Whatever loads is valid. The schema knows every key, type, keyword and range; what needs several values
    at once, such as probabilities that must sum to 1 or a route that ends nowhere, only the loader finds.
    """
    document = _record(Document)
    document["properties"]["nodes"] |= {"minItems": 1, "maxItems": MOST_NODES}
    definitions = {
        "node": _tagged({name: _record(kind) for name, kind in NODES.items()}),
        "law": _tagged(_law_forms()),
    }
    header = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "qmodel document"}
    return dict(plain_data({**header, **document, "$defs": definitions}))


def _object(properties: Mapping[str, _Schema], required: Iterable[str], described: type) -> _Schema:
    return {
        "description": " ".join((inspect.getdoc(described) or "").partition("\n\n")[0].split()),
        "type": "object",
        "properties": dict(properties),
        "required": list(required),
        "additionalProperties": False,
    }


def _record(record: type) -> _Schema:
    fields = typed_fields(record)
    # A field that defaults to None, but may not be None, is one that the Network reports as missing.
    required = [
        key_of(field)
        for field in fields
        if field.default is attrs.NOTHING or (field.default is None and not _may_be_null(field.type))
    ]
    return _object({key_of(field): _field(record, field) for field in fields}, required, record)


def _may_be_null(kind: Any) -> bool:
    return kind is Any or type(None) in typing.get_args(kind)


def _field(record: type, field: attrs.Attribute[Any]) -> _Schema:
    if (record, field.name) == (Source, "rate"):
        steps = _list({**_list(_NOT_NEGATIVE), "minItems": 2, "maxItems": 2})
        return _any_of(_POSITIVE, _list(_NOT_NEGATIVE), steps, _record(Schedule), _NULL)
    for base in record.__mro__:
        if (known := _BY_FIELD.get((base, field.name))) is not None:
            found = _any_of(known, _NULL) if _may_be_null(field.type) else known
            break
    else:
        found = _annotation(field.type)
    return {**found, "default": field.default} if isinstance(field.default, int | str) else dict(found)


def _annotation(kind: Any) -> _Schema:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if kind in _BY_TYPE:
        return _BY_TYPE[kind]
    if kind == list[Edge]:
        return _any_of({"type": "string", "pattern": ">>"}, _record(Link))
    if origin in (types.UnionType, typing.Union):
        return _any_of(*map(_annotation, arguments))
    if origin is list:
        return {"type": "array", "items": _annotation(arguments[0])}
    if origin is tuple:
        return _list(_annotation(arguments[0]))
    return _table(_annotation(arguments[1])) if origin is Mapping else _record(kind)


def _law_forms() -> dict[str, _Schema]:
    forms = {}
    for name, kind in LAWS.items():
        phases = _list(_COUNT) if kind is laws.HyperErlang else _COUNT
        keys = inspect.signature(kind.__init__).parameters.keys() - {"self"}
        arguments = {key: {**_LAW_ARGUMENTS, "phases": phases}.get(key, _POSITIVE) for key in sorted(keys)}
        forms[name] = _object(arguments, arguments, kind)
    either = [
        _object({given: _POSITIVE, other: _NULL}, [given], laws.Exponential)
        for given, other in (("mean", "rate"), ("rate", "mean"))
    ]
    return forms | {
        "exponential": _any_of(*either),
        "empirical": _any_of(forms["empirical"], _record(SampleFile)),
        "fit": _any_of(_record(Moments), _record(SampleFit)),
    }


def _tagged(forms: Mapping[str, _Schema]) -> _Schema:
    """A table whose `type` says which form the rest has. Unlike `oneOf`, this gives precise messages."""
    for form in forms.values():
        for choice in form.get("anyOf", [form]):
            choice["properties"]["type"] = {}
    return {
        "type": "object",
        "required": ["type"],
        "properties": {"type": _keyword(*forms)},
        "allOf": [
            {"if": {"required": ["type"], "properties": {"type": _keyword(name)}}, "then": form}
            for name, form in forms.items()
        ],
    }
