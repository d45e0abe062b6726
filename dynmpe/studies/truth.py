"""A simulator's true effect, by finite differences with common random numbers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from dynmpe.core.errors import DataError, OptionError, PluginError
from dynmpe.core.history import History
from dynmpe.core.logbook import Logbook
from dynmpe.core.options import describe
from dynmpe.core.protocols import PerturbationKernel, Simulator
from dynmpe.core.registry import registry
from dynmpe.core.stencil import DEFAULT_STEP
from dynmpe.core.traits import KernelTraits, parts_of, traits
from dynmpe.core.trajectories import Array, Trajectories
from dynmpe.engine import checked
from dynmpe.studies.sampling import cells_a_unit, fault, kernel_for, observed, require_count, run

MAX_UNITS = 1_000_000_000
_PROBE_UNITS = 1000
_CHUNK_CELLS = 1_000_000
_CHUNK_UNITS = (1000, 20_000)
_DEFAULT_CELLS = 60_000_000
_DEFAULT_UNITS = (20_000, 1_000_000)
_LONG_HORIZON = 20  # past it, building each stage's history costs more than simulating
_SIZES = (1, 0.4, 0.16)  # shares of the default size that a pilot run compares
_TRUNCATION = 0.004  # the relative error of a full-size difference, when the response is wavy
_PROBE, _PILOT, _CHUNK = range(1, 4)  # separate streams, none of them that of `simulate`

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


@dataclass(frozen=True)
class Truth:
    """An effect found by simulation.

    Attributes:
        estimate: The effect.
        std_error: Its Monte Carlo standard error.
        units: How many units were simulated at each size of nudge.
    """

    estimate: float
    std_error: float = 0.0
    units: int = 0

    def __float__(self) -> float:
        return self.estimate

    def __str__(self) -> str:
        return f"{self.estimate:.5g} (Monte Carlo error {self.std_error:.2g})"


def true_effect(
    simulator: Simulator | str,
    kernel: PerturbationKernel | str | None = None,
    discount: float = 1.0,
    *,
    units: int | None = None,
    size: float | None = None,
    seed: int = 0,
) -> Truth:
    """The effect of a kernel in a simulator, with `.estimate` and `.std_error`.

    The same units are run with and without a small nudge, a chunk at a time.

    Args:
        simulator: A simulator, or its registered name.
        kernel: The nudge. By default the simulator's own.
        discount: The weight of each stage relative to the one before.
        units: How many units to run. The default, at most a million, takes a few seconds.
        size: The size of the nudge. By default it is set from the action's spread.
        seed: Fixes the result.
    """
    world = registry().resolve("simulator", simulator)
    parts = parts_of(kernel_for(world, kernel))
    require_count("seed", seed, 0)
    if units is not None:
        require_count("units", units, 2, MAX_UNITS)
    if not (isinstance(discount, Real) and 0 <= discount <= 1):
        raise OptionError(f"discount must be a number from 0 to 1, got {discount!r}.")
    if size is not None and not (isinstance(size, Real) and 0 < size < np.inf):
        raise OptionError(f"size must be a positive number, got {size!r}.")

    probe = observed(world, run(world, _PROBE_UNITS, [seed, _PROBE]), _PROBE_UNITS)
    chunk = _units_within(_CHUNK_CELLS, probe, _CHUNK_UNITS)
    budget = _DEFAULT_CELLS / max(1, probe.horizon / _LONG_HORIZON)
    units = units or _units_within(budget, probe, _DEFAULT_UNITS)
    rules = [Difference.suited_to(part, probe) for _, part in parts]

    def pilot(rule: Difference) -> Array:
        return rule.slopes(world, chunk, discount, (seed, _PILOT))[0]

    if size is None:
        rules = [_refine(rule, pilot, units) for rule in rules]
    else:
        rules = [replace(rule, size=size) for rule in rules]

    count, running = -(-units // chunk), _RunningMean()
    for index in range(count):
        share = units // count + (index < units % count)
        runs = [rule.slopes(world, share, discount, (seed, _CHUNK, index)) for rule in rules]
        running.add(np.dot([c for c, _ in parts], [slopes for slopes, _ in runs]), runs[0][1])
    return Truth(*running.mean_and_error(), units)


def _units_within(cells: float, probe: Trajectories, limits: tuple[int, int]) -> int:
    return int(np.clip(cells // cells_a_unit(probe), *limits))


def _refine(rule: Difference, pilot: Callable[[Difference], Array], units: int) -> Difference:
    """The size with the least total error: a smaller one is truer, and noisier if outcomes jump."""
    slopes = {factor: pilot(rule.scaled(factor)) for factor in _SIZES}
    typical = max(abs(slopes[1].mean()), np.median(np.abs(slopes[1])))

    def squared_error(factor: float) -> float:
        return slopes[factor].var() / units + (_TRUNCATION * typical * factor**2) ** 2

    return rule.scaled(min(_SIZES, key=squared_error))


class _RunningMean:
    """A weighted mean and its cluster-robust error, in memory that does not grow."""

    def __init__(self) -> None:
        self._origin: Any = None
        self._sums = np.zeros(2)
        self._products = np.zeros((2, 2))
        self._clusters = 0

    def add(self, values: Array, log: Logbook) -> None:
        if self._origin is None:
            self._origin = values.mean()  # keeps the sums of squares from cancelling
        weight = np.ones(len(values)) if log.weight is None else np.asarray(log.weight, float)
        totals = np.array([weight * (values - self._origin), weight])
        if log.cluster is not None:
            codes = np.unique(log.cluster, return_inverse=True)[1]
            totals = np.array([np.bincount(codes, row) for row in totals])
        self._sums += totals.sum(axis=1)
        self._products += totals @ totals.T
        self._clusters += totals.shape[1]

    def mean_and_error(self) -> tuple[float, float]:
        mean = self._sums[0] / self._sums[1]
        contrast = np.array([1, -mean]) / self._sums[1]
        variance = max(contrast @ self._products @ contrast, 0)
        correction = self._clusters / (self._clusters - 1) if self._clusters > 1 else np.nan
        return float(self._origin + mean), float(np.sqrt(correction * variance))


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
    actions = data.logged_actions()
    below = 0 if low is None else np.mean(actions <= low)
    above = 0 if high is None else np.mean(actions >= high)
    return bool(below + above > _NEGLIGIBLE_ATOM)
