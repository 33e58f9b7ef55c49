"""Teach numba the structs of `memory`, and compile the engine once for all models.

In machine code a reference is a pair (the start of the memory, an address), and a field is one load or
store. There is no reference counting, and nothing is checked: `loop` makes sure of the room beforehand.
"""

from __future__ import annotations

import contextlib
import enum
import hashlib
import operator
import threading
import typing
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba import extending, types
from numba.core import compiler, event
from numba.core.datamodel import models
from numba.core.typing import templates

from . import loop, memory
from .memory import USED, Array, Struct, fields
from .state import Simulator

__all__ = ["kernel"]

_NUMBERS = {int: types.int64, float: types.float64, bool: types.boolean, type(None): types.none}
_WORD = ir.IntType(64)
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_LOCK = threading.Lock()


class _Reference(types.Type):  # type: ignore[misc]
    """The numba type of a reference to `struct`. The type of NOTHING converts to every other."""

    def __init__(self, struct: Any) -> None:
        self.struct = typing.get_origin(struct) or struct
        self.item = next(iter(typing.get_args(struct)), None)
        super().__init__(f"{self.struct.__name__}[{getattr(self.item, '__name__', '')}]")

    def can_convert_to(self, context: Any, other: Any) -> Any:
        fits = self.struct is Struct and isinstance(other, _Reference)
        return numba.core.typeconv.Conversion.safe if fits else None


@extending.register_model(_Reference)
class _ReferenceModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [("words", types.CPointer(types.int64)), ("address", types.int64)])


def _type_of(kind: Any) -> Any:
    """The numba type for an annotation."""
    if typing.get_origin(kind) is tuple:
        return types.Tuple([_type_of(item) for item in typing.get_args(kind)])
    if isinstance(kind, enum.EnumType):
        return types.IntEnumMember(kind, types.int64)
    return _NUMBERS.get(kind) or _Reference(kind)


def _word(builder: Any, reference: Any, address: Any) -> Any:
    return builder.gep(builder.extract_value(reference, 0), [address], inbounds=True)


def _field(builder: Any, reference: Any, offset: int) -> Any:
    start = _word(builder, reference, builder.extract_value(reference, 1))
    return builder.gep(start, [_WORD(offset)], inbounds=True)


def _item(builder: Any, array: Any, index: Any) -> Any:
    start = builder.load(_field(builder, array, fields(Array)["start"][0]))
    return _word(builder, array, builder.add(start, index))


def _load(builder: Any, owner: Any, pointer: Any, kind: Any) -> Any:
    word = builder.load(pointer)
    if kind is float:
        return builder.bitcast(word, ir.DoubleType())
    if kind is bool:
        return builder.icmp_signed("!=", word, _WORD(0))
    return word if kind is int else builder.insert_value(owner, word, 1)


def _store(builder: Any, pointer: Any, kind: Any, value: Any) -> None:
    if kind is float:
        value = builder.bitcast(value, _WORD)
    elif kind is bool:
        value = builder.zext(value, _WORD)
    elif kind is not int:
        value = builder.extract_value(value, 1)
    builder.store(value, pointer)


def _claim(builder: Any, neighbour: Any, count: Any) -> Any:
    counter = _word(builder, neighbour, _WORD(USED))
    address = builder.load(counter)
    builder.store(builder.add(address, count), counter)
    return address


def _primitive(function: Any, *arguments: Any) -> Callable[[Any], None]:
    """Give a function its machine code, as `code(builder, signature, *values)`."""

    def register(code: Any) -> None:
        lower = extending.lower_builtin(function, *arguments)
        lower(lambda _, builder, signature, values: code(builder, signature, *values))

    return register


def _typed(function: Any, rule: Callable[..., Any]) -> None:
    """Give a function of a reference its signature, as `rule(*argument types)`."""

    class Template(templates.AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return rule(*arguments) if isinstance(arguments[0], _Reference) else None

    templates.infer_global(function)(Template)


def _declare_fields() -> None:
    @templates.infer_getattr
    class Fields(templates.AttributeTemplate):  # type: ignore[misc]
        key = _Reference

        def generic_resolve(self, owner: _Reference, name: str) -> Any:
            return _type_of(fields(owner.struct)[name][1]) if name in fields(owner.struct) else None

    def get(context: Any, builder: Any, owner: _Reference, value: Any, name: str) -> Any:
        offset, kind = fields(owner.struct)[name]
        return _load(builder, value, _field(builder, value, offset), kind)

    def put(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
        offset, kind = fields(signature.args[0].struct)[name]
        value = context.cast(builder, values[1], signature.args[1], _type_of(kind))
        _store(builder, _field(builder, values[0], offset), kind, value)

    extending.lower_getattr_generic(_Reference)(get)
    extending.lower_setattr_generic(_Reference)(put)


def _declare_items() -> None:
    _typed(operator.getitem, lambda array, _: _type_of(array.item)(array, types.int64))
    _typed(operator.setitem, lambda array, *_: types.void(array, types.int64, _type_of(array.item)))

    @_primitive(operator.getitem, _Reference, types.int64)
    def get(builder: Any, signature: Any, array: Any, index: Any) -> Any:
        return _load(builder, array, _item(builder, array, index), signature.args[0].item)

    @_primitive(operator.setitem, _Reference, types.int64, types.Any)
    def put(builder: Any, signature: Any, array: Any, index: Any, value: Any) -> None:
        _store(builder, _item(builder, array, index), signature.args[0].item, value)


def _declare_identity() -> None:
    extending.typeof_impl.register(Struct)(lambda *_: _type_of(Struct))
    extending.lower_cast(_Reference, _Reference)(lambda *arguments: arguments[-1])
    numba.core.imputils.lower_constant(_Reference)(
        lambda context, _, kind, __: context.get_constant_null(kind)
    )

    def compare(function: Any, sign: str, count: int) -> None:
        _typed(function, lambda *references: types.boolean(*references))

        @_primitive(function, *[_Reference] * count)
        def code(builder: Any, _: Any, *references: Any) -> Any:
            first, second, *_ = *(builder.extract_value(value, 1) for value in references), _WORD(0)
            return builder.icmp_signed(sign, first, second)

    compare(bool, "!=", 1)
    compare(operator.eq, "==", 2)
    compare(operator.ne, "!=", 2)
    _typed(operator.not_, lambda reference: types.boolean(reference))
    _primitive(operator.not_, _Reference)(
        lambda builder, _, value: builder.icmp_signed("==", builder.extract_value(value, 1), _WORD(0))
    )


def _declare_allocation() -> None:
    extending.typeof_impl.register(type(Struct))(lambda struct, _: types.TypeRef(_type_of(struct)))
    _typed(memory.allocate, lambda neighbour, _: types.int64(neighbour, types.int64))
    _typed(memory.new, lambda neighbour, struct: struct.instance_type(neighbour, struct))
    _typed(memory.used, lambda neighbour: types.int64(neighbour))
    _primitive(memory.allocate, _Reference, types.int64)(lambda builder, _, *values: _claim(builder, *values))
    _primitive(memory.used, _Reference)(lambda builder, _, near: _claim(builder, near, _WORD(0)))

    @_primitive(memory.new, _Reference, types.TypeRef)
    def new(builder: Any, signature: Any, neighbour: Any, _: Any) -> Any:
        size = len(fields(signature.return_type.struct))
        return builder.insert_value(neighbour, _claim(builder, neighbour, _WORD(size)), 1)

    extending.type_callable(memory.bits)(lambda _: lambda value: types.int64)
    _primitive(memory.bits, types.float64)(lambda builder, _, value: builder.bitcast(value, _WORD))


def _declare_function(function: Callable[..., Any], inline: bool) -> None:
    """Type an engine function by its annotations, and compile it into the library of its first caller.

    numba would give each function a library, and optimise it again in every caller's: three times the work.
    """

    def signature(first: Any, *_: Any) -> Any:
        hints = typing.get_type_hints(function).values()
        *arguments, result = (_specialised(hint, getattr(first, "item", None)) for hint in hints)
        return _type_of(result)(*map(_type_of, arguments))

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        library, flags = context.active_code_library, compiler.Flags()
        if (library, signature) not in compiled:
            flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
            flags.nrt, flags.error_model, flags.forceinline = False, "numpy", inline
            compiled[library, signature] = compiler.compile_internal(
                context.typing_context,
                context,
                library,
                function,
                signature.args,
                signature.return_type,
                flags,
                {},
            )
        return context.call_internal(builder, compiled[library, signature].fndesc, signature, values)

    compiled: dict[tuple[Any, Any], Any] = {}
    _typed(function, signature)
    extending.lower_builtin(function, types.VarArg(types.Any))(call)


def _specialised(hint: Any, item: Any) -> Any:
    """An annotation of a function on any Array, for one kind of item."""
    if isinstance(hint, typing.TypeVar):
        return item
    return hint[item] if typing.get_origin(hint) and hint.__parameters__ else hint


@extending.intrinsic  # type: ignore[untyped-decorator]
def _simulator_at(_: Any, words: Any, address: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = context.make_array(signature.args[0])(context, builder, values[0]).data
        return numba.core.cgutils.make_anonymous_struct(builder, [start, values[1]])

    return _type_of(Simulator)(words, address), code


class _Announcer(event.Listener):  # type: ignore[misc]
    def __init__(self, announce: Callable[[], None]) -> None:
        self._announce = cache(announce)

    def on_start(self, _: Any) -> None:
        self._announce()

    def on_end(self, _: Any) -> None:
        pass


@cache
def _dispatcher() -> Any:
    _declare_fields()
    _declare_items()
    _declare_identity()
    _declare_allocation()
    for function, inline in memory.COMPILED.items():
        _declare_function(function, inline)
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    version = int.from_bytes(hashlib.sha256(sources).digest()[:7])

    def run(words: Any, address: int, steps: int) -> int:
        # numba keys its cache on a closure's values, but would miss a change to any other file.
        return loop.run(_simulator_at(words, address), steps, len(words)) if version else 0

    dispatcher = numba.njit(nogil=True, **_OPTIONS)(run)
    with contextlib.suppress(RuntimeError):  # No folder can be written: compile in each process.
        dispatcher.enable_caching()
    return dispatcher


def kernel(announce: Callable[[], None] = lambda: None) -> Callable[[Any, int, int], int]:
    """`loop.run` in machine code, as `run(words, address of the simulator, steps)`.

    It is loaded from numba's cache on disk. Failing that, `announce` is called and the engine is compiled.
    """
    with _LOCK:
        dispatcher = _dispatcher()
        if not dispatcher.overloads:
            with event.install_listener("numba:compile", _Announcer(announce)):
                dispatcher.compile((types.int64[::1], types.int64, types.int64))
    return typing.cast(Callable[[Any, int, int], int], dispatcher)
