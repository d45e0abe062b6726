"""Ridge logistic regression by iteratively reweighted least squares."""

import numpy as np
from scipy.special import expit

from dynmpe.learners.ridge import Array, Gram, LinearModel, effective

_NEWTON_STEPS, _HALVINGS = 8, 6
_CHUNK = 1500  # rows, which stay in the processor's cache
_SETTLED = 2.0  # the chi-square of a step, after which the next is far within the noise


def working_response(chosen: Array, logit: Array) -> tuple[Array, Array]:
    """The target and weights of the least-squares problem that is one logistic Newton step."""
    chance = expit(logit)
    curvature = np.maximum(chance * (1 - chance), 1e-4)
    return logit + (chosen - chance) / curvature, curvature


def fit_logistic(
    columns: Array,
    groups: Array,
    chosen: Array,
    weights: Array,
    redundancy: float = 1.0,
    start: LinearModel | None = None,
) -> LinearModel:
    """The log-odds of a 0/1 target, by Newton steps with penalties by Laplace's approximation."""
    weights = effective(weights) / redundancy
    # Half an observation of each kind keeps the fit finite when one kind is absent.
    share = (weights @ chosen + 0.5) / (weights.sum() + 1)
    softened = (chosen * weights.sum() + 0.5) / (weights.sum() + 1)
    model = LinearModel(np.log(share / (1 - share)), np.zeros(len(columns)))
    if np.ptp(chosen) == 0:
        return model
    model = start or model
    logit = model(columns).clip(-12, 12)
    deviance = _deviance(softened, logit, weights)
    for _ in range(_NEWTON_STEPS):
        target, curvature = working_response(softened, logit)
        row_weights = weights * curvature
        shares = row_weights / row_weights.sum()
        means, level = columns @ shares.astype(columns.dtype), target @ shares
        root = np.sqrt(row_weights).astype(columns.dtype)
        response = ((target - level) * root).astype(root.dtype)
        products, moment = _cross_products(columns, means, root, response)
        gram = Gram.of(products, groups, float(weights.sum()))
        coefficients = gram.fit(moment, float(response @ response))
        last, before, allowed = model, logit, 1.1 * deviance
        model = LinearModel(level - coefficients @ means, coefficients)
        for _ in range(_HALVINGS):  # a full step can overshoot where a level is rare
            logit = model(columns).clip(-12, 12)
            if (deviance := _deviance(softened, logit, weights)) < allowed:
                break
            halfway = (model.coefficients + last.coefficients) / 2
            model = LinearModel((model.intercept + last.intercept) / 2, halfway)
        # Newton's next step has about the square of this one's chi-square, over the information.
        if row_weights @ (logit - before) ** 2 < max(_SETTLED, np.sqrt(row_weights.sum())):
            break
    return model


def _cross_products(
    columns: Array, means: Array, root: Array, response: Array
) -> tuple[Array, Array]:
    """Of the centred and weighted columns, with one another and with the response."""
    products, moment = np.zeros((len(columns), len(columns))), np.zeros(len(columns))
    for start in range(0, len(root), _CHUNK):
        rows = slice(start, start + _CHUNK)
        centred = columns[:, rows] - means[:, None]
        centred *= root[rows]
        products += centred @ centred.T
        moment += centred @ response[rows]
    return products, moment


def _deviance(chosen: Array, logit: Array, weights: Array) -> float:
    return float(2 * weights @ (np.log1p(np.exp(logit)) - chosen * logit))
