"""Distributions in documents."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import attrs

from qmodel.errors import ModelError, Problem
from qmodel.model.distributions import Distribution, Empirical, fit_moments

from ..files import as_path
from ..samples import read_samples
from .layout import LAWS, Moments, SampleFile, SampleFit

__all__ = ["read_law", "write_law"]

_NAMES = {kind: name for name, kind in LAWS.items()}


def write_law(law: Distribution) -> dict[str, Any]:
    """A law as its type and its arguments."""
    if type(law) not in _NAMES or not isinstance(getattr(law, "name", ""), str):
        mend = "use Empirical with samples of it, or qm.fit"
        raise ModelError(Problem("bad-value", f"a document cannot hold this {type(law).__name__}", mend=mend))
    return {"type": _NAMES[type(law)], **law.arguments()}


def read_law(
    kind: str, arguments: dict[str, Any], structure: Callable[[Any, Any], Any], folder: Path | None
) -> Distribution:
    """The law that a table describes. `structure` checks a table's keys against a class of the layout."""
    if kind == "empirical" and "file" in arguments:
        return Empirical(samples=_samples(structure(arguments, SampleFile), folder))
    if kind != "fit":
        return LAWS[kind](**arguments)
    if "file" not in arguments:
        return fit_moments(**attrs.asdict(structure(arguments, Moments)))
    from qmodel.analysis.fitting import fit

    wanted = structure(arguments, SampleFit)
    return fit(_samples(wanted, folder), method=wanted.method, max_phases=wanted.max_phases)


def _samples(source: SampleFile, folder: Path | None) -> Any:
    options = {field.name: getattr(source, field.name) for field in attrs.fields(SampleFile)[1:]}
    return read_samples(_inside(folder, source.file), **options)


def _inside(folder: Path | None, name: str) -> Path:
    """The file of that name. A document from a stranger must not be able to read any other."""

    def refusal(complaint: str, mend: str) -> ModelError:
        return ModelError(Problem("bad-path", f"the file {name!r:.100} {complaint}", mend=mend, field="file"))

    if folder is None:
        raise refusal("cannot be found without a folder", "use load, or give from_dict a folder")
    relative = as_path(name.replace("\\", "/") if isinstance(name, str) else name)
    mend = "put it in that folder or below, and give the path from there"
    if relative.anchor:
        raise refusal("is not relative to the document's folder", mend)
    path = Path(os.path.realpath(folder / relative))
    if not path.is_relative_to(os.path.realpath(folder)):
        raise refusal("lies outside the document's folder", mend)
    if not os.path.isfile(path):
        raise refusal("is not in the document's folder", mend)
    return path
