"""Which of the checks' advice `ask` follows, and how it says why.

Advice that rests on what only the user knows is not here: why a unit left, whether an empty cell is
a zero, whether repeated rows are events or copies. Those findings reach the user as they are.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from dynmpe.core.findings import Finding


class Rule(NamedTuple):
    """The options by which a finding's advice is recognised, the best first, and the reason."""

    topic: str
    options: tuple[str, ...]
    reason: str


LAYOUT, ENTRY, GAPS, EXITS, OUTCOME = "Layout", "Late entry", "Gaps", "Exits", "Outcome"
HORIZON, UNITS, PERIODS, LAGS, NUDGE = "Horizon", "Unit effects", "Period effects", "Lags", "Nudge"
_THIN = Rule(HORIZON, ("horizon",), "too few units are seen after that")
_NO_UNIT_EFFECTS = Rule(UNITS, ("unit_effects",), "the series are too short for them")
RULES = {
    "late-entry": Rule(ENTRY, ("late_entry",), "some units start after the first period"),
    "gaps": Rule(
        GAPS, ("gaps",), "some units skip periods; if a missing row means zero, add the rows"
    ),
    "unbalanced": Rule(
        EXITS, ("dropout",), "every unit is there in the last period, so none has ended"
    ),
    "events-as-censoring": Rule(EXITS, ("ended",), "no unit stays after that event"),
    "outcome-repeated": Rule(OUTCOME, ("final_outcome",), "it is the same on all of a unit's rows"),
    "missing-cells": Rule(OUTCOME, ("final_outcome",), "it stands on one row of each unit"),
    "thin-stage": _THIN,
    "censored-stage": _THIN,
    "few-decisions": Rule(LAGS, ("max_lag",), "too few rows have more periods after them"),
    "few-periods": Rule(LAGS, ("max_lag",), "the log is too short for more"),
    "short-series": Rule(LAGS, ("max_lag",), "the series are too short for more with unit effects"),
    "action-discrete": Rule(NUDGE, ("by", "to", "stages"), "it takes only a few values"),
    "coarse-grid": Rule(NUDGE, ("by",), "it takes only a few dozen values"),
    "action-constant": Rule(NUDGE, ("stages",), "it is the same for all units at other stages"),
    "action-determined": Rule(NUDGE, ("stages",), "a rule fixes it at other stages"),
    "action-set-once": Rule(NUDGE, ("changes_only",), "it is set once and then kept"),
    "action-held": Rule(NUDGE, ("changes_only",), "it often stays as it was"),
    "atom-at-bound": Rule(NUDGE, ("by", "relative", "bounds"), "it often lies on a limit"),
    "atom": Rule(NUDGE, ("relative",), "it is often exactly zero"),
    "hard-edge": Rule(NUDGE, ("taper",), "its values stop short at an edge"),
    "level-unseen": Rule(NUDGE, ("where", "stages"), "that level is never taken elsewhere"),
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
