"""Derivatives of a stationary law in its parameters, to any order."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Mapping

import numpy as np

from qmodel.errors import ModelError, Problem

from .elimination import Array
from .refinement import net_inflow
from .stationary import Balance
from .structure import Matrix, Sparse, transitions

__all__ = ["Expansion", "Names", "multi_index"]

Names = tuple[str, ...]


def multi_index(names: str | Names) -> Names:
    """One name or several as a sorted tuple, since the order of differentiation does not matter."""
    return (names,) if isinstance(names, str) else tuple(sorted(names))


class Expansion:
    """The Taylor series of a stationary law. `expansion["a", "a", "b"]` is a third derivative.

    Leibniz's rule on `law @ Q = 0` gives each derivative from those of lower order, by one more solve with
    the same factors. Each is computed when first read.

    Parameters
    ----------
    balance
        The solved chain.
    derivative
        Maps a sorted tuple of parameter names to that partial derivative of the generator (or of the
        stochastic matrix), or to None where it is zero. The diagonal is not read.
    """

    def __init__(self, balance: Balance, derivative: Callable[[Names], Matrix | None]) -> None:
        self._balance, self._derivative = balance, derivative
        self._laws: dict[Names, Array] = {(): balance.law}
        self._rates: dict[Names, Sparse | None] = {}

    def __getitem__(self, names: str | Names) -> Array:
        index = multi_index(names)
        if index not in self._laws:
            self._laws[index] = self._balance.solve(-self._known_terms(Counter(index)))
        return self._laws[index].copy()

    def taylor(self, shift: Mapping[str, float], order: int) -> Array:
        """The Taylor polynomial of this `order`, for the law after each parameter has moved by `shift`."""
        return self._terms(shift, range(_whole("order", order) + 1))

    def remainder(self, shift: Mapping[str, float], order: int, terms: int = 3) -> Array:
        """An estimate, not a bound, of the true law less `taylor`: the next few `terms` of the series."""
        first = _whole("order", order) + 1
        return self._terms(shift, range(first, first + _whole("terms", terms)))

    def _known_terms(self, orders: Counter[str]) -> Array:
        """Leibniz's sum for a derivative of `law @ Q`, without the term that holds the unknown."""
        total = np.zeros_like(self._balance.law)
        for taken in itertools.product(*(range(order + 1) for order in orders.values())):
            part = Counter(dict(zip(orders, taken, strict=True)))
            if any(taken) and (rates := self._rates_for(tuple(part.elements()))) is not None:
                ways = math.prod(map(math.comb, orders.values(), taken))
                total += ways * net_inflow(self[tuple((orders - part).elements())], rates)
        return total

    def _rates_for(self, index: Names) -> Sparse | None:
        if index not in self._rates:
            matrix = self._derivative(index)
            self._rates[index] = None if matrix is None else transitions(matrix)
        return self._rates[index]

    def _terms(self, shift: Mapping[str, float], degrees: range) -> Array:
        total = np.zeros_like(self._balance.law)
        for degree in degrees:
            for index in itertools.combinations_with_replacement(sorted(shift), degree):
                powers = Counter(index).items()
                total += self[index] * math.prod(shift[name] ** k / math.factorial(k) for name, k in powers)
        return total


def _whole(name: str, value: int) -> int:
    if not isinstance(value, int | np.integer) or value < 0:
        raise ModelError(Problem("bad-value", f"{name} is {value!r}", mend="give a whole number from 0"))
    return int(value)
