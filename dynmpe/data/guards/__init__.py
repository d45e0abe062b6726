"""Checks, before any fit, that the data can identify the effect of a kernel."""

from dataclasses import replace

import numpy as np

from dynmpe.core.algebra import parts_of
from dynmpe.core.errors import DataError
from dynmpe.core.options import describe
from dynmpe.core.protocols import PerturbationKernel
from dynmpe.core.trajectories import Trajectories
from dynmpe.data.guards import leaks, positivity, support
from dynmpe.data.guards.probe import Motion, probe, sample_units

__all__ = ["check_identified"]

MIN_AT_RISK = 20
_LOCAL_SAMPLE = 1_200
_JUMP_SAMPLE_ROWS = 500_000


def check_identified(
    data: Trajectories, kernel: PerturbationKernel, *, policy_known: bool
) -> tuple[Trajectories, list[str]]:
    """Raise DataError where the effect is not identified, and describe what is doubtful.

    Returns:
        The data, without the action's levels if it is to be treated as continuous, and the
        text of each warning.
    """
    _refuse_thin_stages(data)
    parts = [part for coefficient, part in parts_of(kernel) if coefficient != 0]
    for part in parts:
        _refuse_absent_stages(data, part)
        support.refuse_outside_bounds(data, part)
    sample = sample_units(data, _LOCAL_SAMPLE)
    motions = [_probe_someone(data, sample, part) for part in parts]
    if not any(motions):
        raise DataError(
            f"{describe(kernel)} moves no action at any stage, so there is no effect to estimate."
            " Check its where=, stages=, direction or target against the data."
        )
    jumps = any(motion.jumps for stages in motions for motion in stages)
    doubts = leaks.check_outcome(sample)
    for part, stages in zip(parts, motions, strict=True):
        if local := [motion for motion in stages if motion.moved.any()]:
            doubts += _check_local(local, part, jumps, policy_known)
        if any(motion.jumps for motion in stages):
            size = max(_LOCAL_SAMPLE, _JUMP_SAMPLE_ROWS // data.horizon)
            larger = sample_units(data, max(size, stages[0].data.units))
            doubts += positivity.check(larger, part, policy_known)
    if not jumps:
        space = replace(data.schema.action, levels=None, labels=None)
        data = replace(data, schema=replace(data.schema, action=space))
    return data, list(dict.fromkeys(doubts))


def _check_local(
    motions: list[Motion], kernel: PerturbationKernel, jumps: bool, policy_known: bool
) -> list[str]:
    """The checks of a drift or a diffusion."""
    coarse = support.check_continuous(motions, kernel, jumps)
    nearly, residuals = leaks.check_action(motions)
    edges = coarse or support.check_edges(motions, residuals, kernel)
    return edges if policy_known else nearly + edges


def _probe_someone(
    data: Trajectories, sample: Trajectories, kernel: PerturbationKernel
) -> list[Motion]:
    """The kernel's motion at the stages where it has any: in the sample, or else in all data."""
    for units in dict.fromkeys((sample, data)):
        motions = (probe(units, kernel, stage) for stage in range(1, data.horizon + 1))
        if found := [motion for motion in motions if motion.jumps or motion.moved.any()]:
            return found
    return []


def _refuse_thin_stages(data: Trajectories) -> None:
    finished = np.bincount(data.lengths - data.unfinished, minlength=data.horizon + 1)
    counts = finished[::-1].cumsum()[::-1][1:]
    if data.units < MIN_AT_RISK or counts[-1] >= MIN_AT_RISK:
        return
    usable = int((counts >= MIN_AT_RISK).sum())
    advice = f"Build the panel with horizon={usable}." if usable else "More units are needed."
    raise DataError(
        f"Too few units are left at stage {usable + 1}: {counts[usable]} of {data.units:,} are "
        f"observed, and a stage needs {MIN_AT_RISK}. {advice}"
    )


def _refuse_absent_stages(data: Trajectories, kernel: PerturbationKernel) -> None:
    stages = getattr(kernel, "stages", None)
    if isinstance(stages, tuple | list) and max(stages, default=0) > data.horizon:
        raise DataError(
            f"{describe(kernel)} has stages={list(stages)}, but the panel's horizon is "
            f"{data.horizon}. Stages are counted from 1, whatever the periods are called."
        )
