"""`estimate`."""

from collections.abc import Iterable
from typing import Any, Literal

from dynmpe.core.errors import OptionError, warn
from dynmpe.core.findings import Finding
from dynmpe.core.protocols import PerturbationKernel, Policy
from dynmpe.core.settings import Settings
from dynmpe.data.panel import Panel
from dynmpe.distributed.panel import PartitionedPanel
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
