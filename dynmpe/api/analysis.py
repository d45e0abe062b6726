"""What a check is shown, and how the checks are run."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dynmpe.api.motion import Motion, probe, sample_units
from dynmpe.core.errors import DataError, OptionError
from dynmpe.core.findings import Finding
from dynmpe.core.history import History
from dynmpe.core.options import describe
from dynmpe.core.protocols import KnownLaw, PerturbationKernel
from dynmpe.core.registry import registry
from dynmpe.core.settings import Settings
from dynmpe.core.stencil import Stencil
from dynmpe.core.traits import CheckTraits, KernelTraits, parts_of, traits
from dynmpe.core.trajectories import ActionSpace, Array, Trajectories
from dynmpe.data.panel import Panel
from dynmpe.data.recent import common_share
from dynmpe.data.windows import Decisions
from dynmpe.engine import checked
from dynmpe.engine.ordering import canonical
from dynmpe.results.record import Record

_PROBED_UNITS, _COUNT_LEVELS = 1_200, 2_000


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

    @cached_property
    def common_share(self) -> float:
        """If pooled, the share of the action's noise that a period's units have in common."""
        return common_share(self.data) if self.pooled else 0.0

    @cached_property
    def candidates(self) -> Trajectories | None:
        """If pooled, each row with the one before it: `censored` if too few follow to use it."""
        return self.panel.windows.candidates() if isinstance(self.panel, Decisions) else None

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
            `move(size)` stops early, with None, once it is plain that the move is under `size`.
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
    taken = _taken(data)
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
    space, taken = data.schema.action, _taken(data)
    count = len(np.unique(taken))
    if count <= min(_COUNT_LEVELS, len(taken) // 4) and not (taken % 1).any():
        text = (
            f"The action {space.names[0]!r} is a count with {count:,} levels, too many to jump "
            'among. Move it to the next level with kernel="step".'
        )
        raise DataError(text, {"kernel": "step"}, code="action-continuous") from None


def _taken(data: Trajectories) -> Array:
    return data.actions[:, 0][np.arange(data.horizon)[:, None] < data.lengths]


def examine(panel: Panel, settings: Settings) -> tuple[Analysis, list[Finding]]:
    """The analysis, and what the checks find before the fit."""
    if settings.unit_effects and panel.trajectories.periods is None:
        text = "unit_effects=True needs long series: build the panel with pooled=True."
        raise OptionError(text, {"unit_effects": True}, {"pooled": True})
    analysis = analysis_of(panel, settings)
    return analysis, run_checks(analysis)


def run_checks(analysis: Analysis, fit: Fit | None = None) -> list[Finding]:
    """Every check's doubts, before or after the fit. The first refusal is raised."""
    return _run_each(lambda factory: findings_of(factory, analysis, fit))


def check_blocks(record: Record) -> list[Finding]:
    """What the checks make of the mean move of some blocks, against the error of all."""
    if "block_move" not in record.settings:
        return []
    move = record.settings["block_move"], record.settings["block_move_error"]
    error = float(record.sample.mean(record.scores.by_stage.sum(axis=1)).std_errors[0])

    def run(factory: Callable[[], Any]) -> Iterable[Finding]:
        after_blocks = traits(CheckTraits, factory()).after_blocks
        return after_blocks(move, error) if after_blocks else ()

    return _run_each(run)


def _run_each(run: Callable[[Callable[[], Any]], Iterable[Finding]]) -> list[Finding]:
    found = []
    entries = [entry for entry in registry().entries if entry.kind == "check"]
    for entry in sorted(entries, key=lambda entry: entry.owner.distribution != "dynmpe"):
        try:
            for finding in run(entry.factory):
                found.append(finding)
                if finding.refuses:
                    break
        except (Exception, SystemExit) as error:
            text = (
                f"The check {entry.name!r} of {entry.owner} failed, so what it looks for was not "
                f"checked: {type(error).__name__}: {error}"
            )
            found.append(Finding("check-failed", text))
        if found and found[-1].refuses:
            raise DataError(found[-1])
    return list(dict.fromkeys(found))


def findings_of(
    factory: Callable[[], Any], analysis: Analysis, fit: Fit | None
) -> Iterator[Finding]:
    """One check's findings."""
    before, after, _ = traits(CheckTraits, factory())
    if fit is None:
        found = before and before(analysis)
    else:
        found = after and after(analysis, replace(fit, diagnostics=fit.diagnostics.copy()))
    for finding in found or ():
        if not (isinstance(finding, Finding) and isinstance(finding.text, str)):
            raise TypeError(f"it must yield dynmpe.Finding values, not {finding!r}")
        yield replace(finding, stage=None) if analysis.pooled else finding
