"""`estimate`."""

from dataclasses import replace
from typing import Any, Literal

from dynmpe.api.analysis import check_blocks
from dynmpe.api.fitting import analyse, resolved
from dynmpe.core.errors import OptionError, warn
from dynmpe.core.protocols import PerturbationKernel, Policy
from dynmpe.core.settings import Settings
from dynmpe.data.panel import Panel
from dynmpe.distributed.panel import PartitionedPanel
from dynmpe.results.result import Result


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
        record, known = panel.analyse(analyse, settings), set[object]()
        record = replace(record, findings=(*record.findings, *check_blocks(record)))
    elif isinstance(panel, Panel):
        record, known = analyse(panel, settings), set(panel.findings)
    else:
        raise OptionError(
            f"estimate needs a Panel, got {type(panel).__name__}. Build one with "
            "dynmpe.Panel.from_long, from_wide or from_arrays."
        )
    warn(*(finding for finding in record.findings if finding not in known))
    return Result(record)
