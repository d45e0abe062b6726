"""The sizes of a curve: those given or else a chosen range, and which of them the log supports."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from dynmpe.core.errors import OptionError
from dynmpe.core.findings import Finding, listed
from dynmpe.core.options import describe
from dynmpe.core.traits import KernelTraits, parts_of, traits
from dynmpe.core.trajectories import Array
from dynmpe.diagnostics.reach import Reach, kish
from dynmpe.engine.finite import FiniteNudge
from dynmpe.runner.analysis import Analysis, Fit

MAX_SIZES = 50
_SMALLEST, _LARGEST = 1e-100, 1e100
_MOST_SPREADS = 1000  # a move so far is a mistake of units
_ROUND_STEPS = np.array([1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10])
_GROWTH = 1.3, 20  # the least and most that a chosen range may divide the sample size by
LEAST_UNITS, _LEAST_CLUSTERS = 50, 15  # effective; a mean of fewer is far from normal
_MOST_OUTSIDE = 0.02  # of the nudged actions, whose outcomes are pure extrapolation
_IMBALANCE_Z = 4.5  # several probes at up to 50 sizes must not reach it by chance
_MATERIAL = 0.15  # of what the nudge moves: a large log shows imbalances that do no harm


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
    own = traits(KernelTraits, kernel)
    share = (own.nudge_percent or 0) / 100 * (-1 if "lowering" in str(own.nudge_phrase("")) else 1)
    if wrong := [size for size in distinct if size * share <= -1]:
        text = (
            f"A size of {wrong[0]:g} takes away all of the action. In sizes=, -0.1 is a cut of 10%."
        )
        raise OptionError(text, "sizes")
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
    """The largest size whose effective sample, as the slope's weights predict it, is enough.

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


def nudged_units(fit: Fit) -> Array:
    """Who has a weight at some stage. The others must not pad the effective sample."""
    weighted = np.count_nonzero(np.nan_to_num(fit.weights), axis=0) > 0
    return np.logical_or(weighted, not np.any(weighted))


def doubts_by_size(sizes: Sequence[float], reaches: Sequence[Reach], still: Reach) -> list[str]:
    """Why each size is not supported; empty if it is. `still` is the reach of no nudge."""
    own = [_doubt(reach, still) for reach in reaches]
    failed = [size for size, doubt in zip(sizes, own, strict=True) if doubt]
    # Evidence from weights is itself unreliable past the first size at which it fails.
    beyond = [any(0 < other / size < 1 for other in failed) if size else False for size in sizes]
    inherited = "a smaller size is not supported"
    return [doubt or inherited * far for doubt, far in zip(own, beyond, strict=True)]


def unsupported(sizes: Sequence[float], doubts: Sequence[str], chosen: bool) -> list[Finding]:
    """One finding for all such sizes, with the reason for the nearest on each side."""
    failed = {size: doubt for size, doubt in zip(sizes, doubts, strict=True) if doubt}
    if not failed:
        return []
    sides = ([s for s in failed if s < 0], [s for s in failed if s > 0])
    nearest = [min(side, key=abs) for side in sides if side]
    way_out = "" if chosen else "Leave out sizes= to get a range that is supported. "
    text = (
        f"The log does not support the size{'s' * (len(failed) > 1)} "
        f"{', '.join(f'{size:g}' for size in sorted(failed))}: "
        f"{'; '.join(f'at {size:g} {failed[size]}' for size in nearest)}. The estimate there is "
        f"extrapolated, and its interval cannot be trusted. {way_out}To reach further takes "
        "more units, or more variation in the action."
    )
    return [Finding("size-unsupported", text, advice=["sizes"] * (not chosen))]


def _doubt(reach: Reach, still: Reach) -> str:
    # A log that is small to begin with has a finding of its own.
    if reach.units < (least := min(LEAST_UNITS, still.units / 2)):
        return f"the effective sample size is {int(reach.units)}, and {least:.0f} are needed"
    if reach.clusters < (least := min(_LEAST_CLUSTERS, still.clusters / 2)):
        return f"the weights rest on {int(reach.clusters)} clusters, and {least:.0f} are needed"
    if reach.outside > _MOST_OUTSIDE:
        return f"a share of {reach.outside:.0%} of the nudged actions lies outside the logged range"
    if np.any((reach.imbalance_z > _IMBALANCE_Z) & (reach.imbalance > _MATERIAL)):
        return "no weighting of the logged actions was found that reproduces the nudged ones"
    return ""
