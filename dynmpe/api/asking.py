"""The entry point that needs only the roles of the columns."""

import os
from collections.abc import Hashable
from typing import Any

from dynmpe.asking.answering import answer, examine
from dynmpe.asking.question import Question
from dynmpe.core.errors import OptionError, holding_back
from dynmpe.data.panel import Names, Panel
from dynmpe.data.tables import as_frame
from dynmpe.results.answers import Answers


def ask(
    source: Any,
    *,
    unit: Names = None,
    time: Hashable = None,
    action: Names,
    outcome: Hashable,
    covariates: Names = (),
    **options: Any,
) -> Any:
    """Estimate what nudging the action would do, and choose every option that is not given.

    The choices rest on the log's shape and on the checks that need no fit, never on the estimate.
    The summary gives the reason for each, a regression's figure, and the command that repeats it.

    Args:
        source: A long table: a pandas or polars DataFrame, an Arrow table, or the path of a file.
        unit, time, outcome, covariates: As in `Panel.from_long`. A single series has no unit.
        action: A column or an expression. With a list, each is nudged while the others are held.
        **options: Any of `Panel.from_long`, of `estimate`, or of a kernel, such as `where`. Each
            is kept. With `kernel`, nothing more is chosen about the nudge.

    Returns:
        A `Result`. For several actions, `Answers`: a result for each, by its name.

    Raises:
        DataError: The data cannot identify the effect, or only you know what it takes to go on.
        OptionError: An option or a name is not valid.
    """
    if isinstance(source, Panel):
        raise OptionError("ask takes a table or a file. Give a Panel to dynmpe.estimate.")
    roles = {"unit": unit, "time": time, "action": action, "outcome": outcome}
    file = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    question = Question.of(roles | {"covariates": covariates} | options, file)
    with holding_back() as doubts:
        table = as_frame(source, deep=False)
    results = answer(examine(table, question, doubts), doubts)
    return Answers(results) if len(results) > 1 else results.popitem()[1]
