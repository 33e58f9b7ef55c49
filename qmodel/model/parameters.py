"""Parameter paths: reading and changing the parts of a network by name.

Names are free text, so a path is matched against the names that exist and never split at a dot.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import attrs

from qmodel.errors import ModelError, PathError, Problem, suggestion

from .checks import is_count, is_probability
from .classes import JobClass
from .distributions import Distribution
from .flow import Edge, Node
from .nodes import Delay, Source, Station
from .policies import Region
from .values import FrozenMap, plain, whole

__all__ = ["Parts", "splits"]

_Trail = tuple[Any, ...]  # the keys that lead from a named thing down to one of its values


def splits(path: str) -> Iterator[tuple[str, str]]:
    """Every way to cut a path at a dot, the longest head first."""
    cut = len(path)
    while (cut := path.rfind(".", 0, cut)) >= 0:
        yield path[:cut], path[cut + 1 :]


@attrs.frozen
class Parts:
    """Everything that a Network was given."""

    nodes: FrozenMap[str, Node]
    edges: tuple[Edge, ...]
    population: int | None
    classes: tuple[JobClass, ...]
    name: str | None
    regions: tuple[Region, ...]
    meta: Any

    def settings(self) -> dict[str, Any]:
        """The keyword arguments of a Network."""
        return {field.name: getattr(self, field.name) for field in attrs.fields(Parts)[2:]}

    def get(self, path: str) -> Any:
        if path == "population":
            return self._population()
        if found := self._find(path):
            value, trail = found
            if trail == ("rate",) and value.interarrival is not None:
                return 1 / value.interarrival.mean
            for key in trail:
                value = _child(value, key)
            return value
        return self.edges[self._branch(path)].probability

    def numbers(self) -> Iterator[tuple[str, Any]]:
        if self.population is not None:
            yield "population", self.population
        for thing in self._named():
            for path, value in _descendants(thing.name, thing):
                if type(value) in (int, float):
                    yield path, value
        yield from (
            (_branch_path(edge), edge.probability) for edge in self.edges if edge.probability is not None
        )

    def changed(self, changes: Mapping[str, Any]) -> tuple[Parts, list[Any] | None]:
        """The new parts, and the things that changed; None for these if the routes may have changed too."""
        if not isinstance(changes, Mapping):
            raise ModelError(Problem("bad-value", f"cannot apply {changes!r}", mend="give {path: value}"))
        parts, shares, problems = self, {}, []
        touched: dict[tuple[type, str], Any] = {}
        same_routes = True
        for path, value in changes.items():
            if path == "population" and (only := self._only_closed_class()):
                path = f"{only.name}.population"
            if path == "population":
                parts = attrs.evolve(parts, population=whole(value))
                same_routes &= self.population is not None and is_count(parts.population)
            elif found := parts._find(path):
                old, trail = found
                try:
                    new = _with(old, trail, value)
                except ModelError as error:
                    field = path[len(old.name) + 1 :]
                    problems += [attrs.evolve(each, node=old.name, field=field) for each in error.problems]
                    continue
                parts = parts._swap(old, new)
                touched[type(new), new.name] = new
                same_routes &= _routes_alike(old, new)
            else:
                shares[parts._branch(path)] = plain(value)
        if problems:
            raise ModelError(problems)
        if shares:
            return attrs.evolve(parts, edges=_reshared(self.edges, shares)), None
        return parts, list(touched.values()) if same_routes else None

    def _named(self) -> list[Any]:
        return [*self.nodes.values(), *self.classes, *self.regions]

    def _only_closed_class(self) -> JobClass | None:
        closed = [each for each in self.classes if each.population]
        return closed[0] if len(closed) == 1 else None

    def _population(self) -> int | None:
        return self.population or sum(each.population or 0 for each in self.classes) or None

    def _find(self, path: str) -> tuple[Any, _Trail] | None:
        others: list[Any] = [*self.classes, *self.regions]
        for name, rest in splits(str(path)):
            owners = [
                self.nodes.get(name),
                *(each for each in others if each.name == name),
            ]
            for owner in owners:
                if owner is not None and (trail := _trail(owner, rest)):
                    return owner, trail
        return None

    def _branch(self, path: str) -> int:
        for index, edge in enumerate(self.edges):
            if edge.probability is not None and _branch_path(edge) == path:
                return index
        things = self._named()
        named = [thing for thing in things if str(path).startswith(f"{thing.name}.")] or things[:2000]
        known = [each for thing in named for each, _ in _descendants(thing.name, thing)]
        known += [_branch_path(edge) for edge in self.edges[:2000] if edge.probability is not None]
        mend = suggestion(path, [*known, "population"])
        raise PathError(
            Problem("unknown-path", f"no parameter is named {path!r}", mend=mend, field=str(path))
        )

    def _swap(self, old: Any, new: Any) -> Parts:
        if isinstance(old, Node):
            return attrs.evolve(self, nodes=self.nodes | {old.name: new})
        group = "classes" if isinstance(old, JobClass) else "regions"
        members: Any = tuple(new if each is old else each for each in getattr(self, group))
        return attrs.evolve(self, **{group: members})


def _child(value: Any, key: Any) -> Any:
    return (
        getattr(value, key)
        if attrs.has(type(value)) and not isinstance(value, Distribution)
        else _children(value)[key]
    )


def _children(value: Any) -> Mapping[Any, Any]:
    if isinstance(value, Distribution):
        return value.parameters()
    if isinstance(value, tuple):
        return dict(enumerate(value))
    if isinstance(value, FrozenMap):
        return value
    return {name: getattr(value, name) for name in _arguments(value.__class__)}


@functools.cache
def _arguments(kind: Any) -> tuple[str, ...]:
    return (
        tuple(field.name for field in attrs.fields(kind) if field.name != "name") if attrs.has(kind) else ()
    )


def _descendants(path: str, value: Any) -> Iterator[tuple[str, Any]]:
    for key, child in _children(value).items():
        if key != "meta":
            yield f"{path}.{key}", child
            yield from _descendants(f"{path}.{key}", child)


def _trail(value: Any, path: str) -> _Trail | None:
    for key, child in _children(value).items():
        if path == str(key):
            return (key,)
        if path.startswith(f"{key}.") and (rest := _trail(child, path[len(str(key)) + 1 :])):
            return (key, *rest)
    return None


def _with(value: Any, trail: _Trail, new: Any) -> Any:
    key = trail[0]
    child = _with(_child(value, key), trail[1:], new) if trail[1:] else new
    if isinstance(value, Distribution):
        return value.with_parameter(key, child)
    if isinstance(value, tuple):
        return (*value[:key], child, *value[key + 1 :])
    if isinstance(value, FrozenMap):
        return value | {key: child}
    if isinstance(value, Source) and key in ("rate", "interarrival") and child is not None:
        return _with_arrivals(value, key, child)
    return attrs.evolve(value, **{key: child})


def _with_arrivals(source: Source, key: str, value: Any) -> Source:
    if key == "interarrival":
        return attrs.evolve(source, rate=None, interarrival=value)
    if source.interarrival is not None and isinstance(plain(value), int | float):
        return attrs.evolve(source, interarrival=source.interarrival.with_parameter("rate", value))
    return attrs.evolve(source, rate=value, interarrival=None)


def _routes_alike(old: Any, new: Any) -> bool:
    """Whether the routes traced with `old` hold for `new`, so that tracing them again can be saved."""
    if isinstance(old, Station | Delay):
        return _keys(old.service) == _keys(new.service) and _keys(old.weights) == _keys(new.weights)
    if isinstance(old, Source):
        return bool(old.job_class == new.job_class)
    if isinstance(old, JobClass):
        stays_closed = bool(old.population) and is_count(new.population)
        return old.reference == new.reference and (stays_closed or old.population == new.population)
    return False


def _keys(table: Any) -> list[Any] | None:
    return list(table) if isinstance(table, Mapping) else None


def _branch_path(edge: Edge) -> str:
    return ".".join(filter(None, (edge.source, edge.from_class, "to", edge.target, edge.to_class)))


def _reshared(edges: tuple[Edge, ...], shares: Mapping[int, Any]) -> tuple[Edge, ...]:
    """Set some probabilities; their sibling branches share what is left as they did before."""
    shares = dict(shares)
    for origin in {(edges[index].source, edges[index].from_class) for index in shares}:
        group = [index for index, edge in enumerate(edges) if (edge.source, edge.from_class) == origin]
        given = [shares[index] for index in group if index in shares]
        others = [index for index in group if index not in shares]
        if all(map(is_probability, given)):
            weights = _weights(edges[index].probability or 0.0 for index in others)
            left = max(0.0, 1 - math.fsum(given))
            shares.update((index, left * weight) for index, weight in zip(others, weights, strict=True))
    return tuple(
        attrs.evolve(edge, probability=shares[index]) if index in shares else edge
        for index, edge in enumerate(edges)
    )


def _weights(old: Iterable[float]) -> list[float]:
    values = list(old)
    total = math.fsum(values)
    return [value / total if total else 1 / len(values) for value in values]
