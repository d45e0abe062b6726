"""From a record to the plain values that a summary and a page are written from."""

import numpy as np
import pandas as pd

from dynmpe.core.trajectories import Array
from dynmpe.design.profile import LogProfile
from dynmpe.inference.ratios import ratio_scores
from dynmpe.report.answer import Answer
from dynmpe.report.figures import Interval
from dynmpe.report.lead import Lead, scale_of
from dynmpe.report.logarithms import column_of
from dynmpe.report.step import Moves, step_of
from dynmpe.report.summary import Digest
from dynmpe.results import per_action
from dynmpe.results.record import Record
from dynmpe.results.sensitivity import Sensitivity


def digest(
    record: Record,
    estimators: pd.DataFrame,
    lags: pd.DataFrame,
    hidden: Sensitivity,
    size: float | None,
) -> Digest:
    """The tables are those of `Result`, at the level of `hidden`."""
    settings, level = record.settings, hidden.level
    clusters = 0 if record.clusters is None else len(np.unique(record.clusters))
    units = settings.units or len(record.baseline)
    clusters *= not record.grouped and (clusters != units or record.periods is None)
    covariates = tuple(map(str, record.baseline.columns)) or None
    slope = Interval.of(estimators.iloc[0])
    answer = Answer(
        settings=settings,
        nouns=record.design.nouns,
        profile=record.profile or LogProfile(covariates=covariates),
        level=level,
        units=units,
        slope=slope,
        first_lag=Interval.of(lags.iloc[0]) if len(lags) > 1 else slope,
        weights=record.weight_sample,
        size=size,
        share=share_of_today(record, record.scores.total, level),
    )
    robustness = hidden.robustness_value, hidden.multiples
    return Digest(
        answer, *_lead(record, answer), record.findings, clusters, estimators, lags, *robustness
    )


def share_of_today(record: Record, scores: Array, level: float) -> Interval | None:
    """The mean of some scores over today's outcome, with the error that the two share."""
    levels, today, shares = (
        record.scores.levels,
        record.profile and record.profile.today,
        record.sample.shares,
    )
    if levels is None or not today or today.value <= 0 or shares @ levels[:, 0] <= 0:
        return None
    # Under censoring the profile's figure is the better one, and the levels only supply its error.
    ratio = ratio_scores(scores, levels[:, 0] * today.value / (shares @ levels[:, 0]), shares)
    return Interval.of(record.sample.mean(ratio).table(pd.RangeIndex(1), level).iloc[0])


def _lead(record: Record, answer: Answer) -> tuple[Lead | None, str | None]:
    """The effect per unit of action, or why it is not given."""
    dose, response, levels = answer.profile.dose, record.scores.response, record.scores.levels
    if response is None or levels is None:
        return None, dose.why_none
    per_unit = per_action.table(record, answer.level)
    if per_unit is None or np.isinf(per_unit["conf_low"]).any():
        return None, f"the nudge may not move the mean of {dose.name} at all"
    if answer.profile.ended and dose.level is None and dose.gap is None:
        return None, f"units end early, so the total of {dose.name} also counts how long they stay"
    if (
        answer.horizon > 1
        and not answer.nudge.every_period
        and (answer.in_logs or not (dose.level or dose.gap))
    ):
        return None, "the nudge is made in some periods only"
    today = dict(zip(per_action.LEVELS, record.sample.shares @ levels, strict=True))
    moved = record.sample.shares @ response
    moves = Moves(moved[0] / today["count"], today["dose"] / today["count"], moved.sum())
    action = column_of("action", record.settings.updated(action=dose.name), answer.profile)
    step = step_of(dose, action, answer.nudge, moves)
    on_scale = per_action.table(record, answer.level, False, *scale_of(answer, step))
    assert on_scale is not None
    return Lead(answer, step, moves, per_unit, on_scale), None
