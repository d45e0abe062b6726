"""What a kernel is tried on: data on which it does something, and trial policies.

The policies have Gaussian quadrature rules that integrate over them to many digits.
"""

from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import ndtr, softmax

from dynmpe.core.errors import DataError
from dynmpe.core.history import History
from dynmpe.core.protocols import ActionLaw, PerturbationKernel
from dynmpe.core.stencil import DEFAULT_STEP, Stencil
from dynmpe.core.traits import KernelTraits, parts_of, traits
from dynmpe.core.trajectories import ActionSpace, Array, Schema, Trajectories
from dynmpe.engine.draws import FromUniforms
from dynmpe.policies.discrete import DiscreteLaw
from dynmpe.policies.gaussian import GaussianLaw
from dynmpe.testing.checks import ConformanceError, require

UNITS = 400
_HORIZON = 12
_COVARIATES = ("x1", "x2", "x3", "x4", "x5")
_MOVED, _STILL = 6, 2  # units of each kind in a scene; quadrature makes more of them slow
_REACH = 7.0  # standard deviations; a normal has 1e-12 of its mass further out
_NODES_A_PIECE = 8  # of the composite Gauss-Legendre rule


@dataclass(frozen=True, eq=False)
class Scene:
    """A few units at one stage."""

    history: History
    action: Array

    def repeated(self, times: int) -> "Scene":
        rows = np.repeat(np.arange(len(self.action)), times)
        return Scene(self.history.take(rows), self.action[rows])

    def stencil(self, kernel: PerturbationKernel) -> Stencil:
        step = DEFAULT_STEP * self.history.space.scale
        return kernel.backward(self.history, self.action.copy(), step)


def scenes(kernel: PerturbationKernel, data: Trajectories) -> list[Scene]:
    """Units that the kernel moves and units that it leaves, at early and late stages."""
    moving: list[Scene] = []
    still: list[Scene] = []
    for stage in range(1, int(data.lengths.max()) + 1):
        rows = data.at_risk(stage)[:UNITS]
        moved = _moved(kernel, Scene(History(data, stage, rows), data.action(stage, rows)))
        chosen = np.concatenate([rows[moved][:_MOVED], rows[~moved][:_STILL]])
        scene = Scene(History(data, stage, chosen), data.action(stage, chosen))
        (moving if moved.any() else still).append(scene)
    require(moving, "it moves no action, so there is nothing to check.")
    return [moving[i] for i in sorted({0, len(moving) // 2, len(moving) - 1})] + still[:1]


def _moved(kernel: PerturbationKernel, scene: Scene) -> Array:
    stencil, space = scene.stencil(kernel), scene.history.space
    fault = Stencil.fault(stencil, scene.action, sums=False)
    require(not fault, f"its stencil {fault}.")
    if space.levels is not None:
        on_levels = np.isin(stencil.points[stencil.weights != 0], space.levels).all()
        require(on_levels, "its stencil leaves the levels of a discrete action.")
    return (stencil.weights != 0).any(axis=0)


def default_data(kernel: PerturbationKernel) -> Trajectories:
    """The first of several made-up panels that the kernel accepts and acts on."""
    complaints: dict[str, list[str]] = {}
    for name, data in _candidates(kernel):
        try:
            scene = scenes(kernel, data)[0]
        except Exception as error:
            complaints.setdefault(str(error), []).append(name)
            continue
        try:
            kernel.forward(scene.history, scene.action.copy(), trial_law(kernel, data, scene).law())
        except DataError as error:
            complaints.setdefault(str(error), []).append(name)
            continue
        except Exception:
            pass  # the data suit it, and a later check reports the fault
        return data
    tried = "".join(
        f"\n    with {' or '.join(dict.fromkeys(names))} action: {text}"
        for text, names in complaints.items()
    )
    raise ConformanceError(
        "it works on none of the default data. If it needs its own covariates or levels, "
        f"pass simulator= or panel= to supply them.{tried}"
    )


def _candidates(kernel: PerturbationKernel) -> Iterator[tuple[str, Trajectories]]:
    # Discrete first: a kernel for continuous actions gives itself away by leaving the levels.
    rng = np.random.default_rng(0)
    stages = [s for _, part in parts_of(kernel) for s in traits(KernelTraits, part).stages or ()]
    horizon = max([_HORIZON, *stages])

    def panel(space: ActionSpace, actions: Array) -> Trajectories:
        covariates = rng.standard_normal((horizon, len(_COVARIATES), UNITS))
        schema, outcomes = Schema(_COVARIATES, (), space, "outcome"), covariates.sum(axis=1)
        return Trajectories.complete(schema, covariates, np.empty((0, UNITS)), actions, outcomes)

    def discrete(labels: list[Any]) -> Trajectories:
        is_text = any(isinstance(label, str) for label in labels)
        ordered = sorted(labels, key=str if is_text else float)
        levels = np.arange(len(labels), dtype=float) if is_text else np.array(ordered, float)
        names = [str(label) if is_text else label for label in ordered]
        space = ActionSpace(("action",), np.array([levels.std()]), levels, tuple(names))
        return panel(space, rng.choice(levels, (horizon, 1, UNITS)))

    for count in (5, 4, 3, 2, 6, 7, 8):
        yield "a discrete", discrete(list(range(count)))
    if heard := _labels_asked_for(kernel, discrete(list(range(3)))):
        others = ["other", "another"] if isinstance(heard[0], str) else [0, 1]
        yield "a discrete", discrete(list(dict.fromkeys([*heard, *others])))
    for width in range(1, 7):
        names = ("action",) if width == 1 else tuple(f"action{j + 1}" for j in range(width))
        for centre in (5.0, 0.0):
            try:
                low, high = (limit[:, None] for limit in clip_limits(kernel, width))
            except ValueError:
                continue  # the bounds are for another number of coordinates
            start = np.where(np.isfinite(low), low, np.minimum(centre - 2, high - 4))
            stop = np.where(np.isfinite(high), high, start + 4)
            actions = start + (stop - start) * rng.random((horizon, width, UNITS))
            space = ActionSpace(names, actions.std(axis=(0, 2)))
            yield "a continuous" if width == 1 else "a vector", panel(space, actions)


@dataclass(frozen=True, eq=False)
class _LabelRecorder(ActionSpace):
    """Accepts any label, and notes it."""

    heard: list[Hashable] = field(default_factory=list)

    def encode(self, label: Hashable) -> float:
        self.heard.append(label)
        return 0.0


def _labels_asked_for(kernel: PerturbationKernel, data: Trajectories) -> list[Hashable]:
    plain = data.schema.action
    space = _LabelRecorder(plain.names, plain.scale, plain.levels, plain.labels)
    data, rows = replace(data, schema=replace(data.schema, action=space)), data.at_risk(1)
    for _, part in parts_of(kernel):
        with suppress(Exception):  # every label was given the same code, which it may reject
            Scene(History(data, 1, rows), data.action(1, rows)).stencil(part)
    return space.heard


def clip_limits(kernel: PerturbationKernel, width: int) -> tuple[Array, Array]:
    """Where the kernel takes each coordinate to be clipped; infinite if nowhere."""
    declared = (traits(KernelTraits, part).clip_bounds() for _, part in parts_of(kernel))
    low, high = next(filter(None, declared), (None, None))
    low, high = -np.inf if low is None else low, np.inf if high is None else high
    return np.broadcast_to(low, width), np.broadcast_to(high, width)


@dataclass(frozen=True, eq=False)
class TrialLevels:
    """Unequal chances of each level, for each of some units."""

    levels: Array
    chances: Array

    def law(self, repeats: int = 1) -> ActionLaw:
        return DiscreteLaw(self.levels, np.repeat(self.chances, repeats, axis=0))

    def rule(self, nodes: int) -> tuple[Array, Array]:
        """(units, nodes, 1) points and their (units, nodes) probabilities."""
        return np.broadcast_to(self.levels[:, None], (*self.chances.shape, 1)), self.chances

    def functions(self, points: Array) -> Array:
        """(units, nodes, functions) values of functions that tell the levels apart."""
        return (points == self.levels).astype(float)


@dataclass(frozen=True, eq=False)
class TrialNormal:
    """A clipped normal for each of some units; `mean` and `sd` are (units, coordinates)."""

    mean: Array
    sd: Array
    low: Array
    high: Array

    def law(self, repeats: int = 1) -> ActionLaw:
        return GaussianLaw(np.repeat(self.mean, repeats, 0), np.repeat(self.sd, repeats, 0))

    def rule(self, nodes: int) -> tuple[Array, Array]:
        """About `nodes` points a unit, (units, nodes, coordinates), and their probabilities."""
        width = self.mean.shape[1]
        axes = [self._axis(j, max(3, int(nodes ** (1 / width)))) for j in range(width)]
        grid = np.indices([masses.shape[1] for _, masses in axes]).reshape(width, -1)
        pairs = list(zip(axes, grid, strict=True))
        points = np.stack([values[:, index] for (values, _), index in pairs], axis=-1)
        return points, np.prod([masses[:, index] for (_, masses), index in pairs], axis=0)

    def functions(self, points: Array) -> Array:
        """(units, nodes, functions) values of a constant, quadratics and a wave."""
        z = (points - self.mean[:, None]) / self.sd[:, None]
        i, j = np.triu_indices(z.shape[-1])
        constant = np.ones_like(z[..., :1])
        return np.concatenate([constant, z, z[..., i] * z[..., j] / 2, np.sin(z + 0.5)], axis=-1)

    def _axis(self, axis: int, nodes: int) -> tuple[Array, Array]:
        mean, sd = self.mean[:, [axis]], self.sd[:, [axis]]
        low, high = self.low[axis], self.high[axis]
        if nodes < 5 * _NODES_A_PIECE and np.isinf([low, high]).all():
            z, masses = np.polynomial.hermite_e.hermegauss(min(nodes, 16))
            return mean + sd * z, np.tile(masses / masses.sum(), (len(mean), 1))
        pieces = max(1, nodes // _NODES_A_PIECE)
        unit, share = np.polynomial.legendre.leggauss(nodes // pieces)
        along = (np.arange(pieces)[:, None] + (unit + 1) / 2).ravel() / pieces
        start, stop = (((bound - mean) / sd).clip(-_REACH, _REACH) for bound in (low, high))
        z = start + (stop - start) * along
        masses = (stop - start) * np.tile(share, pieces) * np.exp(-(z**2) / 2)
        masses /= 2 * pieces * np.sqrt(2 * np.pi)
        points = mean + sd * z
        for bound, atom in ((low, ndtr(start)), (high, ndtr(-stop))):
            if np.isfinite(bound):
                points = np.hstack([points, np.full_like(mean, bound)])
                masses = np.hstack([masses, atom])
        return points, masses


def trial_law(
    kernel: PerturbationKernel, data: Trajectories, scene: Scene
) -> TrialLevels | TrialNormal:
    """A policy for the scene's units, with real mass on any bound and none on strange actions."""
    space, units, rng = data.schema.action, len(scene.action), np.random.default_rng(0)
    if space.levels is not None:
        return TrialLevels(space.levels, softmax(rng.random((units, len(space.levels))), axis=1))
    least, lower, upper, most = np.quantile(data.logged_actions(), [0, 0.2, 0.8, 1], axis=0)
    mean = scene.action.reshape(units, -1).clip(lower, upper)
    sd = np.maximum(np.minimum(mean - least, most - mean) / _REACH, 0.05 * space.scale)
    low, high = clip_limits(kernel, len(space.names))
    for axis in np.flatnonzero(np.isfinite(low) | np.isfinite(high)):
        sd[:, axis] = min(space.scale[axis], (high[axis] - low[axis]) / 3)
        takes_low = np.isfinite(low[axis]) & (np.isinf(high[axis]) | (np.arange(units) % 2 == 0))
        inset = rng.uniform(0.5, 1.5, units) * sd[:, axis]
        mean[:, axis] = np.where(takes_low, low[axis] + inset, high[axis] - inset)
    return TrialNormal(mean, sd, low, high)


class StratifiedDraws(FromUniforms):
    """Uniform and normal draws that are stratified and mirrored within each block of rows.

    Each draw keeps its distribution, and a block's mean has almost no error.
    """

    block = 500

    def random(self, size: Any = None, *args: Any, **options: Any) -> Any:
        shape = () if size is None else tuple(np.atleast_1d(size))
        if args or options or not shape or shape[0] % self.block:
            return super().random(size, *args, **options)
        half = self.block // 2
        jitter = super().random((shape[0] // self.block, half, int(np.prod(shape[1:]))))
        lower = self.permuted((np.arange(half)[:, None] + jitter) / self.block, axis=1)
        either = np.where(super().random(lower.shape) < 0.5, lower, 1 - lower)
        return np.concatenate([either, 1 - either], axis=1).reshape(shape)
