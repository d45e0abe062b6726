"""`plan`."""

from collections.abc import Sequence
from typing import Any

from dynmpe.api.estimation import warn_of_new
from dynmpe.core.errors import OptionError
from dynmpe.core.protocols import PerturbationKernel
from dynmpe.core.settings import Settings
from dynmpe.data.panel import Panel
from dynmpe.planning.planner import analyse_pilot
from dynmpe.planning.request import Request
from dynmpe.results.designs import Designs
from dynmpe.runner.resolving import resolved


def plan(
    panel: Panel,
    kernel: str | PerturbationKernel = "shift",
    *,
    units: int | Sequence[int] | None = None,
    noise: float | Sequence[float] | None = None,
    discount: float = 1.0,
    level: float = 0.95,
    power: float = 0.8,
    **options: Any,
) -> Designs:
    """From a pilot log, what a study could detect, and what exploration noise in it would cost.

    Args:
        panel: The pilot.
        kernel: The nudge whose effect the study is to estimate.
        units: The sizes to compare, in units; for a pooled panel, in periods of the same units.
            By default 1, 2 and 4 times the pilot.
        noise: The standard deviations of normal noise to add to the action, in its own units.
            For a discrete action, the shares of decisions to draw at random. By default none,
            and three levels that the pilot can speak for.
        discount: As in `estimate`.
        level: Of the study's interval, and of the cost's.
        power: The chance with which the study is to detect an effect.
        **options: Those that `estimate` would be given for the pilot.

    Returns:
        A DataFrame with a row for each size and level of noise.

    Raises:
        DataError: The pilot cannot identify the effect, or that of the noise.
        OptionError: An option or a name is not valid.
    """
    request = Request.of(units, noise, level, power)
    settings = resolved(Settings.of(kernel=kernel, discount=discount, **options))
    if not isinstance(panel, Panel):
        raise OptionError(
            f"plan needs a Panel in memory, got {type(panel).__name__}. A sample of the units is "
            "pilot enough: build one with dynmpe.Panel.from_long, from_wide or from_arrays."
        )
    power_analysis = analyse_pilot(panel, settings, request)
    warn_of_new(power_analysis.findings, panel)
    return Designs.of(power_analysis)
