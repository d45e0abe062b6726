"""What a kernel does to the observed actions, read off its stencil."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dynmpe.core.errors import PluginError
from dynmpe.core.history import History
from dynmpe.core.options import describe
from dynmpe.core.protocols import PerturbationKernel
from dynmpe.core.trajectories import Array, Trajectories
from dynmpe.data.grid import some

_STEP = 1e-3
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, eq=False)
class Motion:
    """A kernel at one stage.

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
    rows, width = data.at_risk(stage), data.actions.shape[1]
    if len(rows) == 0:
        return Motion(data, stage, rows, np.zeros((1, 0, width)), np.zeros((1, 0)), False)
    history, action = History(data, stage, rows), data.action(stage, rows)
    points, weights = stencil_at(kernel, history, action)
    wider, _ = stencil_at(kernel, history, action, 2 * _STEP)
    offsets = points - action.reshape(-1, width)
    away = (offsets != 0).any(axis=2) & (weights != 0)
    fixed = (points == wider).all(axis=2) if points.shape == wider.shape else ~away
    return Motion(data, stage, rows, offsets, weights * ~fixed, bool((away & fixed).any()))


def stencil_at(
    kernel: PerturbationKernel, history: History, action: Array, step: float = _STEP
) -> tuple[Array, Array]:
    """The stencil's (J, units, coordinates) points and its weights."""
    stencil = kernel.backward(history, action.copy(), step * history.space.scale)
    points, weights = (np.asarray(getattr(stencil, part, ())) for part in ("points", "weights"))
    fits = points.shape[1:] == action.shape and weights.shape == points.shape[:2]
    if not (fits and np.isfinite(points).all() and np.isfinite(weights).all()):
        raise PluginError(
            f"backward of the kernel {describe(kernel)} must return a Stencil without NaN, with "
            f"points of shape (J, {', '.join(map(str, action.shape))}) and weights of shape "
            f"(J, {len(action)}); it gave {points.shape} and {weights.shape}."
        )
    return points.reshape(*weights.shape, -1), weights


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


def stage_list(stages: list[int]) -> str:
    """Some stages, for a message."""
    if len(stages) > 2 and stages == list(range(stages[0], stages[-1] + 1)):
        return f"stages {stages[0]} to {stages[-1]}"
    return f"stage{'s' * (len(stages) > 1)} {some(stages)}"
