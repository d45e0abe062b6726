"""What a check is shown."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError
from dynmpe.core.history import History
from dynmpe.core.options import describe
from dynmpe.core.protocols import KnownLaw, PerturbationKernel
from dynmpe.core.settings import Settings
from dynmpe.core.stencil import DEFAULT_STEP, Stencil
from dynmpe.core.traits import KernelTraits, parts_of, traits
from dynmpe.core.trajectories import ActionSpace, Array, Trajectories
from dynmpe.data.panel import Panel
from dynmpe.design.base import Design
from dynmpe.design.choice import design_for
from dynmpe.engine import checked
from dynmpe.engine.ordering import canonical

_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)
_PROBED_UNITS, _COUNT_LEVELS = 1_200, 2_000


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


@dataclass(frozen=True, eq=False)
class Analysis:
    """What is being estimated, as a check sees it.

    Attributes:
        panel: The user's panel. `panel.units[data.positions]` labels the units of `data`.
        data: Its numbers, read-only, in an order that rests on their values alone.
        kernel: The nudge.
        settings: The options of `estimate`, as attributes.
    """

    panel: Panel
    data: Trajectories
    kernel: PerturbationKernel
    settings: Settings

    @property
    def pooled(self) -> bool:
        """Whether the units of `data` are the decisions of a pooled panel."""
        return self.data.periods is not None

    @property
    def design(self) -> Design:
        """:meta private:"""
        return design_for(self.pooled)

    @cached_property
    def common_share(self) -> float:
        """If pooled, the share of the action's noise that a period's units have in common."""
        return self.design.common_share(self.data)

    @cached_property
    def candidates(self) -> Trajectories | None:
        """If pooled, each row with the one before it: `censored` if too few follow to use it."""
        return self.design.candidates(self.panel)

    @property
    def kernel_name(self) -> str:
        """The kernel, for a message."""
        return describe(self.kernel)

    @property
    def traits(self) -> KernelTraits:
        """The kernel's optional members, with defaults for those that it lacks."""
        return traits(KernelTraits, self.kernel)

    @cached_property
    def parts(self) -> list["Analysis"]:
        """The same analysis for each kernel in a sum of kernels, or else for the one."""
        return [replace(self, kernel=part) for factor, part in parts_of(self.kernel) if factor]

    @cached_property
    def motions(self) -> list[Motion]:
        """The kernel at each stage where it moves someone: in a sample, or else in all data."""
        for data in dict.fromkeys((self.sample(_PROBED_UNITS), self.data)):
            probed = (probe(data, self.kernel, t) for t in data.stages if len(data.at_risk(t)))
            if found := [motion for motion in probed if motion.jumps or motion.moved.any()]:
                return found
        return []

    @property
    def jumps(self) -> bool:
        """Whether the kernel jumps, and so treats the action as discrete."""
        return any(motion.jumps for part in self.parts for motion in part.motions)

    @cached_property
    def policy(self) -> Callable[[History], KnownLaw] | None:
        """From a history, the law of the action under the known policy, if there is one."""
        given = self.settings.policy
        return given and given.bind(self.for_engine(self.data), self.panel.column)

    def sample(self, size: int) -> Trajectories:
        """About `size` of the units, chosen alike in any order and units of measurement."""
        return sample_units(self.data, size)

    def at(self, stage: int, data: Trajectories | None = None) -> tuple[History, Array]:
        """The history and the actions of the units at risk at a stage, of `data` or of all."""
        data = data or self.data
        rows = data.at_risk(stage)
        return History(data, stage, rows), data.action(stage, rows)

    def stencil(self, history: History, action: Array) -> Stencil:
        """The kernel's stencil, validated."""
        return checked.stencil(self.kernel, history, action)

    def for_engine(self, data: Trajectories) -> Trajectories:
        if self.jumps:
            return data
        space = replace(data.schema.action, levels=None, labels=None)
        return replace(data, schema=replace(data.schema, action=space))


@dataclass(frozen=True, eq=False)
class Fit:
    """What a check sees of the fit. Units are in the order of `Analysis.data`.

    Attributes:
        scores: Each unit's score.
        by_lag: (units, lags): the same, split as in `Result.by_lag`.
        std_error: From any scores, the standard error of their mean.
        weights: (stages, units) held-out `H` at each of `data.stages`; NaN if not at risk.
        residuals: The same for the return less `q`; zero if not at risk.
        first_residuals: The part of those in the stage's own outcome.
        folds: The fold in which each unit was scored.
        diagnostics: As `Result.diagnostics`.
        learned_weights: Whether the weights were learned, and not taken from a known policy.
        move: Fits again on a quarter of the rows, and returns how far that moves the estimate,
            with the standard error of that; or None if a quarter is too little.
            `move(size)` stops early, with None, once it is plain that the move is under `size`,
            or noisier than the estimate. `move(size, sign)` also stops, with the move so far,
            once that is plainly over `size` on the side of `sign`.
        per_action: (units, horizons) scores of the effect per unit of action, from the period of
            the nudge to the longest run; None if the nudge has none.
        jackknifed: Under unit effects, what the half-panel jackknife added to `scores`, and then
            to the last of `per_action`: (units, 1 or 2).
    """

    scores: Array
    by_lag: Array
    std_error: Callable[[Array], float]
    weights: Array
    residuals: Array
    first_residuals: Array
    folds: Array
    diagnostics: pd.DataFrame
    learned_weights: bool
    move: Callable[..., tuple[float, float] | None]
    per_action: Array | None = None
    jackknifed: Array | None = None


def analysis_of(panel: Panel, settings: Settings) -> Analysis:
    """`settings` must hold the kernel as an object."""
    data = _with_levels(canonical(panel.trajectories), settings.kernel)
    read_only(data)
    analysis = Analysis(panel, data, settings.kernel, settings)
    try:
        if analysis.jumps:
            data.schema.action.require_levels()
    except DataError as error:
        if error.finding.code == "action-continuous":
            _refuse_many_levels(data)
        raise
    _ = analysis.policy  # a fault in it, as in the kernel, must not be blamed on a check
    return analysis


def read_only(holder: object) -> None:
    """Keep a check from writing to the arrays that it is shown."""
    for array in vars(holder).values():
        if isinstance(array, np.ndarray):
            array.flags.writeable = False


def _with_levels(data: Trajectories, kernel: PerturbationKernel) -> Trajectories:
    """A count with many values is discrete for a kernel that can serve so many levels."""
    space = data.schema.action
    most = max(traits(KernelTraits, part).most_levels for _, part in parts_of(kernel))
    if space.levels is not None or len(space.names) > 1 or not most:
        return data
    taken = data.logged_actions()[:, 0]
    if len(levels := np.unique(taken)) > min(most, len(taken) // 4):
        raise DataError(
            f"The action {space.names[0]!r} takes {len(levels):,} values in {len(taken):,} rows. "
            f"{describe(kernel)} serves up to {most:,} levels, which must repeat. Treat it as "
            'continuous with kernel="shift".',
            {"kernel": "shift"},
            code="action-continuous",
        )
    space = ActionSpace.of_numbers(space.names, space.scale, levels)
    return replace(data, schema=replace(data.schema, action=space))


def _refuse_many_levels(data: Trajectories) -> None:
    space, taken = data.schema.action, data.logged_actions()[:, 0]
    count = len(np.unique(taken))
    if count <= min(_COUNT_LEVELS, len(taken) // 4) and not (taken % 1).any():
        text = (
            f"The action {space.names[0]!r} is a count with {count:,} levels, too many to jump "
            'among. Move it to the next level with kernel="step".'
        )
        raise DataError(text, {"kernel": "step"}, code="action-continuous") from None
