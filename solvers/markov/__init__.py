"""Exact solutions by Markov chains, and chains of a user's own."""

from __future__ import annotations

from typing import TYPE_CHECKING

__all__ = ["ContinuousChain", "DiscreteChain"]

if TYPE_CHECKING:
    from .chains import ContinuousChain, DiscreteChain


def __getattr__(name: str) -> object:
    """Load the chains on first use, since the registry imports this package for every model."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from . import chains

    return getattr(chains, name)
