"""One HTML page that needs no other file: the diagram, the numbers, and how far to trust them."""

from __future__ import annotations

from collections.abc import Iterator
from html import escape

from qmodel.answers import tables
from qmodel.answers.flows import SYSTEM_METRICS
from qmodel.answers.quality import Quality
from qmodel.io.files import FilePath, write_atomically
from qmodel.model import Network
from qmodel.result import Result
from qmodel.solving import solve

from .palette import heat, ink
from .pictures import can_draw, to_svg

__all__ = ["report"]

_LOADS_NOTHING = "default-src 'none'; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: white; max-width: 64rem;
  margin: 2rem auto; padding: 0 1rem }
h1 { margin-bottom: 0 } h2 { margin-top: 2rem; font-size: 1.15rem }
.wide { overflow-x: auto } svg { max-width: 100%; min-width: 50%; height: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .8rem; text-align: right; border-bottom: 1px solid #ddd; white-space: pre }
th:first-child { text-align: left; padding-left: 0 }
pre { white-space: pre-wrap; background: #f6f6f6; padding: 1rem; font-size: .85rem }
.warning { border-left: 4px solid #D55E00; background: #fff4ec; padding: .5rem 1rem }
.key span { padding: .1rem .6rem; font-size: .8rem }
"""


def report(subject: Network | Result, path: FilePath) -> None:
    """Write a self-contained HTML report of a result, or of a network solved with the defaults."""
    result = subject if isinstance(subject, Result) else solve(subject)
    write_atomically(path, "\n".join(_page(result)))


def _page(result: Result) -> Iterator[str]:
    title = escape(result.network.name or "Queueing network")
    yield '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
    yield '<meta name="viewport" content="width=device-width, initial-scale=1">'
    yield f'<meta http-equiv="Content-Security-Policy" content="{_LOADS_NOTHING}">'
    yield f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>"
    yield f"<p>The answer is <b>{result.quality}</b>, by the method {escape(result.method)}."
    if (name := result.bottleneck) is not None:
        yield f"The bottleneck is <b>{escape(name)}</b>, busy {result[name].utilization:.1%} of the time."
    yield "</p>"
    yield from (f'<p class="warning">Warning: {escape(text)}</p>' for text in result.warnings)
    if can_draw(result.network):
        yield f'<div class="wide">{to_svg(result.network, result)}</div><p class="key">Utilization: '
        for share in (0, 0.25, 0.5, 0.75, 1):
            yield f'<span style="background:{heat(share)};color:{ink(share)}">{share:.0%}</span>'
        yield "</p>"
    else:
        yield '<p>There is no diagram: it needs the extra "draw", and at most 1,000 nodes.</p>'
    yield f'<h2>Stations</h2><div class="wide">{tables.as_html(result._rows())}</div>'
    if result.quality is Quality.EXACT:
        yield "<p>Every interval has width 0, because the answer is exact.</p>"
    else:
        yield f'<h2>Intervals</h2><div class="wide">{tables.as_html(list(_intervals(result)))}</div>'
    yield f"<h2>Why this method</h2><pre>{escape(result.explain())}</pre></body></html>\n"


def _intervals(result: Result) -> Iterator[list[str]]:
    yield ["", "low", "value", "high"]
    paths = [f"system.{metric}" for metric in SYSTEM_METRICS]
    paths += [f"{name}.{metric}" for name in result for metric in ("jobs", "response_time", "throughput")]
    for path in paths:
        if (value := result.value(path)) is not None:
            low, high = result.interval(path)
            yield [path, *map(tables.number, (low, value, high))]
