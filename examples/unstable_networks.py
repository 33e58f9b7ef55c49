"""Can a network blow up while every station has time to spare? Three that do, and the cure for each.

Each picture in unstable_networks.png shows the fluid path of all jobs beside one simulated run.
"""

import itertools

import matplotlib.pyplot as plt
import numpy as np

import qmodel as qm

QUICK, SLOW = 0.1, 0.6
ROUTES = {
    "Rybko-Stolyar": [[("a", QUICK), ("b", SLOW)], [("b", QUICK), ("a", SLOW)]],
    "Lu-Kumar": [[("a", QUICK), ("b", SLOW), ("b", QUICK), ("a", SLOW)]],
    "Bramson": [list(zip("abbbba", (0.001, 0.897, 0.001, 0.001, 0.001, 0.899), strict=True))],
}
RULES = {  # the discipline, and the priority of a step from its place on the route and its mean
    "long steps first": ("priority-preemptive", lambda place, mean: mean),
    "first come, first served": ("fcfs", lambda place, mean: 0),
    "early steps first": ("priority-preemptive", lambda place, mean: -place),
}


def network(routes: list[list[tuple[str, float]]], rule: str) -> qm.Network:
    """Jobs come at rate 1 to each route. Every step of a route is a class of its own."""
    discipline, priority = RULES[rule]
    steps = [
        [(at, f"{'xy'[r]}{s}", s, mean) for s, (at, mean) in enumerate(each)] for r, each in enumerate(routes)
    ]
    every = list(itertools.chain(*steps))
    stations = {
        name: qm.Station(
            name,
            service={step: qm.Exponential(mean=mean) for at, step, _, mean in every if at == name},
            discipline=discipline,
        )
        for name in "ab"
    }
    flows = []
    for number, route in enumerate(steps):
        ports = [stations[at][step] for at, step, _, _ in route]
        source = qm.Source(f"route {number}", rate=1, job_class=route[0][1])
        flows += [a >> b for a, b in itertools.pairwise([source, *ports, qm.Sink("out")])]
    classes = [qm.JobClass(step, priority=priority(place, mean)) for _, step, place, mean in every]
    return qm.Network(*flows, classes=classes)


figure, panels = plt.subplots(2, 3, figsize=(13, 7), layout="constrained")
start = {("a", "x0"): 1000}
for (name, routes), column in zip(ROUTES.items(), panels.T, strict=True):
    times = np.linspace(0, 100_000 if name == "Bramson" else 15_000, 400)
    fault = "first come, first served" if name == "Bramson" else "long steps first"
    for rule, ax in zip((fault, "early steps first"), column, strict=True):
        model = network(routes, rule)
        found = qm.stability(model)
        print(f"{name}, {rule}, highest load {max(found.loads.values()):.2f}\n  {found}")
        run = qm.transient(model, times, start, method="simulation", replications=1)
        ax.plot(times, run.system.jobs, label="one simulated run")
        ax.plot(times, qm.fluid(model, times, start).system.jobs, "--", label="fluid")
        ax.set(title=f"{name}, {rule}: {found.verdict}", xlabel="time", ylabel="jobs")
panels[0, 0].legend()
figure.savefig("unstable_networks.png", dpi=80)
