"""Distributions as the engine samples them."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from qmodel.answers.flows import Array as Floats
from qmodel.errors import MethodError
from qmodel.model.distributions import MAP, Deterministic, Distribution, Empirical, Erlang, Gamma

from .engine.memory import Array, Memory
from .engine.sampling import CELL_BITS, OCTAVES
from .engine.state import Phase, Sampler

__all__ = ["LawTables", "cumulative", "spread_of_squares", "unseen_share"]

_CELLS = np.arange((OCTAVES << CELL_BITS) + 1)
_TAILS = 0.5 ** (1 + (_CELLS >> CELL_BITS)) * (1 - _CELLS % 2**CELL_BITS / 2 ** (CELL_BITS + 1))
_MOST_CORRECTION = 1e-3


def cumulative(memory: Memory, weights: Any) -> Array[float]:
    """Weights as the cumulative probabilities that `sampling.pick` takes."""
    sums = np.cumsum(weights, dtype=float)
    return Array.of(memory, sums / sums[-1])


class LawTables:
    """Writes each distinct law into a memory once, however many streams draw from it."""

    def __init__(self, memory: Memory) -> None:
        self._memory = memory
        self._laws: dict[Distribution, dict[str, Any]] = {}
        self._shapes: dict[bytes, Array[float]] = {}

    def fields(self, law: Distribution) -> dict[str, Any]:
        """The fields of an engine `Law`, but for its stream."""
        if law not in self._laws:
            self._laws[law] = self._write(law)
        return self._laws[law]

    def _write(self, law: Distribution) -> dict[str, Any]:
        if law.is_exponential:
            return {"sampler": Sampler.EXPONENTIAL, "scale": law.mean}
        if isinstance(law, Deterministic | Empirical):
            values = np.sort(np.array(law.samples if isinstance(law, Empirical) else [law.value], float))
            return {"sampler": Sampler.SAMPLES, "values": Array.of(self._memory, values)}
        if isinstance(law, MAP):
            endings = np.hstack([law.d1, np.zeros((law.order, 1))])
            return self._phases(law.stationary, law.d0, endings) | {"correlated": True}
        if not isinstance(law, Erlang | Gamma) and (phases := law.phase_type()) is not None:
            endings = np.hstack([np.zeros(phases.matrix.shape), phases.exits[:, None]])
            return self._phases(phases.alpha, phases.matrix, endings)
        return self._quantiles(law)

    def _phases(self, initial: Floats, generator: Floats, endings: Floats) -> dict[str, Any]:
        """A chain with one more phase, the last, which takes no time and leads on by `initial`."""
        memory, order = self._memory, len(initial)
        phases = [Phase.create(memory, mean=mean) for mean in (*(-1 / generator.diagonal()), 0.0)]
        rates = np.zeros((order + 1, 2, order + 1))
        rates[:-1, 0, :-1], rates[:-1, 1], rates[-1, 0, :-1] = generator, endings, initial
        for phase, row in zip(phases, rates, strict=True):
            ends, successors = np.nonzero(row > 0)
            phase.odds = cumulative(memory, row[ends, successors])
            phase.successors = Array.of(memory, [phases[number] for number in successors])
            phase.first_ending = int(np.count_nonzero(ends == 0))
        return {"sampler": Sampler.PHASES, "phase": phases[-1]}

    def _quantiles(self, law: Distribution) -> dict[str, Any]:
        """Laws that differ only in scale share a table, so that a large model stays in cache."""
        table = _quantile_table(law)
        scale = table[1, 8 << CELL_BITS]
        shape = (table / scale).ravel()
        key = shape.astype(np.float32).tobytes()
        if key not in self._shapes:
            self._shapes[key] = Array.of(self._memory, shape)
        return {"sampler": Sampler.QUANTILES, "scale": scale, "values": self._shapes[key]}


@functools.lru_cache(maxsize=64)
def _quantile_table(law: Distribution) -> Floats:
    """The quantiles at `_TAILS` from below and above, scaled so that interpolation keeps the mean."""
    table = np.array([law.ppf(_TAILS), law.ppf(1 - _TAILS)])
    if not np.isfinite(table[:, : 24 << CELL_BITS]).all():
        raise MethodError(f"the quantiles of {law!r} cannot be computed")
    # Some laws of scipy.stats give up far in a tail. The last quantile that they give holds on.
    known = np.where(np.isfinite(table), table, np.nan)
    table = np.array([np.fmin.accumulate(known[0]), np.fmax.accumulate(known[1])])
    correction = law.mean / -np.trapezoid(table, _TAILS).sum()
    return np.asarray(table * correction if abs(correction - 1) < _MOST_CORRECTION else table)


def unseen_share(law: Distribution, draws: float, order: float) -> float:
    """Roughly, the share of E[X^order] that lies in a tail too rare for so many draws to have shown it."""
    if law.is_exponential or isinstance(law, Deterministic | Erlang) or not 0 < law.mean < np.inf:
        return 0.0
    times, survival = _survival(law)
    rare = survival < 3 / max(draws, 3)
    whole = law.moment(order)
    return (
        1.0 if whole == np.inf else min(float(np.trapezoid(survival[rare], times[rare] ** order)) / whole, 1)
    )


def spread_of_squares(law: Distribution) -> float:
    """Roughly E[X^4] / E[X^2]^2, as ten million draws show it. It sets how noisy a mean wait is."""
    if law.scv <= 2:
        return 1 + 5 * law.scv
    times, survival = _survival(law)
    sizes, seen = times / law.mean, survival * (survival > 1e-7)
    return float(np.trapezoid(seen, sizes**4) / (1 + np.trapezoid(seen, sizes**2)) ** 2)


@functools.lru_cache(maxsize=4096)
def _survival(law: Distribution) -> tuple[Floats, Floats]:
    """P(X > t) over decade after decade, until nothing is left of it."""
    times, survival = np.zeros(0), np.zeros(0)
    while len(times) < 300 and (not len(times) or survival[-1] * (times[-1] / law.mean) ** 2 > 1e-7):
        more = law.mean * 10 ** (np.arange(len(times), len(times) + 24) / 12)
        times, survival = np.append(times, more), np.append(survival, law.sf(more))
    return times, survival
