"""Which of the checks' advice `ask` follows, and how it says why.

Advice that rests on what only the user knows is not here: why a unit left, whether an empty cell is
a zero, whether repeated rows are events or copies. Those findings reach the user as they are.
"""

from collections.abc import Iterator
from enum import Enum
from typing import Any, NamedTuple

from dynmpe.core.findings import Finding


class Topic(Enum):
    """What a choice is about, in the order in which the choices are shown."""

    LAYOUT = "Layout"
    OUTCOME = "Outcome"
    ENTRY = "Late entry"
    GAPS = "Gaps"
    EXITS = "Exits"
    HORIZON = "Horizon"
    UNITS = "Unit effects"
    PERIODS = "Period effects"
    LAGS = "Lags"
    NUDGE = "Nudge"


class Rule(NamedTuple):
    """The options by which a finding's advice is recognised, the best first, and the reason."""

    topic: Topic
    options: tuple[str, ...]
    reason: str


_THIN = Rule(Topic.HORIZON, ("horizon",), "too few units are seen after that")
_NO_UNIT_EFFECTS = Rule(Topic.UNITS, ("unit_effects",), "the series are too short for them")
RULES = {
    "late-entry": Rule(Topic.ENTRY, ("late_entry",), "some units start after the first period"),
    "gaps": Rule(
        Topic.GAPS, ("gaps",), "some units skip periods; if a missing row means zero, add the rows"
    ),
    "unbalanced": Rule(
        Topic.EXITS, ("dropout",), "every unit is there in the last period, so none has ended"
    ),
    "events-as-censoring": Rule(Topic.EXITS, ("ended",), "no unit stays after that event"),
    "outcome-repeated": Rule(
        Topic.OUTCOME, ("final_outcome",), "it is the same on all of a unit's rows"
    ),
    "missing-cells": Rule(Topic.OUTCOME, ("final_outcome",), "it stands on one row of each unit"),
    "thin-stage": _THIN,
    "censored-stage": _THIN,
    "few-decisions": Rule(Topic.LAGS, ("max_lag",), "too few rows have more periods after them"),
    "few-periods": Rule(Topic.LAGS, ("max_lag",), "the log is too short for more"),
    "short-series": Rule(
        Topic.LAGS, ("max_lag",), "the series are too short for more with unit effects"
    ),
    "action-discrete": Rule(Topic.NUDGE, ("by", "to", "stages"), "it takes only a few values"),
    "coarse-grid": Rule(Topic.NUDGE, ("by",), "it takes only a few dozen values"),
    "action-constant": Rule(
        Topic.NUDGE, ("stages",), "it is the same for all units at other stages"
    ),
    "action-determined": Rule(Topic.NUDGE, ("stages",), "a rule fixes it at other stages"),
    "action-set-once": Rule(Topic.NUDGE, ("changes_only",), "it is set once and then kept"),
    "action-held": Rule(Topic.NUDGE, ("changes_only",), "it often stays as it was"),
    "atom-at-bound": Rule(Topic.NUDGE, ("by", "relative", "bounds"), "it often lies on a limit"),
    "atom": Rule(Topic.NUDGE, ("relative",), "it is often exactly zero"),
    "hard-edge": Rule(Topic.NUDGE, ("taper",), "its values stop short at an edge"),
    "level-unseen": Rule(Topic.NUDGE, ("where", "stages"), "that level is never taken elsewhere"),
}
# A doubt of these kinds leaves room for another cause, so the user must judge it.
_ONLY_IF_REFUSED = ("outcome-repeated", "action-determined")


def ways_out(finding: Finding) -> Iterator[tuple[dict[str, Any], Rule]]:
    """The finding's advice that needs no more from the user, the best first."""
    rule = RULES.get(finding.code)
    if finding.code == "short-series" and {"unit_effects": False} in finding.advice:
        rule = _NO_UNIT_EFFECTS
    if rule is None or (finding.code in _ONLY_IF_REFUSED and not finding.refuses):
        return
    for option in rule.options:
        for way in finding.advice:
            if option in way and not any(value is None for value in way.values()):
                yield dict(way), rule
