"""Whether the levels that a kernel jumps to are ever taken by the units that it moves."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynmpe import Analysis, Finding, History, Trajectories
from dynmpe.checks.tools.regression import fit_linear
from dynmpe.checks.tools.wording import at, other_stages, refusal

_ON_LEVEL = 1e-6  # of the action's spread: float32 rounding
_SAMPLE_ROWS = 500_000  # a limit on the time
_ROWS_A_CALL = 20_000
_FALSE_ALARMS = 1e-4  # in all, since a false one refuses a sound log
_MAX_GROUPS = _MAX_TARGETS = 12  # a variable with more values is tested at its tails
_LEAST_FLOW = 0.02  # of the jumps: a level that gets fewer matters little to the answer
_SOME_EVIDENCE = 3  # a negative log probability: one chance in twenty
_LEAST_UNITS = 5  # in a group that never takes a level: one or two may just be odd
_TAIL_ROWS, _TAIL_SHARE = 100, 0.03  # a smaller tail matters little, and may be empty by chance
# A rule stops short where a chance fades: so many of the nearest rows inside still take the level.
# The units beyond must be many, since one unit's rows are alike.
_NEAR_TAKERS, _UNITS_TO_REFUSE, _UNITS_TO_DOUBT = 30, 100, 20
_ROWS_A_COVARIATE, _MOST_CELLS = 50, 2e7  # with fewer rows a fitted index parts them by chance


class Target(NamedTuple):
    """One level that the kernel jumps to, over the rows of the units that it could send there.

    Attributes:
        stage, unit: Where each row stands, counted from 0.
        takes: Whether the row took the level anyway.
        moves: Whether the kernel moves the row to it.
        shares: The share of all units at risk that take it, by stage.
        overall: The same share over all stages.
        flow: The share of all the kernel's jumps that land on it.
    """

    phrase: str
    stage: NDArray
    unit: NDArray
    takes: NDArray
    moves: NDArray
    shares: NDArray
    overall: float
    flow: float


def before_fit(analysis: Analysis) -> Iterator[Finding]:
    for part in (part for part in analysis.parts if part.jumps):
        size = max(_SAMPLE_ROWS // analysis.data.horizon, part.motions[0].data.units)
        yield from _off_levels(part) or _unsupported(part, analysis.sample(size))


def _off_levels(part: Analysis) -> list[Finding]:
    space = part.data.schema.action
    for motion in part.motions:
        landing, known = _landings(part, *part.at(motion.stage, motion.data))[2:]
        if not known.all():
            text = (
                f"{part.kernel_name} jumps to {landing[~known][0]:g}, a value that the action "
                f"{space.names[0]!r} never takes, so the effect is not identified. Jump among "
                f"{list(space.labels or ())}."
            )
            return [refusal("level-unseen", text, motion.stage)]
    return []


def _unsupported(part: Analysis, data: Trajectories) -> Iterator[Finding]:
    """Jumps to levels that are never taken where they land."""
    targets, tails = list(_targets(part, data)), list[Finding]()
    width = len(data.schema.covariates) + len(data.schema.baseline) + 3
    # Bonferroni's bound over targets, stages and subgroups, as a negative log probability.
    surprising = np.log(max(len(targets), 1) * (data.horizon + 1) * 4 * width / _FALSE_ALARMS)
    for target in targets:
        by_chance = _check_stages(part, target, surprising)
        for name, values in _variables(data, target):
            levels = np.unique(values[:500])
            if len(levels) <= _MAX_GROUPS and len(levels := np.unique(values)) <= _MAX_GROUPS:
                by_chance += _check_groups(part, name, levels, values, target, surprising)
            else:
                tails += _check_tails(part, name, values, target)
        yield from (found for found in by_chance if found.refuses or part.policy is None)
        tails = tails or _check_rule(part, data, target)
    yield from tails


def _targets(part: Analysis, data: Trajectories) -> Iterator[Target]:
    space = data.schema.action
    levels, labels = space.require_levels(), space.labels or ()
    landed = [_landings(part, *part.at(m.stage, m.data))[1] for m in part.motions]
    flow = np.bincount(np.concatenate(landed), minlength=len(levels))
    # A step along a long tail of rare counts reaches levels that matter little to the answer.
    main = np.argsort(-flow, stable=True)[:_MAX_TARGETS]
    main = np.sort(main[flow[main] > _LEAST_FLOW * flow.sum()])
    moves = np.zeros((len(main), data.horizon, data.units), dtype=bool)
    open_to, seen = np.zeros_like(moves), np.zeros(moves.shape[1:], dtype=bool)
    for stage in (stage for stage in data.stages if len(data.at_risk(stage))):
        rows, (history, action) = data.at_risk(stage), part.at(stage, data)
        sent = _destinations(part, history, action, main)
        # Who took a target anyway counts as evidence if the kernel would have sent them there.
        origins = {np.sort(action[mask])[mask.sum() // 2] for mask in sent if mask.any()}
        others = _from_origins(part, history, np.array([*origins]), main)
        moves[:, stage - 1, rows], seen[stage - 1, rows] = sent, True
        open_to[:, stage - 1, rows] = sent | others
    for place, index in enumerate(main):
        moved, allowed = moves[place], open_to[place]
        takes: NDArray = (data.actions[:, 0] == levels[index]) & seen
        cells = np.nonzero(allowed & moved.any(axis=1)[:, None])
        shares = takes.sum(axis=1) / np.maximum(seen.sum(axis=1), 1)
        phrase = f"The action {space.names[0]!r} is never {labels[index]!r}"
        overall = takes.sum() / seen.sum()
        own = takes[cells], moved[cells], shares, overall, flow[index] / flow.sum()
        yield Target(phrase, cells[0], cells[1], *own)


def _landings(part: Analysis, history: History, action: NDArray) -> tuple[NDArray, ...]:
    """For each jump: its unit, the nearest level, where it lands, and whether on that level."""
    levels, stencil = np.asarray(history.space.levels), part.stencil(history, action)
    term, unit = np.nonzero((stencil.weights != 0) & (stencil.points != action))
    landing = stencil.points[term, unit]
    nearest = np.searchsorted((levels[1:] + levels[:-1]) / 2, landing)
    known = np.abs(levels[nearest] - landing) <= _ON_LEVEL * history.space.scale
    return unit, nearest, landing, known


def _destinations(part: Analysis, history: History, action: NDArray, levels: NDArray) -> NDArray:
    """(levels, units): whether the kernel sends each unit from `action` to each of some levels."""
    unit, nearest, _, known = _landings(part, history, action)
    places = np.full(len(history.space.require_levels()), len(levels))  # past the last: no target
    places[levels] = np.arange(len(levels))
    sent = np.zeros((len(levels) + 1, len(action)), dtype=bool)
    sent[places[nearest[known]], unit[known]] = True
    return sent[:-1]


def _from_origins(part: Analysis, history: History, origins: NDArray, levels: NDArray) -> NDArray:
    """The same from any of some `origins`, with as many in one call as there is room for."""
    units, sent = np.arange(len(history)), np.zeros((len(levels), len(history)), dtype=bool)
    room = max(_ROWS_A_CALL // len(history), 1)
    for some in np.split(origins, range(room, len(origins), room)) if len(origins) else ():
        copies = history.take(np.tile(units, len(some)))
        each = _destinations(part, copies, some.repeat(len(units)), levels)
        sent |= each.reshape(len(levels), len(some), -1).any(axis=1)
    return sent


def _variables(data: Trajectories, target: Target) -> Iterator[tuple[str, NDArray]]:
    """Each covariate and the previous action on the target's rows, with its name."""
    schema, stage, unit = data.schema, target.stage, target.unit
    given = schema.baseline[: len(schema.baseline) - len(schema.derived)]
    yield from ((repr(name), data.baseline[i, unit]) for i, name in enumerate(given))
    for index, name in enumerate(schema.covariates):
        yield repr(name), data.covariates[stage, index, unit]
    if data.horizon > 1:
        previous = np.where(stage > 0, data.actions[stage - 1, 0, unit], np.nan)
        yield f"the previous {schema.action.names[0]!r}", previous


def _evidence(share: NDArray) -> NDArray:
    """How unlikely it is that one row does not take the level, as a negative log."""
    return -np.log1p(-np.minimum(share, 0.99))


def _check_stages(part: Analysis, target: Target, surprising: float) -> list[Finding]:
    counts = np.bincount(target.stage, minlength=len(target.shares))
    empty = (counts > 0) & (np.bincount(target.stage, target.takes, len(counts)) == 0)
    if not empty.any():
        return []
    evidence = counts * empty * _evidence(np.maximum(target.shares, target.overall))
    certain = not target.takes.any() or evidence.max() > surprising
    if not certain and target.flow * empty[target.stage[target.moves]].mean() < _LEAST_FLOW:
        return []
    among = " among the units that are nudged" * bool(target.shares[empty].any())
    stages = (np.flatnonzero(empty) + 1).tolist()
    verdict = ". That may be chance, but the effect there is extrapolated"
    if certain:
        verdict = ", so the effect of jumping there is not identified"
    way_out, advice = other_stages(part, stages)
    way_out = way_out or " Change where= or the target."
    text = f"{target.phrase}{at(part, stages)}{among}{verdict}.{way_out}"
    code = "level-unseen" if certain else "level-rare"
    return [Finding(code, text, stages[0], advice or ["where"], bool(certain))]


def _check_groups(
    part: Analysis, name: str, levels: NDArray, values: NDArray, target: Target, surprising: float
) -> list[Finding]:
    stages = len(target.shares)
    cell = np.searchsorted(levels, values) * stages + target.stage
    rows, takers, movers = (
        np.bincount(cell, weights, len(levels) * stages).reshape(-1, stages)
        for weights in (None, target.takes, target.moves)
    )
    doubts = []
    for group in np.flatnonzero(((takers == 0) & (movers > 0)).any(axis=1) & ~np.isnan(levels)):
        where = f"where {name} is {levels[group]:g}"
        condition = _condition(part, name, "!=", levels[group])
        if own := takers[group].sum() / rows[group].sum():
            alone = (takers[group] == 0) & (movers[group] > 0)
            evidence = rows[group] * alone * _evidence(np.minimum(target.shares, own))
            if evidence.max() > surprising:
                # Once it is sure at one stage, a stage with some evidence is no longer chance.
                bad = (np.flatnonzero(evidence > min(_SOME_EVIDENCE, surprising)) + 1).tolist()
                way_out, advice = other_stages(part, bad)
                text = (
                    f"{target.phrase}{at(part, bad)} {where}, though it is elsewhere, so the "
                    f"effect of jumping there is not identified.{way_out}"
                )
                return [refusal("level-unseen", text, bad[0], advice)]
            continue
        member = values == levels[group]
        evidence = _evidence(target.shares)[target.stage[member]]
        # A unit's rows are alike, so only its most telling one counts towards a refusal.
        best = np.zeros(target.unit.max() + 1)
        np.maximum.at(best, target.unit[member], evidence)
        if best.sum() > surprising:
            return [_never(target, f"{where} ({member.sum():,} rows)", condition)]
        if evidence.sum() > surprising and np.count_nonzero(best) >= _LEAST_UNITS:
            doubts.append(_never(target, f"{where} ({member.sum():,} rows)", condition, False))
    return doubts


def _check_tails(part: Analysis, name: str, values: NDArray, target: Target) -> list[Finding]:
    """A rule that withholds the level beyond a threshold of a continuous variable."""
    known = ~np.isnan(values)
    if not (target.takes & known).any():
        return []
    for sign, word in ((1, "above"), (-1, "below")):
        signed, takes = sign * values[known], target.takes[known]
        last = signed[takes].max()
        beyond = int((target.moves[known] & (signed > last)).sum())
        if beyond < max(_TAIL_ROWS, _TAIL_SHARE * len(signed)):
            continue
        inside = np.flatnonzero(signed <= last)
        nearest = takes[inside[np.argsort(-signed[inside], kind="stable")]]
        units = len(np.unique(target.unit[known][signed > last]))
        where = f"where {name} is {word} {sign * last:.4g} ({beyond:,} rows)"
        condition = _condition(part, name, "<=" if sign > 0 else ">=", sign * last)
        takers = nearest[: min(_TAIL_ROWS, beyond // 4)].sum()
        if takers >= _NEAR_TAKERS and units >= _UNITS_TO_REFUSE:
            return [_never(target, where, condition)]
        if nearest[: beyond // 2].sum() >= _NEAR_TAKERS and units >= _UNITS_TO_DOUBT:
            return [_never(target, where, condition, False)]
    return []


def _check_rule(part: Analysis, data: Trajectories, target: Target) -> list[Finding]:
    """The same for a threshold on several covariates together."""
    width = len(data.schema.covariates) + len(data.schema.baseline) - len(data.schema.derived)
    if width < 2 or not _ROWS_A_COVARIATE * width < len(target.takes) < _MOST_CELLS / width:
        return []
    inputs = np.array([values for _, values in _variables(data, target)][:width])
    if (fit := fit_linear(inputs, target.takes[None].astype(float))) is None:
        return []
    index = (fit.coefficients[0] / np.where(np.ptp(inputs, axis=1), inputs.std(axis=1), 1)) @ inputs
    return _check_tails(part, "a weighted sum of the covariates", index, target)


def _condition(part: Analysis, name: str, test: str, value: float) -> str | None:
    """A `where=` that keeps the units on the good side of a covariate, if one can be written."""
    schema, given = part.data.schema, part.traits.where
    columns = {repr(column): column for column in (*schema.baseline, *schema.covariates)}
    if name not in columns or not isinstance(given, str | None):
        return None
    column, bound = columns[name], repr(float(value)).removesuffix(".0")
    for source, markers in schema.categories.items():
        for label in (label for label, marker in markers.items() if marker == columns[name]):
            column, test, bound = source, "!=" if value else "==", repr(label)
    condition = f"{column if column.isidentifier() else f'`{column}`'} {test} {bound}"
    return f"({given}) and {condition}" if given else condition


def _never(target: Target, where: str, condition: str | None, certain: bool = True) -> Finding:
    verdict = "of jumping there is not identified" if certain else "on those units is extrapolated"
    option = f'where="{condition}"' if condition else "where="
    text = (
        f"{target.phrase} {where}, though it is elsewhere, so the effect {verdict}. Nudge only "
        f"the units that can take it, with {option}."
    )
    code = "level-unseen" if certain else "level-rare"
    return Finding(code, text, advice=[{"where": condition}], refuses=certain)
