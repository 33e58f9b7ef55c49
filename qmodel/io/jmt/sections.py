"""One node of a JMT simulation model. Whatever it holds is either understood or refused by name."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar
from xml.etree.ElementTree import Element

from qmodel.model import Delay, Fork, JobClass, Join, Node, Router, Sink, Source, Station
from qmodel.model.distributions import Deterministic, Distribution

from .elements import attribute, by_class, count, faulty, kind, number, text, unsupported
from .laws import read_law

__all__ = ["PUT_STRATEGIES", "JmtNode"]

_Same = TypeVar("_Same")

PUT_STRATEGIES = {
    "TailStrategy": "fcfs",
    "HeadStrategy": "lcfs",
    "RandStrategy": "random",
    "SJFStrategy": "shortest-job-first",
    "LCFSPRStrategy": "lcfs-preemptive",
    "SRPTStrategy": "shortest-remaining-time",
    "TailStrategyPriority": "priority",
    "FCFSPRStrategyPriority": "priority-preemptive",
    "FCFSPRStrategy": "fcfs",
}
_SERVICE = {"maxJobs", "numberOfVisits", "ServiceStrategy", "classParallelism"}
_KNOWN = {
    "RandomSource": {"ServiceStrategy"},
    "Queue": {
        "size",
        "dropStrategies",
        "FCFSstrategy",
        "QueuePutStrategy",
        "Impatience",
        "retrialDistributions",
    },
    "Server": _SERVICE,
    "PSServer": _SERVICE | {"PSStrategy", "serviceWeights"},
    "PreemptiveServer": _SERVICE | {"PreemptiveStrategy"},
    "Delay": {"ServiceStrategy"},
    "ServiceTunnel": set(),
    "ClassSwitch": {"matrix"},
    "Router": {"RoutingStrategy"},
    "Fork": {"jobsPerLink", "block", "isSimplifiedFork", "ForkStrategy"},
    "Join": {"JoinStrategy"},
    "JobSink": set(),
}
_OLD_NAMES = {"NetStrategy": "QueuePutStrategy"}


class JmtNode:
    """A <node>: up to three sections, for input, service and output, and the parameters of them all."""

    def __init__(self, element: Element) -> None:
        self.name = attribute(element, "name")
        self.sections = [attribute(section, "className", self.name) for section in element.findall("section")]
        self.parameters: dict[str, Element] = {}
        for section, title in zip(element.findall("section"), self.sections, strict=True):
            if title == "LogTunnel":  # it only writes a log
                continue
            if title not in _KNOWN:
                raise unsupported(self.name, f"the section {title}")
            found = {_OLD_NAMES.get(key := each.get("name", ""), key): each for each in section}
            if others := [key for key in found if key not in _KNOWN[title]]:
                raise unsupported(self.name, f"the {title} parameter {', '.join(others)}")
            self.parameters |= found

    def entries(self, name: str, classes: Iterable[str]) -> dict[str, Element]:
        """A per-class parameter, for these classes; empty if the parameter is not there."""
        entries = by_class(self.parameters.get(name))
        if name in self.parameters and (missing := [each for each in classes if each not in entries]):
            raise faulty(self.name, f"its {name} has no entry for class {missing[0]}")
        return {each: entries[each] for each in classes if each in entries}

    def integer(self, name: str, default: int) -> int:
        return count(text(self.parameters[name]), self.name, name) if name in self.parameters else default

    @property
    def serves(self) -> bool:
        return any(title.endswith("Server") or title == "Delay" for title in self.sections)

    def arrivals(self, classes: Iterable[str]) -> dict[str, Distribution]:
        """The interarrival law of each class that this node makes."""
        return self._laws("ServiceStrategy", classes) if "RandomSource" in self.sections else {}

    def source(self, name: str, job_class: str, gaps: Distribution, meta: Any) -> Source:
        if gaps.is_exponential:
            return Source(name, rate=gaps.rate, job_class=job_class, meta=meta)
        return Source(name, interarrival=gaps, job_class=job_class, meta=meta)

    def build(self, visitors: Sequence[JobClass], most_jobs: float, meta: Any) -> Node:
        """The node, but for a Source, given the classes that come and the most jobs that can be there."""
        names = [each.name for each in visitors]
        size = self.integer("size", -1)
        if "JobSink" in self.sections:
            return Sink(self.name, meta=meta)
        if "Join" in self.sections:
            return Join(self.name, wait_for=self._quorum(names), meta=meta)
        if "Fork" in self.sections:
            self._check_fork()
            return Fork(self.name, meta=meta)
        if not self.serves:
            return Router(self.name, meta=meta)
        laws = self._laws("ServiceStrategy", names)
        alike = len(laws) == len(names) and len(set(laws.values())) == 1
        service = next(iter(laws.values())) if alike else laws or Deterministic(value=0)
        if names and not laws:
            raise faulty(self.name, f"class {names[0]} comes here and has no service")
        for once in ("numberOfVisits", "classParallelism"):
            if any(number(text(each), self.name, once) != 1 for each in self.entries(once, names).values()):
                raise unsupported(self.name, f"{once} other than 1")
        if "Delay" in self.sections and size < 0:
            return Delay(self.name, service=service, meta=meta)
        servers = size if "Delay" in self.sections else self.integer("maxJobs", 1)
        return Station(
            self.name,
            service=service,
            servers=servers if size < 0 else min(servers, size),
            capacity=None if size < 0 else size,
            when_full="drop" if size < 0 else self._when_full(visitors, can_fill=most_jobs > size),
            patience=self._patience(visitors),
            meta=meta,
            **self._discipline(visitors),
        )

    def _laws(self, parameter: str, classes: Iterable[str]) -> dict[str, Distribution]:
        laws = {each: read_law(entry, self.name) for each, entry in self.entries(parameter, classes).items()}
        return {each: law for each, law in laws.items() if law is not None}

    def _same(self, values: Iterable[_Same], what: str, default: _Same) -> _Same:
        if len(distinct := set(values)) > 1:
            raise unsupported(self.name, f"{what} that differs between classes", "use one for all of them")
        return distinct.pop() if distinct else default

    def _when_full(self, visitors: Sequence[JobClass], can_fill: bool) -> str:
        rules = {
            text(each).lower() for each in self.entries("dropStrategies", [c.name for c in visitors]).values()
        }
        if rules == {"bas blocking"}:
            return "block"
        if can_fill and (rule := self._same(rules, "a drop rule", "drop")) != "drop":
            raise unsupported(self.name, f"the drop rule {rule!r}", "choose drop or BAS blocking")
        if can_fill and any(each.population is not None for each in visitors):
            raise unsupported(self.name, "dropping jobs of a closed class for good", "choose BAS blocking")
        return "drop"

    def _patience(self, visitors: Sequence[JobClass]) -> Distribution | None:
        entries = self.entries("Impatience", [each.name for each in visitors]).values()
        patience = self._same((read_law(each, self.name) for each in entries), "a patience", None)
        if patience is not None and (
            "Server" not in self.sections or any(c.population is not None for c in visitors)
        ):
            raise unsupported(self.name, "reneging of closed, shared or preempted jobs")
        return patience

    def _discipline(self, visitors: Sequence[JobClass]) -> Mapping[str, Any]:
        names = [each.name for each in visitors]
        ranked = len({each.priority for each in visitors}) > 1
        if "PSServer" in self.sections:
            return {"discipline": "ps", "weights": self._weights(names)}
        strategy = self._same(
            map(kind, self.entries("QueuePutStrategy", names).values()), "a queue order", "TailStrategy"
        )
        known = strategy if ranked or strategy in PUT_STRATEGIES else strategy.removesuffix("Priority")
        if known not in PUT_STRATEGIES:
            raise unsupported(self.name, f"the queue order {strategy}", "choose another")
        return {"discipline": PUT_STRATEGIES[known]}

    def _weights(self, names: list[str]) -> dict[str, float] | None:
        sharing = self._same(map(kind, self.entries("PSStrategy", names).values()), "sharing", "EPSStrategy")
        if sharing == "EPSStrategy":
            return None
        if sharing != "DPSStrategy":
            raise unsupported(self.name, f"the sharing rule {sharing}", "choose PS or DPS")
        weights = self.entries("serviceWeights", names)
        return {each: number(text(entry), self.name, "a weight") for each, entry in weights.items()} or None

    def _quorum(self, names: list[str]) -> int | None:
        return self._same(self._quorums(names), "a quorum", None)

    def _quorums(self, names: list[str]) -> Iterator[int | None]:
        for strategy in self.entries("JoinStrategy", names).values():
            if kind(strategy) not in ("NormalJoin", "PartialJoin"):
                raise unsupported(self.name, f"the join rule {kind(strategy)}")
            required = [count(text(each), self.name, "numRequired") for each in strategy]
            yield required[0] if kind(strategy) == "PartialJoin" and required and required[0] > 0 else None

    def _check_fork(self) -> None:
        if self.integer("block", -1) > 0:
            raise unsupported(self.name, "a Fork with a finite capacity (block)")
        if (
            "isSimplifiedFork" in self.parameters
            and text(self.parameters["isSimplifiedFork"]).lower() != "true"
        ):
            raise unsupported(self.name, "an advanced ForkStrategy", "use the standard fork")
