"""Between networks and plain data.

cattrs checks the keys and builds the objects. Numbers and names pass through it untouched, so that the
Network judges them by the rules that it applies in Python.
"""

from __future__ import annotations

import functools
import itertools
import re
import typing
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs
import cattrs
from cattrs.gen import make_dict_structure_fn, make_dict_unstructure_fn

from qmodel.errors import ModelError, Problem, suggestion
from qmodel.model import Edge, Network, Node, Schedule, Source, Station
from qmodel.model.distributions import Distribution

from ..files import FilePath, as_path
from .data import MOST_NODES, Trail, located, plain_data
from .laws import read_law, write_law
from .layout import LAWS, NODES, VERSION, Document, Link, key_of, typed_fields

__all__ = ["from_dict", "to_dict"]

_Hook = Callable[[Any, Any], Any]


def to_dict(network: Network) -> dict[str, Any]:
    """A network as a document: strict JSON data, from which `from_dict` builds an equal network."""
    if not isinstance(network, Network):
        raise _fault("bad-value", f"expected a Network, not {network!r:.80}")
    document = {
        "version": VERSION,
        "name": network.name,
        "population": network.population,
        "classes": [_write(each) for each in network.classes] or None,
        "nodes": [_write_node(node) for node in network.nodes.values()],
        "edges": [_write(edge) for edge in network.edges],
        "regions": [_write(region) for region in network.regions] or None,
        "meta": network.meta,
    }
    return dict(plain_data({key: value for key, value in document.items() if value is not None}))


def from_dict(document: Mapping[str, Any], *, folder: FilePath | None = None) -> Network:
    """Build the network that a document describes.

    Parameters
    ----------
    folder
        Where the document's sample files are. Without it, no file is read.

    Raises
    ------
    ModelError
        With a `Problem` for each fault: its code, node, field path and message.
    """
    _check_outline(document)
    data = plain_data(document)
    try:
        read = _reader(None if folder is None else as_path(folder)).structure(data, Document)
    except cattrs.BaseValidationError as group:
        raise ModelError(located(problem, data, trail) for trail, problem in _problems(group, ())) from None
    settings = {key: getattr(read, key) for key in ("population", "classes", "name", "regions", "meta")}
    return Network.from_parts(read.nodes, itertools.chain.from_iterable(read.edges), **settings)


def _fault(code: str, message: str, mend: str = "", field: str | None = None) -> ModelError:
    return ModelError(Problem(code, message, mend=mend, field=field))


def _check_outline(document: object) -> None:
    """What must hold before the rest is worth reading."""
    if not isinstance(document, Mapping) or not document:
        found = "empty" if document is None or document == {} else f"a {type(document).__name__}"
        raise _fault("bad-value", f"the document is {found}", "give a table with version, nodes and edges")
    version = document.get("version", VERSION)  # cattrs reports it if it is missing
    if type(version) not in (int, float) or not VERSION <= version < 1e9:
        raise _fault(
            "bad-value", "version is no whole number from 1", f"write {VERSION}, unquoted", "version"
        )
    if version > VERSION:
        message = f"the document has format version {version}, and this qmodel reads version {VERSION}"
        raise _fault("newer-version", message, "upgrade to a newer qmodel", "version")
    if isinstance(nodes := document.get("nodes"), list | tuple) and len(nodes) > MOST_NODES:
        raise _fault(
            "too-large", f"there are {len(nodes):,} nodes, and the limit is {MOST_NODES:,}", "", "nodes"
        )


# Writing


def _write_node(node: Node) -> dict[str, Any]:
    kind = next(name for name, kind in NODES.items() if isinstance(node, kind))
    table = _write(node)
    meta = {"meta": table.pop("meta")} if "meta" in table else {}
    return {"name": node.name, "type": kind, **table, **meta}


def _write(value: Any) -> Any:
    if isinstance(value, Distribution):
        return write_law(value)
    if isinstance(value, Mapping):
        return {str(key): _write(item) for key, item in value.items()}
    record: Any = type(value)
    return _record_writer(record)(value) if attrs.has(record) else value


@functools.cache
def _record_writer(record: Any) -> Callable[[Any], dict[str, Any]]:
    overrides: dict[str, Any] = {
        field.name: cattrs.override(
            rename=key_of(field), unstruct_hook=(lambda meta: meta) if field.name == "meta" else _write
        )
        for field in typed_fields(record)
    }
    return make_dict_unstructure_fn(record, cattrs.Converter(), _cattrs_omit_if_default=True, **overrides)


# Reading


@functools.lru_cache(maxsize=8)
def _reader(folder: Path | None) -> cattrs.Converter:
    """The converter for documents in one folder. A hook that is registered later takes precedence."""
    converter = cattrs.Converter()
    structure = converter.structure

    def node(value: Any, _: Any) -> Any:
        kind, rest = _tagged(value, NODES, 'name = "db", type = "station"')
        return structure(rest, NODES[kind])

    def law(value: Any, _: Any) -> Distribution:
        return read_law(*_tagged(value, [*LAWS, "fit"], 'type = "exponential", mean = 2'), structure, folder)

    def service(value: Any, _: Any) -> Any:
        by_class = isinstance(value, dict) and value and all(isinstance(v, dict) for v in value.values())
        return structure(value, dict[str, Distribution] if by_class else Distribution)

    def rate(value: Any, _: Any) -> Any:
        return structure(value, Schedule) if isinstance(value, dict) else value

    def edges(value: Any, _: Any) -> list[Edge]:
        return _chain(value) if isinstance(value, str) else _edges(structure(value, Link))

    annotation = {field.name: field.type for record in (Source, Station) for field in typed_fields(record)}
    converter.register_structure_hook_func(_is_plain, _untouched)
    for scalar in (bool, int, float, str):  # by default cattrs would read "no" as True, and 2.5 servers as 2
        converter.register_structure_hook(scalar, _untouched)
    converter.register_structure_hook_factory(attrs.has, lambda record: _record_reader(record, converter))
    converter.register_structure_hook_factory(_is_list, lambda kind: _list_reader(kind, converter))
    hooks: dict[Any, _Hook] = {Node: node, Distribution: law, list[Edge]: edges}
    hooks |= {annotation["service"]: service, annotation["rate"]: rate, annotation["batch"]: _batch}
    hooks[annotation["job_class"]] = _untouched
    for kind, hook in hooks.items():
        converter.register_structure_hook_func(lambda other, kind=kind: other == kind, hook)  # type: ignore[misc]
    return converter


def _untouched(value: Any, _: Any) -> Any:
    return value


def _is_plain(kind: Any) -> bool:
    return kind is not Distribution and not attrs.has(kind) and all(map(_is_plain, typing.get_args(kind)))


def _is_list(kind: Any) -> bool:
    return typing.get_origin(kind) is list


def _record_reader(record: type, converter: cattrs.Converter) -> _Hook:
    overrides: dict[str, Any] = {f.name: cattrs.override(rename=key_of(f)) for f in typed_fields(record)}
    read: _Hook = make_dict_structure_fn(record, converter, _cattrs_forbid_extra_keys=True, **overrides)
    return lambda value, kind: read(_expect(value, dict, "a table"), kind)


def _list_reader(kind: Any, converter: cattrs.Converter) -> _Hook:
    read = cattrs.cols.list_structure_factory(kind, converter)
    return lambda value, kind: read(_expect(value, list, "a list"), kind)


def _expect(value: Any, kind: type, wanted: str) -> Any:
    if not isinstance(value, kind):
        raise _fault("bad-value", f"expected {wanted}, not {value!r:.60}")
    return value


def _tagged(value: Any, kinds: Collection[str], example: str) -> tuple[str, dict[str, Any]]:
    """A table's type, in any letter case, and its other entries."""
    rest = dict(_expect(value, dict, f"a table such as {{ {example} }}"))
    if "type" not in rest:
        raise _fault("missing-key", "the key 'type' is missing", suggestion("", kinds), "type")
    kind = rest.pop("type")
    if not isinstance(kind, str) or kind.strip().lower() not in kinds:
        raise _fault("bad-value", f"the type {kind!r:.60} is unknown", suggestion(kind, kinds), "type")
    return kind.strip().lower(), rest


def _batch(value: Any, _: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return {int(size) if re.fullmatch(r"[1-9][0-9]{0,14}", size) else size: p for size, p in value.items()}


def _chain(text: str) -> list[Edge]:
    names = [name.strip() for name in text.split(">>")]
    if len(names) < 2:
        raise _fault("bad-value", f"{text!r:.60} is no edge", 'write "a >> b", or a table with from and to')
    return list(itertools.starmap(Edge, itertools.pairwise(names)))


def _edges(link: Link) -> list[Edge]:
    if isinstance(link.target, dict) and (link.probability is not None or not link.target):
        raise _fault("conflict", "a table under 'to' must hold the probabilities, and it alone", field="to")
    return link.edges()


def _problems(error: BaseException, trail: Trail) -> Iterator[tuple[Trail, Problem]]:
    """The faults in a tree of cattrs errors, each with the keys that lead to it."""
    if isinstance(error, cattrs.ClassValidationError):
        noted, others = error.group_exceptions()
        keys = {field.name: key_of(field) for field in attrs.fields(error.cl)}
        for inner, note in noted:
            key = keys[note.name]
            if type(inner) is KeyError:
                mend = f"add version = {VERSION}" if key == "version" else "add it"
                yield trail, Problem("missing-key", f"the key {key!r} is missing", mend=mend, field=key)
            else:
                yield from _problems(inner, (*trail, key))
        for other in others:
            yield from _problems(other, trail)
    elif isinstance(error, cattrs.IterableValidationError):
        for inner, place in error.group_exceptions()[0]:
            yield from _problems(inner, (*trail, place.index))
    elif isinstance(error, cattrs.ForbiddenExtraKeysError):
        known = [key_of(field) for field in attrs.fields(error.cl)]
        for key in sorted(error.extra_fields)[:100]:
            mend = suggestion(key, known)
            yield trail, Problem("unknown-key", f"the key {key!r:.60} is unknown", mend=mend, field=key)
    elif isinstance(error, ModelError):
        yield from ((trail, problem) for problem in error.problems)
    else:
        raise error
