"""From a pooled panel to a record."""

from collections.abc import Callable
from dataclasses import replace

from dynmpe.core.errors import DataError, OptionError
from dynmpe.core.settings import Settings
from dynmpe.core.traits import KernelTraits, parts_of, traits
from dynmpe.data.panel import Panel
from dynmpe.data.pooled import PooledPanel
from dynmpe.data.windows import Windows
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
