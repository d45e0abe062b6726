"""What `estimate` returns."""

import copy
import json
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError
from dynmpe.core.record import DIRECT, HEADLINE, SRW, Record
from dynmpe.core.trajectories import Array
from dynmpe.results.inference import Sample


class Result:
    """The effect of a nudge, with its breakdowns."""

    def __init__(self, record: Record) -> None:
        self._record = record

    @cached_property
    def _scores(self) -> Array:
        return self._record.scores.by_stage.sum(axis=1, dtype=float)

    @cached_property
    def _sample(self) -> Sample:
        return Sample(self._record.sample_weights, self._record.clusters)

    @property
    def estimate(self) -> float:
        return float(self._sample.mean(self._scores).values[0])

    @property
    def std_error(self) -> float:
        return float(self._sample.mean(self._scores).std_errors[0])

    @property
    def p_value(self) -> float:
        return float(self._sample.mean(self._scores).p_values[0])

    def conf_int(self, level: float = 0.95) -> tuple[float, float]:
        low, high = self._sample.mean(self._scores).limits(level)
        return float(low[0]), float(high[0])

    @property
    def scores(self) -> pd.Series:
        if self._record.pooled:
            raise DataError("This result was pooled over workers and has no per-unit scores.")
        return pd.Series(self._scores, self._record.baseline.index, name="score", copy=True)

    @property
    def diagnostics(self) -> pd.DataFrame:
        return self._record.diagnostics.copy()

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._record.warnings

    @property
    def settings(self) -> dict[str, Any]:
        return copy.deepcopy(self._record.settings)

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        scores = {HEADLINE: self._scores, **self._record.scores.others}
        index = pd.Index(list(scores), name="estimator")
        table = self._sample.mean(np.column_stack(list(scores.values()))).table(index, level)
        return table.assign(ignores_nuisance_error=index.isin([DIRECT, SRW]))

    def by_stage(self, level: float = 0.95, simultaneous: bool = False) -> pd.DataFrame:
        scores = self._record.scores.by_stage
        index = pd.RangeIndex(1, scores.shape[1] + 1, name="stage")
        return self._sample.mean(scores).table(index, level, simultaneous)

    def by_lag(self, level: float = 0.95, simultaneous: bool = False) -> pd.DataFrame:
        scores = self._record.scores.by_lag
        index = pd.Index([*range(scores.shape[1] - 1), "later"], name="lag", dtype=object)
        return self._sample.mean(scores).table(index, level, simultaneous)

    def to_dict(self) -> dict[str, Any]:
        return {
            "estimate": self.estimate,
            "std_error": self.std_error,
            "conf_int": list(self.conf_int()),
            "p_value": self.p_value,
            "warnings": list(self.warnings),
            "settings": json.loads(json.dumps(self.settings)),
        }

    def summary(self) -> str:
        return f"{self.tidy()}\n\n{self.by_lag()}"

    __repr__ = summary
