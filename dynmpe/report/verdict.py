"""Up, down, or cannot tell; and what would help."""

from collections.abc import Sequence
from typing import NamedTuple

from scipy.special import ndtri

from dynmpe.core.findings import Finding
from dynmpe.report.answer import Answer
from dynmpe.report.findings import undermining
from dynmpe.report.wording import count, rounded

CANNOT_TELL = "cannot tell"
_WORDS = {1: "up", -1: "down"}
_POWER = 0.8


class Verdict(NamedTuple):
    word: str
    reason: str


def verdict_of(answer: Answer, findings: Sequence[Finding]) -> Verdict:
    sign, doubts = answer.effect.sign, undermining(findings, answer.settings)
    warning, it = ("warnings", "them") if len(findings) > 1 else ("warning", "it")
    if doubts:
        figures = f"point {_WORDS[sign]}, but" if sign else "allow a rise or a fall, and"
        return Verdict(
            CANNOT_TELL,
            f"The figures {figures} the {warning} below could make them wrong. Deal with {it} and "
            "estimate again, or run a randomised test, which `dynmpe plan` can size.",
        )
    if not sign:
        return Verdict(CANNOT_TELL, _what_would_help(answer))
    if answer.nudge.large and answer.size is not None:
        return Verdict(
            CANNOT_TELL,
            f"A small step this way moves {answer.subject} {_WORDS[sign]}, but this one is large "
            "beside the variation in the log, so the figures only extend a straight line. Use "
            "`dynmpe change`, or a smaller size.",
        )
    proviso = (
        "if the logging policy is the one that you gave"
        if answer.settings.policy
        else f"unless something not adjusted for drove both {answer.action.quantity} and "
        f"{answer.subject}"
    )
    side = "above" if sign > 0 else "below"
    reason = f"The whole range lies {side} zero. That holds {proviso}."
    if (lags := _last_lag_counted(answer, findings)) is not None:
        reason += f" Effects {_later_than(lags)} a nudge are not counted, and could change it."
    return Verdict(_WORDS[sign], reason + f" Read the {warning} below." * bool(findings))


def _what_would_help(answer: Answer) -> str:
    figure, suffix = (answer.percent, "%") if answer.percent else (answer.effect, "")
    detectable = (figure.high - figure.low) / 2 + ndtri(_POWER) * figure.error
    text = (
        f"The log allows a rise or a fall. It could easily miss a change under "
        f"{rounded(detectable, detectable)}{suffix}. More {answer.nouns.more}, or deliberate "
        f"variation in {answer.action.quantity}, would help: `dynmpe plan` says how much."
    )
    now = answer.first_lag.times(answer.nudge.size).sign
    if now and answer.repeats:
        text += f" In the period of the nudge alone, {answer.subject} goes {_WORDS[now]}."
    return text


def _last_lag_counted(answer: Answer, findings: Sequence[Finding]) -> int | None:
    """None unless later effects are left out, and are not known to have died away."""
    lags = answer.settings.max_lag
    if answer.settings.pooled:
        return lags if not lags or any(f.code == "effect-continues" for f in findings) else None
    return lags if lags is not None and lags < answer.horizon - 1 else None


def _later_than(lags: int) -> str:
    return f"more than {count(lags, 'period')} after" if lags else "after the period of"
