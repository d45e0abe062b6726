"""A small, natural multiple of the kernel, and its name in words."""

import math
import re
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from dynmpe.core.errors import OptionError
from dynmpe.core.trajectories import Array
from dynmpe.design.description import Description
from dynmpe.report.logarithms import Column
from dynmpe.report.wording import figure, nudge_of

ONE_PERCENT = 0.01
# A size times the typical weight is how far it moves the action, against the action's own noise.
_SMALL, _LARGE = 0.3, 0.5
_NUMBER = r"(\d+(?:\.\d+)?(?:e[+-]\d+)?)"
_OPPOSITE = {"raising": "lowering", "lowering": "raising"}
_STAGES = re.compile(r" at stage(s?) ([\d, ]+)$")


class Nudge(NamedTuple):
    """`size` times the kernel.

    Attributes:
        percent: The signed percentage by which it moves what the action measures, if it has one.
        partial: Whether it leaves some decisions alone.
        every_period: Whether no stages are singled out.
        large: Whether it moves the action about as far as the log itself varies it.
    """

    size: float
    phrase: str
    percent: float | None
    partial: bool
    every_period: bool
    large: bool


def check_size(size: object, kind: str | None) -> None:
    if size is None:
        return
    if isinstance(size, bool) or not isinstance(size, Real) or not 0 < abs(float(size)) < 1e100:
        problem = "must be a number other than zero, such as 0.05 for 5%"
    elif kind == "jump" and not 0 < float(size) <= 1:
        problem = "is the share of decisions that jump, so it must be over 0 and at most 1"
    elif kind == "diffusion" and float(size) < 0:
        problem = "multiplies the variance of the noise, so it must be positive"
    else:
        return
    raise OptionError(f"size= {problem}; got {size!r}.", "size")


def natural_nudge(
    settings: Description, action: Column, weights: Array, size: float | None
) -> Nudge:
    """The nudge of the given size, or else of a round one that is small for this log."""
    kind, phrase = settings.nudge_kind, nudge_of(settings)
    check_size(size, kind)
    acting = weights[np.isfinite(weights) & (weights != 0)]
    typical = float(np.sqrt(np.mean(np.square(acting, dtype=float)))) if len(acting) else 1.0
    small, name, percent, scope = _SMALL / typical, re.escape(action.name), None, ""
    if kind == "jump":
        size = size or ONE_PERCENT
        share = "all" if size == 1 else f"a random {figure(100 * size)}% of"
        words = _STAGES.sub("", phrase)
        words, scope = f"{words} in {share} decisions", phrase[len(words) :]
    elif match := re.fullmatch(rf"(raising|lowering) {name} by {_NUMBER}(%?)( .*|)", phrase, re.S):
        verb, stated, relative, scope = match.groups()
        amount = settings.nudge_percent or float(stated)
        size = size or _shift_size(amount, bool(relative), action.is_log, small)
        verb = verb if size > 0 else _OPPOSITE[verb]
        words, percent = _shift(verb, action, abs(size) * amount, bool(relative))
    elif match := re.fullmatch(
        rf"adding noise of variance {_NUMBER} to {name}( .*|)", phrase, re.S
    ):
        variance, scope = float(match[1]), match[2]
        size = size or _round_down(math.sqrt(small * variance)) ** 2 / variance
        noise = f"random noise with a standard deviation of {figure(math.sqrt(size * variance))}"
        words = f"adding {noise} to {action.name}"
    else:
        size = size or min(_round_down(small), 1.0)
        words = phrase if size == 1 else f"{phrase} (at {figure(size)} times its size)"
    words += _STAGES.sub(lambda stages: _in_periods(stages[2]), scope)
    # The effect of a jump in a single decision is exactly proportional to the share that jumps.
    jumps = kind == "jump" or settings.levels
    exact = jumps and max(weights.shape[1], settings.horizon) == 1
    large = abs(size) * typical > _LARGE and not exact
    return Nudge(float(size), words, percent, bool(scope), not _STAGES.search(phrase), large)


def _shift_size(amount: float, relative: bool, of_logarithm: bool, small: float) -> float:
    if relative or of_logarithm:
        return (1 if relative else ONE_PERCENT) / amount
    chosen_by_the_user = amount != 1 and small >= 1
    return 1.0 if chosen_by_the_user else _round_down(small * amount) / amount


def _shift(verb: str, action: Column, amount: float, relative: bool) -> tuple[str, float | None]:
    sign = 1 if verb == "raising" else -1
    if action.is_log and not relative:
        percent = f"{abs(as_percent(sign * amount, amount)):.3g}"
        return f"{verb} {action.quantity} by {percent}%", 100 * sign * amount
    # A share of a logarithm is no share of what it measures.
    plain = relative and not action.is_log
    words = f"{verb} {action.name} by {figure(amount)}{'%' * relative}"
    return words, sign * amount if plain else None


def as_percent(change: Any, typical: float) -> Any:
    """A change in a logarithm. Small ones are read to first order, as the slope itself is."""
    return 100 * (change if abs(typical) < 0.0999 else np.expm1(np.minimum(change, 700)))


def _in_periods(stages: str) -> str:
    *others, last = stages.split(", ")
    return f" in periods {', '.join(others)} and {last}" if others else f" in period {last}"


def _round_down(value: float) -> float:
    return 10.0 ** math.floor(math.log10(value))
