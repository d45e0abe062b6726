"""Each choice in words, beside its reason."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dynmpe.asking import advice
from dynmpe.asking.choosing import Settled
from dynmpe.asking.shape import Shape
from dynmpe.data.pooled import PooledPanel
from dynmpe.design.description import Description
from dynmpe.design.profile import Choice
from dynmpe.design.windows import DEFAULT_MAX_LAG
from dynmpe.report.wording import count


def choices_of(settled: Settled, settings: Description) -> tuple[Choice, ...]:
    """In the order in which they bear on the log. What the user gave is no choice."""
    given = settled.question.given
    options = {**settled.draft.options, **given}
    reasons = {topic: ", and ".join(each) for topic, each in settled.draft.reasons.items()}
    if settings.pooled:
        reasons = _of_pooling(settled, given, settings) | reasons
    elif settings.horizon > 1:
        reasons = _of_stages(given) | reasons
    if options.get("gaps") == "censor" and "dropout" not in given:
        reasons[advice.EXITS] = advice.RULES["unbalanced"].reason
    exits = (
        "the effect is on units while they stay" if settings.pooled else "short series are censored"
    )
    if "ended" in settled.draft.options:
        exits = f"{options['ended']} marks a true end"
    made = {
        advice.LAYOUT: "pooled, for the effect per period"
        if settings.pooled
        else "staged, for the effect on each unit's total",
        advice.OUTCOME: "one for each unit, at the end",
        advice.ENTRY: "stages count from each unit's first row",
        advice.GAPS: "each unbroken run of periods is used"
        if settings.pooled
        else "a unit is censored at its first gap",
        advice.EXITS: exits,
        advice.HORIZON: f"the first {count(settings.horizon, 'stage')}",
        advice.UNITS: "yes" if settings.unit_effects else "no",
        advice.PERIODS: "yes" if settings.period_effects else "no",
        advice.LAGS: "all" if settings.max_lag is None else str(settings.max_lag),
        advice.NUDGE: _nudge(options, settings),
    }
    return tuple(
        Choice(topic=topic, choice=choice, reason=reasons[topic])
        for topic, choice in made.items()
        if topic in reasons
    )


def _of_stages(given: Mapping[str, Any]) -> dict[str, str]:
    reasons = {}
    if "max_lag" not in given:
        reasons[advice.LAGS] = "each unit is followed to its last stage"
    if not {"unit_effects", "policy"} & set(given):
        reasons[advice.UNITS] = "they need pooling, so traits count only as far as the log shows"
    return reasons


def _of_pooling(
    settled: Settled, given: Mapping[str, Any], settings: Description
) -> dict[str, str]:
    """The reasons for what the pooled design settles by itself."""
    reasons, units = {}, len(settled.panel)
    if "max_lag" not in given:
        reasons[advice.LAGS] = (
            "the usual number"
            if settings.max_lag == DEFAULT_MAX_LAG
            else "more would span over a quarter of a series, or lose half the rows"
        )
    if "period_effects" not in given and units > 1:
        reasons[advice.PERIODS] = "too few units differ in their action within a period"
        if settings.period_effects:
            reasons[advice.PERIODS] = "the units of a period differ enough in their action"
        elif "policy" in given:
            reasons[advice.PERIODS] = "under a known policy, no shock can drive the action"
    assert isinstance(settled.panel, PooledPanel)
    shape = Shape(settled.panel)
    if "pooled" not in given and not shape.everyone_stays:
        reasons[advice.EXITS] = "some leave early; if they have ended, give the dropout option"
    if "gaps" not in given and shape.gap_share:
        reasons[advice.GAPS] = "some periods are missing; if that means zero, add the rows"
    return reasons


def _nudge(options: Mapping[str, Any], settings: Description) -> str:
    name, kernel = settings.action, options.get("kernel")
    if kernel == "shift":
        how = " in proportion" if options.get("taper") else " in percent"
        words = f"shift {name}{how * bool(options.get('relative'))}"
        words += " whenever it is reset" * bool(options.get("changes_only"))
        if options.get("bounds"):
            limits = " and ".join(
                f"{each:g}" for each in np.ravel(options["bounds"]) if each is not None
            )
            words += f", {'fading out towards' if options.get('taper') else 'except at'} {limits}"
    elif kernel == "jump" and "to" in options:
        words = f"set {name} to {options['to']}"
    else:
        words = f"move {name} to {'the next' if options.get('by') == 1 else 'another'} level"
    if isinstance(options.get("where"), str):
        words += f" where {options['where']}"
    if stages := options.get("stages"):
        words += f" at stages {', '.join(map(str, np.ravel(stages)))}"
    return words
