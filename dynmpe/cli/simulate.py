"""`dynmpe simulate`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING

import click

import dynmpe
from dynmpe.cli import flags
from dynmpe.cli.command import Command, Mistake, note
from dynmpe.cli.paths import OUTPUT, check_outputs, check_suffix
from dynmpe.cli.values import build

if TYPE_CHECKING:
    import pandas as pd

_SEPARATORS = {".csv": ",", ".tsv": "\t"}


@click.command(cls=Command)
@flags.simulator
@flags.count("--units", 1, 1000, "How many units to draw.")
@flags.seed
@click.option("-o", "--output", type=OUTPUT, help="A .csv, .tsv or .parquet file to write.")
def simulate(
    simulator: str, simulator_option: dict[str, str], units: int, seed: int, output: Path | None
) -> str | None:
    """Write a long table drawn from a simulator.

    SIMULATOR is a name from `dynmpe plugins`. Without --output the table goes to stdout as CSV.
    """
    check_suffix("--output", output, [*_SEPARATORS, ".parquet"])
    check_outputs({"--output": output})
    panel = dynmpe.simulate(build("simulator", simulator, simulator_option), units, seed)
    table = panel.to_frame()
    if output is None:
        return table.to_csv(index=False, lineterminator="\n").removesuffix("\n")
    _write(table, output)
    note(f"Wrote {len(table):,} rows. To estimate from them, add a kernel to:")
    note(shlex.join(["dynmpe", "estimate", str(output), *_layout(panel, list(table.columns))]))
    return None


def _write(table: "pd.DataFrame", path: Path) -> None:
    from dynmpe.results.atomic import replacing

    with replacing(path) as stream:
        if separator := _SEPARATORS.get(path.suffix.lower()):
            table.to_csv(stream, sep=separator, index=False)
            return
        try:
            table.to_parquet(stream, index=False)
        except ImportError:
            raise Mistake("Parquet needs pyarrow: pip install pyarrow.") from None


def _layout(panel: "dynmpe.Panel", columns: list[str]) -> list[str]:
    """The flags that describe `panel.to_frame()`, whose last columns name their own roles."""
    schema = panel.trajectories.schema
    roles = {
        "unit": columns[0],
        "time": columns[1],
        "action": ",".join(schema.action.names),
        "outcome": schema.outcome,
        "covariates": ",".join(columns[2 : columns.index(schema.action.names[0])]),
        "dropout": panel.dropout,
    }
    for name in columns[columns.index(schema.outcome) + 1 :]:
        roles[name.removeprefix("panel_")] = name
    return [word for role, value in roles.items() if value for word in (f"--{role}", value)]
