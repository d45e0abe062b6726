"""What a kernel does to the observed actions, read off its stencil."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dynmpe.core.history import History
from dynmpe.core.protocols import PerturbationKernel
from dynmpe.core.stencil import DEFAULT_STEP
from dynmpe.core.trajectories import Array, Trajectories
from dynmpe.engine import checked

_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, eq=False)
class Motion:
    """A kernel at one stage of `data`.

    Attributes:
        rows: The units at risk.
        offsets: (J, units, coordinates) distances of the stencil's points from the action.
        weights: (J, units) weights of the points that close in on the action with the step.
        jumps: Whether any weight is on points that do not.
    """

    data: Trajectories
    stage: int
    rows: Array
    offsets: Array
    weights: Array
    jumps: bool

    @cached_property
    def actions(self) -> Array:
        """(units, coordinates)."""
        return self.data.actions[self.stage - 1].take(self.rows, axis=1).T

    @cached_property
    def moved(self) -> Array:
        """(units, coordinates): what a drift or a diffusion moves."""
        return ((self.offsets != 0) & (self.weights != 0)[..., None]).any(axis=0)

    def speed(self, direction: Array) -> Array:
        """Each unit's drift plus its diffusion's standard deviation, along a direction."""
        along = self.offsets @ direction
        drift, variance = ((self.weights * along**power).sum(axis=0) for power in (1, 2))
        return np.abs(drift) + np.sqrt(np.abs(variance))


def probe(data: Trajectories, kernel: PerturbationKernel, stage: int) -> Motion:
    """The kernel's motion at one stage. A point that does not follow the step is a jump."""
    rows = data.at_risk(stage)
    history, action = History(data, stage, rows), data.action(stage, rows)
    near, wider = (checked.stencil(kernel, history, action, n * DEFAULT_STEP) for n in (1, 2))
    shape = (*near.weights.shape, -1)
    offsets = (near.points - action).reshape(shape)
    away = (offsets != 0).any(axis=2) & (near.weights != 0)
    alike = near.points.shape == wider.points.shape
    fixed = (near.points == wider.points).reshape(shape).all(axis=2) if alike else ~away
    return Motion(data, stage, rows, offsets, near.weights * ~fixed, bool((away & fixed).any()))


def sample_units(data: Trajectories, size: int) -> Trajectories:
    """About `size` units, evenly spread in an order that rests on their values alone."""
    if data.units <= 1.25 * size:
        return data
    series = (*data.baseline[:2], *data.covariates[0, :2], data.outcomes[0], data.actions[0, 0])
    # Ranks survive a change of units, and scrambling them keeps the choice unrelated to values.
    key = data.lengths.astype(np.uint64)
    for values in (*series, data.outcomes[-1], data.actions[-1, 0]):
        key = (key + np.unique(values, return_inverse=True)[1].astype(np.uint64)) * _SCRAMBLE
        key ^= key >> np.uint64(29)
    return data.take(np.argsort(key)[np.linspace(0, data.units - 1, size).astype(int)])
