"""Which findings leave a verdict standing, and how to put one for a reader who runs nothing."""

import re
from collections.abc import Sequence

from dynmpe.core.findings import Finding
from dynmpe.design.description import Description

# How many times as wide the interval could really be under each finding. A code that is not here,
# a plugin's included, casts doubt on what is compared, and so could change any sign.
_WIDENING = {
    # The answer is rough or narrow, and its interval says so.
    1: "few-periods few-units little-variation rows-left-out similar-levels uneven-periods "
    "wild-cell",
    # The interval may be too narrow, or a limited share of the decisions is extrapolated.
    2: "action-held atom atom-at-bound coarse-grid concentrated-variance effect-continues "
    "extreme-censoring extreme-weights hard-edge level-rare moving-edge rare-outcome short-series",
    # The models leave a bias, which these checks find once it is a standard error or a few.
    3: "blocks-unchecked imbalance learner-bias many-stages shared-bias small-blocks",
}
_WIDENING_OF = {code: times for times, codes in _WIDENING.items() for code in codes.split()}
_OPTION = re.compile(r"\b\w+=(?!=)|(?<![\w-])--[a-z]|\b[A-Z][a-z]\w*\(|\.astype\(")


def undermining(
    findings: Sequence[Finding], settings: Description, clearance: float
) -> list[Finding]:
    """Those that could change the sign of a figure with this `Interval.clearance`."""
    widening = dict(_WIDENING_OF)
    # An effect that never dies away is also the mark of a lasting trait, unless that is ruled out.
    if settings.unit_effects or settings.policy:
        widening["effect-continues"] = 1
    needed = (widening.get(finding.code, float("inf")) for finding in findings)
    return [f for f, times in zip(findings, needed, strict=True) if times > max(clearance, 1)]


def in_plain_words(text: str, settings: Description) -> str:
    """A finding's cause, without its options, its code or its quotation marks."""
    text = text.replace(settings.kernel or "\0", "the nudge")
    kept = []
    for sentence in re.split(r"(?<=\.) (?=[A-Zt])", text):
        if option := _OPTION.search(
            sentence
        ):  # a cause may stand before it, in a clause of its own
            sentence = "".join(re.findall(r"^(.*)[:;] ", sentence[: option.start()]))
            sentence = f"{sentence}." if len(sentence.split()) > 6 else ""
        kept += [sentence[0].upper() + sentence[1:]] if sentence else []
    plain = re.sub(r"(?<!\w)'([^']*)'(?!\w)", r"\1", " ".join(kept))
    return plain or "A check raised a doubt, which the part for the analyst explains."
