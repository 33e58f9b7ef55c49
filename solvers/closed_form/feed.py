"""One station and what comes to it: the input and the output of every single-station formula."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import attrs
import numpy as np

from qmodel.answers.laws import TimeDistribution
from qmodel.answers.solution import Law, LawKind
from qmodel.compiler.model import Model
from qmodel.model import AnyStation
from qmodel.model.distributions import Distribution

from .birth_death import Array, Levels

__all__ = ["TIMES", "Feed", "Laws", "Means", "Plan", "Survival", "blend", "feed_of", "time_law"]

TIMES = (LawKind.WAITING_TIME, LawKind.RESPONSE_TIME)

Survival: TypeAlias = Callable[[Array], Array]
# A distribution of one of a feed's classes, by its place there, or of all of them.
Laws: TypeAlias = Callable[[LawKind, int | None], Law | None]


@attrs.frozen(eq=False)
class Feed:
    """A station, and for each class that comes to it its number, rate, service law, load and priority."""

    station: AnyStation
    classes: list[int]
    rates: Array
    laws: list[Distribution]
    loads: Array
    priorities: list[float]

    @property
    def rate(self) -> float:
        """The arrivals of all classes per unit time."""
        return float(self.rates.sum())

    @property
    def load(self) -> float:
        """The work that comes per unit time."""
        return float(self.loads.sum())

    @property
    def levels(self) -> Levels:
        """The station as a birth-death queue."""
        station, impatience = self.station, 0.0
        if station.patience is not None and station.discipline != "ps":
            impatience = self.laws[0].mean / station.patience.mean
        capacity = station.capacity or math.inf
        return Levels(station.servers, station.speed or 1.0, capacity, station.balking or (), impatience)

    def scaled(self, factor: float) -> Feed:
        """The same mix of classes at another rate."""
        return attrs.evolve(self, rates=self.rates * factor, loads=self.loads * factor)


def feed_of(model: Model, station: int, arrivals: Array | None = None) -> Feed:
    """The feed of a station, from the rates [station, class]; by default those of the traffic equations."""
    node = model.stations[station]
    classes = [model.class_index[name] for name in model.visitors[node.name]]
    rates = (model.visits if arrivals is None else arrivals)[station].take(classes)
    laws = [model.service(station, each) for each in classes]
    loads = rates * model.mean_service[station].take(classes)
    return Feed(node, classes, rates, laws, loads, [model.classes[each].priority for each in classes])


class Means(NamedTuple):
    """One station's part of `Flows`, by the classes of its feed."""

    jobs: Array
    waiting: Array
    busy: Array
    throughput: Array
    delayed: Array
    lost: Array | float = 0.0
    abandoned: Array | float = 0.0
    away: float = 0.0


class Plan(NamedTuple):
    """A formula that fits a feed: its name, its cost in seconds, and the call that evaluates it."""

    title: str
    seconds: float
    run: Callable[[], tuple[Means, Laws]]


def blend(weights: Sequence[float] | Array, parts: Sequence[Survival]) -> Survival:
    """The weighted sum of survival functions."""
    return partial(_weighted_sum, np.asarray(weights), parts)


def _weighted_sum(weights: Array, parts: Sequence[Survival], times: Array) -> Array:
    return np.asarray(weights @ np.array([part(times) for part in parts]))


def time_law(
    survival: Callable[[int], Survival | None], means: Means, kind: LawKind, place: int | None
) -> TimeDistribution | None:
    """The waiting or response time of one class, or of all, from the survival function of each class."""
    places = list(range(len(means.jobs))) if place is None else [place]
    admitted = (means.throughput + means.abandoned)[places]
    parts = [part for each in places if (part := survival(each)) is not None]
    if len(parts) < len(places) or not admitted.any():
        return None
    jobs = means.waiting if kind is LawKind.WAITING_TIME else means.jobs
    return TimeDistribution(blend(admitted / admitted.sum(), parts), mean=jobs[places].sum() / admitted.sum())
