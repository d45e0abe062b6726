"""`estimate_change`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from dynmpe.api.analysis import analysis_of, examine, run_checks
from dynmpe.api.fitting import fit_analysis, plan_of, resolved, workers_for
from dynmpe.api.pooling import analyse_pooled
from dynmpe.api.sizes import given_sizes, require_finite_form, round_sizes, try_sizes, widest_size
from dynmpe.api.support import doubts_by_size, unsupported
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

    plan, weights = plan_of(analysis, False), np.nan_to_num(fit.weights)
    nudged = np.logical_or(weights.any(axis=0), not weights.any())
    widest, reversible = widest_size(analysis, weights, nudged), analysis.traits.reversible
    for narrowing in range(_NARROWINGS + 1):
        sizes = given or round_sizes(widest * _NARROWER**narrowing, reversible)
        scores = cross_fit_changes(plan, workers_for(plan, settings), sizes, prepared)
        reach = partial(
            reach_of, plan, inflation=scores.inflation, nudged=nudged, std_error=fit.std_error
        )
        reaches = list(map(reach, sizes, scores.ratios))
        doubts = doubts_by_size(sizes, reaches, reach(0.0, np.ones_like(weights)))
        if given or (is_wide_enough := sum(map(bool, doubts)) <= 2):
            break
    kept = [i for i, doubt in enumerate(doubts) if given or not (doubt and is_wide_enough)]

    order = np.argsort(plan.data.positions)
    by_size = scores.changes[kept][:, order]
    if halves is not None:  # the split-panel jackknife, as for the slope
        other = plan_of(analysis_of(halves, settings), False)
        half = cross_fit_changes(other, workers_for(other, settings), [sizes[i] for i in kept])
        by_size = 2 * by_size - half.changes[:, np.argsort(other.data.positions)]
    sizes, doubts = [sizes[i] for i in kept], [doubts[i] for i in kept]
    changes = Changes(
        sizes=np.array(sizes),
        scores=by_size.T,
        baseline=scores.baseline[order],
        effective_sizes=np.array([reaches[i].units for i in kept]),
        supported=np.array([not doubt for doubt in doubts]),
        findings=tuple(unsupported(sizes, doubts)),
        minimize=minimize,
    )
    slope = replace(slope, findings=tuple(dict.fromkeys([*panel.findings, *findings])))
    return CurveRecord.of(slope, changes)
