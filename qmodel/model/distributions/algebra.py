"""Sums, mixtures, minima and maxima of independent phase-type times."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence

import numpy as np

from . import checks
from .base import Distribution
from .checks import Array, fault
from .phases import MOST_STORED_PHASES, PhaseType

__all__ = ["maximum", "minimum", "mixture", "total"]


def total(*laws: Distribution) -> PhaseType:
    """The law of the sum of independent phase-type times; `a + b` for short."""
    return functools.reduce(_one_then_other, _phase_types(laws, "sum"))


def mixture(laws: Iterable[Distribution], probabilities: Sequence[float]) -> PhaseType:
    """The law of a time drawn from `laws[i]` with probability `probabilities[i]`."""
    parts = _phase_types(laws, "mixture")
    weights = checks.probabilities(probabilities, "mixture probabilities")
    if len(weights) != len(parts):
        raise fault("mixture", f"has {len(parts)} laws but {len(weights)} probabilities")
    matrix = _block_diagonal([part.matrix for part in parts])
    alpha = np.concatenate([weight * part.alpha for weight, part in zip(weights, parts, strict=True)])
    return PhaseType._of(alpha, matrix, np.concatenate([part.exits for part in parts]))


def minimum(*laws: Distribution) -> PhaseType:
    """The law of the first of several independent phase-type times to end."""
    return functools.reduce(_first_of_two, _phase_types(laws, "minimum"))


def maximum(*laws: Distribution) -> PhaseType:
    """The law of the last of several independent phase-type times to end."""
    return functools.reduce(_last_of_two, _phase_types(laws, "maximum"))


def _phase_types(laws: Iterable[Distribution], operation: str) -> list[PhaseType]:
    parts = []
    for law in laws:
        if not isinstance(law, Distribution) or (part := law.phase_type()) is None:
            raise fault(operation, f"needs phase-type laws, and {law!r} is not one", "fit one with qm.fit")
        parts.append(part)
    if not parts:
        raise fault(operation, "needs at least one law")
    return parts


def _check_order(order: int) -> None:
    if order > MOST_STORED_PHASES:
        raise fault("PhaseType", f"would have {order:,} phases, and the limit is {MOST_STORED_PHASES:,}")


def _block_diagonal(blocks: Sequence[Array]) -> Array:
    ends = np.cumsum([len(block) for block in blocks])
    _check_order(ends[-1])
    matrix = np.zeros((ends[-1], ends[-1]))
    for block, end in zip(blocks, ends, strict=True):
        matrix[end - len(block) : end, end - len(block) : end] = block
    return matrix


def _one_then_other(a: PhaseType, b: PhaseType) -> PhaseType:
    matrix = _block_diagonal([a.matrix, b.matrix])
    matrix[: a.order, a.order :] = np.outer(a.exits, b.alpha)
    return PhaseType._of(np.pad(a.alpha, (0, b.order)), matrix, np.pad(b.exits, (a.order, 0)))


def _first_of_two(a: PhaseType, b: PhaseType) -> PhaseType:
    _check_order(a.order * b.order)
    matrix = np.kron(a.matrix, np.eye(b.order)) + np.kron(np.eye(a.order), b.matrix) + 0.0
    return PhaseType._of(np.outer(a.alpha, b.alpha).ravel(), matrix, np.add.outer(a.exits, b.exits).ravel())


def _last_of_two(a: PhaseType, b: PhaseType) -> PhaseType:
    """The phases are: both running, then only a, then only b."""
    both = _first_of_two(a, b)
    matrix = _block_diagonal([both.matrix, a.matrix, b.matrix])
    b_ends, a_ends = np.kron(np.eye(a.order), b.exits[:, None]), np.kron(a.exits[:, None], np.eye(b.order))
    matrix[: both.order, both.order :] = np.hstack([b_ends, a_ends])
    exits = np.concatenate([np.zeros(both.order), a.exits, b.exits])
    return PhaseType._of(np.pad(both.alpha, (0, a.order + b.order)), matrix, exits)
