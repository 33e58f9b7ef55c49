"""Colours that stay apart under every common kind of colour blindness, and axes that use them."""

from __future__ import annotations

from typing import Any

from qmodel.optional import require

__all__ = ["COLOURS", "axes", "heat", "ink", "literal"]

# Okabe and Ito (2008), without their pale yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")

# Lightness falls all the way, so the order survives greyscale too.
_RAMP = ((255, 252, 230), (254, 227, 145), (254, 170, 60), (222, 95, 14), (140, 45, 4))


def heat(utilization: float) -> str:
    """From pale at 0 to dark brown at 1."""
    position = min(max(utilization, 0.0), 1.0) * (len(_RAMP) - 1)
    step = min(int(position), len(_RAMP) - 2)
    mixed = (
        low + (high - low) * (position - step) for low, high in zip(*_RAMP[step : step + 2], strict=True)
    )
    return "#" + "".join(f"{round(channel):02x}" for channel in mixed)


def ink(utilization: float) -> str:
    """The colour of text on `heat`."""
    return "white" if utilization > 0.7 else "#222222"


def axes(ax: Any = None) -> Any:
    """The matplotlib axes given, or new ones in this style."""
    if ax is None:
        _, ax = require("matplotlib.pyplot", "draw").subplots(figsize=(7, 4), layout="constrained")
        ax.set_prop_cycle(color=COLOURS)
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: str) -> str:
    """A user's text as a matplotlib label, which would otherwise read "$" as maths and hide a leading "_"."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")
