"""The facts about a log that put its answer in proportion."""

from typing import Any

import numpy as np

from dynmpe.core.errors import OptionError
from dynmpe.core.findings import listed
from dynmpe.core.history import History
from dynmpe.core.traits import KernelTraits, traits
from dynmpe.core.trajectories import Array, Trajectories
from dynmpe.data.encoding import missing_indicator
from dynmpe.design.profile import DoseFacts, LogProfile, Mean, Strength
from dynmpe.diagnostics import strength
from dynmpe.engine.response import share_nudged
from dynmpe.engine.returns import observed_targets
from dynmpe.engine.spec import FitSpec
from dynmpe.inference.jackknife import Sample
from dynmpe.report.logarithms import likeness
from dynmpe.runner.analysis import Analysis

_MEASURED_STAGES = 6


def profile_of(
    analysis: Analysis, spec: FitSpec, first_returns: Array, sample: Sample, dose: DoseFacts
) -> LogProfile:
    """`first_returns` are the returns from the first stage, with what censoring hid filled in."""
    data, kernel = analysis.data, traits(KernelTraits, analysis.kernel)
    stages = np.array(data.stages)
    seen, outcomes = stages[:, None] <= data.lengths, data.outcomes[stages[0] - 1 :]
    discounts = spec.settings.discount ** np.arange(len(stages))
    columns = _columns_of_covariates(analysis)
    facts: dict[str, Any] = analysis.panel.origin._asdict() | {
        "dose": dose,
        "covariates": tuple(columns),
        "rows_used": int(seen.sum()),
        "ended": int(((data.lengths < data.horizon) & ~data.censored).sum()),
        "censored": int(data.censored.sum()),
        "calendar": any(name.startswith("(") for name in data.schema.derived),
        "negative_share": _share(-outcomes[outcomes < 0].sum(), np.abs(outcomes).sum()) or 0,
        "likeness": {
            "action": likeness(data.actions[stages[0] - 1, 0]),
            "outcome": likeness(outcomes[-1, seen[-1]]),
        },
    }
    totals = discounts @ outcomes
    if data.censored.any():
        totals = first_returns if spec.reach() == data.horizon - 1 else totals * np.nan
    if np.isfinite(totals).all():
        today = sample.mean(totals[np.argsort(data.positions)])
        facts["today"] = _mean(today.values[0], today.std_errors[0])
    if kernel.nudge_kind == "shift":
        everyone = np.arange(data.units)
        on_no_atom = sum(len(spec.deciding(stage, everyone)) for stage in data.stages)
        if kernel.nudge_scope or on_no_atom < seen.sum():
            moved = np.array([_moved(analysis, stage) for stage in data.stages])
            for name, amount in (("nudged_share", seen), ("nudged_outcome_share", outcomes)):
                part, whole = (discounts @ each @ data.weights for each in (moved * amount, amount))
                facts[name] = _share(float(part), float(whole))
    if kernel.nudge_kind != "diffusion":  # a confounder that merely adds does not bias that one
        facts |= _strengths(data, spec, columns)
    return LogProfile(**facts)


def logarithms_of(analysis: Analysis) -> list[str] | None:
    """The names in `logarithms=`, each of which must be a column of the panel."""
    given, schema = analysis.settings.logarithms, analysis.data.schema
    if given is None:
        return None
    names = [given] if isinstance(given, str) else list(given)
    known = [*schema.action.names, schema.outcome, *_columns_of_covariates(analysis)]
    if unknown := [name for name in names if name not in known]:
        raise OptionError(
            f"logarithms= names {listed(unknown)}, which is not the action, the outcome or a "
            f"covariate. Choose among {listed(known, 20)}.",
            "logarithms",
        )
    return names


def _columns_of_covariates(analysis: Analysis) -> dict[str, list[str]]:
    """Each covariate, and the numeric columns that stand for it."""
    schema, names = analysis.data.schema, analysis.panel.origin.covariates
    if names is None:
        known = History(analysis.data, 1, np.arange(0)).columns
        added = {*map(missing_indicator, known), *schema.derived}
        names = tuple(name for name in known if name not in added)
    stored = {
        name: (name, missing_indicator(name), *schema.categories.get(name, {}).values())
        for name in names
    }
    return {name: [schema.aliases.get(each, each) for each in stored[name]] for name in names}


def _moved(analysis: Analysis, stage: int) -> Array:
    moved = np.zeros(analysis.data.units)
    if len(rows := analysis.data.at_risk(stage)):
        history, action = analysis.at(stage)
        moved[rows] = share_nudged(analysis.kernel, analysis.stencil(history, action), action)
    return moved


def _strengths(data: Trajectories, spec: FitSpec, columns: dict[str, list[str]]) -> dict[str, Any]:
    count, measured = len(data.stages), {}
    places = np.unique(np.linspace(0, count - 1, min(count, _MEASURED_STAGES)).round().astype(int))
    for place in places.tolist() if columns else ():
        stage = data.stages[place]
        lost = data.censored & (data.lengths - data.unfinished < stage + spec.reach(stage))
        history = strength.design(data, stage, spec.deciding(stage, np.flatnonzero(~lost)))
        if history is not None:
            returns = observed_targets(spec, stage, history.rows)[-1]
            actions = _as_numbers(data, stage, history.rows)
            measured[place + 1] = strength.strengths(history, actions, returns, columns)
    pairs = {name: np.array([found[name] for found in measured.values()]) for name in columns}
    return {
        "measured_stages": tuple(measured),
        "strengths": {
            name: Strength(action=shares[:, 0].tolist(), outcome=shares[:, 1].tolist())
            for name, shares in pairs.items()
            if len(shares) and np.isfinite(shares).all()
        },
    }


def _as_numbers(data: Trajectories, stage: int, rows: Array) -> Array:
    """(series, rows): the action's coordinates, or for text an indicator of each level."""
    space, actions = data.schema.action, data.actions[stage - 1].take(rows, axis=1)
    if space.labels and isinstance(space.labels[0], str):
        return (actions == np.unique(actions)[:, None]).astype(float)
    return actions


def _share(part: float, whole: float) -> float | None:
    return float(np.clip(part / whole, 0, 1)) if 0 < whole < np.inf else None


def _mean(value: float, error: float) -> Mean | None:
    return Mean(value=value, error=error) if np.isfinite([value, error]).all() else None
