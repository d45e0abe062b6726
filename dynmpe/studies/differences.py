"""The finite difference that measures one kernel's effect in one simulator."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dynmpe.core.errors import DataError, PluginError
from dynmpe.core.history import History
from dynmpe.core.logbook import Logbook
from dynmpe.core.options import describe
from dynmpe.core.protocols import PerturbationKernel, Simulator
from dynmpe.core.stencil import DEFAULT_STEP
from dynmpe.core.traits import KernelTraits, traits
from dynmpe.core.trajectories import Array, Trajectories
from dynmpe.engine import checked
from dynmpe.studies.sampling import fault, run

# (multiple of the size, coefficient). Both rules err by the square of the size.
_CENTRAL = ((1, 0.5), (-1, -0.5))
_ONE_SIDED = ((0, -1.5), (1, 2.0), (2, -0.5))

# What one size of nudge does to a typical action, in units of the action's spread.
_MOVE = 0.05
_ADDED_VARIANCE = 0.03
_JUMP_CHANCE = 0.05
_JUMPS_A_TRAJECTORY = 0.25
_NEGLIGIBLE_ATOM = 1e-3  # the share of clipped actions whose kink is lost in Monte Carlo error


class MirroredNormals(np.random.Generator):
    """A generator whose normal draws have their signs reversed: the antithetic twin."""

    def standard_normal(self, *args: Any, **options: Any) -> Any:
        drawn = super().standard_normal(*args, **options)
        return np.negative(drawn, out=drawn) if isinstance(drawn, np.ndarray) else -drawn

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return 2 * np.asarray(loc) - super().normal(loc, scale, size)


@dataclass(frozen=True)
class Difference:
    """A rule for differentiating welfare along one kernel.

    Attributes:
        antithetic: Whether each nudged run is paired with one whose noise is mirrored. That
            cancels a diffusion's first-order term, which has no mean and most of the variance.
    """

    kernel: PerturbationKernel
    size: float
    central: bool
    antithetic: bool

    @classmethod
    def suited_to(cls, kernel: PerturbationKernel, data: Trajectories) -> "Difference":
        """The rule for a kernel, sized by what its stencil does to these baseline actions."""
        drift, variance, rate = speeds(kernel, data)
        chance = min(_JUMP_CHANCE, _JUMPS_A_TRAJECTORY / data.horizon)
        limits = ((_MOVE, drift), (_ADDED_VARIANCE, variance), (chance, rate))
        size = min((limit / speed for limit, speed in limits if speed > 0), default=_MOVE)
        central = traits(KernelTraits, kernel).reversible and not _has_atoms(kernel, data)
        return cls(kernel, size, central, antithetic=variance > 0)

    def scaled(self, factor: float) -> "Difference":
        return replace(self, size=factor * self.size)

    def slopes(
        self, simulator: Simulator, units: int, discount: float, seed: tuple[int, ...]
    ) -> tuple[Array, Logbook]:
        """Each unit's derivative of welfare, and one of the runs behind it."""
        total = np.zeros(units)
        for multiple, coefficient in _CENTRAL if self.central else _ONE_SIDED:
            mirrored = [MirroredNormals] if self.antithetic and multiple else []
            twins = [np.random.Generator, *mirrored]
            for twin in twins:
                noise = twin(np.random.PCG64([*seed, 1]))
                log = self._run(simulator, units, multiple * self.size, [*seed, 0], noise)
                welfare = log.welfare(discount)
                if welfare.shape != (units,) or not np.isfinite(welfare).all():
                    nudged = f"when nudged by {describe(self.kernel)}"
                    raise fault(simulator, f"did not give {units} finite outcomes {nudged}")
                total += coefficient / len(twins) * welfare
        return total / self.size, log

    def _run(
        self, simulator: Simulator, units: int, size: float, seed: Any, noise: np.random.Generator
    ) -> Logbook:
        stages = []

        def nudge(history: History, action: Array) -> Array:
            stages.append(history.stage)
            moved = np.asarray(self.kernel.perturb(history, action, size, noise))
            if moved.shape != action.shape or not np.isfinite(moved).all():
                raise PluginError(
                    f"perturb of the kernel {describe(self.kernel)} must return finite actions "
                    f"of shape {action.shape}, and did not at stage {history.stage}."
                )
            return moved

        log = run(simulator, units, seed, nudge if size else None)
        if size and not stages:
            raise fault(simulator, "never applied the nudge: pass it on, as in Logbook(nudge)")
        return log


def speeds(kernel: PerturbationKernel, data: Trajectories) -> tuple[float, float, float]:
    """Typical drift and added variance among the units moved, and the highest jump rate."""
    space, found = data.schema.action, []
    for stage in range(1, int(data.lengths.max()) + 1):
        rows = data.at_risk(stage)
        action = data.action(stage, rows)
        stencil = checked.stencil(kernel, History(data, stage, rows), action)
        reached = stencil.points[stencil.weights != 0]
        if space.levels is not None and not np.isin(reached, space.levels).all():
            raise DataError(
                f"{describe(kernel)} moves {space.names[0]!r} off its levels "
                f"{list(space.labels or ())}. A discrete action needs a Jump."
            )
        moves = (stencil.points - action).reshape(*stencil.weights.shape, -1) / space.scale
        distance = np.linalg.norm(moves, axis=-1)
        is_jump = distance > (10 * DEFAULT_STEP if space.levels is None else 0)
        local = stencil.weights * ~is_jump
        drift = np.linalg.norm(np.einsum("ju,juc->uc", local, moves), axis=-1)
        variance = np.abs((local * distance**2).sum(axis=0))
        # Rounding leaves a trace of each in the other's stencil.
        floor = 1e-6 * (np.abs(local) * distance).sum(axis=0)
        rate = (np.abs(stencil.weights) * is_jump).sum(axis=0)
        found.append([drift * (drift > floor), variance * (variance > floor), rate])
    drifts, variances, rates = np.hstack(found)
    return _typical(drifts), _typical(variances), float(rates.max())


def _typical(values: Array) -> float:
    return float(np.sqrt(np.sum(values**2) / max(np.count_nonzero(values), 1)))


def _has_atoms(kernel: PerturbationKernel, data: Trajectories) -> bool:
    """Whether actions are clipped: that puts a kink in welfare's slope at size zero."""
    low, high = traits(KernelTraits, kernel).clip_bounds() or (None, None)
    actions = np.concatenate(
        [data.action(stage, data.at_risk(stage)) for stage in range(1, data.horizon + 1)]
    )
    below = 0 if low is None else np.mean(actions <= low)
    above = 0 if high is None else np.mean(actions >= high)
    return bool(below + above > _NEGLIGIBLE_ATOM)
