"""Plots of distributions and of transients."""

from __future__ import annotations

from typing import Any

import numpy as np

from qmodel.answers.laws import CountDistribution, TimeDistribution
from qmodel.errors import ModelError, Problem
from qmodel.model.distributions import Distribution
from qmodel.trajectory import Trajectory

from .palette import axes, literal

__all__ = ["plot"]

_SHOWN_MASS = 0.995
_MOST_BARS = 80
_MOST_CURVES = 7


def plot(thing: Any, *paths: str, ax: Any = None, **style: Any) -> Any:
    """Plot a distribution, a transient, a sweep or anything else with a `plot` method.

    Parameters
    ----------
    *paths
        For a transient, the metrics to show; by default the jobs at the fullest stations.
    ax
        The matplotlib axes to draw on, which are returned; new ones by default.
    **style
        Keywords for matplotlib, such as `label` or `color`.
    """
    if isinstance(thing, Trajectory):
        return _trajectory(thing, paths, axes(ax), style)
    if isinstance(thing, CountDistribution):
        return _counts(thing, axes(ax), style)
    if isinstance(thing, TimeDistribution | Distribution):
        return _times(thing, axes(ax), style)
    if hasattr(thing, "plot"):
        return thing.plot(*paths, ax=ax, **style)
    mend = "give a distribution, a transient or a sweep; qm.draw makes the diagram of a network"
    raise ModelError(Problem("bad-value", f"cannot plot a {type(thing).__name__}", mend=mend))


def _counts(law: CountDistribution, ax: Any, style: dict[str, Any]) -> Any:
    low, high = law.ppf([1 - _SHOWN_MASS, _SHOWN_MASS])
    counts = np.unique(np.linspace(low if low > high / 2 else 0, high, 2000).round())
    (ax.bar if len(counts) <= _MOST_BARS else ax.plot)(counts, law.pmf(counts), **style)
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(xlabel="jobs", ylabel="probability")
    return ax


def _times(law: TimeDistribution | Distribution, ax: Any, style: dict[str, Any]) -> Any:
    times = np.linspace(0, 1.1 * law.ppf(_SHOWN_MASS) or 10 * law.mean or 1, 200)
    ax.plot(times, law.cdf(times), **style)
    ax.set(xlabel="time", ylabel="fraction within that time", ylim=(0, 1.02))
    return ax


def _trajectory(trajectory: Trajectory, paths: tuple[str, ...], ax: Any, style: dict[str, Any]) -> Any:
    fullest = sorted(trajectory, key=lambda name: -trajectory[name].jobs.max())[:_MOST_CURVES]
    shown = paths or [f"{name}.jobs" for name in trajectory if name in fullest]
    metrics = {path.rpartition(".")[2] for path in shown}
    for path in shown:
        label = literal(path.rpartition(".")[0] if len(metrics) == 1 else path)
        (line,) = ax.plot(trajectory.times, trajectory.value(path), **{"label": label, **style})
        low, high = trajectory.interval(path)
        if np.isfinite(high).all() and (high > low).any():
            ax.fill_between(trajectory.times, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    ax.set(xlabel="time", ylabel=metrics.pop().replace("_", " ") if len(metrics) == 1 else "")
    ax.legend(frameon=False)
    return ax
