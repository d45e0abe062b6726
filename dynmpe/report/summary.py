"""What a result says, in the order that a terminal, a notebook and a page share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from dynmpe.core.findings import Finding
from dynmpe.design.description import Description
from dynmpe.report import grounds
from dynmpe.report.answer import Answer
from dynmpe.report.asked import Workings
from dynmpe.report.findings import in_plain_words
from dynmpe.report.lead import Lead
from dynmpe.report.tables import aligned, cells, label_lags, plain_cells
from dynmpe.report.verdict import CANNOT_TELL, Verdict, verdict_of
from dynmpe.report.wording import paragraph, printable

NO_WARNINGS = (
    "No check raised a warning. That is not proof: the checks see only what is in the log."
)


class Text(str):
    """A string that shows as it prints, in a REPL and a notebook too."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


@dataclass(frozen=True, eq=False)
class Digest:
    """A result's answer and main tables, and the words for them.

    Attributes:
        lead: The effect per unit of action, which comes first if there is one; else `why_no_lead`.
        robustness, multiples: As `robustness_value` and `multiples` of `Sensitivity`.
    """

    answer: Answer
    lead: Lead | None
    why_no_lead: str | None
    findings: tuple[Finding, ...]
    clusters: int
    estimators: pd.DataFrame
    lags: pd.DataFrame
    robustness: float
    multiples: Mapping[str, float]

    @property
    def settings(self) -> Description:
        return self.answer.settings

    @property
    def warnings(self) -> list[str]:
        return [finding.text for finding in self.findings]

    @cached_property
    def verdict(self) -> Verdict:
        return verdict_of(self.answer, self.lead, self.findings)

    @property
    def settled(self) -> bool:
        return self.verdict.word != CANNOT_TELL

    @property
    def first(self) -> Lead | Answer:
        """What the top of the page speaks of."""
        return self.lead or self.answer

    @cached_property
    def workings(self) -> Workings | None:
        asked = self.answer.profile.asked
        return None if asked is None else Workings(asked, self.answer, self.lead)

    def sentence(self) -> str:
        return self.first.sentence(self.verdict.doubted)

    def remark(self) -> str | None:
        return self.lead.remark() if self.lead else self.answer.elasticity()

    def of_nudges(self) -> str:
        """The paper's estimand, where it comes second."""
        parts = (
            self.answer.sentence(self.verdict.doubted),
            self.lead.action_moves() if self.lead else None,
        )
        return " ".join(filter(None, [*parts, self.answer.reach()]))

    def plain(self, text: str) -> str:
        return in_plain_words(text, self.settings)

    def named(self, text: str) -> str:
        """A kernel without words of its own is not shown as code."""
        return text.replace(f" by {self.settings.kernel}", " in the chosen way")

    def notes(self) -> list[str]:
        why = (
            self.why_no_lead
            and f"The answer is not put per unit of action, because {self.why_no_lead}."
        )
        return [*self.answer.notes(), *filter(None, [why])]

    def path_title(self) -> str | None:
        """What the path shows, if it has more rows than the top of the page."""
        if not self.lead or len(self.lead.path) < 3:
            return None
        measure = self.answer.subject + " (in %)" * self.lead.in_percent
        return (
            f"The change in {measure} with {self.lead.step.state} from now on, by {self.lead.noun}."
        )

    def path_cells(self) -> pd.DataFrame:
        assert self.lead is not None
        return plain_cells(label_lags(self.lead.path, self.settings), self.answer.level)

    def extent(self) -> str:
        answer = self.answer
        return grounds.extent(self.settings, answer.profile, answer.units, answer.horizon)

    def rests_on(self) -> dict[str, str]:
        settings, profile = self.settings, self.answer.profile
        lines = {
            "Log": self.extent(),
            "Rows": grounds.rows(settings, profile),
            "Adjusted for": grounds.adjustment(settings, profile, self.answer.horizon),
            "Hidden factors": grounds.confounding(
                settings, bool(self.answer.effect.sign), self.robustness, self.multiples
            ),
        }
        return {name: text for name, text in lines.items() if text}

    def method(self) -> str:
        return grounds.method(self.settings, self.clusters)

    def timing(self) -> str | None:
        """What the table by lag shows, if there is one."""
        if len(self.lags) == 1:
            return None
        change = f"The change in {self.answer.measure}"
        if self.settings.final_outcome:
            return f"{change}, which comes once, at the end, by when the nudge is made."
        return f"{change}, {self.answer.nouns.timing}"

    def lag_cells(self) -> pd.DataFrame:
        lags = label_lags(self.answer.in_measure(self.lags), self.settings)
        return plain_cells(lags, self.answer.level)

    def estimator_cells(self) -> pd.DataFrame:
        marked = self.estimators["ignores_nuisance_error"].items()
        labels = pd.Index([f"{name}{'*' * int(mark)}" for name, mark in marked])
        return cells(self.estimators.set_axis(labels), self.answer.level)

    def to_dict(self) -> dict[str, Any]:
        return {
            "verdict": self.verdict.word,
            "sentence": self.sentence(),
            "per_action": self.lead and self.lead.to_dict(),
            **self.answer.to_dict(self.first.elasticities),
        }

    def text(self, warnings_line: str | None = None) -> Text:
        """`warnings_line` stands for warnings that are shown elsewhere."""
        answer = self.answer
        opening = f"{self.sentence()} {answer.guess() or ''}"
        blocks = [paragraph(self.first.question()), paragraph(opening), aligned(self.first.table())]
        blocks.append(paragraph(self.remark() or ""))
        blocks.append(paragraph(f"Verdict: {self.verdict.word}. {self.verdict.reason}"))
        if not self.findings:
            blocks.append(paragraph(NO_WARNINGS))
        else:
            blocks.append(warnings_line or bullets("Warnings:", self.warnings))
        if (workings := self.workings) is not None:
            if (comparison := workings.comparison()) is not None:
                opening = f"{workings.comparison_title()} {workings.why_they_differ()}"
                blocks += [paragraph(opening), aligned(comparison)]
            if choices := [f"{topic}: {text}" for topic, text in workings.choices().items()]:
                blocks.append(bullets("What was chosen:", choices))
        if title := self.path_title():
            blocks += [paragraph(title), aligned(self.path_cells())]
        if self.lead:
            blocks += [
                paragraph(answer.question()),
                paragraph(self.of_nudges()),
                aligned(answer.table()),
            ]
        else:
            blocks.append(paragraph(answer.reach() or ""))
        # The lead has said as much as two rows would, and its path says more than the lags.
        if (timing := self.timing()) and not title and (not self.lead or len(self.lags) > 2):
            blocks += [paragraph(timing), aligned(self.lag_cells())]
        lines = self.rests_on() | {"Method": self.method()}
        blocks.append(bullets("What it rests on:", [f"{k}: {text}" for k, text in lines.items()]))
        blocks.append(bullets("How to read it:", self.notes() + answer.analyst_notes()))
        blocks.append(command_block(workings) if workings else "")
        return Text("\n\n".join(filter(None, blocks)))


def command_block(workings: Workings) -> str:
    """The command stays on one line, so that it can be copied."""
    command = workings.command()
    return workings.command_title() + (f"\n  {printable(command)}" if command else "")


def bullets(title: str, texts: Sequence[str]) -> str:
    return "\n".join([title, *(paragraph(text, "- ") for text in texts)])
