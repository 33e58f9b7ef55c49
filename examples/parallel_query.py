"""A query goes to several shards at once and waits for all of them. What does the slowest shard cost?

The database admits four queries at a time. Times are in milliseconds.
"""

import qmodel as qm

clients = qm.Delay("clients", service=qm.Exponential(mean=40))
merge = qm.Station("merge", service=qm.Exponential(mean=1))


def database(shards: int, scv: float) -> qm.Network:
    """The 24 ms of a scan are split evenly, and each part costs 1 ms more."""
    parts = [qm.Station(f"shard {n}", service=qm.fit(mean=24 / shards + 1, scv=scv)) for n in range(shards)]
    scan = qm.Fork("split") >> parts >> qm.Join("gather") if shards > 1 else parts[0]
    return qm.Network(clients >> scan >> merge >> clients, population=4)


print("shards  steady scans  erratic scans")
for shards in (1, 2, 3):
    results = [qm.solve(database(shards, scv)) for scv in (0.5, 4)]
    steady, erratic = (each.system.response_time - each["clients"].response_time for each in results)
    print(f"{shards:6}  {steady:9.1f} ms  {erratic:10.1f} ms  ({results[1].quality})")
