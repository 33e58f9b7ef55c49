"""Generated models that mix all features, for tests and benchmarks.

`network(seed)` is always the same valid, stable model, free of deadlock. `networks()` is the same as a
Hypothesis strategy.
"""

import attrs
import numpy as np
from hypothesis import strategies

import qmodel as qm
from qmodel.compiler.model import Model

MARKOVIAN = frozenset(
    {
        *("open", "closed", "classes", "switching", "phases", "arrivals", "map", "batches"),
        *("population-rates", "servers", "delay", "speed", "disciplines", "drop", "block", "retrial"),
        *("balking", "patience", "breakdown", "vacation", "routers", "feedback", "fork"),
    }
)
EXTRA = frozenset({"general", "size-based", "weights", "server-speeds", "schedule", "region"})
EVERYTHING = MARKOVIAN | EXTRA


def network(seed, features=EVERYTHING, stations=(1, 4), population=(1, 5), load=(0.2, 0.7), small=False):
    """A random model.

    Parameters
    ----------
    features
        Those that it may have; each appears now and then. "open" or "closed" must be among them.
    stations, population, load
        Ranges for the number of stages, the jobs of a closed class, and the top load of an open model.
    small
        Give every station that open jobs can reach a capacity, so that a Markov chain stays small.
    """
    return _Generator(np.random.default_rng(seed), features, small).network(stations, population, load)


def networks(**options):
    """`network` as a Hypothesis strategy."""
    return strategies.integers(0, 2**32).map(lambda seed: network(seed, **options))


class _Generator:
    def __init__(self, rng, features, small):
        self.rng, self.features, self.small = rng, features, small
        self.stations = []

    def has(self, feature, odds=0.15):
        return self.rng.random() < odds and feature in self.features

    def choice(self, *options):
        return options[self.rng.integers(len(options))]

    def whole(self, low, high):
        return int(self.rng.integers(low, high + 1))

    def number(self, low, high):
        return round(float(self.rng.uniform(low, high)), 2)

    def law(self, mean, odds=0.3):
        if self.has("general", odds):
            return self.choice(
                qm.Deterministic(value=mean),
                qm.Uniform(low=mean / 2, high=1.5 * mean),
                qm.LogNormal(mean=mean, scv=1.5),
                qm.Gamma(mean=mean, scv=2.5),
                qm.Empirical(samples=[mean / 4, mean / 2, 2.25 * mean]),
            )
        if self.has("phases", odds):
            return self.choice(qm.Erlang(phases=2, mean=mean), qm.fit(mean=mean, scv=self.number(1.5, 5)))
        return qm.Exponential(mean=mean)

    def network(self, stages, population, load):
        kinds = [kind for kind in ("open", "closed") if kind in self.features]
        kinds = [self.choice(*kinds) for _ in range(2 if self.has("classes", 0.35) else 1)]
        self.is_open, self.is_closed = "open" in kinds, "closed" in kinds
        self.classes = [
            qm.JobClass(name, population=self.whole(*population) if kind == "closed" else None, priority=rank)
            for name, kind, rank in zip("ab", kinds, self.rng.permutation(2).tolist(), strict=False)
        ]
        start, end = qm.Router("start"), qm.Router("end")
        flows, last = [], start
        for number in range(self.whole(*stages)):
            first, flow, following = self.stage(number)
            flows += [last >> first, *flow]
            last = following
        flows += [last >> end, *self.ends(start, end)]
        net = qm.Network(*flows, classes=self.classes, regions=self.regions())
        return self.loaded(net, self.number(*load)) if self.is_open else net

    def ends(self, start, end):
        names, sink = [each.name for each in self.classes], qm.Sink("out")
        switching = len(names) == 2 and self.is_open != self.is_closed and self.has("switching", 0.4)
        for each, other in zip(self.classes, reversed(names), strict=True):
            onward = start[each.name] if each.population else sink
            yield end[each.name] >> ({onward: 0.7, start[other]: 0.3} if switching else onward)
            if not each.population:
                yield self.source(each.name) >> start

    def source(self, job_class):
        options = {"rate": self.number(0.5, 1)}
        if self.has("arrivals", 0.25):
            options = {"interarrival": self.law(self.number(1, 2), odds=0.9)}
        elif self.has("map", 0.1):
            options = {"interarrival": qm.MAP(d0=[[-2.2, 0.2], [0.1, -0.4]], d1=[[2, 0], [0, 0.3]])}
        elif self.has("population-rates", 0.1):
            options = {"rate": [1, 0.8, 0.5, 0 if self.small and not self.is_closed else 0.3]}
        elif self.has("schedule", 0.1):
            options = {"rate": qm.Schedule(times=[0, 4], rates=[1.2, 0.4], period=10)}
        batch = self.choice(2, {1: 0.6, 3: 0.4}) if self.has("batches") else None
        return qm.Source(f"in-{job_class}", job_class=job_class, batch=batch, **options)

    def stage(self, number):
        """Its first node, its inner flows and its last node."""
        if number and self.has("fork"):
            fork, branches = qm.Fork(f"fork{number}"), [self.station(branch=True) for _ in range(2)]
            bounded = all(each.capacity and not each.retrial for each in branches)
            blocks = any(each.when_full == "block" for each in branches)
            join = qm.Join(f"join{number}", wait_for=self.choice(1, 2) if bounded and not blocks else None)
            return fork, [fork >> branches >> join], join
        exit_ = qm.Router(f"exit{number}")
        if number and self.has("routers", 0.25):
            policy = self.choice("random", "round-robin", "shortest-queue", "fastest-free", "overflow")
            router = qm.Router(f"router{number}", policy=policy)
            return router, [router >> [self.station(), self.station()] >> exit_], exit_
        station = self.station()
        return station, [station >> ({exit_: 0.75, station: 0.25} if self.has("feedback") else exit_)], exit_

    def station(self, branch=False):
        name, mean = f"s{len(self.stations)}", self.number(0.4, 1.2)
        service = self.law(mean)
        if len(self.classes) > 1 and self.rng.random() < 0.6:
            service = {each.name: self.law(self.number(0.4, 1.2)) for each in self.classes}
        if not branch and not (self.small and self.is_open) and self.has("delay"):
            node = qm.Delay(name, service=service)
        else:
            servers = self.whole(2, 3) if self.has("servers", 0.35) else 1
            options = self.order() | self.room(servers, branch)
            options |= self.troubles(servers, options.get("discipline"))
            node = qm.Station(name, service=service, servers=servers, **options)
        self.stations.append(node)
        return node

    def order(self):
        if self.is_open and self.is_closed:  # Under other orders, closed jobs can starve open ones for ever.
            return {
                "discipline": self.choice("fcfs", "ps", "random") if self.has("disciplines", 1) else "fcfs"
            }
        if self.has("size-based", 0.12):
            discipline = self.choice("round-robin", "shortest-job-first", "shortest-remaining-time")
            return {"discipline": discipline, "quantum": 0.3 if discipline == "round-robin" else None}
        if len(self.classes) > 1 and self.has("weights"):
            return {"discipline": "ps", "weights": {"a": 3}}
        if self.has("disciplines", 0.5):
            kinds = ("lcfs", "lcfs-preemptive", "ps", "ps", "random", "priority", "priority-preemptive")
            return {"discipline": self.choice(*kinds)}
        return {}

    def room(self, servers, branch):
        """The first station never blocks, so no cycle of full stations can form."""
        capacity, bounded = servers + self.whole(0, 2), self.small and self.is_open
        if not self.stations and self.is_closed:  # It must hold every closed job.
            return {"capacity": 12} if bounded else {}
        blocks = self.stations and not (self.is_open and (branch or self.is_closed))
        if blocks and self.has("block", 0.25):
            return {"capacity": capacity, "when_full": "block"}
        if not bounded and self.has("retrial", 0.1):
            return {"capacity": capacity, "retrial": qm.Retrial(self.law(self.number(0.3, 1), odds=0.1))}
        return {"capacity": capacity + 1} if self.has("drop") or bounded else {}

    def troubles(self, servers, discipline):
        options = {}
        if self.has("speed", 0.12):
            options["speed"] = [self.number(0.8, 1.2), 1.5, 1 + servers]
        elif servers > 1 and discipline != "ps" and self.has("server-speeds", 0.3):
            options["server_speeds"] = [self.number(0.6, 2) for _ in range(servers)]
        if self.has("balking", 0.1):
            options["balking"] = [0, 0.2, 0.5]
        if self.has("patience", 0.12):
            options["patience"] = self.law(self.number(1, 4), odds=0.1)
        if self.has("breakdown", 0.12):
            uptime, repair = self.law(self.number(4, 8), odds=0.1), self.law(self.number(0.3, 1), odds=0.2)
            options["breakdown"] = qm.Breakdown(uptime, repair, while_idle=self.choice(False, True))
        if self.has("vacation", 0.2):
            options["vacation"] = self.vacation(alone=servers > 1 and discipline != "ps")
        return options

    def vacation(self, alone):
        duration = self.law(self.number(0.2, 0.5), odds=0.2)
        options = self.choice(
            {},
            {"policy": "single"},
            {"setup": self.law(0.3, odds=0.2), "duration": self.choice(None, duration)},
            {"service": self.law(1.5, odds=0.2), "interrupt": self.choice(False, True)},
            {"gated": True},
            {"limit": self.whole(1, 3)},
            {"probability": 0.3, "policy": self.choice("single", "multiple")},
        )
        synchronous = not alone or "gated" in options or self.choice(False, True)
        return qm.Vacation(**{"duration": duration, "synchronous": synchronous} | options)

    def regions(self):
        """Only the last station is limited, and never one that blocks, so that waiting ends."""
        last = self.stations[-1]
        if len(self.stations) < 2 or last.when_full == "block" or not self.has("region"):
            return []
        waits = not (self.small and self.is_open) and self.choice(False, True)
        return [qm.Region("pool", stations=[last], capacity=4, when_full="wait" if waits else "drop")]

    def loaded(self, net, load):
        """Slow the Sources until the open load is `load`. Blocking chains the stations' times together."""
        model = Model(net)
        is_open = np.array([each.population is None for each in model.classes])
        outages = [0.5 * bool(s.vacation and s.vacation.leaves_early) for s in model.stations]
        times = model.mean_service * 1.2 ** np.array([[bool(s.breakdown)] for s in model.stations])
        work = (model.visits * (times + np.array(outages)[:, None]))[:, is_open].sum(axis=1)
        loads = work / [station.total_speed(min(3, station.capacity or 3)) for station in model.stations]
        coupled = self.is_closed or any(s.when_full == "block" or s.retrial for s in model.stations)
        factor = load / (loads.sum() if coupled else loads.max())
        return net.replace(dict(_scaled(source, factor) for source, _ in model.sources))


def _scaled(source, factor):
    if source.interarrival is not None:
        return f"{source.name}.interarrival", source.interarrival.scaled(1 / factor)
    if isinstance(source.rate, qm.Schedule):
        return f"{source.name}.rate", attrs.evolve(source.rate, rates=[r * factor for r in source.rate.rates])
    return f"{source.name}.rate", (np.array(source.rate) * factor).tolist()
