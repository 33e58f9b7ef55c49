"""Where JMT and qmodel use one word for different behaviour. Neither direction may pass these on."""

from __future__ import annotations

from collections.abc import Iterator

from qmodel.model import Network, Router, Source, Station

__all__ = ["different_in_jmt"]


def different_in_jmt(network: Network) -> Iterator[tuple[str, str]]:
    """The node and the construct, for each one that the two tools read differently."""
    targets: dict[str, set[str]] = {name: set() for name in network.nodes}
    for edge in network.edges:
        if edge.probability != 0:
            targets[edge.source].add(edge.target)
    for name, node in network.nodes.items():
        if isinstance(node, Router) and node.policy == "shortest-queue":
            # JMT compares the jobs present; qmodel takes the servers off first.
            if len({getattr(network[target], "servers", None) for target in targets[name]}) > 1:
                yield name, "shortest-queue routing between stations with unequal numbers of servers"
        elif isinstance(node, Source):
            # JMT's source keeps a blocked job; qmodel's drops it.
            seen, pending = set(), sorted(targets[name])
            while pending:
                ahead = network[pending.pop()]
                if isinstance(ahead, Station) and ahead.capacity is not None and ahead.when_full == "block":
                    yield ahead.name, "blocking a job that comes straight from a Source"
                if isinstance(ahead, Router) and ahead.name not in seen:
                    seen.add(ahead.name)
                    pending += sorted(targets[ahead.name])
