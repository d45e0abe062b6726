"""Everything that one estimation leaves behind; a Result is a view of this and nothing else."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from dynmpe.core.findings import Finding
from dynmpe.core.trajectories import Array
from dynmpe.design.base import Design
from dynmpe.design.choice import design_for
from dynmpe.design.description import Description
from dynmpe.design.profile import LogProfile
from dynmpe.engine.score import Scores
from dynmpe.inference.jackknife import Sample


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
        settings: The options, the nudge in words, and the size of the panel.
        fingerprint: Equal for results whose rows are the same units with the same weights,
            clusters and actions, whatever the outcome: those may be compared.
        grouped: Whether each row is the weighted mean of a random group of whole clusters,
            with their total weight. Data spread over many workers comes back so. A pooled
            panel's groups are then its `clusters`, and have a row for each period.
        periods: Only if the rows are a pooled panel's decisions: a code for the period of each.
        profile: What the log held, for the summary. A result of the first release has none.
    """

    scores: Scores
    sample_weights: Array
    clusters: Array | None
    baseline: pd.DataFrame
    varying: tuple[str, ...]
    weight_sample: Array
    diagnostics: pd.DataFrame
    findings: tuple[Finding, ...]
    settings: Description
    fingerprint: str
    grouped: bool = False
    periods: Array | None = None
    profile: LogProfile | None = None

    @property
    def design(self) -> Design:
        return design_for(self.settings.pooled)

    @cached_property
    def sample(self) -> Sample:
        """What turns scores into a covariance."""
        return self.design.sample(self.sample_weights, self.clusters, self.periods)
