"""The built-in solvers. The registry finds this list through an entry point, as it finds anyone's."""

import importlib
from pathlib import Path

from qmodel.protocol import Deferred, Question

__all__ = ["SOLVERS"]


def _builtin(name: str, target: str, question: Question = Question.STEADY_STATE, **more: float) -> Deferred:
    return Deferred(name, f"{__name__}.{target}", question=question, **more)


SOLVERS: tuple[Deferred, ...] = (
    _builtin("closed-form", "closed_form.solver:ClosedForm", exact_from=0),
    _builtin("jackson", "product_form.jackson:Jackson", exact_from=1e-4),
    _builtin("mva", "product_form.mva:MeanValueAnalysis", exact_from=1e-4),
    _builtin("convolution", "product_form.convolution:Convolution", exact_from=1e-4),
    _builtin("qbd", "qbd.solver:QuasiBirthDeath", exact_from=2e-3),
    _builtin("ctmc", "markov.solver:MarkovChain", exact_from=2e-3),
    _builtin("fluid", "fluid.solver:FluidEquilibrium"),
    _builtin("simulation", "simulation.solver:Simulation"),
    _builtin("ctmc", "markov.transient:TransientChain", Question.TRANSIENT, exact_from=0),
    _builtin("fluid", "fluid.paths:FluidPaths", Question.TRANSIENT),
    _builtin("simulation", "simulation.transient:TransientSimulation", Question.TRANSIENT),
    _builtin("stability", "stability.solver:StabilityTests", Question.STABILITY, exact_from=0),
)


def _present() -> tuple[Deferred, ...]:
    """The solvers whose modules are there."""
    here, found = Path(__file__).parent, list(SOLVERS)
    for package in ("approximate", "derivatives"):
        if (here / package / "catalogue.py").exists():
            found += importlib.import_module(f"{__name__}.{package}.catalogue").SOLVERS
    paths = (
        here.joinpath(*each.target.partition(":")[0].split(".")[2:]).with_suffix(".py") for each in found
    )
    return tuple(each for each, path in zip(found, paths, strict=True) if path.exists())


SOLVERS = _present()
