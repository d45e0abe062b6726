"""The optional members of plugins, with their defaults. They are read here and nowhere else."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

DEFAULT_STEP = 1e-3


class KernelTraits(NamedTuple):
    """What a kernel may have besides `backward`, `forward` and `perturb`."""

    reversible: bool = False  # whether `perturb` takes negative sizes
    stages: Sequence[int] | None = None  # the only stages at which it acts
    where: Any = None  # the condition under which it acts
    clip_bounds: Callable[[], Any] = lambda: None  # the (low, high) at which the policy clips
    on_atom: Any = None  # (history, action) -> which rows it leaves on an atom of the policy
    most_levels: int = 0  # up to how many distinct numbers it takes an action to be discrete
    summands: tuple[tuple[float, Any], ...] = ()  # the (coefficient, kernel) pairs of a sum
    finite_stencil: Any = None  # (history, action, size) -> the law of `perturb`, or None
    nudge_phrase: Callable[[str], str | None] = lambda action: None  # "raising price by 1"
    nudge_scope: str = ""  # what follows that phrase: " at stage 2"
    nudge_kind: str | None = None  # "shift", "diffusion" or "jump"
    nudge_percent: float | None = None  # the percentage in that phrase


class LearnerTraits(NamedTuple):
    """What a learner may have. It needs one of the first two."""

    fit_outcome: Any = None
    fit_weight: Any = None
    prepare: Any = None  # from a fold's training Rows at every stage, the learner for that fold
    needed_share: Any = None  # from the same, the share of their units that `prepare` needs
    step: float = DEFAULT_STEP  # of finite differences, as a share of the action's spread
    threads: bool = False  # whether fits are quick and may run side by side in threads
    any_kernel: bool = False  # whether what it prepares and caches serves every size of a kernel
    dropout_learner: Any = None  # this and the next are read from the default learner alone
    direction_learner: Any = None


class CheckTraits(NamedTuple):
    """A check has one of the first two, or both."""

    before_fit: Any = None
    after_fit: Any = None
    after_blocks: Any = None  # given the mean `Fit.move` of some blocks, and the standard error


class SimulatorTraits(NamedTuple):
    kernel: Any = None  # the nudge that `study` and `true_effect` use by default


T = TypeVar("T", KernelTraits, LearnerTraits, CheckTraits, SimulatorTraits)


def traits(kind: type[T], plugin: object) -> T:
    """The members that `plugin` has, and the defaults of the others."""
    return kind._make(getattr(plugin, name, value) for name, value in kind._field_defaults.items())


def parts_of(kernel: Any) -> tuple[tuple[float, Any], ...]:
    """A kernel as (coefficient, plain kernel) pairs."""
    return traits(KernelTraits, kernel).summands or ((1.0, kernel),)


def on_atoms(kernel: Any, history: Any, action: Any) -> Any:
    """Which rows every part of a kernel leaves on an atom, or None if it names no atoms."""
    tests = [traits(KernelTraits, part).on_atom for _, part in parts_of(kernel)]
    masks = [test and test(history, action.copy()) for test in tests]
    return None if any(mask is None for mask in masks) else sum(m * 1 for m in masks) == len(masks)
