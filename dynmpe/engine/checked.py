"""Calls into plugins, with their answers checked so that a fault is named and never averaged."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dynmpe.core.errors import DataError, OptionError, PluginError
from dynmpe.core.history import History
from dynmpe.core.options import describe
from dynmpe.core.protocols import Fitted, NuisanceLearner, PerturbationKernel
from dynmpe.core.rows import DEFAULT_STEP, Rows
from dynmpe.core.stencil import Stencil
from dynmpe.core.trajectories import Array, Trajectories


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


def per_unit(role: str, plugin: object, what: str, values: Any, history: History) -> Array:
    """`values`, which must be one finite number a unit."""
    array = call(role, plugin, np.asarray, values, float)
    where = f"The {role} {describe(plugin)} returned {what} at stage {history.stage}"
    if array.shape != (len(history),):
        raise PluginError(f"{where} with shape {array.shape}; it must be ({len(history)},).")
    if not np.isfinite(array).all():
        raise PluginError(f"{where} with NaN or infinite values.")
    return array


def fit(learner: NuisanceLearner, method: str, rows: Rows, owner: object) -> Fitted:
    """A fitted function whose every answer is checked. `owner` is the learner as given."""
    fitted = call("learner", owner, getattr(learner, method), rows)
    if not callable(fitted):
        raise PluginError(
            f"{method} of the learner {describe(owner)} must return a function of "
            f"(history, action), not {type(fitted).__name__}."
        )

    def checked(history: History, action: Array) -> Array:
        values = call("learner", owner, fitted, history, action.copy())
        return per_unit("learner", owner, f"values from {method}", values, history)

    return checked


def stencil(
    kernel: PerturbationKernel, history: History, action: Array, learner: object
) -> Stencil:
    """The kernel's stencil at the step that `learner` asks for."""
    step = getattr(learner, "step", DEFAULT_STEP) * history.space.scale
    made = call("kernel", kernel, kernel.backward, history, action.copy(), step)
    where = f"The stencil of the kernel {describe(kernel)} at stage {history.stage}"
    if not isinstance(made, Stencil):
        raise PluginError(f"{where} is a {type(made).__name__}; it must be a dynmpe.Stencil.")
    count = len(made.weights)
    expected = (count, *action.shape), (count, len(action))
    if (np.shape(made.points), np.shape(made.weights)) != expected:
        raise PluginError(
            f"{where} has points {np.shape(made.points)} and weights {np.shape(made.weights)}; "
            f"they must be {expected[0]} and {expected[1]}."
        )
    if not (np.isfinite(made.points).all() and np.isfinite(made.weights).all()):
        raise PluginError(f"{where} has NaN or infinite values.")
    if (np.abs(made.weights.sum(axis=0)) > 1e-6 * np.abs(made.weights).sum(axis=0)).any():
        raise PluginError(f"{where} has weights that do not sum to zero, so L 1 is not 0.")
    return made


def probe(kernel: PerturbationKernel, data: Trajectories) -> None:
    """Try the kernel on a few units, so that a broken one is named before anything relies on it."""
    for stage in {1, data.horizon}:
        units = data.at_risk(stage)
        units = units[:: max(1, len(units) // 200)]
        if len(units):
            stencil(kernel, History(data, stage, units), data.action(stage, units), None)
