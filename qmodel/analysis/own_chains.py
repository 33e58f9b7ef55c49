"""A user's own Markov chain, given as a function of its parameters, as the subject of a study."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from typing import Any

import attrs
import numpy as np

from qmodel.answers.flows import Array
from qmodel.answers.quality import Quality
from qmodel.errors import ModelError, NoMethodError

from .directions import Line
from .metrics import Reading, fault
from .series import OutsideError, Series, expand, polynomial_value
from .study import Point, Status, Trial

__all__ = ["ChainSlopes", "ChainStudy"]

_SOLVE_ERROR = 1e-10


@attrs.frozen(eq=False)
class ChainStudy:
    """Stands in for a `Study`. `build(**point)` gives the chain, and `metric(law)` reads its stationary law.

    `base` holds the parameters that a point leaves out.
    """

    build: Callable[..., Any]
    metric: Callable[[Array], Any] | None = attrs.field()
    base: Point = attrs.field(factory=dict)

    @metric.validator
    def _is_function(self, _: object, metric: object) -> None:
        if not (metric is None or callable(metric)):
            raise fault(f"{metric!r} is no metric of a chain", "give a function of its stationary law")

    def check_paths(self, paths: Iterable[Any]) -> None:
        """Raise unless `build` takes just these keywords."""
        try:
            inspect.signature(self.build).bind(**dict.fromkeys(paths))
        except TypeError as error:
            raise fault(
                f"the chain cannot be built: {error}", "name the parameters of its function"
            ) from error

    def chain(self, point: Point) -> Any:
        """The chain at a point."""
        if not hasattr(chain := self.build(**{**self.base, **point}), "stationary"):
            raise fault(f"the function gives {chain!r}", "return a DiscreteChain or a ContinuousChain")
        return chain

    def read(self, law: Array) -> Array:
        """The metric, or without one the law itself."""
        return np.asarray(law if self.metric is None else self.metric(law), dtype=float)

    def status(self, point: Point) -> Status:
        """Whether the function builds a chain at this point."""
        try:
            self.chain(point)
        except ModelError:
            return Status.INVALID
        return Status.SOLVED

    def trial(self, point: Point) -> Trial:
        """Solve at a point and read the metric."""
        try:
            law = self.chain(point).stationary()
        except (ModelError, NoMethodError) as error:
            return Trial.unanswered(point, error, 1)
        if (values := self.read(law)).ndim:
            raise fault("the metric gives an array", "measure one number, such as lambda law: law[0]")
        value = float(values)
        return Trial(point, Status.SOLVED, (Reading(value, value, value, Quality.EXACT),), method="ctmc")


@attrs.frozen(eq=False)
class ChainSlopes:
    """The entries of the matrix are differentiated numerically, and the law by the chain's own recursion."""

    study: ChainStudy

    def along(self, line: Line, order: int) -> Series:
        from scipy import sparse

        def matrix_at(t: float) -> Any:
            chain = self.study.chain(line.at(t))
            return chain.matrix if hasattr(chain, "matrix") else chain.generator

        def entries(t: float) -> Array:
            matrix = matrix_at(t)
            if np.count_nonzero(values := matrix[rows, columns]) < matrix.count_nonzero():
                raise OutsideError("the chain gains a transition")
            return np.asarray(values)

        def as_derivative(values: Array) -> Any:
            rates = sparse.csr_array((values * (rows != columns), (rows, columns)), shape=pattern.shape)
            return rates - sparse.diags_array(rates.sum(axis=1))

        pattern = abs(matrix_at(0)) + abs(matrix_at(1))
        rows, columns = pattern.nonzero()
        inputs = expand(entries, order, line.one_sided)
        factorials = np.cumprod([1.0, *range(1, order + 1)])
        partials = {
            ("t",) * k: as_derivative(inputs.coefficients[k] * factorials[k]) for k in range(1, order + 1)
        }
        expansion = self.study.chain(line.centre).derivatives(partials)
        law = np.array([expansion[("t",) * k] / factorials[k] for k in range(order + 1)])
        if self.study.metric is None:
            series = Series(law, np.zeros_like(law))
        else:
            series = expand(lambda t: self.study.read(polynomial_value(law, t)), order, line.one_sided)
        return series.blurred(_SOLVE_ERROR + inputs.relative_errors)
