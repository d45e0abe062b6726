"""The law of a continuous action: one density for all stages, unless a stage contradicts it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dynmpe import History, Rows
from dynmpe.learners.auto.boosting import boosted
from dynmpe.learners.auto.density import Density, fit_density
from dynmpe.learners.auto.misfit import allowance, mimics_stages, predictable
from dynmpe.learners.auto.mixture import Components
from dynmpe.learners.auto.regression import fit_surface, touch_up
from dynmpe.learners.auto.sample import Sample
from dynmpe.learners.auto.surface import Surface
from dynmpe.learners.ridge import Array
from dynmpe.learners.variables import Variables

_MIN_OWN_FIT = 60  # independent rows: a search on fewer has room for only four terms
_SHAPE_ROWS = 1500
_MISSHAPEN_CHI2 = 22.0  # on 4 degrees of freedom: by chance, 1 stage in 5,000


@dataclass(frozen=True, eq=False)
class Axis:
    """How one coordinate of the action becomes a response on a scale near 1.

    Attributes:
        softness: If given, the response is logarithmic in actions well above this.
        atoms: The least and greatest action if they repeat, as clipping makes them; else NaN.
    """

    centre: float
    scale: float
    softness: float | None
    atoms: tuple[float, float]

    @classmethod
    def fit(cls, action: Array, sample: Sample) -> "Axis":
        low, high = (
            edge if (action == edge).sum() > max(2, 0.002 * len(action)) else np.nan
            for edge in (action.min(), action.max())
        )
        axes = [cls._scaled(action, None, (low, high))]
        if action.min() > 0 and action.max() > 3 * action.min():
            axes.append(cls._scaled(action, float(action.min()) / 4, (low, high)))
            plain, logged = (axis.normal_fit(action, sample) for axis in axes)
            return axes[logged > plain + 0.01]
        return axes[0]

    @classmethod
    def _scaled(cls, action: Array, softness: float | None, atoms: tuple[float, float]) -> "Axis":
        raw = cls(0.0, 1.0, softness, atoms)(action)
        return cls(float(raw.mean()), float(raw.std()) or 1.0, softness, atoms)

    def __call__(self, action: Array) -> Array:
        raw = action if self.softness is None else np.arcsinh(action / self.softness)
        return (raw - self.centre) / self.scale

    def inverse(self, response: Array) -> Array:
        raw = response * self.scale + self.centre
        return raw if self.softness is None else self.softness * np.sinh(raw.clip(-50, 50))

    def log_slope(self, action: Array) -> Array | float:
        stretch = 1.0 if self.softness is None else np.hypot(action, self.softness)
        return -np.log(stretch * self.scale)

    def side(self, action: Array) -> Array | None:
        side = (action >= self.atoms[1]).astype(int) - (action <= self.atoms[0])
        return side if side.any() else None

    def normal_fit(self, action: Array, sample: Sample) -> float:
        """The mean log-likelihood of a linear model with normal errors."""
        centring = sample.centring
        y = centring(self(action))
        moment = centring.variables @ y
        explained = moment @ np.linalg.solve(centring.gram + 10 * np.eye(len(moment)), moment)
        return float(np.mean(self.log_slope(action)) - 0.5 * np.log(max(y @ y - explained, 1e-9)))


@dataclass(frozen=True, eq=False)
class ContinuousPolicy:
    """`unmix`, a unit triangular matrix, makes coordinates independent; each has a density."""

    variables: Variables
    axes: tuple[Axis, ...]
    unmix: Array
    densities: tuple[Density, ...]
    rows: int

    @classmethod
    def fit(cls, sample: Sample, inherited: "ContinuousPolicy | None" = None) -> "ContinuousPolicy":
        actions = _coordinates(sample.stacked("action"))
        axes = tuple(Axis.fit(action, sample) for action in actions)
        responses = _on_axes(axes, sample.stacked("action"))
        unmix, densities = np.eye(len(axes)), list[Density]()
        # Coordinates with few values go first: no other's density is then differentiated in them.
        order = np.argsort(
            [min(len(np.unique(action[:500])), 50) for action in actions], stable=True
        )
        for place, j in enumerate(order):
            prior = None if inherited is None else inherited.densities[j]
            earlier = responses[order[:place]]
            mean = fit_surface(sample.centring, responses[j], earlier, prior and prior.mean)
            unmix[j, order[:place]] = -mean.controls
            y, side = unmix[j] @ responses, axes[j].side(actions[j])
            mean = boosted(mean, sample, partial(_left, axes, unmix[j]))
            densities.append(fit_density(sample.centring, y, side, mean, prior, bool(mean.trees)))
        ordered = tuple(densities[place] for place in np.argsort(order))
        return cls(sample.variables, axes, unmix, ordered, len(sample.stack))

    @property
    def means(self) -> list[Surface]:
        return [density.mean for density in self.densities]

    def responses(self, action: Array) -> Array:
        return self.unmix @ _on_axes(self.axes, action)

    def at_stage(self, sample: Sample, alone: bool) -> "StageLaw":
        """This policy recentred on one stage's rows, or refitted if they contradict it."""
        law = StageLaw(self, np.zeros((len(self.axes), 2)))
        if alone:
            return law
        law, wrong_mean, wrong_shape = law.recalibrated(sample)
        mimics = any(mimics_stages(mean, self.variables.groups) for mean in self.means)
        if sample.stack.draws < _MIN_OWN_FIT or not (mimics or wrong_mean or wrong_shape):
            return law
        own = None if mimics else self._mended(sample, wrong_mean)
        if own is not None:
            return own.at_stage(sample, True)
        return replace(ContinuousPolicy.fit(sample, self).at_stage(sample, True), refitted=True)

    def _mended(self, sample: Sample, wrong_mean: bool) -> "ContinuousPolicy | None":
        """The shared means, which rest on more rows, with this stage's own spread and shape.

        A wrong mean is touched up, and there is no such policy if that would not be enough.
        """
        action, stack, densities = sample.stacked("action"), sample.stack, []
        parts = self.axes, _coordinates(action), self.responses(action), self.densities
        for axis, values, y, shared in zip(*parts, strict=True):
            level = np.average(y - shared.mean(stack.values), weights=stack.weights)
            mean: Surface | None = replace(shared.mean, intercepts={stack.stages[0]: float(level)})
            mean = touch_up(sample.centring, y, shared.mean) if wrong_mean else mean
            if mean is None:
                return None
            side = axis.side(values)
            densities.append(fit_density(sample.centring, y, side, mean, shared, keep_mean=True))
        return replace(self, densities=tuple(densities))


def _left(axes: Sequence[Axis], mix: Array, rows: Rows, mean: Array) -> tuple[Array, Array]:
    return mix @ _on_axes(axes, rows.action) - mean, np.ones(len(rows))


def _on_axes(axes: Sequence[Axis], action: Array) -> Array:
    return np.array([axis(own) for axis, own in zip(axes, _coordinates(action), strict=True)])


def _coordinates(action: Array) -> Array:
    return action.reshape(len(action), -1).T


@dataclass(frozen=True, eq=False)
class StageLaw:
    """A policy at one stage. `adjustments` moves each coordinate's location and log scale."""

    policy: ContinuousPolicy
    adjustments: Array
    refitted: bool = False

    @property
    def means(self) -> list[Surface]:
        return self.policy.means

    @property
    def plain(self) -> bool:
        """Whether the law is normal with a constant spread, so that its weights are linear."""
        return all(d.experts is None and d.shape is None for d in self.policy.densities)

    def anchors(self, history: History) -> list[tuple[Array, Array, Array]]:
        policy = self.policy
        values = policy.variables(history)
        return history.cached(
            policy, lambda: [density.anchors(values, history.stage) for density in policy.densities]
        )

    def features(self, history: History) -> Array:
        """What the action's mean is made of."""
        return np.vstack([features for _, _, features in self.anchors(history)])

    def typical_action(self, history: History) -> Array:
        """The action at the mean of each axis."""
        locations = np.array([location for location, _, _ in self.anchors(history)])
        means = np.linalg.solve(self.policy.unmix, locations + self.adjustments[:, :1])
        actions = [axis.inverse(mean) for axis, mean in zip(self.policy.axes, means, strict=True)]
        return actions[0] if len(actions) == 1 else np.column_stack(actions)

    def __call__(self, history: History) -> "_Law":
        return history.cached(self, lambda: _Law(self.policy, self._components(history)))

    def _components(self, history: History) -> list[Components]:
        values, mixtures = self.policy.variables(history), []
        pairs = zip(self.policy.densities, self.anchors(history), self.adjustments, strict=True)
        for density, anchors, (shift, stretch) in pairs:
            parts = density.components(values, *anchors)
            mean = anchors[0] + shift + (parts.mean - anchors[0]) * np.exp(stretch)
            mixtures.append(Components(parts.log_share, mean, parts.log_sd + stretch))
        return mixtures

    def recalibrated(self, sample: Sample) -> tuple["StageLaw", bool, bool]:
        """A scoring step in location and scale; whether the mean, and the rest, are amiss."""
        (rows,), stack, policy = sample.stages, sample.stack, self.policy
        weights, actions = stack.weights, _coordinates(rows.action)
        inflation = max(allowance(stack, mean, policy.rows) for mean in policy.means)
        adjustments, wrong_mean, wrong_shape = self.adjustments.copy(), False, False
        mixtures, anchors = self._components(rows.history), self.anchors(rows.history)
        for j, y in enumerate(policy.responses(rows.action)):
            parts, (location, _, features) = mixtures[j], anchors[j]
            side = policy.axes[j].side(actions[j])
            scores = _scores(parts, y, side, location)
            information = (scores * weights) @ scores.T
            information += np.diag(1e-6 * information.diagonal() + 1)
            adjustments[j] = shift, stretch = np.linalg.solve(information, scores @ weights)
            own, bent = np.vstack([location, features]), policy.means[j].bends
            by_mean, by_spread = predictable(stack, scores * weights, own, inflation, bent)
            # One step is to be trusted only if it is a short one.
            far = abs(stretch) > 0.3 or shift**2 * information[0, 0] > 0.3 * weights.sum()
            misshapen = side is None and _misshapen(parts, y, weights, inflation)
            wrong_mean = wrong_mean or by_mean or far
            wrong_shape = wrong_shape or by_spread or misshapen
        return replace(self, adjustments=adjustments), wrong_mean, wrong_shape


def _scores(parts: Components, y: Array, side: Array | None, location: Array) -> Array:
    """The derivatives of each row's log density in a common shift and in a common log scale."""
    _, owned, first, second = parts.expectations(y, side)
    slopes = first * np.exp(-parts.log_sd)
    stretches = second - 1 + slopes * (parts.mean - location)
    return np.array([(owned * part).sum(axis=0) for part in (slopes, stretches)])


def _misshapen(parts: Components, y: Array, weights: Array, inflation: float) -> bool:
    """Neyman's smooth test of the quantiles, in the orders that location and scale leave open."""
    rows = slice(None, None, max(1, len(y) // _SHAPE_ROWS))
    arrays = (parts.log_share, parts.mean, parts.log_sd)
    u = 2 * Components(*(array[:, rows] for array in arrays)).quantile(y[rows]) - 1
    legendre = np.polynomial.legendre.legvander(u, 6).T[3:] * np.sqrt([[7], [9], [11], [13]])
    chi = ((legendre @ weights[rows]) ** 2).sum() / (weights[rows] @ weights[rows])
    return bool(chi > inflation * _MISSHAPEN_CHI2)


@dataclass(frozen=True, eq=False)
class _Law:
    policy: ContinuousPolicy
    mixtures: list[Components]

    def log_density(self, action: Array, side: Array | None = None) -> Array:
        total, actions = np.zeros(len(action)), _coordinates(action)
        for j, y in enumerate(self.policy.responses(action)):
            atom = None if side is None else _coordinates(side)[j]
            slope = self.policy.axes[j].log_slope(actions[j])
            total += self.mixtures[j].log_density(y, atom)
            total += slope if atom is None else np.where(atom == 0, slope, 0)
        return total
