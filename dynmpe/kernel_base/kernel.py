"""A base class from which a new kernel takes about ten lines."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, PositiveInt, field_validator

from dynmpe.core.errors import OptionError, PluginError
from dynmpe.core.history import History
from dynmpe.core.options import Options, describe
from dynmpe.core.protocols import ActionLaw
from dynmpe.core.stencil import Stencil
from dynmpe.core.trajectories import Array
from dynmpe.kernel_base import generator
from dynmpe.kernel_base.algebra import Linear
from dynmpe.kernel_base.conditions import evaluate_condition

_FORWARD_STEP = 1e-4
_ATOM_TOLERANCE = 1e-6  # of the action's spread: a bound saved as float32 is still the bound
_MOST_NODE_COORDINATES = 3  # of a diffusion: a grid of nodes outgrows a sample beyond it
_RATE_TOLERANCE = 1e-5  # rows of probabilities are typed to a few digits


def _one_or_many(stages: Any) -> Any:
    return (stages,) if isinstance(stages, int | np.integer) else stages


class Kernel(Options, Linear):
    """A kernel built from a drift, a diffusion or jumps: override any of the three.

    Each gets the history and the actions, which are (units,) for a scalar action and
    (units, coordinates) for a vector. `backward`, `forward` and `perturb` follow from them,
    as do `where=`, `stages=`, sums and multiples. Declare options as annotated attributes.
    """

    where: str | Callable[..., Any] | None = Field(
        None, description="nudge only where this holds of the history or, for a jump, the action"
    )
    stages: Annotated[tuple[PositiveInt, ...] | None, BeforeValidator(_one_or_many)] = Field(
        None, description="nudge only at these stages, counted from 1"
    )

    @field_validator("where")
    @classmethod
    def _reads_no_continuous_action(cls, where: Any) -> Any:
        if callable(where) and takes_action(where) and cls.jumps is Kernel.jumps:
            raise ValueError("must be a function of the history alone")
        return where

    def drift(self, history: History, action: Array) -> Array | float | None:
        """How fast the action moves: a number, one a unit, or an array shaped as `action`."""
        return None

    def diffusion(self, history: History, action: Array) -> Array | float | None:
        """How fast variance is added: a number, one a unit, or one matrix a unit."""
        return None

    def jumps(self, history: History, action: Array) -> Sequence[tuple[Any, Any]] | None:
        """(target, rate) pairs for a discrete action; each is a number or one a unit."""
        return None

    def clip_bounds(self) -> tuple[Any, Any] | None:
        """The (low, high) at which the logging policy clips the action, if it does.

        A drift then moves the unclipped draw, and so leaves actions on a bound in place.
        """
        return None

    def on_atom(self, history: History, action: Array) -> Array | None:
        """Which units' actions stand on an atom of the policy, such as a price left unchanged.

        The kernel leaves those alone and sends no unit there, so learners see only the others.
        """
        return None

    @property
    def reversible(self) -> bool:
        """Whether `perturb` takes negative sizes, as a pure drift does."""
        return not (self._defines("diffusion") or self._defines("jumps"))

    @property
    def follows_flow(self) -> bool:
        """Whether a finite nudge takes the drift at its midpoint. If not, it takes the first."""
        return True

    @property
    def nudge_kind(self) -> str | None:
        parts = {"drift": "shift", "diffusion": "diffusion", "jumps": "jump"}
        kinds = [kind for part, kind in parts.items() if self._defines(part)]
        return kinds[0] if len(kinds) == 1 else None

    @property
    def nudge_scope(self) -> str:
        where, stages = self.where, ", ".join(map(str, self.stages or ()))
        scope = f" where {where}" if isinstance(where, str) else " for chosen units" * bool(where)
        return f"{scope} at stage{'s' * (',' in stages)} {stages}" if stages else scope

    def backward(self, history: History, action: Array, step: Array) -> Stencil:
        """The generator as a stencil."""
        points, active = _columns(action), self._free(history, action)
        step = np.full(points.shape[1], step)
        terms: list[tuple[Array, Array]] = []
        if self._defines("drift"):
            drift = self._drift(history, points) * (self._side(history, points) == 0)
            terms += generator.slope_terms(points, drift, step)
        if self._defines("diffusion"):
            terms += generator.curvature_terms(points, self._diffusion(history, points), step)
        if self._defines("jumps"):
            jumps = self._jumps(history, points)
            terms += [(to, rate * (to != points).any(axis=1)) for to, rate in jumps]
        return Stencil.of(action, ((p.reshape(action.shape), w * active) for p, w in terms))

    def forward(self, history: History, action: Array, law: ActionLaw) -> Array:
        """The weight `L* pi / pi` under `law`."""
        points, weight = _columns(action), np.zeros(len(action))
        step = _FORWARD_STEP * history.space.scale

        def log_density(at: Array, side: Array | None = None) -> Array:
            atoms = side.reshape(action.shape) if side is not None and side.any() else None
            return law.log_density(at.reshape(action.shape), atoms)

        if self._defines("drift"):
            drift, side = partial(self._drift, history), self._side(history, points)
            weight += generator.drift_weight(points, drift, log_density, side, step)
        if self._defines("diffusion"):
            covariance = partial(self._diffusion, history)
            weight += generator.diffusion_weight(points, covariance, log_density, 10 * step)
        if self._defines("jumps"):
            jumps = partial(self._jumps, history)
            origins = map(_columns, self._origins(history, action))
            weight += generator.jump_weight(points, jumps, log_density, origins)
        return np.where(self._free(history, action), weight, 0.0)

    def perturb(
        self, history: History, action: Array, size: float, rng: np.random.Generator
    ) -> Array:
        """The action after running the generator for a time `size`, to first order."""
        start = _columns(action)
        moved = self._drifted(history, start, size)
        if self._defines("diffusion"):
            moved = generator.diffuse(moved, self._diffusion(history, start), size, rng)
        if self._defines("jumps"):
            moved = generator.jump(moved, self._jumps(history, start), size, rng)
        return np.where(self._free(history, action)[:, None], moved, start).reshape(action.shape)

    def finite_stencil(self, history: History, action: Array, size: float) -> Stencil | None:
        """The law of `perturb`, as points with probabilities. None has it sampled instead."""
        start, diffuses = _columns(action), self._defines("diffusion")
        if self._defines("perturb") or (diffuses and start.shape[1] > _MOST_NODE_COORDINATES):
            return None
        points, chances = self._drifted(history, start, size)[None], np.ones((1, len(action)))
        if diffuses:
            covariance = self._diffusion(history, start)
            points, chances = generator.diffusion_nodes(points[0], covariance, size)
        if self._defines("jumps") and (jumps := self._jumps(history, start)):
            targets, rates = (np.array(part) for part in zip(*jumps, strict=True))
            if size * (fastest := rates.sum(axis=0).max(initial=0)) > 1 + _RATE_TOLERANCE:
                raise OptionError(
                    f"The size of {describe(self)} sets the share of decisions that jump, and at "
                    f"{1 / fastest:.4g} all do; got {size:g}. Keep sizes= within that.",
                    "sizes",
                )
            stays = (1 - size * rates.sum(axis=0)).clip(0)
            points = np.concatenate([points, targets])
            chances = np.concatenate([chances * stays, size * rates])
        points = np.where(self._free(history, action)[:, None], points, start)
        return Stencil(points.reshape(len(points), *action.shape), chances)

    def __repr__(self) -> str:
        return describe(self)

    __str__ = __repr__

    def _defines(self, part: str) -> bool:
        return getattr(type(self), part) is not getattr(Kernel, part)

    def _drifted(self, history: History, start: Array, size: float) -> Array:
        if size < 0 and not self.reversible:
            raise OptionError(f"{describe(self)} cannot run backwards: size is {size}.")
        if not self._defines("drift"):
            return start
        midpoint = start + 0.5 * size * self._drift(history, start) * self.follows_flow
        moved = start + size * self._drift(history, midpoint)
        if self.clip_bounds() is None:
            return moved
        return np.where(self._side(history, start) == 0, np.clip(moved, *self._limits()), start)

    def _free(self, history: History, action: Array) -> Array:
        """Which units it acts on. A pure jump's `where` is in its rates, and reads their origin."""
        free = np.ones(len(history), dtype=bool)
        if self.nudge_kind != "jump":
            free = self._active(history, None)
        atoms = self.on_atom(history, action.copy())
        return free if atoms is None else free & ~np.asarray(atoms, dtype=bool)

    def _active(self, history: History, action: Array | None) -> Array:
        if self.stages is not None and history.stage not in self.stages:
            return np.zeros(len(history), dtype=bool)
        if self.where is None:
            return np.ones(len(history), dtype=bool)
        if isinstance(self.where, str):
            return evaluate_condition(self.where, history, action)
        value = evaluate(self.where, history, np.empty(0) if action is None else action)
        mask = self._per_unit("where", value, len(history))
        if not np.isin(mask, (0, 1)).all():
            raise OptionError(f"where= of {describe(self)} must return True or False a unit.")
        return mask > 0

    def _limits(self) -> tuple[Array, Array]:
        low, high = self.clip_bounds() or (None, None)
        low, high = -np.inf if low is None else low, np.inf if high is None else high
        return np.asarray(low, dtype=float), np.asarray(high, dtype=float)

    def _side(self, history: History, points: Array) -> Array:
        """-1 on the lower bound, +1 on the upper and 0 between them."""
        if self.clip_bounds() is None:
            return np.zeros(points.shape, dtype=int)
        low, high = self._limits()
        slack = _ATOM_TOLERANCE * history.space.scale
        return (points >= high - slack).astype(int) - (points <= low + slack)

    def _drift(self, history: History, points: Array) -> Array:
        value = self.drift(history, _natural(points))
        drift = self._per_unit("drift", value, len(points), points.shape[1:])
        return _filling(drift, points)

    def _diffusion(self, history: History, points: Array) -> Array:
        if self.clip_bounds() is not None:
            raise OptionError(f"{describe(self)}: a diffusion cannot have clip bounds.")
        units, width = points.shape
        value = self.diffusion(history, _natural(points))
        covariance = self._per_unit("diffusion", value, units, (width, width))
        return covariance if covariance.ndim == 3 else covariance[:, None, None] * np.eye(width)

    def _jumps(self, history: History, points: Array) -> generator.Jumps:
        jumps, active = [], self._active(history, _natural(points))
        for target, rate in self.jumps(history, _natural(points)) or ():
            targets = self._per_unit("jump target", target, len(points), points.shape[1:])
            rates = self._per_unit("jump rate", rate, len(points))
            if (rates < 0).any():
                raise PluginError(f"The kernel {describe(self)} gave a negative jump rate.")
            jumps.append((_filling(targets, points), rates * active))
        return jumps

    def _origins(self, history: History, action: Array) -> Iterable[Array]:
        """The levels from which a jump may lead to each unit's action."""
        return (np.full_like(action, level) for level in history.space.require_levels())

    def _per_unit(self, part: str, value: Any, units: int, inner: tuple[int, ...] = ()) -> Array:
        array = np.asarray(0.0 if value is None else value, dtype=float)
        if array.shape not in ((), (units,), (units, *inner)):
            allowed = " or ".join(map(str, dict.fromkeys([(units,), (units, *inner)])))
            raise PluginError(
                f"The {part} of the kernel {describe(self)} has shape {array.shape}; "
                f"it must be a number or have shape {allowed}."
            )
        if not np.isfinite(array).all():
            raise PluginError(f"The {part} of the kernel {describe(self)} is NaN or infinite.")
        return np.full(units, array) if array.ndim == 0 else array


def _columns(action: Array) -> Array:
    return action[:, None] if action.ndim == 1 else action


def _filling(values: Array, points: Array) -> Array:
    values = _columns(values)
    return values if values.shape == points.shape else np.broadcast_to(values, points.shape)


def _natural(points: Array) -> Array:
    return points[:, 0].copy() if points.shape[1] == 1 else points.copy()


def evaluate(coefficient: Any, history: History, action: Array) -> Array:
    """A coefficient's value: a constant, a covariate's name, `f(history)` or `f(history, action)`.

    The result has a leading axis with one entry a unit, whichever form was given.
    """
    if isinstance(coefficient, str):
        return history[coefficient]
    if not callable(coefficient):
        constant = np.asarray(coefficient)
        if constant.ndim == 0:
            return np.full(len(history), constant)
        return np.broadcast_to(constant, (len(history), *constant.shape))
    arguments = (history, action.copy()) if takes_action(coefficient) else (history,)
    value = np.asarray(coefficient(*arguments))
    return np.broadcast_to(value, len(history)) if value.ndim == 0 else value


def takes_action(function: Callable[..., Any]) -> bool:
    """Whether a function needs the action as well as the history."""
    parameters = inspect.signature(function).parameters.values()
    return sum(p.default is p.empty and p.kind < p.VAR_POSITIONAL for p in parameters) > 1
