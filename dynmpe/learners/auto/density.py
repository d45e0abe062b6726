"""The conditional density of one continuous coordinate: mean, spread, then shape."""

from dataclasses import dataclass, replace

import numpy as np

from dynmpe.learners.auto.mixture import Components, Experts, Shape, fit_experts, fit_shape
from dynmpe.learners.auto.pool import Centring, Pool
from dynmpe.learners.auto.regression import fit_surface
from dynmpe.learners.auto.surface import Surface
from dynmpe.learners.ridge import Array

_MAX_EXPERT_INPUTS = 10
_MAX_EXPERT_ROWS = 40_000
_MIN_SPREAD = 1e-3
_PARAMETER_PRICE = 1.5  # in log-likelihood; between AIC and BIC
_UNEVEN = 0.15  # the spread of the log scale past which the mean is refitted with weights


@dataclass(frozen=True, eq=False)
class Spread:
    """The log standard deviation: a level for each stage, plus a surface if one was found."""

    levels: dict[int, float]
    surface: Surface | None = None
    limits: tuple[float, float] = (0.0, 0.0)

    def __call__(self, values: Array, location: Array) -> Array:
        """Without the stage's level."""
        if self.surface is None:
            return np.zeros(values.shape[1])
        trend = self.surface(values) + self.surface.controls @ _bends(location)
        return trend.clip(*self.limits)


@dataclass(frozen=True, eq=False)
class Density:
    """A mixture around `mean`. `experts` lets it follow the history; `shape` bends it."""

    mean: Surface
    spread: Spread
    core: Surface | None = None
    experts: Experts | None = None
    shape: Shape | None = None

    def anchors(self, values: Array, stage: int) -> tuple[Array, Array, Array]:
        """The location, the log scale and the mean's features."""
        features = self.mean.features(values)
        location = self.mean(values, features).astype(float) + self.mean.intercepts[stage]
        return location, self.spread(values, location) + self.spread.levels[stage], features

    def components(
        self, values: Array, location: Array, log_sd: Array, features: Array
    ) -> Components:
        parts = Components(np.zeros((1, 1)), location[None], log_sd[None])
        if self.experts is not None:
            parts = self.experts(location, self._inputs(values, location, log_sd, features))
        return parts if self.shape is None else self.shape.around(parts)

    def _inputs(self, values: Array, location: Array, log_sd: Array, features: Array) -> Array:
        rows = [np.ones(len(location)), log_sd, location, features[:_MAX_EXPERT_INPUTS].clip(-8, 8)]
        return np.vstack([*rows, *([] if self.core is None else [self.core(values)])])


def _bends(location: Array) -> Array:
    soft = np.tanh(location / 2)
    return np.array([soft, soft * soft])


def fit_density(
    centring: Centring, y: Array, side: Array | None, mean: Surface, inherited: Density | None
) -> Density:
    """Build on `mean`, the least-squares surface. `side` marks rows clipped below or above."""
    pool, weights = centring.pool, centring.pool.weights
    spread = _fit_spread(centring, y, mean.pooled(pool), inherited)
    density = Density(mean, spread)
    location, log_sd, features = _pooled_anchors(density, pool)
    if side is None and spread(pool.values, location).std() > _UNEVEN:
        # Rows with little noise get the largest weights H, so their mean matters most.
        precise = Centring(pool, weights * np.exp(-2 * (log_sd - log_sd.mean()).clip(-1.5, 1.5)))
        mean = fit_surface(precise, y, inherited=mean.inherited, guides=[mean])
        density = Density(mean, _fit_spread(centring, y, mean.pooled(pool), inherited))
        location, log_sd, features = _pooled_anchors(density, pool)

    rows = slice(None, None, -(-len(pool) // _MAX_EXPERT_ROWS))
    some_side = None if side is None else side[rows]

    def with_experts(
        base: Density, size: int, steps: int, move: bool = True
    ) -> tuple[Density, float]:
        inputs = base._inputs(pool.values, location, log_sd, features)[:, rows]
        arguments = (y[rows], some_side, weights[rows], location[rows], inputs)
        experts, likelihood = fit_experts(*arguments, size, steps, move)
        cost = experts.parameters if move else 0
        return replace(base, experts=experts, shape=None), likelihood - cost * _PARAMETER_PRICE

    uneven = density.spread.surface is not None
    if side is not None:
        density, best = with_experts(density, 1, 15)
    else:
        density = with_experts(density, 1, 3, move=False)[0] if uneven else density
        base = density.components(pool.values, location, log_sd, features)
        shape = fit_shape((y - base.mean[0]) * np.exp(-base.log_sd[0]), weights)
        if shape is None and not uneven:
            return density
        density = replace(density, shape=shape)
        logs = density.components(pool.values, location, log_sd, features).log_density(y)
        best = float(weights[rows] @ logs[rows])
    for size in (2, 3, 4):
        candidate, score = with_experts(density, size, 30)
        if score <= best:
            break
        density, best = candidate, score
        if size == 2 and side is None:
            # Taking the modes' offsets out leaves far less noise to find their common mean in.
            parts = density.components(pool.values, location, log_sd, features)
            owned = parts.expectations(y, None)[1]
            offsets = np.average(parts.mean - location, axis=1, weights=weights)
            core = fit_surface(centring, y - offsets @ owned, guides=[density.mean])
            candidate, score = with_experts(replace(density, core=core), size, 30)
            density, best = (candidate, score) if score > best else (density, best)
    return density


def _pooled_anchors(density: Density, pool: Pool) -> tuple[Array, Array, Array]:
    location = density.mean.pooled(pool)
    levels = pool.expand(np.array([density.spread.levels[stage] for stage in pool.stages]))
    return (
        location,
        density.spread(pool.values, location) + levels,
        density.mean.features(pool.values),
    )


def _fit_spread(centring: Centring, y: Array, location: Array, inherited: Density | None) -> Spread:
    pool, weights = centring.pool, centring.pool.weights
    size = np.abs(y - location)
    typical = pool.expand(pool.stage_means(size, weights)).clip(_MIN_SPREAD)
    # In logs the scale is additive whatever the shape; the offset tames residuals near zero.
    response = np.log(size / typical + 0.3) / 0.75
    prior = None if inherited is None else inherited.spread.surface
    surface = fit_surface(centring, response, _bends(location), prior)
    trend = surface(pool.values) + surface.controls @ _bends(location)
    centred = centring(trend)
    spread = Spread({})
    chance = 20 + 2 * np.log(1 + len(pool.values)) + 5 * len(surface.terms)
    if centred @ centred > chance * centring(response).var():
        spread = Spread({}, surface, tuple(np.quantile(trend, [0.002, 0.998])))
    squares = (size * np.exp(-spread(pool.values, location))) ** 2
    squares = np.minimum(squares, 25 * pool.expand(pool.stage_means(squares, weights)))
    levels = 0.5 * np.log(pool.stage_means(squares, weights).clip(_MIN_SPREAD**2))
    return replace(spread, levels=dict(zip(pool.stages, levels.tolist(), strict=True)))
