"""The solvers for derivatives."""

from qmodel.protocol import Deferred, Question

__all__ = ["SOLVERS"]

SOLVERS = tuple(
    Deferred(name, f"{__package__}.{target}", question=Question.DERIVATIVES, exact_from=exact_from)
    for name, target, exact_from in (
        ("interpolation", "interpolation:Interpolation", 1e-2),
        ("ctmc", "recursion:ChainRecursion", 1e-3),
        ("simulation", "differences:CommonRandomNumbers", float("inf")),
    )
)
