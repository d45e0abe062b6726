"""The change in the action that an answer speaks of, and the word for a period."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import pandas as pd

from dynmpe.design.description import Description
from dynmpe.design.profile import DoseFacts, LogProfile
from dynmpe.files.dates import YEAR, parse_dates
from dynmpe.report.logarithms import Column
from dynmpe.report.nudge import ONE_PERCENT, Nudge, as_percent
from dynmpe.report.wording import figure

_DAYS = {"day": 1, "week": 7, "month": 30.4, "quarter": 91.3, "year": 365.25}
_SPACING = 0.9, 1.3  # of the mean step between periods: a few that nobody logged stretch it
_SCOPE = re.compile(r"(?: where .*| for chosen units.*| in periods? \d.*)$", re.DOTALL)
_SHARE = re.compile(r" in (?:all|a random \S+ of) decisions")  # a step is made in each of them


class Moves(NamedTuple):
    """What the whole kernel does to the dose.

    Attributes:
        now: Its change in a decision that is nudged, and `today` its mean in those.
        total: Its discounted total change, later decisions included, for the average unit.
    """

    now: float
    today: float
    total: float


class Step(NamedTuple):
    """A signed `amount` of the dose, or a share of today's if `relative`.

    Attributes:
        percent: The same as a percentage of what the action measures, if it is one.
        state: The action after it, as in "price 1% higher".
        each: For a discrete action, one such change, as in "each extra 1 in visits".
    """

    amount: float
    relative: bool
    percent: float | None
    state: str
    each: str | None = None


def step_of(dose: DoseFacts, action: Column, nudge: Nudge, moves: Moves) -> Step:
    """It goes the way of the nudge, and for a shift as far."""
    scope, moved = "".join(_SCOPE.findall(_SHARE.sub("", nudge.phrase))), nudge.size * moves.now
    if dose.level is not None:
        state = f"{dose.name} at {dose.level} in place of any other level{scope}"
        return Step(
            1.0, False, None, state, f"each extra time that {dose.name} is {dose.level}{scope}"
        )
    sign, way = (1, "higher") if moved > 0 else (-1, "lower")
    if dose.gap is not None:
        each = (
            f"each {'extra ' * (sign > 0)}{figure(dose.gap)} {'less ' * (sign < 0)}in {dose.name}"
        )
        state = f"{dose.name} {figure(dose.gap)} {way}{scope}"
        return Step(sign * dose.gap, False, None, state, each + scope)
    if nudge.percent is None and not action.is_log:
        amount = float(f"{moved:.3g}")
        return Step(amount, False, None, f"{dose.name} {figure(abs(amount))} {way}{scope}")
    share = sign * ONE_PERCENT if nudge.percent is None else nudge.percent / 100
    shown = f"{abs(as_percent(share, share)):.3g}" if action.is_log else figure(100 * abs(share))
    return Step(share, not action.is_log, 100 * share, f"{action.quantity} {shown}% {way}{scope}")


def period_noun(settings: Description, profile: LogProfile) -> str:
    """A week, say, if dates are that far apart, or a column so named counts one by one."""
    ends, on_calendar = (settings.first_period, settings.last_period), settings.on_calendar
    if not (profile.periods or on_calendar) or settings.horizon < 2 or None in ends:
        return "period"
    first, last = map(str, ends)
    spans = [(noun, days / _DAYS[noun]) for days in _days_between(first, last) for noun in _DAYS]
    if not spans and (named := (profile.time or "").lower()) in _DAYS:
        with suppress(ValueError):
            spans = [(named, float(last) - float(first))]
    fits = {k for k, span in spans if _SPACING[0] < span / (settings.horizon - 1) < _SPACING[1]}
    return fits.pop() if len(fits) == 1 else "period"


def _days_between(first: str, last: str) -> Iterator[int]:
    """If they are dates: with the day first, and with the month first."""
    ends = pd.Index([re.sub(rf"^({YEAR})(\d\d)(\d\d)$", r"\1-\2-\3", e) for e in (first, last)])
    ends = ends.str.replace(r"^(\d{4}-\d\d)$", r"\1-01", regex=True)
    for dayfirst in (True, False):
        with suppress(ValueError, OverflowError):
            if (dates := parse_dates("", ends, dayfirst, exact=True)) is not None:
                yield round((dates[1] - dates[0]) / pd.Timedelta(days=1))
