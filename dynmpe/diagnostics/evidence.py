"""Per-stage diagnostics, gathered fold by fold from held-out units."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtr

from dynmpe.core.trajectories import Array
from dynmpe.diagnostics.balance import held_out_terms
from dynmpe.engine.spec import FitSpec
from dynmpe.engine.stage import Fold, HeldOut, StageFit

_WEIGHT_SAMPLE = 2000
_MIN_CLUSTERS = 10


class Evidence:
    """Held-out weights, residuals and checks of one repeat.

    Attributes:
        weight: (stages, units) `H`, NaN where the unit is not at risk.
        residual: The same for the return less `q`, but zero there.
        first_returns: The return from the first stage, NaN where that is not scored.
        first_residual: The part of that in the stage's own outcome.
        largest_inflation: The largest inverse probability of still being observed, by stage.
    """

    def __init__(self, spec: FitSpec) -> None:
        self._spec = spec
        horizon = len(spec.data.stages)
        self.weight = np.zeros((horizon, spec.data.units), dtype=float)
        self.weight[np.array(spec.data.stages)[:, None] > spec.data.lengths] = np.nan
        self.first_returns = np.full(spec.data.units, np.nan)
        self.residual, self.first_residual = np.zeros((2, *self.weight.shape), dtype=np.float32)
        self.largest_inflation = np.ones(horizon)
        self._parts: list[dict[str, list[Array]]] = [{} for _ in range(horizon)]

    def observer(self) -> Callable[[FitSpec, HeldOut], Any]:
        """What runs where each stage is fitted. `add` reads its answers."""
        return held_out_terms

    def add(self, fold: Fold, fits: Sequence[StageFit | None], inflation: Array) -> None:
        self.largest_inflation = np.maximum(self.largest_inflation, inflation.max(axis=1))
        for index, fit in enumerate(fits):
            if fit is None:
                continue
            self.weight[index, fit.units] = fit.weight
            self.residual[index, fit.units] = fit.residual[-1]
            if index == 0:
                self.first_returns[fit.units] = fit.returns
            self.first_residual[index, fit.units] = fit.residual[0]
            rows, terms = fit.observed
            own = {"units": fit.units, "returns": fit.returns, "residual": fit.residual[-1]}
            for name, values in (terms | {name: own[name][rows] for name in own}).items():
                self._parts[index].setdefault(name, []).append(values)

    def weight_sample(self) -> Array:
        return self.weight[:, :: -(-self.weight.shape[1] // _WEIGHT_SAMPLE)].T.copy()

    def table(self) -> pd.DataFrame:
        """One row a stage; the columns are described in docs/diagnostics.md."""
        rows = [self._row(index, stage) for index, stage in enumerate(self._spec.data.stages)]
        return pd.DataFrame(rows, pd.Index(self._spec.data.stages, name="stage"))

    def _row(self, index: int, stage: int) -> dict[str, Any]:
        data = self._spec.data
        at_risk = data.at_risk(stage)
        size = np.abs(self.weight[index, at_risk])
        row = {
            "units": len(at_risk),
            "outcome_r2": np.nan,
            "riesz_loss": np.nan,
            "weight_rms": np.sqrt(np.average(size**2, weights=data.weights[at_risk])),
            "weight_p99": np.quantile(size, 0.99),
            "weight_max": size.max(),
            "balance_z": np.nan,
        }
        if self._spec.policy is not None:
            row["policy_z"] = np.nan
        if data.censored.any():
            row["censoring_weight_max"] = self.largest_inflation[index]
        if not self._parts[index]:
            return row
        part = {name: np.concatenate(v, axis=-1) for name, v in self._parts[index].items()}
        weights = data.weights[part["units"]] / data.weights[part["units"]].sum()
        variance = weights @ (part["returns"] - weights @ part["returns"]) ** 2
        if np.ptp(part["returns"]) > 0:
            row["outcome_r2"] = 1 - weights @ part["residual"] ** 2 / variance
        row["riesz_loss"] = weights @ part["riesz_loss"]
        ways = [
            codes[part["units"]] for codes in (data.clusters, data.periods) if codes is not None
        ]
        # A pooled panel's terms depend on one another both ways, if it has enough of each.
        ways = [codes for codes in ways if len(np.unique(codes)) >= _MIN_CLUSTERS] or ways[-1:]
        for name in {"balance_z", "policy_z"} & set(part):
            row[name] = min(_largest_z(part[name], weights, way) for way in ways or [None])
        return row


def _largest_z(terms: Array, weights: Array, clusters: Array | None) -> float:
    """The largest standardised mean among rows of `terms`, on the scale of a normal deviate."""
    mean = terms @ weights
    sums = (terms - mean[:, None]) * weights
    if clusters is not None:
        codes = np.unique(clusters, return_inverse=True)[1]
        sums = np.array([np.bincount(codes, row) for row in sums])
    groups = sums.shape[1]
    error = np.sqrt((sums**2).sum(axis=1) * groups / max(groups - 1, 1))
    usable = error > 1e-9 * error.max()
    if groups < 2 or not usable.any():
        return 0.0
    tail = stdtr(groups - 1, -np.abs(mean[usable] / error[usable]).max())
    return float(-ndtri(max(tail, 1e-300)))
