"""Minimax balancing weights (Hirshberg and Wager, 2021), for when a law's own are too variable.

A weight need only balance the outcome models that are plausible: those of the ridge for `q`, with
its penalties as a prior. The weight of least variance that does so is a ridge Riesz regression on
the same columns (Bruns-Smith and others, 2023).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from dynmpe import Fitted, History, Rows
from dynmpe.learners.action_basis import ActionBasis
from dynmpe.learners.auto.features import Featuriser
from dynmpe.learners.ridge import Array

_UNDERSMOOTHING = 3.0  # the weights balance more than `q` fits, so that its noise is in the scores
_ROWS = 1000.0  # of a normal action: so many half balance a column, whatever the outcome shows
_LEAST_PENALTY = 0.05  # rows: enough to part columns that are collinear
_FARTHEST = 2.5  # times the 99th percentile of the action's residual; 6.4 spreads if it is normal
_BEYOND_TRAINING = 1.5  # times the largest weight of a training row
_AFFORDABLE = 0.5  # the extra variance, as a share, that is paid for assuming no smoothness
_PLENTY = 40_000  # rows, past which more is affordable, so that the bias still vanishes
_CHUNK = 2000  # rows, over which float32 sums lose nothing that matters
_NEGLIGIBLE = 0.02  # a share of the law's weight that is not worth computing


@dataclass(frozen=True, eq=False)
class Blend:
    """A weight that is a `share` of the law's, and otherwise a balancing one."""

    of_law: Fitted
    balancing: Fitted
    share: float
    assumes_smoothness = True

    def __call__(self, history: History, action: Array) -> Array:
        own = self.share * self.of_law(history, action) if self.share else 0.0
        return own + (1 - self.share) * self.balancing(history, action)


def share_of_law(ratio: float, rows: float) -> float:
    """How much of the law's weight to keep, if it has `ratio` times the other's variance."""
    affordable = max(_AFFORDABLE, np.sqrt(rows / _PLENTY))
    share = 1.0 if ratio <= 1 + affordable else (affordable / (ratio - 1)) ** 2
    return share if share > _NEGLIGIBLE else 0.0


@dataclass(frozen=True, eq=False)
class _Columns:
    """The action's columns of an outcome model, less their values at the expected action.

    An action counts only as `farthest` from that. One wild action could otherwise balance the
    slope alone, with a weight that says nothing of the others.
    """

    basis: ActionBasis
    features: Featuriser
    farthest: Array | float = np.inf

    def residual(self, history: History, action: Array) -> Array:
        residual = self.basis.line(action) - self.features.expected(history)
        return residual.clip(-self.farthest, self.farthest)

    def with_controls(self, history: History, action: Array, precision: DTypeLike) -> Array:
        """Those columns, the squared residuals of a numeric action, and then the controls.

        The weights are made to be uncorrelated with the controls.
        """
        curves, own, squares = self._parts(history, action)
        modifiers = [values for values, _ in self.features(history).modifiers]
        products = [self.basis.products(own.astype(precision), each) for each in modifiers]
        parts = [curves, *products, squares, np.ones(len(history)), *modifiers]
        return np.vstack(parts, dtype=precision)

    def applied(self, rows: Rows, mass: Array) -> Array:
        """The sum over the rows of `mass` times `L` of each column but the controls."""
        stencil = rows.stencil()
        each = [self._parts(rows.history, point) for point in stencil.points]
        curves, own, squares = (
            np.einsum("jkn,jn->kn", np.array(part), mass * stencil.weights)
            for part in zip(*each, strict=True)
        )
        modifiers = (values for values, _ in self.features(rows.history).modifiers)
        products = [(self.basis.modified(len(m)) @ own @ m.T).ravel() for m in modifiers]
        return np.concatenate([curves.sum(axis=1), *products, squares.sum(axis=1)])

    def _parts(self, history: History, action: Array) -> tuple[Array, Array, Array]:
        basis, mean = self.basis, self.features.expected(history)
        usual = history.cached(self, lambda: basis.expand(mean))
        own = self.residual(history, action)
        squares = [own[axis:] * own[axis] for axis in range(len(own) * basis.quadratic)]
        return basis.expand(mean + own) - usual, own, np.vstack([own[:0], *squares])


def fit_balancing(
    stages: Sequence[Rows],
    basis: ActionBasis,
    features: Featuriser,
    penalties: Array,
    strength: Callable[[History], Array],
    sizes: Sequence[Array],
    redundancy: float,
) -> Fitted | None:
    """The weight `strength * (coefficients . columns)`; None if the kernel moves nobody.

    `penalties` are the outcome model's, `strength` is how hard the kernel pushes each history, and
    `sizes` are what each stage's outcomes are proportional to.
    """
    columns = _Columns(basis, features)
    if basis.levels is None:
        residuals = np.hstack([columns.residual(rows.history, rows.action) for rows in stages])
        farthest = _FARTHEST * np.quantile(np.abs(residuals), 0.99, axis=1, keepdims=True)
        columns = replace(columns, farthest=farthest)
    masses = [rows.sample_weight * size for rows, size in zip(stages, sizes, strict=True)]
    pushes = [strength(rows.history) for rows in stages]
    weights = np.concatenate(masses) * np.abs(np.concatenate(pushes))
    own = [columns.with_controls(rows.history, rows.action, np.float32) for rows in stages]
    values = np.hstack(own)
    if not (values[: basis.width] * weights).any():
        return None
    parts = zip(stages, masses, pushes, strict=True)
    slopes = sum(columns.applied(rows, mass * np.sign(push)) for rows, mass, push in parts)
    shares = weights / weights.sum()
    count = 1 / (shares @ shares) / redundancy
    coefficients = _solve(values, shares, slopes / weights.sum(), penalties, basis, count)
    limit = _BEYOND_TRAINING * np.abs(coefficients.astype(values.dtype) @ values)[weights > 0].max()

    def balancing(history: History, action: Array) -> Array:
        own = coefficients @ columns.with_controls(history, action, float)
        return strength(history) * own.clip(-limit, limit)

    return balancing


def _solve(
    values: Array, shares: Array, slopes: Array, fitted: Array, basis: ActionBasis, count: float
) -> Array:
    """The Riesz regression on `count` independent rows."""
    gram, controls = np.zeros((len(values), len(values))), len(values) - len(slopes)
    roots = np.sqrt(shares).astype(values.dtype)
    for start in range(0, len(shares), _CHUNK):
        chunk = values[:, start : start + _CHUNK] * roots[start : start + _CHUNK]
        gram += chunk @ chunk.T
    width = basis.width
    squares = values[:width].astype(float) ** 2
    variance = float(np.mean(squares @ shares))
    # With long tails or rare levels, a few rows hold all that is known of a column.
    needed = _ROWS * max(float(np.mean(squares**2 @ shares)) / variance**2 / 3, 1)
    penalty = np.full(len(slopes), needed * variance)
    penalty[: len(basis.groups)] *= np.bincount(basis.groups)[basis.groups]  # steps move together
    penalty[: len(fitted)] = np.minimum(fitted / _UNDERSMOOTHING, penalty[: len(fitted)])
    penalty[:width] = 0
    pull = np.abs(slopes) / np.sqrt(gram.diagonal()[: len(slopes)]).clip(1e-300)
    if pull[len(fitted) :].max(initial=0) > pull[:width].max() / 2:  # as under a diffusion
        penalty[len(fitted) :] = 0
    least = _LEAST_PENALTY * gram.diagonal() + 1e-12 * gram.diagonal().max()
    ridge = (least + np.pad(penalty, (0, controls))) / count
    return np.linalg.solve(gram + np.diag(ridge), np.pad(slopes, (0, controls)))
