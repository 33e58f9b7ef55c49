"""Packages that come with an extra."""

from __future__ import annotations

import importlib
from types import ModuleType

from .errors import QModelError

__all__ = ["MissingExtraError", "missing", "require"]


class MissingExtraError(QModelError, ImportError):
    """A feature needs a package that is not installed."""


def require(module: str, extra: str) -> ModuleType:
    """Import a module, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise missing(module.partition(".")[0], extra) from error


def missing(package: str, extra: str) -> MissingExtraError:
    mend = f'install it, or run pip install ".[{extra}]" in the qmodel checkout'
    return MissingExtraError(f"this needs {package}; {mend}")
