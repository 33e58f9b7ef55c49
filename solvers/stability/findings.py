"""Verdicts in the making."""

from __future__ import annotations

from collections.abc import Iterable

from qmodel.answers.solution import Stability

__all__ = ["listed", "stable", "unknown", "unstable"]

_MOST_NAMES = 6


def stable(proof: str) -> Stability:
    return Stability(verdict="stable", reason=proof)


def unknown(doubt: str) -> Stability:
    return Stability(verdict="unknown", reason=doubt)


def unstable(
    evidence: str, stations: Iterable[str], load: float | None, servers: int | None = None
) -> Stability:
    return Stability(
        verdict="unstable", reason=evidence, stations=tuple(stations), load=load, least_servers=servers
    )


def listed(names: Iterable[str]) -> str:
    """ "a, b and c"; a long list is cut short."""
    words = list(names)
    if len(words) > _MOST_NAMES:
        words[_MOST_NAMES - 1 :] = [f"{len(words) - _MOST_NAMES + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
