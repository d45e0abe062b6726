"""Stages, ways out and refusals, for findings."""

from collections.abc import Sequence
from functools import partial
from itertools import groupby
from typing import Any

from dynmpe import Analysis, Finding

refusal = partial(Finding, refuses=True)


def at(analysis: Analysis, stages: Sequence[int]) -> str:
    """Every one of some sorted stages: " at stages 2, 4 to 9". A pooled panel has none."""
    if analysis.pooled:
        return ""
    runs = ([t for _, t in run] for _, run in groupby(enumerate(stages), lambda p: p[1] - p[0]))
    texts = (f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)
    return f" at stage{'s' * (len(stages) > 1)} {', '.join(texts)}"


def other_stages(analysis: Analysis, bad: Sequence[int]) -> tuple[str, list[Any]]:
    """A sentence that advises nudging at the other stages alone, if there are any."""
    nudged = {motion.stage for part in analysis.parts for motion in part.motions}
    if not (rest := sorted(nudged - set(bad))):
        return "", []
    return f" Nudge only at the others, with stages={rest}.", [{"stages": rest}]


def pooling(analysis: Analysis) -> tuple[str, list[Any]]:
    """A sentence that advises pooling, if the panel could be pooled."""
    data = analysis.data
    every_period = data.outcomes[:-1, data.lengths == data.horizon].any()
    if analysis.pooled or data.horizon < 12 or analysis.panel.dropout or not every_period:
        return "", []
    return " For the effect per period, build the panel with pooled=True.", [{"pooled": True}]
