"""Each choice in words, beside its reason."""

from collections.abc import Mapping
from typing import Any, TypeAlias, cast

import numpy as np

from dynmpe.asking.advice import RULES, Topic
from dynmpe.asking.choosing import Settled
from dynmpe.asking.shape import Shape
from dynmpe.data.pooled import PooledPanel
from dynmpe.design.description import Description
from dynmpe.design.profile import Choice
from dynmpe.design.windows import DEFAULT_MAX_LAG
from dynmpe.report.wording import count

Words: TypeAlias = dict[Topic, str]


def choices_of(settled: Settled, settings: Description) -> tuple[Choice, ...]:
    """In the order in which they bear on the log. What the user gave is no choice."""
    made, reasons = (_of_pooling if settings.pooled else _of_stages)(settled, settings)
    reasons |= {topic: ", and ".join(each) for topic, each in settled.draft.reasons.items()}
    made |= {
        Topic.UNITS: "yes" if settings.unit_effects else "no",
        Topic.LAGS: "all" if settings.max_lag is None else str(settings.max_lag),
        Topic.NUDGE: _nudge({**settled.draft.options, **settled.question.given}, settings),
    }
    topics = (topic for topic in Topic if topic in reasons)
    return tuple(
        Choice(topic=each.value, choice=made[each], reason=reasons[each]) for each in topics
    )


def _of_stages(settled: Settled, settings: Description) -> tuple[Words, Words]:
    """The choices, and the reasons for those that follow from the layout alone."""
    given, chosen, reasons = settled.question.given, settled.draft.options, Words()
    if settings.horizon > 1 and "max_lag" not in given:
        reasons[Topic.LAGS] = "each unit is followed to its last stage"
    if settings.horizon > 1 and not {"unit_effects", "policy"} & set(given):
        reasons[Topic.UNITS] = "they need pooling, so traits count only as far as the log shows"
    if chosen.get("gaps") == "censor" and "dropout" not in given:
        reasons[Topic.EXITS] = RULES["unbalanced"].reason
    made = {
        Topic.LAYOUT: "staged, for the effect on each unit's total",
        Topic.OUTCOME: "one for each unit, at the end",
        Topic.ENTRY: "stages count from each unit's first row",
        Topic.GAPS: "a unit is censored at its first gap",
        Topic.EXITS: f"{chosen['ended']} marks a true end"
        if "ended" in chosen
        else "short series are censored",
        Topic.HORIZON: f"the first {count(settings.horizon, 'stage')}",
    }
    return made, reasons


def _of_pooling(settled: Settled, settings: Description) -> tuple[Words, Words]:
    """The same, with what the pooled design settles by itself."""
    given, shape, reasons = settled.question.given, Shape(cast(PooledPanel, settled.panel)), Words()
    if "max_lag" not in given:
        reasons[Topic.LAGS] = "more would span over a quarter of a series, or lose half the rows"
        if settings.max_lag == DEFAULT_MAX_LAG:
            reasons[Topic.LAGS] = "the usual number"
    if "period_effects" not in given and len(settled.panel) > 1:
        reasons[Topic.PERIODS] = "too few units differ in their action within a period"
        if settings.period_effects:
            reasons[Topic.PERIODS] = "the units of a period differ enough in their action"
        elif "policy" in given:
            reasons[Topic.PERIODS] = "under a known policy, no shock can drive the action"
    if not shape.everyone_stays:
        reasons[Topic.EXITS] = "some leave early; if they have ended, give the dropout option"
    if "gaps" not in given and shape.gap_share:
        reasons[Topic.GAPS] = "some periods are missing; if that means zero, add the rows"
    made = {
        Topic.LAYOUT: "pooled, for the effect per period",
        Topic.GAPS: "each unbroken run of periods is used",
        Topic.EXITS: "the effect is on units while they stay",
        Topic.PERIODS: "yes" if settings.period_effects else "no",
    }
    return made, reasons


def _nudge(options: Mapping[str, Any], settings: Description) -> str:
    name, kernel = settings.action, options.get("kernel")
    if kernel == "shift":
        words = f"shift {name}{' in percent' * bool(options.get('relative'))}"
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
