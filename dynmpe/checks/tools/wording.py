"""Stages, ways out and refusals, for findings."""

from collections.abc import Sequence
from functools import partial
from itertools import groupby
from typing import Any

from dynmpe import Analysis, Finding, Trajectories

refusal = partial(Finding, refuses=True)


def at(analysis: Analysis, stages: Sequence[int]) -> str:
    """Every one of some sorted stages: " at stages 2, 4 to 9". A pooled panel has none."""
    runs = ([t for _, t in run] for _, run in groupby(enumerate(stages), lambda p: p[1] - p[0]))
    texts = (f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)
    return analysis.design.nouns.at_stages.format(s="s" * (len(stages) > 1), at=", ".join(texts))


def called(data: Trajectories, column: str) -> str:
    """A column for a message. One that dynmpe added goes by what it stands for."""
    if column not in data.schema.derived:
        return repr(column)
    return "the unit" if column.startswith("unit") else "the period"


def has_covariates(analysis: Analysis) -> bool:
    """Whether the user gave any that vary, and so could be at fault."""
    schema = analysis.data.schema
    return len(schema.covariates) + len(schema.baseline) > len(schema.derived)


def other_stages(analysis: Analysis, bad: Sequence[int]) -> tuple[str, list[Any]]:
    """A sentence that advises nudging at the other stages alone, if there are any."""
    nudged = {motion.stage for part in analysis.parts for motion in part.motions}
    if not (rest := sorted(nudged - set(bad))):
        return "", []
    return f" Nudge only at the others, with stages={rest}.", [{"stages": rest}]


def pooling(analysis: Analysis) -> tuple[str, list[Any]]:
    """A sentence that advises pooling, if the panel could be pooled."""
    if not analysis.design.options_to_pool(analysis.panel, analysis.data):
        return "", []
    return " For the effect per period, build the panel with pooled=True.", [{"pooled": True}]
