"""Per-stage diagnostics, gathered fold by fold from held-out units."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtr

from dynmpe.core.history import History
from dynmpe.core.protocols import KnownLaw
from dynmpe.core.traits import WeightTraits, traits
from dynmpe.core.trajectories import Array
from dynmpe.engine import checked
from dynmpe.engine.spec import FitSpec
from dynmpe.engine.stage import Fold, HeldOut, StageFit

_WEIGHT_SAMPLE = 2000
_MIN_CLUSTERS = 10
# Enough to see any fault that matters, and keeps the checks cheap on large panels.
MAX_CHECKED_UNITS = 4000
_MAX_PROBED_COVARIATES, _MAX_TRIED_ACTIONS = 8, 50
_RARE_COUNT = 30  # expected in a fold: with fewer, the sample may not show how much a level varies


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
        ways = [way[part["units"]] for way in (data.clusters, data.periods) if way is not None]
        # A pooled panel's terms depend on one another both ways, if it has enough of each.
        ways = [codes for codes in ways if len(np.unique(codes)) >= _MIN_CLUSTERS] or ways[-1:]
        for name in {"balance_z", "policy_z"} & set(part):
            least = part.get(f"{name} variance", np.zeros(len(weights))) @ weights**2
            row[name] = min(_largest_z(part[name], weights, way, least) for way in ways or [None])
        return row


def _largest_z(terms: Array, weights: Array, clusters: Array | None, least: Array) -> float:
    """The largest standardised mean among rows of `terms`, on the scale of a normal deviate.

    `least` is a variance that each mean is known to have, whatever the sample shows.
    """
    mean = terms @ weights
    sums = (terms - mean[:, None]) * weights
    if clusters is not None:
        codes = np.unique(clusters, return_inverse=True)[1]
        sums = np.array([np.bincount(codes, row) for row in sums])
    groups = sums.shape[1]
    error = np.sqrt(np.maximum((sums**2).sum(axis=1) * groups / max(groups - 1, 1), least))
    usable = error > 1e-9 * error.max()
    if groups < 2 or not usable.any():
        return 0.0
    tail = stdtr(groups - 1, -np.abs(mean[usable] / error[usable]).max())
    return float(-ndtri(max(tail, 1e-300)))


def held_out_terms(spec: FitSpec, held: HeldOut) -> tuple[Array, dict[str, Array]]:
    """Some of the held-out rows, and their terms by the diagnostic that they make up.

    `balance_z` has `H f - L f` for each probe, whose mean is zero if `H` is right. `policy_z`
    has values whose mean is zero if the known policy is true. `riesz_loss` has `H^2 - 2 L H`,
    or for exact weights `-H^2`, which has the same mean.
    """
    history, action, weight, terms = held.history, held.action, held.weight, {}
    rows = np.arange(0, len(action), -(-len(action) // MAX_CHECKED_UNITS))
    covariates, centre = _probe_inputs(spec, history.stage, held.units[rows])
    if held.law is not None:
        matters = _law_matters(spec, history, held.law)[rows]
        terms["policy_z"] = _policy_terms(held.law.residuals(action)[rows], matters, covariates)
    if len(rows) < len(action):
        history, action, weight = history.take(rows), action[rows], weight[rows]
    stencil = checked.stencil(spec.settings.kernel, history, action, held.step)
    probes = partial(_probes, covariates, centre, history.space.scale)
    slope = weight**2 if held.learned is None else stencil.apply(partial(held.learned, history))
    terms["balance_z"] = weight * probes(action).T - (moved := stencil.apply(probes).T)
    if traits(WeightTraits, held.learned).assumes_smoothness:
        # Such a weight does not try to balance a function of the action that no outcome shows.
        terms["balance_z"][np.abs(moved).max(axis=1) > 1e-9 * np.abs(moved).max()] = 0
    if held.law is not None and history.space.levels is not None:
        terms |= _rare_variances(spec, history, action, terms, matters, covariates, probes)
    return rows, terms | {"riesz_loss": weight**2 - 2 * slope}


def _policy_terms(residuals: Array, matters: Array, covariates: Array) -> Array:
    own = residuals.T * matters
    return np.vstack([own, own[0] * covariates])


def _rare_variances(
    spec: FitSpec,
    history: History,
    action: Array,
    terms: dict[str, Array],
    matters: Array,
    covariates: Array,
    probes: Callable[[Array], Array],
) -> dict[str, Array]:
    """What the known policy's rare levels add to each term's variance, though none may occur."""
    assert spec.policy is not None
    law, kernel = spec.policy(history), spec.settings.kernel
    policy, balance = np.zeros_like(terms["policy_z"]), np.zeros_like(terms["balance_z"])
    for level, chance in zip(*law.quadrature(), strict=True):
        if 0 < chance.sum() < _RARE_COUNT:
            taken = np.where(chance > 0, level, action)
            policy += chance * _policy_terms(law.residuals(taken), matters, covariates) ** 2
            weight = checked.call("kernel", kernel, kernel.forward, history, taken, law)
            balance += chance * (weight * probes(taken).T) ** 2
    return {"policy_z variance": policy, "balance_z variance": balance}


def _law_matters(spec: FitSpec, history: History, law: KnownLaw) -> Array:
    """Where the kernel acts; or everywhere, if the law also gives earlier stages their controls."""
    if history.stage > spec.data.stages[0]:
        return np.ones(len(history), dtype=bool)
    points = law.quadrature()[0]
    points = points[:: -(-len(points) // _MAX_TRIED_ACTIONS)]
    stencils = (checked.stencil(spec.settings.kernel, history, point) for point in points)
    return np.sum([stencil.weights.any(axis=0) for stencil in stencils], axis=0) > 0


def _probe_inputs(spec: FitSpec, stage: int, units: Array) -> tuple[Array, Array]:
    """A few bounded functions of the history, and the mean action, alike in all folds."""
    data, now = spec.data, stage - 1
    reference = data.at_risk(stage)
    reference = reference[:: max(1, len(reference) // 500)]
    centre = data.actions[now][:, reference].mean(axis=1)
    recent = [*data.actions[now - 1], data.outcomes[now - 1]] if now else []
    series = [*recent, *data.covariates[now], *data.baseline][:_MAX_PROBED_COVARIATES]
    if not series:
        return np.empty((0, len(units))), centre
    sample, own = (np.array([values[rows] for values in series]) for rows in (reference, units))
    spread = sample.std(axis=1, keepdims=True)
    spread[np.ptp(sample, axis=1) == 0] = np.inf
    return np.tanh((own - sample.mean(axis=1, keepdims=True)) / spread), centre


def _probes(covariates: Array, centre: Array, scale: Array, action: Array) -> Array:
    """(units, probes) smooth bounded test functions of history and action."""
    soft = np.tanh(((action.reshape(len(action), -1) - centre) / (2 * scale)).T)
    # A linear learner balances anything nearly linear by construction, so some probes bend.
    bends = covariates**2, covariates * (4 * covariates**2 - 2.5), covariates[1:] * covariates[:-1]
    ones = np.ones(len(action))
    return np.vstack([ones, soft, soft**2, covariates, soft[0] * covariates, *bends]).T
