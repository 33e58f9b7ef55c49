"""Linked objects that live in one flat array of 64-bit words.

A whole simulation is then a single array, which can be copied, pickled and handed to compiled code. An
object is its index in that array, and its fields are the words that follow. This module gives Python access
to such objects; `native` gives numba the same access.
"""

from __future__ import annotations

import typing
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, Generic, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

__all__ = [
    "COMPILED",
    "NOTHING",
    "USED",
    "Array",
    "Memory",
    "Struct",
    "allocate",
    "append",
    "bits",
    "compiled",
    "fields",
    "inlined",
    "new",
    "pop",
    "resize",
    "used",
]

T = TypeVar("T")
S = TypeVar("S", bound="Struct")
F = TypeVar("F", bound=Callable[..., Any])

COMPILED: dict[Callable[..., Any], bool] = {}
"""The functions that `native` compiles, and whether each is copied into its callers."""

USED = 128
"""The word that counts the words in use. Those before it stay zero: they are the fields of nothing."""


def compiled(function: F) -> F:
    """Mark a function of the engine. It stays callable from Python."""
    COMPILED[function] = False
    return function


def inlined(function: F) -> F:
    """Mark a function of the engine that lies on the path of every event."""
    COMPILED[function] = True
    return function


class Memory:
    """The words, of which those not yet in use are zero."""

    def __init__(self, contents: NDArray[np.int64] | None = None) -> None:
        if contents is None:
            contents = np.zeros(USED + 1, dtype=np.int64)
            contents[USED] = len(contents)
        self._hold(contents, len(contents))

    def _hold(self, contents: NDArray[np.int64], size: int) -> None:
        self.words = np.zeros(size, dtype=np.int64)
        self.words[: len(contents)] = contents
        self.floats = self.words.view(np.float64)

    @property
    def contents(self) -> NDArray[np.int64]:
        """The words in use."""
        return self.words[: self.words[USED]]

    def reserve(self, size: int) -> None:
        """Make room for `size` words in all. Words that are never touched cost nothing."""
        if size > len(self.words):
            self._hold(self.contents, 2 * size)

    def __reduce__(self) -> tuple[Any, ...]:
        return Memory, (self.contents,)


class _StructType(type):
    """Lets numba tell the classes of structs from all other classes."""


class Struct(metaclass=_StructType):
    """A reference to an object in a Memory. Subclasses annotate their fields, which start at zero."""

    __slots__ = ("address", "memory")

    def __init__(self, memory: Memory, address: int) -> None:
        object.__setattr__(self, "memory", memory)
        object.__setattr__(self, "address", address)

    if typing.TYPE_CHECKING:
        memory: Memory
        address: int
    else:

        def __getattr__(self, name):
            if name not in fields(type(self)):
                raise AttributeError(name)
            offset, kind = fields(type(self))[name]
            return _load(self.memory, self.address + offset, kind)

        def __setattr__(self, name, value):
            offset, kind = fields(type(self))[name]
            _store(self.memory, self.address + offset, kind, value)

    @classmethod
    def create(cls, memory: Memory, **values: Any) -> Self:
        """A new object with these fields set."""
        struct = cls(memory, _claim(memory, len(fields(cls))))
        struct.set(**values)
        return struct

    def set(self, **values: Any) -> None:
        """Set several fields."""
        for name, value in values.items():
            setattr(self, name, value)

    def address_of(self, field: str) -> int:
        """The index of the word that holds a field."""
        return self.address + fields(type(self))[field][0]

    def __bool__(self) -> bool:
        return self.address != 0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Struct) and self.address == other.address

    def __hash__(self) -> int:
        return self.address


NOTHING: Any = Struct(Memory(), 0)
"""The reference to no object, which is false."""


class Array(Struct, Generic[T]):
    """A sequence that can grow. Indices are not checked, and none is negative."""

    size: int
    room: int
    start: int

    def __init__(self, memory: Memory, address: int, item: Any = int) -> None:
        super().__init__(memory, address)
        object.__setattr__(self, "_item", item)

    @classmethod
    def of(cls, memory: Memory, values: Iterable[Any] = ()) -> Array[Any]:
        """A new array of floats, of integers or of structs."""
        if not isinstance(values, np.ndarray):
            values = np.array([value.address if isinstance(value, Struct) else value for value in values])
        header = _claim(memory, 3 + len(values))
        memory.words[header : header + 3] = len(values), len(values), header + 3
        view = memory.floats if values.dtype == float else memory.words
        view[header + 3 : header + 3 + len(values)] = values
        return cls(memory, header)

    def numbers(self) -> NDArray[Any]:
        """A view of the items, valid until the memory grows."""
        view = self.memory.floats if vars(self)["_item"] is float else self.memory.words
        return view[self.start : self.start + self.size]

    def items(self) -> list[T]:
        """The items, for use outside compiled code."""
        return [self[index] for index in range(self.size)]

    def __getitem__(self, index: int) -> T:
        return typing.cast(T, _load(self.memory, self.start + index, vars(self)["_item"]))

    def __setitem__(self, index: int, value: T) -> None:
        _store(self.memory, self.start + index, vars(self)["_item"], value)


@cache
def fields(struct: type[Struct]) -> dict[str, tuple[int, Any]]:
    """The offset and the type of each field."""
    hints = typing.get_type_hints(struct)
    return {name: (offset, kind) for offset, (name, kind) in enumerate(hints.items())}


def _load(memory: Memory, address: int, kind: Any) -> Any:
    if kind is float:
        return memory.floats[address]
    word = int(memory.words[address])
    if kind is int or kind is bool:
        return kind(word)
    if typing.get_origin(kind) is Array:
        return Array(memory, word, *typing.get_args(kind))
    return kind(memory, word)


def _store(memory: Memory, address: int, kind: Any, value: Any) -> None:
    if kind is float:
        memory.floats[address] = value
    else:
        memory.words[address] = value.address if isinstance(value, Struct) else value


def _claim(memory: Memory, count: int) -> int:
    address = int(memory.words[USED])
    memory.reserve(address + count)
    memory.words[USED] += count
    return address


# `native` holds the machine code for these four.


def allocate(neighbour: Struct, count: int) -> int:
    """The address of `count` new words in the memory of `neighbour`. Nothing is ever given back."""
    return _claim(neighbour.memory, count)


def new(neighbour: Struct, struct: type[S]) -> S:
    """A new object in the memory of `neighbour`."""
    return struct.create(neighbour.memory)


def used(neighbour: Struct) -> int:
    """The number of words in use in the memory of `neighbour`."""
    return len(neighbour.memory.contents)


def bits(value: float) -> int:
    """The bits of a float. For positive floats they are ordered as the floats are."""
    return int(np.float64(value).view(np.int64))


@compiled
def resize(array: Array[T], size: int) -> None:
    """Lengthen an array. Items that were never set are zero."""
    if size > array.room:
        old, array.room = array.start, 2 * size
        fresh = allocate(array, array.room)
        for index in range(array.size):
            array.start = old
            item = array[index]
            array.start = fresh
            array[index] = item
        array.start = fresh
    array.size = size


@inlined
def append(array: Array[T], item: T) -> None:
    """Add an item at the end."""
    if array.size < array.room:
        array.size += 1
    else:
        resize(array, array.size + 1)
    array[array.size - 1] = item


@inlined
def pop(array: Array[T]) -> T:
    """Remove and return the last item."""
    array.size -= 1
    return array[array.size]
