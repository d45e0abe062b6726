"""The interface behind which staged and pooled panels differ."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from dynmpe.core.findings import Finding
from dynmpe.core.settings import Settings
from dynmpe.core.trajectories import Array, Trajectories
from dynmpe.data.panel import Panel
from dynmpe.design.description import Description
from dynmpe.design.nouns import Nouns
from dynmpe.engine.spec import FitSpec
from dynmpe.engine.splits import Splits
from dynmpe.inference.jackknife import Sample


@dataclass(frozen=True, eq=False)
class Decisions:
    """A log as the engine takes it.

    Attributes:
        panel: Its units are what is scored: the user's units, or a pooled panel's rows.
        settings: With the design's defaults filled in.
        account: The fields of the `Description` that the design fills in.
        halves: The same with each unit's means taken over half its series, if they are used.
    """

    panel: Panel
    settings: Settings
    account: dict[str, Any] = field(default_factory=dict)
    halves: Panel | None = None

    def under(self, **options: Any) -> "Decisions":
        """The same decisions, with other values of settings that did not shape them."""
        return replace(self, settings=replace(self.settings, **options))


class Cells(NamedTuple):
    """The rows of a record that a block sends back: each score's row, and each row's codes."""

    member_of: Array
    clusters: Array | None
    periods: Array | None


class Design(ABC):
    """How a kind of panel is prepared, split, corrected, summed up and spoken of.

    A design holds no state, so a saved result needs only its name to have it back.
    """

    pooled: ClassVar[bool]
    nouns: ClassVar[Nouns]

    @abstractmethod
    def decisions(self, panel: Panel, settings: Settings) -> Decisions:
        """What is to be scored. Options that the design cannot serve are refused."""

    @abstractmethod
    def splits(self, data: Trajectories, settings: Settings, common_share: float) -> Splits:
        """The folds of the cross-fitting."""

    @abstractmethod
    def sample(self, weights: Array, clusters: Array | None, periods: Array | None) -> Sample:
        """What turns scores into a covariance."""

    def common_share(self, data: Trajectories) -> float:
        """The share of the action's noise that the units of a period have in common."""
        return 0.0

    def candidates(self, panel: Panel) -> Trajectories | None:
        """The rows that could be decisions, if the design leaves some out."""
        return None

    def located(self, finding: Finding) -> Finding:
        """A check's finding, with its stage only if the user's panel has stages."""
        return finding

    def check_finite(self, panel: Panel, settings: Settings) -> None:  # noqa: B027
        """Refuse the options that suit a slope, but not a finite nudge."""

    @abstractmethod
    def options_to_pool(self, panel: Panel, data: Trajectories) -> dict[str, Any] | None:
        """The options that the panel lacks to be pooled, or None if it cannot be."""

    @abstractmethod
    def study_size(self, panel: Panel) -> int:
        """How many it has of what `nouns.size` names."""

    @abstractmethod
    def check_study_size(self, size: int, pilot: int, settings: Settings) -> None:
        """Refuse to plan a study too small to estimate from, unless the pilot is as small."""

    def study_scaling(self, pilot: Description, clusters: Array | None) -> tuple[float, int]:
        """The power of a study's size in its degrees of freedom, and the size left unscored."""
        return 1.0, 0

    def exposed(self, pilot: Description, pilot_size: int) -> float:
        """How many times each unit of a study's size bears the cost of noise."""
        return 1

    @abstractmethod
    def later_effects(self, spec: FitSpec, effects: Array, inflation: Array) -> Array:
        """What (lags + 1, stages, units) effects of later decisions add to each one's return."""

    @abstractmethod
    def cells(self, clusters: Array, periods: Array | None, horizon: int, blocks: int) -> Cells:
        """How one of so many blocks averages its scores. `clusters` are never parted."""

    @abstractmethod
    def block_periods(self, panel: Panel, rows: pd.DataFrame, layout: dict[str, Any]) -> tuple:
        """The periods on which the meaning of a block's stages, or of its calendar, depends."""

    @abstractmethod
    def block_weight(self, panel: Panel, decisions: Decisions, column: str) -> float:
        """The total of the weight `column` over what a block scores."""

    @abstractmethod
    def merged(self, blocks: Sequence[Description]) -> dict[str, Any]:
        """The fields of the description that differ from the first block's.

        Raises:
            DataError: The blocks' scores do not mean the same thing.
        """

    @abstractmethod
    def per_action(
        self, by_lag: Array, response: Array, shares: Array, discount: float
    ) -> tuple[Array, Array]:
        """Scores of the outcome per unit of dose, and of the response that each is divided by.

        Both are (rows, horizons), from the period of the nudge to the longest run.
        """

    @abstractmethod
    def horizons(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows of a table by horizon that `Result.per_action` shows, with their labels."""

    @abstractmethod
    def lag_columns(
        self, by_lag: Array, stages: int, max_lag: int | None
    ) -> tuple[Array, list[Any]]:
        """The columns of the scores by lag that a table shows, and their labels."""


def random_groups(clusters: Array, count: int) -> Array:
    """The same for every seed, kernel and outcome, so that results can be compared."""
    return (np.random.default_rng(0).permutation(int(clusters.max()) + 1) % count)[clusters]
