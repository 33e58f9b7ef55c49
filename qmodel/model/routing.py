"""Follow every class through the network: where it goes, and whether its route makes sense."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import attrs
import networkx as nx

from qmodel.errors import Problem, suggestion

from .classes import JobClass
from .nodes import Delay, Fork, Join, Sink, Station
from .wiring import Hop, Wiring

__all__ = ["Routing", "Visit", "trace"]

Visit: TypeAlias = tuple[str, str]  # a node and the class that a job has there
_OUT = "out"  # stands for every Sink, and for the Join as its tasks see it


@attrs.frozen(eq=False)
class Routing:
    """The routes of a sound network. Copies that differ only in rates or sizes share one.

    Attributes
    ----------
    hops
        The ways on from every (node, class) that jobs can reach; none from a Sink. A Join is listed
        under the class that the job had at the Fork, whatever class its tasks come in.
    starts
        The node where each closed class with jobs starts.
    chains
        The sets of classes that switch into each other.
    joins
        The Join of each Fork.
    enclosing
        The innermost Fork around each (node, class), or None.
    cache
        Whatever a compiler wants to keep for the copies.
    """

    hops: Mapping[Visit, tuple[Hop, ...]]
    starts: Mapping[str, str]
    chains: tuple[tuple[str, ...], ...]
    joins: Mapping[str, str]
    enclosing: Mapping[Visit, str | None]
    cache: dict[Any, Any] = attrs.field(factory=dict, repr=False)


def trace(
    wiring: Wiring, classes: Sequence[JobClass], entries: Sequence[Visit]
) -> tuple[Routing, list[Problem]]:
    """Trace the open jobs from `entries`, and each closed class from its reference."""
    walk = _Walk(wiring)
    starts = {each.name: start for each in classes if each.population and (start := walk.start_of(each))}
    loops = [(node, name) for name, node in starts.items()]
    walk.follow([*entries, *loops])
    chains = walk.chains([each.name for each in classes])
    walk.problems += [*walk.fork_problems(), *walk.unreachable_problems(), *walk.instant_loop_problems()]
    if not any(problem.code in ("dead-end", "fork-join") for problem in walk.problems):
        walk.problems += [*walk.trap_problems(entries), *walk.loop_problems(loops, entries, chains)]
    return Routing(walk.hops, starts, chains, walk.joins, walk.enclosing), walk.problems


class _Walk:
    def __init__(self, wiring: Wiring) -> None:
        self.wiring, self.nodes = wiring, wiring.nodes
        self.problems: list[Problem] = []
        self.hops: dict[Visit, tuple[Hop, ...]] = {}
        self.enclosing: dict[Visit, str | None] = {}
        self.joins: dict[str, str] = {}
        self.forked: dict[str, list[Visit]] = {}
        self.pending: deque[Visit] = deque()
        # A whole job steps from a Fork straight to its Join, and its tasks end there.
        self.steps = nx.DiGraph()
        self.steps.add_node(_OUT)

    def start_of(self, job_class: JobClass) -> str | None:
        name, reference = job_class.name, job_class.reference
        if reference is not None:
            if isinstance(self.nodes.get(reference), Station | Delay | Fork | Join):
                return reference
            stations = (key for key, node in self.nodes.items() if isinstance(node, Station | Delay))
            message = f"its reference {reference!r} is no station"
            self.problems.append(
                Problem("unknown-node", message, name, suggestion(reference, stations), "reference")
            )
            return None
        inside = self._inside_forks(name)
        outside = [node for key, node in self.nodes.items() if key not in inside]
        candidates = [node.name for node in outside if _serves(node, name)]
        candidates += [node.name for node in outside if isinstance(node, Fork)]
        candidates = candidates or [
            key for key, node in self.nodes.items() if isinstance(node, Station | Delay)
        ]
        candidates.sort(key=lambda key: (key, name) not in self.wiring.groups)
        recurrent = self._recurrent([(key, name) for key in candidates])
        looping = [key for key in self.nodes if (key, name) in recurrent]
        if first := next((key for key in candidates if (key, name) in recurrent), None):
            loop = recurrent[first, name]
            on_loop = [key for key in looping if key not in inside and recurrent[key, name] == loop]
            return next((key for key in on_loop if _serves(self.nodes[key], name)), first)
        return candidates[0] if candidates else None

    def _inside_forks(self, job_class: str) -> set[str]:
        inside: set[str] = set()
        for fork in (key for key, node in self.nodes.items() if isinstance(node, Fork)):
            seen, stack = {(fork, job_class)}, [(fork, job_class, 1)]
            while stack:
                node, current, depth = stack.pop()
                for target, next_class, _ in self.wiring.hops(node, current):
                    kind = self.nodes[target]
                    level = depth + isinstance(kind, Fork) - isinstance(kind, Join)
                    if level and (target, next_class) not in seen:
                        seen.add((target, next_class))
                        inside.add(target)
                        stack.append((target, next_class, level))
        return inside

    def _recurrent(self, seeds: list[Visit]) -> dict[Visit, int]:
        """The visits that a job comes back to for ever, each with the number of its loop."""
        graph, stack, seen = nx.DiGraph(), list(seeds), set(seeds)
        while stack:
            visit = stack.pop()
            for target, job_class, _ in self.wiring.hops(*visit):
                after = (target, visit[1] if isinstance(self.nodes[visit[0]], Fork) else job_class)
                graph.add_edge(visit, after)
                if after not in seen:
                    seen.add(after)
                    stack.append(after)
        loops = enumerate(nx.attracting_components(graph))
        return {visit: number for number, loop in loops for visit in loop if graph.out_degree(visit)}

    def follow(self, starts: Sequence[Visit]) -> None:
        for start in starts:
            self._reach(start, None)
        while self.pending:
            visit = self.pending.popleft()
            name, job_class = visit
            node, fork = self.nodes[name], self.enclosing[visit]
            self.hops[visit] = self.wiring.hops(name, job_class)
            self.problems += self._visit_problems(visit)
            if isinstance(node, Sink):
                self.steps.add_edge(visit, _OUT)
            elif isinstance(node, Fork):
                fork = name
                self.forked.setdefault(name, []).append(visit)
                self._rejoin(visit)
            for target, next_class, _ in self.hops[visit]:
                if isinstance(self.nodes[target], Join):
                    self._meet_join(visit, fork, target)
                else:
                    self._reach((target, next_class), fork)
                    if not isinstance(node, Fork):
                        self.steps.add_edge(visit, (target, next_class))

    def _reach(self, visit: Visit, fork: str | None) -> None:
        if visit not in self.enclosing:
            self.enclosing[visit] = fork
            self.steps.add_node(visit)
            self.pending.append(visit)
        elif (other := self.enclosing[visit]) != fork:
            kinds = " and ".join(f"tasks of {each}" if each else "whole jobs" for each in (other, fork))
            mend = "close every branch with the Fork's own Join, or give the tasks a class of their own"
            self.problems.append(
                Problem("fork-join", f"{kinds} both come here as class {visit[1]}", visit[0], mend)
            )

    def _meet_join(self, visit: Visit, fork: str | None, join: str) -> None:
        if fork is None:
            message = f"jobs come to this Join from {visit[0]} without having been forked"
            self.problems.append(Problem("fork-join", message, join, "put a Fork before its branches"))
            return
        if not isinstance(self.nodes[visit[0]], Fork):
            self.steps.add_edge(visit, _OUT)
        if fork not in self.joins:
            self.joins[fork] = join
            for forked in self.forked[fork]:
                self._rejoin(forked)
        elif self.joins[fork] != join:
            message = f"its branches end at two Joins, {self.joins[fork]} and {join}"
            self.problems.append(Problem("fork-join", message, fork, "lead them all to one"))

    def _rejoin(self, forked: Visit) -> None:
        if join := self.joins.get(forked[0]):
            self._reach((join, forked[1]), self.enclosing[forked])
            self.steps.add_edge(forked, (join, forked[1]))

    def _visit_problems(self, visit: Visit) -> Iterator[Problem]:
        name, job_class = visit
        node = self.nodes[name]
        if isinstance(node, Station | Delay) and not _serves(node, job_class):
            mend = f"add {job_class!r} to its service, or route that class elsewhere"
            yield Problem(
                "no-service", f"class {job_class} comes here and has no service", name, mend, "service"
            )
        if isinstance(node, Sink):
            if fork := self.enclosing[visit]:
                yield Problem(
                    "fork-join", f"its tasks reach {name} without a Join", fork, "end every branch at a Join"
                )
        elif not self.wiring.edges(name, job_class):
            mend = "add an edge to the next node or to a Sink"
            yield Problem("dead-end", f"class {job_class} has no way on from here", name, mend)

    def chains(self, names: list[str]) -> tuple[tuple[str, ...], ...]:
        sets = nx.utils.UnionFind()
        for (_, job_class), hops in self.hops.items():
            sets.union(job_class, *(hop.job_class for hop in hops))
        chains: dict[str, list[str]] = {}
        for name in names:
            if name in sets.parents:
                chains.setdefault(sets[name], []).append(name)
        return tuple(map(tuple, chains.values()))

    def fork_problems(self) -> Iterator[Problem]:
        owners: dict[str, str] = {}
        for fork, visits in self.forked.items():
            if fork not in self.joins:
                yield Problem("fork-join", "this Fork has no Join", fork, "write fork >> [a, b] >> join")
                continue
            join = self.nodes[self.joins[fork]]
            if owners.setdefault(join.name, fork) != fork:
                message = f"it closes two Forks, {owners[join.name]} and {fork}"
                yield Problem("fork-join", message, join.name, "give each Fork its own Join")
            branches = min(len(self.hops[visit]) for visit in visits)
            if isinstance(join, Join) and isinstance(join.wait_for, int) and join.wait_for > branches:
                message = f"it waits for {join.wait_for} tasks, and {fork} makes {branches}"
                yield Problem("fork-join", message, join.name, "lower wait_for", "wait_for")

    def unreachable_problems(self) -> Iterator[Problem]:
        visited = {name for name, _ in self.hops}
        if not visited or len(visited) == len(self.nodes):
            return
        # A branch of probability 0 is switched off, not forgotten, so that a sweep can start at 0.
        links = nx.DiGraph(
            (edge.source, edge.target) for group in self.wiring.groups.values() for edge in group
        )
        links.add_nodes_from(self.nodes)
        off = {
            edge.target for visit in self.hops for edge in self.wiring.edges(*visit) if edge.probability == 0
        }
        visited.update(*nx.bfs_layers(links, list(off)))
        for name in self.nodes:
            if name not in visited:
                mend = "link it to the rest, give a closed class this reference, or remove it"
                yield Problem("unreachable", "no job ever comes here", name, mend)

    def instant_loop_problems(self) -> Iterator[Problem]:
        instant = nx.DiGraph(
            (visit, after)
            for visit, after in self.steps.edges
            if after != _OUT and all(self._is_instant(each) for each in (visit, after))
        )
        if not nx.is_directed_acyclic_graph(instant):
            names = [name for (name, _), _ in nx.find_cycle(instant)]
            message = f"jobs can circle through {', '.join(names)} in no time"
            yield Problem("instant-loop", message, names[0], "put a station on the loop")

    def _is_instant(self, visit: Visit) -> bool:
        node = self.nodes[visit[0]]
        if isinstance(node, Fork):
            return all(isinstance(self.nodes[hop.node], Join) for hop in self.hops[visit])
        return not isinstance(node, Station | Delay)

    def trap_problems(self, entries: Sequence[Visit]) -> Iterator[Problem]:
        must_leave = {visit for visit, fork in self.enclosing.items() if fork}
        must_leave.update(*nx.bfs_layers(self.steps, list(entries)))
        if trapped := must_leave - nx.ancestors(self.steps, _OUT) - {_OUT}:
            for trap in nx.attracting_components(self.steps.subgraph(trapped)):
                visits = [visit for visit in self.hops if visit in trap]
                names = ", ".join(dict.fromkeys(name for name, _ in visits[:12]))
                exit_ = "the Join" if self.enclosing[visits[0]] else "a Sink"
                message = f"jobs of class {visits[0][1]} can never leave {names}"
                yield Problem("no-exit", message, visits[0][0], f"add a branch to {exit_}")

    def loop_problems(
        self, loops: Sequence[Visit], entries: Sequence[Visit], chains: Sequence[Sequence[str]]
    ) -> Iterator[Problem]:
        chain_of = {name: chain for chain in chains for name in chain}
        first_start: dict[Sequence[str], Visit] = {}
        for start in loops:
            node, name = start
            ahead = nx.descendants(self.steps, start)
            home = first_start.setdefault(chain_of[name], start)
            if source := next((source for source, fed in entries if fed in chain_of[name]), None):
                mend = "give the Source a class of its own, or drop the population"
                yield Problem("open-and-closed", f"it feeds the closed class {name}", source, mend)
            elif _OUT in ahead:
                mend = "route it back instead, or feed it from a Source and drop the population"
                yield Problem(
                    "open-and-closed", f"the closed class {name} can leave through a Sink", node, mend
                )
            elif lost := ahead - nx.ancestors(self.steps, home) - {home}:
                message = f"class {name} can go to {min(lost)[0]} and never come back to {home[0]}"
                yield Problem(
                    "no-return", message, home[0], "close the loop, or name a reference that lies on it"
                )


def _serves(node: object, job_class: str) -> bool:
    return isinstance(node, Station | Delay) and (
        not isinstance(node.service, Mapping) or job_class in node.service
    )
