"""`dynmpe demo`."""

from typing import Any

import click

import dynmpe
from dynmpe.cli import flags
from dynmpe.cli.command import Command, note
from dynmpe.cli.showing import summary

_DISCOUNT = 0.99
_TRUTH_UNITS = 100_000


@click.command(cls=Command)
@flags.count("--units", 2, 5000, "How many customers to simulate.")
@flags.seed
@flags.as_json
def demo(units: int, seed: int, as_json: bool) -> Any:
    """Estimate on simulated prices, beside the true effect."""
    world = dynmpe.simulators.ReferencePricing()
    note(f"Simulating {units:,} customers who judge each price against those that came before.")
    panel = dynmpe.simulate(world, units, seed)
    result = dynmpe.estimate(panel, world.kernel, discount=_DISCOUNT, seed=seed)
    truth = dynmpe.true_effect(world, discount=_DISCOUNT, units=_TRUTH_UNITS, seed=seed)
    if as_json:
        return {**result.to_dict(), "truth": vars(truth)}
    low, high = result.conf_int()
    return "\n".join(
        [
            summary(result),
            "",
            "The slope beside the truth, which only a simulator can give:",
            f"Estimate    {result.estimate:.2f}  (95% interval {low:.2f} to {high:.2f}), "
            "from the log alone",
            f"True value  {truth.estimate:.2f}  (Monte Carlo error {truth.std_error:.2f}), "
            "from rerunning the simulator with nudged prices",
        ]
    )
