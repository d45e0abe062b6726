"""A simulator's true effect, by finite differences with common random numbers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from dynmpe.core.errors import OptionError
from dynmpe.core.logbook import Logbook
from dynmpe.core.protocols import PerturbationKernel, Simulator
from dynmpe.core.registry import registry
from dynmpe.core.traits import parts_of
from dynmpe.core.trajectories import Array, Trajectories
from dynmpe.studies.differences import Difference
from dynmpe.studies.sampling import cells_a_unit, kernel_for, observed, require_count, run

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
