"""`estimate_change`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dynmpe.api.estimation import require_panel, warn_of_new
from dynmpe.changes.measuring import curve_of
from dynmpe.changes.sizes import given_sizes, require_finite_form
from dynmpe.core.errors import OptionError
from dynmpe.core.protocols import PerturbationKernel
from dynmpe.core.settings import Settings
from dynmpe.data.panel import Panel
from dynmpe.distributed.panel import PartitionedPanel
from dynmpe.results.curve import Curve
from dynmpe.runner.resolving import resolved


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
    curve = Curve(curve_of(panel, settings, given, bool(minimize)))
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
    if not panel.pooled and settings.max_lag is not None and settings.max_lag < panel.horizon - 1:
        raise OptionError(
            "Finite nudges at several stages interact, so their effect cannot be cut at a lag. "
            "Leave out max_lag=, or shorten the panel with horizon=.",
            "max_lag",
            "horizon",
        )
