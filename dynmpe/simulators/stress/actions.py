"""The laws of the action, all with good overlap and weights of finite variance."""

from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.special import expit, softmax

from dynmpe import Kernel
from dynmpe.kernels import Jump, Shift
from dynmpe.policies import Discrete, Gaussian
from dynmpe.simulators.stress.confounders import Array

ActionKind: TypeAlias = Literal[
    "normal",
    "skewed",
    "lognormal",
    "heavy",
    "heteroskedastic",
    "multimodal",
    "clipped",
    "binary",
    "levels",
]

LEVELS: dict[ActionKind, tuple[Any, ...]] = {"binary": (0, 1), "levels": ("call", "email", "none")}
_LEVEL_DOSES = np.array([1.0, -0.7, 0.0])  # not in the order of the codes, which mean nothing
_BOUNDS = (-1.0, 1.3)
_SD = 0.8


class Draw(NamedTuple):
    """Baseline actions, and the parameters of their law where a known policy can state it."""

    action: Array
    law: tuple[Array, ...] = ()


def draw(
    kind: ActionKind, centre: Array, side: Array, shape: float, rng: np.random.Generator
) -> Draw:
    """Actions around `centre`. `side` is a covariate that moves the spread or the mode.

    `shape`, between 0 and 1, picks one law of the kind.
    """
    units = len(centre)
    normal, uniform, sd = rng.standard_normal(units), rng.random(units), np.full(units, _SD)
    match kind:
        case "skewed":
            folded = np.abs(rng.standard_normal(units)) - np.sqrt(2 / np.pi)
            return Draw(centre + 1.2 * folded + (0.3 + 0.15 * shape) * normal)
        case "lognormal":
            return Draw(2 * np.exp((0.3 + 0.15 * shape) * (2 * np.tanh(centre / 2) + _SD * normal)))
        case "heavy":
            return Draw(centre + 0.6 * rng.standard_t(3.5 + 1.5 * shape, units))
        case "multimodal":
            upper = uniform < expit(2 * np.tanh(0.6 * side + 0.3 * centre))
            return Draw(0.7 * centre + (2 + shape) * (upper - 0.5) + 0.55 * normal)
        case "clipped":
            return Draw(np.clip(centre + sd * normal, *_BOUNDS), (centre, sd))
        case "binary":
            chance = expit(1.8 * np.tanh(centre) + 0.6 * (shape - 0.5))
            return Draw((uniform < chance).astype(float), (chance,))
        case "levels":
            logits = np.column_stack([1.3 * np.tanh(centre), 0.6 * np.tanh(side), np.zeros(units)])
            chances = softmax(logits, axis=1)
            level = (uniform[:, None] > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
            return Draw(level.astype(float), (chances,))
        case "heteroskedastic":
            sd = _SD * np.exp((0.45 + 0.25 * shape) * np.tanh(side + 0.5 * centre))
    return Draw(centre + sd * normal, (centre, sd))


def dose(kind: ActionKind, action: Array) -> Array:
    """The action as the world feels it: a number of order one, near zero."""
    if kind == "levels":
        return _LEVEL_DOSES[action.astype(int)]
    return action - 2 if kind == "lognormal" else action


def known_policy(kind: ActionKind, draws: list[Draw]) -> Discrete | Gaussian | None:
    """The policy behind one draw a stage, if it is Gaussian or discrete."""
    parameters = [np.stack(p, axis=1) for p in zip(*(each.law for each in draws), strict=True)]
    if not parameters:
        return None
    if kind in LEVELS:
        return Discrete(parameters[0])
    return Gaussian(parameters[0], parameters[1], _BOUNDS if kind == "clipped" else None)


def natural_kernel(kind: ActionKind) -> Kernel:
    """The nudge that an analyst would ask about."""
    if kind in LEVELS:
        return Jump(to=1 if kind == "binary" else "call")
    if kind == "clipped":
        return Shift(bounds=_BOUNDS)
    return Shift(relative=True) if kind == "lognormal" else Shift()
