"""Arrivals from outside."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qmodel.model import Schedule, Source
from qmodel.model.distributions import MAP

from .layout import Clock, Layout
from .measures import Measure
from .moves import Moves
from .routes import Routes
from .trips import Kind, Trip

__all__ = ["SourceEvents"]


class SourceEvents:
    """The events of one Source.

    Attributes
    ----------
    clock
        The phase of the gap, unless arrivals are Poisson.
    rates
        Else their rate by the jobs in the network. For a Schedule it is one parameter, set to the top rate.
    """

    def __init__(self, routes: Routes, source: Source, job_class: int, layout: Layout) -> None:
        self.routes, self.name, self.trip = routes, source.name, Trip(Kind(job_class), new=True)
        gaps, rate, title = source.interarrival, source.rate, f"{source.name}.phase"
        self.clock: Clock | None = None
        if isinstance(gaps, MAP):
            self.clock = layout.process(title, gaps.stationary, gaps.d0, gaps.d1)
        elif gaps is not None:
            self.clock = layout.clock(title, gaps)
        rate = max(rate.rates) if isinstance(rate, Schedule) else rate
        self.rates = layout.table(rate if isinstance(rate, tuple) else [rate or 0])
        # A batch is drawn job by job: after each, whether it was the last.
        sizes = [source.batch_sizes.get(size, 0.0) for size in range(max(source.batch_sizes) + 2)]
        at_least = np.cumsum(sizes[::-1])[::-1]
        self._ends = [
            layout.chances(
                [(sizes[jobs] / at_least[jobs], True), (at_least[jobs + 1] / at_least[jobs], False)]
            )
            for jobs in range(len(sizes) - 1)
        ]

    def open(self, moves: Moves) -> Moves:
        """Time 0."""
        return self.clock.start(moves) if self.clock else moves

    def events(self, moves: Moves) -> Iterator[Moves]:
        """The gap goes on, or ends with a batch."""
        if self.clock is None:
            by_jobs = len(self.rates) > 1
            moves = moves.scaled(self.rates[self.routes.census.count(moves)] if by_jobs else self.rate)
        else:
            yield from self.clock.advance(moves)
            moves = self.clock.expiries(moves)
            if self.clock.expiries.target is None:
                moves = self.clock.start(moves)
        for options in self._ends:
            parts = {last: moves.scaled(chance) if len(options) > 1 else moves for chance, last in options}
            if True in parts:
                yield parts[True]
            if not len(moves := parts.get(False, moves.gather([]))):
                return
            before = len(moves)
            moves = moves.count(self.routes.meter(Measure.CHAIN_ARRIVALS, self.trip.kind.job_class))
            moves = self.routes.onward(moves, self.name, self.trip)
            if len(moves) > before and options is not self._ends[-2]:
                moves = moves.merged()

    @property
    def rate(self) -> int:
        """The index of the Poisson rate."""
        return int(self.rates.parameters[0])
