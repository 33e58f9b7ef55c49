"""How long does a request to a small web shop take, and which part is the busiest?"""

import qmodel as qm

users = qm.Source("users", rate=120)
web = qm.Station("web", service=qm.Exponential(mean=0.02), servers=4)
db = qm.Station("db", service=qm.LogNormal(mean=0.01, scv=4))
done = qm.Sink("done")

shop = qm.Network(users >> web >> qm.Router("cache") >> {db: 0.3, done: 0.7}, db >> done, name="shop")
result = qm.solve(shop)
print(result)
qm.draw(shop, "shop.svg", result)
print(f"\nThe busiest station is {result.bottleneck}. The diagram is in shop.svg.")
