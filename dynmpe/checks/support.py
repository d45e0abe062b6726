"""Whether an action that is shifted or diffused varies, and does so continuously."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dynmpe import Analysis, Finding, Motion
from dynmpe.checks.tools.steps import changes
from dynmpe.checks.tools.wording import at, other_stages, refusal

# A slope cannot be read off fewer levels than the first, and past the second a grid is fine enough.
MAX_DISCRETE_LEVELS, _MAX_GRID_LEVELS = 12, 50
_LEAST_UNITS = 10  # fewer may all take one value by chance
_NONE_BY_CHANCE = 200  # units: if 5% reset the action, none does so once in 30,000 stages
# Times that a value of a grid comes on average: over all stages, and in one, where a continuous
# action that is rounded has more chances to look like one.
_GRID_REPEATS, _STAGE_GRID_REPEATS = 4, 10


def before_fit(analysis: Analysis) -> Iterator[Finding]:
    for part in analysis.parts:
        for axis, name in enumerate(analysis.data.schema.action.names):
            if motions := [motion for motion in part.motions if motion.moved[:, axis].any()]:
                yield from _constant(part, motions, axis, name)
                yield from _discrete(part, motions, axis, name, analysis.jumps)
                yield from _never_changed(part, motions, axis, name)


def _constant(part: Analysis, motions: list[Motion], axis: int, name: str) -> Iterator[Finding]:
    moved = {m.stage: (m.actions[m.moved[:, axis], axis], len(m.rows)) for m in motions}
    tested = {t: a for t, (a, rows) in moved.items() if len(a) >= min(_LEAST_UNITS, rows) > 1}
    stages = [stage for stage, actions in tested.items() if np.ptp(actions) == 0]
    if not stages:
        return
    way_out, advice = other_stages(part, stages)
    if len(stages) == len(motions) > 1 and len({moved[stage][0][0] for stage in stages}) > 1:
        way_out = (
            " Only its changes over time can tell, which needs a long log. To use them, build the "
            "panel with pooled=True."
        )
        advice = [{"pooled": True}]
    text = (
        f"The action {name!r} is constant{at(part, stages)}: every unit that is nudged has the "
        f"same value, so no comparison of units shows the effect of moving it.{way_out}"
    )
    yield refusal("action-constant", text, stages[0], advice)


def _never_changed(
    part: Analysis, motions: list[Motion], axis: int, name: str
) -> Iterator[Finding]:
    steps = {m.stage: changes(m)[m.moved[:, axis], axis] for m in motions}
    stages = [t for t, step in steps.items() if len(step) >= _LEAST_UNITS and not step.any()]
    # With few units, a price that is often held may be held by all at some stage by chance.
    many = min(map(len, steps.values())) >= _NONE_BY_CHANCE
    if stages and (len(stages) >= len(motions) - 1 or many):
        way_out = " To nudge it when it is set, pass changes_only=True."
        advice = [{"changes_only": True}]
        if part.pooled:
            way_out, advice = " Compare units instead, with one row for each.", []
        text = (
            f"The action {name!r} never changes{at(part, stages)}: it is set once and then kept, "
            f"so there is no new decision to nudge.{way_out}"
        )
        yield refusal("action-set-once", text, stages[0], advice)


def _discrete(
    part: Analysis, motions: list[Motion], axis: int, name: str, jumps: bool
) -> Iterator[Finding]:
    space = part.data.schema.action
    values = np.concatenate([motion.actions[:, axis] for motion in motions])
    levels = space.labels or _grid(values, _GRID_REPEATS)
    if levels is None:
        moved = {m.stage: m.actions[m.moved[:, axis], axis] for m in motions}
        grids = {t: _grid(own, _STAGE_GRID_REPEATS) for t, own in moved.items()}
        if stages := [t for t, grid in grids.items() if grid and len(grid) <= MAX_DISCRETE_LEVELS]:
            way_out, advice = other_stages(part, stages)
            text = _off_grid(part, name, at(part, stages), grids[stages[0]] or ()) + way_out
            yield refusal("action-discrete", text, stages[0], advice)
    elif isinstance(levels[0], str) or jumps or len(levels) <= MAX_DISCRETE_LEVELS:
        way_out, advice = _discrete_kernel(part, values, levels)
        yield refusal("action-discrete", _off_grid(part, name, "", levels) + way_out, advice=advice)
    else:
        way_out, advice = _discrete_kernel(part, values, levels)
        text = (
            f"The action {name!r} takes only {len(levels)} values. {part.kernel_name} treats it as "
            f"continuous, which holds if the outcome is smooth across this coarse grid.{way_out}"
        )
        yield Finding("coarse-grid", text, advice=advice)


def _off_grid(part: Analysis, name: str, when: str, levels: tuple[Any, ...]) -> str:
    shown = ", ".join(map(repr, levels[:5])) + ", ..." * (len(levels) > 5)
    return (
        f"The action {name!r} is discrete{when}, with the {len(levels)} levels {shown}. "
        f"{part.kernel_name} moves it to values that never occur, so its effect is not identified."
    )


def _discrete_kernel(
    part: Analysis, values: NDArray, levels: tuple[Any, ...]
) -> tuple[str, list[Any]]:
    """A sentence that advises a kernel which the data support."""
    if len(part.data.schema.action.names) > 1:
        return (
            " A jump takes one action: join the columns into one that names each combination, or "
            "make one the action and put any that is set before it in covariates=."
        ), ["covariates"]
    if len(levels) > 2 and not isinstance(levels[0], str):
        return " Move it to the next level with Step(by=1).", [{"kernel": "step", "by": 1}]
    to = levels[-1] if len(levels) == 2 else levels[np.bincount(values.astype(int)).argmax()]
    return f" Use a jump alone, for example Jump(to={to!r}).", [{"kernel": "jump", "to": to}]


def _grid(values: NDArray, repeats: int) -> tuple[float, ...] | None:
    """The distinct values, if they are few and each comes `repeats` times on average."""
    if len(set(values[:200].tolist())) > _MAX_GRID_LEVELS:
        return None
    levels = np.unique(values)
    few = 1 < len(levels) <= min(_MAX_GRID_LEVELS, len(values) // repeats)
    return tuple(levels.tolist()) if few else None
