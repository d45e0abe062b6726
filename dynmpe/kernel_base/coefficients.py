"""Kernel coefficients given as constants, covariate names or functions."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from dynmpe.core.history import History
from dynmpe.core.trajectories import Array


def evaluate(coefficient: Any, history: History, action: Array) -> Array:
    """A coefficient's value: a constant, a covariate's name, `f(history)` or `f(history, action)`.

    The result has a leading axis with one entry a unit, whichever form was given.
    """
    if isinstance(coefficient, str):
        return history[coefficient]
    if not callable(coefficient):
        constant = np.asarray(coefficient)
        return np.broadcast_to(constant, (len(history), *constant.shape))
    arguments = (history, action.copy()) if takes_action(coefficient) else (history,)
    value = np.asarray(coefficient(*arguments))
    return np.broadcast_to(value, len(history)) if value.ndim == 0 else value


def takes_action(function: Callable[..., Any]) -> bool:
    """Whether a function needs the action as well as the history."""
    parameters = inspect.signature(function).parameters.values()
    return sum(p.default is p.empty and p.kind < p.VAR_POSITIONAL for p in parameters) > 1
