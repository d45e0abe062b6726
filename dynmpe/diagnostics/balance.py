"""Held-out evidence on whether the weights are right."""

from functools import partial

import numpy as np

from dynmpe.core.history import History
from dynmpe.core.protocols import KnownLaw
from dynmpe.core.trajectories import Array
from dynmpe.engine import checked
from dynmpe.engine.spec import FitSpec
from dynmpe.engine.stage import HeldOut

# Enough to see any fault that matters, and keeps the checks cheap on large panels.
MAX_CHECKED_UNITS = 4000
_MAX_PROBED_COVARIATES, _MAX_TRIED_ACTIONS = 8, 50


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
        residuals = (held.law.residuals(action).T * _law_matters(spec, history, held.law))[:, rows]
        terms["policy_z"] = np.vstack([residuals, residuals[0] * covariates])
    if len(rows) < len(action):
        history, action, weight = history.take(rows), action[rows], weight[rows]
    stencil = checked.stencil(spec.settings.kernel, history, action, held.step)
    probes = partial(_probes, covariates, centre, history.space.scale)
    slope = weight**2 if held.learned is None else stencil.apply(partial(held.learned, history))
    terms["balance_z"] = weight * probes(action).T - stencil.apply(probes).T
    return rows, terms | {"riesz_loss": weight**2 - 2 * slope}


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
