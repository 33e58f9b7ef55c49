"""How far an answer can be trusted."""

from __future__ import annotations

import enum

__all__ = ["Quality"]


class Quality(enum.StrEnum):
    """The promise that comes with an answer. Each member equals its text: `result.quality == "exact"`."""

    EXACT = "exact"
    BOUNDED = "bounded"
    APPROXIMATE = "approximate"
    SIMULATED = "simulated"

    def __repr__(self) -> str:
        return repr(self.value)
