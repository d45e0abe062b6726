"""Whether a pooled panel's effect has died away by the last lag that counts."""

from collections.abc import Iterator

import numpy as np

from dynmpe import Analysis, Finding, Fit

_LATE_EFFECT_Z = 3.0  # two windows are tried, so about one false alarm in two hundred
_MATERIAL = 0.05  # of the largest running total: a smaller tail changes no decision


def after_fit(analysis: Analysis, fit: Fit) -> Iterator[Finding]:
    last, weights = len(analysis.data.ahead), analysis.data.weights
    if not last:
        return
    # An action that lingers keeps the outcome moving too, and that is no reason for a doubt.
    lags = fit.by_lag[:, : last + 1]
    if fit.per_action is not None:
        lags = np.diff(fit.per_action, axis=1, prepend=0)
    size = np.abs(np.average(lags, axis=0, weights=weights).cumsum()).max()
    for first in sorted({last, last + 1 - max(1, (last + 1) // 3)}):
        scores = lags[:, first:].sum(axis=1)
        effect, error = np.average(scores, weights=weights), fit.std_error(scores)
        if abs(effect) > max(_LATE_EFFECT_Z * error, _MATERIAL * size):
            when = f"{first} to {last}" if first < last else str(last)
            text = (
                f"The effect is still moving {when} period{'s' * (last > 1)} later (by "
                f"{effect:.3g} ± {error:.2g}), so the answer leaves out part of the long run. "
                f"Try max_lag={2 * last}."
            )
            advice = [{"max_lag": 2 * last}]
            if not analysis.settings.unit_effects:
                text += " One that never fades may be a lasting trait's: see unit_effects=True."
                advice.append({"unit_effects": True})
            yield Finding("effect-continues", text, advice=advice)
            return
