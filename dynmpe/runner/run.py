"""From a panel in memory to a record: examine, fit, check."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError
from dynmpe.core.findings import Finding
from dynmpe.core.settings import Settings
from dynmpe.core.trajectories import Array
from dynmpe.data.panel import Panel
from dynmpe.design.base import Decisions
from dynmpe.design.choice import design_for
from dynmpe.design.corrections import corrected
from dynmpe.diagnostics.evidence import Evidence
from dynmpe.engine.crossfit import cross_fit
from dynmpe.engine.response import Dose, with_doses, with_response
from dynmpe.engine.score import Scores
from dynmpe.engine.sharing import on_same_folds
from dynmpe.engine.spec import FitSpec
from dynmpe.engine.splits import Split
from dynmpe.engine.stage import Fold
from dynmpe.results import per_action
from dynmpe.results.record import Record
from dynmpe.runner.advising import Attempt, vetted
from dynmpe.runner.analysis import Analysis, Fit, analysis_of, read_only
from dynmpe.runner.checking import run_checks
from dynmpe.runner.describing import description_of, fingerprint
from dynmpe.runner.dose import dose_of
from dynmpe.runner.profiling import profile_of
from dynmpe.runner.refit import SubsampleRefit
from dynmpe.runner.resolving import spec_of, workers_for
from dynmpe.workers.parallel import Workers


@dataclass(frozen=True, eq=False)
class Run:
    """One estimation, with all that was seen on the way. `halves` fits `Decisions.halves`."""

    decisions: Decisions
    analysis: Analysis
    spec: FitSpec
    halves: FitSpec | None
    record: Record
    fit: Fit


def run(panel: Panel, settings: Settings, decisions: Decisions | None = None, **how: Any) -> Run:
    """Estimate under `resolved` settings. `how` is as in `run_on`, whose advice is vetted.

    `decisions` are the design's for these settings, if the caller has them already.
    """
    attempt = Attempt(panel, settings)
    try:
        done = run_on(decisions or design_for(panel.pooled).decisions(panel, settings), **how)
    except DataError as error:
        error.finding = vetted(error.finding, attempt, settings)
        error.args = (error.finding.text,)
        raise
    findings = tuple(
        each if each in panel.findings else vetted(each, attempt, done.decisions.settings)
        for each in done.record.findings
    )
    return replace(done, record=replace(done.record, findings=findings))


def run_on(
    decisions: Decisions,
    watch: Callable[[Decisions, Analysis, FitSpec], Evidence] = lambda _, __, spec: Evidence(spec),
    check: Callable[[Analysis, Fit | None], list[Finding]] = run_checks,
    oracles: bool = False,
) -> Run:
    """Examine the decisions, fit the models, and check the fit.

    Args:
        watch: Makes the `Evidence` that sees the fitted models. It is called once the data have
            passed the checks, and may itself refuse.
        check: Gives the findings, before the fit and after it.
        oracles: Whether to learn weights although the policy is known.
    """
    panel, settings = decisions.panel, decisions.settings
    analysis = analysis_of(panel, settings)
    before = check(analysis, None)
    spec, own, order = spec_of(analysis, oracles), panel.trajectories, analysis.data.positions
    description = description_of(analysis, spec, decisions.account)
    evidence, workers = watch(decisions, analysis, spec), partial(workers_for, settings=settings)

    folds: dict[Split, Fold] | None = {} if decisions.halves is not None else None
    dose, dose_facts = dose_of(analysis)
    spec = with_doses(spec, dose)
    observed = replace(spec, observe=evidence.observer())
    plain = with_response(spec, cross_fit(observed, workers(spec), evidence.add, folds), dose)
    halves, scores = None, plain
    if decisions.halves is not None:
        halves = spec_of(analysis_of(decisions.halves, settings), oracles)
        halves, of_halves = _second_fit(spec, halves, folds, dose, workers)
        scores = corrected(plain, of_halves)

    table = evidence.table()
    sample = analysis.design.sample(own.weights, own.clusters, own.periods)
    record = Record(
        scores=scores,
        sample_weights=own.weights,
        clusters=own.clusters,
        periods=own.periods,
        baseline=panel.baseline,
        varying=panel.varying,
        weight_sample=evidence.weight_sample(),
        diagnostics=table.set_axis(pd.RangeIndex(1, len(table) + 1, name="stage")),
        findings=(),
        settings=description,
        fingerprint=fingerprint(own),
        profile=profile_of(analysis, spec, evidence.first_returns, sample, dose_facts),
    )
    paths = _paths(record)
    fit = Fit(
        scores=scores.total[order],
        by_lag=scores.by_lag[order],
        std_error=lambda values: float(sample.mean(values[np.argsort(order)]).std_errors[0]),
        weights=evidence.weight,
        residuals=evidence.residual,
        first_residuals=evidence.first_residual,
        folds=spec.splits.folds[0],
        diagnostics=table,
        learned_weights=spec.weight_learner is not None,
        move=SubsampleRefit(spec, workers, plain.total, sample).move,
        per_action=None if paths is None else paths[order],
        jackknifed=None if halves is None else _added(record, replace(record, scores=plain))[order],
    )
    read_only(fit)
    findings = dict.fromkeys([*panel.findings, *before, *check(analysis, fit)])
    record = replace(record, findings=tuple(findings))
    return Run(decisions, analysis, spec, halves, record, fit)


def _second_fit(
    spec: FitSpec,
    halves: FitSpec,
    folds: dict[Split, Fold] | None,
    dose: Dose | None,
    workers: Callable[[FitSpec], Workers],
) -> tuple[FitSpec, Scores]:
    """The jackknife's fit of `halves`, as it was made, and its scores.

    The jackknife doubles whatever differs between the two fits, so they share all they can: the
    order of `spec`, and the `folds` that were prepared for it.
    """
    twin = on_same_folds(spec, halves)
    halves = with_doses(twin or halves, dose)
    scores = cross_fit(halves, workers(halves), prepared=folds if twin else None)
    return halves, with_response(halves, scores, dose)


def _paths(record: Record) -> Array | None:
    """As `Fit.per_action`, in the panel's order."""
    found = per_action.scores_of(record)
    return None if found is None else found[0]


def _added(record: Record, plain: Record) -> Array:
    """As `Fit.jackknifed`, in the panel's order."""
    to_estimate = record.scores.total - plain.scores.total
    paths, plain_paths = _paths(record), _paths(plain)
    if paths is None or plain_paths is None:
        return to_estimate[:, None]
    to_longest_run = paths[:, -1] - plain_paths[:, -1]
    return np.column_stack([to_estimate, to_longest_run])


def check_without_refit(analysis: Analysis, fit: Fit | None) -> list[Finding]:
    """The checks, for a caller that tests the learner on a subsample in a way of its own."""
    return run_checks(analysis, fit and replace(fit, move=lambda size=0.0, sign=0.0: None))
