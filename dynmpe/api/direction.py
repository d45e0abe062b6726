"""Where to nudge: learn a direction on some units, and estimate its effect on the others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dynmpe.api.estimation import estimate, require_panel
from dynmpe.core.errors import DataError, OptionError
from dynmpe.core.history import History
from dynmpe.core.options import describe
from dynmpe.core.protocols import ActionLaw, PerturbationKernel
from dynmpe.core.registry import registry
from dynmpe.core.stencil import Stencil
from dynmpe.core.traits import KernelTraits, LearnerTraits, on_atoms, traits
from dynmpe.core.trajectories import Array
from dynmpe.data.panel import Panel
from dynmpe.engine.ordering import canonical
from dynmpe.kernel_base.kernel import Kernel
from dynmpe.results.result import Result, record_of
from dynmpe.runner.resolving import default_learner


class Steered(Kernel):
    """`direction(history)` times a kernel. It lies in [-1, 1], or [0, 1] if not reversible."""

    kernel: Any
    direction: Callable[[History], Array]

    @property
    def reversible(self) -> bool:
        return traits(KernelTraits, self.kernel).reversible

    def clip_bounds(self) -> Any:
        return traits(KernelTraits, self.kernel).clip_bounds()

    def on_atom(self, history: History, action: Array) -> Array | None:
        return on_atoms(self.kernel, history, action)

    @property
    def most_levels(self) -> int:
        return traits(KernelTraits, self.kernel).most_levels

    def backward(self, history: History, action: Array, step: Array) -> Stencil:
        stencil = self.kernel.backward(history, action, step)
        return Stencil(stencil.points, stencil.weights * self._strength(history))

    def forward(self, history: History, action: Array, law: ActionLaw) -> Array:
        return self.kernel.forward(history, action, law) * self._strength(history)

    def perturb(
        self, history: History, action: Array, size: float, rng: np.random.Generator
    ) -> Array:
        strength = self._strength(history).reshape(-1, *[1] * (action.ndim - 1))
        moved = self.kernel.perturb(history, action, size, rng)
        if self.reversible:
            return action + strength * (moved - action)
        # A random move cannot be scaled, so it is made for a share of the units instead.
        return np.where(rng.random(strength.shape) < strength, moved, action)

    def __describe__(self) -> str:
        return f"{describe(self.direction)} * {describe(self.kernel)}"

    def _strength(self, history: History) -> Array:
        return history.cached(self.direction, lambda: self.direction(history))


@dataclass(frozen=True, eq=False)
class LearnedDirection:
    """What `learn_direction` returns.

    Attributes:
        kernel: The given kernel times the learned direction: an ordinary kernel.
        result: Its effect, estimated on units that played no part in learning it.
        uniform: The given kernel's effect on the same units; `result - uniform` is the gain.
        directions: The direction for each of those units (rows) at each stage (columns).
    """

    kernel: PerturbationKernel
    result: Result
    uniform: Result
    directions: pd.DataFrame

    def __repr__(self) -> str:
        gain = self.result - self.uniform
        low, high = gain.conf_int()
        return (
            f"{self.result.summary()}\n\nGain over the uniform nudge: {gain.estimate:.4g} "
            f"(95% interval {low:.4g} to {high:.4g})."
        )


def learn_direction(
    panel: Panel,
    kernel: str | PerturbationKernel = "shift",
    *,
    columns: Sequence[str] | None = None,
    holdout: float = 0.5,
    seed: int = 0,
    **options: Any,
) -> LearnedDirection:
    """Learn for which histories the nudge raises welfare, and estimate that nudge honestly.

    The direction lies in [-1, 1] for a shift. Noise and jumps cannot run backwards, so for them
    it lies in [0, 1].

    Args:
        panel: The logged trajectories.
        kernel: The nudge to steer.
        columns: The covariates that the direction may use. By default all of them, with the
            previous action and outcome.
        holdout: The share of units (or clusters) kept for estimating the effect.
        seed: Fixes the split and the fits.
        **options: Passed to `estimate`. A `policy` must be given by numbers, column names or
            functions, since arrays cannot follow the split.
    """
    if require_panel("learn_direction", panel).pooled:
        raise OptionError(
            "learn_direction needs a staged panel. In a pooled one, compare groups with by_group."
        )
    if not (isinstance(holdout, Real) and 0 < holdout < 1):
        raise OptionError(f"holdout must be a share between 0 and 1, got {holdout!r}.")
    base = registry().resolve("kernel", kernel)
    learning, testing = (panel.take(units) for units in _split(panel, holdout, seed))
    scores = record_of(estimate(learning, base, seed=seed, **options)).scores.by_stage
    data = canonical(learning.trajectories)

    histories = [History(data, stage, data.at_risk(stage)) for stage in data.stages]
    names = [columns] if isinstance(columns, str) else columns
    lagged = (*data.schema.action.names, data.schema.outcome) if names is None else ()
    names = histories[0].columns if names is None else names
    weights, clusters = learning.trajectories.weights, data.groups[np.argsort(data.positions)]
    by_stage = [scores[history.positions, history.stage - 1] for history in histories]
    low = -1.0 if traits(KernelTraits, base).reversible else 0.0
    fit_direction = traits(LearnerTraits, default_learner()).direction_learner
    assert fit_direction is not None
    direction = fit_direction(names, lagged, histories, by_stage, weights, clusters, low, seed)

    table = np.full((len(testing), testing.horizon), np.nan)
    for stage in range(1, testing.horizon + 1):
        units = testing.trajectories.at_risk(stage)
        table[units, stage - 1] = direction(History(testing.trajectories, stage, units))
    if not np.nan_to_num(table).any():
        raise DataError(
            "No history was found for which this nudge raises the outcome, so the best direction "
            "is to leave the policy alone. Use estimate for the effect of nudging everyone."
        )
    steered = Steered(kernel=base, direction=direction)
    result, uniform = (estimate(testing, each, seed=seed, **options) for each in (steered, base))
    stage_names = pd.RangeIndex(1, testing.horizon + 1, name="stage")
    directions = pd.DataFrame(table, testing.units, stage_names)
    return LearnedDirection(steered, result, uniform, directions)


def _split(panel: Panel, holdout: float, seed: int) -> tuple[Array, Array]:
    """The positions of the learning units and the testing units, with clusters whole."""
    data = canonical(panel.trajectories)
    count = int(data.groups.max()) + 1
    kept = round(holdout * count)
    if min(kept, count - kept) < 2:
        kind = "units" if data.clusters is None else "clusters"
        raise DataError(f"{count} {kind} are too few to split with holdout={holdout}.")
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0xD12,)))
    testing = (rng.permutation(count) < kept)[data.groups]
    return np.sort(data.positions[~testing]), np.sort(data.positions[testing])
