"""The derivatives of a metric, as `sensitivity` returns them."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from numbers import Real
from typing import Any

import attrs
import numpy as np

from qmodel.answers import tables
from qmodel.answers.flows import Array
from qmodel.answers.quality import Quality
from qmodel.errors import PathError, Problem, suggestion
from qmodel.result import Result

from . import plots
from .directions import Names, Neighbourhood, Slopes
from .metrics import fault, whole_number

__all__ = ["Sensitivity"]


@attrs.frozen(eq=False, repr=False)
class Sensitivity:
    """`found["a"]` is a first derivative, and `found["a", "a", "b"]` a third.

    Attributes
    ----------
    metric, order
        What was differentiated, and how often.
    parameters
        The point at which it was.
    method, quality
        How, and the quality of the values from which the derivatives come.
    warnings
        Those of the solves, each once, and any doubt about a derivative.
    result
        The solution at that point; None for a chain of your own.
    """

    metric: str
    parameters: Mapping[str, float]
    order: int
    method: str
    quality: Quality
    warnings: tuple[str, ...]
    result: Result | None
    _partials: Mapping[Names, tuple[Array, Array]]
    _around: Neighbourhood
    _slopes: Slopes

    def __getitem__(self, paths: str | Names) -> Any:
        return _plain(self._find(*((paths,) if isinstance(paths, str) else paths))[0])

    __iter__ = None

    @property
    def value(self) -> Any:
        """The metric itself."""
        return self[()]

    @property
    def chain(self) -> Any:
        """The model's Markov chain, if it was used. "state_probabilities" follow its `states`."""
        return getattr(self._slopes, "chain", None)

    @property
    def gradient(self) -> dict[str, Any]:
        """The first derivatives by path."""
        return {path: self[path] for path in self.parameters}

    @property
    def elasticities(self) -> dict[str, float]:
        """The percentage by which the metric moves for 1 % more of each parameter, the strongest first."""
        return {path: elasticity for path, (elasticity, _) in self._ranked().items()}

    def error(self, *paths: str) -> Any:
        """The estimated numerical error of a derivative; if it is simulated, its 95 % half-width."""
        return _plain(self._find(*paths)[1])

    def interval(self, *paths: str) -> tuple[Any, Any]:
        """The (low, high) of a derivative. That of an approximation is not known, so it is unbounded."""
        value, error = self._find(*paths)
        reach = error if self.quality in (Quality.EXACT, Quality.SIMULATED) else math.inf
        return _plain(value - reach), _plain(value + reach)

    def taylor(self, shift: Mapping[str, float]) -> Any:
        """The Taylor polynomial, for the metric after each parameter named has moved by so much."""
        moves = self._moves(shift)
        terms = (
            value
            * math.prod(moves.get(path, 0) ** k / math.factorial(k) for path, k in Counter(names).items())
            for names, (value, _) in self._partials.items()
        )
        return _plain(np.sum(list(terms), axis=0))

    def remainder(self, shift: Mapping[str, float], terms: int = 3) -> Any:
        """An estimate, not a bound, of the true metric less `taylor`: the next few `terms` of the series.

        It is infinite if the shift makes the model unstable or invalid, where the polynomial means nothing.
        """
        last, moves = self.order + whole_number("terms", terms, 1, 8), self._moves(shift)
        if not moves:
            return self.value * 0
        if (
            self._around.status({path: self.parameters[path] + move for path, move in moves.items()})
            != "solved"
        ):
            return self.value * 0 + math.inf
        # A short step would leave the high coefficients to rounding.
        stretch = min(0.75 * (abs(self.parameters[path]) or 1) / abs(move) for path, move in moves.items())
        series = self._around.series(
            self._slopes, {path: move * stretch for path, move in moves.items()}, last
        )
        return _plain(series.stretched(1 / stretch).coefficients[self.order + 1 :].sum(axis=0))

    def plot(self, ax: Any = None, most: int = 15) -> Any:
        """A tornado plot of the `most` strongest elasticities; return the matplotlib axes."""
        return plots.tornado(self.metric, dict(list(self._ranked().items())[:most]), ax)

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data."""
        derivatives = [
            {"wrt": list(names), "value": value.tolist(), "error": error.tolist()}
            for names, (value, error) in self._partials.items()
            if names
        ]
        data = {"metric": self.metric, "value": self._find()[0].tolist(), "parameters": dict(self.parameters)}
        trust = {"method": self.method, "quality": str(self.quality), "warnings": list(self.warnings)}
        return data | trust | {"derivatives": derivatives}

    def _find(self, *paths: str) -> tuple[Array, Array]:
        for path in paths:
            if path not in self.parameters:
                mend = suggestion(path, self.parameters)
                raise PathError(Problem("unknown-path", f"no derivative was taken in {path!r}", mend=mend))
        if len(paths) > self.order:
            message = f"the derivatives go up to order {self.order}"
            raise PathError(Problem("unknown-path", message, mend=f"ask for order={len(paths)}"))
        return self._partials[tuple(sorted(paths))]

    def _moves(self, shift: Mapping[str, float]) -> dict[str, float]:
        if not isinstance(shift, Mapping) or not all(isinstance(move, Real) for move in shift.values()):
            raise fault(f"the shift is {shift!r}", "give {path: change}")
        for path in shift:
            self._find(path)
        return {path: float(move) for path, move in shift.items() if move}

    def _ranked(self) -> dict[str, tuple[float, float]]:
        if np.ndim(self.value) or not self.value:
            raise fault(f"{self.metric} is an array or 0, so it has no elasticities", "read .gradient")
        shares = {path: value / self.value for path, value in self.parameters.items()}
        pairs = {path: (self[path] * share, self.error(path) * abs(share)) for path, share in shares.items()}
        return dict(sorted(pairs.items(), key=lambda item: -abs(item[1][0])))

    def __repr__(self) -> str:
        trust = f"{self.quality}, by {self.method}"
        if np.ndim(self.value):
            return f"<Sensitivity of {self.metric} to order {self.order}: {trust}>"
        elasticities = self.elasticities if self.value else dict.fromkeys(self.parameters, math.nan)
        rows = [["", "value", "derivative", "error", "elasticity"]] + [
            [
                path,
                f"{self.parameters[path]:.6g}",
                f"{self[path]:.6g}",
                f"{self.error(path):.1e}",
                f"{elasticity:.3g}",
            ]
            for path, elasticity in elasticities.items()
        ]
        title = f"{self.metric} = {self.value:.6g}: {trust}"
        return "\n".join([title, tables.as_text(rows), *(f"Warning: {text}" for text in self.warnings)])


def _plain(values: Array) -> Any:
    return values.copy() if np.ndim(values) else float(values) + 0.0  # no minus zero
