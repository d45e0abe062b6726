"""Advice is tried on the log before it is given: all of an estimation is run, short of the fit."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from inspect import signature
from typing import Any, TypeAlias

import numpy as np

from dynmpe.core.errors import Found, OptionError, holding_back
from dynmpe.core.findings import Finding, in_python
from dynmpe.core.options import Options
from dynmpe.core.protocols import Fitted
from dynmpe.core.registry import registry
from dynmpe.core.rows import Rows
from dynmpe.core.settings import Settings
from dynmpe.data.layout import Layout
from dynmpe.data.panel import Panel
from dynmpe.design.choice import design_for
from dynmpe.engine.crossfit import cross_fit
from dynmpe.engine.spec import FitSpec
from dynmpe.runner.analysis import analysis_of
from dynmpe.runner.checking import run_checks
from dynmpe.runner.resolving import spec_of, workers_for

Way: TypeAlias = Mapping[str, Any]

_MOST_STEPS = 4  # of advice upon advice, as from pooling to fewer lags to another kernel
_AMPLE = 50  # units at a stage, of which any fold keeps enough to train on
_OF_PANEL = frozenset(signature(Panel.from_long).parameters)
_OF_SETTINGS = frozenset(each.name for each in fields(Settings))
_SENTENCE_END = re.compile(r"(?<=[.?]) (?=[A-Z])")


@dataclass(frozen=True, eq=False)
class Attempt:
    """What the user asked for, or would have after taking some advice."""

    panel: Panel
    settings: Settings

    def can_try(self, way: Way) -> bool:
        """Whether a way out is exact, and made of options that are known here."""
        kernel = self.settings.kernel
        own = type(kernel).model_fields if isinstance(kernel, Options) else ()
        known = "kernel" in way or set(way) <= {*_OF_PANEL, *_OF_SETTINGS, *own}
        return known and all(value is not None for value in way.values())

    def taking(self, way: Way) -> "Attempt":
        panel, kernel = self.panel, self.settings.kernel
        own = {k: v for k, v in way.items() if k not in _OF_PANEL | _OF_SETTINGS}
        if "kernel" in way:
            kernel = registry().create("kernel", way["kernel"], own)
        elif own:
            kernel = type(kernel)(**{k: getattr(kernel, k) for k in kernel.model_fields_set} | own)
        if changes := {k: v for k, v in way.items() if k in _OF_PANEL}:
            table, options = panel.layout or Layout.plain(panel)
            panel = Panel.from_long(table, **options | changes)
        given = {k: v for k, v in way.items() if k in _OF_SETTINGS}
        return Attempt(panel, replace(self.settings, **given | {"kernel": kernel}))

    def refusal(self, way: Way) -> Finding | None:
        """What would stop the estimate before any fitting, if this way out were taken."""
        try:
            with holding_back():
                new = self.taking(way)
                decisions = design_for(new.panel.pooled).decisions(new.panel, new.settings)
                analysis = analysis_of(decisions.panel, decisions.settings)
                run_checks(analysis)
                _split(spec_of(analysis))
        except Found as error:
            return error.finding
        return None


class IdleLearner:
    """Stands in for a learner whose fit is not wanted."""

    threads = True

    def fit_outcome(self, rows: Rows) -> Fitted:
        return lambda history, action: np.zeros(len(history))

    fit_weight = fit_outcome


def _split(spec: FitSpec) -> None:
    """Go through the folds of a thin panel without learning, for the engine's own refusals."""
    everyone = np.arange(spec.data.units)
    if min(len(spec.deciding(stage, everyone)) for stage in spec.data.stages) < _AMPLE:
        idle = replace(spec, outcome_learner=IdleLearner(), weight_learner=IdleLearner())
        cross_fit(idle, workers_for(idle, Settings(n_jobs=1, progress=False)))


def vetted(finding: Finding, attempt: Attempt, in_force: Settings) -> Finding:
    """The finding, with each way out completed so that it is accepted, or else left unsaid.

    `in_force` are the attempt's settings with the design's defaults filled in.
    """
    closed: list[Way] = []
    causes: list[str] = []
    for way in [way for way in finding.advice if attempt.can_try(way)]:
        better, refusal = _completed(way, attempt, in_force, finding.refuses)
        # It must not work against another way out, as fewer lags would against more.
        others = {name for other in finding.advice for name in other if name not in way}
        if better is None or (not finding.refuses and others & set(better)):
            closed.append(way)
            causes += [cause_of(refusal)] if refusal and refusal.code != OptionError.code else []
        elif better != way:
            finding = _amended(finding, way, better)
    finding = without_ways(finding, closed) if closed else finding
    if causes and finding.refuses and not finding.advice:
        text = f"{finding.text} The usual way out is closed: {causes[0][0].lower()}{causes[0][1:]}"
        return replace(finding, text=text)
    return finding


def cause_of(finding: Finding) -> str:
    """A finding's first sentence, without its way out."""
    return _SENTENCE_END.split(finding.text)[0]


def _completed(
    way: Way, attempt: Attempt, in_force: Settings, stuck: bool, steps: int = _MOST_STEPS
) -> tuple[Way | None, Finding | None]:
    """The way with whatever else it needs, or None; and what refused it as it stood.

    A user who is `stuck` at a refusal gains by meeting a second fault that the first one hid, if
    that has a way out. One who has an answer gains nothing by a refusal.
    """
    if (refusal := attempt.refusal(way)) is None:
        return way, None
    if not steps or refusal.code == OptionError.code:
        return None, refusal
    if nearer := _halfway(way, in_force):
        return _completed(nearer, attempt, in_force, stuck, steps - 1)[0], refusal
    blames_the_way = any(name in way for more in refusal.advice for name in more)
    for more in refusal.advice:
        if not attempt.can_try(more):
            if stuck and not blames_the_way:
                return way, refusal
            continue
        # Another nudge is another question, so it is never slipped into the advice.
        same_question = "kernel" not in way and set(more) <= _OF_PANEL | _OF_SETTINGS - {"kernel"}
        agrees = all(stuck and _is_lower(more[name], way[name]) for name in more if name in way)
        if agrees and (same_question or stuck):
            whole = _completed({**way, **more}, attempt, in_force, stuck, steps - 1)[0]
            if whole is not None:
                return whole if same_question else way, refusal
    return None, refusal


def _is_lower(value: Any, other: Any) -> bool:
    return type(value) is type(other) is int and value < other


def _halfway(way: Way, in_force: Settings) -> Way | None:
    """Half the rise, where the advice is to raise a count and there is room between."""
    (name, value), *others = way.items()
    now = getattr(in_force, name, None)
    if others or type(now) is not int or type(value) is not int or value <= now + 1:
        return None
    return {name: now + (value - now + 1) // 2}


def _amended(finding: Finding, way: Way, better: Way) -> Finding:
    def spell(part: dict[str, Any]) -> str:
        added = [name for name in better if name not in way] * (next(iter(way)) in part)
        return " and ".join(in_python({name: better[name]}) for name in (*part, *added))

    advice = [better if each == way else each for each in finding.advice]
    return replace(finding, text=replace(finding, advice=[way]).worded(spell), advice=advice)


def without_ways(finding: Finding, closed: list[Way]) -> Finding:
    """Less some ways out, and the sentences that advise nothing else."""
    kept = [way for way in finding.advice if way not in closed]

    def names(sentence: str, ways: list[Way]) -> bool:
        return Finding("", sentence, advice=ways).worded(lambda _: "") != sentence

    first, *rest = _SENTENCE_END.split(finding.text)
    rest = [each for each in rest if names(each, kept) or not names(each, closed)]
    return replace(finding, text=" ".join([first, *rest]), advice=kept)
