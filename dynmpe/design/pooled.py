"""Long series on one calendar, whose periods share one pair of models: a local projection."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError, OptionError
from dynmpe.core.findings import Finding
from dynmpe.core.settings import Settings
from dynmpe.core.traits import KernelTraits, parts_of, traits
from dynmpe.core.trajectories import Array, Trajectories
from dynmpe.data.panel import Panel
from dynmpe.data.pooled import PooledPanel
from dynmpe.design import shocks
from dynmpe.design.adjusting import adjusted_decisions
from dynmpe.design.base import Cells, Decisions, Design, random_groups
from dynmpe.design.description import Description
from dynmpe.design.nouns import OF_PERIODS
from dynmpe.design.windows import WindowPanel
from dynmpe.engine.spec import FitSpec
from dynmpe.engine.splits import Splits
from dynmpe.inference.jackknife import Sample
from dynmpe.inference.ratios import deconvolved_scores
from dynmpe.inference.twoway import MIN_CLUSTERS, sample_of

_ALL_SHARED = 0.97  # of the action's noise: held-out units would then teach nothing new
_LEAST_PERIODS, _PERIODS_A_LAG = 40, 8  # five blocks of time, with margins, leave rows to train on
# A block's groups of series have a row for each period, so there are fewer of them if it is long.
_SERIES_IN_ALL, _CELLS_IN_ALL = (128, 1024), 2_000_000
_LEAST_SCORED = 5  # periods of a planned study
BLOCK_GROWTH = 2 / 3  # the number of blocks of time goes with this power of the periods


class Pooled(Design):
    """Each decision is scored on its next `max_lag` outcomes, with errors by unit and by period."""

    pooled, nouns = True, OF_PERIODS

    def decisions(self, panel: Panel, settings: Settings) -> Decisions:
        if any(traits(KernelTraits, part).stages for _, part in parts_of(settings.kernel)):
            raise OptionError(
                "A pooled panel has no stages. Leave out stages=, and choose periods with where=, "
                "which can read the time column if that is a covariate too.",
                "stages",
                "where",
            )
        return adjusted_decisions(cast(PooledPanel, panel), settings)

    def splits(self, data: Trajectories, settings: Settings, common_share: float) -> Splits:
        """By unit, unless there are very few, or they share shocks that are not taken out.

        Models trained on other units have seen those shocks, and absorb a share of their effects,
        of order 1/T (Herbst and Johannsen, 2024). A log too short for blocks of time bears that.
        """
        periods, count = np.asarray(data.periods), int(data.groups.max()) + 1
        usable, lags = len(np.unique(periods)), len(data.ahead)
        needed = _LEAST_PERIODS + _PERIODS_A_LAG * lags
        few, shared = count < max(MIN_CLUSTERS, settings.folds), common_share >= _ALL_SHARED
        if usable >= needed and (few or shared or (common_share and settings.policy is None)):
            return Splits.by_time(periods, settings.folds, settings.repeats, lags)
        if not shared and (not few or (data.cells is not None and count >= settings.folds)):
            splits = Splits.by_cluster(data, settings.folds, settings.repeats, settings.seed)
            # Learners must know which rows share a draw of the action, or they would learn it.
            draws = periods if common_share else shocks.shared_draws(data)
            return splits if draws is None else Splits(splits.folds, draws)
        most = (usable + lags - _LEAST_PERIODS) // (_PERIODS_A_LAG + 1)
        cause = f"There are only {count} units or clusters"
        if shared:
            cause = "All units get nearly the same action in each period"
        way_out, advice = f"Use max_lag={most}.", [{"max_lag": most}]
        if most < 0:
            way_out, advice = "Bring a longer log, or units that differ.", []
        text = (
            f"{cause}, so the periods are the only replicates, and {usable} usable ones are too "
            f"few to split into blocks of time: {lags} lags need {needed}. {way_out}"
        )
        raise DataError(text, *advice, code="few-periods")

    def sample(self, weights: Array, clusters: Array | None, periods: Array | None) -> Sample:
        return sample_of(weights, np.asarray(clusters), np.asarray(periods))

    def common_share(self, data: Trajectories) -> float:
        return shocks.common_share(data) if data.cells is None else 0.0

    def candidates(self, panel: Panel) -> Trajectories:
        return cast(WindowPanel, panel).windows.candidates()

    def located(self, finding: Finding) -> Finding:
        return replace(finding, stage=None)

    def options_to_pool(self, panel: Panel, data: Trajectories) -> dict[str, Any]:
        return {}

    def study_size(self, panel: Panel) -> int:
        return panel.horizon

    def check_study_size(self, size: int, pilot: int, settings: Settings) -> None:
        lags = settings.max_lag or 0
        if size < (least := min(pilot, lags + 1 + _LEAST_SCORED)):
            text = f"For a pooled panel units= counts periods, and following {lags} lags takes "
            raise OptionError(f"{text}at least {least}; got {size}.", "units")

    def study_scaling(self, pilot: Description, clusters: Array | None) -> tuple[float, int]:
        by_time = len(np.unique(np.asarray(clusters))) < MIN_CLUSTERS
        return BLOCK_GROWTH * by_time, pilot.lags

    def exposed(self, pilot: Description, pilot_size: int) -> float:
        return pilot.rows / pilot_size  # the cost is that of one unit in one period

    def later_effects(self, spec: FitSpec, effects: Array, inflation: Array) -> Array:
        # In the panel's order a series is consecutive. Its last rows borrow from the next one's
        # first, as the periods that follow them have no effects of their own on record.
        within = effects[:-1, 0][..., np.argsort(spec.data.positions)].cumsum(axis=0)
        reach, later = spec.reach(), np.zeros(spec.data.units)
        for gap in range(1, reach + 1):
            later += spec.settings.discount**gap * np.roll(within[reach - gap], -gap)
        return later[None, spec.data.positions]

    def cells(self, clusters: Array, periods: Array | None, horizon: int, blocks: int) -> Cells:
        """Periods stay apart, since all blocks share a period's shocks."""
        series = int(np.clip(_CELLS_IN_ALL // horizon, *_SERIES_IN_ALL))
        groups = random_groups(clusters, -(-series // blocks))
        cells, member_of = np.unique(groups * horizon + periods, return_inverse=True)
        return Cells(member_of, *np.divmod(cells, horizon))

    def block_periods(self, panel: Panel, rows: pd.DataFrame, layout: dict[str, Any]) -> tuple:
        return tuple(cast(PooledPanel, panel).calendar.periods.labels)

    def block_weight(self, panel: Panel, decisions: Decisions, column: str) -> float:
        return float(decisions.panel.column(column)[:, -1].sum())

    def merged(self, blocks: Sequence[Description]) -> dict[str, Any]:
        if len(lags := sorted({each.max_lag or 0 for each in blocks})) > 1:
            raise DataError(
                f"The series of some blocks are long enough for {lags[-1]} lags, and those of "
                f"others for {lags[0]}. Pass max_lag={lags[0]}.",
                {"max_lag": lags[0]},
            )
        if len({each.period_effects for each in blocks}) > 1:
            raise DataError(
                "The units of a period differ enough in their actions for period effects in some "
                "blocks only. Pass period_effects=True or period_effects=False.",
                {"period_effects": True},
                {"period_effects": False},
            )
        unused = sum((Counter(each.rows_unused) for each in blocks), Counter[str]())
        return {
            "rows": sum(each.rows for each in blocks),
            "rows_used": sum(each.rows_used for each in blocks),
            "rows_unused": dict(unused),
        }

    def per_action(
        self, by_lag: Array, response: Array, shares: Array, discount: float
    ) -> tuple[Array, Array]:
        """At each lag after the mean dose is raised by one and kept there.

        Effects are linear in the nudge, so some schedule of nudges does just that (McKay and
        Wolf, 2023).
        """
        lags = np.arange(response.shape[1])
        outcome, dose = by_lag[:, lags] / discount**lags, response / discount**lags
        return deconvolved_scores(outcome, dose, shares).cumsum(axis=1), dose[:, lags * 0]

    def horizons(self, rows: pd.DataFrame) -> pd.DataFrame:
        return rows.rename_axis("lag")

    def lag_columns(
        self, by_lag: Array, stages: int, max_lag: int | None
    ) -> tuple[Array, list[Any]]:
        return by_lag[:, :-1], list(range(by_lag.shape[1] - 1))
