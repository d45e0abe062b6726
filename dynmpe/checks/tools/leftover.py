"""The bias that a rich, fixed basis finds in what both models left behind.

The true weight and the true residual have mean zero given the history. The bias is the mean
product of what the history still predicts of each, and a second-order U-statistic estimates the
part of it that a basis spans (Liu, Mukherjee and Robins, 2020).
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array

from dynmpe import Analysis, Fit, Trajectories
from dynmpe.checks.tools.regression import affordable, standardise

_ROWS, _FEATURES, _VARIABLES = 8_000, 500, 16  # limits on the time that it takes
_LEAST_GROUPS = 40  # for the statistic to be near normal
_ROWS_A_FEATURE, _LEAST_FEATURES = 8, 20  # more features than that are noise, and fewer span little
_CHUNK = 256  # rows, which stay in the processor's cache
_WILD = 5.0  # spreads, at which values are clipped so that no one pair decides


def leftover_bias(analysis: Analysis, fit: Fit) -> tuple[float, float] | None:
    """That part of the bias and its standard error, or None if too few units are independent."""
    data = analysis.data
    if analysis.common_share > 0 or len(np.unique(data.groups)) < _LEAST_GROUPS:
        return None
    used = np.nan_to_num(fit.weights) != 0
    stages = affordable([pair for pair in enumerate(data.stages) if used[pair[0]].any()], data)
    kept = np.random.default_rng(0).random(data.units) < _ROWS / max(used.sum(), 1)
    parts = []
    for index, stage in stages:
        if len(rows := np.flatnonzero(used[index] & kept)) > 1:
            share = analysis.settings.discount**index * data.weights[rows]
            first = fit.first_residuals[index, rows]  # far less noisy, where there is one
            residual = first if first.any() else fit.residuals[index, rows]
            errors = _tamed(fit.weights[index, rows]), share * _tamed(residual)
            parts.append(np.vstack([data.groups[rows], *errors, _variables(data, stage, rows)]))
    if not parts:
        return None
    table = np.hstack(parts)
    if (features := _features(table[4:], table[3])) is None:
        return None
    gram = (features.T @ features).astype(float)
    root = np.linalg.cholesky(gram + (0.02 * gram.diagonal().mean() + 1e-6) * np.eye(len(gram)))
    # A unit's later noise is in its own earlier return, so only different units are paired.
    cells = np.unique(table[0], return_inverse=True)[1], np.arange(len(features))
    sizes = np.abs(table[1:3]).max(axis=1, keepdims=True) + 1e-300  # float32 has a short range
    sums = [
        solve_triangular(root.astype("f"), (csr_array((row, cells)) @ features).T, lower=True)
        for row in (table[1:3] / sizes).astype("f")
    ]
    own = np.einsum("kc,kc->c", *sums)
    terms = [one.sum(axis=1) @ other - own for one, other in (sums, sums[::-1])]
    noise = max(float(np.std(each)) for each in terms) * np.sqrt(len(own))
    scale = sizes.prod() * used.sum() / table.shape[1] / data.units
    return float(scale * terms[0].sum()), float(scale * noise)


def _tamed(values: NDArray) -> NDArray:
    centred = values - values.mean()
    limited = centred.clip(-_WILD * centred.std(), _WILD * centred.std())
    return limited - limited.mean()


def _variables(data: Trajectories, stage: int, rows: NDArray) -> NDArray:
    """The action, then what a policy is likeliest to read, each with a spread of 1."""
    now = stage - 1
    past = np.array([data.actions[now - 1, 0, rows], data.outcomes[now - 1, rows]]) * (now > 0)
    # A derived mean holds the rows' own noise, so it predicts weight and residual by construction.
    given = data.baseline[: len(data.baseline) - len(data.schema.derived)]
    known = data.covariates[now][:, rows], given[:, rows], past
    return standardise(np.vstack([data.actions[now, 0, rows], *known])) * np.sqrt(len(rows))


def _features(variables: NDArray, action: NDArray) -> NDArray | None:
    """(rows, features), centred: smooth ridges and soft rules, drawn at random."""
    variables = variables[variables.any(axis=1)].clip(-3, 3).astype(np.float32)
    count = min(_FEATURES, variables.shape[1] // _ROWS_A_FEATURE, 20 * len(variables) ** 2)
    if count < _LEAST_FEATURES:
        return None
    relevance = (variables @ action) ** 2 + 2 * (np.abs(variables) @ action) ** 2
    variables = variables[np.sort(np.argsort(-relevance, stable=True)[:_VARIABLES])]
    rng, width = np.random.default_rng(0), len(variables)
    rules, table = count // 3, np.ascontiguousarray(variables.T)
    slopes = rng.standard_normal((count - rules, width), np.float32) * np.float32(1.3 / width**0.5)
    phases = np.float32(2 * np.pi) * rng.random(len(slopes), "f")
    cuts = np.exp(8 * 0.7 * rng.standard_normal((2, rules), np.float32))
    odds = np.exp(-8 * table)  # against a soft condition: a variable's factor times a cut's
    reads = rng.integers(width, size=(2, rules))
    features = np.empty((len(table), count), np.float32)
    for start in range(0, len(table), _CHUNK):
        rows = slice(start, start + _CHUNK)
        np.sin(table[rows] @ slopes.T + phases, out=features[rows, : len(slopes)])
        first, second = (
            1 / (1 + odds[rows].take(r, axis=1) * c) for r, c in zip(reads, cuts, strict=True)
        )
        features[rows, len(slopes) :] = 2 * first * second
    features -= features.mean(axis=0)
    return features
