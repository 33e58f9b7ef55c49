"""The modelling language. It knows nothing of compilers or solvers."""

from .classes import JobClass
from .flow import Edge, Flow, Node
from .network import Network
from .nodes import AnyStation, Delay, Fork, Join, Router, Sink, Source, Station
from .notation import kendall
from .policies import Breakdown, Region, Retrial, Schedule, Vacation

__all__ = [
    "AnyStation",
    "Breakdown",
    "Delay",
    "Edge",
    "Flow",
    "Fork",
    "JobClass",
    "Join",
    "Network",
    "Node",
    "Region",
    "Retrial",
    "Router",
    "Schedule",
    "Sink",
    "Source",
    "Station",
    "Vacation",
    "kendall",
]
