"""Whether a drift or a diffusion keeps a continuous action where there are data."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynmpe import Analysis, Finding, Motion
from dynmpe.checks.tools import regression
from dynmpe.checks.tools.wording import refusal

_MAX_GRID_LEVELS = 50
MAX_DISCRETE_LEVELS = 12
_BOUND_ATOM = 0.005
_INNER_ATOM = 0.05
_STICKY = 0.2
_EDGE_ROWS = 400
_HARD_EDGE = 0.3
_SIDES = {"lower": 1, "upper": -1}


class Moved(NamedTuple):
    """The values of one coordinate that a kernel moves, and how fast it moves each."""

    values: NDArray
    speeds: NDArray


def before_fit(analysis: Analysis) -> Iterator[Finding]:
    for part in analysis.parts:
        yield from _outside_bounds(part)
        if motions := [motion for motion in part.motions if motion.moved.any()]:
            yield from list(_discreteness(motions, part, analysis.jumps)) or _edges(motions, part)


def _outside_bounds(part: Analysis) -> Iterator[Finding]:
    """Actions beyond the bounds at which the kernel says that the policy clips."""
    data, bounds, space = part.data, _bounds(part), part.data.schema.action
    if np.isinf(bounds).all():
        return
    seen = np.arange(data.horizon)[:, None] < data.lengths
    for axis, name in enumerate(space.names):
        values, (low, high) = data.actions[:, axis][seen], bounds[:, axis]
        slack = 1e-6 * (space.scale[axis] + np.abs(values))
        if outside := int(((values < low - slack) | (values > high + slack)).sum()):
            text = (
                f"The action {name!r} runs from {values.min():.8g} to {values.max():.8g}, with "
                f"{outside:,} values outside the bounds of {part.kernel_name}. Set bounds= to the "
                "limits of the logging policy, in the action's own units."
            )
            yield refusal("outside-bounds", text, advice=["bounds"])


def _discreteness(motions: list[Motion], part: Analysis, jumps: bool) -> Iterator[Finding]:
    """Refuse a constant or discrete action, and doubt one on a coarse grid."""
    space = motions[0].data.schema.action
    for axis, name in enumerate(space.names):
        stages = [motion for motion in motions if motion.moved[:, axis].any()]
        if not stages:
            continue
        values = np.concatenate([motion.actions[:, axis] for motion in stages])
        levels = space.labels or _grid(values, 4)
        is_text = levels is not None and isinstance(levels[0], str)
        if levels and len(levels) > 1 and (is_text or jumps or len(levels) <= MAX_DISCRETE_LEVELS):
            yield _discrete(name, levels, part, "")
        for motion in stages:
            moved = motion.actions[motion.moved[:, axis], axis]
            if np.ptp(moved) == 0 and len(moved) >= min(10, len(motion.rows)) > 1:
                text = (
                    f"The action {name!r} is constant ({moved[0]:g}) for the units nudged at "
                    f"stage {motion.stage}, so the effect of moving it is not identified. Leave "
                    "them out with the kernel's stages= or where=."
                )
                yield refusal("action-constant", text, motion.stage, ["stages", "where"])
            few = None if levels else _grid(moved, 10)
            if few and len(few) <= MAX_DISCRETE_LEVELS:
                yield _discrete(name, few, part, f" at stage {motion.stage}")
        if levels:
            yield Finding(
                "coarse-grid",
                f"The action {name!r} takes only {len(levels)} values. {part.kernel_name} treats "
                "it as continuous, which holds if the outcome is smooth across this coarse grid. "
                "Jump needs no such assumption.",
            )


def _edges(motions: list[Motion], part: Analysis) -> Iterator[Finding]:
    """Atoms and hard edges at which the kernel still moves the action."""
    data, bounds = motions[0].data, _bounds(part)
    fits = {m.stage: regression.of_action(m)[2] for m in regression.affordable(motions, data)}
    residuals = {stage: fit.residuals for stage, fit in fits.items() if fit is not None}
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
        yield from filter(None, [doubt])


def _bounds(part: Analysis) -> NDArray:
    """(2, coordinates) declared bounds, infinite where there are none."""
    declared = part.traits.clip_bounds() or (None, None)
    bounds = np.array([[-np.inf], [np.inf]]).repeat(part.data.actions.shape[1], axis=1)
    for side, bound in zip(bounds, declared, strict=True):
        if bound is not None and np.size(bound) in (1, len(side)):  # else the kernel objects
            side[:] = bound
    return bounds


def _grid(values: NDArray, repeats: int) -> tuple[float, ...] | None:
    """The distinct values, if they are few and each comes `repeats` times on average."""
    if len(set(values[:200].tolist())) > _MAX_GRID_LEVELS:
        return None
    levels = np.unique(values)
    few = len(levels) <= min(_MAX_GRID_LEVELS, len(values) // repeats)
    return tuple(levels.tolist()) if few else None


def _discrete(name: str, levels: tuple[object, ...], part: Analysis, when: str) -> Finding:
    shown = ", ".join(map(repr, levels[:5])) + ", ..." * (len(levels) > 5)
    text = (
        f"The action {name!r} is discrete{when}, with the {len(levels)} levels {shown}. "
        f"{part.kernel_name} moves it to values that never occur, so its effect is not "
        f"identified. Use a jump alone, for example Jump(to={levels[-1]!r})."
    )
    return refusal("action-discrete", text, advice=[{"kernel": "jump", "to": levels[-1]}])


def _pool(parts: list[Moved]) -> Moved:
    return Moved(*map(np.concatenate, zip(*parts, strict=True)))


def _atoms(name: str, values: NDArray, bound_share: float) -> Finding | None:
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
        text = (
            f"The action {name!r} has atoms at a bound: {counts[atoms].sum() / len(values):.1%} "
            f"of it is exactly {' or '.join(f'{levels[i]:g}' for i in atoms)}, where this kernel "
            f"leaves the support. If the policy clips it, say so: Shift(bounds=({low}, {high})). "
            "Other kernels must fade to zero there."
        )
        return Finding("atom-at-bound", text, advice=[{"kernel": "shift", "bounds": (low, high)}])
    if is_atom(mode := int(counts.argmax()), _INNER_ATOM):
        text = (
            f"The action {name!r} has an atom: {counts[mode] / len(values):.0%} of it is exactly "
            f"{levels[mode]:g}, and the data say little about moving those units. Leave them out "
            "with where=, or use a direction that vanishes at that value."
        )
        return Finding("atom", text, advice=["where"])
    return None


def _sticky(name: str, motions: list[Motion], axis: int) -> Finding | None:
    """An action that often stays as it was has an atom given the history."""
    moved = kept = 0
    for motion in (motion for motion in motions if motion.stage > 1):
        rows = motion.rows[motion.moved[:, axis]]
        before, now = motion.data.actions[motion.stage - 2 : motion.stage, axis][:, rows]
        moved, kept = moved + len(rows), kept + int((before == now).sum())
    if kept < max(10, _STICKY * moved):
        return None
    text = (
        f"Given the history, the action {name!r} has an atom: {kept / moved:.0%} of the time it "
        "stays exactly as it was, and the data say little about moving it then. Use periods in "
        "which the action is set anew, or nudge only such decisions with where=."
    )
    return Finding("action-held", text, advice=["where"])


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


def _edge(name: str, moved: Moved, sides: list[str]) -> Finding | None:
    if not (hard := _hard_sides(moved, sides)):
        return None
    taper = float(f"{np.ptp(np.quantile(moved.values, [0.25, 0.75])) / 2:.2g}")
    places = 2 - int(np.floor(np.log10(taper or 1)))
    low = round(float(moved.values.min() - 0.5 * 10.0**-places), places)
    high = round(float(moved.values.max() + 0.5 * 10.0**-places), places)
    bounds = (low if "lower" in hard else None, high if "upper" in hard else None)
    text = (
        f"The density of the action {name!r} has a hard edge at its {' and '.join(hard)} end, "
        "where this kernel leaves the support, so the interval may be too narrow. Use a tapered "
        f"shift that vanishes at the policy's limits: Shift(bounds={bounds}, taper={taper})."
    )
    return Finding(
        "hard-edge", text, advice=[{"kernel": "shift", "bounds": bounds, "taper": taper}]
    )


def _conditional_edge(name: str, noise: Moved) -> Finding | None:
    if not _hard_sides(noise, list(_SIDES)):
        return None
    text = (
        f"Given the history, the density of the action {name!r} has a hard edge, where this "
        "kernel leaves the support, so the interval may be too narrow. Taper the shift: give "
        "its direction= a function of history and action that vanishes at the edges."
    )
    return Finding("moving-edge", text, advice=["direction"])
