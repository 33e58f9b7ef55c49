"""Numbers that take linear time to find, and grow with the error of a decomposition."""

from __future__ import annotations

import numpy as np

from qmodel.compiler.model import Model

from .profile import Profile, stream_variability

__all__ = ["closed_strain", "open_strain", "subfamily"]

_FEW_STATIONS = 5
_STEADY = 0.2  # scv


def subfamily(family: str, model: Model) -> str:
    """Errors add up along a route, and are of another kind where times are steady; so these stand apart."""
    profile = model.compiled(Profile)
    if profile.ordered.any() and np.median(profile.scv[profile.ordered]) < _STEADY:
        return f"{family}, steady"
    return f"{family}, small" if len(model.stations) <= _FEW_STATIONS else family


def closed_strain(model: Model) -> float:
    profile = model.compiled(Profile)
    return float((profile.ordered * profile.loads * np.abs(np.log((1 + profile.scv) / 2))).max())


def open_strain(model: Model) -> float:
    streams = max(abs(np.log((1 + stream_variability(source)) / 2)) for source, _ in model.sources)
    return float(max(streams, closed_strain(model)))
