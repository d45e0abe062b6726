"""What a quick linear fit on the recent past leaves of a pooled panel's decisions."""

import numpy as np

from dynmpe.core.trajectories import Array, Trajectories

_MOST_COLUMNS = 60
_TREND_Z = 3.0  # an idle trend or season costs precision, so few may enter by chance


def common_share(data: Trajectories) -> float:
    """The share of the action's noise that a period's units have in common; 0 if within chance."""
    period = np.unique(np.asarray(data.periods), return_inverse=True)[1]
    sizes, shares = np.bincount(period), [0.0]
    for noise in _unexplained(data, data.actions[-1]) if sizes.max() > 1 else ():
        together, alone = np.sum(np.bincount(period, noise) ** 2), max(noise @ noise, 1e-300)
        if together / alone > 1.2 + 4 * np.sqrt(2 / len(sizes)):
            shares.append((together / alone - 1) / (sizes @ sizes / len(noise) - 1))
    return float(max(shares))


def matters(data: Trajectories, columns: Array) -> Array:
    """Whether each function of time clearly bears on the action or the outcome."""
    left = _unexplained(data, np.vstack([columns, data.actions[-1], data.outcomes[-1]]))
    own, targets = left[: len(columns)], left[len(columns) :]
    pulls = np.array(
        [[np.bincount(np.asarray(data.periods), c * target) for target in targets] for c in own]
    )
    return (pulls.sum(axis=2) ** 2 > _TREND_Z**2 * (pulls**2).sum(axis=2)).any(axis=1)


def leverage_by_lag(data: Trajectories, lags: int) -> Array:
    """How much a shock to all units moves a linear fit to the history 0, 1, ... periods away."""
    inputs, gram = _inputs(data)
    totals = np.array(
        [np.bincount(np.asarray(data.periods), each) for each in (*inputs, np.ones(data.units))]
    )
    solved = np.vstack([np.linalg.solve(gram, totals[:-1]), totals[-1] / data.units])
    ends = (max(totals.shape[1] - lag, 0) for lag in range(lags + 1))
    overlaps = [np.sum(solved[:, :end] * totals[:, lag:]) for lag, end in enumerate(ends)]
    return np.array(overlaps) / data.units


def _unexplained(data: Trajectories, targets: Array) -> Array:
    (inputs, gram), targets = _inputs(data), targets - targets.mean(axis=1, keepdims=True)
    return targets - np.linalg.solve(gram, inputs @ targets.T).T @ inputs


def _inputs(data: Trajectories) -> tuple[Array, Array]:
    """The recent history, centred and of length 1, and its cross-products."""
    blocks = [data.actions[-2], data.outcomes[-2:-1], data.covariates[-1], data.baseline]
    inputs = np.vstack([*blocks, data.covariates[-2]])[: min(_MOST_COLUMNS, data.units // 10)]
    inputs = inputs - inputs.mean(axis=1, keepdims=True)
    inputs = inputs / np.linalg.norm(inputs, axis=1, keepdims=True).clip(1e-300)
    return inputs, inputs @ inputs.T + 1e-8 * np.eye(len(inputs))
