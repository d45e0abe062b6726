"""Stages and refusals, for findings."""

from collections.abc import Sequence
from functools import partial
from itertools import groupby

from dynmpe import Finding

refusal = partial(Finding, refuses=True)


def stage_list(stages: Sequence[int]) -> str:
    """Every one of some sorted stages: "stages 2, 4 to 9"."""
    runs = ([t for _, t in run] for _, run in groupby(enumerate(stages), lambda p: p[1] - p[0]))
    texts = (f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)
    return f"stage{'s' * (len(stages) > 1)} {', '.join(texts)}"
