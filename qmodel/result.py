"""The steady state of a network, and how far it can be trusted."""

from __future__ import annotations

import functools
import math
import re
import textwrap
import warnings
from collections.abc import Callable, Iterator
from typing import Any, cast

import attrs

from . import registry
from .answers import tables
from .answers.flows import Array
from .answers.laws import CountDistribution, TimeDistribution
from .answers.quality import Quality
from .answers.solution import Law, LawKind, Solution, Stability
from .answers.views import Metrics, Place, View
from .errors import MethodError, NoMethodError, QModelWarning, TimeLimitError
from .model import JobClass, Network, Node
from .optional import require
from .protocol import Offer, Options, Question
from .selection import Selection, ask

__all__ = ["Result", "StationResult"]

_LAW_PATH = re.compile(
    r"(.*)\.(?:mean|(pmf|cdf|sf|ppf)\(\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*\))", re.DOTALL
)
_ALWAYS_SHOWN = ("jobs", "response_time", "waiting_time", "throughput", "utilization")
_SHOWN_IF_ANY = (
    "loss_probability",
    "abandon_probability",
    "vacation_fraction",
    "blocked_fraction",
    "broken_fraction",
)
_PROMISES = {
    Quality.EXACT: "The numbers are exact up to rounding.",
    Quality.BOUNDED: "The true values are proved to lie in the intervals.",
    Quality.APPROXIMATE: "The intervals are the error that this method was measured to make on such models.",
    Quality.SIMULATED: "The intervals are 95 % confidence intervals.",
}


class StationResult(View[float]):
    """A station or the system in the steady state. A metric that has no meaning there is None.

    A distribution is computed when first read, by another method if the chosen one cannot give it.
    """

    @property
    def jobs_distribution(self) -> CountDistribution:
        """The number of jobs, over time."""
        return cast(CountDistribution, self._law(LawKind.JOBS))

    @property
    def jobs_at_arrival(self) -> CountDistribution:
        """The number of jobs, as arrivals find it."""
        return cast(CountDistribution, self._law(LawKind.AT_ARRIVAL))

    @property
    def jobs_at_departure(self) -> CountDistribution:
        """The number of jobs, as departures leave it."""
        return cast(CountDistribution, self._law(LawKind.AT_DEPARTURE))

    @property
    def waiting_time_distribution(self) -> TimeDistribution:
        """The waiting time of a visit."""
        return cast(TimeDistribution, self._law(LawKind.WAITING_TIME))

    @property
    def response_time_distribution(self) -> TimeDistribution:
        """The time of a visit; for the system, from Source to Sink or of one cycle."""
        return cast(TimeDistribution, self._law(LawKind.RESPONSE_TIME))

    def _law(self, kind: LawKind) -> Law:
        return cast(Result, self._owner)._law(self._place, kind)


class Result(Metrics):
    """What `solve` returns. `result["db"]` is a station, and `result["db", "batch"]` one class at it.

    Attributes
    ----------
    network
        The network that was solved.
    method, quality
        Which method answered, and whether it is "exact", "bounded", "approximate" or "simulated".
    error
        The relative error, in the sense of `tolerance`; None if it is not known.
    warnings
        Why the answer should be trusted less than was asked; empty as a rule.
    details
        What else the method has to show, such as its number of states.
    """

    def __init__(self, network: Network, selection: Selection, solution: Solution) -> None:
        offer = selection.offer
        error = offer.error if solution.error is None else solution.error
        super().__init__(selection.model, solution, offer.method, solution.quality or offer.quality, error)
        self.network = network
        self._selection = selection
        self._warns_aloud = False
        self._laws: dict[tuple[Place, LawKind], Law] = {}
        self._others: dict[str, Solution] = {offer.method: solution}

    def __getitem__(self, key: str | Node | tuple[str | Node, str | JobClass]) -> StationResult:
        return StationResult(self, self._place(key))

    @property
    def system(self) -> StationResult:
        """The whole network; `result.system["batch"]` for one class and those that it switches to."""
        return StationResult(self, (None, None))

    @functools.cached_property
    def stability(self) -> Stability:
        """The verdict, with the loads and the headroom, as `qm.stability` gives it."""
        verdict: Stability = ask(self._model, Question.STABILITY, Options())
        return verdict

    @property
    def bottleneck(self) -> str | None:
        """The station whose servers are busiest."""
        busy = {name: value for name in self.stations if (value := self[name].utilization) is not None}
        return max(busy, key=busy.__getitem__, default=None)

    def value(self, path: str | Callable[[Result], Any]) -> Any:
        """A metric, a parameter, or a function of this result.

        Paths look like "db.jobs", "db.batch.jobs", "system.response_time", "db.servers" and
        "db.waiting_time_distribution.ppf(0.95)" (or `.cdf`, `.sf`, `.pmf`).
        """
        if callable(path):
            return path(self)
        if found := self._parse(str(path)):
            return self._present(self._read(*found))
        if reading := self._law_reading(str(path)):
            return reading[1]
        return self._parameter(str(path))

    def interval(self, path: str | Callable[[Result], Any]) -> tuple[float, float]:
        """The (low, high) of whatever `value` takes. With an unknown error, it is all that is possible."""
        quality, widest = self.quality, (-math.inf, math.inf)
        if not callable(path):
            if found := self._parse(str(path)):
                low, high = self._bounds(*found)
                return float(low), float(high)
            reading = self._law_reading(str(path))
            quality, widest = reading[0].quality if reading else Quality.EXACT, (0.0, math.inf)
        value = self.value(path)
        return (value, value) if quality is Quality.EXACT else widest

    def explain(self) -> str:
        """Why this method and not the others, and what its answer promises."""
        selection = self._selection
        story = [
            f"Solved by {self.method} ({self.quality}), because {selection.reason}.",
            *self._solution.notes,
        ]
        if self.quality is not Quality.APPROXIMATE or self.error is not None:
            story.append(_PROMISES[self.quality])
        if (verdict := selection.stability) is not None:
            story.append(f"Stability is {verdict}".replace("is stable:", "is proved:", 1).rstrip(".") + ".")
        if (name := self.bottleneck) is not None:
            story.append(
                f"The busiest station is {name}, at {100 * self[name].utilization:.3g} % utilization."
            )
        lines = [*story, *(f"Warning: {text}" for text in self.warnings)]
        others = (
            textwrap.fill(line, 110, initial_indent="  ", subsequent_indent="    ")
            for line in selection.alternatives()
        )
        return "\n".join([*(textwrap.fill(line, 110) for line in lines), "", "Other methods:", *others])

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON data. An undefined or infinite value is None; "infinite" lists the latter."""
        data: dict[str, Any] = {
            "method": self.method,
            "quality": str(self.quality),
            "name": self.network.name,
        }
        data |= {"error": _finite(self.error), "warnings": list(self.warnings), "bottleneck": self.bottleneck}
        data |= {"system": {}, "stations": {}, "classes": {}, "intervals": {}, "infinite": []}
        for station, job_class in self._places():
            owner = (
                data
                if job_class is None
                else data["classes"].setdefault(job_class, {"system": {}, "stations": {}})
            )
            entry = owner["system"] if station is None else owner["stations"].setdefault(station, {})
            for metric, value in StationResult(self, (station, job_class)).to_dict().items():
                entry[metric] = _finite(value)
                path = ".".join(filter(None, (station or "system", job_class, metric)))
                if value == math.inf:
                    data["infinite"].append(path)
                if value is not None and self.quality is not Quality.EXACT:
                    data["intervals"][path] = [
                        _finite(float(end)) for end in self._bounds((station, job_class), metric)
                    ]
        return data

    def to_pandas(self, by_class: bool = False) -> Any:
        """A DataFrame with a row for each station, or for each class at each station."""
        pandas = require("pandas", "pandas")
        if by_class:
            keys = [(name, each) for name in self.stations for each in self._model.visitors.get(name, ())]
            index = pandas.MultiIndex.from_tuples(keys, names=["station", "class"])
        else:
            index = pandas.Index(self.stations, name="station")
        return pandas.DataFrame([self[key].to_dict() for key in index], index=index, dtype=float)

    def _places(self) -> Iterator[Place]:
        """Each station and then the system, each followed by its classes if there are several."""
        several = len(self._model.classes) > 1
        for station in self.stations:
            yield station, None
            yield from ((station, each) for each in self._model.visitors.get(station, ()) if several)
        yield None, None
        yield from ((None, each.name) for each in self._model.classes if several)

    def _rows(self) -> list[list[str]]:
        shown = [
            *_ALWAYS_SHOWN,
            *(metric for metric in _SHOWN_IF_ANY if (self._table(metric)[:-1] > 0).any()),
        ]
        rows = [["", *(re.sub("_probability|_fraction", "", metric).replace("_", " ") for metric in shown)]]
        for place in self._places():
            label = (place[0] or "system") if place[1] is None else f"  {place[1]}"
            rows.append([label, *(self._shown(place, metric) for metric in shown)])
        return rows

    def _shown(self, place: Place, metric: str) -> str:
        value = self._present(self._read(place, metric))
        if value is None or self.quality is Quality.EXACT or math.isinf(value):
            return tables.number(value)
        low, high = self._bounds(place, metric)
        reach = max(float(high) - value, value - float(low))
        return tables.number(value) + (
            f" ±{float(f'{reach:.2g}'):g}" if 1e-9 * value < reach < math.inf else ""
        )

    def _title(self) -> str:
        return f"{self.network.name or 'network'}: {self.quality}, by {self.method}"

    def __str__(self) -> str:
        return "\n".join(
            [self._title(), tables.as_text(self._rows()), *(f"Warning: {text}" for text in self.warnings)]
        )

    def __repr__(self) -> str:
        return str(self) if len(self.stations) <= 30 else f"<Result of {self._title()}>"

    def _repr_html_(self) -> str:
        return tables.as_html(self._rows(), " Warning: ".join([self._title(), *self.warnings]))

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_laws": {}}

    def _present(self, values: Array) -> float | None:
        return None if math.isnan(value := float(values)) else value

    def _law_reading(self, path: str) -> tuple[Law, float] | None:
        if (match := _LAW_PATH.fullmatch(path)) and (found := self._parse(match[1], tuple(LawKind))):
            place, kind = found
            if kind in tuple(LawKind) and hasattr(law := self._law(place, LawKind(kind)), match[2] or "mean"):
                return law, getattr(law, match[2])(float(match[3])) if match[2] else law.mean
        return None

    def _law(self, place: Place, kind: LawKind) -> Law:
        if (place, kind) not in self._laws:
            self._laws[place, kind] = self._find_law(place, kind)
        return self._laws[place, kind]

    def _find_law(self, place: Place, kind: LawKind) -> Law:
        cell, title = self._cell(place), StationResult(self, place)._title()
        if cell is None or (place[0] and place[1] and place[1] not in self._model.visitors[place[0]]):
            if kind is LawKind.JOBS:
                return CountDistribution.from_table([1.0])
            raise NoMethodError(f"{title} has no {kind}, because no job comes there")
        station, job_class = (None if number < 0 else number for number in cell)
        question = (kind, station, None if len(self._model.classes) == 1 else job_class)
        for offer, solution in self._solutions(*question):
            if solution.laws is not None and (law := solution.laws(*question)) is not None:
                for text in () if solution is self._solution else solution.warnings:
                    self.warnings += (f"{kind} of {title}: {text}",)
                    if self._warns_aloud:
                        warnings.warn(self.warnings[-1], QModelWarning, stacklevel=5)
                quality = solution.quality or offer.quality
                return attrs.evolve(
                    law, method=offer.method, quality=law.quality if quality is Quality.EXACT else quality
                )
        raise NoMethodError(f"no method can give the {kind} of {title}")

    def _solutions(
        self, kind: LawKind, station: int | None, job_class: int | None
    ) -> Iterator[tuple[Offer, Solution]]:
        """This solution, then those of the other methods that say they have the distribution, best first."""
        yield self._selection.offer, self._solution
        options = attrs.evolve(self._selection.options, settings={})
        selection = Selection(self._model, options, stability=self._selection.stability)
        for offer, _ in selection.ranked():
            solver = registry.find(Question.STEADY_STATE, offer.method)
            gives = getattr(solver, "gives", None)
            if (
                offer.method != self.method
                and gives is not None
                and gives(self._model, kind, station, job_class)
            ):
                try:
                    if offer.method not in self._others:
                        self._others[offer.method] = solver.solve(self._model, selection.options.restarted())
                except TimeLimitError:
                    raise
                except MethodError:
                    continue  # it withdrew, as under "auto"; the law that is found names its own method
                yield offer, self._others[offer.method]


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None
