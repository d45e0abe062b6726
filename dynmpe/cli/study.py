"""`dynmpe study`."""

from typing import Any

import click

import dynmpe
from dynmpe.cli import flags
from dynmpe.cli.command import Command
from dynmpe.cli.paths import OUTPUT, check_outputs, save_figure
from dynmpe.cli.scheduler import connected
from dynmpe.cli.values import build, parse_options


@click.command(cls=Command)
@flags.simulator
@flags.count("--units", 2, 2000, "The size of each panel.")
@flags.count("--replications", 1, 200, "How many panels.")
@flags.with_options("--kernel", "The nudge.  [default: the simulator's own]")
@flags.fitting
@click.option("--truth", type=float, help="The true effect, if known. By default it is simulated.")
@click.option(
    "--oracles/--no-oracles", default=True, help="Add the estimators that know the policy."
)
@click.option(
    "--checkpoint", type=OUTPUT, help="Keep finished replications here, and resume from them."
)
@click.option("--plot", type=OUTPUT, help="Draw the sampling distributions: .png, .svg or .pdf.")
@flags.as_json
def study(**given: Any) -> Any:
    """Measure bias, RMSE and coverage on a simulator.

    SIMULATOR is a name from `dynmpe plugins`.
    """
    check_outputs({"--checkpoint": given["checkpoint"], "--plot": given["plot"]})
    world = build("simulator", given["simulator"], given["simulator_option"])
    kernel = _kernel(world, given["kernel"], given["kernel_option"])
    own = ("units", "replications", "truth", "level", "oracles", "checkpoint")
    options = flags.fitting_options(given) | {name: given[name] for name in own}
    with connected(given["scheduler"]) as client:
        outcome = dynmpe.study(world, kernel, client=client, **options)
    if given["plot"] is not None:
        save_figure(outcome.plot(), given["plot"])
    return outcome.to_dict() if given["as_json"] else outcome.summary()


def _kernel(world: Any, name: str | None, pairs: dict[str, str]) -> Any:
    """The kernel named, or else the simulator's own with these options changed."""
    own = getattr(world, "kernel", None)
    if name is not None or own is None:
        return build("kernel", name or "shift", pairs)
    if not pairs:
        return own
    if not isinstance(own, dynmpe.Options):
        raise click.UsageError("With this simulator, --kernel-option needs --kernel.")
    kept = {field: getattr(own, field) for field in own.model_fields_set}
    return type(own)(**kept | parse_options(type(own), pairs))
