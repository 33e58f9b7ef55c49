from .analysis.aggregation import aggregate
from .analysis.comparison import compare
from .analysis.derivatives import Sensitivity
from .analysis.differentiation import sensitivity
from .analysis.fitting import GoodnessOfFit, fit, goodness_of_fit
from .analysis.fluid import fluid
from .analysis.optimization import InfeasibleError, Optimum, optimize
from .analysis.propagation import propagate
from .analysis.sweeping import Sweep, sweep
from .analysis.uncertainty import Uncertainty
from .answers.flows import Flows
from .answers.laws import CountDistribution, TimeDistribution
from .answers.quality import Quality
from .answers.solution import Solution, Stability
from .compiler.features import Feature
from .compiler.model import Model
from .errors import (
    CancelledError,
    MethodError,
    ModelError,
    NoMethodError,
    PathError,
    Problem,
    QModelError,
    QModelWarning,
    TimeLimitError,
    UnstableError,
)
from .io import from_dict, load, read_samples, save, schema, to_dict
from .model import (
    Breakdown,
    Delay,
    Edge,
    Flow,
    Fork,
    JobClass,
    Join,
    Network,
    Node,
    Region,
    Retrial,
    Router,
    Schedule,
    Sink,
    Source,
    Station,
    Vacation,
    kendall,
)
from .model.distributions import (
    MAP,
    Coxian,
    Deterministic,
    Distribution,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    HyperErlang,
    HyperExponential,
    HypoExponential,
    LogNormal,
    Pareto,
    PhaseType,
    Uniform,
    Weibull,
    maximum,
    minimum,
    mixture,
)
from .protocol import Deferred, Offer, Options, Question, Refusal, Solver
from .registry import register, unregister
from .render.dot import to_dot
from .render.pictures import draw, to_svg
from .render.plots import plot
from .render.report import report
from .result import Result, StationResult
from .solving import Methods, compile, methods, solve, stability
from .trajectory import Trajectory
from .transients import transient

__version__: str

__all__ = [
    "MAP",
    "Breakdown",
    "CancelledError",
    "CountDistribution",
    "Coxian",
    "Deferred",
    "Delay",
    "Deterministic",
    "Distribution",
    "Edge",
    "Empirical",
    "Erlang",
    "Exponential",
    "Feature",
    "Flow",
    "Flows",
    "Fork",
    "Gamma",
    "GoodnessOfFit",
    "HyperErlang",
    "HyperExponential",
    "HypoExponential",
    "InfeasibleError",
    "JobClass",
    "Join",
    "LogNormal",
    "MethodError",
    "Methods",
    "Model",
    "ModelError",
    "Network",
    "NoMethodError",
    "Node",
    "Offer",
    "Optimum",
    "Options",
    "Pareto",
    "PathError",
    "PhaseType",
    "Problem",
    "QModelError",
    "QModelWarning",
    "Quality",
    "Question",
    "Refusal",
    "Region",
    "Result",
    "Retrial",
    "Router",
    "Schedule",
    "Sensitivity",
    "Sink",
    "Solution",
    "Solver",
    "Source",
    "Stability",
    "Station",
    "StationResult",
    "Sweep",
    "TimeDistribution",
    "TimeLimitError",
    "Trajectory",
    "Uncertainty",
    "Uniform",
    "UnstableError",
    "Vacation",
    "Weibull",
    "aggregate",
    "compare",
    "compile",
    "draw",
    "fit",
    "fluid",
    "from_dict",
    "goodness_of_fit",
    "kendall",
    "load",
    "maximum",
    "methods",
    "minimum",
    "mixture",
    "optimize",
    "plot",
    "propagate",
    "read_samples",
    "register",
    "report",
    "save",
    "schema",
    "sensitivity",
    "solve",
    "stability",
    "sweep",
    "to_dict",
    "to_dot",
    "to_svg",
    "transient",
    "unregister",
]
