"""There is floor space for six parts between four machines. Where should it go?

The first machine never starves, and the third is the least regular. Times are in minutes.
"""

import qmodel as qm

PLACES = 6
SHAPES = {"saw": (1.0, 1), "drill": (0.9, 1), "weld": (1.0, 3), "paint": (0.8, 1)}  # mean and scv

saw, drill, weld, paint = (
    qm.Station(name, service=qm.fit(mean=mean, scv=scv), when_full="block")
    for name, (mean, scv) in SHAPES.items()
)
line = qm.Network(saw >> drill >> weld >> paint >> saw, population=PLACES + 4)
capacities = [f"{name}.capacity" for name in ("drill", "weld", "paint")]


def places(result: qm.Result) -> int:
    """A capacity also counts the part in the machine."""
    return sum(result.network.value(path) - 1 for path in capacities)


best = qm.optimize(
    line,
    over=dict.fromkeys(capacities, range(1, PLACES + 2)),
    maximize="system.throughput",
    at_most={places: PLACES},
)
for path, capacity in best.parameters.items():
    print(f"before {path.partition('.')[0]}: {capacity - 1}")
even = qm.solve(line.replace(dict.fromkeys(capacities, 1 + PLACES // 3))).system.throughput
print(f"That makes {60 * best.value:.1f} parts an hour; an even split makes {60 * even:.1f}.")
print(f"It is {'proved the best' if best.proved else 'the best found'}: {best.reason}")
