"""What a quick linear fit on the recent past leaves of a pooled panel's decisions."""

import numpy as np
from scipy.sparse import coo_array

from dynmpe.core.trajectories import Array, Trajectories

_MOST_COLUMNS = 80
_TREND_Z = 3.0  # an idle trend or season costs precision, so few may enter by chance
_MOST_COMPARED = 3000  # units: a limit on the memory
_AGREEMENT, _TIE_Z = 0.5, 5.0  # three moves in four go the same way; by chance, 1 pair in 3 million
_LEAST_SHARING = 2.0  # units that are worth one draw
_MATERIAL = 0.5  # of a standard error: a smaller bias leaves coverage over 0.92


def common_share(data: Trajectories) -> float:
    """The share of the action's noise that a period's units have in common; 0 if within chance."""
    period = np.unique(np.asarray(data.periods), return_inverse=True)[1]
    sizes, shares = np.bincount(period), [0.0]
    for noise in _unexplained(data, data.actions[-1]) if sizes.max() > 1 else ():
        together, alone = np.sum(np.bincount(period, noise) ** 2), max(noise @ noise, 1e-300)
        if together / alone > 1.2 + 4 * np.sqrt(2 / len(sizes)):
            shares.append((together / alone - 1) / (sizes @ sizes / len(noise) - 1))
    return float(max(shares))


def shared_draws(data: Trajectories) -> Array | None:
    """A code for each period of each set of units that move together, as a brand's stores do.

    None unless such sets share much of the action's noise.
    """
    period = np.unique(np.asarray(data.periods), return_inverse=True)[1]
    shape = int(data.groups.max()) + 1, int(period.max()) + 1
    if shape[0] > _MOST_COMPARED:
        return None
    noise = _unexplained(data, data.actions[-1, :1])[0]
    # Signs, so that one large move in the same period does not tie two units.
    signs = np.sign(coo_array((noise, (data.groups, period)), shape).toarray(), dtype=np.float32)
    seen = np.abs(signs)
    signs -= seen * (signs.sum(axis=1) / seen.sum(axis=1).clip(1))[:, None]
    overlap = seen @ seen.T
    tied = signs @ signs.T > np.maximum(_AGREEMENT * overlap, _TIE_Z * np.sqrt(overlap))
    sets = np.full(shape[0], -1)
    # Each set is one unit's ties: following ties of ties would join everyone.
    for leader in np.argsort(-tied.sum(axis=1), stable=True):
        if sets[leader] < 0:
            sets[tied[leader] & (sets < 0)] = sets[leader] = leader
    cells = np.unique(sets[data.groups] * shape[1] + period, return_inverse=True)[1]
    together = np.sum(np.bincount(cells, noise) ** 2)
    apart = np.sum(np.bincount(data.groups * shape[1] + period, noise) ** 2)
    return cells if together > _LEAST_SHARING * apart else None


def matters(data: Trajectories, columns: Array) -> Array:
    """Whether each function of time clearly bears on the action or the outcome."""
    left = _unexplained(data, np.vstack([columns, data.actions[-1], data.outcomes[-1]]))
    own, targets = left[: len(columns)], left[len(columns) :]
    pulls = np.array(
        [[np.bincount(np.asarray(data.periods), c * target) for target in targets] for c in own]
    )
    return (pulls.sum(axis=2) ** 2 > _TREND_Z**2 * (pulls**2).sum(axis=2)).any(axis=1)


def moves_the_slope(data: Trajectories, richer: Trajectories) -> bool:
    """Whether more covariates clearly change the action's linear effect in its own period."""
    slopes, pulls = [], []
    for each in (data, richer):
        outcome = each.outcomes[-1] - (0 if each.offsets is None else each.offsets[0])
        action, outcome = _unexplained(each, np.vstack([each.actions[-1, 0], outcome]))
        slopes.append(action @ outcome / max(action @ action, 1e-300))
        terms = action * (outcome - slopes[-1] * action) / max(action @ action, 1e-300)
        pulls.append(np.bincount(data.groups, terms))
    noise, error = np.linalg.norm(pulls[1] - pulls[0]), np.linalg.norm(pulls[1])
    return bool(abs(slopes[1] - slopes[0]) > max(_TREND_Z * noise, _MATERIAL * error))


def _unexplained(data: Trajectories, targets: Array) -> Array:
    (inputs, gram), targets = _inputs(data), targets - targets.mean(axis=1, keepdims=True)
    return targets - np.linalg.solve(gram, inputs @ targets.T).T @ inputs


def _inputs(data: Trajectories) -> tuple[Array, Array]:
    """The recent history, centred and of length 1, and its cross-products."""
    given = len(data.baseline) - len(data.schema.derived)
    blocks = [data.actions[-2], data.outcomes[-2:-1], data.baseline[given:], data.covariates[-1]]
    blocks.append(data.baseline[:given])
    inputs = np.vstack([*blocks, data.covariates[-2]])[: min(_MOST_COLUMNS, data.units // 10)]
    inputs = inputs - inputs.mean(axis=1, keepdims=True)
    inputs = inputs / np.linalg.norm(inputs, axis=1, keepdims=True).clip(1e-300)
    return inputs, inputs @ inputs.T + 1e-8 * np.eye(len(inputs))
