"""Quick fits on the recent history."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from dynmpe import Motion, Trajectories
from dynmpe.checks.tools.steps import changes
from dynmpe.checks.tools.wording import called

T = TypeVar("T")

# Shares of a variance that are left unexplained: rounding, and what gives ten times the error.
EXACT, NEARLY = 1e-8, 0.01
_MIN_VARIED = 10  # fewer values may fall into the same order by chance
_SPARE_ROWS = 12  # beyond one for each input, so that chance seldom leaves under `NEARLY`
_USEFUL_Z = 3.0  # few idle inputs pass it
_SAME_ORDER = 0.6  # Kendall's tau; a link that leaves under `NEARLY` has about 0.9 or more
_CELL_BUDGET = 3_000  # stages times variables: a limit on the time
_PREVIOUS = ("earlier", "action", "outcome")  # the kinds that come from the stage before


class Recent(NamedTuple):
    """The variables of the recent history that vary among some units.

    Attributes:
        names: How a message calls each.
        values: (variables, units).
        kinds: "baseline", "current", "earlier" (a covariate), "action", "outcome" or "derived".
    """

    names: list[str]
    values: NDArray
    kinds: NDArray

    def among(self, *kinds: str) -> tuple[NDArray, list[str]]:
        chosen = [i for i, kind in enumerate(self.kinds) if kind in kinds]
        return self.values[chosen], [self.names[i] for i in chosen]


def recent(data: Trajectories, stage: int, rows: NDArray) -> Recent:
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
    low, high = values.min(axis=1, initial=np.inf), values.max(axis=1, initial=-np.inf)
    varies = np.flatnonzero(low < high)
    labels = [(kind, name) for kind, names, _ in blocks for name in names]
    kept = [labels[i] for i in varies]
    kept = [("derived" if name in schema.derived else kind, name) for kind, name in kept]
    names = [f"{'the previous ' * (kind in _PREVIOUS)}{called(data, name)}" for kind, name in kept]
    return Recent(names, values[varies], np.array([kind for kind, _ in kept], dtype=str))


def standardise(values: NDArray) -> NDArray:
    """Each row with mean zero and length one; a constant row is all zeros."""
    centred = values - values.mean(axis=1, keepdims=True)
    length = np.sqrt(np.einsum("ij,ij->i", centred, centred))[:, None]
    return centred / np.where(np.ptp(values, axis=1, keepdims=True) > 0, length, np.inf)


def ranks(values: NDArray) -> NDArray:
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

    coefficients: NDArray
    unexplained: NDArray
    residuals: NDArray


def fit_linear(inputs: NDArray, targets: NDArray) -> LinearFit | None:
    """The fit, or None if there are too few units for it."""
    count = targets.shape[1]
    if count < len(inputs) + _SPARE_ROWS:
        return None
    inputs, targets = standardise(inputs), standardise(targets)
    gram, cross = inputs @ inputs.T, targets @ inputs.T
    inverse = np.linalg.inv(gram + 1e-10 * np.eye(len(gram)))
    coefficients = cross @ inverse
    errors = targets - coefficients @ inputs
    covariance = errors @ errors.T / (count - 1 - len(inputs))
    noise = np.outer(covariance.diagonal(), np.minimum(inverse.diagonal(), 100))
    useful = (coefficients**2 > _USEFUL_Z**2 * noise).any(axis=0)
    refit = np.linalg.lstsq(gram[np.ix_(useful, useful)], cross[:, useful].T, rcond=1e-10)[0]
    return LinearFit(coefficients, covariance * (count - 1), targets - refit.T @ inputs[useful])


def residuals(inputs: NDArray, targets: NDArray) -> NDArray:
    """What least squares on (variables, units) `inputs` leaves of each row of `targets`."""
    inputs, targets = standardise(inputs), targets - targets.mean(axis=1, keepdims=True)
    gram = inputs @ inputs.T + 1e-9 * np.eye(len(inputs))
    return targets - np.linalg.solve(gram, inputs @ targets.T).T @ inputs


def clustered_z(terms: NDArray, groups: NDArray) -> float:
    """The absolute z statistic of a sum of terms, with a cluster-robust standard error."""
    sums = np.bincount(groups, terms - terms.mean())
    return float(abs(terms.sum()) / max(np.linalg.norm(sums), 1e-300))


def of_action(motion: Motion) -> tuple[NDArray, Recent, NDArray, LinearFit | None]:
    """Which units are moved and act anew, their recent history and actions, and the fit."""
    chosen = motion.moved.any(axis=1) & (changes(motion) != 0).any(axis=1)
    actions = motion.actions[chosen].T
    history = recent(motion.data, motion.stage, motion.rows[chosen])
    return chosen, history, actions, fit_linear(history.values, actions)


class Link(NamedTuple):
    """The share of a variable's variance that `source` leaves unexplained."""

    unexplained: float
    source: str


def closest(values: NDArray, names: Sequence[str], target: NDArray) -> Link:
    """Of some (variables, units) values, the closest in Spearman correlation to `target`."""
    if len(target) <= _MIN_VARIED:
        return Link(1.0, "")
    # Only variables that order most pairs of units as the target does are worth ranking.
    pairs = min(len(target) // 2, 200)
    first, second = slice(pairs), slice(len(target) // 2, len(target) // 2 + pairs)
    agree = np.sign(values[:, first] - values[:, second]) * np.sign(target[first] - target[second])
    suspects = np.flatnonzero(np.abs(agree.sum(axis=1)) >= _SAME_ORDER * np.abs(agree).sum(axis=1))
    if not len(suspects) or (target != np.sort(target)[len(target) // 2]).sum() < _MIN_VARIED:
        return Link(1.0, "")
    unexplained = 1 - (ranks(values[suspects]) @ ranks(target[None])[0]) ** 2
    return Link(float(unexplained.min()), names[suspects[unexplained.argmin()]])


def affordable(stages: Sequence[T], data: Trajectories) -> list[T]:
    """Every stage, or an even spread of them in a long and wide panel."""
    width = 2 * len(data.schema.covariates) + len(data.schema.baseline) + 2
    count = min(len(stages), max(4, _CELL_BUDGET // width))
    return [stages[i] for i in np.linspace(0, len(stages) - 1, count).round().astype(int)]
