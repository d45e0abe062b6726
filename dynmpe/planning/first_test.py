"""A plan from a log whose action has no variation of its own: an A/A test.

Noise is drawn for the logged actions, and the outcomes stay as they were. The estimate from that
log is zero but for chance, and its standard error is that of a test whose effect is small.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dynmpe.core.errors import holding_back
from dynmpe.core.findings import Finding
from dynmpe.core.settings import Settings
from dynmpe.core.traits import KernelTraits, traits
from dynmpe.core.trajectories import ActionSpace
from dynmpe.data.layout import Layout
from dynmpe.data.panel import Panel
from dynmpe.design.choice import design_for
from dynmpe.planning.request import Request
from dynmpe.report.planning import NoiseFacts
from dynmpe.results.power import Cost, PowerAnalysis, Prospect
from dynmpe.results.precision import Precision, roughness
from dynmpe.results.record import Record
from dynmpe.results.result import Result, digest_of
from dynmpe.runner.advising import cause_of
from dynmpe.runner.analysis import Analysis, Fit
from dynmpe.runner.checking import run_checks
from dynmpe.runner.run import run_on

_UNKNOWN = Cost(np.nan, np.nan, np.nan, supported=False)
_SHARES = (0.1, 0.25, 0.5)  # of the decisions, or of a continuous action's spread
_SPREAD_OF_A_CONSTANT = 0.2  # of its size, so that the noise is 2% to 10% of it
# The doubts that a random action does not remove.
_LASTING = frozenset(
    {"few-periods", "few-units", "many-stages", "outcome-leak", "rare-outcome", "running-total"}
)


def is_called_for(refusal: Finding, panel: Panel, request: Request) -> bool:
    """Whether the pilot was refused, or doubted, for want of variation in its action."""
    space = panel.trajectories.schema.action
    if len(space.names) > 1 or request.noise == (0,):
        return False
    if refusal.code == "action-discrete":  # as where a rule picks one of a few prices
        return not (refusal.advice or isinstance((space.labels or [0])[0], str))
    if refusal.code == "level-unseen":
        return not refusal.advice or request.noise is not None
    return refusal.code in ("action-constant", "action-determined")


def analyse(panel: Panel, settings: Settings, request: Request, refusal: Finding) -> PowerAnalysis:
    space, size = panel.trajectories.schema.action, design_for(panel.pooled).study_size(panel)
    drawn = _levels_to_draw(space, settings.kernel)
    spread = 1.0 if drawn else _spread(space)
    levels = [each for each in request.noise or () if each]
    levels = levels or [float(f"{share * spread:.2g}") for share in _SHARES]

    def check(analysis: Analysis, fit: Fit | None) -> list[Finding]:
        if fit is not None:
            return []
        request.check(analysis, size)
        return [finding for finding in run_checks(analysis) if finding.code in _LASTING]

    records: list[Record] = []
    for level in levels:
        tested = _with_noise(panel, settings, level, drawn)
        decisions = design_for(panel.pooled).decisions(tested, replace(settings, policy=None))
        records.append(run_on(decisions, check=check).record)
    text = (
        f"{cause_of(refusal)} So this plans a first test, from the outcome's noise alone. It holds "
        "if the test's effect is small beside that noise. What the test would cost is unknown, so "
        "try a small noise= on a few units first, and plan again from their log."
    )
    doubts = [each for each in records[0].findings if each.code in _LASTING]
    return PowerAnalysis(
        settings=records[0].settings,
        nudge=digest_of(Result(records[-1])).answer.nudge,
        per_action=None,
        estimate=np.nan,
        std_error=np.nan,
        roughness=roughness(records[-1]),
        level=request.level,
        power=request.power,
        sizes=request.sizes(size),
        prospects=tuple(
            Prospect(level, Precision.of(record, size), _UNKNOWN)
            for level, record in zip(levels, records, strict=True)
        ),
        findings=(*panel.findings, *doubts, Finding("noise-extrapolated", text, advice=["noise"])),
        noise=NoiseFacts(None, drawn),
    )


def _is_constant(space: ActionSpace) -> bool:
    return space.levels is not None and len(space.levels) == 1


def _spread(space: ActionSpace) -> float:
    if _is_constant(space):
        return _SPREAD_OF_A_CONSTANT * abs(float(space.require_levels()[0])) or 1.0
    return float(space.scale[0])


def _levels_to_draw(space: ActionSpace, kernel: Any) -> list[Any] | None:
    """For a jump, the logged levels; and its target, if there is only one of those."""
    if traits(KernelTraits, kernel).nudge_kind != "jump":
        return None
    space.require_levels()
    levels, target = list(space.labels or ()), getattr(kernel, "to", None)
    is_new = _is_constant(space) and not callable(target) and target not in (None, *levels)
    return levels + [target] * is_new


def _with_noise(panel: Panel, settings: Settings, level: float, drawn: list[Any] | None) -> Panel:
    """The action that the rule chose becomes a covariate, as a test would log it."""
    table, options = Layout.plain(panel)
    # A stream of its own, or a log that was simulated from the same seed would foretell the noise.
    stream = np.random.SeedSequence(settings.seed, spawn_key=(0xAA,))
    (name,), rng = options["action"], np.random.default_rng(stream)
    logged, rule = table[name], f"{name} before the noise"
    if drawn:
        lots = pd.Series(drawn).take(rng.integers(len(drawn), size=len(table))).to_numpy()
        noisy = np.where(rng.random(len(table)) < level, lots, logged)
    else:
        low, high = traits(KernelTraits, settings.kernel).clip_bounds() or (None, None)
        noisy = (logged + level * rng.normal(size=len(table))).clip(low, high)
    options["covariates"] = [*options["covariates"], rule]
    with holding_back():
        tested = Panel.from_long(table.assign(**{rule: logged, name: noisy}), **options)
    tested.origin = panel.origin._replace(covariates=tested.origin.covariates)
    return tested
