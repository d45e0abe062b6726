"""Whether a rare outcome has events enough where the answer rests on them."""

from collections.abc import Iterator

import numpy as np

from dynmpe import Analysis, Finding

_LEAST_EVENTS = 10  # the usual rule for a normal approximation to a count
_RARE = 0.2  # of rows: a commoner departure from the median is no event
_MAIN_LEVEL = 0.25  # of the jumps: a level with fewer carries little of the answer


def before_fit(analysis: Analysis) -> Iterator[Finding]:
    data, space = analysis.data, analysis.data.schema.action
    seen = np.arange(1, data.horizon + 1)[:, None] <= data.lengths - data.unfinished
    seen[: data.stages[0] - 1] = False
    usual = np.median(data.outcomes[seen])
    events = seen & (data.outcomes != usual)
    if events.sum() > _RARE * seen.sum():
        return
    counts = {"in all": int(events.sum())}
    if analysis.jumps:
        followed = np.logical_or.accumulate(events[::-1])[::-1]
        for level, label in zip(space.require_levels(), space.labels or (), strict=True):
            if _reach(analysis, level) > _MAIN_LEVEL:
                at_level = followed & (data.actions[:, 0] == level)
                counts[f"after {space.names[0]!r} was {label!r}"] = int(at_level.any(axis=0).sum())
    where, count = min(counts.items(), key=lambda pair: pair[1])
    if count < _LEAST_EVENTS:
        text = (
            f"The outcome {data.schema.outcome!r} is rare: it has {count} events {where}. So few "
            "cannot show how much it varies, and the interval may be far too narrow. Bring more "
            "data, or use a commoner outcome."
        )
        yield Finding("rare-outcome", text)


def _reach(analysis: Analysis, level: float) -> float:
    """The share of the kernel's jumps that start or land at a level."""
    motions = [motion for part in analysis.parts for motion in part.motions if motion.jumps]
    stencil = analysis.stencil(*analysis.at(motions[-1].stage, motions[-1].data))
    sizes = np.abs(stencil.weights)
    return float(2 * sizes[stencil.points == level].sum() / max(sizes.sum(), 1e-300))
