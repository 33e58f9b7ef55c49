"""Next year's demand is a forecast, and the new release may be slower. How sure are we of 100 ms?

The model at the expected values looks safe, but a response time climbs far faster than it falls.
"""

import warnings

from scipy import stats

import qmodel as qm

GOAL, METRIC = 0.1, "system.response_time"
FORECAST = {"users.rate": stats.lognorm(0.15, scale=120), "web.service.mean": stats.uniform(0.018, 0.008)}

web = qm.Station("web", service=qm.Exponential(mean=0.022), servers=4)
db = qm.Station("db", service=qm.Exponential(mean=0.004))
site = qm.Network(qm.Source("users", rate=120) >> web >> db >> qm.Sink("done"))

print(f"At the expected values: {1000 * qm.solve(site).value(METRIC):.0f} ms")
print("1 % more of ... moves the response time by")
for path, elasticity in qm.sensitivity(site, METRIC).elasticities.items():
    print(f"  {path:17} {elasticity:+.2f} %")

warnings.filterwarnings("ignore", ".*(unstable|instability)", qm.QModelWarning)  # the table shows it
print("servers  overloaded  misses the goal")
for servers in (4, 5, 6):
    found = qm.propagate(site.replace({"web.servers": servers}), FORECAST, METRIC, samples=1024)
    missed = found.unstable_probability + (1 - found.unstable_probability) * found.sf(GOAL)
    print(f"{servers:7}  {found.unstable_probability:10.1%}  {missed:15.1%}")
