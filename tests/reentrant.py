"""Networks whose classes come back to a station, for the tests of stability and of fluid paths."""

import qmodel as qm


def lines(*routes, discipline="fcfs", rate=1.0, law=lambda mean: qm.Exponential(mean=mean), **stations):
    """A network from routes of (station, mean, priority). Step `i` of route `r` is the class "r.i".

    `stations` holds further arguments of single stations, by name.
    """
    services, classes = {}, []
    for r, route in enumerate(routes):
        for i, (name, mean, priority) in enumerate(route):
            services.setdefault(name, {})[f"{r}.{i}"] = law(mean)
            classes.append(qm.JobClass(f"{r}.{i}", priority=priority))
    nodes = {
        name: qm.Delay(name, service=service)
        if name.startswith("delay")
        else qm.Station(name, service=service, **{"discipline": discipline, **stations.get(name, {})})
        for name, service in services.items()
    }
    flows = []
    for r, route in enumerate(routes):
        ports = [nodes[name][f"{r}.{i}"] for i, (name, _, _) in enumerate(route)]
        flows.append(qm.Source(f"in{r}", rate=rate, job_class=f"{r}.0") >> ports[0])
        flows += [one >> other for one, other in zip(ports, [*ports[1:], qm.Sink("out")], strict=True)]
    return qm.Network(*flows, classes=classes)


def rybko_stolyar_routes(second, later=1, a="a", b="b"):
    return [[(a, 0.1, 0), (b, second, later)], [(b, 0.1, 0), (a, second, later)]]


def lu_kumar_routes(second, later=1, a="a", b="b"):
    if later < 0:  # first buffer first
        return [[(a, 0.1, 4), (b, second, 3), (b, 0.1, 2), (a, second, 1)]]
    return [[(a, 0.1, 0), (b, second, later), (b, 0.1, 0), (a, second, later)]]


def rybko_stolyar(second, discipline="priority-preemptive", **more):
    return lines(*rybko_stolyar_routes(second), discipline=discipline, **more)


def bramson(discipline="fcfs"):
    """Bramson (1994): both loads are 0.9."""
    steps = zip("abbbba", (0.001, 0.897, 0.001, 0.001, 0.001, 0.899), strict=True)
    return lines([(name, mean, -i) for i, (name, mean) in enumerate(steps)], discipline=discipline)
