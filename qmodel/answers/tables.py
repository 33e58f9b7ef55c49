"""Rows of cells as aligned text and as HTML."""

from __future__ import annotations

import html
from collections.abc import Sequence

__all__ = ["as_html", "as_text", "number"]


def number(value: float | None) -> str:
    """Four significant digits, and no exponent for everyday sizes."""
    if value is None:
        return "-"
    return f"{value:.0f}" if 1e4 <= value < 1e9 else f"{value:.4g}"


def as_text(rows: Sequence[Sequence[str]]) -> str:
    """The first column to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows
    )


def _cells(tag: str, texts: Sequence[str]) -> str:
    return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)


def as_html(rows: Sequence[Sequence[str]], caption: str = "") -> str:
    """The first row and the first column as headings."""
    head = _cells("th", rows[0])
    body = "".join(f"<tr>{_cells('th', row[:1])}{_cells('td', row[1:])}</tr>" for row in rows[1:])
    title = f"<caption>{html.escape(caption)}</caption>" if caption else ""
    return f"<table>{title}<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
