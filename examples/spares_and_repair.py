"""Twenty machines should run. Is the budget better spent on spare machines, or on repair crews?

A failed machine is inspected and repaired, and a spare takes its place meanwhile. The second part asks the
same of a store: orders circulate as jobs, and the shelf takes an Erlang time to sell each lot (Marie 1978).
Times are in days.
"""

import qmodel as qm

RUNNING, BUDGET, SPARE, CREW = 20, 100, 8, 15

floor = qm.Station("floor", service=qm.Exponential(mean=30), servers=RUNNING)
inspection = qm.Station("inspection", service=qm.Exponential(mean=0.5))
repair = qm.Station("repair", service=qm.Erlang(phases=2, mean=4))
fleet = qm.Network(floor >> inspection >> repair >> floor, population=RUNNING)


def cost(result: qm.Result) -> float:
    value = result.network.value
    return SPARE * (value("population") - RUNNING) + CREW * value("repair.servers")


best = qm.optimize(
    fleet,
    over={"population": range(RUNNING, RUNNING + 13), "repair.servers": range(1, 7)},
    maximize="floor.utilization",
    at_most={cost: BUDGET},
)
spares, crews = best.parameters["population"] - RUNNING, best.parameters["repair.servers"]
print(f"{spares} spares and {crews} crews cost {cost(best.result)}, and keep {best.value:.1%} running.")

LOT, DEMAND = 5, 2.0  # parts in an order, and parts asked for in a day
shelf = qm.Station("shelf", service=qm.Erlang(phases=LOT, mean=LOT / DEMAND))
supplier = qm.Station("supplier", service=qm.Exponential(mean=1.5))
shipping = qm.Delay("shipping", service=qm.Exponential(mean=3))
store = qm.Network(shelf >> supplier >> shipping >> shelf, population=1)
best = qm.optimize(store, {"population": range(1, 20)}, "population", at_least={"shelf.utilization": 0.98})
print(f"A store needs {best.value:.0f} lots of {LOT} on the shelf or on order to meet 98 % of its demand.")
