"""Normalising constants of closed product-form networks (Buzen 1973), as logarithms.

An array of constants has one axis for each chain and holds log G(n) for every population n, up to a common
term. A station is its `demands`, one for each chain, and its `ratios`: the reciprocals of its total speed
with 1, 2, ... jobs, of which the last holds on. Nothing is ever subtracted, so nothing cancels.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..closed_form.birth_death import Array, log_products, normalized

__all__ = [
    "Factor",
    "add_station",
    "complements",
    "delay_constants",
    "joint_law",
    "log_convolve",
    "mean_jobs",
    "station_constants",
    "throughputs",
    "total_law",
    "totals",
]

# Two blocks of this logarithmic range can be multiplied without leaving the range of a float.
_BLOCK_RANGE = 300


class Factor(NamedTuple):
    """One station's part in the product form."""

    demands: Array
    ratios: Array


def totals(shape: Sequence[int]) -> NDArray[np.int_]:
    """The number of jobs of all chains at each point of a lattice of populations."""
    return functools.reduce(np.add.outer, map(np.arange, shape), np.array(0))


def delay_constants(think_times: Array, populations: Sequence[int]) -> Array:
    """The constants of a network of delays alone, with these total demands."""
    axes = (
        log_products(time / np.arange(1, n + 1)) for time, n in zip(think_times, populations, strict=True)
    )
    return functools.reduce(np.add.outer, axes, np.array(0.0))


def station_constants(factor: Factor, shape: Sequence[int]) -> Array:
    """The constants of a network of one station."""
    jobs, demand = totals(shape), factor.demands.sum()
    steps = np.arange(jobs.flat[-1])
    logs = log_products(demand * factor.ratios.take(steps, mode="clip"))
    if len(shape) == 1 or demand == 0:
        return logs[jobs]
    mixes = delay_constants(factor.demands / demand, [size - 1 for size in shape])
    return np.asarray((logs + log_products(steps.astype(float) + 1))[jobs] + mixes)


def add_station(constants: Array, factor: Factor) -> Array:
    """The constants of a network with one more station.

    The cost is that of one pass over the lattice for each of the station's ratios.
    """
    demands, ratios = factor.demands, factor.ratios[: max(sum(constants.shape) - constants.ndim, 1)]
    if constants.ndim > 1 or len(ratios) == 1:
        head = np.full_like(constants, -np.inf)
        for ratio in ratios[:-1]:
            np.logaddexp(head, constants, out=head)
            constants = _add_one_job(constants, demands * ratio)
        return np.asarray(np.logaddexp(head, _add_geometric(constants, demands * ratios[-1])))
    logs = log_products(demands * ratios[:-1])
    result, last = log_convolve(constants, logs[:-1]), len(logs) - 1
    tail = logs[-1] + _add_geometric(constants[:-last], demands * ratios[-1])
    np.logaddexp(result[last:], tail, out=result[last:])
    return result


def complements(constants: Array, factors: Sequence[Factor]) -> Iterator[Array]:
    """For each of `factors`, the constants with all the others added, by halving."""
    if len(factors) == 1:
        yield constants
    elif factors:
        left, right = factors[: len(factors) // 2], factors[len(factors) // 2 :]
        yield from complements(functools.reduce(add_station, right, constants), left)
        yield from complements(functools.reduce(add_station, left, constants), right)


def joint_law(station: Array, complement: Array, population: Sequence[int]) -> Array:
    """The law of the jobs of each chain at a station, from its own constants and those of the rest."""
    within = tuple(slice(jobs + 1) for jobs in population)
    return normalized(station[within] + np.flip(complement[within]))


def total_law(joint: Array) -> Array:
    """The law of the jobs of all chains together."""
    return np.bincount(totals(joint.shape).ravel(), joint.ravel()).astype(float)


def throughputs(constants: Array, population: Sequence[int]) -> Array:
    """The cycles per unit time of each chain: G(N - e) / G(N)."""
    return np.exp(_with_one_less(constants, population) - float(constants[tuple(population)]))


def mean_jobs(constants: Array, demands: Array, populations: Sequence[Sequence[int]]) -> list[float]:
    """The mean jobs at a single server that is already in `constants`, at each of several populations."""
    doubled = _add_geometric(constants, demands)
    return [float(demands @ np.exp(_with_one_less(doubled, n) - constants[tuple(n)])) for n in populations]


def log_convolve(first: Array, second: Array) -> Array:
    """The convolution of two sequences given as logarithms, as long as `first`. Zeros may only trail.

    Each is cut into blocks of moderate range, which are scaled and convolved as plain numbers.
    """
    result = np.full(len(first), -np.inf)
    for (i, a, a_scale), (j, b, b_scale) in itertools.product(_blocks(first), _blocks(second)):
        if (room := len(first) - i - j) > 0:
            part = np.log(np.convolve(a[:room], b[:room])[:room]) + (a_scale + b_scale)
            target = result[i + j : i + j + len(part)]
            np.logaddexp(target, part, out=target)
    return result


def _blocks(logs: Array) -> list[tuple[int, Array, float]]:
    logs = logs[: np.count_nonzero(logs > -np.inf)]
    bands = np.abs(np.diff(logs)).cumsum() // _BLOCK_RANGE
    edges = [0, *(np.flatnonzero(np.diff(bands, prepend=0)) + 1), len(logs)]
    return [(i, np.exp(logs[i:j] - logs[i]), logs[i]) for i, j in itertools.pairwise(edges)]


def _with_one_less(constants: Array, population: Sequence[int]) -> Array:
    logs = np.full(len(population), -np.inf)
    for chain, jobs in enumerate(population):
        if jobs:
            logs[chain] = constants[*population[:chain], jobs - 1, *population[chain + 1 :]]
    return logs


def _add_one_job(constants: Array, demands: Array) -> Array:
    """H(n) = sum over chains of D G(n - e)."""
    result = np.full_like(constants, -np.inf)
    for chain in np.flatnonzero(demands):
        target, source = np.moveaxis(result, chain, 0)[1:], np.moveaxis(constants, chain, 0)[:-1]
        np.logaddexp(target, source + math.log(demands[chain]), out=target)
    return result


def _add_geometric(constants: Array, demands: Array) -> Array:
    """H(n) = G(n) + sum over chains of D H(n - e): one scan along the longest axis, level by level."""
    used = sorted(np.flatnonzero(demands), key=lambda chain: constants.shape[chain])
    if not used:
        return constants
    *others, along = used
    ramp = math.log(demands[along]) * np.arange(constants.shape[along])
    if constants.ndim == 1:
        return np.asarray(np.logaddexp.accumulate(constants - ramp) + ramp)
    axes = [*others, along], [*range(len(others)), -1]
    moved = np.moveaxis(constants, *axes) - ramp
    shape = moved.shape[: len(others)]
    rows = moved.reshape(math.prod(shape), *moved.shape[len(others) :])
    levels = totals(shape).ravel()
    for level in np.split(levels.argsort(kind="stable"), np.bincount(levels).cumsum()[:-1]):
        block = rows[level]
        for axis, chain in enumerate(others):
            stride = math.prod(shape[axis + 1 :])
            some = level // stride % shape[axis] > 0
            block[some] = np.logaddexp(block[some], rows[level[some] - stride] + math.log(demands[chain]))
        rows[level] = np.logaddexp.accumulate(block, axis=-1)
    return np.asarray(np.moveaxis(rows.reshape(moved.shape) + ramp, *axes[::-1]))
