"""How long each unit is followed, how it leaves, and the outcomes seen on the way."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Literal, NamedTuple

import numpy as np

from dynmpe.core.errors import DataError, OptionError, warn
from dynmpe.core.findings import Finding, listed
from dynmpe.core.trajectories import Array
from dynmpe.data.grid import Grid, Variable, name_units, pooled_hint
from dynmpe.files.tables import check_choice

_DROPOUT = (
    'Say why with dropout="ended" (the unit is gone and its later outcomes are zero) or '
    'dropout="censored" (it goes on unobserved, at random given its history)'
)
_WAYS = {"dropout": "ended"}, {"dropout": "censored"}


@dataclass(frozen=True)
class Rules:
    """What the user declared about the ends of trajectories."""

    dropout: Literal["ended", "censored"] | None
    final_outcome: bool
    horizon: int | None
    marks_ends: bool

    def __post_init__(self) -> None:
        check_choice("dropout", self.dropout, (None, "ended", "censored"))
        check_choice("final_outcome", self.final_outcome, (False, True))
        horizon = self.horizon
        whole = isinstance(horizon, Integral) and not isinstance(horizon, bool)
        if horizon is not None and not (whole and horizon >= 1):
            raise OptionError(f"horizon must be a number of stages, 1 or more; got {horizon!r}.")
        if self.marks_ends and self.dropout != "censored":
            raise OptionError(
                "ended= marks the true ends within a censored panel, so it needs "
                'dropout="censored". If every exit is a true end, use dropout="ended" alone.',
                {"dropout": "censored", "ended": None},
                {"dropout": "ended"},
            )

    @property
    def need_stages(self) -> bool:
        """Whether anything is declared that a pooled panel refuses."""
        return bool(self.dropout or self.final_outcome or self.horizon)

    @property
    def stages_read(self) -> int | None:
        """How many stages matter: a final outcome may stand past the horizon."""
        return None if self.final_outcome else self.horizon


class FollowUp(NamedTuple):
    """The fields of `Trajectories` with the same names."""

    outcomes: Array
    lengths: Array
    censored: Array
    unfinished: Array


def follow(grid: Grid, rules: Rules) -> FollowUp:
    """Check actions and outcomes against the rules, and find where each trajectory stops."""
    spans = _spans(grid, rules)
    longest = int(spans.max())
    horizon = longest if rules.horizon is None else int(rules.horizon)
    if horizon > longest:
        raise DataError(
            f"A horizon of {horizon} is more than the {longest} stages of the longest unit. "
            f"Use horizon={longest} or less.",
            {"horizon": longest},
        )
    if rules.horizon is None and rules.dropout == "censored" and longest < len(grid.outcome.values):
        raise DataError(
            f"The action {grid.actions[0].name!r} is missing for every unit at stage "
            f"{longest + 1}. Correct it, or stop before that stage with horizon={longest}.",
            {"horizon": longest},
        )
    lengths = np.minimum(spans, horizon)
    seen = np.arange(horizon)[:, None] < lengths
    for action in grid.actions:
        _refuse_holes(
            grid, rules, "action", action.name, seen & ~np.isfinite(action.values[:horizon])
        )
    lost = _lost(grid, rules, spans, horizon)
    if rules.final_outcome:
        outcomes = _final_outcomes(grid, spans, lengths, lost)
    else:
        outcomes = np.where(seen, grid.outcome.values[:horizon], 0.0)
    last = (lengths - 1, np.arange(len(lengths)))
    unfinished = np.isnan(outcomes[last]) & (rules.dropout == "censored")
    unfinished &= ~_marked_ended(grid, spans)
    outcomes[last] = np.where(unfinished, 0.0, outcomes[last])
    _refuse_holes(grid, rules, "outcome", grid.outcome.name, ~np.isfinite(outcomes))
    if not rules.final_outcome:
        _refuse_repeated(grid, outcomes, lengths - unfinished)
    return FollowUp(np.ascontiguousarray(outcomes), lengths, lost | unfinished, unfinished)


def _spans(grid: Grid, rules: Rules) -> Array:
    """Each unit's last stage. Under dropout, empty rows after it only pad the table."""
    outcome = grid.outcome.values
    if rules.dropout is None:
        return np.full(len(grid.units), len(outcome)) if grid.rows is None else grid.rows
    filled = np.logical_or.reduce([~np.isnan(action.values) for action in grid.actions])
    if not rules.final_outcome:
        filled |= ~np.isnan(outcome) & ((outcome != 0) | (rules.dropout == "censored"))
    if (empty := ~filled.any(axis=0)).any():
        raise DataError(
            f"The action {grid.actions[0].name!r} is missing at every stage for "
            f"{name_units(grid.units, empty)}. Remove units that never act."
        )
    return len(filled) - filled[::-1].argmax(axis=0)


def censor_at_empty_cells(grid: Grid, rules: Rules) -> Grid:
    """Stop each unit at its first empty action or outcome, as at a missing row."""
    no_action = np.logical_or.reduce([np.isnan(action.values) for action in grid.actions])
    hidden = np.logical_or.accumulate(no_action)
    if not rules.final_outcome:
        hidden[1:] |= np.logical_or.accumulate(np.isnan(grid.outcome.values))[:-1]
    cut = (hidden & ~no_action).any(axis=0)

    def blank(variable: Variable) -> Variable:
        return replace(variable, values=np.where(hidden, np.nan, variable.values))

    outcome = grid.outcome if rules.final_outcome else blank(grid.outcome)
    interrupted = cut if grid.interrupted is None else cut | grid.interrupted
    return replace(
        grid, actions=[*map(blank, grid.actions)], outcome=outcome, interrupted=interrupted
    )


def _refuse_holes(grid: Grid, rules: Rules, role: str, name: str, holes: Array) -> None:
    if not holes.any():
        return
    stages, units = np.flatnonzero(holes.any(axis=1)) + 1, holes.any(axis=0)
    variable = next(each for each in (*grid.actions, grid.outcome) if each.name == name)
    filled = np.isfinite(variable.values[: len(holes)])
    last = len(holes) - 1 if grid.rows is None else np.minimum(grid.rows, len(holes)) - 1
    at_the_end = holes[last, np.arange(holes.shape[1])]
    goes_on = (np.logical_or.accumulate(holes) & filled).any()
    advice: list[Any] = []
    if np.isinf(variable.values[: len(holes)][holes]).any():
        way_out = "Correct them. If they are the logarithm of zero, give the plain values."
    elif role == "action" and at_the_end.all() and holes.sum() == units.sum() and len(holes) > 1:
        way_out = (
            "The last row of every unit has no action. If a row's outcome follows the action of "
            "the row before, move the outcomes up one row and drop each unit's last."
        )
    elif role == "outcome" and not rules.final_outcome and filled.sum(axis=0).max() == 1:
        way_out = "If it is measured once, at the end, pass final_outcome=True."
        advice = [{"final_outcome": True}]
    elif role == "action" and _flag_stays_on(grid, holes):
        way_out = (
            f"In those rows {grid.outcome.name!r} stays at 1 after its event. Remove each unit's "
            'rows after the event, or empty their outcomes, and pass dropout="ended".'
        )
        advice = [{"dropout": "ended"}] * (rules.dropout != "ended")
    elif goes_on and grid.rows is not None:
        way_out = (
            'Fill them in, or stop those units there with gaps="censor" and dropout="censored".'
        )
        advice = [{"gaps": "censor", "dropout": "censored"}]
    elif goes_on:
        way_out = (
            'Fill them in, or empty all later cells of those units and use dropout="censored".'
        )
        advice = [{"dropout": "censored"}] * (rules.dropout is None)
    elif rules.dropout is None:
        way_out, advice = f"Do empty cells mean that the unit has left? {_DROPOUT}.", [*_WAYS]
    else:
        way_out = 'Fill them in. An unknown last outcome needs dropout="censored", and no end mark.'
        advice = [{"dropout": "censored"}] * (rules.dropout != "censored")
    raise DataError(
        f"The {role} {name!r} is missing or infinite for {name_units(grid.units, units)}, at "
        f"stage{'s' * (len(stages) > 1)} {listed(stages.tolist(), 12)}. {way_out}",
        *advice,
        code="missing-cells",
        stage=stages[0],
    )


def _flag_stays_on(grid: Grid, holes: Array) -> bool:
    """Whether every empty action is in a row whose outcome is 1, as was the one before."""
    on = grid.outcome.values[: len(holes)] == 1
    return bool(not holes[0].any() and (on[1:] & on[:-1])[holes[1:]].all())


def _lost(grid: Grid, rules: Rules, spans: Array, horizon: int) -> Array:
    """Which units are censored before the last stage."""
    short = spans < horizon
    if rules.dropout is None and short.any():
        hint, pooled = pooled_hint(int(np.median(spans)), len(spans), rules.need_stages)
        raise DataError(
            f"The panel is unbalanced: it has {horizon} stages, with fewer for "
            f"{name_units(grid.units, short)}. {_DROPOUT}, or keep the stages that all units "
            f"share with horizon={spans.min()}.{hint}",
            *pooled,
            *_WAYS,
            {"horizon": int(spans.min())},
            code="unbalanced",
        )
    return short & (rules.dropout == "censored") & ~_marked_ended(grid, spans)


def _marked_ended(grid: Grid, spans: Array) -> Array:
    """Which units `ended=` marks, on their last row or on all of their rows."""
    if grid.ended is None:
        return np.zeros(len(spans), dtype=bool)
    flags = grid.ended.values == 1
    before_last = np.arange(len(flags))[:, None] < spans - 1
    marked, early = (flags & ~before_last).any(axis=0), (flags & before_last).sum(axis=0)
    if (wrong := (early > 0) & ~(marked & (early == spans - 1))).any():
        raise DataError(
            f"The end marker {grid.ended.name!r} is true before the last row of "
            f"{name_units(grid.units, wrong)}. Remove the rows that follow a unit's end."
        )
    return marked if grid.interrupted is None else marked & ~grid.interrupted


def _final_outcomes(grid: Grid, spans: Array, lengths: Array, lost: Array) -> Array:
    """Zeros, with each unit's one outcome at its last stage."""
    name, values, horizon = grid.outcome.name, grid.outcome.values, int(lengths.max())
    placeholder = (np.arange(len(values))[:, None] < spans - 1) & (values == 0)
    given = np.where(placeholder, np.nan, values)
    final, lowest = np.fmax.reduce(given, axis=0), np.fmin.reduce(given, axis=0)
    if (varies := final > lowest).any():
        raise DataError(
            f"final_outcome=True needs one value of {name!r} a unit, on its last row or on every "
            f"row, but it changes within {name_units(grid.units, varies)}. Leave final_outcome "
            "out if each stage has its own outcome.",
            {"final_outcome": True},
        )
    if (later := np.isnan(final) & (spans > horizon)).any():
        raise DataError(
            f"The final outcome {name!r} is missing for {name_units(grid.units, later)} followed "
            f"past stage {horizon}, and the cut would hide why they left. Leave horizon= out, "
            "and nudge only the early stages with the kernel's stages=.",
            "horizon",
            "stages",
        )
    if (unused := lost & (np.abs(final) > 0)).any():
        text = (
            f"The final outcome {name!r} of {name_units(grid.units, unused)} is not used, because "
            "they are censored before the last stage. If they finished early, mark them with "
            'ended= or use dropout="ended".'
        )
        warn(Finding("outcome-unused", text, advice=["ended", {"dropout": "ended"}]))
    outcomes = np.zeros((horizon, len(spans)))
    outcomes[lengths - 1, np.arange(len(spans))] = np.where(lost, 0.0, final)
    return outcomes


def _refuse_repeated(grid: Grid, outcomes: Array, counts: Array) -> None:
    """A final outcome copied to every row would enter the history that predicts it."""
    first = outcomes[0, counts > 1]
    if len(first) == 0 or np.ptp(first) == 0:
        return
    if all(((row == outcomes[0]) | (counts <= t)).all() for t, row in enumerate(outcomes)):
        raise DataError(
            f"The outcome {grid.outcome.name!r} is repeated on every row of each unit, so it "
            "would leak into the history. If it is measured once, at the end, pass "
            "final_outcome=True.",
            {"final_outcome": True},
            code="outcome-repeated",
        )
