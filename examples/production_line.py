"""A line of three machines makes fewer parts than its slowest machine could. How much would buffers win back?

The press always has raw parts. A machine that finds the next buffer full is blocked, and the lathe breaks
down now and then. Times are in minutes.
"""

import qmodel as qm

failures = qm.Breakdown(uptime=qm.Exponential(mean=60), repair=qm.Erlang(phases=2, mean=6))
press = qm.Station("press", service=qm.Erlang(phases=2, mean=1.0))
lathe = qm.Station("lathe", service=qm.Erlang(phases=2, mean=0.9), breakdown=failures, when_full="block")
oven = qm.Station("oven", service=qm.Erlang(phases=2, mean=0.95), when_full="block")


def line(buffer: int) -> qm.Network:
    """With more pallets than the other machines can hold, the press never starves."""
    room = {"lathe.capacity": 1 + buffer, "oven.capacity": 1 + buffer, "population": 3 + 2 * buffer}
    return qm.Network(press >> lathe >> oven >> press, population=1).replace(room)


print("places in each buffer  parts an hour  press blocked")
for buffer in (0, 1, 2, 4, 8, 16):
    result = qm.solve(line(buffer))
    print(f"{buffer:21}  {60 * result.system.throughput:13.1f}  {result['press'].blocked_fraction:13.0%}")
print("The press alone would make 60.")
