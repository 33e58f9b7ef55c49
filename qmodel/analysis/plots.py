"""The pictures of the design tools."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from qmodel.answers.flows import Array
from qmodel.render.palette import COLOURS, axes, literal

from .study import described, shown

if TYPE_CHECKING:
    from .sweeping import Sweep

__all__ = ["density", "sweep_lines", "tornado"]

_MOST_MARKERS = 40
_MOST_LEGEND_ENTRIES = 14


def sweep_lines(sweep: Sweep, metrics: Sequence[str], ax: Any) -> Any:
    """A line for each metric and each value of the other parameters. A cross marks a point with no answer."""
    ax, along = axes(ax), int(np.argmax(sweep.shape))

    def by_line(array: NDArray[Any]) -> NDArray[Any]:
        return np.moveaxis(array, along, -1).reshape(-1, sweep.shape[along])

    is_grid = len(sweep.shape) == len(sweep.parameters)
    across = sweep.parameters[along : along + 1] if is_grid else sweep.parameters
    others = {path: by_line(sweep[path])[:, 0] for path in sweep.parameters if path not in across}
    x = _positions([by_line(sweep[path])[0] for path in across], ax)
    order = np.argsort(x, kind="stable")
    x, statuses = x[order], by_line(sweep.status)[:, order]
    marker = "o" if len(x) <= _MOST_MARKERS else None
    for metric in metrics:
        values, lows, highs = (by_line(each)[:, order] for each in (sweep[metric], *sweep.interval(metric)))
        for row, status in enumerate(statuses):
            names = [metric] * (len(metrics) > 1) + [described({p: v[row]}) for p, v in others.items()]
            (line,) = ax.plot(x, values[row], marker=marker, markersize=4, label=literal(", ".join(names)))
            ax.fill_between(x, lows[row], highs[row], color=line.get_color(), alpha=0.2, linewidth=0)
            missing = x[status != "solved"]
            heights = np.full(len(missing), 1.02 + 0.025 * (row % 4))
            style = {"color": line.get_color(), "transform": ax.get_xaxis_transform(), "clip_on": False}
            ax.plot(missing, heights, "x", markersize=5, **style)
    if kinds := sorted(set(statuses.flat) - {"solved"}):
        ax.plot([], [], "x", color="grey", label=" or ".join(kinds))
    ax.set(xlabel=literal(", ".join(across)), ylabel=literal(metrics[0]) if len(metrics) == 1 else "")
    if 0 < len(ax.get_legend_handles_labels()[1]) <= _MOST_LEGEND_ENTRIES:
        ax.legend(frameon=False)
    return ax


def _positions(columns: list[NDArray[Any]], ax: Any) -> Array:
    """The values of a single numeric parameter; else 0, 1, ..., with the values as labels."""
    if len(columns) == 1 and columns[0].dtype.kind in "if":
        ax.locator_params(axis="x", integer=columns[0].dtype.kind == "i")
        return columns[0].astype(float)
    labels = [literal(", ".join(map(shown, values))) for values in zip(*columns, strict=True)]
    step = len(labels) // _MOST_MARKERS + 1
    ax.set_xticks(range(0, len(labels), step), labels[::step], rotation=30, horizontalalignment="right")
    return np.arange(len(labels), dtype=float)


def tornado(metric: str, elasticities: Mapping[str, tuple[float, float]], ax: Any) -> Any:
    """Bars for the effect of 1 % more and 1 % less of each parameter, given as (elasticity, error)."""
    ax, rows = axes(ax), -np.arange(len(elasticities))
    values, errors = np.reshape(list(elasticities.values()), (-1, 2)).T
    whiskers = errors if (errors > 1e-3 * np.abs(values).max(initial=0)).any() else None
    ax.barh(rows, values, 0.6, xerr=whiskers, color=COLOURS[1], label="1 % more")
    ax.barh(rows, -values, 0.6, color=COLOURS[0], label="1 % less")
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set_yticks(rows, [literal(path) for path in elasticities])
    ax.set_xlabel(f"change in {literal(metric)}, %")
    ax.legend(frameon=False, loc="lower right")
    return ax


def density(
    metric: str, values: Array, densities: Array, marks: Mapping[str, float], note: str, ax: Any
) -> Any:
    """A density with some values marked."""
    ax = axes(ax)
    (line,) = ax.plot(values, densities)
    ax.fill_between(values, densities, color=line.get_color(), alpha=0.2, linewidth=0)
    for colour, (name, value) in zip(COLOURS[1:], marks.items(), strict=False):
        ax.axvline(value, color=colour, linestyle="--", linewidth=1.2, label=f"{name} {value:.4g}")
    ax.set(xlabel=literal(metric), ylabel="density")
    ax.set_ylim(bottom=0)
    ax.set_title(note, loc="left", fontsize="medium")
    ax.legend(frameon=False)
    return ax
