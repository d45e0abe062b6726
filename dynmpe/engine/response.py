"""The action's own response to the nudge: the ASRW score again, with later actions as the target.

It reuses the held-out weights. Its outcome model is least squares on the recent history, which is
quick, unless `with_doses` had the learner fit the doses beside the outcomes.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dynmpe.core.history import History
from dynmpe.core.protocols import PerturbationKernel
from dynmpe.core.stencil import Stencil
from dynmpe.core.traits import KernelTraits, LearnerTraits, traits
from dynmpe.core.trajectories import Array, Trajectories
from dynmpe.engine import checked
from dynmpe.engine.periods import PeriodMeans
from dynmpe.engine.score import Scores
from dynmpe.engine.spec import FitSpec

_MOST_ROWS, _MOST_COLUMNS = 50_000, 80
_ROWS_A_COLUMN = 10  # so that fitting the scored rows themselves hides at most a tenth of the noise
_SHARE_DIGITS = 4  # so that finite differences leave a whole nudge at exactly 1
_RIDGE = 1e-7  # of a column's variance: a duplicate column then adds nothing


class Dose(NamedTuple):
    """The amount of action: one coordinate, or the indicator of one `level`."""

    axis: int
    level: float | None = None

    def of(self, actions: Array) -> Array:
        """From (..., coordinates, units) actions."""
        own = actions[..., self.axis, :]
        return own if self.level is None else (own == self.level).astype(float)


def with_doses(spec: FitSpec, dose: Dose | None) -> FitSpec:
    """`spec`, set to fit later doses too, if it is pooled and its learner takes many targets."""
    cheap = traits(LearnerTraits, spec.outcome_learner).fit_outcomes is not None
    if dose is None or not len(spec.data.ahead) or not cheap:
        return spec
    return replace(spec, later_doses=_later_doses(spec, dose))


def _later_doses(spec: FitSpec, dose: Dose) -> Array:
    """(lags, units) of a pooled panel: discounted, and less their period effects."""
    data = spec.data
    later = dose.of(np.asarray(data.later_actions))
    later = later * spec.settings.discount ** np.arange(1, len(later) + 1)[:, None]
    for row in later if data.cells is not None else ():
        row -= PeriodMeans.of(data).shared(row)
    return later


def share_nudged(kernel: PerturbationKernel, stencil: Stencil, action: Array) -> Array:
    """Whether each decision is nudged; under a percentage that fades, how much of it each gets.

    An elasticity needs today's levels with the weights that the effect itself has.
    """
    if not (percent := traits(KernelTraits, kernel).nudge_percent):
        return stencil.weights.any(axis=0).astype(float)
    drift = np.abs(stencil.moment(action, 1))
    whole = percent / 100 * np.abs(action).reshape(drift.shape)
    return np.round((drift / whole.clip(1e-300)).max(axis=1), _SHARE_DIGITS)


def with_response(spec: FitSpec, scores: Scores, dose: Dose | None) -> Scores:
    """The scores with their `response` and `levels`, in place of the weights that those need."""
    data, discount, order = spec.data, spec.settings.discount, spec.data.positions
    assert scores.weight is not None
    assert scores.inflation is not None
    weights, inflation = scores.weight[order].T, scores.inflation[order].T
    carried = discount ** np.arange(len(weights))[:, None] * inflation
    outcomes = data.outcomes[data.stages[0] - 1 :]
    today = np.sum(carried * outcomes, axis=0)
    scores, back = replace(scores, weight=None, inflation=None), np.argsort(order)
    if dose is None:
        return replace(scores, levels=today[back, None])

    at_risk = np.array(data.stages)[:, None] <= data.lengths
    doses, moved = dose.of(data.actions[data.stages[0] - 1 :]) * at_risk, np.zeros(at_risk.shape)
    # The discounted later doses: by lag if only some lags count, and else their sum.
    by_lag = spec.settings.max_lag is not None
    later = np.zeros((spec.reach() if by_lag else 1, data.units))
    if data.later_actions is not None and scores.response is None:
        later = _later_doses(spec, dose)
    response = np.zeros((1 + len(later), data.units))
    for index, stage in reversed(list(enumerate(data.stages))):
        stays = np.ones(data.units)
        if index + 1 < len(doses):
            stays = inflation[index + 1] / np.where(inflation[index] > 0, inflation[index], 1)
            ahead = np.vstack([doses[index + 1], later])
            later = discount * (ahead[:-1] if by_lag else ahead.sum(axis=0, keepdims=True))
        if not len(units := data.at_risk(stage)):
            continue
        history, action = spec.history(data, stage, units), data.action(stage, units)
        stencil = checked.stencil(spec.settings.kernel, history, action)
        moved[index, units] = share_nudged(spec.settings.kernel, stencil, action)
        fitted, slope = _regress(spec, history, units, stencil, dose, later[:, units], stays[units])
        residual = stays[units] * (later[:, units] - fitted)
        later[:, units] = fitted + residual  # what censoring hid, filled in
        slope[1:] += weights[index, units] * residual
        response[:, units] += carried[index, units] * slope

    if scores.response is not None:
        response[1:] = scores.response[order].T

    # A final outcome answers to the nudges of every stage, and a jump leaves its target alone.
    reached = carried * (moved if data.schema.action.levels is None else at_risk)
    outcome = today if data.has_final_outcome else np.sum(reached * outcomes, axis=0)
    levels = np.array([today, outcome, np.sum(reached * doses, axis=0), reached.sum(axis=0)])
    if data.later_actions is None:
        response = np.array([response[0], response[1:].sum(axis=0)])
    return replace(scores, response=response.T[back], levels=levels.T[back])


def _regress(
    spec: FitSpec,
    history: History,
    units: Array,
    stencil: Stencil,
    dose: Dose,
    targets: Array,
    stays: Array,
) -> tuple[Array, Array]:
    """The fitted `targets`, and `L` of the dose itself and then of each fitted function."""
    data, stage = spec.data, history.stage
    action, scale = data.action(stage, units), data.schema.action.scale[:, None]
    centre = np.median(data.actions[stage - 1][:, units[:: -(-len(units) // 1000)]], axis=1)

    def of_action(action: Array) -> Array:
        coordinates = action.reshape(len(action), -1).T
        bent = np.tanh((coordinates - centre[:, None]) / (2 * scale))
        return np.vstack([dose.of(coordinates), bent, bent**2]).T

    own, generated = of_action(action).T, stencil.apply(of_action).T
    if not targets.any():
        return targets, np.vstack([generated[0], targets])
    # On an atom the later actions may follow another law, and the weights there are zero.
    deciding = np.isin(units, spec.deciding(stage, units))
    rows = np.flatnonzero((stays > 0) & (deciding | ~deciding.any()))
    rows = rows[:: -(-len(rows) // _MOST_ROWS) or 1]
    room = min(_MOST_COLUMNS, len(rows) // _ROWS_A_COLUMN)
    own, generated = (each[: max(1, room // 4)] for each in (own, generated))
    inputs = np.vstack([own, _recent(data, stage, units, room - len(own))])
    shares = (data.weights[units] * stays)[rows]
    shares = shares / max(shares.sum(), 1e-300)
    inputs -= (inputs[:, rows] @ shares)[:, None]
    sample, means = inputs[:, rows], targets[:, rows] @ shares
    gram = (sample * shares) @ sample.T
    sizes = (
        np.where(np.ptp(sample, axis=1) > 0, gram.diagonal(), np.inf) ** -0.5 if len(rows) else 0
    )
    gram = gram * np.outer(sizes, sizes) + _RIDGE * np.eye(len(gram))
    cross = (targets[:, rows] - means[:, None]) @ (sample * shares).T
    slopes = np.linalg.solve(gram, (cross * sizes).T).T * sizes
    plug_in = np.vstack([generated[0], slopes[:, : len(own)] @ generated])
    return means[:, None] + slopes @ inputs, plug_in


def _recent(data: Trajectories, stage: int, units: Array, count: int) -> Array:
    """Up to `count` variables of the history, those likeliest to bear on later actions first."""
    now, given = stage - 1, len(data.baseline) - len(data.schema.derived)
    past = [[*data.actions[t], data.outcomes[t]] for t in range(now - 1, max(now - 4, -1), -1)]
    series = [*data.baseline[given:], *(past[0] if past else ()), *data.covariates[now]]
    series += [*data.baseline[:given], *(each for lag in past[1:] for each in lag)]
    series += list(data.covariates[now - 1]) if now else []
    return np.array([each[units] for each in series[: max(count, 0)]]).reshape(-1, len(units))
