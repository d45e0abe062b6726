"""Quick fits on the recent history."""

from typing import NamedTuple

import numpy as np

from dynmpe.core.trajectories import Array, Trajectories


class Recent(NamedTuple):
    """The variables of the recent history that vary among some units.

    Attributes:
        names: How a message calls each.
        values: (variables, units).
        kinds: "baseline", "current", "earlier" (a covariate), "action" or "outcome".
    """

    names: list[str]
    values: Array
    kinds: Array


def recent(data: Trajectories, stage: int, rows: Array) -> Recent:
    """The covariates at a stage, and everything from the stage before."""
    schema, now = data.schema, stage - 1
    blocks = [
        ("baseline", schema.baseline, data.baseline),
        ("current", schema.covariates, data.covariates[now]),
    ]
    if now:
        blocks += [
            ("earlier", schema.covariates, data.covariates[now - 1]),
            ("action", schema.action.names, data.actions[now - 1]),
            ("outcome", (schema.outcome,), data.outcomes[now - 1, None]),
        ]
    values = np.vstack([block.take(rows, axis=1) for _, _, block in blocks])
    varies = np.flatnonzero(values.min(axis=1) < values.max(axis=1))
    labels = [(kind, name) for kind, names, _ in blocks for name in names]
    kinds = np.array([labels[i][0] for i in varies], dtype=str)
    names = [
        f"{'' if kind in ('baseline', 'current') else 'the previous '}{labels[i][1]!r}"
        for i, kind in zip(varies, kinds, strict=True)
    ]
    return Recent(names, values[varies], kinds)


def standardise(values: Array) -> Array:
    """Each row with mean zero and length one; a constant row is all zeros."""
    centred = values - values.mean(axis=1, keepdims=True)
    length = np.sqrt(np.einsum("ij,ij->i", centred, centred))[:, None]
    return centred / np.where(np.ptp(values, axis=1, keepdims=True) > 0, length, np.inf)


def ranks(values: Array) -> Array:
    """Each row's standardised ranks, with ties averaged."""
    ranked = np.empty(values.shape)
    for row, target in zip(values, ranked, strict=True):
        order = row.argsort()
        edges = np.flatnonzero(np.diff(row[order], prepend=-np.inf, append=np.inf))
        target[order] = np.repeat(edges[:-1] + edges[1:], np.diff(edges))
    return standardise(ranked)


class LinearFit(NamedTuple):
    """Least squares of standardised targets on standardised inputs.

    Attributes:
        coefficients: (targets, inputs).
        unexplained: The residuals' covariance as a share of the targets', adjusted for the
            degrees of freedom.
        residuals: (targets, units), from the clearly useful inputs alone: the noise of the
            others would blur an edge.
    """

    coefficients: Array
    unexplained: Array
    residuals: Array


def fit_linear(inputs: Array, targets: Array) -> LinearFit | None:
    """The fit, or None if there are too few units for it."""
    count = targets.shape[1]
    if count < len(inputs) + 12:
        return None
    inputs, targets = standardise(inputs), standardise(targets)
    gram, cross = inputs @ inputs.T, targets @ inputs.T
    inverse = np.linalg.inv(gram + 1e-10 * np.eye(len(gram)))
    coefficients = cross @ inverse
    errors = targets - coefficients @ inputs
    covariance = errors @ errors.T / (count - 1 - len(inputs))
    noise = np.outer(covariance.diagonal(), np.minimum(inverse.diagonal(), 100))
    useful = (coefficients**2 > 9 * noise).any(axis=0)
    refit = np.linalg.lstsq(gram[np.ix_(useful, useful)], cross[:, useful].T, rcond=1e-10)[0]
    return LinearFit(coefficients, covariance * (count - 1), targets - refit.T @ inputs[useful])
