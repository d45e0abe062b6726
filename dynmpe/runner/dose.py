"""What counts as the amount of action under a kernel, read off its stencil."""

import numpy as np

from dynmpe.core.traits import KernelTraits, parts_of, traits
from dynmpe.design.profile import DoseFacts
from dynmpe.engine.response import Dose
from dynmpe.runner.analysis import Analysis

_NO_DRIFT = 1e-6  # of a stencil's size: what rounding leaves of a diffusion's first moment


def dose_of(analysis: Analysis) -> tuple[Dose | None, DoseFacts]:
    """The dose, if the nudge has one, and what the report needs to know of it."""
    space, drifts, targets = analysis.data.schema.action, 0, set[float]()
    for motion in analysis.motions:
        history, action = analysis.at(motion.stage, motion.data)
        stencil = analysis.stencil(history, action)
        moves = np.abs(stencil.points - action).reshape(*stencil.weights.shape, -1)
        size = np.einsum("jn,jnd->nd", np.abs(stencil.weights), moves)
        drifts = drifts | (np.abs(stencil.moment(action, 1)) > _NO_DRIFT * size).any(axis=0)
        if motion.jumps:
            targets |= set(np.unique(stencil.points[(stencil.weights > 0) & moves.any(axis=2)]))
    # A kernel that serves many levels takes them for numbers, even if there are only two.
    counts = any(traits(KernelTraits, part).most_levels for _, part in parts_of(analysis.kernel))
    is_text = bool(space.labels) and isinstance((space.labels or ())[0], str)
    if len(targets) == 1 and (is_text or not counts):
        place = int(np.abs(space.require_levels() - targets.pop()).argmin())
        facts = DoseFacts(name=space.names[0], level=str((space.labels or ())[place]))
        return Dose(0, float(space.require_levels()[place])), facts
    axes = np.flatnonzero(drifts).tolist()
    if is_text:
        return None, DoseFacts(why_none=f"the levels of {space.names[0]} are no amounts")
    if len(axes) != 1:
        cause = "moves several actions at once" if axes else "leaves the mean action as it is"
        return None, DoseFacts(why_none=f"the nudge {cause}")
    gap = float(np.median(np.diff(space.require_levels()))) if analysis.jumps else None
    return Dose(axes[0]), DoseFacts(name=space.names[axes[0]], gap=gap)
