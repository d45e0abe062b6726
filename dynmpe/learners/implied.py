"""The law of the action that a model of its conditional mean implies, and that law's weight."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.special import log_softmax, softmax

from dynmpe import ActionLaw, ActionSpace, Fitted, Rows
from dynmpe.learners.ridge import Array
from dynmpe.learners.riesz import Basis, fit_riesz
from dynmpe.policies.discrete import DiscreteLaw
from dynmpe.policies.gaussian import GaussianLaw

_LEAST_SPREAD = 1e-3  # of the action's own
_PRIOR_ROWS = 5  # probabilities are mixed with the levels' shares as if by this many more rows
_LEAST_DOUBT = 0.002
_LEAST_RIESZ_ROWS = 100
_CENTRES = np.linspace(-2.4, 2.4, 9)
_WIDTH = 0.6


def encode(space: ActionSpace, action: Array) -> Array:
    """The action as (units, columns): its coordinates, or a 0/1 column for each level."""
    if space.levels is None:
        return action.reshape(len(action), -1)
    return (action[:, None] == space.levels).astype(float)


def bumps(values: Array) -> Array:
    """Smooth local features of each row of standardised (columns, units) `values`."""
    distances = (values[:, None] - _CENTRES[:, None]) / _WIDTH
    return np.exp(-0.5 * distances**2).reshape(-1, values.shape[1])


@dataclass(frozen=True, eq=False)
class Normal:
    """A continuous action is its predicted mean plus normal noise of a constant `spread`.

    `centre` and `scale` are those of the action itself.
    """

    spread: Array
    centre: Array
    scale: Array

    @property
    def share(self) -> float:
        """The noise as a share of the action's scale."""
        return min(float(np.min(self.spread / self.scale)), 1.0)

    def standardise(self, code: Array) -> Array:
        return (code - self.centre) / self.scale

    def coordinates(self, predicted: Array, action: Array) -> Array:
        """The action as a smooth model should see it: its residual and its own value, tamed."""
        value = self.standardise(action.reshape(predicted.shape))
        return 4 * np.arcsinh(np.hstack([self.residual(predicted, action), value]) / 4)

    def law(self, predicted: Array) -> ActionLaw:
        return GaussianLaw(predicted, np.broadcast_to(self.spread, predicted.shape))

    def residual(self, predicted: Array, action: Array) -> Array:
        return (action.reshape(predicted.shape) - predicted) / self.spread

    def probes(self, predicted: Array) -> list[Array]:
        """A few actions that each unit might well take."""
        points = [predicted - self.spread, predicted + self.spread]
        return [point[:, 0] if point.shape[1] == 1 else point for point in points]


@dataclass(frozen=True, eq=False)
class Calibrated:
    """Level probabilities, as a multinomial logit in the predicted shares and their logs."""

    levels: Array
    shares: Array
    coefficients: Array
    doubt: float
    share = 1.0

    def standardise(self, code: Array) -> Array:
        return code

    def coordinates(self, predicted: Array, action: Array) -> Array:
        return self.residual(predicted, action)

    def law(self, predicted: Array) -> ActionLaw:
        return DiscreteLaw(self.levels, self._chances(predicted))

    def residual(self, predicted: Array, action: Array) -> Array:
        return (action[:, None] == self.levels) - self._chances(predicted)

    def probes(self, predicted: Array) -> list[Array]:
        """Every level."""
        return [np.full(len(predicted), level) for level in self.levels]

    def _chances(self, predicted: Array) -> Array:
        logits = (self.coefficients * _logit_terms(predicted, self.shares)).sum(axis=1)
        chances = softmax(np.log(self.shares) + logits, axis=1)
        return (1 - self.doubt) * chances + self.doubt * self.shares


Noise: TypeAlias = Normal | Calibrated


def fit_noise(rows: Rows, predicted: Array) -> Noise:
    """How the action scatters about `predicted`, an out-of-sample prediction of its code."""
    space, weight = rows.history.space, rows.sample_weight / rows.sample_weight.mean()
    code = encode(space, rows.action)
    if space.levels is None:
        spread = np.sqrt(weight @ (code - predicted) ** 2 / len(rows))
        floor = _LEAST_SPREAD * space.scale
        return Normal(np.maximum(spread, floor), code.mean(axis=0), space.scale)
    from scipy.optimize import minimize

    shares = (weight @ code + 0.5) / (len(rows) + 0.5 * code.shape[1])
    terms = _logit_terms(predicted, shares)

    def loss(flat: Array) -> tuple[float, Array]:
        coefficients = flat.reshape(terms.shape[1:])
        logs = log_softmax(np.log(shares) + (coefficients * terms).sum(axis=1), axis=1)
        slope = np.einsum("n,nk,njk->jk", weight, np.exp(logs) - code, terms)
        return flat @ flat / 2 - weight @ (code * logs).sum(axis=1), flat + slope.ravel()

    # Slopes may not be negative: left-out predictions lean against their own row's action.
    bounds = [(None, None)] * len(shares) + [(0, None)] * (2 * len(shares))
    best = minimize(loss, np.zeros(len(bounds)), jac=True, method="L-BFGS-B", bounds=bounds)
    doubt = max(_PRIOR_ROWS / (_PRIOR_ROWS + len(rows)), _LEAST_DOUBT)
    return Calibrated(space.levels, shares, best.x.reshape(terms.shape[1:]), doubt)


def shape_terms(noise: Noise, predicted: Array, action: Array) -> Array:
    """(columns, units) functions of the residual alone, which mend the shape of the law."""
    residual = noise.residual(predicted, action).T
    if isinstance(noise, Calibrated):
        return residual
    return np.vstack([residual, np.tanh(residual), bumps(residual)])


def corrected(rows: Rows, weight: Fitted, basis: Basis) -> Fitted:
    """`weight` plus a Riesz regression on `basis`, given rows enough to judge whether it helps."""
    return fit_riesz(rows, basis, offset=weight) if len(rows) >= _LEAST_RIESZ_ROWS else weight


def _logit_terms(predicted: Array, shares: Array) -> Array:
    """(units, 3, levels)."""
    ratio = np.maximum(predicted / shares, 0.1)
    linear = (predicted - shares) / np.sqrt(shares)
    return np.stack([np.ones_like(ratio), linear, np.log(ratio)], axis=1)
