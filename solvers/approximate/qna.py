"""The solver "qna"."""

from __future__ import annotations

from typing import ClassVar

import attrs
import numpy as np

from qmodel.answers.solution import Solution
from qmodel.compiler.features import Feature
from qmodel.compiler.model import Model
from qmodel.protocol import Options

from . import decomposition
from .calibration import Approximation, Case
from .partition import DECOMPOSABLE, subnetworks
from .strain import open_strain, subfamily

__all__ = ["QueueingNetworkAnalyzer"]

_MOST_NODES = 3000


@attrs.frozen
class QueueingNetworkAnalyzer(Approximation):
    """Decomposition of an open network, with the variability of the streams in it (Whitt 1983)."""

    name: ClassVar[str] = "qna"
    accepts: ClassVar[frozenset[Feature]] = DECOMPOSABLE | {
        Feature.OPEN,
        Feature.CLASSES,
        Feature.CLASS_SWITCHING,
        Feature.PHASE_TYPE_ARRIVALS,
        Feature.GENERAL_ARRIVALS,
        Feature.BATCHES,
        Feature.WEIGHTS,
        Feature.PRIORITY,
        Feature.PRIORITY_PREEMPTIVE,
    }

    def obstacle(self, model: Model) -> str | None:
        if len(model.nodes) > _MOST_NODES:
            return f"it takes up to {_MOST_NODES:,} nodes"
        return decomposition.obstacle(model)

    def seconds(self, model: Model) -> float:
        size = len(model.stations)
        streams = 1e-3 + 3e-6 * size**2 + 2e-8 * size**3
        firsts = np.count_nonzero([source.interarrival is not None for source, _ in model.sources])
        return decomposition.seconds(model) + streams + 5e-3 * int(firsts)

    def case(self, model: Model) -> Case:
        family = "qna, with parts" if model.compiled(subnetworks) else "qna"
        return Case(subfamily(family, model), open_strain(model))

    def estimate(self, model: Model, options: Options) -> Solution:
        return decomposition.decompose(model, options, poisson=False)
