"""Which sizes of a nudge the log supports, and the finding for those that it does not."""

from collections.abc import Sequence

import numpy as np

from dynmpe.core.findings import Finding
from dynmpe.core.trajectories import Array
from dynmpe.diagnostics.reach import Reach
from dynmpe.runner.analysis import Fit

LEAST_UNITS, _LEAST_CLUSTERS = 50, 15  # effective; a mean of fewer is far from normal
_MOST_OUTSIDE = 0.02  # of the nudged actions, whose outcomes are pure extrapolation
_IMBALANCE_Z = 4.5  # several probes at up to 50 sizes must not reach it by chance
_MATERIAL = 0.15  # of what the nudge moves: a large log shows imbalances that do no harm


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
    return [
        doubt or "a smaller size is not supported" * far
        for doubt, far in zip(own, beyond, strict=True)
    ]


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
