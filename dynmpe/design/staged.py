"""Many units followed over a few stages: the design of Lai and Wager's paper."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dynmpe.core.errors import DataError, OptionError
from dynmpe.core.settings import Settings
from dynmpe.core.trajectories import Array, Trajectories
from dynmpe.data.panel import Panel
from dynmpe.design.base import Cells, Decisions, Design, random_groups
from dynmpe.design.description import Description
from dynmpe.design.nouns import LATER, OF_STAGES
from dynmpe.engine.splits import Splits
from dynmpe.inference.jackknife import Sample

# Averaging into G rows in all leaves the estimate as it is, and moves its standard error by a
# random share of about 1 / sqrt(2 G): under 1%.
_ROWS_IN_ALL, _LEAST_ROWS_A_BLOCK = 8192, 256


class Staged(Design):
    """Each stage has its own models, and units, or clusters, are independent."""

    pooled, nouns = False, OF_STAGES

    def decisions(self, panel: Panel, settings: Settings) -> Decisions:
        if settings.unit_effects:
            text = "unit_effects=True needs long series: build the panel with pooled=True."
            raise OptionError(text, {"unit_effects": True}, {"pooled": True})
        return Decisions(panel, settings)

    def splits(self, data: Trajectories, settings: Settings, common_share: float) -> Splits:
        return Splits.by_cluster(data, settings.folds, settings.repeats, settings.seed)

    def sample(self, weights: Array, clusters: Array | None, periods: Array | None) -> Sample:
        return Sample(weights, clusters)

    def block_cells(
        self, clusters: Array, periods: Array | None, horizon: int, blocks: int
    ) -> Cells:
        groups = max(_LEAST_ROWS_A_BLOCK, _ROWS_IN_ALL // blocks)
        return Cells(random_groups(clusters, groups), None, None)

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

    def lag_columns(
        self, by_lag: Array, stages: int, max_lag: int | None
    ) -> tuple[Array, list[Any]]:
        labels = [*range(by_lag.shape[1] - 1), LATER]
        lags = stages if max_lag is None else min(stages, max_lag + 1)
        return (by_lag, labels) if by_lag[:, lags:].any() else (by_lag[:, :lags], labels[:lags])
