"""The words in which a report speaks of each design."""

from typing import NamedTuple

LATER = "later"  # the label of all lags past those that have a row


class Nouns(NamedTuple):
    """Fields in braces are filled in by the report.

    Attributes:
        scored: What the scores stand for, and `rows` what a table counts of them.
        size: What the size of a study counts, and `pilot` the pilot's size in words.
        more: What a log needs more of, to be more precise.
        each: What one figure is for, and `per` what follows an amount.
        when: When a finite nudge is made, and `at_stages` where a finding holds.
        once: What follows that nudge in a sentence, and what follows its effect.
        average, whole: The labels of the average effect and of the whole log's.
        timing: What the table by lag shows.
    """

    scored: str
    rows: str
    size: str
    pilot: str
    more: str
    each: str
    per: str
    when: str
    once: tuple[str, str]
    at_stages: str
    average: str
    whole: str
    timing: str
    no_size_detects: str
    too_large_a_study: str


OF_STAGES = Nouns(
    scored="units",
    rows="units",
    size="units",
    pilot="{size:,} units",
    more="units",
    each="one unit",
    per="",
    when="at each stage that is nudged",
    once=("", ""),
    at_stages=" at stage{s} {at}",
    average="Average unit{span}",
    whole="such unit",
    timing="by when it comes. An analysis of one period sees the first row only.",
    no_size_detects="No size would",
    too_large_a_study=(
        "A bias too small to matter in the pilot may outweigh so small a standard error."
    ),
)
OF_PERIODS = Nouns(
    scored="decisions",
    rows="rows",
    size="periods",
    pilot="{size:,} periods of {units:,} units",
    more="periods or units",
    each="one unit and period of noise",
    per=" a period",
    when="in one period",
    once=(", in one period,", ", in all"),
    at_stages="",
    average="Average unit, per period",
    whole="row",
    timing=(
        "by periods since a nudge. Once the running total levels off, it is what a lasting nudge "
        "does in each period, if nothing is discounted."
    ),
    no_size_detects="More periods may never do, since the effect seems to differ between units",
    too_large_a_study=(
        "Lasting differences between units, which more periods do not average out, may keep the "
        "standard error larger than planned."
    ),
)
