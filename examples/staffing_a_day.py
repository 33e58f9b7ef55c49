"""How many agents does each hour of the day need, so that under 3 % of the callers hang up?

Each hour is staffed as if its calls went on for ever. The whole day is then followed minute by minute, to see
what the queue does when demand jumps. Times are in minutes.
"""

import numpy as np

import qmodel as qm

CALLS_AN_HOUR = {8: 120, 9: 300, 10: 420, 11: 390, 12: 240, 13: 270, 14: 360, 15: 330, 16: 180}

agents = qm.Station("agents", service=qm.Exponential(mean=5), patience=qm.Exponential(mean=3))
centre = qm.Network(qm.Source("calls", rate=1) >> agents >> qm.Sink("done"))

print("hour  calls  agents  hang up in the long run  in this hour")
present = 0
for hour, calls in CALLS_AN_HOUR.items():
    best = qm.optimize(
        centre.replace({"calls.rate": calls / 60}),
        over={"agents.servers": range(1, 200)},
        minimize="agents.servers",
        at_most={"agents.abandon_probability": 0.03},
    )
    path = qm.transient(best.network, np.arange(61), initial={"agents": present})["agents"]
    present = round(path.jobs[-1])
    print(
        f"{hour:4}  {calls:5}  {best.value:6.0f}  {best.result['agents'].abandon_probability:23.1%}"
        f"  {path.abandon_probability.mean():12.1%}"
    )
