"""Measured times from a column of a CSV file, as spreadsheets and logs save them."""

from .reader import read_samples

__all__ = ["read_samples"]
