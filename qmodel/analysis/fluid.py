"""How a network fills and drains, with jobs as a fluid."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from qmodel.compiler.model import Model
from qmodel.model import Network
from qmodel.protocol import Options, Question
from qmodel.selection import Selection
from qmodel.solving import warn
from qmodel.trajectory import Trajectory
from qmodel.transients import transient_request

__all__ = ["FluidTrajectory", "fluid"]


class FluidTrajectory(Trajectory):
    """What `fluid` returns. The saturation point of a network of one chain is in `details`."""

    @property
    def drain_time(self) -> float | None:
        """The time from which no fluid waits for a server; None if some still does at the last time."""
        time: float | None = self.details["drain_time"]
        return time

    @property
    def growth_rates(self) -> Mapping[str, float]:
        """The rate at which each station's jobs grow at the last time."""
        rates: Mapping[str, float] = self.details["growth_rates"]
        return rates


def fluid(
    network: Network, times: ArrayLike, initial: Mapping[Any, Any] | None = None, *, time_limit: float = 30
) -> FluidTrajectory:
    """The path of a network whose jobs flow like a fluid. It need not be stable.

    The path is close to the real one where queues are long or servers many. For the equilibrium, use
    `solve(network, method="fluid")`.

    Parameters
    ----------
    times
        Rising times, from 0 up.
    initial
        The jobs at time 0, whole or not: `{"db": 500}`, or `{("db", "batch"): 500}` where several classes
        come to a station. Closed jobs that are not placed start at their reference.
    time_limit
        Seconds after which it gives up.

    Examples
    --------
    >>> import qmodel as qm
    >>> path = qm.fluid(qm.kendall("M/M/1", arrival_rate=1, service_rate=2), [0, 40, 200], {"queue": 100})
    >>> path["queue"].jobs.tolist(), path.drain_time
    ([100.0, 60.0, 0.0], 100.0)
    """
    model = Model(network)
    options = Options(time_limit=time_limit, request=transient_request(model, times, initial, whole=False))
    selection = Selection(model, options, Question.TRANSIENT)
    path = FluidTrajectory(selection, selection.run("fluid"))
    warn(path.warnings)
    return path
