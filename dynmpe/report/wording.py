"""Numbers and settings in plain words."""

import math
import re
import textwrap
from collections.abc import Sequence

import pandas as pd

from dynmpe.design.description import Description

_WIDTH = 88
_SCALES = ((1e6, "million"), (1e9, "billion"), (1e12, "trillion"))


def number(value: float, error: float) -> str:
    """`value` to the decimal place that shows three digits of `error`."""
    if not math.isfinite(value):
        return "n/a" if math.isnan(value) else str(value)
    if not (0 < error < math.inf and abs(value) < 1e9 * error):
        return f"{value:.6g}"
    decimals = 2 - math.floor(math.log10(error))
    if decimals > 9 or abs(value) >= 1e12:
        return f"{value:.4g}"
    return f"{value:z,.{max(decimals, 0)}f}"


def rounded(value: float, error: float, signed: bool = False) -> str:
    """`value` to two digits of `error`, in millions or billions if it is that large."""
    for scale, word in _SCALES:
        if scale <= abs(value) < 1000 * scale:
            return f"{rounded(value / scale, error / scale, signed)} {word}"
    if math.isfinite(value) and 0 < error < math.inf:
        value = round(value, 1 - math.floor(math.log10(error)))
    return ("+" if signed and value > 0 else "") + number(value, 10 * error)


def figure(value: float) -> str:
    """A chosen amount, such as 0.05 or 1,000."""
    return f"{value:,.0f}" if 1e6 <= abs(value) < 1e12 else f"{value:,.6g}"


def p_value_text(p_value: float) -> str:
    return "<0.001" if p_value < 0.001 else number(p_value, 0.1)


def paragraph(text: str, bullet: str = "") -> str:
    """Text wrapped for a terminal."""
    return textwrap.fill(
        printable(text),
        _WIDTH,
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_long_words=False,
        break_on_hyphens=False,
    )


def printable(text: object) -> str:
    """Text without the control characters that a terminal, a page or an image would act on."""
    reordering = "\u202a-\u202e\u2066-\u2069"  # these could reverse the digits that follow
    return re.sub(f"[\x00-\x1f\x7f-\x9f{reordering}\ud800-\udfff\ufffe\uffff]", " ", str(text))


def label_of(key: object) -> str:
    """A row's label, with the parts of a combined one joined."""
    if isinstance(key, tuple | list):
        return ", ".join(map(label_of, key))
    if isinstance(key, pd.Interval) and key.closed == "right":
        if key.left == -math.inf:
            return f"up to {key.right}"
        return f"over {key.left}" if key.right == math.inf else f"{key.left} to {key.right}"
    return printable(key)


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def joined(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def period_label(text: object) -> str:
    """A period as the user wrote it: a date has no time of day."""
    return re.sub(r" 00:00:00([+-]\d\d:\d\d)?$", "", printable(text))


def nudge_of(settings: Description) -> str:
    return settings.nudge or f"nudging {settings.action} by {settings.kernel or 'the kernel'}"


def discounted(settings: Description) -> str:
    discount = settings.discount
    return "" if discount == 1 else f" (discounted by {discount:g} a period)"


def welfare_of(settings: Description, horizon: int) -> str:
    """What the effect of nudges at `horizon` stages is an effect on."""
    outcome, note = settings.outcome, discounted(settings)
    if horizon == 1 and settings.horizon > 1 and (lags := settings.max_lag):
        return f"{outcome} in that period and the next {count(lags, 'period')}{note}"
    if horizon == 1:
        return outcome
    if settings.final_outcome:
        when = "within" if settings.dropout else "after"  # units may end early
        return f"{outcome} {when} {horizon} periods{note}"
    return f"total {outcome} over {horizon} periods{note}"
