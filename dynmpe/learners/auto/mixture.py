"""Normal mixtures, and mixtures of experts (Jacobs and others, 1991), fitted by EM."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr

from dynmpe.learners.ridge import Array

_TAIL = 4.5**2
_MIN_WIDTH = 0.04
_NOT_NORMAL = 10  # the Jarque-Bera statistic that a normal sample passes 1 time in 150
_HISTOGRAM_BINS = 160
_MAX_SHAPE_COMPONENTS = 4
_LOG_ROOT_TWO_PI = 0.5 * float(np.log(2 * np.pi))


def _normalised(logs: Array) -> tuple[Array, Array]:
    """The log of the sum over axis 0, and each term's share of it."""
    if len(logs) == 1:
        return logs[0], np.ones_like(logs)
    top = logs.max(axis=0)
    shares = np.exp(logs - top)
    total = shares.sum(axis=0)
    return top + np.log(total), shares / total


@dataclass(frozen=True, eq=False)
class Components:
    """Each row's mixture. Arrays broadcast to (components, rows)."""

    log_share: Array
    mean: Array
    log_sd: Array

    def log_density(self, y: Array, side: Array | None = None) -> Array:
        return _normalised(self._terms(y, side)[0])[0]

    def expectations(self, y: Array, side: Array | None) -> tuple[Array, Array, Array, Array]:
        """Log density, responsibilities, and each component's unclipped `E z` and `E z^2`."""
        logs, z = self._terms(y, side)
        first, second = z.clip(-6, 6), np.minimum(z * z, 36)
        if side is not None:
            rows = np.flatnonzero(side)
            edge, sign = first[:, rows], side[rows]
            pull = sign * np.exp(-0.5 * edge**2 - _LOG_ROOT_TWO_PI - log_ndtr(-sign * edge))
            first[:, rows], second[:, rows] = pull, 1 + edge * pull
        return (*_normalised(logs), first, second)

    def quantile(self, y: Array) -> Array:
        return (np.exp(self.log_share) * ndtr((y - self.mean) * np.exp(-self.log_sd))).sum(axis=0)

    def _terms(self, y: Array, side: Array | None) -> tuple[Array, Array]:
        z = (y - self.mean) * np.exp(-self.log_sd)
        squares = z * z
        # Polynomial tails far out: an action the model did not foresee gets no huge weight.
        if (far := squares > _TAIL).any():
            squares[far] = _TAIL * (1 + np.log(squares[far] / _TAIL))
        logs = -0.5 * squares - (self.log_sd + _LOG_ROOT_TWO_PI)
        if side is not None:
            rows = np.flatnonzero(side)
            beyond = np.sign(z[:, rows]) * np.sqrt(squares[:, rows])
            logs[:, rows] = log_ndtr(-side[rows] * beyond)
        return logs + self.log_share, z


@dataclass(frozen=True, eq=False)
class Shape:
    """One mixture for the standardised residual of every row; arrays are (components, 1)."""

    residual: Components

    def around(self, base: Components) -> Components:
        own = self.residual
        mean = base.mean + np.exp(base.log_sd) * own.mean
        return Components(own.log_share, mean, base.log_sd + own.log_sd)


def fit_shape(z: Array, weights: Array) -> Shape | None:
    """The mixture with the best BIC, fitted to a histogram; None if one normal will do."""
    centre, count = np.average(z, weights=weights), weights.sum()
    bounded = (z - centre).clip(-8, 8)
    squares = bounded * bounded
    variance, third, fourth = (
        weights @ m / count for m in (squares, squares * bounded, squares**2)
    )
    if variance < 1e-8:
        return None
    if count * (third**2 / variance**3 + (fourth / variance**2 - 3) ** 2 / 4) / 6 < _NOT_NORMAL:
        return None
    squashed = np.arcsinh(bounded)
    codes = ((squashed - squashed.min()) / np.ptp(squashed) * _HISTOGRAM_BINS).astype(int)
    mass = np.bincount(codes, weights)
    points = np.bincount(codes, weights * z)[mass > 0] / mass[mass > 0]
    mass = mass[mass > 0]
    rank = (np.cumsum(mass) - mass / 2) / count
    best, best_score = None, _histogram_em(points, mass, np.ones((1, len(mass))), 1)[1]
    for size in range(2, _MAX_SHAPE_COMPONENTS + 1):
        # One start splits by location and one by distance from the middle.
        starts = [_soft_split(order, size) for order in (rank, np.abs(2 * rank - 1))]
        fitted, score = max(
            (_histogram_em(points, mass, s, 40) for s in starts), key=lambda f: f[1]
        )
        score -= 1.5 * (size - 1) * np.log(count)
        if score <= best_score:
            break
        best, best_score = Shape(fitted), score
    return best


def _soft_split(rank: Array, size: int) -> Array:
    centres = (np.arange(size)[:, None] + 0.5) / size
    return _normalised(-4 * (size * (rank - centres)) ** 2)[1]


def _histogram_em(
    points: Array, mass: Array, shares: Array, steps: int
) -> tuple[Components, float]:
    for _ in range(steps):
        owned = shares * mass
        totals = owned.sum(axis=1, keepdims=True) + 1e-9
        mean = (owned @ points)[:, None] / totals
        squares = (points - mean) ** 2
        # One unit's worth of unit variance keeps a component from collapsing on a few rows.
        variance = ((owned * squares).sum(axis=1, keepdims=True) + 1) / (totals + 1)
        variance = np.maximum(variance, _MIN_WIDTH**2)
        density = totals / np.sqrt(variance) * np.exp(-0.5 * squares / variance) + 1e-300
        total = density.sum(axis=0)
        shares = density / total
    fitted = Components(np.log(totals / mass.sum()), mean, 0.5 * np.log(variance))
    return fitted, mass @ np.log(total)


@dataclass(frozen=True, eq=False)
class Experts:
    """A mixture whose shares, means and spreads follow the history.

    Each component moves a given location and log scale by linear functions of `inputs`, whose
    first row is 1 and second the log scale. Means also follow the shares, so that components can
    stay put while the overall mean moves between them. Coefficients are (components, columns).
    """

    gate: Array
    mean: Array
    log_sd: Array

    def __call__(self, location: Array, inputs: Array) -> Components:
        logits = self.gate @ inputs
        total, shares = _normalised(logits)
        mean = location + self.mean @ np.vstack([inputs, shares[1:]])
        return Components(logits - total, mean, inputs[1] + self.log_sd @ inputs[:2])

    @property
    def parameters(self) -> int:
        return self.gate[1:].size + self.mean.size + self.log_sd.size


def fit_experts(
    y: Array,
    side: Array | None,
    weights: Array,
    location: Array,
    inputs: Array,
    size: int,
    steps: int,
    move_mean: bool = True,
) -> tuple[Experts, float]:
    """EM from a split of the residuals by location. Returns the fit and its log-likelihood."""
    width, precision = len(inputs), np.exp(-inputs[1])
    model = Experts(
        np.zeros((size, width)), np.zeros((size, width + size - 1)), np.zeros((size, 2))
    )
    if size > 1:
        middles = np.quantile((y - location) * precision, (np.arange(size) + 0.5) / size)
        model.mean[:, 0] = middles / precision.mean()
        model.log_sd[:, 0] = -0.6 * np.log(size)
    likelihood = -np.inf
    for step in range(steps + 1):
        parts, before = model(location, inputs), likelihood
        logs, owned, first, second = parts.expectations(y, side)
        likelihood = float(weights @ logs)
        if step == steps or (step > 2 * size and likelihood - before < 0.5 + 1e-4 * len(y)):
            break
        shares, sd = np.exp(parts.log_share), np.exp(parts.log_sd)
        design, mass = np.vstack([inputs, shares[1:]]), owned * weights
        gate, mean, log_sd = model.gate.copy(), model.mean.copy(), model.log_sd.copy()
        for k in range(size):
            if move_mean:
                pull = mass[k] / sd[k]
                mean[k] += _newton(design, pull / sd[k], pull * first[k], mean[k])
            stretch = _newton(inputs[:2], 2 * mass[k], mass[k] * (second[k] - 1), log_sd[k])
            log_sd[k] += stretch.clip(-0.5, 0.5)
            if k:
                curvature = weights * np.maximum(shares[k] * (1 - shares[k]), 0.02)
                gate[k] += _newton(inputs, curvature, mass[k] - weights * shares[k], gate[k])
        log_sd[:, 0] = log_sd[:, 0].clip(np.log(_MIN_WIDTH), 5)
        model = Experts(gate, mean, log_sd)
    return model, likelihood


def _newton(columns: Array, curvature: Array, gradient: Array, current: Array) -> Array:
    """One step under a weak normal prior on every coefficient."""
    hessian = ((columns * curvature) @ columns.T).astype(float)
    hessian += np.diag(0.5 + 1e-7 * hessian.diagonal())  # columns may be exactly collinear
    return np.linalg.solve(hessian, columns @ gradient - 0.5 * current)
