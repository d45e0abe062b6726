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
from dynmpe.report.tables import aligned, cells, label_lags, plain_cells
from dynmpe.report.verdict import CANNOT_TELL, Verdict, verdict_of
from dynmpe.report.wording import paragraph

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
        robustness, multiples: As `robustness_value` and `multiples` of `Sensitivity`.
    """

    answer: Answer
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
        return verdict_of(self.answer, self.findings)

    @property
    def settled(self) -> bool:
        return self.verdict.word != CANNOT_TELL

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
        return {"verdict": self.verdict.word, **self.answer.to_dict()}

    def text(self, warnings_line: str | None = None) -> Text:
        """`warnings_line` stands for warnings that are shown elsewhere."""
        answer = self.answer
        lead = f"{answer.sentence(self.settled)} {answer.guess() or ''}"
        blocks = [paragraph(answer.question()), paragraph(lead), aligned(answer.table())]
        blocks.append(paragraph(answer.elasticity() or ""))
        blocks.append(paragraph(f"Verdict: {self.verdict.word}. {self.verdict.reason}"))
        if not self.findings:
            blocks.append(paragraph(NO_WARNINGS))
        else:
            blocks.append(warnings_line or bullets("Warnings:", self.warnings))
        blocks.append(paragraph(answer.reach() or ""))
        if timing := self.timing():
            blocks += [paragraph(timing), aligned(self.lag_cells())]
        lines = self.rests_on() | {"Method": self.method()}
        blocks.append(bullets("What it rests on:", [f"{k}: {text}" for k, text in lines.items()]))
        blocks.append(bullets("How to read it:", answer.notes()))
        return Text("\n\n".join(filter(None, blocks)))


def bullets(title: str, texts: Sequence[str]) -> str:
    return "\n".join([title, *(paragraph(text, "- ") for text in texts)])
