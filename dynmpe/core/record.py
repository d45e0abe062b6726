"""Everything that one estimation leaves behind; a Result is a view of this and nothing else."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from dynmpe.core.trajectories import Array

if TYPE_CHECKING:
    import pandas as pd

HEADLINE = "ASRW"
DIRECT = "Direct"
SRW = "SRW"
ORACLE = "ASRW (oracle)"
KNOWN_POLICY = "ASRW (known policy)"


@dataclass(frozen=True, eq=False)
class Scores:
    """Per-unit scores: each effect is the weighted mean of a column.

    Scores are discounted, corrected for censoring and averaged over repeats.

    Attributes:
        by_stage: (units, stages). A row sums to the unit's headline score.
        by_lag: (units, lags + 1): lag 0, 1, ... and last all later lags. Rows sum likewise.
        others: The other estimators' (units,) scores by name: Direct, SRW and any oracle.
        squared_weight: (units, stages) `H^2`, zero where the unit is not at risk and inverse
            probability weighted under censoring, so that its mean estimates `E[H^2]`.
        squared_residual: The same for `(return - q)^2`. Neither is discounted to stage 1.
    """

    by_stage: Array
    by_lag: Array
    others: dict[str, Array]
    squared_weight: Array
    squared_residual: Array


@dataclass(frozen=True, eq=False)
class Record:
    """Scores, and what is needed to read them.

    Attributes:
        scores: One row a unit, in the panel's order.
        sample_weights: (units,), positive.
        clusters: A code from 0 for each unit's cluster, or None.
        baseline: Indexed by unit label: each covariate, as the user gave it, at stage 1.
        varying: The columns of `baseline` that change after stage 1.
        weight_sample: (at most 2000, stages) held-out weights `H`, NaN where not at risk.
        diagnostics: One row a stage.
        warnings: The text of each AssumptionWarning raised.
        settings: JSON values: kernel, outcome_learner, weight_learner, policy (descriptions);
            nudge (a phrase such as "raising price by 1"), action, outcome (names); discount,
            folds, repeats, seed, lags, max_lag, history, horizon, units, dropout, version.
        fingerprint: Equal for results whose rows are the same units with the same weights,
            clusters and actions, whatever the outcome: those may be compared.
        pooled: Whether each row is the weighted mean of a random group of whole clusters,
            with their total weight. Data spread over many workers comes back so.
    """

    scores: Scores
    sample_weights: Array
    clusters: Array | None
    baseline: "pd.DataFrame"
    varying: tuple[str, ...]
    weight_sample: Array
    diagnostics: "pd.DataFrame"
    warnings: tuple[str, ...]
    settings: dict[str, Any]
    fingerprint: str
    pooled: bool = False
