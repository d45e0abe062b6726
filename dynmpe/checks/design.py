"""Whether there are units enough, and a nudge that reaches some of them."""

from collections.abc import Iterator

import numpy as np

from dynmpe import Analysis, Finding
from dynmpe.checks.tools.wording import pooling, refusal

FEW_CLUSTERS, FEW_UNITS, _FEW_PERIODS = 30, 50, 30  # replicates, under which a mean is not normal
_FEW_SERIES = 10  # under which the error rests on the periods alone
MIN_AT_RISK = 20  # four to score in each of five folds
_LONG, _UNITS_A_STAGE = 20, 8  # with fewer units, the stages' small biases add up past the error


def before_fit(analysis: Analysis) -> Iterator[Finding]:
    if analysis.pooled:
        yield from _few_periods(analysis)
    else:
        yield from _few_groups(analysis)
        yield from _thin_stages(analysis)
        yield from _many_stages(analysis)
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
    data, folds = analysis.data, analysis.settings.folds
    count, kind = len(np.unique(data.groups)), "units" if data.clusters is None else "clusters"
    hint, advice = pooling(analysis)
    if count < folds:
        way_out = "Bring more." + f" Failing that, use folds={count}." * (count > 2)
        text = f"There are {count} {kind}, fewer than the {folds} folds. {way_out}{hint}"
        yield refusal("few-units", text, advice=[*advice, *[{"folds": count}] * (count > 2)])
    elif data.clusters is not None and count < FEW_CLUSTERS:
        yield Finding(
            "few-units",
            f"There are only {count} clusters. The standard error is corrected for that and the "
            "interval uses Student's t, but both remain rough; more clusters are the remedy.",
        )
    elif count < FEW_UNITS:
        text = f"There are only {count} {kind}: the interval rests on a large-sample approximation."
        yield Finding("few-units", text + hint, advice=advice)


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


def _many_stages(analysis: Analysis) -> Iterator[Finding]:
    data = analysis.data
    if data.horizon >= _LONG and data.units < _UNITS_A_STAGE * data.horizon:
        way_out, advice = pooling(analysis)
        text = (
            f"{data.units:,} units are few for {data.horizon} stages. Each stage has models of its "
            "own, which so few units fit badly, so the total may be biased and its interval is "
            f"wide. Longer periods would make fewer stages.{way_out}"
        )
        yield Finding("many-stages", text, advice=advice)


def _few_periods(analysis: Analysis) -> Iterator[Finding]:
    periods = len(np.unique(np.asarray(analysis.data.periods)))
    if periods < _FEW_PERIODS and (units := analysis.data.groups.max() + 1) < _FEW_SERIES:
        text = f"There are only {units} units and {periods} usable periods: the interval is rough."
        yield Finding("few-units", text)
    if periods < _FEW_PERIODS and analysis.common_share > 0:
        text = (
            f"The units' actions move together, so the periods are the replicates, and only "
            f"{periods} are usable. The interval allows for that only roughly. A longer log is the "
            "remedy."
        )
        yield Finding("few-periods", text)
