"""Mean value analysis of single servers and delays (Reiser and Lavenberg 1980)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from ..closed_form.birth_death import Array
from .constants import totals

__all__ = ["mean_values"]

_FEW_STATIONS = 12


def mean_values(
    demands: Array,
    think_times: Array,
    populations: Sequence[int],
    check_time: Callable[[], None] = lambda: None,
) -> tuple[Array, Array]:
    """Throughputs and queue lengths with one job less in each chain in turn, and then with all jobs.

    By the arrival theorem these are the states that the jobs of each chain, and then an outsider, find.

    Parameters
    ----------
    demands
        [station, chain]: the work that one cycle brings to each single server.
    think_times
        The same for all delays together.
    populations
        The jobs of each chain, one or more.
    check_time
        Called now and then, so that it can stop a long run by raising.

    Returns
    -------
    throughputs, jobs
        Arrays [population, chain] and [population, station].

    Examples
    --------
    >>> throughputs, jobs = mean_values(np.array([[0.5]]), np.array([2.0]), [3])
    >>> throughputs.round(6)
    array([[0.769231],
           [1.098592]])
    """
    if len(populations) == 1:
        return _one_chain(demands[:, 0].copy(), float(think_times[0]), populations[0], check_time)
    return _several_chains(demands, think_times, populations, check_time)


def _one_chain(
    demands: Array, think_time: float, population: int, check_time: Callable[[], None]
) -> tuple[Array, Array]:
    if len(demands) <= _FEW_STATIONS and population < 1024:
        return _few_stations(demands.tolist(), think_time, population)
    throughput = before = 0.0
    jobs = found = np.zeros(len(demands))
    for n in range(1, population + 1):
        if not n % 1024:
            check_time()
        before, found = throughput, jobs
        jobs = found + 1.0
        throughput = n / (think_time + jobs.dot(demands))
        jobs *= demands
        jobs *= throughput
    return np.array([[before], [throughput]]), np.array([found, jobs])


def _few_stations(demands: list[float], think_time: float, population: int) -> tuple[Array, Array]:
    """The same on lists, since an array operation costs as much as a dozen on floats."""
    throughput = before = 0.0
    times = found = demands
    for n in range(1, population + 1):
        before, found = throughput, times
        times = [demand + demand * before * time for demand, time in zip(demands, found)]  # noqa: B905
        throughput = n / sum(times, think_time)
    throughputs = np.array([[before], [throughput]])
    return throughputs, throughputs * (found, times)


def _several_chains(
    demands: Array, think_times: Array, populations: Sequence[int], check_time: Callable[[], None]
) -> tuple[Array, Array]:
    """All populations of one total at a time, keeping only the last total's."""
    shape = [jobs + 1 for jobs in populations]
    strides = np.array([math.prod(shape[chain + 1 :]) for chain in range(len(shape))])
    levels = totals(shape).ravel().astype(np.min_scalar_type(sum(populations)))
    order, ends = levels.argsort(kind="stable"), np.bincount(levels).cumsum()
    place = np.zeros(len(levels), dtype=np.intp)  # each population's place among those of its total
    throughputs, jobs = np.zeros((len(shape), 1)), np.zeros((len(demands), 1))
    for start, end in itertools.pairwise(ends):
        check_time()
        points, before, found = order[start:end], throughputs, jobs
        counts = np.array(np.unravel_index(points, shape))
        sources = place[points - strides[:, None] * (counts > 0)]
        place[points] = np.arange(len(points))
        present = found + 1
        cycles = demands.T @ present + think_times[:, None]
        throughputs = counts / np.take_along_axis(cycles, sources, axis=1)
        jobs = np.zeros((len(demands), len(points)))
        for chain, source in enumerate(sources):
            share = (present * demands[:, chain, None]).take(source, axis=1)
            share *= throughputs[chain]
            jobs += share
    last = sources[:, 0]
    return np.hstack([before[:, last], throughputs]).T, np.hstack([found[:, last], jobs]).T
