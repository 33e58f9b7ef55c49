"""How wrong a queue becomes when a phase-type law replaces its general one."""

from __future__ import annotations

from typing import NamedTuple

import attrs

from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.errors import ModelError, Problem, UnstableError
from qmodel.model import Network
from qmodel.model.distributions import Distribution

from . import fit_errors
from .fit_errors import StrongStability

__all__ = ["FitError", "SingleQueue", "fit_error", "single_queue"]

_ARRIVALS = (Feature.PHASE_TYPE_ARRIVALS, Feature.GENERAL_ARRIVALS)
_SERVICE = (Feature.PHASE_TYPE_SERVICE, Feature.GENERAL_SERVICE)


@attrs.frozen
class FitError:
    """What a fit does to a queue.

    Attributes
    ----------
    kind
        "GI/M/1" or "M/G/1".
    jobs, fitted_jobs
        The mean number of jobs, with the real law and with the fit.
    jobs_error_bound
        A rigorous bound on their difference. For M/G/1 it is the difference itself.
    distance
        The most by which the probability of any set of queue lengths is off, as arrivals find the queue.
    distance_bound
        A rigorous bound on `distance`.
    strong_stability
        Kartashov's bound, with its range of beta and its best beta; None where no beta qualifies.
    """

    kind: str
    jobs: float
    fitted_jobs: float
    jobs_error_bound: float
    distance: float
    distance_bound: float
    strong_stability: StrongStability | None

    @property
    def jobs_error(self) -> float:
        """The exact error of the mean number of jobs."""
        return abs(self.fitted_jobs - self.jobs)


class SingleQueue(NamedTuple):
    """GI/M/1 or M/G/1: its general law, and the rate of its exponential side."""

    kind: str
    law: Distribution
    rate: float

    def load(self, law: Distribution) -> float:
        """The load, with this law on the general side."""
        return self.rate * law.mean if self.kind == "M/G/1" else 1 / (self.rate * law.mean)


def single_queue(model: Model) -> SingleQueue | None:
    """The model as GI/M/1 or M/G/1, if it is one."""
    if len(model.stations) != 1 or len(model.sources) != 1:
        return None
    source, service = model.sources[0][0], model.service(0, 0)
    if any(len(hops) > 1 for hops in model.routing.hops.values()):
        return None
    if not model.features.beyond({Feature.OPEN, *_SERVICE}):
        return SingleQueue("M/G/1", service, source.job_rate)
    if source.interarrival is not None and not model.features.beyond({Feature.OPEN, *_ARRIVALS}):
        return SingleQueue("GI/M/1", source.interarrival, service.rate)
    return None


def fit_error(queue: Network, fit: Distribution) -> FitError:
    """The exact error and the bounds on it, when `fit` replaces the general law of GI/M/1 or M/G/1.

    Parameters
    ----------
    queue
        One Source and one FCFS server, of which one at most is not exponential.
    fit
        Any phase-type law. Its mean may differ from that of the law it replaces.

    Examples
    --------
    >>> import qmodel as qm
    >>> gaps = qm.Source("in", interarrival=qm.Uniform(low=0, high=2))
    >>> queue = qm.Network(gaps >> qm.Station("desk", service=qm.Exponential(rate=1.25)) >> qm.Sink("out"))
    >>> error = fit_error(queue, qm.Erlang(phases=3, mean=1))
    >>> round(error.distance, 4), round(error.distance_bound, 4)
    (0.0077, 0.0111)
    """
    if (found := single_queue(Model(queue))) is None:
        mend = "give one Source and one plain server, with Poisson arrivals or exponential service"
        raise ModelError(
            Problem("bad-value", "the queue is neither GI/M/1 nor M/G/1", mend=mend, field="queue")
        )
    if not isinstance(fit, Distribution) or (phases := fit.phase_type()) is None:
        mend = "make one with qm.fit(mean=, scv=)"
        raise ModelError(
            Problem("bad-value", f"the fit {fit!r} is no phase-type law", mend=mend, field="fit")
        )
    kind, law, rate = found
    for which, each in ("its own law", law), ("the fit", fit):
        if (load := found.load(each)) >= 1:
            raise UnstableError(
                f"with {which} the queue has load {load:.4g}, and so no steady state", load=load
            )
    distance = fit_errors.density_distance(law, fit)
    if kind == "M/G/1":
        strong = fit_errors.stability_of_service(phases, rate, distance)
        return FitError(kind, *fit_errors.compare_service(law, fit, rate), strong)
    strong = fit_errors.stability_of_arrivals(fit, rate, distance)
    return FitError(kind, *fit_errors.compare_arrivals(law, fit, rate), strong)
