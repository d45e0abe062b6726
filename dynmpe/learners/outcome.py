"""The varying-coefficient ridge model of `q`: history, action and their products."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dynmpe import ActionSpace, Fitted, History, Rows
from dynmpe.learners.fast_tanh import fast_tanh
from dynmpe.learners.propensity import has_many_levels
from dynmpe.learners.ridge import FLAT, Array, Design

# Ridge groups of the action's columns, clear of those that history features use.
_QUADRATIC, _BROAD, _FINE, _INTERACTION = 20, 21, 22, 23
_BROAD_QUANTILES = (0.1, 0.35, 0.65, 0.9)
_FINE_QUANTILES = (0.02, 0.08, 0.18, 0.3, 0.43, 0.57, 0.7, 0.82, 0.92, 0.98)
_COMMON_LEVELS, _WAVES, _MOST_PRODUCTS = 4, 4, 300


@dataclass(frozen=True, eq=False)
class ActionBasis:
    """Functions of the action alone: level indicators, or a line and smooth steps.

    Attributes:
        contrasts: For many levels, a few sums of their indicators that can stand in for them.
    """

    levels: Array | None
    centre: Array
    scale: Array
    axes: Array
    knots: Array
    widths: Array
    groups: Array
    quadratic: bool
    contrasts: Array | None = None

    @classmethod
    def fit(
        cls,
        space: ActionSpace,
        action: Array,
        flexible: bool = True,
        quadratic: int | None = _QUADRATIC,
    ) -> "ActionBasis":
        """`quadratic` is the ridge group of squares and products, or None for none."""
        none = np.empty(0)
        if space.levels is not None:
            groups = np.full(len(space.levels) - 1, FLAT)
            contrasts = _contrasts(space.levels, action) if has_many_levels(space) else None
            return cls(space.levels, none, none, none, none, none, groups, False, contrasts)
        points = action.reshape(len(action), -1).T
        width, centre = len(points), points.mean(axis=1)
        ordered = np.sort((points[:, :: max(1, len(action) // 2000)].T - centre) / space.scale, 0)
        groups = np.full(width, FLAT)
        if quadratic is not None:
            groups = np.append(groups, np.full(width * (width + 1) // 2, quadratic))
        axes, knots, widths = [], [], []
        for axis, values in enumerate(ordered.T if flexible else []):
            for group, quantiles in ((_BROAD, _BROAD_QUANTILES), (_FINE, _FINE_QUANTILES)):
                places = np.unique(values[(np.array(quantiles) * len(values)).astype(int)])
                if len(places) > 2:
                    axes += [axis] * len(places)
                    knots += list(places)
                    widths += list(np.maximum(1.3 * np.gradient(places), 0.1))
                    groups = np.append(groups, [group] * len(places))
        arrays = np.array(axes, int), np.array(knots), np.array(widths), groups
        return cls(None, centre, space.scale, *arrays, quadratic is not None)

    @property
    def width(self) -> int:
        """The number of columns in `line`, with which the basis starts."""
        return len(self.centre) if self.levels is None else len(self.levels) - 1

    def line(self, action: Array) -> Array:
        """An indicator for each level but the first, or the standardised coordinates."""
        if self.levels is not None:
            return (action == self.levels[1:, None]).astype(float)
        return (action.reshape(len(action), -1).T - self.centre[:, None]) / self.scale[:, None]

    def condensed(self, line: Array) -> Array:
        """Fewer columns for `line` or its mean, if it has many levels."""
        return line if self.contrasts is None else self.contrasts @ line

    def modified(self, modifiers: int) -> Array:
        """The matrix that takes `line` to the columns by which so many modifiers are multiplied."""
        crowded = self.width * modifiers > _MOST_PRODUCTS
        return self.contrasts if crowded and self.contrasts is not None else np.eye(self.width)

    def steps(self, line: Array) -> Array:
        if not len(self.axes):
            return line[:0]
        return fast_tanh((line[self.axes] - self.knots[:, None]) / self.widths[:, None])

    def __call__(self, action: Array) -> Array:
        line = self.line(action)
        squares = [line[axis:] * line[axis] for axis in range(len(line) if self.quadratic else 0)]
        return np.vstack([line, *squares, self.steps(line)])


def _contrasts(levels: Array, action: Array) -> Array:
    """The commonest levels, and slow waves along the order of all, each against the first level."""
    shares = np.bincount(np.searchsorted(levels, action), minlength=len(levels)) / len(action)
    common = np.argsort(-shares, stable=True)[:_COMMON_LEVELS, None] == np.arange(len(levels))
    waves = np.cos(np.pi * np.outer(np.arange(1, _WAVES + 1), shares.cumsum() - shares / 2))
    values = np.vstack([common, waves])
    return values[:, 1:] - values[:, :1]


@dataclass(frozen=True, eq=False)
class Features:
    """Functions of the history, on a scale near 1, as blocks of (columns, units).

    `modifiers` are those that may change the action's effect. `confounding` are the groups that
    also move the action: shrinking those biases the estimate, while their noise averages out.
    """

    blocks: list[tuple[Array, Array | int]]
    modifiers: list[tuple[Array, int]]
    confounding: tuple[int, ...] = ()


class OutcomeModel:
    """One stage's design for `q`, built once and fitted to any number of targets."""

    def __init__(
        self,
        rows: Rows,
        features: Callable[[History], Features],
        action: ActionBasis,
        redundancy: float = 1.0,
    ) -> None:
        self._features, self._action = features, action
        own = rows.history.cached(features, lambda: features(rows.history))
        line = action.line(rows.action)
        products = [
            (_products(action, line, values), _INTERACTION + group)
            for values, group in own.modifiers
        ]
        blocks = [*own.blocks, (action(rows.action), action.groups), *products]
        groups = np.concatenate([np.broadcast_to(g, len(values)) for values, g in blocks])
        self._ends = np.cumsum([len(values) for values, _ in blocks])[:-1]
        columns = [values for values, _ in blocks]
        self._design = Design(columns, groups, rows.sample_weight, own.confounding, redundancy)

    def fit(self, target: Array) -> Fitted:
        model, features, basis = self._design.fit(target), self._features, self._action
        parts = np.split(model.coefficients, self._ends)

        def history_part(history: History) -> tuple[Array, Array, Array]:
            own = history.cached(features, lambda: features(history))
            split = len(own.blocks)
            level = sum(c @ values for c, (values, _) in zip(parts, own.blocks, strict=False))
            slopes = sum(
                basis.modified(len(values)).T @ c.reshape(-1, len(values)) @ values
                for c, (values, _) in zip(parts[split + 1 :], own.modifiers, strict=True)
                if len(c)
            )
            return model.intercept + level, parts[split], np.asarray(slopes)

        def q(history: History, action: Array) -> Array:
            level, own, slopes = history.cached(history_part, lambda: history_part(history))
            # Every target is evaluated at the same few stencil points.
            columns = history.cached((basis, action.tobytes()), lambda: basis(action))
            return level + own @ columns + (slopes * columns[: basis.width]).sum(axis=0)

        return q


def _products(action: ActionBasis, line: Array, modifiers: Array) -> Array:
    line = action.modified(len(modifiers)) @ line
    return (line[:, None] * modifiers).reshape(-1, line.shape[1])
