"""The functions of the action that outcome models and balancing weights are made of."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from dynmpe import ActionSpace
from dynmpe.learners.fast_tanh import fast_tanh
from dynmpe.learners.propensity import has_many_levels
from dynmpe.learners.ridge import FLAT, Array

# Ridge groups, clear of those that history features use.
_UNLOGGED, _QUADRATIC, BROAD, FINE = 19, 20, 21, 22
_BROAD_QUANTILES = (0.1, 0.35, 0.65, 0.9)
_FINE_QUANTILES = (0.02, 0.08, 0.18, 0.3, 0.43, 0.57, 0.7, 0.82, 0.92, 0.98)
_FAR = 1e5  # widths from a knot, within the range of `fast_tanh`
_COMMON_LEVELS, _WAVES, _MOST_PRODUCTS = 4, 4, 300


@dataclass(frozen=True, eq=False)
class ActionBasis:
    """Functions of the action alone: level indicators, or a line and smooth steps.

    Attributes:
        softness: If given, the basis is of the logarithm of a scalar action well above this.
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
    softness: float | None = None
    contrasts: Array | None = None

    @classmethod
    def fit(
        cls,
        space: ActionSpace,
        action: Array,
        flexible: bool = True,
        quadratic: int | None = _QUADRATIC,
        softness: float | None = None,
    ) -> "ActionBasis":
        """`quadratic` is the ridge group of squares and products, or None for none."""
        none = np.empty(0)
        if space.levels is not None:
            groups = np.full(len(space.levels) - 1, FLAT)
            contrasts = _contrasts(space.levels, action) if has_many_levels(space) else None
            return cls(space.levels, none, none, none, none, none, groups, False, None, contrasts)
        points = _coordinates(action, softness)
        width, centre = len(points), points.mean(axis=1)
        scale = space.scale if softness is None else points.std(axis=1).clip(1e-6)
        ordered = np.sort((points[:, :: max(1, len(action) // 2000)].T - centre) / scale, 0)
        groups = np.array([FLAT] * width + [_UNLOGGED] * (softness is not None))
        if quadratic is not None:
            groups = np.append(groups, np.full(width * (width + 1) // 2, quadratic))
        axes, knots, widths = [], [], []
        for axis, values in enumerate(ordered.T if flexible else []):
            for group, quantiles in ((BROAD, _BROAD_QUANTILES), (FINE, _FINE_QUANTILES)):
                own = values[(np.array(quantiles) * len(values)).astype(int)]
                # Halfway to a normal action's knots, or a spike would draw them all in.
                places = (own + ndtri(quantiles)) / 2
                if len(np.unique(own)) > 2:
                    axes += [axis] * len(places)
                    knots += list(places)
                    widths += list(1.3 * np.gradient(places))
                    groups = np.append(groups, [group] * len(places))
        arrays = np.array(axes, int), np.array(knots), np.array(widths), groups
        return cls(None, centre, scale, *arrays, quadratic is not None, softness)

    @property
    def width(self) -> int:
        """The number of columns in `line`, with which the basis starts."""
        return len(self.centre) if self.levels is None else len(self.levels) - 1

    def line(self, action: Array) -> Array:
        """An indicator for each level but the first, or the standardised coordinates."""
        if self.levels is not None:
            return (action == self.levels[1:, None]).astype(float)
        return (_coordinates(action, self.softness) - self.centre[:, None]) / self.scale[:, None]

    def unlogged(self, line: Array) -> Array:
        """`line` on the action's own scale, near 1 at a typical action."""
        if self.softness is None:
            return line
        return np.sinh((line * self.scale + self.centre).clip(-50, 50)) / np.cosh(self.centre)

    def condensed(self, line: Array) -> Array:
        """Fewer columns for `line` or its mean, if it has many levels."""
        return line if self.contrasts is None else self.contrasts @ line

    def modified(self, modifiers: int) -> Array:
        """The matrix that takes `line` to the columns by which so many modifiers are multiplied."""
        crowded = self.width * modifiers > _MOST_PRODUCTS
        return self.contrasts if crowded and self.contrasts is not None else np.eye(self.width)

    def products(self, line: Array, modifiers: Array) -> Array:
        if self.contrasts is not None:
            line = self.modified(len(modifiers)).astype(line.dtype) @ line
        return (line[:, None] * modifiers).reshape(-1, line.shape[1])

    def steps(self, line: Array) -> Array:
        if not len(self.axes):
            return line[:0]
        knots, widths = (each.astype(line.dtype)[:, None] for each in (self.knots, self.widths))
        return fast_tanh(((line[self.axes] - knots) / widths).clip(-_FAR, _FAR))

    def expand(self, line: Array) -> Array:
        """The whole basis, from `line`."""
        plain = [] if self.softness is None else [self.unlogged(line)]
        squares = [line[axis:] * line[axis] for axis in range(len(line) if self.quadratic else 0)]
        return np.vstack([line, *plain, *squares, self.steps(line)])

    def __call__(self, action: Array) -> Array:
        return self.expand(self.line(action))


def _coordinates(action: Array, softness: float | None) -> Array:
    points = action.reshape(len(action), -1).T
    return points if softness is None else np.arcsinh(points / softness)


def _contrasts(levels: Array, action: Array) -> Array:
    """The commonest levels, and slow waves along the order of all, each against the first level."""
    shares = np.bincount(np.searchsorted(levels, action), minlength=len(levels)) / len(action)
    common = np.argsort(-shares, stable=True)[:_COMMON_LEVELS, None] == np.arange(len(levels))
    waves = np.cos(np.pi * np.outer(np.arange(1, _WAVES + 1), shares.cumsum() - shares / 2))
    values = np.vstack([common, waves])
    return values[:, 1:] - values[:, :1]
