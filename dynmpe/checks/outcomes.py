"""Outcomes that are not one period's own result."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dynmpe import Analysis, Finding, Trajectories
from dynmpe.checks.tools.steps import outcome_pairs
from dynmpe.checks.tools.wording import refusal

_LEAST_EVENTS, _LEAST_UNITS = 10, 20  # fewer may all follow a pattern by chance
_NEARLY_ALL = 0.99  # of the changes: a running total may have a few corrections
_LEAST_STEPS = 200  # to tell a random walk from a series that returns to its level
_SLIPS = 0.1  # of the units, whose copies of a final outcome may differ by mistake
_SLIPS_OF_A_FLAG = 0.01  # far fewer, since a true state of two values seldom changes either
# The slope of a step on the level before it, which is zero for a total but for chance: in short
# series, and in long ones, where it is known far better.
_LEAST_PULL, _LEAST_LONG_PULL = -0.05, -0.002
_FIRST_STEP = 1.5  # times a step's variance: a total's first value is one step, a level's is more
_LEVEL_FOLLOWS_STEP = 0.2  # their correlation, which is not positive in a series with a level
_SAME = 0.0025  # of the narrowest stage's range: what rounding leaves of values that were equal
_MOST_UNITS = 0.9  # a rescaled series has its extreme once, but for ties in the raw values
_COLLINEAR = 1e-6  # of a slope: float32 rounding
_FILLED = 0.05  # of the steps: continuous values are never collinear by chance
_DISTINCT = 0.2  # of the steps: with fewer distinct ones they are counts, which often are
_SUMMARIES: dict[str, Any]
_SUMMARIES = {"mean": np.mean, "largest value": np.max, "smallest value": np.min, "spread": np.std}


def before_fit(analysis: Analysis) -> Iterator[Finding]:
    data = analysis.sample(20_000)
    yield from _events_as_censoring(analysis.data)
    earlier = np.arange(1, data.horizon + 1)[:, None] < data.lengths
    if not data.outcomes[earlier].any():  # a final outcome
        return
    if analysis.pooled:  # a row holds a window of a series, without its start or its end
        found = _accumulated(data, _drifts) or _uses_later_periods(data, _interpolated)
    else:
        found = _repeated(analysis) or _accumulated(data, _walks_from_zero)
        found = found or _uses_later_periods(data, _rescaled, _interpolated)
    yield from filter(None, [found])


def _events_as_censoring(data: Trajectories) -> Iterator[Finding]:
    """Nobody stays after an event, so no model could say what would have followed one."""
    last = data.outcomes[data.lengths - 1, np.arange(data.units)]
    lost = data.censored & ~data.unfinished
    if (lost & (last != 0)).sum() < _LEAST_EVENTS:
        return
    if not (data.outcomes[np.arange(1, data.horizon + 1)[:, None] < data.lengths] != 0).any():
        name, flag = data.schema.outcome, np.isin(last, (0, 1)).all()
        text = (
            f"No unit stays after {name!r} is other than 0, so that event ends a unit's follow-up, "
            "yet those units are declared censored. Mark them as ended, "
            + (f'with ended="{name}".' if flag else 'with ended=, or use dropout="ended".')
        )
        advice: list[Any] = [{"ended": name}] if flag else ["ended", {"dropout": "ended"}]
        yield refusal("events-as-censoring", text, advice=advice)


def _repeated(analysis: Analysis) -> Finding | None:
    """A final outcome copied to every row, but for a few slips."""
    data = analysis.data
    seen = np.arange(data.horizon)[:, None] < data.lengths - data.unfinished
    first, differs = data.outcomes[0], ((data.outcomes != data.outcomes[0]) & seen).any(axis=0)
    values, counts = np.unique(first, return_counts=True)
    telling = seen[1] & (first != values[counts.argmax()])  # a rare event's zeros repeat anyway
    if telling.sum() < _LEAST_UNITS or max(differs[telling].mean(), differs.mean()) > _SLIPS:
        return None
    if len(values) <= 2 and differs.mean() > _SLIPS_OF_A_FLAG:
        return None
    names = ", ".join(map(str, analysis.panel.units[np.sort(data.positions[differs])[:5]]))
    text = (
        f"The outcome {data.schema.outcome!r} is the same on every row of all but "
        f"{differs.sum()} units ({names}), so it leaks into the history. If it is measured once, "
        "at the end, give a corrected column as outcome=, and pass final_outcome=True."
    )
    return Finding("outcome-repeated", text, advice=[{"outcome": None, "final_outcome": True}])


def _accumulated(data: Trajectories, is_walk: Callable[..., bool]) -> Finding | None:
    before, after = outcome_pairs(data)
    name, step = data.schema.outcome, after - before
    rises, falls = (step > 0).sum(), (step < 0).sum()
    if rises < _LEAST_EVENTS:
        return None
    never_falls = rises > _NEARLY_ALL * (rises + falls) and (before != 0).sum() >= _LEAST_UNITS
    if never_falls and np.isin(after, (0, 1)).all():
        text = (
            f"The outcome {name!r} stays at 1 once it is 1, so its total counts the periods since "
            "the event, and not events. For the effect on the risk, remove each unit's rows after "
            'the event and pass dropout="ended".'
        )
        return Finding("flag-carried-forward", text, advice=[{"dropout": "ended"}])
    walks = len(step) >= _LEAST_STEPS and np.ptp(before) > 0 and is_walk(data, before, step)
    if (never_falls and rises >= 2 * _LEAST_UNITS) or walks:
        text = (
            f"The outcome {name!r} looks like a running total: each period adds to the last. "
            "Summing it over periods counts early results again and again. If so, give each "
            "period's own amount, the difference from the period before."
        )
        return Finding("running-total", text)
    return None


def _walks_from_zero(data: Trajectories, before: np.ndarray, step: np.ndarray) -> bool:
    """A total of gains and losses never returns to a level, and starts as small as its steps."""
    pull = np.cov(before, step)[0, 1] / before.var()
    starts_small = data.outcomes[0].var() < _FIRST_STEP * step.var()
    return bool(data.horizon > 2 and pull > _LEAST_PULL and starts_small)


def _drifts(data: Trajectories, before: np.ndarray, step: np.ndarray) -> bool:
    """Far from its start, such a total is highest in the series whose steps are largest."""
    pull = np.cov(before, step)[0, 1] / before.var()
    return bool(pull > _LEAST_LONG_PULL and np.corrcoef(before, step)[0, 1] > _LEVEL_FOLLOWS_STEP)


def _rescaled(outcomes: np.ndarray) -> Iterator[str]:
    """Series that shrink to a floor, or share a trend, are no more alike than at some stage."""
    ranges = _range(outcomes.T)
    slack = _SAME * ranges[ranges > 0].min(initial=np.inf)
    for word, summary in _SUMMARIES.items():
        values = summary(outcomes, axis=0)
        # Many short series reach a cap or a floor, but hardly all of them, and exactly once.
        once = np.mean((np.abs(outcomes - values) <= slack).sum(axis=0) == 1) > _MOST_UNITS
        if (once or summary in (np.mean, np.std)) and _range(values) < slack < np.inf:
            yield f"Every unit has the same {word} of"
    only_then = np.mean((outcomes[:-1] != outcomes[-1]).all(axis=0)) > _MOST_UNITS
    if only_then and np.ptp(outcomes[-1]) == 0 and outcomes[-1, 0] != 0:
        yield "Every unit has the same last value of"


def _range(values: np.ndarray) -> np.ndarray:
    """Along the first axis, without the outermost 2% on each side."""
    return np.subtract(*np.quantile(values, [0.98, 0.02], axis=0))


def _interpolated(outcomes: np.ndarray) -> Iterator[str]:
    slopes = np.diff(outcomes, axis=0)
    straight = (np.abs(np.diff(slopes, axis=0)) < _COLLINEAR * np.abs(slopes[1:])).sum()
    if straight > _FILLED * slopes.size and len(np.unique(slopes)) > _DISTINCT * slopes.size:
        yield "Straight lines join many values of"


def _uses_later_periods(data: Trajectories, *tests: Callable[..., Iterator[str]]) -> Finding | None:
    """A unit's outcomes were centred, scaled or filled in by its own later ones."""
    outcomes = data.outcomes[:, data.lengths - data.unfinished == data.horizon]
    if outcomes.shape[1] < _LEAST_UNITS or len(np.unique(outcomes[0])) < _LEAST_UNITS // 2:
        return None
    if not (signs := [sign for test in tests for sign in test(outcomes)]):
        return None
    text = (
        f"{signs[0]} the outcome {data.schema.outcome!r}, so it seems to be centred, scaled or "
        "filled in with the unit's later periods. That puts the effect of later actions into "
        "earlier rows. Give the outcome as it was measured."
    )
    return Finding("outcome-uses-future", text)
