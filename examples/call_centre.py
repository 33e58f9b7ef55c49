"""How many agents keep 80 % of the callers from waiting over 20 seconds, and lose under 3 % of them?

Times are in minutes. Callers hang up after two minutes on average, which shortens the queue for the others,
so staffing by Erlang C, which ignores this, asks for more agents than are needed.
"""

import qmodel as qm

calls = qm.Source("calls", rate=20)
agents = qm.Station("agents", service=qm.Exponential(mean=5), servers=101, patience=qm.Exponential(mean=2))
centre = qm.Network(calls >> agents >> qm.Sink("done"), name="call centre")


def least_agents(network: qm.Network, fewest: int) -> int:
    for count in range(fewest, 200):
        desk = qm.solve(network.replace({"agents.servers": count}))["agents"]
        if desk.waiting_time_distribution.cdf(20 / 60) >= 0.8 and desk.abandon_probability < 0.03:
            return count
    raise ValueError("200 agents are not enough")


needed = least_agents(centre, fewest=90)
print(f"With callers who hang up: {needed} agents")
print(
    f"With callers who never do: {least_agents(centre.replace({'agents.patience': None}), fewest=101)} agents"
)

desk = qm.solve(centre.replace({"agents.servers": needed}))["agents"]
print(f"\nWith {needed} agents, who are busy {desk.utilization:.0%} of the time:")
print(f"  {desk.wait_probability:.0%} of the callers wait, and {desk.abandon_probability:.1%} hang up")
print(f"  99 % wait under {60 * desk.waiting_time_distribution.ppf(0.99):.0f} seconds")
