"""Groups that drive action and outcome, and that the models did not take for groups.

A store's number may be read as a quantity, and under late entry the calendar is not seen at all.
If both models miss a group, one member's weight and another's residual err together, and the
mean of that product is the bias.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from dynmpe import Analysis, Finding, Fit

_GROUP_BIAS_Z = 4.5  # thirty columns are tried, and the statistic has long tails
_MATERIAL = 0.5  # of the estimate's standard error: a smaller bias leaves coverage over 0.92
_LEAST_LEVELS = 5  # a learner can bend through fewer values, whatever their order
_MOST_CATEGORIES, _MOST_COLUMNS = 200, 30  # what a panel accepts, and a limit on the time


def after_fit(analysis: Analysis, fit: Fit) -> Iterator[Finding]:
    data, schema = analysis.data, analysis.data.schema
    if not fit.learned_weights:
        return
    if data.entries is not None and (bias := _bias(analysis, fit, data.entries[None])):
        text = (
            "Units enter at different times, and the calendar drives both the action and the "
            f"outcome, which makes the estimate {_size(bias)}. Add a copy of the time column to "
            "covariates=, as categories."
        )
        yield Finding("calendar-confounds", text, advice=["covariates"])
    columns = [*zip(schema.baseline, data.baseline[:, None], strict=True)]
    columns += zip(schema.covariates, data.covariates.transpose(1, 0, 2), strict=True)
    columns = [(name, values) for name, values in columns if name not in schema.derived]
    whole = [(name, values) for name, values in columns if not (values[:, :200] % 1).any()]
    counted = [(name, values, len(np.unique(values))) for name, values in whole]
    for name, values, count in [c for c in counted if c[2] >= _LEAST_LEVELS][:_MOST_COLUMNS]:
        if bias := _bias(analysis, fit, values):
            way_out = 'Declare it as categories, with .astype("category") or with categorical=.'
            if count > _MOST_CATEGORIES:
                way_out = "Replace it by what describes each group, or by coarser groups."
            text = (
                f"The covariate {name!r} is read as a quantity, but its {count} values behave as "
                "the codes of groups that drive both the action and the outcome. That makes the "
                f"estimate {_size(bias)}. {way_out}"
            )
            advice = ["categorical"] * (count <= _MOST_CATEGORIES)
            yield Finding("code-as-number", text, advice=advice)


def _size(bias: float) -> str:
    return f"too {'high' if bias > 0 else 'low'} by about {abs(bias):.2g}"


def _bias(analysis: Analysis, fit: Fit, labels: NDArray) -> float:
    """The bias from groups with these (stages or 1, units) labels, or 0 if it is not clear."""
    data, total, variance = analysis.data, 0.0, 0.0
    for index, stage in enumerate(data.stages):
        rows, label = data.at_risk(stage), labels[min(stage, len(labels)) - 1]
        weight, residual = (part[index, rows] for part in (fit.weights, fit.residuals))
        # Within a fold the models are fixed. Members of one cluster may share their noise.
        cell = _codes(_codes(label[rows]), fit.folds[rows])
        own, size = _codes(cell, data.groups[rows]), np.ones(len(rows))
        others, pull, squares = (
            np.bincount(cell, v)[cell] - np.bincount(own, v)[own]
            for v in (size, residual, residual**2)
        )
        share = analysis.settings.discount**index * data.weights[rows] / data.units
        terms = share * weight * pull / np.maximum(others, 1)
        reach = len(rows) / max((others > 0).sum(), 1)
        total += reach * terms.sum()
        crowd = len(rows) / (own.max(initial=0) + 1)
        noise = squares / np.maximum(others, 1) ** 2
        variance += 2 * (reach * crowd) ** 2 * (share * weight) ** 2 @ noise
    least = max(_GROUP_BIAS_Z * np.sqrt(variance), _MATERIAL * fit.std_error(fit.scores))
    return float(total) if abs(total) > least else 0.0


def _codes(first: NDArray, second: NDArray | None = None) -> NDArray:
    joint = first if second is None else first * (int(second.max(initial=0)) + 1) + second
    return np.unique(joint, return_inverse=True)[1]
