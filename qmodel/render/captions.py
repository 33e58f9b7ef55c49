"""The words in a diagram: a few under each node, and all that there is to say in its tooltip."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import attrs

from qmodel.answers.tables import number
from qmodel.model import Delay, Edge, Join, Node, Router, Schedule, Source, Station, Vacation
from qmodel.model.distributions import Distribution
from qmodel.result import Result

__all__ = ["caption", "edge_caption", "tooltip", "vacation_caption"]

_MOST_CLASSES = 3


def _law(law: Distribution) -> str:
    kind = "" if law.is_exponential else f"{type(law).__name__}, "
    return f"{kind}mean {law.mean:.3g}"


def caption(node: Node, result: Result | None) -> list[str]:
    """The lines under a node's name."""
    if isinstance(node, Source):
        if isinstance(node.rate, tuple | Schedule):
            return ["rate by population" if isinstance(node.rate, tuple) else "rate by time"]
        return [f"rate {node.job_rate:.4g}" + (" in batches" if node.batch else "")]
    if isinstance(node, Router) and node.policy != "random":
        return [node.policy]
    if isinstance(node, Join) and node.wait_for is not None:
        return [f"first {node.wait_for}"]
    if not isinstance(node, Station | Delay):
        return []
    if isinstance(node.service, Distribution):
        lines = [_law(node.service)]
    elif len(node.service) <= _MOST_CLASSES:
        lines = [f"{name}: {_law(law)}" for name, law in node.service.items()]
    else:
        lines = [f"{len(node.service)} classes"]
    lines += [", ".join(traits)] if (traits := list(_traits(node))) else []
    if result is not None:
        metrics = result[node.name]
        busy = "" if metrics.utilization is None else f"{metrics.utilization:.0%} busy, "
        lines.append(f"{busy}{number(metrics.jobs and float(f'{metrics.jobs:.3g}'))} jobs")
    return lines


def _traits(station: Station | Delay) -> Iterator[str]:
    if station.discipline != "fcfs":
        yield station.discipline
    if station.capacity is not None:
        yield f"holds {station.capacity}" + (", blocks" if station.when_full == "block" else "")
    words = {
        "balking": "balking",
        "patience": "abandonment",
        "breakdown": "breakdowns",
        "retrial": "retrials",
    }
    yield from (word for field, word in words.items() if getattr(station, field) is not None)


def vacation_caption(vacation: Vacation) -> list[str]:
    lines = ["working vacation" if vacation.service else "vacation"]
    lines += [f"{vacation.policy}, {_law(vacation.duration)}"] if vacation.duration else []
    lines += [f"until {vacation.threshold} jobs"] if vacation.threshold else []
    return lines + ([f"setup: {_law(vacation.setup)}"] if vacation.setup else [])


def edge_caption(edge: Edge) -> str:
    """The class and the probability, where an edge has them."""
    switched = "" if edge.to_class in (None, edge.from_class) else f"→ {edge.to_class}"
    odds = "" if edge.probability is None else f"{edge.probability:.3g}"
    return " ".join(filter(None, (edge.from_class, switched, odds)))


def tooltip(thing: Any, result: Result | None = None) -> str:
    """Every argument that was given, and with a result the station's metrics."""
    lines = [f"{thing.name} ({type(thing).__name__})" if isinstance(thing, Node) else type(thing).__name__]
    for field in attrs.fields(type(thing)):
        value = getattr(thing, field.name)
        if field.name not in ("name", "meta", "vacation") and value != field.default:
            lines.append(f"{field.name}: {value!s:.200}")
    if result is not None and isinstance(thing, Station | Delay):
        lines += [f"{name}: {number(value)}" for name, value in result[thing.name].to_dict().items() if value]
    return "\n".join(lines)
