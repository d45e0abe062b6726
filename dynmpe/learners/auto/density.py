"""The conditional density of one coordinate: a location-scale model with mixture errors."""

from dataclasses import dataclass, replace

import numpy as np

from dynmpe.learners.auto.mixture import Components, Experts, Shape, fit_experts, fit_shape
from dynmpe.learners.auto.regression import fit_surface, refit_surface
from dynmpe.learners.auto.stack import Centring, Stack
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
            parts = self.experts(location, self.inputs(values, location, log_sd, features))
        return parts if self.shape is None else self.shape.around(parts)

    def inputs(self, values: Array, location: Array, log_sd: Array, features: Array) -> Array:
        rows = [np.ones(len(location)), log_sd, location, features[:_MAX_EXPERT_INPUTS].clip(-8, 8)]
        return np.vstack([*rows, *([] if self.core is None else [self.core(values)])])


def _bends(location: Array) -> Array:
    soft = np.tanh(location / 2)
    return np.array([soft, soft * soft])


def fit_density(
    centring: Centring,
    y: Array,
    side: Array | None,
    mean: Surface,
    inherited: Density | None,
    keep_mean: bool = False,
) -> Density:
    """Build on `mean`, the least-squares surface. `side` marks rows clipped below or above."""
    stack = centring.stack
    fit = _Fit(
        Density(mean, _fit_spread(centring, y, mean.fitted_values(stack), inherited)),
        stack,
        y,
        side,
    )
    if side is not None:
        fit, density, best = _clipped(fit, centring, keep_mean)
    else:
        if not keep_mean and fit.base.spread(stack.values, fit.location).std() > _UNEVEN:
            # Rows with little noise get the largest weights H, so their mean matters most.
            precision = np.exp(-2 * (fit.log_sd - fit.log_sd.mean()).clip(-1.5, 1.5))
            precise = Centring(stack, stack.weights * precision)
            mean = fit_surface(precise, y, inherited=mean.inherited, guides=[mean])
            found = fit.base.spread.surface
            spread = _fit_spread(centring, y, mean.fitted_values(stack), inherited, found)
            fit = _Fit(Density(mean, spread), stack, y, side)
        density, best = fit.with_shape()
        if density.shape is None and density.experts is None:
            return density
    for size in (2, 3, 4):
        candidate, score = fit.with_experts(density, size, 30)
        if score <= best:
            break
        density, best = candidate, score
        if size == 2 and side is None:
            # Taking the modes' offsets out leaves far less noise to find their common mean in.
            parts = fit.components(density)
            offsets = np.average(parts.mean - fit.location, axis=1, weights=stack.weights)
            common = y - offsets @ parts.expectations(y, None)[1]
            core = fit_surface(centring, common, guides=[density.mean])
            candidate, score = fit.with_experts(replace(density, core=core), size, 30)
            density, best = (candidate, score) if score > best else (density, best)
    return density


class _Fit:
    """The stack's rows under one mean and spread, for trying mixtures around them."""

    def __init__(self, base: Density, stack: Stack, y: Array, side: Array | None) -> None:
        self.base, self.stack, self.y, self.side = base, stack, y, side
        levels = stack.expand(np.array([base.spread.levels[stage] for stage in stack.stages]))
        self.location = base.mean.fitted_values(stack)
        self.log_sd = base.spread(stack.values, self.location) + levels
        self._anchors = stack.values, self.location, self.log_sd, base.mean.features(stack.values)
        self._rows = slice(None, None, -(-len(stack) // _MAX_EXPERT_ROWS))

    def components(self, density: Density) -> Components:
        return density.components(*self._anchors)

    def with_experts(
        self, density: Density, size: int, steps: int, move_mean: bool = True
    ) -> tuple[Density, float]:
        """A mixture of `size` experts, and its penalised log-likelihood."""
        rows = self._rows
        side = None if self.side is None else self.side[rows]
        inputs = density.inputs(*self._anchors)[:, rows]
        known = self.stack.weights[rows], self.location[rows], inputs
        experts, likelihood = fit_experts(self.y[rows], side, *known, size, steps, move_mean)
        cost = _PARAMETER_PRICE * experts.parameters * move_mean
        return replace(density, experts=experts, shape=None), likelihood - cost

    def with_shape(self) -> tuple[Density, float]:
        """One shape for every row's standardised residual, and its log-likelihood."""
        density, weights = self.base, self.stack.weights
        if density.spread.surface is not None:
            density = self.with_experts(density, 1, 3, move_mean=False)[0]
        normal = self.components(density)
        shape = fit_shape((self.y - normal.mean[0]) * np.exp(-normal.log_sd[0]), weights)
        density = replace(density, shape=shape)
        logs = self.components(density).log_density(self.y)
        return density, float(weights[self._rows] @ logs[self._rows])


def _clipped(fit: _Fit, centring: Centring, keep_mean: bool) -> tuple[_Fit, Density, float]:
    """A censored normal. Clipping bends the mean, so it is also sought in the imputed draws."""
    assert fit.side is not None
    density, score = fit.with_experts(fit.base, 1, 15)
    if keep_mean:
        return fit, density, score
    parts, first = fit.components(density), fit.base.mean
    draws = parts.mean[0] + np.exp(parts.log_sd[0]) * parts.expectations(fit.y, fit.side)[2][0]
    draws = np.where(fit.side == 0, fit.y, draws)
    mean = fit_surface(centring, draws, inherited=first.inherited, guides=[first])
    other = _Fit(replace(fit.base, mean=mean), fit.stack, fit.y, fit.side)
    rival, rival_score = other.with_experts(other.base, 1, 15)
    if rival_score - score > _PARAMETER_PRICE * (mean.size - first.size):
        return other, rival, rival_score
    return fit, density, score


def _fit_spread(
    centring: Centring,
    y: Array,
    location: Array,
    inherited: Density | None,
    found: Surface | None = None,
) -> Spread:
    stack, weights = centring.stack, centring.stack.weights
    size = np.abs(y - location)
    typical = stack.expand(stack.stage_means(size, weights)).clip(_MIN_SPREAD)
    # In logs the scale is additive whatever the shape; the offset tames residuals near zero.
    response = np.log(size / typical + 0.3) / 0.75
    prior = None if inherited is None else inherited.spread.surface
    if found is None:
        surface = fit_surface(centring, response, _bends(location), prior)
    else:
        surface = refit_surface(centring, response, _bends(location), found)
    trend = surface(stack.values) + surface.controls @ _bends(location)
    centred = centring(trend)
    spread = Spread({})
    chance = 20 + 2 * np.log(1 + len(stack.values)) + 5 * len(surface.terms)
    if centred @ centred > chance * stack.redundancy * centring(response).var():
        spread = Spread({}, surface, tuple(np.quantile(trend, [0.002, 0.998])))
    squares = (size * np.exp(-spread(stack.values, location))) ** 2
    squares = np.minimum(squares, 25 * stack.expand(stack.stage_means(squares, weights)))
    levels = 0.5 * np.log(stack.stage_means(squares, weights).clip(_MIN_SPREAD**2))
    return replace(spread, levels=dict(zip(stack.stages, levels.tolist(), strict=True)))
