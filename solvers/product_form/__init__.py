"""Exact solvers for product-form networks: open, closed and mixed."""

__all__: list[str] = []
