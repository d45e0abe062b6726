"""Whether a drift or a diffusion keeps a continuous action where there are data."""

from typing import NamedTuple

import numpy as np

from dynmpe.core.errors import DataError
from dynmpe.core.options import describe
from dynmpe.core.protocols import PerturbationKernel
from dynmpe.core.trajectories import MAX_ACTION_LEVELS, Array, Trajectories
from dynmpe.data.grid import some
from dynmpe.data.guards.probe import Motion

MAX_DISCRETE_LEVELS = 12
_BOUND_ATOM = 0.005
_INNER_ATOM = 0.05
_STICKY = 0.2
_EDGE_ROWS = 400
_HARD_EDGE = 0.3
_SIDES = {"lower": 1, "upper": -1}


class Moved(NamedTuple):
    """The values of one coordinate that a kernel moves, and how fast it moves each."""

    values: Array
    speeds: Array


def refuse_outside_bounds(data: Trajectories, kernel: PerturbationKernel) -> None:
    """Refuse actions beyond the bounds at which the kernel says that the policy clips."""
    bounds, space = _bounds(data, kernel), data.schema.action
    if np.isinf(bounds).all():
        return
    seen = np.arange(data.horizon)[:, None] < data.lengths
    for axis, name in enumerate(space.names):
        values, (low, high) = data.actions[:, axis][seen], bounds[:, axis]
        slack = 1e-6 * (space.scale[axis] + np.abs(values))
        if outside := int(((values < low - slack) | (values > high + slack)).sum()):
            raise DataError(
                f"The action {name!r} runs from {values.min():.8g} to {values.max():.8g}, with "
                f"{outside:,} values outside the bounds of {describe(kernel)}. Set bounds= to the "
                "limits of the logging policy, in the action's own units."
            )


def check_continuous(motions: list[Motion], kernel: PerturbationKernel, jumps: bool) -> list[str]:
    """Refuse a constant or discrete action, and doubt one on a coarse grid."""
    space, doubts = motions[0].data.schema.action, []
    for axis, name in enumerate(space.names):
        stages = [motion for motion in motions if motion.moved[:, axis].any()]
        if not stages:
            continue
        values = np.concatenate([motion.actions[:, axis] for motion in stages])
        levels = space.labels or _grid(values, 4)
        is_text = levels is not None and isinstance(levels[0], str)
        if levels and len(levels) > 1 and (is_text or jumps or len(levels) <= MAX_DISCRETE_LEVELS):
            raise _discrete(name, levels, kernel, "")
        for motion in stages:
            moved = motion.actions[motion.moved[:, axis], axis]
            if np.ptp(moved) == 0 and len(moved) >= min(10, len(motion.rows)) > 1:
                raise DataError(
                    f"The action {name!r} is constant ({moved[0]:g}) for the units nudged at "
                    f"stage {motion.stage}, so the effect of moving it is not identified. Leave "
                    "them out with the kernel's stages= or where=."
                )
            few = None if levels else _grid(moved, 10)
            if few and len(few) <= MAX_DISCRETE_LEVELS:
                raise _discrete(name, few, kernel, f" at stage {motion.stage}")
        if levels:
            doubts.append(
                f"The action {name!r} takes only {len(levels)} values. {describe(kernel)} treats "
                "it as continuous, which holds if the outcome is smooth across this coarse grid. "
                "Jump needs no such assumption."
            )
    return doubts


def check_edges(
    motions: list[Motion], residuals: dict[int, Array], kernel: PerturbationKernel
) -> list[str]:
    """Doubts about atoms and hard edges at which the kernel still moves the action."""
    data, doubts = motions[0].data, []
    bounds = _bounds(data, kernel)
    for axis, name in enumerate(data.schema.action.names):
        by_stage, noise = [], []
        for motion in (motion for motion in motions if motion.moved[:, axis].any()):
            speeds, moved = motion.speed(np.eye(bounds.shape[1])[axis]), motion.moved[:, axis]
            by_stage.append(Moved(motion.actions[moved, axis], speeds[moved]))
            if motion.stage in residuals:
                residual = residuals[motion.stage][axis]
                noise.append(Moved(residual / (residual.std() or 1), speeds[motion.moved.any(1)]))
        if not by_stage:
            continue
        everyone = np.concatenate([motion.actions[:, axis] for motion in motions])
        slack = 1e-6 * (data.schema.action.scale[axis] + np.abs(everyone))
        on_bound = (np.abs(everyone - bounds[:, axis, None]) <= slack).mean(axis=1)
        open_sides = [s for s, share in zip(_SIDES, on_bound, strict=True) if share < _BOUND_ATOM]
        pooled = _pool(by_stage)
        doubt = _atoms(name, pooled.values, _BOUND_ATOM) or _edge(name, pooled, open_sides)
        for stage in by_stage:
            doubt = doubt or _atoms(name, stage.values, _INNER_ATOM)
        doubt = doubt or _sticky(name, motions, axis)
        if not doubt and noise and len(open_sides) == 2:
            doubt = _conditional_edge(name, _pool(noise))
        doubts += [doubt] if doubt else []
    return doubts


def _bounds(data: Trajectories, kernel: PerturbationKernel) -> Array:
    """(2, coordinates) declared bounds, infinite where there are none."""
    declared = getattr(kernel, "clip_bounds", lambda: None)() or (None, None)
    bounds = np.array([[-np.inf], [np.inf]]).repeat(data.actions.shape[1], axis=1)
    for side, bound in zip(bounds, declared, strict=True):
        if bound is not None and np.size(bound) in (1, len(side)):  # else the kernel objects
            side[:] = bound
    return bounds


def _grid(values: Array, repeats: int) -> tuple[float, ...] | None:
    """The distinct values, if they are few and each comes `repeats` times on average."""
    if len(set(values[:200].tolist())) > MAX_ACTION_LEVELS:
        return None
    levels = np.unique(values)
    few = len(levels) <= min(MAX_ACTION_LEVELS, len(values) // repeats)
    return tuple(levels.tolist()) if few else None


def _discrete(name: str, levels: tuple[object, ...], kernel: object, when: str) -> DataError:
    return DataError(
        f"The action {name!r} is discrete{when}, with the {len(levels)} levels {some(levels)}. "
        f"{describe(kernel)} moves it to values that never occur, so its effect is not "
        f"identified. Use Jump alone, for example Jump(to={levels[-1]!r})."
    )


def _pool(parts: list[Moved]) -> Moved:
    return Moved(*map(np.concatenate, zip(*parts, strict=True)))


def _atoms(name: str, values: Array, bound_share: float) -> str | None:
    """Values that repeat far more than their neighbours, which rounding does not explain."""
    levels, counts = np.unique(values, return_counts=True)

    def is_atom(index: int, share: float) -> bool:
        if counts[index] < max(5, share * len(values)):
            return False
        neighbours = np.r_[counts[max(index - 5, 0) : index], counts[index + 1 : index + 6]]
        return len(neighbours) == 0 or counts[index] > 4 * np.median(neighbours)

    ends = [index if is_atom(index, bound_share) else None for index in (0, len(levels) - 1)]
    if atoms := [index for index in ends if index is not None]:
        low, high = (None if index is None else float(levels[index]) for index in ends)
        return (
            f"The action {name!r} has atoms at a bound: {counts[atoms].sum() / len(values):.1%} "
            f"of it is exactly {' or '.join(f'{levels[i]:g}' for i in atoms)}, where this kernel "
            f"leaves the support. If the policy clips it, say so: Shift(bounds=({low}, {high})). "
            "Other kernels must fade to zero there."
        )
    if is_atom(mode := int(counts.argmax()), _INNER_ATOM):
        return (
            f"The action {name!r} has an atom: {counts[mode] / len(values):.0%} of it is exactly "
            f"{levels[mode]:g}, and the data say little about moving those units. Leave them out "
            "with where=, or use a direction that vanishes at that value."
        )
    return None


def _sticky(name: str, motions: list[Motion], axis: int) -> str | None:
    """An action that often stays as it was has an atom given the history."""
    moved = kept = 0
    for motion in (motion for motion in motions if motion.stage > 1):
        rows = motion.rows[motion.moved[:, axis]]
        before, now = motion.data.actions[motion.stage - 2 : motion.stage, axis][:, rows]
        moved, kept = moved + len(rows), kept + int((before == now).sum())
    if kept < max(10, _STICKY * moved):
        return None
    return (
        f"Given the history, the action {name!r} has an atom: {kept / moved:.0%} of the time it "
        "stays exactly as it was, and the data say little about moving it then. Use periods in "
        "which the action is set anew, or nudge only such decisions with where=."
    )


def _hard_sides(moved: Moved, sides: list[str]) -> list[str]:
    """The sides on which the density stops short instead of tailing off, and mass is moved."""
    count = len(moved.values)
    if count < _EDGE_ROWS:
        return []
    order, hard = moved.values.argsort(), []
    for side in sides:
        inward = order[:: _SIDES[side]]
        marks = np.array([0.005, 0.05, 0.09, 0.13, 0.17, 0.21, 0.25])
        tail, *bands = np.abs(np.diff(moved.values[inward[(count * marks).astype(int)]]))
        # Narrow bands stand for the body, so that a gap between two modes does not count.
        body = 5 * sorted(bands)[1]
        at_edge = np.median(moved.speeds[inward[: count // 500 + 1]])
        if tail < _HARD_EDGE * body and at_edge > 0.2 * np.median(moved.speeds):
            hard.append(side)
    return hard


def _edge(name: str, moved: Moved, sides: list[str]) -> str | None:
    if not (hard := _hard_sides(moved, sides)):
        return None
    taper = np.ptp(np.quantile(moved.values, [0.25, 0.75])) / 2
    places = 2 - int(np.floor(np.log10(taper or 1)))
    low = round(float(moved.values.min() - 0.5 * 10.0**-places), places)
    high = round(float(moved.values.max() + 0.5 * 10.0**-places), places)
    bounds = (low if "lower" in hard else None, high if "upper" in hard else None)
    return (
        f"The density of the action {name!r} has a hard edge at its {' and '.join(hard)} end, "
        "where this kernel leaves the support, so the interval may be too narrow. Use a tapered "
        f"shift that vanishes at the policy's limits: Shift(bounds={bounds}, taper={taper:.2g})."
    )


def _conditional_edge(name: str, noise: Moved) -> str | None:
    if not _hard_sides(noise, list(_SIDES)):
        return None
    return (
        f"Given the history, the density of the action {name!r} has a hard edge, where this "
        "kernel leaves the support, so the interval may be too narrow. Taper the shift: give "
        "Shift(direction=...) a function of history and action that vanishes at the edges."
    )
