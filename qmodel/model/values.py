"""Converters that make arguments immutable.

They never raise: a value that they do not understand is kept as it came, so that the Network can report
it together with every other problem.
"""

from __future__ import annotations

import copy
from collections.abc import ItemsView, Iterator, Mapping, ValuesView
from numbers import Integral, Real
from typing import Any, TypeVar

import attrs
import numpy as np

__all__ = ["FrozenMap", "frozen", "meta_field", "own_copy", "plain", "whole"]

_K = TypeVar("_K")
_V = TypeVar("_V")
_DEEPEST = 4  # to which arrays are looked for, since meta may hold itself


class FrozenMap(Mapping[_K, _V]):
    """A read-only, hashable dict."""

    __slots__ = ("_items",)

    def __init__(self, items: Mapping[_K, _V]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: _K) -> _V:
        return self._items[key]

    def __contains__(self, key: object) -> bool:
        return key in self._items

    def __iter__(self) -> Iterator[_K]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def get(self, key: _K, default: Any = None) -> Any:
        return self._items.get(key, default)

    def items(self) -> ItemsView[_K, _V]:
        return self._items.items()

    def values(self) -> ValuesView[_V]:
        return self._items.values()

    def __or__(self, other: dict[_K, _V]) -> FrozenMap[_K, _V]:
        return FrozenMap(self._items | other)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


def plain(value: Any) -> Any:
    """A numpy number or a Fraction as a Python number."""
    if type(value) in (int, float, bool, str) or value is None:
        return value
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Integral):
        return int(value)
    return float(value) if isinstance(value, Real) else value


def whole(value: Any) -> Any:
    """4.0 as 4."""
    value = plain(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def frozen(value: Any) -> Any:
    """A sequence as a tuple and a dict as a FrozenMap, with plain numbers inside."""
    if value is None:
        return None
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return tuple(plain(item) for item in value)
    if isinstance(value, Mapping):
        return FrozenMap({plain(key): plain(item) for key, item in value.items()})
    return plain(value)


def own_copy(meta: Any) -> Any:
    """A deep copy, with arrays as lists so that it can be compared."""
    return None if meta is None else _without_arrays(copy.deepcopy(meta), _DEEPEST)


def _without_arrays(value: Any, depth: int) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist()
    if depth and type(value) is dict:
        return {key: _without_arrays(item, depth - 1) for key, item in value.items()}
    if depth and type(value) in (list, tuple):
        return type(value)(_without_arrays(item, depth - 1) for item in value)
    return value


def meta_field() -> Any:
    """The field for a tool's own data, which no solver reads."""
    return attrs.field(default=None, converter=own_copy, kw_only=True, hash=False, repr=False)
