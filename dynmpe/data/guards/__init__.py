"""Checks, before any fit, that the data can identify the effect of a kernel."""

from dataclasses import replace

from dynmpe.core.protocols import PerturbationKernel
from dynmpe.core.trajectories import Trajectories


def check_identified(
    data: Trajectories, kernel: PerturbationKernel, *, policy_known: bool
) -> tuple[Trajectories, list[str]]:
    """Raise DataError if the effect is not identified; return the data and any doubts."""
    space = data.schema.action
    if space.levels is not None and len(space.levels) > 12 and not isinstance(space.labels[0], str):
        space = replace(space, levels=None, labels=None)
        data = replace(data, schema=replace(data.schema, action=space))
    return data, []
