"""Finding a good design quickly. Whether it is the best is for `proofs` to say."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from qmodel import registry
from qmodel.answers.flows import Array
from qmodel.answers.quality import Quality
from qmodel.protocol import Question

from .designs import Design, Designs, OutOfSolvesError, Places, Standing
from .inputs import levels

__all__ = ["search"]

_FINEST_STEP = 1 / 64  # of a continuous range, before gradients take over
_DIFFERENCE = 1e-6
_MARGIN = 1e-9  # so that an optimum on a constraint lies on its right side
_DEAR_SECONDS = 0.02
_FLUID_SOLVES, _FLUID_LOAD = 150, 0.9  # the fluid model sees no queue below full load
_FEW_CHOICES = 12


def search(designs: Designs) -> Places | None:
    """Improve `designs.best` until no nearby design is better. Return the fluid start, if any."""
    fluid_start = None
    with contextlib.suppress(OutOfSolvesError):
        _first_tries(designs)
        if (fluid_start := _fluid_optimum(designs)) is not None:
            designs.at(fluid_start, designs.best)
        _improve(designs)
    return fluid_start


def _first_tries(designs: Designs) -> None:
    """The model as it stands and the middle; then the ends and a spread, where they are needed."""
    variables, network = designs.variables, designs.study.network
    designs.at([each.place_of(network.value(each.paths[0])) for each in variables])
    lasts = np.array([each.last for each in variables])
    designs.at((lasts / 2).tolist(), designs.best)
    for ends in (lasts, 0 * lasts):
        if not designs.best.feasible:
            designs.at(ends.tolist(), designs.best)
    if any(each.continuous for each in variables) or not any(trial.solved for trial in designs.trials):
        for shares in levels(8 if len(variables) == 1 else 16, len(variables), designs.study.options.seed):
            designs.at((shares * lasts).tolist(), designs.best)


def _fluid_optimum(designs: Designs) -> Places | None:
    """The best design of the fluid model, if true solves are dear and only their means are read."""
    study = designs.study
    seconds = max((trial.seconds for trial in designs.trials), default=0)
    has_fluid = any(entry.name == "fluid" for entry in registry.entries(Question.STEADY_STATE))
    if seconds < _DEAR_SECONDS or study.latest is None or study.latest._laws or not has_fluid:
        return None
    rough = attrs.evolve(study, method="fluid", options=attrs.evolve(study.options, settings={}))
    fluid = Designs(rough, designs.variables, designs.goals, _FLUID_SOLVES, _FLUID_LOAD)
    with contextlib.suppress(OutOfSolvesError):
        if (trial := fluid.at(designs.best.places).trial) is None or trial.status == "failed":
            return None
        _pattern_search(fluid, fluid.best, range(len(fluid.variables)))
    return fluid.best.places if fluid.best.feasible else None


def _improve(designs: Designs) -> None:
    """With both kinds of variable, the continuous ones are tuned anew for each choice of the others."""
    variables = designs.variables
    smooth = [axis for axis, each in enumerate(variables) if each.continuous]
    _pattern_search(designs, designs.best, range(len(variables)))
    if not smooth:
        return
    _descend(designs, designs.best, smooth)
    whole = [axis for axis in range(len(variables)) if axis not in smooth]
    tuned = {tuple(designs.best.places[axis] for axis in whole)}
    while choices := [choice for choice in _choices(designs, whole) if choice not in tuned]:
        tuned.add(choices[0])
        places = dict(enumerate(designs.best.places)) | dict(zip(whole, choices[0], strict=True))
        _descend(designs, _pattern_search(designs, designs.at(list(places.values())), smooth), smooth)


def _choices(designs: Designs, whole: list[int]) -> list[Places]:
    """All values of the whole-numbered variables if they are few, else those next to the best."""
    variables = [designs.variables[axis] for axis in whole]
    if math.prod(len(each.values) for each in variables) <= _FEW_CHOICES:
        return list(itertools.product(*(range(len(each.values)) for each in variables)))
    here = np.array([designs.best.places[axis] for axis in whole])
    return [
        tuple(each.nearest(place) for each, place in zip(variables, here + move, strict=True))
        for move in _moves(np.eye(len(whole)))
    ]


def _moves(steps: Array) -> Iterator[Array]:
    """Each step either way; then one up and another down, which keeps to a budget; then all at once."""
    for step in steps:
        yield from (-step, step)
    for up, down in itertools.permutations(steps, 2):
        yield up - down
    if len(steps) > 1:
        yield from (-steps.sum(axis=0), steps.sum(axis=0))


def _pattern_search(designs: Designs, here: Design, axes: Sequence[int]) -> Design:
    """Take any move that helps, and halve the steps when none does. On one axis this is bisection."""
    variables = designs.variables
    noisy = any(trial.quality is Quality.SIMULATED for trial in designs.trials)
    steps = 2 ** np.floor(np.log2([max(each.last, 1) / 2 for each in variables]))
    while True:
        share = _FINEST_STEP / (4 if noisy else 1) / (64 if here.standing is Standing.UNSTABLE else 1)
        pairs = zip(variables, here.places, strict=True)
        finest = np.array(
            [max(share * v.unit(place), _DIFFERENCE) if v.continuous else 1 for v, place in pairs]
        )
        moves = _moves(np.diag(np.maximum(steps, finest))[list(axes)])
        neighbours = (designs.at((here.places + move).tolist(), here) for move in moves)
        if better := next((each for each in neighbours if each.rank < here.rank), None):
            here = better
        elif (steps <= finest)[list(axes)].all():
            return here
        else:
            steps /= 2


def _descend(designs: Designs, start: Design, axes: list[int]) -> None:
    """Sequential quadratic programming over the continuous variables, unless the values are noisy."""
    from scipy.optimize import minimize

    if start.trial is None or start.trial.quality is Quality.SIMULATED or not np.isfinite(start.values).all():
        return
    scale = abs(start.values[0]) or 1.0
    units = np.array([designs.variables[axis].unit(start.places[axis]) for axis in axes])

    def excesses(shares: Array) -> Array:
        """The cost and each constraint's excess. Without an answer they are high, which shortens the step."""
        places = dict(enumerate(start.places)) | dict(
            zip(axes, (np.nan_to_num(shares) * units).tolist(), strict=True)
        )
        values = designs.at(list(places.values())).values
        found = np.array([goal.excess(value) for goal, value in zip(designs.goals, values, strict=True)])
        found[0] /= scale
        return found if np.isfinite(found).all() else np.full_like(found, 1e3)

    def gradients(shares: Array) -> Array:
        """By [goal, axis]; one-sided beside the end of a range, or a point without an answer."""
        columns = []
        for step in _DIFFERENCE * np.eye(len(axes)):
            sides = (np.clip(shares + step, 0, 1 / units), np.clip(shares - step, 0, 1 / units))
            high, low = (side if (excesses(side) != 1e3).any() else shares for side in sides)
            columns.append((excesses(high) - excesses(low)) / ((high - low).sum() or 1))
        return np.transpose(columns).copy()

    limits = {"type": "ineq", "fun": lambda x: -excesses(x)[1:] - _MARGIN, "jac": lambda x: -gradients(x)[1:]}
    minimize(
        lambda shares: excesses(shares)[0],
        np.take(start.places, axes) / units,
        jac=lambda shares: gradients(shares)[0],
        method="SLSQP",
        bounds=[(0, 1 / unit) for unit in units],
        constraints=[limits] * (len(designs.goals) > 1),
        options={"ftol": 1e-12, "maxiter": 60},
    )
