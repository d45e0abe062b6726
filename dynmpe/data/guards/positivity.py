"""Whether the levels that a kernel jumps to are ever taken by the units that it moves."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from dynmpe.core.errors import DataError
from dynmpe.core.history import History
from dynmpe.core.options import describe
from dynmpe.core.protocols import PerturbationKernel
from dynmpe.core.trajectories import Array, Trajectories
from dynmpe.data.guards import leaks
from dynmpe.data.guards.probe import stage_list, stencil_at
from dynmpe.data.guards.regression import fit_linear

_FALSE_ALARMS = 1e-4
_MAX_GROUPS = 12


class Target(NamedTuple):
    """One level that the kernel jumps to, over the rows of the units that it could send there.

    Attributes:
        stage, unit: Where each row stands, counted from 0.
        takes: Whether the row took the level anyway.
        moves: Whether the kernel moves the row to it.
        shares: The share of all units at risk that take it, by stage.
        overall: The same share over all stages.
    """

    phrase: str
    stage: Array
    unit: Array
    takes: Array
    moves: Array
    shares: Array
    overall: float


def check(data: Trajectories, kernel: PerturbationKernel, policy_known: bool) -> list[str]:
    """Refuse jumps to levels that are never taken where they land; return lesser doubts."""
    targets, doubts = list(_targets(data, kernel)), []
    width = len(data.schema.covariates) + len(data.schema.baseline) + 3
    # Bonferroni's bound over targets, stages and subgroups, as a negative log probability.
    surprising = np.log(max(len(targets), 1) * (data.horizon + 1) * 4 * width / _FALSE_ALARMS)
    for target in targets:
        doubts += _check_leaks(data, target)
        by_chance = _check_stages(target, surprising)
        for name, values in _variables(data, target):
            levels = np.unique(values[:500])
            if len(levels) <= _MAX_GROUPS and len(levels := np.unique(values)) <= _MAX_GROUPS:
                by_chance += _check_groups(name, levels, values, target, surprising)
            else:
                doubts += _check_tails(name, values, target)
        doubts += _check_rule(data, target) if not doubts else []
        doubts += [] if policy_known else by_chance
    return doubts


def _targets(data: Trajectories, kernel: PerturbationKernel) -> Iterator[Target]:
    space = data.schema.action
    if space.levels is None or space.labels is None:
        raise DataError(
            f"{describe(kernel)} jumps, which needs a discrete action, but {space.names[0]!r} is "
            "continuous. Use Shift or Diffusion, or group the action into a few levels."
        )
    moves = np.zeros((len(space.levels), data.horizon, data.units), dtype=bool)
    open_to = np.zeros_like(moves)
    for stage in range(1, int(data.lengths.max()) + 1):
        rows = data.at_risk(stage)
        history, action = History(data, stage, rows), data.action(stage, rows)
        sent = _destinations(kernel, history, action, strict=True)
        # Who took a target anyway counts as evidence if the kernel would have sent them there.
        origins = {np.sort(action[mask])[mask.sum() // 2] for mask in sent if mask.any()}
        others = [_destinations(kernel, history, np.full(len(rows), a)) for a in origins]
        moves[:, stage - 1, rows] = sent
        open_to[:, stage - 1, rows] = np.logical_or.reduce([sent, *others])
    seen = np.arange(data.horizon)[:, None] < data.lengths
    for index in np.flatnonzero(moves.any(axis=(1, 2))):
        takes = (data.actions[:, 0] == space.levels[index]) & seen
        idle = ~moves[index].any(axis=1)
        cells = np.nonzero(open_to[index] & ~idle[:, None])
        shares = takes.sum(axis=1) / np.maximum(seen.sum(axis=1), 1)
        phrase = f"The action {space.names[0]!r} is never {space.labels[index]!r}"
        overall = takes.sum() / seen.sum()
        yield Target(phrase, cells[0], cells[1], takes[cells], moves[index][cells], shares, overall)


def _destinations(
    kernel: PerturbationKernel, history: History, action: Array, strict: bool = False
) -> Array:
    """(levels, units): where the kernel sends each unit from `action`."""
    levels = np.asarray(history.space.levels)
    points, weights = stencil_at(kernel, history, action)
    term, unit = np.nonzero((weights != 0) & (points[..., 0] != action))
    landing = points[term, unit, 0]
    nearest = np.searchsorted((levels[1:] + levels[:-1]) / 2, landing)
    known = np.abs(levels[nearest] - landing) <= 1e-6 * history.space.scale[0]
    if strict and not known.all():
        raise DataError(
            f"{describe(kernel)} jumps to {landing[~known][0]:g}, a value that the action "
            f"{history.space.names[0]!r} never takes, so the effect is not identified. Jump "
            f"among {list(history.space.labels or ())}."
        )
    sent = np.zeros((len(levels), len(action)), dtype=bool)
    sent[nearest[known], unit[known]] = True
    return sent


def _variables(data: Trajectories, target: Target) -> Iterator[tuple[str, Array]]:
    """Each covariate and the previous action on the target's rows, with its name."""
    schema, stage, unit = data.schema, target.stage, target.unit
    yield from ((repr(name), data.baseline[i, unit]) for i, name in enumerate(schema.baseline))
    for index, name in enumerate(schema.covariates):
        yield repr(name), data.covariates[stage, index, unit]
    if data.horizon > 1:
        previous = np.where(stage > 0, data.actions[stage - 1, 0, unit], np.nan)
        yield f"the previous {schema.action.names[0]!r}", previous


def _evidence(share: Array) -> Array:
    """How unlikely it is that one row does not take the level, as a negative log."""
    return -np.log1p(-np.minimum(share, 0.99))


def _check_stages(target: Target, surprising: float) -> list[str]:
    counts = np.bincount(target.stage, minlength=len(target.shares))
    empty = (counts > 0) & (np.bincount(target.stage, target.takes, len(counts)) == 0)
    if not empty.any():
        return []
    evidence = counts * empty * _evidence(np.maximum(target.shares, target.overall))
    certain = not target.takes.any() or evidence.max() > surprising
    among = " among the units that are nudged" * bool(target.shares[empty].any())
    text = f"{target.phrase} at {stage_list((np.flatnonzero(empty) + 1).tolist())}{among}"
    advice = "Leave those stages out with the kernel's stages=, or change its where= or horizon=."
    if certain:
        raise DataError(f"{text}, so the effect of jumping there is not identified. {advice}")
    return [f"{text}. That may be chance, but the effect there is extrapolated. {advice}"]


def _check_groups(
    name: str, levels: Array, values: Array, target: Target, surprising: float
) -> list[str]:
    stages = len(target.shares)
    cell = np.searchsorted(levels, values) * stages + target.stage
    rows, takers, movers = (
        np.bincount(cell, weights, len(levels) * stages).reshape(-1, stages)
        for weights in (None, target.takes, target.moves)
    )
    doubts = []
    for group in np.flatnonzero(((takers == 0) & (movers > 0)).any(axis=1) & ~np.isnan(levels)):
        where = f"where {name} is {levels[group]:g}"
        if own := takers[group].sum() / rows[group].sum():
            alone = (takers[group] == 0) & (movers[group] > 0)
            evidence = rows[group] * alone * _evidence(np.minimum(target.shares, own))
            if evidence.max() > surprising:
                raise _never(target, f"at stage {evidence.argmax() + 1} {where}")
            continue
        member = values == levels[group]
        evidence = _evidence(target.shares)[target.stage[member]]
        # A unit's rows are alike, so only its most telling one counts towards a refusal.
        best = np.zeros(target.unit.max() + 1)
        np.maximum.at(best, target.unit[member], evidence)
        if best.sum() > surprising:
            raise _never(target, f"{where} ({member.sum():,} rows)")
        if evidence.sum() > surprising and np.count_nonzero(best) >= 5:
            doubts.append(_seldom(target, f"{where} ({member.sum():,} rows)"))
    return doubts


def _check_tails(name: str, values: Array, target: Target) -> list[str]:
    """A rule that withholds the level beyond a threshold of a continuous variable."""
    known = ~np.isnan(values)
    if not (target.takes & known).any():
        return []
    for sign, word in ((1, "above"), (-1, "below")):
        signed, takes = sign * values[known], target.takes[known]
        last = signed[takes].max()
        beyond = int((target.moves[known] & (signed > last)).sum())
        if beyond < max(100, 0.03 * len(signed)):
            continue
        inside = np.flatnonzero(signed <= last)
        nearest = takes[inside[np.argsort(-signed[inside], kind="stable")]]
        units = len(np.unique(target.unit[known][signed > last]))
        where = f"where {name} is {word} {sign * last:.4g} ({beyond:,} rows)"
        if nearest[: min(100, beyond // 4)].sum() >= 30 and units >= 100:
            raise _never(target, where)
        if nearest[: beyond // 2].sum() >= 30 and units >= 20:
            return [_seldom(target, where)]
    return []


def _check_rule(data: Trajectories, target: Target) -> list[str]:
    """The same for a threshold on several covariates together."""
    width = len(data.schema.covariates) + len(data.schema.baseline)
    if width < 2 or not 50 * width < len(target.takes) < 2e7 / width:
        return []
    inputs = np.array([values for _, values in _variables(data, target)][:width])
    if (fit := fit_linear(inputs, target.takes[None].astype(float))) is None:
        return []
    index = (fit.coefficients[0] / np.where(np.ptp(inputs, axis=1), inputs.std(axis=1), 1)) @ inputs
    return _check_tails("a weighted sum of the covariates", index, target)


def _check_leaks(data: Trajectories, target: Target) -> list[str]:
    """A covariate that mirrors the action, over all stages: a single one may do so by chance."""
    action, schema = data.actions[target.stage, 0, target.unit], data.schema
    covariates = islice(_variables(data, target), len(schema.baseline) + len(schema.covariates))
    links = (leaks.closest(values[None], [name], action) for name, values in covariates)
    link = min(links, default=leaks.Link(1.0, ""))
    if link.unexplained < leaks.EXACT:
        raise DataError(leaks.determined(schema.action.names[0], link.source, "at every stage"))
    if link.unexplained < leaks.NEARLY:
        return [leaks.nearly_determined(schema.action.names[0], link, "the nudged stages")]
    return []


def _never(target: Target, where: str) -> DataError:
    return DataError(
        f"{target.phrase} {where}, though it is elsewhere, so the effect of jumping there is not "
        "identified. Nudge only the units that can take it, with the kernel's where= or stages=."
    )


def _seldom(target: Target, where: str) -> str:
    return (
        f"{target.phrase} {where}, though it is elsewhere, so the effect on those units is "
        "extrapolated. Nudge only the units that can take it, with the kernel's where=."
    )
