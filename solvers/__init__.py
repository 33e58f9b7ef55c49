"""The built-in solvers. The registry finds this list through an entry point, as it finds anyone's."""

from qmodel.protocol import Deferred, Question

__all__ = ["SOLVERS"]


def _builtin(name: str, target: str, question: Question = Question.STEADY_STATE, **more: float) -> Deferred:
    return Deferred(name, f"{__name__}.{target}", question=question, **more)


SOLVERS: tuple[Deferred, ...] = (
    _builtin("closed-form", "closed_form.solver:ClosedForm", exact_from=0),
    _builtin("jackson", "product_form.jackson:Jackson", exact_from=4e-4),
    _builtin("mva", "product_form.mva:MeanValueAnalysis", exact_from=3.5e-4),
    _builtin("convolution", "product_form.convolution:Convolution", exact_from=5.5e-4),
    _builtin("qbd", "qbd.solver:QuasiBirthDeath", exact_from=2e-3),
    _builtin("ctmc", "markov.solver:MarkovChain", exact_from=2e-3),
    _builtin("marie", "approximate.marie:Marie"),
    _builtin("qna", "approximate.qna:QueueingNetworkAnalyzer"),
    _builtin("amva", "approximate.amva:Linearizer"),
    _builtin("bard-schweitzer", "approximate.amva:BardSchweitzer"),
    _builtin("phase-fit", "approximate.phase_fit:PhaseFit"),
    _builtin("nelson-tantawi", "approximate.fork_join:NelsonTantawi"),
    _builtin("mailles", "approximate.fork_join:Mailles"),
    _builtin("duda", "approximate.fork_join:Duda"),
    _builtin("bounds", "approximate.bounds:Bounds"),
    _builtin("baccelli-makowski", "approximate.fork_join:BaccelliMakowski"),
    _builtin("chw", "approximate.marie:ChandyHerzogWoo"),
    _builtin("m2", "approximate.marie:M2"),
    _builtin("m3", "approximate.marie:M3"),
    _builtin("fluid", "fluid.solver:FluidEquilibrium"),
    _builtin("simulation", "simulation.solver:Simulation"),
    _builtin("ctmc", "markov.transient:TransientChain", Question.TRANSIENT, exact_from=0),
    _builtin("fluid", "fluid.paths:FluidPaths", Question.TRANSIENT),
    _builtin("simulation", "simulation.transient:TransientSimulation", Question.TRANSIENT),
    _builtin(
        "interpolation", "derivatives.interpolation:Interpolation", Question.DERIVATIVES, exact_from=1e-2
    ),
    _builtin("ctmc", "derivatives.recursion:ChainRecursion", Question.DERIVATIVES, exact_from=1e-3),
    _builtin("simulation", "derivatives.differences:CommonRandomNumbers", Question.DERIVATIVES),
    _builtin("stability", "stability.solver:StabilityTests", Question.STABILITY, exact_from=0),
)
