"""From a pooled panel to a record."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import toeplitz

from dynmpe.api.analysis import Analysis
from dynmpe.core.errors import DataError, OptionError
from dynmpe.core.settings import Settings
from dynmpe.core.traits import KernelTraits, parts_of, traits
from dynmpe.core.trajectories import Array
from dynmpe.data.panel import Panel
from dynmpe.data.pooled import PooledPanel
from dynmpe.data.recent import leverage_by_lag
from dynmpe.data.windows import Windows
from dynmpe.engine.plan import Plan
from dynmpe.engine.score import Scores
from dynmpe.results.record import Record

_LEAST_LENGTH, _LENGTH_A_LAG = 10, 3


def analyse_pooled(
    panel: PooledPanel, settings: Settings, analyse: Callable[..., Record]
) -> Record:
    """`analyse` is given the panel's decisions as its units."""
    if any(traits(KernelTraits, part).stages for _, part in parts_of(settings.kernel)):
        raise OptionError(
            "A pooled panel has no stages. Leave out stages=, and choose periods with where=, "
            "which can read the time column if that is a covariate too.",
            "stages",
            "where",
        )
    windows = Windows.of(panel, settings.max_lag, settings.unit_effects)
    settings = replace(settings, max_lag=windows.max_lag, lags=windows.max_lag + 1)
    halves: Panel | None = None
    if settings.unit_effects:
        _require_long_series(windows)
        halves = windows.as_panel(settings.history, parts=2)
    decisions = windows.as_panel(settings.history)
    record = analyse(decisions, settings, halves=halves)
    described = record.settings | windows.account() | {"history": decisions.horizon - 1}
    return replace(record, settings=described)


def split_panel_jackknife(whole: Scores, halves: Scores) -> Scores:
    """Unit means hold the future, a bias that doubles in half a series (Dhaene and Jochmans)."""
    corrected = Scores.combine(lambda own, half: 2 * own - half, whole, halves)
    return replace(
        corrected, squared_weight=whole.squared_weight, squared_residual=whole.squared_residual
    )


def shock_correction(analysis: Analysis, plan: Plan) -> Array | None:
    """The matrix that frees scores by lag of the bias of common shocks, or None if there is none.

    Models trained on other units have seen the shocks to later actions, and so absorb a share of
    their effects, which the return holds too (Herbst and Johannsen, 2024). Noise as a nudge has
    weights that a shock's sign does not move.
    """
    share, lags = analysis.common_share, np.arange(plan.lags)
    if not share or plan.splits.trains_apart or analysis.traits.nudge_kind == "diffusion":
        return None
    absorbed = min(share, 1) * leverage_by_lag(plan.data, lags[-1]) * plan.settings.discount**lags
    return np.triu(toeplitz(np.r_[1, absorbed[1:]]))


def corrected_for_shocks(scores: Scores, correction: Array | None) -> Scores:
    if correction is None:
        return scores
    by_lag = scores.by_lag.copy()
    by_lag[:, : len(correction)] = by_lag[:, : len(correction)] @ correction
    added = (by_lag - scores.by_lag).sum(axis=1, keepdims=True)
    return replace(scores, by_stage=scores.by_stage + added, by_lag=by_lag)


def _require_long_series(windows: Windows) -> None:
    def needed(max_lag: int) -> int:
        return _LEAST_LENGTH + _LENGTH_A_LAG * max_lag

    if windows.typical_length >= needed(windows.max_lag):
        return
    shorter = (replace(windows, max_lag=lag) for lag in reversed(range(windows.max_lag)))
    most = next((w.max_lag for w in shorter if w.typical_length >= needed(w.max_lag)), None)
    raise DataError(
        f"The series are too short for unit effects: a typical one has {windows.typical_length} "
        f"usable periods, and {windows.max_lag} lags need {needed(windows.max_lag)}. "
        + (
            f"Use max_lag={most}."
            if most is not None
            else "Log the lasting traits as covariates, and leave out unit_effects=True."
        ),
        {"max_lag": most} if most is not None else {"unit_effects": True},
        code="short-series",
    )
