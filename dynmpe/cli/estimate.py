"""`dynmpe estimate`."""

from typing import Any

import click

import dynmpe
from dynmpe.cli import flags, showing, table
from dynmpe.cli.command import Command
from dynmpe.cli.paths import check_outputs
from dynmpe.cli.scheduler import connected
from dynmpe.cli.values import build


@click.command(cls=Command)
@table.layout
@flags.with_options("--kernel", "The nudge.", default="shift")
@flags.policy
@flags.fitting
@table.reading
@showing.options
def estimate(**given: Any) -> Any:
    """Estimate the effect of a nudge from a file.

    FILE is a CSV, TSV, JSON, Parquet, Excel, ods, Stata, SPSS or SAS file, or a folder of Parquet
    files to be read in blocks. COLUMNS are separated by commas. In a long table, the action, the
    outcome and covariates may be expressions, such as 'log(price / cpi)'. `dynmpe plugins` lists
    kernels and learners.

    \b
    Long, with a row for each unit and period:
      dynmpe estimate log.csv --unit id --time week --action price --outcome sales --covariates x,z

    \b
    Wide, with a row a unit:
      dynmpe estimate trial.csv --action dose1,dose2 --outcome y --covariates x1 --covariates x2
    """
    from dynmpe.core.traits import KernelTraits, traits
    from dynmpe.report.nudge import check_size

    check_outputs({"--report": given["report"], "--save": given["save"]}, given["file"])
    options = flags.fitting_options(given)
    options["kernel"] = build("kernel", given["kernel"], given["kernel_option"])
    options |= flags.policy_option(given)
    check_size(given["size"], traits(KernelTraits, options["kernel"]).nudge_kind)
    panel = table.open_panel(given, needs_decisions=bool(given["by_group"]))
    groupings = showing.groupings(panel, given, options)
    with connected(given["scheduler"]) as client:
        result = dynmpe.estimate(panel, client=client, **options)

    shown = showing.show(result, groupings, given)
    return shown if given["as_json"] else "\n\n".join(shown)
