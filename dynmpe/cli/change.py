"""`dynmpe change`."""

from dataclasses import replace
from typing import Any

import click

import dynmpe
from dynmpe.cli import flags, table
from dynmpe.cli.command import ON_STDERR, Command, as_flags, note
from dynmpe.cli.paths import OUTPUT, check_outputs, save_figure
from dynmpe.cli.scheduler import connected
from dynmpe.cli.values import build, read_numbers
from dynmpe.core.findings import Finding


@click.command(cls=Command)
@table.layout
@flags.with_options("--kernel", "The nudge.", default="shift")
@click.option(
    "--sizes",
    multiple=True,
    metavar="NUMBERS",
    callback=read_numbers,
    help="A distance for a shift, a variance for a diffusion, a share of decisions for a jump or "
    "a step.  [default: a range that the log supports]",
)
@click.option("--minimize", is_flag=True, help="The best size is that with the lowest outcome.")
@flags.policy
@flags.fitting
@table.reading
@click.option("--plot", type=OUTPUT, help="Draw the curve: .png, .svg or .pdf.")
@click.option("--report", type=OUTPUT, help="Write one self-contained HTML page.")
@click.option("--save", type=OUTPUT, help="Write the curve for dynmpe.load.")
@flags.as_json
def change(**given: Any) -> Any:
    """Estimate what nudges of several sizes would do, from a file.

    FILE and its columns are given as to `dynmpe estimate`.

    \b
      dynmpe change log.csv --unit id --time week --action price --outcome sales --sizes -0.2,0.2
    """
    from dynmpe.changes.sizes import given_sizes
    from dynmpe.results.curve import digest_of

    check_outputs({f"--{name}": given[name] for name in ("plot", "report", "save")}, given["file"])
    options = flags.fitting_options(given) | flags.policy_option(given)
    kernel, sizes = build("kernel", given["kernel"], given["kernel_option"]), given["sizes"]
    sizes = None if sizes is None else given_sizes(sizes, kernel)
    panel, level = table.open_panel(given), given["level"]
    with connected(given["scheduler"]) as client:
        curve = dynmpe.estimate_change(
            panel, kernel, sizes, minimize=given["minimize"], client=client, **options
        )

    if given["save"] is not None:
        curve.save(given["save"])
        note(f"Wrote {given['save']}")
    if given["report"] is not None:
        _with_flags(curve).report(given["report"], level)
        note(f"Wrote {given['report']}")
    if given["plot"] is not None:
        save_figure(curve.plot(level), given["plot"])
    if given["as_json"]:
        return curve.to_dict(level)
    return digest_of(curve, level).text(ON_STDERR.format(len(curve.warnings)))


def _with_flags(curve: "dynmpe.Curve") -> "dynmpe.Curve":
    """The curve, with its findings' advice worded as flags."""
    from dynmpe.results.curve import changes_of
    from dynmpe.results.result import record_of

    worded = tuple(Finding(each.code, as_flags(each, change)) for each in curve.findings)
    record = replace(record_of(curve.slope), findings=worded)
    return dynmpe.Curve((record, replace(changes_of(curve), findings=())))
