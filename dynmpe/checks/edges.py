"""Bounds, atoms and hard edges at which a drift or a diffusion still moves the action."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynmpe import Analysis, Finding, Motion
from dynmpe.checks.tools import regression
from dynmpe.checks.tools.steps import changes, held_share, is_atom
from dynmpe.checks.tools.wording import refusal

# Shares of decisions. An atom at a bound is moved out of the support, so a smaller one matters.
_BOUND_ATOM, _INNER_ATOM = 0.005, 0.05
_EDGE_ROWS = 400  # so that two lie beyond the outermost quantile that is read
_HARD_EDGE = 0.3  # the tail's width over the body's: a uniform law has 0.23, a normal one over 1
_ON_BOUND = 1e-6  # of the action's size: float32 rounding
_MOVED_AT_EDGE = 0.2  # of the usual speed: a kernel that is slower there is already tapered
_SHARED = 0.5  # distinct values for each row, as when at least two rows share every draw
_FEW_ATOMS = 0.5  # of the held actions: if most are on two values, those are atoms
_ROWS_A_POINT = 8  # with fewer rows for each value, the action is no grid to step along
_SIDES = {"lower": 1, "upper": -1}


class Moved(NamedTuple):
    """The values of one coordinate that a kernel moves, and how fast it moves each."""

    values: NDArray
    speeds: NDArray


def before_fit(analysis: Analysis) -> Iterator[Finding]:
    for part in analysis.parts:
        yield from _outside_bounds(part)
        if part.data.schema.action.levels is not None:
            continue  # a coarse grid, which has its own finding
        for axis, name in enumerate(part.data.schema.action.names):
            if motions := [motion for motion in part.motions if motion.moved[:, axis].any()]:
                yield from filter(None, [_first_doubt(part, motions, axis, name)])


def _first_doubt(part: Analysis, motions: list[Motion], axis: int, name: str) -> Finding | None:
    data, bounds = motions[0].data, _bounds(part)
    speeds = {m.stage: m.speed(np.eye(bounds.shape[1])[axis]) for m in motions}
    by_stage = [
        Moved(m.actions[m.moved[:, axis], axis], speeds[m.stage][m.moved[:, axis]]) for m in motions
    ]
    everyone, moved = np.concatenate([m.actions[:, axis] for m in motions]), _joined(by_stage)
    slack = _ON_BOUND * (data.schema.action.scale[axis] + np.abs(everyone))
    on_bound = (np.abs(everyone - bounds[:, axis, None]) <= slack).mean(axis=1)
    sides = [side for side, share in zip(_SIDES, on_bound, strict=True) if share < _BOUND_ATOM]

    # An action that often stays at zero is not held, and one that is held seems to have atoms.
    doubt = _bound_atoms(name, moved.values, _BOUND_ATOM) or _inner_atom(name, moved.values, 1)
    held = held_share(motions, axis)
    if held and (not doubt or _held_anywhere(motions, axis)):
        return _held(name, held)
    # An action set for a whole cluster or period has few draws, and they show no edge.
    if len(np.unique(moved.values)) < _SHARED * len(moved.values) and _is_shared(motions, axis):
        return None
    for values, _ in by_stage:
        doubt = doubt or _bound_atoms(name, values, _INNER_ATOM, len(by_stage))
        doubt = doubt or _inner_atom(name, values, len(by_stage))
    if part.pooled:  # a few units' own levels make their actions look cut off
        sides = sides if len(np.unique(data.groups)) >= _EDGE_ROWS else []
    doubt = doubt or _edge(name, moved, sides, part, axis)
    if doubt or (on_bound >= _BOUND_ATOM).any():
        return doubt
    noise = []
    for motion in regression.affordable(motions, data):
        rows, _, _, fit = regression.of_action(motion)
        if fit is not None:
            residual = fit.residuals[axis]
            noise.append(Moved(residual / (residual.std() or 1), speeds[motion.stage][rows]))
    return _moving_edge(name, _joined(noise)) if noise else None


def _is_shared(motions: list[Motion], axis: int) -> bool:
    data, motion = motions[0].data, motions[-1]
    ways = (codes[motion.rows] for codes in (data.clusters, data.periods) if codes is not None)
    tables = (np.column_stack([codes, motion.actions[:, axis]]) for codes in ways)
    return any(len(np.unique(table, axis=0)) < _SHARED * len(table) for table in tables)


def _outside_bounds(part: Analysis) -> Iterator[Finding]:
    """Actions beyond the bounds at which the kernel says that the policy clips."""
    data, bounds, space = part.data, _bounds(part), part.data.schema.action
    if np.isinf(bounds).all():
        return
    logged = zip(space.names, data.logged_actions().T, bounds.T, space.scale, strict=True)
    for name, values, (low, high), scale in logged:
        slack = _ON_BOUND * (scale + np.abs(values))
        if outside := int(((values < low - slack) | (values > high + slack)).sum()):
            text = (
                f"The action {name!r} runs from {values.min():.8g} to {values.max():.8g}, with "
                f"{outside:,} values outside the bounds of {part.kernel_name}. Set bounds= to the "
                "limits of the logging policy, in the action's own units."
            )
            yield refusal("outside-bounds", text, advice=["bounds"])


def _bounds(part: Analysis) -> NDArray:
    """(2, coordinates) declared bounds, infinite where there are none."""
    declared = part.traits.clip_bounds() or (None, None)
    bounds = np.array([[-np.inf], [np.inf]]).repeat(part.data.actions.shape[1], axis=1)
    for side, bound in zip(bounds, declared, strict=True):
        if bound is not None and np.size(bound) in (1, len(side)):  # else the kernel objects
            side[:] = bound
    return bounds


def _joined(parts: list[Moved]) -> Moved:
    return Moved(*map(np.concatenate, zip(*parts, strict=True)))


def _held_anywhere(motions: list[Motion], axis: int) -> bool:
    """Whether an action is kept at many values, and does not just return to its few atoms."""
    kept = np.concatenate([m.actions[changes(m)[:, axis] == 0, axis] for m in motions])
    counts = np.sort(np.unique(kept, return_counts=True)[1])
    return bool(counts[-2:].sum() < _FEW_ATOMS * len(kept))


def _held(name: str, share: float) -> Finding:
    text = (
        f"The action {name!r} is sticky: {share:.0%} of the time it stays exactly as it was, and "
        "the data say little about moving it then, so this interval cannot be trusted. Nudge it "
        "only when it is reset, with changes_only=True."
    )
    return Finding("action-held", text, advice=[{"changes_only": True}])


def _bound_atoms(name: str, values: NDArray, share: float, samples: int = 1) -> Finding | None:
    levels, counts = np.unique(values, return_counts=True)
    ends = [end if is_atom(counts, end, share, samples) else None for end in (0, len(levels) - 1)]
    if not (atoms := [end for end in ends if end is not None]):
        return None
    low, high = (None if end is None else float(levels[end]) for end in ends)
    advice: list[Any] = [{"kernel": "shift", "bounds": (low, high)}]
    text = (
        f"The action {name!r} has atoms at a bound: {counts[atoms].sum() / len(values):.1%} of it "
        f"is exactly {' or '.join(f'{levels[i]:g}' for i in atoms)}, where this kernel leaves the "
        f"support. If the policy clips it, say so: Shift(bounds=({low}, {high}))."
    )
    if not (levels % 1).any():
        text += " For a count, use Step(by=1)."
        advice.append({"kernel": "step", "by": 1})
    elif (low, high) == (0, None):
        text += " If zero is a choice of its own, scale the rest with Shift(relative=True)."
        advice.append({"kernel": "shift", "relative": True})
    return Finding("atom-at-bound", text, advice=advice)


def _inner_atom(name: str, values: NDArray, samples: int) -> Finding | None:
    levels, counts = np.unique(values, return_counts=True)
    if not is_atom(counts, mode := int(counts.argmax()), _INNER_ATOM, samples):
        return None
    way_out = "For price points or counts, use Step(by=1)."
    advice: list[Any] = [{"kernel": "step", "by": 1}]
    if len(levels) > len(values) // _ROWS_A_POINT:
        way_out = (
            "If it is one popular price among many, the answer holds unless the outcome jumps at "
            "just that price. If some units are bound to take it, leave them out with where=."
        )
        advice = ["where"]
    if levels[mode] == 0:
        way_out = "Scale the other values with Shift(relative=True)."
        advice = [{"kernel": "shift", "relative": True}]
    text = (
        f"In {counts[mode] / len(values):.0%} of decisions {name!r} is exactly {levels[mode]:g} "
        f"(an atom), and the log says little about moving those. {way_out}"
    )
    return Finding("atom", text, advice=advice)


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
        if tail < _HARD_EDGE * body and at_edge > _MOVED_AT_EDGE * np.median(moved.speeds):
            hard.append(side)
    return hard


def _edge(name: str, moved: Moved, sides: list[str], part: Analysis, axis: int) -> Finding | None:
    if not (hard := _hard_sides(moved, sides)):
        return None
    logged = part.data.logged_actions()[:, axis]  # the bounds must hold all, and not just a sample
    taper = float(f"{np.ptp(np.quantile(moved.values, [0.25, 0.75])) / 2:.2g}")
    places = 2 - int(np.floor(np.log10(taper or 1)))
    low = round(float(logged.min() - 0.5 * 10.0**-places), places)
    high = round(float(logged.max() + 0.5 * 10.0**-places), places)
    bounds = (low if "lower" in hard else None, high if "upper" in hard else None)
    text = (
        f"The density of the action {name!r} has a hard edge at its {' and '.join(hard)} end, "
        "where this kernel leaves the support, so the interval may be too narrow. Use a tapered "
        f"shift that vanishes at the policy's limits: Shift(bounds={bounds}, taper={taper})."
    )
    advice = [{"kernel": "shift", "bounds": bounds, "taper": taper}]
    return Finding("hard-edge", text, advice=advice)


def _moving_edge(name: str, noise: Moved) -> Finding | None:
    if not _hard_sides(noise, list(_SIDES)):
        return None
    text = (
        f"Given the history, the density of the action {name!r} has a hard edge, where this "
        "kernel leaves the support, so the interval may be too narrow. Taper the shift: give "
        "its direction= a function of history and action that vanishes at the edges."
    )
    return Finding("moving-edge", text, advice=["direction"])
