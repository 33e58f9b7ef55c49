"""How much traffic can a web shop take, and would a better cache or a steadier database help more?"""

import qmodel as qm

users = qm.Source("users", rate=120)
web = qm.Station("web", service=qm.Exponential(mean=0.02), servers=6)
db = qm.Station("db", service=qm.Gamma(mean=0.015, scv=4))
done = qm.Sink("done")
shop = qm.Network(users >> web >> qm.Router("cache") >> {db: 0.3, done: 0.7}, db >> done, name="shop")

print(qm.solve(shop), end="\n\n")

for rate in (120, 160, 200, 240):
    try:
        result = qm.solve(shop.replace({"users.rate": rate}))
    except qm.UnstableError as error:
        print(f"{rate} requests a second: {error}")
    else:
        print(f"{rate} requests a second: {1000 * result.system.response_time:.0f} ms on average")

print("\nThe 99th percentile of a query at 200 requests a second:")
options = {
    "as it is": {},
    "cache misses down to 20 %": {"cache.to.db": 0.2},
    "queries as steady as exponential": {"db.service.scv": 1},
}
for title, change in options.items():
    result = qm.solve(shop.replace({"users.rate": 200} | change))
    print(f"  {title}: {1000 * result['db'].response_time_distribution.ppf(0.99):.0f} ms")
