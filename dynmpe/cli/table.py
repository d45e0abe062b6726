"""The flags that say how to read a file, and which column plays which role."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

import dynmpe
from dynmpe.cli.flags import count, together
from dynmpe.cli.values import join_names, split_names
from dynmpe.core.errors import holding_back, warn

READING = ("encoding", "separator", "decimal", "dayfirst", "sheet", "header_row", "categorical")
_EITHER = ("unit", "cluster", "weight", "dropout", "ended", "final_outcome", "horizon")
_LONG_ONLY = ("time", "every", "late_entry", "gaps", "pooled")


def _column(flag: str, text: str) -> Any:
    return click.option(flag, metavar="COLUMN", help=text)


def _columns(flag: str, text: str, required: bool = False) -> Any:
    return click.option(flag, metavar="COLUMNS", multiple=True, required=required, help=text)


_keys = together(
    click.argument("file", type=click.Path(exists=True, path_type=Path)),
    click.option(
        "--unit",
        metavar="COLUMNS",
        help="Names the unit; long: one column, several, or none for a single series.",
    ),
    _column("--time", "Gives the period, in a long table."),
    click.option(
        "--every",
        type=click.Choice(["day", "week", "month", "quarter", "year", "period"]),
        help="Gather rows of events: sum the outcome, and average the rest.",
    ),
)
_following = together(
    _column("--cluster", "Groups correlated units."),
    _column("--weight", "Sampling weights."),
    click.option(
        "--dropout",
        type=click.Choice(["ended", "censored"]),
        help="Units that stop early are gone, or go on unobserved.",
    ),
    _column("--ended", "Marks the true ends within a censored panel."),
    click.option("--final-outcome", is_flag=True, help="The outcome is measured once, at the end."),
    count("--horizon", 1, None, "Keep only this many stages."),
    click.option("--late-entry", is_flag=True, help="Count stages from each unit's first row."),
    click.option(
        "--gaps",
        type=click.Choice(["refuse", "censor", "close"]),
        help="What to do where a unit skips periods.  [default: refuse]",
    ),
)
layout = together(
    _keys,
    _columns("--action", "The action; several for a vector. Wide: one for each stage.", True),
    _columns("--outcome", "The outcome. Wide: one for each stage, or one final outcome.", True),
    _columns("--covariates", "Measured before the action. Wide: repeat once for each stage."),
    _columns("--baseline", "Measured once, before the first action."),
    click.option(
        "--wide/--long",
        default=None,
        help="One row a unit, or a row a period.  [default: long with --unit or --time]",
    ),
    _following,
    click.option(
        "--pooled", is_flag=True, help="Long series on a calendar: the effect per period."
    ),
    count("--block-units", 1, None, "Read Parquet in blocks of about this many units."),
)
long_layout = together(
    _keys,
    _columns("--action", "The action; with several, each gets its own answer.", True),
    _columns("--outcome", "Measured after the action.", True),
    _columns("--covariates", "Measured before the action."),
    _following,
    click.option(
        "--pooled/--no-pooled",
        default=None,
        help="The effect per period in long series, or else that on each unit's total.",
    ),
)
reading = together(
    click.option("--encoding", help="Of a text file, such as cp1250."),
    click.option("--separator", metavar="CHAR", help="Between the cells of a text file; or tab."),
    click.option("--decimal", type=click.Choice([".", ","]), metavar="CHAR", help="'.' or ','."),
    click.option("--dayfirst/--monthfirst", default=None, help="How to read 01/02/2024."),
    click.option("--sheet", help="Of a workbook: its name, or its position counted from 1."),
    count("--header-row", 1, None, "The row that holds the column names, counted from 1."),
    _columns("--categorical", "Categories that look like numbers."),
)


def open_panel(given: Mapping[str, Any], needs_decisions: bool = True) -> Any:
    """The Panel, or PartitionedPanel, that the `layout` and `reading` flags describe.

    A pooled folder is read in memory if the command `needs_decisions`, which blocks do not keep.
    """
    wide = _is_wide(given)
    roles = _wide_roles(given) if wide else _long_roles(given)
    roles |= {name: given[name] for name in _EITHER}
    if not wide and len(names := split_names(given["unit"] or "")) > 1:
        roles["unit"] = names
    reread = given["decimal"] or given["categorical"] or given["dayfirst"] is not None
    in_blocks = given["file"].is_dir() and not (
        wide
        or reread
        or given["every"]
        or not given["unit"]
        or (given["pooled"] and needs_decisions)
    )
    if in_blocks or given["block_units"] is not None:
        _refuse(given, READING, "is not for Parquet read in blocks")
        _refuse(given, ("every",), "needs the log in memory: leave out --block-units")
        if wide:
            raise click.UsageError("Data read in blocks must be long: give --unit and --time.")
        return dynmpe.PartitionedPanel(given["file"], block_units=given["block_units"], **roles)
    build = dynmpe.Panel.from_wide if wide else dynmpe.Panel.from_long
    with holding_back() as doubts:
        table = read(given)
    warn(*doubts)
    if given["unit"] in table.columns:  # its name may hold a comma
        roles["unit"] = given["unit"]
    panel = build(table, **roles)
    panel.findings = (*doubts, *panel.findings)
    panel.origin = panel.origin._replace(source=given["file"].absolute().name)
    return panel


def long_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options of `Panel.from_long` that the `long_layout` flags set."""
    if len(outcomes := join_names(given["outcome"])) != 1:
        raise click.UsageError(
            "Give one --outcome. For a row a unit, use `dynmpe estimate --wide`."
        )
    units = split_names(given["unit"] or "")
    return {
        "unit": units if len(units) > 1 else given["unit"],
        "time": given["time"],
        "action": join_names(given["action"]),
        "outcome": outcomes[0],
        "covariates": join_names(given["covariates"]),
        **{name: given[name] or None for name in (*_EITHER, *_LONG_ONLY) if name != "unit"},
        "pooled": given["pooled"],
    }


def _is_wide(given: Mapping[str, Any]) -> bool:
    if given["wide"] is not None:
        return bool(given["wide"])
    if given["time"] is None and given["unit"] and len(join_names(given["action"])) > 1:
        raise click.UsageError(
            "There are several actions and no --time. Add --wide if they are successive stages, "
            "--time for a row a period, or --long if they are one action in a single period."
        )
    return given["time"] is None and given["unit"] is None


def _long_roles(given: Mapping[str, Any]) -> dict[str, Any]:
    if given["unit"] is None and given["time"] is None:
        raise click.UsageError("A long table needs --unit, or --time if it is a single series.")
    outcomes = join_names(given["outcome"])
    if len(outcomes) != 1:
        raise click.UsageError(
            "A long table has one --outcome column. With a column for each stage, use --wide."
        )
    return {
        "action": join_names(given["action"]),
        "outcome": outcomes[0],
        "covariates": join_names([*given["covariates"], *given["baseline"]]),
        **{name: given[name] for name in _LONG_ONLY if given[name]},
    }


def _wide_roles(given: Mapping[str, Any]) -> dict[str, Any]:
    _refuse(given, _LONG_ONLY, "is for long tables, with --unit and --time")
    groups = [split_names(text) for text in given["action"]]
    actions: list[Any] = groups[0] if len(groups) == 1 else groups
    covariates = [split_names(text) for text in given["covariates"]]
    if len(actions) == 1 and covariates:
        covariates = [join_names(given["covariates"])]
    if len(covariates) not in (0, len(actions)):
        raise click.UsageError(
            f"This wide table has {len(actions)} stages, so give --covariates once for each, as in "
            "--covariates x1,z1 --covariates x2,z2 (or '' for a stage with none). Columns "
            "measured once, at the start, go in --baseline."
        )
    return {
        "action": actions,
        "outcome": join_names(given["outcome"]),
        "covariates": covariates,
        "baseline": join_names(given["baseline"]),
    }


def read(given: Mapping[str, Any]) -> Any:
    """The table in the file, as the `reading` flags say."""
    options = {name: given[name] for name in READING}
    options["categorical"] = join_names(given["categorical"])
    if given["sheet"] is not None and given["sheet"].isdecimal() and len(given["sheet"]) < 3:
        options["sheet"] = int(given["sheet"])  # a longer number is a name, such as 2024
    return dynmpe.read_table(given["file"], **options)


def _refuse(given: Mapping[str, Any], names: tuple[str, ...], reason: str) -> None:
    for name in names:
        if given[name]:
            raise click.UsageError(f"--{name.replace('_', '-')} {reason}.")
