"""Tables of effects as text."""

from collections.abc import Sequence

import pandas as pd

from dynmpe.design.description import Description
from dynmpe.design.nouns import LATER
from dynmpe.engine.score import HEADLINE
from dynmpe.report import wording
from dynmpe.report.wording import number

_ERRORS = ("std_error", "cumulative_std_error")
_LIMITS = (("conf_low", "conf_high"), ("cumulative_low", "cumulative_high"))


def scaled(table: pd.DataFrame, factor: float) -> pd.DataFrame:
    """A table of effects for `factor` times the nudge."""
    changed = {name: factor * table[name] for name in ("estimate", "cumulative") if name in table}
    changed |= {name: abs(factor) * table[name] for name in _ERRORS if name in table}
    for pair in (pair for pair in _LIMITS if pair[0] in table):
        ends = pair if factor > 0 else pair[::-1]
        changed |= {name: factor * table[end] for name, end in zip(pair, ends, strict=True)}
    return table.assign(**changed)


def label_lags(table: pd.DataFrame, settings: Description) -> pd.DataFrame:
    """A table by lag with its rows named in words."""
    if settings.final_outcome:
        first, other, last = "last period", "{} earlier", "earlier periods"
    else:
        first, other, last = "same period", "{} later", "later periods"
    labels = [{0: first, LATER: last}.get(lag, other.format(lag)) for lag in table.index]
    return table.set_axis(pd.Index(labels))


def label_stages(table: pd.DataFrame, periods: Sequence[str], time: str | None) -> pd.DataFrame:
    """A table by stage with the user's names for the periods, if all units share them."""
    if len(periods) != len(table):
        return table
    return table.set_axis(pd.Index(map(wording.period_label, periods), name=time or "period"))


def plain_cells(table: pd.DataFrame, level: float) -> pd.DataFrame:
    """`cells` for a reader who wants no errors or p-values."""
    shown = cells(table, level, digits=2).drop(columns=["std. error", "p-value"], errors="ignore")
    return shown.rename(columns={"estimate": "change"})


def cells(table: pd.DataFrame, level: float, digits: int = 3) -> pd.DataFrame:
    """A table of effects as text, every row to the place that shows `digits` of the error."""
    errors = table["std_error"]
    scale = errors.iloc[0] if table.index[0] == HEADLINE else errors[errors > 0].median()
    scale *= 10 ** (3 - digits)
    shown = table[["estimate", "std_error", "conf_low", "conf_high"]].map(number, error=scale)
    interval = (shown["conf_low"] + " to " + shown["conf_high"]).where(errors.notna(), "too few")
    columns = {
        "estimate": shown["estimate"],
        "std. error": shown["std_error"],
        f"{100 * level:g}% interval": interval,
    }
    if "p_value" in table:
        columns["p-value"] = table["p_value"].map(wording.p_value_text)
    for size in {"units", "rows"} & set(table):
        columns[size] = table[size].map("{:,}".format)
    if "cumulative" in table:
        total = table[["cumulative", "cumulative_low", "cumulative_high"]].map(number, error=scale)
        del columns["std. error"], columns["p-value"]
        columns["running total"] = total["cumulative"]
        columns["its interval"] = total["cumulative_low"] + " to " + total["cumulative_high"]
    return pd.DataFrame({name: list(text) for name, text in columns.items()}, table.index)


def aligned(table: pd.DataFrame) -> str:
    rows = [["", *table.columns], *map(list, table.itertuples())]
    rows = [[wording.printable(cell) for cell in row] for row in rows]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join(
        "   ".join([label.ljust(first), *map(str.rjust, row, widths)]) for label, *row in rows
    )
