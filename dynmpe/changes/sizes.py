"""The sizes of a curve: those given, checked, or else a range that the log should support."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from dynmpe.changes.support import LEAST_UNITS, nudged_units
from dynmpe.core.errors import OptionError
from dynmpe.core.findings import listed
from dynmpe.core.options import describe
from dynmpe.core.traits import KernelTraits, parts_of, traits
from dynmpe.diagnostics.reach import kish
from dynmpe.engine.finite import FiniteNudge
from dynmpe.runner.analysis import Analysis, Fit

MAX_SIZES = 50
_SMALLEST, _LARGEST = 1e-100, 1e100
_MOST_SPREADS = 1000
_ROUND_STEPS = np.array([1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10])
_GROWTH = 1.3, 20  # the least and most that a chosen range may divide the sample size by


def given_sizes(sizes: Any, kernel: Any) -> list[float]:
    """The user's sizes as distinct numbers, in their order."""
    values = np.ravel(np.array(list(sizes) if isinstance(sizes, set) else sizes, dtype=object))
    if not len(values) or not all(isinstance(s, Real) and not isinstance(s, bool) for s in values):
        text = (
            f"sizes= takes a list of numbers, such as 0.1 and 0.2; got {listed(values) or 'none'}."
        )
        raise OptionError(text, "sizes")
    distinct = list(dict.fromkeys(float(size) + 0.0 for size in values))
    if wrong := [size for size in distinct if size and not _SMALLEST < abs(size) < _LARGEST]:
        text = f"sizes= must be 0, or from {_SMALLEST:g} to {_LARGEST:g}; got {listed(wrong)}."
        raise OptionError(text, "sizes")
    if len(distinct) > MAX_SIZES:
        text = f"A curve has at most {MAX_SIZES} sizes, and sizes= has {len(distinct):,}."
        raise OptionError(text, "sizes")
    if min(distinct) < 0 and not traits(KernelTraits, kernel).reversible:
        raise OptionError(
            f"{describe(kernel)} cannot run backwards, so sizes= cannot be negative; got "
            f"{min(distinct):g}. For the other way, use a kernel that jumps or steps that way.",
            "sizes",
        )
    return distinct


def require_finite_form(kernel: Any) -> None:
    for coefficient, part in parts_of(kernel):
        if coefficient < 0 and not traits(KernelTraits, part).reversible:
            raise OptionError(
                f"A negative multiple of {describe(part)} has a slope, but is no policy that could "
                "be followed. Estimate a curve for each part, and subtract their scores."
            )


def try_sizes(analysis: Analysis, sizes: Sequence[float]) -> None:
    """Let the kernel object to the extreme sizes before any fitting, and catch a wrong unit."""
    motions = [motion for part in analysis.parts for motion in part.motions]
    for motion in motions:
        history, action = analysis.at(motion.stage, analysis.for_engine(motion.data))
        for size in {min(sizes), max(sizes)} - {0}:
            moved = FiniteNudge(analysis.kernel, size).transition(history, action).points
            spreads = np.abs(moved - action) / history.space.scale
            if not analysis.jumps and np.median(spreads.max(axis=0)) > _MOST_SPREADS:
                raise OptionError(
                    f"A size of {size:g} moves the action by over {_MOST_SPREADS:,} times its "
                    "spread. Check the unit of sizes=, or leave it out to have a range chosen.",
                    "sizes",
                )


def widest_size(analysis: Analysis, fit: Fit) -> float:
    """The size at which the slope's weights foretell a thin sample.

    A stage's ratio has the mean square `1 + size^2 E[H^2]` for a jump, and the exponential of
    that last term for a shift of a normal action. Over the stages these multiply.
    """
    nudged = nudged_units(fit)
    shares = analysis.data.weights[nudged]
    squares = np.nan_to_num(fit.weights[:, nudged]) ** 2 @ shares / shares.sum()
    if not squares.any():
        return 1.0
    # A jump's ratios are bounded, and so need less of a margin.
    aim = LEAST_UNITS * (2 if analysis.jumps else 4)
    budget = np.log(np.clip(kish(shares) / aim, *_GROWTH))
    if not analysis.jumps:
        # Added noise has ratios of infinite variance once it is as large as the policy's own.
        one_stage = 1.0 if analysis.traits.reversible else 0.1
        return float(np.sqrt(min(budget / squares.sum(), one_stage / squares.max())))
    motions = (motion for part in analysis.parts for motion in part.motions)
    stencils = (analysis.stencil(*analysis.at(m.stage, m.data)) for m in motions)
    rate = max(stencil.weights.clip(0).sum(axis=0).max() for stencil in stencils)
    trials = np.geomspace(1e-4, 1, 200) / max(rate, 1)
    growth = np.log1p(np.outer(trials**2, squares)).sum(axis=1)
    return float(trials[growth <= budget].max(initial=trials[0]))


def round_sizes(widest: float, reversible: bool) -> list[float]:
    """Evenly spaced round numbers, from zero or about it, up to `widest` at most."""
    steps = range(-3, 4) if reversible else range(6)
    step = widest / steps[-1] * (1 + 1e-9)
    choices = _ROUND_STEPS * 10.0 ** np.floor(np.log10(step) - 1e-12)
    return [float(f"{count * choices[choices <= step].max():.6g}") for count in steps]
