"""`dynmpe plan`."""

from dataclasses import asdict, replace
from typing import Any

import click

import dynmpe
from dynmpe.cli import flags, table
from dynmpe.cli.command import ON_STDERR, Command, Mistake, note
from dynmpe.cli.paths import OUTPUT, check_outputs, save_figure
from dynmpe.cli.scheduler import connected
from dynmpe.cli.values import build, read_numbers


@click.command(cls=Command)
@table.layout
@flags.with_options("--kernel", "The nudge that the study is to measure.", default="shift")
@click.option(
    "--units",
    metavar="SIZES",
    callback=read_numbers,
    help="Sizes of study, such as 2000,8000; periods if pooled.  [default: 1, 2 and 4 pilots]",
)
@click.option(
    "--noise",
    metavar="LEVELS",
    callback=read_numbers,
    help="Standard deviations of added noise, such as 0,0.1,0.2; for a discrete action, shares of "
    "decisions drawn at random.  [default: from the pilot]",
)
@click.option(
    "--effect", type=float, help="Find the cheapest design that detects an effect of this size."
)
@click.option("--power", default=0.8, show_default=True, help="The chance of detecting it.")
@flags.policy
@flags.fitting
@table.reading
@click.option("--plot", type=OUTPUT, help="Draw what each design detects: .png, .svg or .pdf.")
@flags.as_json
def plan(**given: Any) -> Any:
    """Plan a study from a pilot log.

    For each size of study and each level of exploration noise, it gives the effect that could be
    detected and what the noise would cost. FILE and its columns are as in `dynmpe estimate`.

    \b
      dynmpe plan log.csv --unit id --time week --action price --outcome sales \\
          --units 2000,8000 --noise 0,0.25,0.5 --effect 1.5
    """
    from dynmpe.planning.request import Request
    from dynmpe.report.planning import text
    from dynmpe.results.designs import power_of
    from dynmpe.results.power import magnitude

    check_outputs({"--plot": given["plot"]}, given["file"])
    asked = {name: given[name] for name in ("units", "noise", "level", "power")}
    Request.of(**asked)  # a mistake is named before any file is read
    effect = None if given["effect"] is None else magnitude(given["effect"])
    if given["file"].is_dir() or given["block_units"] is not None:
        raise Mistake("A plan needs its pilot in memory. Give one file with a sample of the units.")
    options = flags.fitting_options(given) | flags.policy_option(given)
    kernel = build("kernel", given["kernel"], given["kernel_option"])
    panel = table.open_panel(given)
    if panel.origin.gathered:
        note(panel.origin.gathered)
    with connected(given["scheduler"]) as client:
        designs = dynmpe.plan(panel, kernel, client=client, **asked, **options)

    if given["plot"] is not None:
        save_figure(designs.chart(effect), given["plot"])
    power = power_of(designs)
    if given["as_json"]:
        return _as_dict(power, effect)
    summary = text(replace(power, findings=()).digest(effect))
    return f"{summary}\n\n{ON_STDERR.format(len(power.findings))}" if power.findings else summary


def _as_dict(power: Any, effect: float | None) -> dict[str, Any]:
    output = {
        "designs": power.table().to_dict("records"),
        "pilot": {"estimate": power.estimate, "std_error": power.std_error},
        "level": power.level,
        "power": power.power,
    }
    if effect is not None:
        cheapest = power.cheapest(effect)
        output["effect"] = effect
        output["cheapest"] = None if cheapest is None else cheapest.to_dict()
        output["needed"] = power.needed(effect).to_dict("records")
    return output | {
        "warnings": [finding.text for finding in power.findings],
        "findings": [asdict(finding) for finding in power.findings],
        "settings": power.settings.view() | (power.noise._asdict() if power.noise else {}),
    }
