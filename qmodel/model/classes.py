"""Classes of jobs."""

from __future__ import annotations

from typing import Any

import attrs

from .values import plain, whole

__all__ = ["DEFAULT_CLASS", "JobClass", "class_name", "name_of"]

DEFAULT_CLASS = "job"


def name_of(thing: Any) -> Any:
    """The name of a node or a class that was given by name or as the object."""
    return getattr(thing, "name", thing)


def class_name(job_class: str | JobClass | None) -> str | None:
    return job_class.name if isinstance(job_class, JobClass) else job_class


@attrs.frozen
class JobClass:
    """A kind of job. It needs declaring only to give it one of these values.

    Parameters
    ----------
    population
        The number of jobs that circulate for ever; this makes the class closed.
    reference
        The station, or its name, where a closed class starts and its cycles are counted.
    priority
        Higher goes first at stations with a priority discipline.
    """

    name: str
    population: int | None = attrs.field(default=None, kw_only=True, converter=whole)
    reference: str | None = attrs.field(default=None, kw_only=True, converter=name_of)
    priority: float = attrs.field(default=0, kw_only=True, converter=plain)
