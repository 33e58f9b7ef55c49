"""Approximate mean value analysis of closed networks with many classes, on arrays `[station, class]`."""

from __future__ import annotations

import functools
from collections.abc import Callable

import attrs
import numpy as np
from numpy.typing import NDArray

from .arrays import Array, fixed_point, normalised_exp, ratio

__all__ = ["ClosedNetwork", "bard_schweitzer", "linearizer"]

_ACCURACY = 1e-7
_LINEARIZER_PASSES = 3


@attrs.frozen(eq=False)
class ClosedNetwork:
    """What mean value analysis needs to know.

    Attributes
    ----------
    visits, service, scv
        `[station, class]`: visits per cycle, and the mean and variability of service per visit.
    servers
        Of each station; infinite at a delay.
    ordered
        The stations at which a job waits for the work of others (FCFS), and does not share the servers.
    populations
        Of each class.
    """

    visits: Array
    service: Array
    scv: Array
    servers: Array
    ordered: NDArray[np.bool_]
    populations: Array

    @functools.cached_property
    def demands(self) -> Array:
        """Service per cycle."""
        return self.visits * self.service

    @functools.cached_property
    def reach(self) -> Array:
        """The most jobs that can be at each station."""
        return (self.visits > 0) @ self.populations

    @functools.cached_property
    def _pools(self) -> list[tuple[NDArray[np.intp], Array, Array]]:
        """The stations with several servers, in groups that share a waiting curve."""
        several = (self.servers > 1) & (self.servers < self.reach)
        return [
            (
                np.flatnonzero((self.servers == servers) & (self.reach == reach)),
                *_waiting_curve(servers, reach),
            )
            for servers, reach in set(zip(self.servers[several], self.reach[several], strict=True))
        ]

    @functools.cached_property
    def irregular(self) -> NDArray[np.intp]:
        """The ordered stations at which service is not one exponential law for all classes."""
        longest = np.where(self.visits > 0, self.service, 0).max(axis=1, keepdims=True)
        odd = (self.visits > 0) & ~(np.isclose(self.scv, 1) & np.isclose(self.service, longest, atol=0))
        return np.flatnonzero(self.ordered & odd.any(axis=1) & (self.servers < self.reach))

    def stretch(self, residence: Array, populations: Array, correction: Array | float) -> Array:
        """Time per visit over service time, by the arrival theorem, given a guess of the times per cycle."""
        cycle = residence.sum(axis=0)
        shares = residence / cycle
        seen = np.maximum(_others(shares, populations) + correction, 0)
        services_waited = seen * ((self.servers == 1) & (self.reach > 1))[:, None]
        for stations, found, waited in self._pools:
            services_waited[stations] = np.interp(seen[stations], found, waited)
        if (odd := self.irregular).size:
            service = self.service[odd]
            typical = ratio(_others(shares[odd] * service, populations), _others(shares[odd], populations))
            wait = services_waited[odd] * typical + self._residual_excess(residence, cycle, populations)
            services_waited[odd] = ratio(np.maximum(wait, 0), service)
        return np.asarray(1 + services_waited)

    def _residual_excess(self, residence: Array, cycle: Array, populations: Array) -> Array:
        """How much longer an arrival waits because what is left of a service is not a whole new one.

        A job that is soon back does not come at a random time, which Eager, Sorin and Vernon (2000) allow for
        by interpolation. The chance of waiting at several servers is Sakasegawa's (1977).
        """
        odd = self.irregular
        servers, busy = self.servers[odd, None], self.demands[odd] / cycle
        load = _others(busy, populations)
        excess = ratio(_others(busy * self.service[odd] * (self.scv[odd] - 1) / 2, populations), load)
        away = ratio(cycle - residence[odd], self.visits[odd])
        waits = np.minimum(load / servers, 1) ** (np.sqrt(2 * servers + 2) - 1)
        return np.asarray(waits / servers * excess * ratio(away, away + np.abs(excess)))


def bard_schweitzer(network: ClosedNetwork) -> Array:
    """Times per cycle `[station, class]`, if one job less left every class spread as it is."""
    return network.demands * np.exp(
        _settle(network, network.populations, 0.0, np.zeros_like(network.demands))
    )


def linearizer(network: ClosedNetwork, check_time: Callable[[str], object] = str) -> Array:
    """Times per cycle `[station, class]`, by Chandy and Neuse (1982).

    It solves the network with one job less of each class too, and learns from that how the spread shifts.
    """
    populations = network.populations
    fewer = populations - np.eye(len(populations))
    full = _settle(network, populations, 0.0, np.zeros_like(network.demands))
    reduced = [full] * len(populations)
    shifts = np.zeros((len(populations), *full.shape))  # [class of the missing job, station, class]
    correction = np.zeros_like(full)
    for _ in range(_LINEARIZER_PASSES):
        check_time("iterating")
        reduced = [
            _settle(network, fewer[missing], correction - shifts[:, :, missing].T, start)
            for missing, start in enumerate(reduced)
        ]
        shifts = np.array([_shares(network, each) for each in reduced]) - _shares(network, full)
        correction = np.einsum("mkc,mc->km", shifts, fewer)
        full = _settle(network, populations, correction, full)
    return network.demands * np.exp(full)


def _settle(network: ClosedNetwork, populations: Array, correction: Array | float, start: Array) -> Array:
    """The logarithms of the stretches that reproduce themselves."""

    def step(logarithms: Array) -> tuple[Array, Array]:
        residence = network.demands * np.exp(logarithms)
        stretch = network.stretch(residence, populations, correction)
        return np.log(stretch), ((network.demands * stretch - residence) / residence.sum(axis=0)).T

    return fixed_point(step, start, _ACCURACY)


def _shares(network: ClosedNetwork, logarithms: Array) -> Array:
    residence = network.demands * np.exp(logarithms)
    return ratio(residence, residence.sum(axis=0))


def _others(per_job: Array, populations: Array) -> Array:
    """For a job of each class, the sum of `per_job` over all other jobs."""
    return (per_job @ populations)[:, None] - per_job * (populations > 0)


def _waiting_curve(servers: float, reach: float) -> tuple[Array, Array]:
    """Mean jobs found, and mean services waited for, in M/M/servers/(reach - 1) at rising loads."""
    jobs = np.arange(reach)
    near_one = np.geomspace(0.05 / reach, 12, 200)
    log_loads = np.concatenate([-near_one[::-1], near_one])
    shape = np.append(0, np.log(servers / np.minimum(jobs[1:], servers)).cumsum())
    found = normalised_exp(shape + np.outer(log_loads, jobs))
    return found @ jobs, found @ np.maximum(jobs - servers + 1, 0) / servers
