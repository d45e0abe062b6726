"""Calls into plugins, with their answers checked so that a fault is named and never averaged."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from dynmpe.core.errors import DataError, OptionError, PluginError
from dynmpe.core.history import History
from dynmpe.core.options import describe
from dynmpe.core.protocols import ActionLaw, Fitted, NuisanceLearner, PerturbationKernel
from dynmpe.core.rows import Rows
from dynmpe.core.stencil import DEFAULT_STEP, Stencil
from dynmpe.core.traits import WeightTraits, traits
from dynmpe.core.trajectories import Array


def call(role: str, plugin: object, function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`, with an unexpected exception blamed on `plugin`."""
    try:
        return function(*arguments)
    except (DataError, OptionError, PluginError, MemoryError):
        raise
    except Exception as error:
        raise PluginError(
            f"The {role} {describe(plugin)} failed: {type(error).__name__}: {error}"
        ) from error


def per_unit(
    role: str, plugin: object, what: str, values: Any, history: History, rows: tuple[int, ...] = ()
) -> Array:
    """`values`, which must be one finite number a unit, in each of so many `rows`."""
    array, shape = call(role, plugin, np.asarray, values, float), (*rows, len(history))
    if array.shape == shape and np.isfinite(array).all():
        return array
    where = f"The {role} {describe(plugin)} returned {what} at stage {history.stage}"
    if array.shape != shape:
        raise PluginError(f"{where} with shape {array.shape}; it must be {shape}.")
    raise PluginError(f"{where} with NaN or infinite values.")


def fit(learner: NuisanceLearner, method: str, rows: Rows, owner: object) -> Fitted:
    """A fitted function whose every answer is checked. `owner` is the learner as given."""
    return _function(call("learner", owner, getattr(learner, method), rows), method, owner)


def fit_many(
    learner: NuisanceLearner,
    method: str,
    owner: object,
    stages: Sequence[Rows],
    targets: Sequence[Array] = (),
) -> list[Fitted]:
    """The same for each of some stages, and for all their `targets` if there are any."""
    arguments = (stages, targets) if targets else (stages,)
    fitted = call("learner", owner, getattr(learner, method), *arguments)
    if not isinstance(fitted, Sequence) or len(fitted) != len(stages):
        raise PluginError(
            f"{method} of the learner {describe(owner)} must return a list with a function for "
            f"each of the {len(stages)} stages."
        )
    return [
        _function(each, method, owner, targets[0].shape[:1] if targets else ()) for each in fitted
    ]


def _function(fitted: Any, method: str, owner: object, rows: tuple[int, ...] = ()) -> Fitted:
    if not callable(fitted):
        raise PluginError(
            f"{method} of the learner {describe(owner)} must return a function of "
            f"(history, action), not {type(fitted).__name__}."
        )

    return _Checked(fitted, method, owner, rows, traits(WeightTraits, fitted).assumes_smoothness)


@dataclass(frozen=True, eq=False)
class _Checked:
    fitted: Fitted
    method: str
    owner: object
    rows: tuple[int, ...]
    assumes_smoothness: bool

    def __call__(self, history: History, action: Array) -> Array:
        values = call("learner", self.owner, self.fitted, history, action.copy())
        what = f"values from {self.method}"
        return per_unit("learner", self.owner, what, values, history, self.rows)


def share(learner: object, ask: Callable[..., Any], stages: list[Rows]) -> float:
    """The learner's `needed_share`."""
    answer = call("learner", learner, ask, stages)
    if not (isinstance(answer, Real) and 0 <= float(answer) <= 1):
        raise PluginError(
            f"needed_share of the learner {describe(learner)} must return a number from 0 to 1, "
            f"not {answer!r}."
        )
    return float(answer)


def stencil(
    kernel: PerturbationKernel, history: History, action: Array, step: float = DEFAULT_STEP
) -> Stencil:
    """The kernel's stencil; `step` is a share of the action's spread."""
    steps = step * history.space.scale
    made = call("kernel", kernel, kernel.backward, history, action.copy(), steps)
    if fault := Stencil.fault(made, action):
        where = f"the kernel {describe(kernel)} at stage {history.stage}"
        raise PluginError(f"The stencil of {where} {fault}.")
    return made


def exact_weight(
    kernel: PerturbationKernel, history: History, action: Array, law: ActionLaw
) -> Array:
    """The kernel's weights under a known law."""
    weight = call("kernel", kernel, kernel.forward, history, action.copy(), law)
    return per_unit("kernel", kernel, "forward weights", weight, history)
