"""The `>>` algebra."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, TypeAlias

import attrs

from qmodel.errors import ModelError, Problem

from .classes import JobClass, class_name
from .values import meta_field, plain

__all__ = ["Edge", "Flow", "Linkable", "Node", "Port", "flatten"]

_Operand: TypeAlias = "Linkable | Sequence[Linkable] | Mapping[Any, float]"


@attrs.frozen
class Edge:
    """A link between two nodes, by their names.

    Parameters
    ----------
    probability
        The share of the jobs that take it; None on a node's only edge, and after a Fork or a policy Router.
    from_class
        The class that it carries; None for every class that has no edge of its own from `source`.
    to_class
        The class that a job becomes; None to keep it.
    meta
        A tool's own data.
    """

    source: str
    target: str
    probability: float | None = attrs.field(default=None, kw_only=True, converter=plain)
    from_class: str | None = attrs.field(default=None, kw_only=True, converter=class_name)
    to_class: str | None = attrs.field(default=None, kw_only=True, converter=class_name)
    meta: Any = meta_field()


class Linkable:
    """Whatever can stand beside `>>`."""

    __slots__ = ()

    def __rshift__(self, other: _Operand) -> Flow:
        return _link(self, other)

    def __rrshift__(self, other: Sequence[Linkable]) -> Flow:
        return _link(other, self)


@attrs.frozen(repr=False, eq=False)
class Node(Linkable):
    """The base of every node."""

    name: str
    meta: Any = meta_field()

    _absorbs: ClassVar[bool] = False
    __iter__ = None  # or Python would iterate for ever through __getitem__

    def __getitem__(self, job_class: str | JobClass) -> Port:
        return Port(self, job_class)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Node) or type(other) is not type(self):
            return NotImplemented
        return attrs.astuple(self, recurse=False) == attrs.astuple(other, recurse=False)

    def __hash__(self) -> int:
        # A node with faulty values must still work as a key in `>> {...}`, to be reported with the rest.
        return hash(str(self.name))

    def __repr__(self) -> str:
        given = [
            f"{field.name}={value!r}"
            for field in attrs.fields(type(self))[1:]
            if field.repr and (value := getattr(self, field.name)) != field.default
        ]
        return f"{type(self).__name__}({', '.join([repr(self.name), *given])})"


@attrs.frozen(eq=False)
class Port(Linkable):
    """A node as one class meets it: `node["class"]`."""

    node: Node
    job_class: str | JobClass | None = None


@attrs.frozen(eq=False, repr=False)
class Flow(Linkable):
    """A piece of a network, made with `>>`. It is immutable, so it can be reused and extended."""

    # A flow points at the flows that it was made from and copies nothing, so a chain of n nodes costs O(n).
    _heads: tuple[tuple[Port, float | None], ...]
    _tails: tuple[Port, ...]
    _parts: tuple[Flow | Port, ...]
    _edges: tuple[Edge, ...] = ()

    def __repr__(self) -> str:
        return "Flow(" + ", ".join(f"{edge.source} >> {edge.target}" for edge in flatten([self])[1]) + ")"


def flatten(flows: Iterable[object]) -> tuple[list[Port], list[Edge]]:
    """The ports and edges of some flows in reading order. An edge that several flows state counts once."""
    ports: list[Port] = []
    edges: list[Edge] = []
    stated: Counter[str] = Counter()
    for part in _parts_first([_as_flow(flow) for flow in flows]):
        if isinstance(part, Port):
            ports.append(part)
            continue
        here: Counter[str] = Counter()  # one statement may repeat an edge: fork >> [a, a]
        for edge in part._edges:
            key = repr(edge)  # its values are not checked yet, and may not hash
            here[key] += 1
            if here[key] > stated[key]:
                stated[key] += 1
                edges.append(edge)
    return ports, edges


def _parts_first(flows: list[Flow]) -> Iterator[Flow | Port]:
    seen: set[int] = set()
    stack: list[tuple[Flow | Port, bool]] = [(flow, False) for flow in reversed(flows)]
    while stack:
        part, opened = stack.pop()
        if opened or isinstance(part, Port):
            yield part
        elif id(part) not in seen:
            seen.add(id(part))
            stack.append((part, True))
            stack.extend((inner, False) for inner in reversed(part._parts))


def _link(left: object, right: object) -> Flow:
    before, after = _as_flow(left), _as_flow(right)
    edges = tuple(
        Edge(
            tail.node.name,
            head.node.name,
            probability=odds,
            from_class=tail.job_class,
            to_class=head.job_class,
        )
        for tail in before._tails
        for head, odds in after._heads
    )
    return Flow(before._heads, after._tails, (before, after), edges)


def _as_flow(operand: object) -> Flow:
    if isinstance(operand, Flow):
        return operand
    if isinstance(operand, Node):
        operand = Port(operand)
    if isinstance(operand, Port):
        return Flow(((operand, None),), (operand,), (operand,))
    if isinstance(operand, Mapping) and operand:
        return _side_by_side([(_as_flow(branch), odds) for branch, odds in operand.items()])
    if isinstance(operand, list | tuple) and operand:
        return _side_by_side([(_as_flow(branch), None) for branch in operand])
    mend = "use a node, a flow, a list of them, or {node: probability}"
    raise ModelError(Problem("bad-flow", f"{operand!r} cannot be part of a flow", mend=mend))


def _side_by_side(branches: list[tuple[Flow, float | None]]) -> Flow:
    heads = [(head, own if odds is None else odds) for flow, odds in branches for head, own in flow._heads]
    tails = {
        repr((tail.node.name, class_name(tail.job_class))): tail
        for flow, _ in branches
        for tail in flow._tails
        if not tail.node._absorbs
    }
    return Flow(tuple(heads), tuple(tails.values()), tuple(flow for flow, _ in branches))
