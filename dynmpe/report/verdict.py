"""Up, down, or cannot tell; and what would help."""

from collections.abc import Sequence
from typing import NamedTuple

from scipy.special import ndtri

from dynmpe.core.findings import Finding
from dynmpe.report.answer import Answer
from dynmpe.report.figures import Interval
from dynmpe.report.findings import undermining
from dynmpe.report.lead import Lead
from dynmpe.report.wording import count, rounded

CANNOT_TELL = "cannot tell"
_WORDS = {1: "up", -1: "down"}
_POWER = 0.8


class Verdict(NamedTuple):
    """It is `doubted` if the figures have a sign, or might, that is not to be relied on."""

    word: str
    reason: str
    doubted: bool = False


def verdict_of(answer: Answer, lead: Lead | None, findings: Sequence[Finding]) -> Verdict:
    """On the lasting effect per unit of action, or without one on the effect of the nudge."""
    figure = lead.lasting if lead else answer.effect
    sign, doubts = figure.sign, undermining(findings, answer.settings, figure.clearance)
    warning, it = ("warnings", "them") if len(findings) > 1 else ("warning", "it")
    if doubts:
        figures = f"point {_WORDS[sign]}, but" if sign else "allow a rise or a fall, and"
        reason = (
            f"The figures {figures} the {warning} below could make them wrong. Deal with {it} and "
            "estimate again, or run a randomised test, which `dynmpe plan` can size."
        )
        return Verdict(CANNOT_TELL, reason, doubted=True)
    if not sign:
        return Verdict(CANNOT_TELL, _what_it_rules_out(answer, lead))
    if answer.nudge.large and answer.size is not None and not (lead and lead.step.each):
        reason = (
            f"A small step this way moves {answer.subject} {_WORDS[sign]}, but this one is large "
            "beside the variation in the log, so the figures only extend a straight line. Use "
            "`dynmpe change`, or a smaller size."
        )
        return Verdict(CANNOT_TELL, reason, doubted=True)
    proviso = (
        "if the logging policy is the one that you gave"
        if answer.settings.policy
        else f"unless something not adjusted for drove both {answer.action.quantity} and "
        f"{answer.subject}"
    )
    reason = f"The whole range lies {'above' if sign > 0 else 'below'} zero. That holds {proviso}."
    if (lags := _last_lag_counted(answer, findings)) is not None:
        reason += f" Effects {_later_than(lags)} a nudge are not counted, and could change it."
    caution = f" The {warning} below could change the size, but hardly the sign."
    return Verdict(_WORDS[sign], reason + caution * bool(findings))


def _what_it_rules_out(answer: Answer, lead: Lead | None) -> str:
    figure: Interval = lead.lasting if lead else answer.percent or answer.effect
    suffix = lead.suffix if lead else "%" * bool(answer.percent)
    detectable = (figure.high - figure.low) / 2 + ndtri(_POWER) * figure.error
    fall, rise = (end.lstrip("+-") for end in figure.shown(suffix)[1].split(" to "))
    text = (
        f"The log allows a rise or a fall, but rules out a fall of over {fall} and a rise of over "
        f"{rise}. It could easily miss a change under {rounded(detectable, detectable)}{suffix}. "
        f"More {answer.nouns.more}, or deliberate variation in {answer.action.quantity}, would "
        "help: `dynmpe plan` says how much."
    )
    now = lead.now if lead else answer.first_lag.times(answer.nudge.size)
    if now and now.sign and answer.repeats:
        text += f" In the period of the nudge alone, {answer.subject} goes {_WORDS[now.sign]}."
    return text


def _last_lag_counted(answer: Answer, findings: Sequence[Finding]) -> int | None:
    """None unless later effects are left out, and are not known to have died away."""
    lags = answer.settings.max_lag
    if answer.settings.pooled:
        return lags if not lags or any(f.code == "effect-continues" for f in findings) else None
    return lags if lags is not None and lags < answer.horizon - 1 else None


def _later_than(lags: int) -> str:
    return f"more than {count(lags, 'period')} after" if lags else "after the period of"
