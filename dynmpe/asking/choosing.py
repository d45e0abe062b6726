"""Start from the log's shape, run the checks that need no fit, and follow their advice.

No model of the effect is fitted here, so no choice can depend on the estimate.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from dynmpe.asking.advice import Topic, ways_out
from dynmpe.asking.question import FITTING, LAYOUT, Question, options_of
from dynmpe.asking.shape import Shape
from dynmpe.core.errors import DataError, holding_back
from dynmpe.core.findings import Finding
from dynmpe.core.registry import registry
from dynmpe.core.settings import Settings
from dynmpe.core.traits import KernelTraits, parts_of, traits
from dynmpe.data.events.log import EventLog
from dynmpe.data.grid import LEAST_PERIODS_TO_POOL
from dynmpe.data.panel import Panel
from dynmpe.data.pooled import PooledPanel
from dynmpe.design.base import Decisions
from dynmpe.design.choice import design_for
from dynmpe.design.description import Description
from dynmpe.design.profile import LogProfile
from dynmpe.report.logarithms import Column, column_of, likeness
from dynmpe.runner.advising import Attempt, vetted, without_ways
from dynmpe.runner.analysis import analysis_of
from dynmpe.runner.checking import run_checks
from dynmpe.runner.resolving import resolved, spec_of

_MOST_TRIES = 12  # more than any chain of advice has links: it only stops one that circles
_NEED_STAGES = ("dropout", "ended", "final_outcome", "horizon", "late_entry", "stages")
_ONE_OUTCOME = "each unit has one outcome, at its end"
_NEED_POOLING = ("unit_effects", "period_effects")


@dataclass(frozen=True)
class Draft:
    """The options chosen so far, in the form of advice, and the reasons under each topic."""

    options: Mapping[str, Any] = field(default_factory=dict)
    reasons: Mapping[Topic, tuple[str, ...]] = field(default_factory=dict)

    def adding(self, way: Mapping[str, Any], topic: Topic, reason: str) -> "Draft":
        options, kept = dict(self.options), self.reasons.get(topic, ())
        if way.get("kernel", options.get("kernel")) != options.get("kernel"):
            shared = {*LAYOUT, *FITTING, *options_of(way["kernel"])}
            options, kept = {name: options[name] for name in options if name in shared}, ()
        if "bounds" in way and "bounds" in options:  # advice on one side leaves the other alone
            sides = zip(way["bounds"], options["bounds"], strict=True)
            way = {**way, "bounds": tuple(old if new is None else new for new, old in sides)}
        kept = kept if topic == Topic.NUDGE else ()
        return Draft(
            {**options, **way}, {**self.reasons, topic: tuple(dict.fromkeys([*kept, reason]))}
        )

    def layout(self, question: Question) -> dict[str, Any]:
        """The options of `Panel.from_long`: the user's, and then the chosen ones."""
        return {**question.layout} | {n: v for n, v in self.options.items() if n in LAYOUT}

    def fitting(self, question: Question) -> dict[str, Any]:
        return {n: v for n, v in self.options.items() if n in FITTING} | {**question.fitting}

    def nudge(self, question: Question) -> dict[str, Any]:
        own = {n: v for n, v in self.options.items() if n not in (*LAYOUT, *FITTING)}
        return own | {**question.nudge}


class Settled(NamedTuple):
    """A draft that the checks accept, with what they were shown and what they found."""

    question: Question
    draft: Draft
    panel: Panel
    settings: Settings
    findings: list[Finding]
    decisions: Decisions | None


class Chooser:
    """Chooses the options for one action. Each panel is built once."""

    def __init__(self, table: pd.DataFrame | EventLog, question: Question) -> None:
        self.table, self.question, self.given = table, question, question.given
        self._panels: dict[str, Panel] = {}
        self._decided: dict[tuple[Any, ...], Decisions] = {}
        self._refused: dict[DataError, Attempt] = {}
        self._with_period_effects: list[Mapping[str, Any]] = []  # by the design's own choice
        self._tried: list[Mapping[str, Any]] = []

    def settle(self) -> Settled:
        """Raises the refusal that the user must answer, if one is left."""
        draft = self._layout()
        try:
            settled = self._follow(draft)
        except DataError as error:
            refusal = error.finding
            if attempt := self._refused.get(error):
                refusal = vetted(refusal, attempt, attempt.settings)
            if _ONE_OUTCOME in draft.reasons.get(Topic.LAYOUT, ()):
                refusal = without_ways(refusal, [{"pooled": True}])  # it would lose the outcome
            raise DataError(refusal) from None
        exits = [each for each in settled.findings if each.code == "exits-follow-action"]
        if exits and "pooled" in settled.draft.options and self._could_have_stages():
            raise DataError(
                "Units leave the log, and the action bears on whether they do. Only you can know "
                'what became of them. If they are gone and yield nothing, pass dropout="ended". If '
                'they go on unobserved, pass dropout="censored". For the effect on those that '
                "stay, which leaves out what the action does through exits, pass pooled=True.",
                {"dropout": "ended"},
                {"dropout": "censored"},
                {"pooled": True},
                code="exits-follow-action",
            )
        return settled

    @property
    def shape(self) -> Shape:
        layout = {n: v for n, v in self.question.layout.items() if n not in _NEED_STAGES}
        if layout.get("gaps") == "censor":
            del layout["gaps"]
        panel = self._panel(layout | {"pooled": True})
        assert isinstance(panel, PooledPanel)
        return Shape(panel)

    def _could_have_stages(self) -> bool:
        """Whether series break off because units leave, and the user has not asked for pooling."""
        needs_pooling = any(self.given.get(name) for name in _NEED_POOLING)
        return not (needs_pooling or self.given.get("max_lag") == 0 or self.shape.gap_share)

    def _layout(self) -> Draft:
        given, draft = self.given, Draft()
        if (pooled := given.get("pooled")) is None and "time" in given:
            pooled, reason = self._pooling()
            draft = draft.adding({"pooled": pooled}, Topic.LAYOUT, reason)
        if pooled and "unit" in given and "unit_effects" not in given:
            allowed, reason = True, "units may differ in lasting ways that are not logged"
            if "policy" in given:
                allowed, reason = False, "under a known policy, no trait can drive the action"
            elif len(self.shape.panel) == 1:
                allowed, reason = False, "there is one unit"
            draft = draft.adding({"unit_effects": allowed}, Topic.UNITS, reason)
        return draft

    def _pooling(self) -> tuple[bool, str]:
        given = self.given
        if not {"gaps", "every"} & set(given):
            self.shape.require_calendar()
        if "unit" not in given:
            return True, "the log is a single series"
        needs = [name for name in _NEED_STAGES if given.get(name)]
        needs += ["gaps"] * (given.get("gaps") == "censor") + ["lags"] * (given.get("lags", 1) != 1)
        if not isinstance(kernel := given.get("kernel", ""), str):
            parts = parts_of(registry().resolve("kernel", kernel))
            needs += ["stages"] * any(traits(KernelTraits, part).stages for _, part in parts)
        if needs:
            return False, f"the {needs[0].replace('_', ' ')} option needs stages"
        if needs := [name for name in _NEED_POOLING if given.get(name)]:
            return True, f"{needs[0].replace('_', ' ')} need that"
        shape = self.shape
        if shape.outcome_comes_once:
            return False, _ONE_OUTCOME
        length = f"a typical series spans {shape.length:,} period{'s' * (shape.length > 1)}"
        if shape.is_long:
            return True, length
        return False, f"{length}, and pooling needs {LEAST_PERIODS_TO_POOL}"

    def _first_nudge(self, draft: Draft, panel: Panel) -> Draft:
        """A shift, in percent if the action is an amount. The checks object if it is discrete."""
        kernel, action = self.question.kernels[0], read_as("action", panel, self.given)
        values, way = panel.trajectories.logged_actions()[:, 0], {"kernel": kernel}
        if kernel != "shift" or {"relative", "direction"} & set(self.given):
            return draft.adding(way, Topic.NUDGE, "the kernel's options say so")
        if panel.trajectories.schema.action.levels is not None:
            return draft.adding(way, Topic.NUDGE, "no other nudge suits the options given")
        if action.is_log:
            reason = f"it {'seems to be' if action.guessed else 'is'} a logarithm"
            return draft.adding(way, Topic.NUDGE, reason)
        if values.min() < 0:
            return draft.adding(way, Topic.NUDGE, "it can be negative, and so has no percentage")
        reason = "it is always positive" if values.min() > 0 else "it is never negative"
        return draft.adding(way | {"relative": True}, Topic.NUDGE, reason)

    def _follow(self, draft: Draft) -> Settled:
        """Take the first advice that cures a finding. A doubt that none cures is kept."""
        settled, refusals = None, []
        try:
            panel = self._panel(draft.layout(self.question))
            if self.question.kernels and "kernel" not in draft.options:
                draft = self._first_nudge(draft, panel)
            self._tried.append(draft.options)
            settled = self._examine(draft, panel)
        except DataError as error:
            refusals.append(error)
        for finding in settled.findings if settled else [refusals[0].finding]:
            for following in self._next_drafts(draft, finding):
                try:
                    better = self._follow(following)
                except DataError as error:
                    refusals.append(error)
                    continue
                if settled is None or finding.code not in {each.code for each in better.findings}:
                    return better
        if settled is None:
            raise refusals[-1]  # the earlier ones have been dealt with
        return settled

    def _next_drafts(self, draft: Draft, finding: Finding) -> Iterator[Draft]:
        drafts = [
            draft.adding(way, rule.topic, rule.reason)
            for way, rule in ways_out(finding)
            if self._is_open(way, draft)
        ]
        if finding.code == "action-determined" and draft.options in self._with_period_effects:
            reason = "with them, the covariates would give the action away, as a rivals' mean does"
            drafts.append(draft.adding({"period_effects": False}, Topic.PERIODS, reason))
        for each in drafts:
            is_new = each.options != draft.options and each.options not in self._tried
            if is_new and len(self._tried) < _MOST_TRIES:
                yield each

    def _is_open(self, way: Mapping[str, Any], draft: Draft) -> bool:
        """Whether the advice leaves the user's options alone, and assumes nothing about exits."""
        if any(self.given.get(name, value) != value for name, value in way.items()):
            return False
        if way.get("gaps") == "close" or way.get("dropout") == "ended":
            return False
        if "dropout" in way and "dropout" not in self.given:
            return "time" in self.given and "gaps" not in self.given and self.shape.everyone_stays
        if set(way) <= {*LAYOUT, *FITTING} - {"kernel"}:
            return True
        kernel = way.get("kernel", draft.options.get("kernel"))
        return kernel in self.question.kernels and options_of(kernel) >= set(way) - {"kernel"}

    def _examine(self, draft: Draft, panel: Panel) -> Settled:
        fitting = draft.fitting(self.question)
        if isinstance(name := fitting["kernel"], str):
            fitting["kernel"] = registry().create("kernel", name, draft.nudge(self.question))
        settings = resolved(Settings.of(**fitting))
        try:
            with holding_back():
                decisions = self._decisions(draft, panel, settings)
                if decisions.account.get("period_effects") and settings.period_effects is None:
                    self._with_period_effects.append(draft.options)
                analysis = analysis_of(decisions.panel, decisions.settings)
                findings = run_checks(analysis)
                spec_of(analysis)  # refuses a log that cannot be split into folds
        except DataError as error:
            self._refused[error] = Attempt(panel, settings)
            raise
        return Settled(self.question, draft, panel, settings, findings, decisions)

    def _decisions(self, draft: Draft, panel: Panel, settings: Settings) -> Decisions:
        """The last are kept for the next nudge: of a kernel, a design reads only its stages."""
        chosen = [(n, v) for n, v in draft.options.items() if n in FITTING and n != "kernel"]
        if (key := (panel, repr(chosen), repr(draft.options.get("stages")))) not in self._decided:
            self._decided = {key: design_for(panel.pooled).decisions(panel, settings)}
        return self._decided[key].under(kernel=settings.kernel)

    def _panel(self, layout: Mapping[str, Any]) -> Panel:
        if (key := repr(sorted(layout.items()))) not in self._panels:
            with holding_back():  # the result repeats the findings of the panel that is used
                self._panels[key] = Panel.from_long(self.table, **layout)
        return self._panels[key]


def read_as(role: str, panel: Panel, given: Mapping[str, Any]) -> Column:
    """Whether the action or the outcome is a logarithm, by the rule that the answer follows."""
    data, declared = panel.trajectories, given.get("logarithms")
    names = {"action": data.schema.action.names[0], "outcome": data.schema.outcome}
    values = data.logged_actions()[:, 0] if role == "action" else data.outcomes[0]
    declared = [declared] if isinstance(declared, str) else declared
    settings = Description(discount=1, logarithms=declared, **names)
    profile = LogProfile(expressions=panel.origin.expressions, likeness={role: likeness(values)})
    return column_of(role, settings, profile)
