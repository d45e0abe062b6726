"""What a rich, fixed basis finds in what both models left behind.

The true weight and the true residual have mean zero given the history. The bias is the mean
product of what the history still predicts of each, and a second-order U-statistic estimates the
part of it that a basis spans (Liu, Mukherjee and Robins, 2020).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array

from dynmpe import Analysis, Fit, Trajectories
from dynmpe.checks.tools.regression import affordable, standardise

_VARIABLES = 16  # a limit on the time that it takes
_FEW_VARIABLES = 6  # with more, the features run out before each pair of them has its share
_HINT = 1.0  # a z-score. Fitting makes it negative where a policy has been caught
_COARSE = 0.25  # of the features
_LEAST_GROUPS, _LEAST_FEATURES = 40, 20  # for the statistic to be near normal, and to span much
_CHUNK = 256  # rows, which stay in the processor's cache
_WILD = 5.0  # spreads, at which values are clipped so that no one pair decides


class _Look(NamedTuple):
    """Limits on the rows, and on the features: in all, for each row and each pair of variables."""

    rows: int
    features: int
    for_a_row: float
    for_a_pair: int


_QUICK, _CLOSE = _Look(8000, 500, 1 / 8, 20), _Look(16_000, 1000, 1 / 4, 40)


class Leftovers(NamedTuple):
    """What the basis finds. A pair is a figure and its standard error.

    Attributes:
        bias: The part of the bias that it spans.
        fine: The share of the weights' variance that it predicts, and its first features do not.
        spans_most: Whether the variables are few and those first features find the most, so that
            little of the weights' error lies beyond the basis.
        hints: Whether the weights may be predictable, so that a closer look is worth its time.
        decisions: How many have a weight.
    """

    bias: tuple[float, float]
    fine: tuple[float, float]
    spans_most: bool
    hints: bool
    decisions: int


def leftovers(analysis: Analysis, fit: Fit, closely: bool = False) -> Leftovers | None:
    """None if there is too little that is independent."""
    data = analysis.data
    # A unit's later noise is in its own earlier return, so different units are paired. A period's
    # weights and own outcomes are news to all earlier ones, so different periods serve too.
    units = None if analysis.common_share > 0 else data.groups
    ways = [codes for codes in (units, data.periods) if codes is not None]
    ways = [codes for codes in ways if len(np.unique(codes)) >= _LEAST_GROUPS]
    if not ways:
        return None
    # Stores may share part of a week's price, and so of its weight.
    codes = np.array([ways[0], data.groups if data.periods is None else data.periods])
    return _under(_CLOSE if closely else _QUICK, analysis, fit, codes)


def _under(look: _Look, analysis: Analysis, fit: Fit, codes: NDArray) -> Leftovers | None:
    """Rows are paired if they differ in `codes`: the first for the bias, the second for shares."""
    data, used = analysis.data, np.nan_to_num(fit.weights) != 0
    stages = affordable([pair for pair in enumerate(data.stages) if used[pair[0]].any()], data)
    kept = np.random.default_rng(0).random(data.units) < look.rows / max(used.sum(), 1)
    parts = []
    for index, stage in stages:
        if len(rows := np.flatnonzero(used[index] & kept)) > 1:
            share = analysis.settings.discount**index * data.weights[rows]
            first = fit.first_residuals[index, rows]  # far less noisy, where there is one
            residual = first if first.any() else fit.residuals[index, rows]
            errors = _tamed(fit.weights[index, rows]), share * _tamed(residual)
            parts.append(np.vstack([codes[:, rows], *errors, _variables(data, stage, rows)]))
    if not parts:
        return None
    table = np.hstack(parts)
    if (features := _features(table[5:], table[4], look)) is None:
        return None
    order = np.random.default_rng(0).permutation(features.shape[1])  # any first few are a basis too
    gram = (features.T @ features).astype(float)[np.ix_(order, order)]
    root = np.linalg.cholesky(gram + (0.02 * gram.diagonal().mean() + 1e-6) * np.eye(len(gram)))
    sizes = np.abs(table[2:4]).max(axis=1, keepdims=True) + 1e-300  # float32 has a short range
    weights, residuals = (table[2:4] / sizes).astype("f")

    def projected(values: NDArray, groups: NDArray) -> NDArray:
        cells = np.unique(groups, return_inverse=True)[1], np.arange(len(features))
        sums = csr_array((values, cells)) @ features
        return solve_triangular(root.astype("f"), sums.T[order], lower=True, check_finite=False)

    for_bias = projected(weights, table[0])
    for_shares = for_bias if np.array_equal(*codes) else projected(weights, table[1])
    bias = _over_pairs(for_bias, projected(residuals, table[0]))
    bias *= sizes.prod() * used.sum() / table.shape[1] / data.units
    ends = np.split(for_shares, [int(_COARSE * len(order))])
    coarse, fine = (_over_pairs(each, each) / max(weights @ weights, 1e-30) for each in ends)
    noise = np.sqrt(2) * fine[1]  # each pair is in that sum twice
    spans_most = table[5:].any(axis=1).sum() <= _FEW_VARIABLES and coarse[0] > fine[0]
    hints = coarse[0] + fine[0] > _HINT * noise
    return Leftovers((bias[0], bias[1]), (fine[0], noise), spans_most, hints, int(used.sum()))


def _over_pairs(first: NDArray, second: NDArray) -> NDArray:
    """The sum of products of different columns, and its standard error."""
    own = np.einsum("kc,kc->c", first, second)
    terms = first.sum(axis=1) @ second - own, second.sum(axis=1) @ first - own
    return np.array([terms[0].sum(), max(map(np.std, terms)) * np.sqrt(len(own))], float)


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


def _features(variables: NDArray, action: NDArray, look: _Look) -> NDArray | None:
    """(rows, features), centred: smooth ridges and soft rules, drawn at random."""
    variables = variables[variables.any(axis=1)].clip(-3, 3).astype(np.float32)
    pairs = len(variables) * (len(variables) + 1) // 2
    count = min(look.features, int(look.for_a_row * len(action)), look.for_a_pair * pairs)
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
