"""Whether there are units enough, and a nudge that reaches some of them."""

from collections.abc import Iterator

import numpy as np

from dynmpe import Analysis, Finding
from dynmpe.checks.tools.wording import refusal

FEW_CLUSTERS, FEW_UNITS, MIN_AT_RISK = 30, 50, 20


def before_fit(analysis: Analysis) -> Iterator[Finding]:
    yield from _few_groups(analysis)
    yield from _thin_stages(analysis)
    for part in analysis.parts:
        stages, horizon = part.traits.stages, analysis.data.horizon
        if isinstance(stages, tuple | list) and max(stages, default=0) > horizon:
            text = (
                f"{part.kernel_name} acts at stage {max(stages)}, but the panel's horizon is "
                f"{horizon}. Count stages= from 1, whatever the periods are called."
            )
            yield refusal("absent-stage", text, advice=["stages"])
    if not any(part.motions for part in analysis.parts):
        text = (
            f"{analysis.kernel_name} moves no action at any stage, so there is no effect to "
            "estimate. Check its where=, stages=, direction or target against the data."
        )
        yield refusal("nobody-nudged", text, advice=["where", "stages"])


def _few_groups(analysis: Analysis) -> Iterator[Finding]:
    if analysis.pooled:
        return
    data, folds = analysis.data, analysis.settings.folds
    count, kind = len(np.unique(data.groups)), "units" if data.clusters is None else "clusters"
    if count < folds:
        text = (
            f"There are {count} {kind}, fewer than the {folds} folds. "
            f"Lower folds= (at least 2), or bring more {kind}."
        )
        yield refusal("few-units", text, advice=["folds"])
    elif data.clusters is not None and count < FEW_CLUSTERS:
        yield Finding(
            "few-units",
            f"There are only {count} clusters. The standard error is corrected for that and the "
            "interval uses Student's t, but both remain rough; more clusters are the remedy.",
        )
    elif count < FEW_UNITS:
        text = f"There are only {count} {kind}: the interval rests on a large-sample approximation."
        yield Finding("few-units", text)


def _thin_stages(analysis: Analysis) -> Iterator[Finding]:
    data = analysis.data
    finished = np.bincount(data.lengths - data.unfinished, minlength=data.horizon + 1)
    counts = finished[::-1].cumsum()[::-1][1:]
    if data.units >= MIN_AT_RISK > counts[-1]:
        usable = int((counts >= MIN_AT_RISK).sum())
        way_out = f"Build the panel with horizon={usable}." if usable else "More units are needed."
        text = (
            f"Too few units are left at stage {usable + 1}: {counts[usable]} of {data.units:,} are "
            f"observed, and a stage needs {MIN_AT_RISK}. {way_out}"
        )
        yield refusal("thin-stage", text, usable + 1, [{"horizon": usable}] if usable else [])
