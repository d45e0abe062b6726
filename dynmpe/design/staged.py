"""Many units followed over a few stages: the design of Lai and Wager's paper."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError, OptionError
from dynmpe.core.settings import Settings
from dynmpe.core.trajectories import Array, Trajectories
from dynmpe.data.grid import LEAST_PERIODS_TO_POOL
from dynmpe.data.panel import Panel
from dynmpe.data.periods import order_periods
from dynmpe.design.base import Cells, Decisions, Design, random_groups
from dynmpe.design.description import Description
from dynmpe.design.nouns import LATER, OF_STAGES
from dynmpe.engine.score import control_variates
from dynmpe.engine.spec import FitSpec
from dynmpe.engine.splits import Splits
from dynmpe.files.tables import find_column
from dynmpe.inference.jackknife import Sample
from dynmpe.inference.ratios import ratio_scores

# Averaging into G rows in all leaves the estimate as it is, and moves its standard error by a
# random share of about 1 / sqrt(2 G): under 1%.
_ROWS_IN_ALL, _LEAST_ROWS_A_BLOCK = 8192, 256
_LEAST_UNITS = 20  # of a planned study: four to score in each of five folds


class Staged(Design):
    """Each stage has its own models, and units, or clusters, are independent."""

    pooled, nouns = False, OF_STAGES

    def decisions(self, panel: Panel, settings: Settings) -> Decisions:
        if settings.unit_effects:
            text = "unit_effects=True needs long series: build the panel with pooled=True."
            raise OptionError(text, {"unit_effects": True}, {"pooled": True})
        if settings.period_effects:
            text = (
                "period_effects= is for long series, with pooled=True. A staged panel needs none: "
                "each stage has its own models."
            )
            raise OptionError(text, "period_effects", {"pooled": True})
        return Decisions(panel, settings)

    def splits(self, data: Trajectories, settings: Settings, common_share: float) -> Splits:
        return Splits.by_cluster(data, settings.folds, settings.repeats, settings.seed)

    def sample(self, weights: Array, clusters: Array | None, periods: Array | None) -> Sample:
        return Sample(weights, clusters)

    def check_finite(self, panel: Panel, settings: Settings) -> None:
        if settings.max_lag is not None and settings.max_lag < panel.horizon - 1:
            text = (
                "Finite nudges at several stages interact, so their effect cannot be cut at a lag. "
                "Leave out max_lag=, or shorten the panel with horizon=."
            )
            raise OptionError(text, "max_lag", "horizon")

    def options_to_pool(self, panel: Panel, data: Trajectories) -> dict[str, Any] | None:
        every_period = data.outcomes[:-1, data.lengths == data.horizon].any()
        suits = data.horizon >= LEAST_PERIODS_TO_POOL and every_period and not panel.dropout
        return {"pooled": True} if suits else None

    def study_size(self, panel: Panel) -> int:
        return len(panel)

    def check_study_size(self, size: int, pilot: int, settings: Settings) -> None:
        if size < (least := min(pilot, _LEAST_UNITS)):
            raise OptionError(f"units= must be at least {least}; got {size}.", "units")

    def later_effects(self, spec: FitSpec, effects: Array, inflation: Array) -> Array:
        return control_variates(spec, effects.transpose(1, 0, 2), inflation)[:, -1]

    def cells(self, clusters: Array, periods: Array | None, horizon: int, blocks: int) -> Cells:
        groups = max(_LEAST_ROWS_A_BLOCK, _ROWS_IN_ALL // blocks)
        return Cells(random_groups(clusters, groups), None, None)

    def block_periods(self, panel: Panel, rows: pd.DataFrame, layout: dict[str, Any]) -> tuple:
        if (time := layout.get("time")) is None:
            return ()
        periods = order_periods(str(time), find_column(rows, time, "time"))[1].labels
        if layout.get("gaps") == "close":
            return ()
        return tuple(periods if layout.get("late_entry") else periods[: panel.horizon])

    def block_weight(self, panel: Panel, decisions: Decisions, column: str) -> float:
        return float(np.nanmax(panel.column(column), axis=1).sum())

    def merged(self, blocks: Sequence[Description]) -> dict[str, Any]:
        shortest, *_, longest = sorted(each.horizon for each in [*blocks, blocks[0]])
        if shortest != longest:
            raise DataError(
                f"Units are followed for up to {longest} stages in some blocks and only "
                f"{shortest} in others. Pass horizon={shortest} or less.",
                {"horizon": shortest},
            )
        return {}

    def per_action(
        self, by_lag: Array, response: Array, shares: Array, discount: float
    ) -> tuple[Array, Array]:
        """In the period of the nudge, and then the total outcome over the total dose."""
        outcome, dose = np.column_stack([by_lag[:, 0], by_lag.sum(axis=1)]), response.cumsum(axis=1)
        return ratio_scores(outcome, dose, shares), dose

    def horizons(self, rows: pd.DataFrame) -> pd.DataFrame:
        return rows[-1:].set_axis(["total"])

    def lag_columns(
        self, by_lag: Array, stages: int, max_lag: int | None
    ) -> tuple[Array, list[Any]]:
        labels = [*range(by_lag.shape[1] - 1), LATER]
        lags = stages if max_lag is None else min(stages, max_lag + 1)
        return (by_lag, labels) if by_lag[:, lags:].any() else (by_lag[:, :lags], labels[:lags])
