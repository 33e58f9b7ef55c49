"""The solvers of this package, none of which is imported until it is asked."""

from qmodel.protocol import Deferred

__all__ = ["SOLVERS"]

SOLVERS = tuple(
    Deferred(name, f"{__package__}.{target}")
    for name, target in {
        "marie": "marie:Marie",
        "qna": "qna:QueueingNetworkAnalyzer",
        "amva": "amva:Linearizer",
        "bard-schweitzer": "amva:BardSchweitzer",
        "phase-fit": "phase_fit:PhaseFit",
        "nelson-tantawi": "fork_join:NelsonTantawi",
        "mailles": "fork_join:Mailles",
        "duda": "fork_join:Duda",
        "bounds": "bounds:Bounds",
        "baccelli-makowski": "fork_join:BaccelliMakowski",
        "chw": "marie:ChandyHerzogWoo",
        "m2": "marie:M2",
        "m3": "marie:M3",
    }.items()
)
