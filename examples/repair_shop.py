"""A depot owns 40 buses and needs 34 on the road. Should it hire a mechanic, or buy buses?

Times are in days. A bus that breaks down is inspected and repaired; one in five first waits for parts.
"""

import qmodel as qm

road = qm.Delay("road", service=qm.Weibull(shape=1.5, scale=45))
inspection = qm.Station("inspection", service=qm.Exponential(mean=0.25))
parts = qm.Delay("parts", service=qm.LogNormal(mean=6, scv=1))
repair = qm.Station("repair", service=qm.Exponential(mean=2.5), servers=3)
depot = qm.Network(
    road >> inspection >> {parts: 0.2, repair: 0.8}, parts >> repair >> road, population=40, name="depot"
)

print(qm.solve(depot), end="\n\n")

options = {
    "as it is": {},
    "a fourth mechanic": {"repair.servers": 4},
    "two more buses": {"population": 42},
    "both": {"repair.servers": 4, "population": 42},
}
for title, change in options.items():
    result = qm.solve(depot.replace(change))
    short = result["road"].jobs_distribution.cdf(33)
    late = result["repair"].waiting_time_distribution.sf(2)
    print(f"{title:18} short of buses {short:5.1%} of the time; {late:5.1%} wait over 2 days for a mechanic")
