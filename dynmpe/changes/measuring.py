"""The scores of finite nudges, on the folds that the slope was fitted on."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from dynmpe.changes.sizes import (
    doubts_by_size,
    nudged_units,
    round_sizes,
    try_sizes,
    unsupported,
    widest_size,
)
from dynmpe.core.findings import Finding
from dynmpe.core.settings import Settings
from dynmpe.core.trajectories import Array
from dynmpe.data.panel import Panel
from dynmpe.design.base import Decisions
from dynmpe.design.corrections import half_panel_jackknife
from dynmpe.diagnostics.evidence import Evidence
from dynmpe.diagnostics.reach import reach_of
from dynmpe.engine.change import cross_fit_changes
from dynmpe.engine.spec import FitSpec
from dynmpe.engine.stage import Fold, StageFit
from dynmpe.results.curve import Curve
from dynmpe.results.curve_archive import Changes
from dynmpe.runner.analysis import Analysis, Fit
from dynmpe.runner.checking import run_checks
from dynmpe.runner.resolving import workers_for
from dynmpe.runner.run import Run, run

_NARROWINGS, _NARROWER = 3, 0.4  # of a chosen range that turns out to be mostly unsupported
_MOST_DROPPED = 2  # of its sizes, which leaves a curve of at least four


def curve_of(panel: Panel, settings: Settings, sizes: list[float] | None, minimize: bool) -> Curve:
    """The slope and its checks as in `estimate`, then the sizes on the same prepared folds."""
    folds: list[Fold] = []

    class KeepingFolds(Evidence):
        def add(self, fold: Fold, fits: Sequence[StageFit | None], inflation: Array) -> None:
            folds.append(fold)
            super().add(fold, fits, inflation)

    def watch(_: Decisions, analysis: Analysis, spec: FitSpec) -> Evidence:
        if sizes:
            try_sizes(analysis, sizes)
        return KeepingFolds(spec)

    slope = run(panel, settings, watch=watch, check=_check_slope)
    changes = _measure(slope, folds, sizes) if sizes else _supported_range(slope, folds)
    changes = replace(changes, scores=_corrected(slope, folds, changes), minimize=minimize)
    return Curve((slope.record, changes))


def _check_slope(analysis: Analysis, fit: Fit | None) -> list[Finding]:
    opening = "" if fit is None else "For the slope at size 0: "
    return [finding.after(opening) for finding in run_checks(analysis, fit)]


def _corrected(slope: Run, folds: list[Fold], changes: Changes) -> Array:
    """The scores, with the corrections that the slope's have."""
    scores, analysis, halves = changes.scores, slope.analysis, slope.halves
    if halves is not None:
        workers = workers_for(halves, analysis.settings)
        shared = folds if halves.splits is slope.spec.splits else ()
        half = cross_fit_changes(halves, workers, changes.sizes.tolist(), shared).changes
        scores = half_panel_jackknife(scores, half.T[np.argsort(halves.data.positions)])
    return scores


def _measure(slope: Run, folds: list[Fold], sizes: list[float], chosen: bool = False) -> Changes:
    """The scores and the support of some sizes. `chosen` says that the user gave none."""
    spec, fit, order = slope.spec, slope.fit, np.argsort(slope.spec.data.positions)
    scores = cross_fit_changes(spec, workers_for(spec, slope.analysis.settings), sizes, folds)
    reach = partial(reach_of, spec, scores.inflation, nudged_units(fit), fit.std_error)
    reaches = list(map(reach, sizes, scores.ratios))
    doubts = doubts_by_size(sizes, reaches, reach(0.0, np.ones_like(scores.inflation)))
    return Changes(
        sizes=np.array(sizes),
        scores=scores.changes.T[order],
        baseline=scores.baseline[order],
        effective_sizes=np.array([each.units for each in reaches]),
        supported=np.array([not doubt for doubt in doubts]),
        findings=tuple(unsupported(sizes, doubts, chosen)),
    )


def _supported_range(slope: Run, folds: list[Fold]) -> Changes:
    """Round sizes that the weights alone have picked, so that the outcome has no say in them."""
    widest = widest_size(slope.analysis, slope.fit)
    for narrowing in range(_NARROWINGS + 1):
        sizes = round_sizes(widest * _NARROWER**narrowing, slope.analysis.traits.reversible)
        changes = _measure(slope, folds, sizes, chosen=True)
        if (~changes.supported).sum() <= _MOST_DROPPED:
            return changes.only_supported()
    return changes
