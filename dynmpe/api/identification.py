"""An earlier way to run the checks before a fit, which released programs may call."""

from typing import Any

from dynmpe.core.settings import Settings
from dynmpe.data.panel import Panel
from dynmpe.runner.analysis import analysis_of
from dynmpe.runner.checking import run_checks


def check_identified(data: Any, kernel: Any, *, policy_known: bool) -> tuple[Any, list[str]]:
    """The data as the engine takes them, and the text of each doubt. A refusal is raised."""
    analysis = analysis_of(Panel.from_trajectories(data), Settings(kernel=kernel, folds=2))
    spared = ("few-units", *(["action-determined", "level-rare"] if policy_known else []))
    found = [each.text for each in run_checks(analysis) if each.code not in spared]
    return analysis.for_engine(data), found
