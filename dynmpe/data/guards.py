"""An earlier way to run the checks before a fit, which released programs may call."""

from typing import Any

from dynmpe.api.analysis import examine
from dynmpe.core.settings import Settings
from dynmpe.data.panel import Panel

__all__ = ["check_identified"]


def check_identified(data: Any, kernel: Any, *, policy_known: bool) -> tuple[Any, list[str]]:
    """The data as the engine takes them, and the text of each doubt. A refusal is raised."""
    analysis, findings = examine(Panel.from_trajectories(data), Settings(kernel=kernel, folds=2))
    spared = ("few-units", *(["action-determined", "level-rare"] if policy_known else []))
    return analysis.for_engine(data), [each.text for each in findings if each.code not in spared]
