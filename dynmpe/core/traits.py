"""The optional members of plugins, with their defaults. They are read here and nowhere else."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeAlias, TypeVar, cast

import numpy as np

from dynmpe.core.findings import Finding
from dynmpe.core.history import History
from dynmpe.core.protocols import DropoutLearner, Fitted, NuisanceLearner, PerturbationKernel
from dynmpe.core.rows import Rows
from dynmpe.core.stencil import DEFAULT_STEP, Stencil
from dynmpe.core.trajectories import Array

Bound: TypeAlias = float | Sequence[float] | None
Summands: TypeAlias = tuple[tuple[float, PerturbationKernel], ...]


class KernelTraits(NamedTuple):
    """What a kernel may have besides `backward`, `forward` and `perturb`."""

    reversible: bool = False  # whether `perturb` takes negative sizes
    stages: Sequence[int] | None = None  # the only stages at which it acts
    where: str | Callable[..., Array] | None = None  # the condition under which it acts
    clip_bounds: Callable[[], tuple[Bound, Bound] | None] = lambda: None  # where the policy clips
    on_atom: Callable[[History, Array], Array | None] | None = None  # rows that it leaves on one
    most_levels: int = 0  # up to how many distinct numbers it takes an action to be discrete
    summands: Summands = ()  # the (coefficient, kernel) pairs of a sum
    finite_stencil: Callable[[History, Array, float], Stencil | None] | None = None  # of `perturb`
    nudge_phrase: Callable[[str], str | None] = lambda action: None  # "raising price by 1"
    nudge_scope: str = ""  # what follows that phrase: " at stage 2"
    nudge_kind: str | None = None  # "shift", "diffusion" or "jump"
    nudge_percent: float | None = None  # the percentage in that phrase


class LearnerTraits(NamedTuple):
    """What a learner may have. It needs one of the first two."""

    fit_outcome: Callable[[Rows], Fitted] | None = None
    fit_weight: Callable[[Rows], Fitted] | None = None
    # From a fold's training rows at every stage: its learner, and the share of them that takes.
    prepare: Callable[[Sequence[Rows]], NuisanceLearner] | None = None
    needed_share: Callable[[Sequence[Rows]], float] | None = None
    # The first two for several stages in one call; `q` also for each one's (targets, rows) array.
    fit_outcomes: Callable[[Sequence[Rows], Sequence[Array]], Sequence[Fitted]] | None = None
    fit_weights: Callable[[Sequence[Rows]], Sequence[Fitted]] | None = None
    step: float = DEFAULT_STEP  # of finite differences, as a share of the action's spread
    threads: bool = False  # whether fits are quick and may run side by side in threads
    any_kernel: bool = False  # whether what it prepares and caches serves every size of a kernel
    # These two are read from the default learner alone.
    dropout_learner: DropoutLearner | None = None
    direction_learner: Callable[..., Callable[[History], Array]] | None = None


class WeightTraits(NamedTuple):
    """What a fitted weight may have."""

    assumes_smoothness: bool = False  # whether it balances only some functions of the action


class CheckTraits(NamedTuple):
    """A check has one of the first two, or both: see `dynmpe.Check`."""

    before_fit: Callable[..., Iterable[Finding]] | None = None
    after_fit: Callable[..., Iterable[Finding]] | None = None
    # Given the mean `Fit.move` of some blocks, and the standard error of all.
    after_blocks: Callable[[tuple[float, float], float], Iterable[Finding]] | None = None


class SimulatorTraits(NamedTuple):
    kernel: PerturbationKernel | str | None = None  # what `study` and `true_effect` nudge with


T = TypeVar("T", KernelTraits, LearnerTraits, WeightTraits, CheckTraits, SimulatorTraits)


def traits(kind: type[T], plugin: object) -> T:
    """The members that `plugin` has, and the defaults of the others."""
    return kind._make(getattr(plugin, name, value) for name, value in kind._field_defaults.items())


def parts_of(kernel: object) -> Summands:
    """A kernel as (coefficient, plain kernel) pairs."""
    return traits(KernelTraits, kernel).summands or ((1.0, cast(PerturbationKernel, kernel)),)


def on_atoms(kernel: PerturbationKernel, history: History, action: Array) -> Array | None:
    """Which rows every part of a kernel leaves on an atom, or None if it names no atoms."""
    tests = [traits(KernelTraits, part).on_atom for _, part in parts_of(kernel)]
    masks = [test and test(history, action.copy()) for test in tests]
    named = [mask for mask in masks if mask is not None]
    return np.all(named, axis=0) if len(named) == len(masks) else None
