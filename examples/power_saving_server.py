"""A server can sleep when it is idle, but takes time to wake. For how many requests should it wait?

Requests come in bursts. Waking for fewer of them is quicker and costs more power. The aim is the least power
at which 95 % of the requests are answered within 3 seconds.
"""

import qmodel as qm

WATTS = {"serving": 200, "waking": 200, "idle": 120, "asleep": 10}
GOAL = 3.0
WAKING = qm.Erlang(phases=4, mean=0.5)

requests = qm.Source("requests", interarrival=qm.fit(mean=0.25, scv=2))
work = qm.Erlang(phases=2, mean=0.05)


def server_with(vacation):
    server = qm.Station("server", service=work, vacation=vacation)
    return qm.solve(qm.Network(requests >> server >> qm.Sink("done")))["server"]


def power(server, sleeps):
    """Every departure that empties the server is followed by one waking."""
    wakings = sleeps * server.throughput * server.jobs_at_departure.pmf(0)
    time = {"serving": server.utilization, "waking": wakings * WAKING.mean}
    time["asleep" if sleeps else "idle"] = 1 - sum(time.values())
    return sum(WATTS[state] * fraction for state, fraction in time.items())


policies = {"never sleep": None}
policies |= {f"wake at {n}": qm.Vacation(threshold=n, setup=WAKING) for n in (1, 2, 4, 6, 8, 10)}

print(f"{'policy':12} {'watts':>6} {'mean':>7} {'95 %':>7}")
feasible = {}
for name, vacation in policies.items():
    server = server_with(vacation)
    watts, slowest = power(server, vacation is not None), server.response_time_distribution.ppf(0.95)
    print(f"{name:12} {watts:6.1f} {server.response_time:6.2f}s {slowest:6.2f}s")
    if slowest <= GOAL:
        feasible[name] = watts

best = min(feasible, key=feasible.get)
print(f"\nBest: {best}, which saves {1 - feasible[best] / feasible['never sleep']:.0%} of the power.")
