"""The true means of generated models: exact where that is cheap, else from a long simulation."""

from __future__ import annotations

import hashlib
import tempfile
from pathlib import Path
from typing import NamedTuple

import attrs
import numpy as np

import qmodel as qm
from qmodel.answers.flows import Flows
from qmodel.compiler.model import Model
from qmodel.protocol import Options, Question
from qmodel.selection import ask
from qmodel.solvers.approximate.pieces import cheapest_exact
from qmodel.solvers.approximate.profile import Profile

CACHE = Path(tempfile.gettempdir()) / "qmodel-references"
SECONDS_PER_VISIT = 1.5e-7
SEED = 7919  # not that of the answers which are judged


class Reference(NamedTuple):
    """The means, and their 95 % half-width in the sense of `tolerance`; 0 if they are exact."""

    flows: Flows
    noise: float


def reference(network: qm.Network, visits: float) -> Reference | None:
    """Solve exactly if that costs no more than simulating so many visits. Answers are kept in CACHE.

    With no visits, it is an exact answer or none.
    """
    if isinstance(network.meta, qm.Network):
        whole = reference(network.meta, visits)
        return whole and Reference(_shared_out(whole.flows, Model(network.meta), Model(network)), whole.noise)
    text = repr((list(network.nodes.values()), network.edges, network.classes, float(visits)))
    path = CACHE / f"{hashlib.sha256(text.encode()).hexdigest()[:24]}.npz"
    if not path.exists():
        if not (found := _solve(Model(network), visits)):
            return None
        flows, noise = found
        CACHE.mkdir(exist_ok=True)
        arrays = {name: each for name, each in attrs.asdict(flows).items() if each is not None}
        np.savez(draft := path.with_suffix(".draft.npz"), noise=noise, **arrays)
        draft.replace(path)
    with np.load(path) as arrays:
        return Reference(
            Flows(**{name: arrays[name] for name in arrays if name != "noise"}), float(arrays["noise"])
        )


def _solve(model: Model, visits: float) -> Reference | None:
    options = Options(time_limit=3600, seed=SEED, progress=False)
    if (found := cheapest_exact([model], options)) and found[1].seconds <= (
        visits * SECONDS_PER_VISIT or 0.5
    ):
        return Reference(ask(model, Question.STEADY_STATE, options, found[1].method).flows, 0.0)
    if not visits:
        return None
    profile, queues = model.compiled(Profile), np.isfinite(model.servers)
    pace = (profile.loads[queues] * model.servers[queues] / profile.service[queues]).sum()
    pace = profile.flows.sum() if model.sources else (pace or (profile.population / profile.service).min())
    settings = {"replications": 1, "run_length": float(f"{visits / pace:.3g}")}
    solution = ask(model, Question.STEADY_STATE, attrs.evolve(options, settings=settings), "simulation")
    return Reference(solution.flows, solution.error)


def _shared_out(flows: Flows, whole: Model, copies: Model) -> Flows:
    """The flows of whole classes, in equal shares among their copies."""
    classes = np.array([whole.class_index[each.name.partition("/")[0]] for each in copies.classes])
    chains = whole.chain_of[classes[[chain.classes[0] for chain in copies.chains]]]
    share = len(whole.classes) / len(classes)
    return Flows(
        **{
            name: getattr(flows, name)[:, classes] * share
            for name in ("jobs", "waiting", "busy", "throughput")
        },
        **{name: getattr(flows, name)[chains] * share for name in ("chain_jobs", "chain_throughput")},
    )
