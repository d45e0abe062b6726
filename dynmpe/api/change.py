"""`estimate_change`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from dynmpe.api.analysis import Analysis, Fit, analysis_of, examine, run_checks
from dynmpe.api.fitting import fit_analysis, plan_of, resolved, workers_for
from dynmpe.api.pooling import analyse_pooled, shock_correction
from dynmpe.api.sizes import given_sizes, require_finite_form, round_sizes, try_sizes, widest_size
from dynmpe.api.support import doubts_by_size, nudged_units, unsupported
from dynmpe.core.errors import OptionError, warn
from dynmpe.core.protocols import PerturbationKernel
from dynmpe.core.settings import Settings
from dynmpe.data.panel import Panel
from dynmpe.data.pooled import PooledPanel
from dynmpe.diagnostics.reach import reach_of
from dynmpe.distributed.panel import PartitionedPanel
from dynmpe.engine.change import cross_fit_changes
from dynmpe.engine.stage import Fold
from dynmpe.results.curve import Curve
from dynmpe.results.curve_record import Changes, CurveRecord

_NARROWINGS, _NARROWER = 3, 0.4  # of a chosen range that turns out to be mostly unsupported
_MOST_DROPPED = 2


def estimate_change(
    panel: Panel,
    kernel: str | PerturbationKernel = "shift",
    sizes: Sequence[float] | float | None = None,
    *,
    discount: float = 1.0,
    minimize: bool = False,
    **options: Any,
) -> Curve:
    """Estimate what a nudge of each size, made at every stage, would do to the discounted total.

    In a pooled panel the nudge is made in one period.

    Args:
        panel: The logged trajectories.
        kernel: The nudge.
        sizes: Up to 50 sizes, as the kernel's `perturb` takes them: a distance for a shift, a
            variance for a diffusion, a share of decisions for a jump. By default, a range that
            the log supports.
        discount: An outcome's weight a stage later.
        minimize: Whether the best size is that with the lowest outcome.
        **options: Those of `estimate`, except `lags`, and `max_lag` in a staged panel.

    Raises:
        DataError: The data cannot identify the effect.
        OptionError: An option or a name is not valid.
        PluginError: A kernel or learner broke its protocol.
    """
    if "size" in options:
        raise OptionError("estimate_change takes sizes=, a number or a list, and no size.", "sizes")
    settings = resolved(Settings.of(kernel=kernel, discount=discount, **options))
    _require_answerable(panel, settings)
    if not isinstance(minimize, bool | np.bool_):
        raise OptionError(f"minimize must be True or False, got {minimize!r}.")
    given = None if sizes is None else given_sizes(sizes, settings.kernel)
    analyse = partial(_analyse, given, bool(minimize))
    if isinstance(panel, PooledPanel):
        curve = Curve(cast(CurveRecord, analyse_pooled(panel, settings, analyse)))
    else:
        curve = Curve(analyse(panel, settings))
    warn(*(finding for finding in curve.findings if finding not in panel.findings))
    return curve


def _require_answerable(panel: object, settings: Settings) -> None:
    if isinstance(panel, PartitionedPanel):
        raise OptionError(
            "A finite change needs the panel in memory, since its support is judged on all units "
            "together. Read one file, or a sample of the units, without block_units=.",
            "block_units",
        )
    if not isinstance(panel, Panel):
        raise OptionError(
            f"estimate_change needs a Panel, got {type(panel).__name__}. Build one with "
            "dynmpe.Panel.from_long, from_wide or from_arrays."
        )
    require_finite_form(settings.kernel)
    if settings.lags != 1:
        raise OptionError("Finite nudges interact, so they have no lags. Leave out lags=.", "lags")
    is_staged = not isinstance(panel, PooledPanel)
    if is_staged and settings.max_lag is not None and settings.max_lag < panel.horizon - 1:
        raise OptionError(
            "Finite nudges at several stages interact, so their effect cannot be cut at a lag. "
            "Leave out max_lag=, or shorten the panel with horizon=.",
            "max_lag",
            "horizon",
        )


def _analyse(
    given: list[float] | None,
    minimize: bool,
    panel: Panel,
    settings: Settings,
    halves: Panel | None = None,
) -> CurveRecord:
    """The slope and its checks as in `estimate`, then the sizes on the same prepared folds."""
    analysis, findings = examine(panel, settings)
    if given is not None:
        try_sizes(analysis, given)
    prepared: list[Fold] = []
    slope, fit = fit_analysis(analysis, halves=halves, prepared=prepared)
    findings += [each.after("For the slope at size 0: ") for each in run_checks(analysis, fit)]
    slope = replace(slope, findings=tuple(dict.fromkeys([*panel.findings, *findings])))

    measure = partial(_measure, analysis, fit, prepared)
    changes = measure(given) if given else _supported_range(analysis, fit, measure)
    if halves is not None:  # the split-panel jackknife, as for the slope
        other = plan_of(analysis_of(halves, settings), False)
        half = cross_fit_changes(other, workers_for(other, settings), changes.sizes.tolist())
        by_unit = half.changes.T[np.argsort(other.data.positions)]
        changes = replace(changes, scores=2 * changes.scores - by_unit)
    if (correction := shock_correction(analysis, plan_of(analysis, False))) is not None:
        by_lag = slope.scores.by_lag[:, : len(correction)]  # to first order in the size
        added = (by_lag - by_lag @ np.linalg.inv(correction)).sum(axis=1)
        changes = replace(changes, scores=changes.scores + np.outer(added, changes.sizes))
    return CurveRecord.of(slope, replace(changes, minimize=minimize))


def _measure(
    analysis: Analysis, fit: Fit, prepared: list[Fold], sizes: list[float], chosen: bool = False
) -> Changes:
    """The scores and the support of some sizes. `chosen` says that the user gave none."""
    plan, order = plan_of(analysis, False), np.argsort(analysis.data.positions)
    scores = cross_fit_changes(plan, workers_for(plan, analysis.settings), sizes, prepared)
    reach = partial(reach_of, plan, scores.inflation, nudged_units(fit), fit.std_error)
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


def _supported_range(analysis: Analysis, fit: Fit, measure: Callable[..., Changes]) -> Changes:
    """Round sizes that the weights alone have picked, so that the outcome has no say in them."""
    widest = widest_size(analysis, fit)
    for narrowing in range(_NARROWINGS + 1):
        sizes = round_sizes(widest * _NARROWER**narrowing, analysis.traits.reversible)
        changes = measure(sizes, chosen=True)
        if (~changes.supported).sum() <= _MOST_DROPPED:
            return changes.only_supported()
    return changes
