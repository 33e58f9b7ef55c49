"""Exact formulas for single stations. Each module's array functions can be used alone."""

from .embedded import completion_and_expiry_chain

__all__ = ["completion_and_expiry_chain"]
