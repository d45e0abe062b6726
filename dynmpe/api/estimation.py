"""The entry points that fit a log: `estimate`, `estimate_change` and `plan`."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np

from dynmpe.changes.measuring import curve_of
from dynmpe.changes.sizes import given_sizes, require_finite_form
from dynmpe.core.errors import OptionError, warn
from dynmpe.core.findings import Finding
from dynmpe.core.protocols import PerturbationKernel, Policy
from dynmpe.core.settings import Settings
from dynmpe.data.panel import Panel
from dynmpe.design.choice import design_for
from dynmpe.distributed.panel import PartitionedPanel
from dynmpe.planning.planner import analyse_pilot
from dynmpe.planning.request import Request
from dynmpe.results.curve import Curve
from dynmpe.results.designs import Designs
from dynmpe.results.result import Result
from dynmpe.runner.resolving import resolved
from dynmpe.runner.run import run


def estimate(
    panel: Panel | PartitionedPanel,
    kernel: str | PerturbationKernel = "shift",
    learner: Any = "auto",
    discount: float = 1.0,
    folds: int = 5,
    repeats: int = 1,
    seed: int = 0,
    n_jobs: int | None = -1,
    policy: Policy | None = None,
    *,
    outcome_learner: Any = None,
    weight_learner: Any = None,
    lags: int = 1,
    max_lag: int | None = None,
    history: int | Literal["full"] = 12,
    client: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Result:
    """Estimate what nudging the logging policy would do to the discounted total outcome.

    Raises:
        DataError: The data cannot identify the effect.
        OptionError: An option or a name is not valid.
        PluginError: A kernel or learner broke its protocol.
    """
    options |= {"kernel": kernel, "policy": policy, "discount": discount, "max_lag": max_lag}
    options |= {"folds": folds, "repeats": repeats, "seed": seed, "lags": lags, "history": history}
    options |= {"outcome_learner": outcome_learner, "weight_learner": weight_learner}
    options |= {"learner": learner, "n_jobs": n_jobs, "client": client, "progress": progress}
    settings = resolved(Settings.of(**options))
    if isinstance(panel, PartitionedPanel):
        record = panel.analyse(run, settings)
        warn(*record.findings)
        return Result(record)
    record = run(require_panel("estimate", panel), settings).record
    warn_of_new(record.findings, panel)
    return Result(record)


def require_panel(caller: str, panel: object) -> Panel:
    if not isinstance(panel, Panel):
        raise OptionError(
            f"{caller} needs a Panel, got {type(panel).__name__}. Build one with "
            "dynmpe.Panel.from_long, from_wide or from_arrays."
        )
    return panel


def warn_of_new(findings: Iterable[Finding], panel: Panel) -> None:
    """The panel's own findings were warned of when it was built."""
    warn(*(finding for finding in findings if finding not in panel.findings))


def estimate_change(
    panel: Panel,
    kernel: str | PerturbationKernel = "shift",
    sizes: Sequence[float] | float | None = None,
    *,
    discount: float = 1.0,
    minimize: bool = False,
    **options: Any,
) -> Curve:
    """Estimate what a nudge of each size, made at every stage, would do to the discounted total.

    In a pooled panel the nudge is made in one period.

    Args:
        panel: The logged trajectories.
        kernel: The nudge.
        sizes: Up to 50 sizes, as the kernel's `perturb` takes them: a distance for a shift, a
            variance for a diffusion, a share of decisions for a jump. By default, a range that
            the log supports.
        discount: An outcome's weight a stage later.
        minimize: Whether the best size is that with the lowest outcome.
        **options: Those of `estimate`, except `lags`, and `max_lag` in a staged panel.

    Raises:
        DataError: The data cannot identify the effect.
        OptionError: An option or a name is not valid.
        PluginError: A kernel or learner broke its protocol.
    """
    if "size" in options:
        raise OptionError("estimate_change takes sizes=, a number or a list, and no size.", "sizes")
    settings = resolved(Settings.of(kernel=kernel, discount=discount, **options))
    _require_answerable(panel, settings)
    if not isinstance(minimize, bool | np.bool_):
        raise OptionError(f"minimize must be True or False, got {minimize!r}.")
    given = None if sizes is None else given_sizes(sizes, settings.kernel)
    curve = curve_of(panel, settings, given, bool(minimize))
    warn_of_new(curve.findings, panel)
    return curve


def _require_answerable(panel: object, settings: Settings) -> None:
    if isinstance(panel, PartitionedPanel):
        raise OptionError(
            "A finite change needs the panel in memory, since its support is judged on all units "
            "together. Read one file, or a sample of the units, without block_units=.",
            "block_units",
        )
    panel = require_panel("estimate_change", panel)
    require_finite_form(settings.kernel)
    if settings.lags != 1:
        raise OptionError("Finite nudges interact, so they have no lags. Leave out lags=.", "lags")
    design_for(panel.pooled).check_finite(panel, settings)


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
