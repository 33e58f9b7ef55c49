"""The few numbers of a model that approximations work from, and that predict their error."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from qmodel.compiler.model import Model
from qmodel.model import Source
from qmodel.model.distributions import Distribution

from .arrays import Array, ratio

__all__ = ["Profile", "laws_of", "merged_classes", "stream_variability", "with_laws"]

_SHARING = ("ps", "lcfs-preemptive")


@attrs.frozen(eq=False, init=False)
class Profile:
    """Get it as `model.compiled(Profile)`.

    Attributes
    ----------
    class_scv
        `[station, class]`: the variability of service.
    flows, service, scv
        By station, all classes together: the visits, and the mean and variability of a service.
    ordered
        The stations at which the law of service matters: a job there waits for a server of its own.
    loads
        By station: the share of its capacity that is used; for closed jobs, a rough guess.
    population
        All closed jobs.
    most_scv
        The highest variability of any law in the model.
    """

    class_scv: Array
    flows: Array
    service: Array
    scv: Array
    ordered: NDArray[np.bool_]
    loads: Array
    population: int
    most_scv: float

    def __init__(self, model: Model) -> None:
        visits, means = model.visits, model.mean_service
        class_scv = np.ones_like(means)
        for station, job_class in np.argwhere(means).tolist():
            class_scv[station, job_class] = model.service(station, job_class).scv
        ordered = np.array([each.discipline not in _SHARING for each in model.stations], dtype=bool)
        with np.errstate(invalid="ignore"):  # from an infinite mean, which `obstacle` reports
            merged, loads = merged_classes(visits, means, class_scv), _loads(model)
        self.__attrs_init__(
            class_scv,
            *merged,
            ordered & np.isfinite(model.servers),
            loads,
            sum(chain.population for chain in model.chains),
            max((law.scv for node in model.nodes.values() for law in laws_of(node)), default=1.0),
        )

    @property
    def obstacle(self) -> str | None:
        """Why no approximation applies."""
        if not len(self.flows):
            return "there is no station"
        if not math.isfinite(self.most_scv):
            return "a law has no finite variance"
        return None if self.service.all() else "a service takes no time"


def merged_classes(visits: Array, means: Array, scv: Array) -> tuple[Array, Array, Array]:
    """By station: the visits of all classes, and the mean and variability of their service."""
    flows = visits.sum(axis=1)
    service = ratio((visits * means).sum(axis=1), flows)
    second = ratio((visits * means**2 * (1 + scv)).sum(axis=1), flows * service**2)
    return flows, service, np.maximum(second - 1, 0)


def laws_of(part: Any) -> Iterator[Distribution]:
    """Every law in a node."""
    if isinstance(part, Distribution):
        yield part
    else:
        for value in _contents(part).values():
            yield from laws_of(value)


def with_laws(part: Any, change: Callable[[Distribution], Distribution]) -> Any:
    """A copy of a node with each law changed."""
    if isinstance(part, Distribution):
        return change(part)
    if not (changed := {name: with_laws(value, change) for name, value in _contents(part).items()}):
        return part
    return changed if isinstance(part, Mapping) else attrs.evolve(part, **changed)


def stream_variability(source: Source) -> float:
    """The variance of the number of jobs from a Source over its mean, in the long run."""
    sizes, odds = np.array(list(source.batch_sizes.items())).T
    mean, gaps = sizes @ odds, 1.0 if source.interarrival is None else source.interarrival.scv
    return float(sizes**2 @ odds / mean + (gaps - 1) * mean)


def _contents(part: Any) -> Mapping[Any, Any]:
    if isinstance(part, Mapping):
        return part
    names = [field.name for field in getattr(part, "__attrs_attrs__", ()) if field.name != "meta"]
    return {name: value for name in names if (value := getattr(part, name)) is not None}


def _loads(model: Model) -> Array:
    demands = model.visits * model.mean_service
    capacity = np.array(
        [each.total_speed(1 << 30) if each.servers < math.inf else math.inf for each in model.stations]
    )
    if model.sources:
        return np.asarray(demands.sum(axis=1) / capacity)
    # One step of mean value analysis, from jobs that are spread as the demands are.
    demands = demands @ model.membership
    populations = np.array([chain.population for chain in model.chains])
    others = ratio(demands, demands.sum(axis=0)) @ populations * (1 - 1 / populations.sum())
    loads = demands @ ratio(populations, (1 + others / capacity) @ demands) / capacity
    return np.asarray(loads / loads.max(initial=1.0))
