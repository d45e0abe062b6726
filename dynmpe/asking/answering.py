"""Choose the options, estimate, and put the choices on the record."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from dynmpe.asking.choosing import Chooser, Settled, read_as
from dynmpe.asking.command import flags_of
from dynmpe.asking.question import Question
from dynmpe.asking.reasons import choices_of
from dynmpe.asking.regression import regression_of
from dynmpe.core.errors import DataError, warn
from dynmpe.core.findings import Finding
from dynmpe.data.events.log import EventLog
from dynmpe.data.tables import as_frame
from dynmpe.design.profile import Asked, Choice
from dynmpe.results.record import Record
from dynmpe.results.result import Result
from dynmpe.runner.dose import dose_of
from dynmpe.runner.run import run

_OTHERS_HELD = Choice(
    topic="Other actions",
    choice="covariates, held in the period of a nudge and later set by today's policy",
    reason="each action has its own fit, since a joint one can credit it with another's effect",
)


def examine(
    table: pd.DataFrame, question: Question, doubts: Sequence[Finding]
) -> dict[str, Settled]:
    """The options for each action, before any is fitted. `doubts` arose in reading the table."""
    warn(*doubts)
    examined, several = {}, len(question.actions) > 1
    source = EventLog(as_frame(table, deep=False)) if "every" in question.layout else table
    for action in question.actions:
        try:
            settled = Chooser(source, question.about(action)).settle()
        except DataError as error:
            raise DataError(error.finding.after(f"For {action!r}: " * several)) from None
        # Decisions are many times the size of the log, so those of all actions are not held.
        examined[str(action)] = settled._replace(decisions=None) if several else settled
    return examined


def answer(
    examined: Mapping[str, Settled], doubts: Sequence[Finding], client: Any = None
) -> dict[str, Result]:
    """A result for each action.

    Each has its own fit, since its weights need its law given the others. One law for all as a
    vector misses how they depend on one another, and one outcome model for all saves no time.
    """
    several, results = len(examined) > 1, {}
    for name, settled in examined.items():
        record = _record(settled, client, several)
        warn(*(each.after(f"For {name!r}: " * several) for each in record.findings))
        results[name] = Result(replace(record, findings=(*doubts, *record.findings)))
    return results


def _record(settled: Settled, client: Any, one_of_several: bool) -> Record:
    question, panel, draft = settled.question, settled.panel, settled.draft
    where = {"client": client or settled.settings.client}
    decisions = settled.decisions and settled.decisions.under(**where)
    done = run(panel, replace(settled.settings, **where), decisions)
    settings, regression = done.record.settings, None
    if dose := dose_of(done.analysis)[0]:
        action, outcome = (read_as(role, panel, question.given) for role in ("action", "outcome"))
        logarithms = action.is_log, outcome.is_log
        regression = regression_of(panel, dose, settings.max_lag or 0, logarithms)
    options = draft.layout(question) | draft.fitting(question)
    asked = Asked(
        choices=(*choices_of(settled, settings), *[_OTHERS_HELD] * one_of_several),
        file=question.file,
        flags=flags_of(options, draft.nudge(question), question.typed),
        regression=regression,
    )
    assert done.record.profile is not None
    source = question.file and Path(question.file).absolute().name
    profile = done.record.profile.model_copy(update={"asked": asked, "source": source})
    return replace(done.record, profile=profile)
