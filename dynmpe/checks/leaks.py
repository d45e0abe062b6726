"""Covariates that give away the outcome."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from dynmpe import Analysis, Finding, Fit
from dynmpe.checks.tools.regression import EXACT, NEARLY, affordable, closest, recent
from dynmpe.checks.tools.wording import at, has_covariates, refusal

_SAMPLE, _MIN_ROWS = 1_200, 20  # fewer rows may fall into the same order by chance
_FAR_CLOSER = 10  # times: a leak must beat the innocent link to the outcome by an order
_PRODUCT = 1e-4  # of the variance: what rounding to cents leaves of a price times a quantity
_PERFECT_R2 = 0.9995  # noise of 2% of the spread, less than most measurements have


def before_fit(analysis: Analysis) -> Iterator[Finding]:
    data = analysis.sample(_SAMPLE)
    name, near = data.schema.outcome, defaultdict(list)
    for stage in affordable(data.stages, data):
        rows = np.flatnonzero(data.lengths - data.unfinished >= stage)
        if len(rows) < _MIN_ROWS or np.ptp(outcome := data.outcomes[stage - 1, rows]) == 0:
            continue
        history = recent(data, stage, rows)
        link = closest(*history.among("baseline", "current", "earlier"), outcome)
        if link.unexplained < EXACT:
            text = (
                f"The covariate {link.source} leaks the outcome {name!r}:{at(analysis, [stage])} "
                "one determines the other, which hides any effect of the action. Covariates must "
                "be measured before that row's action: remove it from covariates=. Earlier "
                "outcomes enter the history by themselves."
            )
            yield refusal("outcome-leak", text, stage, ["covariates"])
        if link.unexplained < NEARLY:
            # An outcome that hardly moves is tracked as closely by its own past.
            past = closest(*history.among("outcome"), outcome)
            if link.unexplained < past.unexplained / _FAR_CLOSER and (
                stage > 1 or data.horizon == 1
            ):
                near[f"{link.source} almost determines the outcome {name!r}"].append(stage)
        if (action := data.actions[stage - 1, 0, rows]).all():
            factor = closest(*history.among("current", "baseline"), outcome / action)
            if factor.unexplained < _PRODUCT < link.unexplained / _FAR_CLOSER:
                near[f"{factor.source} times the action gives the outcome {name!r}"].append(stage)
    for leak, stages in near.items():
        text = (
            f"The covariate {leak}{at(analysis, stages)}. If it is measured after the action it "
            "leaks the outcome and hides the effect: remove it from covariates=."
        )
        yield Finding("outcome-leak", text, stages[0], ["covariates"])


def after_fit(analysis: Analysis, fit: Fit) -> Iterator[Finding]:
    stages = fit.diagnostics.index[fit.diagnostics.outcome_r2 > _PERFECT_R2].tolist()
    if stages and has_covariates(analysis):
        text = (
            f"History and action predict later {analysis.data.schema.outcome!r} almost perfectly"
            f"{at(analysis, stages)}. If a covariate is measured after the outcome or derived "
            "from it, drop that covariate."
        )
        yield Finding("outcome-predictable", text, stages[0])
