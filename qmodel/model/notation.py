"""One-station networks in Kendall's notation."""

from __future__ import annotations

import math
import re
from typing import Any

from qmodel.errors import ModelError, Problem

from .distributions import Deterministic, Distribution, Erlang, Exponential, HyperExponential
from .network import Network
from .nodes import Delay, Sink, Source, Station

__all__ = ["kendall"]

_UNLIMITED = ("inf", "infinity", "∞", "oo")
_DISCIPLINES = {"siro": "random", "rss": "random", "lcfs-pr": "lcfs-preemptive", "lifo-pr": "lcfs-preemptive"}


def kendall(
    notation: str,
    *,
    arrival_rate: float | None = None,
    service_rate: float | None = None,
    interarrival: Distribution | None = None,
    service: Distribution | None = None,
    arrival_scv: float | None = None,
    service_scv: float | None = None,
    **station: Any,
) -> Network:
    """A network of one station, named "queue", fed by a Source named "arrivals".

    Parameters
    ----------
    notation
        `A/S/c[/K[/N]][/discipline]`. A law is M, D, E2 (Erlang), H2 (balanced means; give its scv), or G,
        GI, PH or MAP (give the law itself). With a finite source of N jobs, each job that is outside comes
        at `arrival_rate`, from a Delay named "arrivals".
    arrival_rate, service_rate
        One over the mean gap, and over the mean service time.
    interarrival, service
        The laws themselves, instead of the rates.
    arrival_scv, service_scv
        The squared coefficient of variation of an H2 law.
    **station
        More arguments for the Station, such as `patience`, or `servers` where the notation says "c".

    Examples
    --------
    >>> kendall("M/M/3/10", arrival_rate=2, service_rate=1).value("queue.capacity")
    10
    """
    fields = [field.strip().lower() for field in str(notation).split("/")]
    if len(fields) > 3 and re.fullmatch(r"[a-z-]{2,}", fields[-1]) and fields[-1] not in _UNLIMITED:
        word = fields.pop()
        station.setdefault("discipline", _DISCIPLINES.get(word, word))
    if not 3 <= len(fields) <= 5:
        raise _fault(notation, "it needs three to five fields", 'write it like "M/M/3" or "M/E2/1/10"')
    gaps = _law(notation, fields[0], arrival_rate, arrival_scv, interarrival, ("arrival", "interarrival"))
    work = _law(notation, fields[1], service_rate, service_scv, service, ("service", "service"))
    servers = _size(notation, fields[2], station.pop("servers", None), "servers")
    fields += ["inf"] * (5 - len(fields))
    same = fields[3] == fields[2] != "inf"
    capacity = servers if same else _size(notation, fields[3], station.pop("capacity", None), "capacity")
    population = _size(notation, fields[4], station.pop("population", None), "population")

    queue: Station | Delay
    if servers is None and capacity is None:
        if station:
            raise _fault(
                notation, f"{', '.join(station)} cannot apply where nobody waits", "give a number of servers"
            )
        queue = Delay("queue", service=work)
    else:
        queue = Station("queue", service=work, servers=servers or capacity, capacity=capacity, **station)
    if population is not None:
        outside = Delay("arrivals", service=gaps)
        return Network(outside >> queue >> outside, population=population, name=notation)
    if isinstance(gaps, Exponential):
        source = Source("arrivals", rate=arrival_rate or 1 / gaps.mean)
    else:
        source = Source("arrivals", interarrival=gaps)
    return Network(source >> queue >> Sink("done"), name=notation)


def _fault(notation: str, message: str, mend: str) -> ModelError:
    return ModelError(Problem("bad-notation", f"{notation!r}: {message}", mend=mend))


def _size(notation: str, field: str, given: int | None, keyword: str) -> int | None:
    if field in _UNLIMITED:
        return given
    if field.isdecimal() and given in (None, int(field)):
        return int(field)
    if given is None or field.isdecimal():
        raise _fault(
            notation,
            f"its {keyword} field is {field!r}",
            f"write a number there or pass {keyword}=, not both",
        )
    return given


def _law(
    notation: str,
    letter: str,
    rate: Any,
    scv: float | None,
    given: Distribution | None,
    words: tuple[str, str],
) -> Distribution:
    side, keyword = words
    if not re.fullmatch(r"m|d|e_?\d+|h_?2|g|gi|ph|map", letter):
        raise _fault(notation, f"{letter.upper()!r} is no law", "use M, D, E2, H2, G, GI, PH or MAP")
    if (rate is None) == (given is None):
        raise _fault(notation, f"it needs {side}_rate= or {keyword}=", "give exactly one of them")
    if scv is not None and not letter.startswith("h"):
        raise _fault(notation, f"{side}_scv applies to H2 alone", f"pass {keyword}=qm.fit(mean=..., scv=...)")
    if given is not None:
        if letter == "m" and not getattr(given, "is_exponential", False):
            raise _fault(notation, f"M is exponential, and {given!r} is not", "write G instead")
        return given
    exponential = Exponential(rate=rate)
    if letter == "m":
        return exponential
    if letter == "d":
        return Deterministic(value=exponential.mean)
    if letter.startswith("e"):
        return Erlang(phases=int(letter.lstrip("e_")), mean=exponential.mean)
    if not letter.startswith("h"):
        raise _fault(
            notation, f"a rate does not say which law {letter.upper()} is", f"pass {keyword}= instead"
        )
    if scv is None or not scv > 1:
        raise _fault(notation, "H2 needs its variability", f"pass {side}_scv= above 1")
    odds = (1 + math.sqrt((scv - 1) / (scv + 1))) / 2
    return HyperExponential(probabilities=[odds, 1 - odds], rates=[2 * odds * rate, 2 * (1 - odds) * rate])
