"""Whether a pooled panel's effect has died away by the last lag that counts."""

from collections.abc import Iterator

import numpy as np

from dynmpe import Analysis, Finding, Fit

_LATE_EFFECT_Z = 3.0  # two windows are tried, so about one false alarm in two hundred
_MATERIAL = 0.05  # of the largest running total: a smaller tail changes no decision


def after_fit(analysis: Analysis, fit: Fit) -> Iterator[Finding]:
    last, weights = analysis.settings.max_lag, analysis.data.weights
    if not analysis.pooled or not last:
        return
    lags = fit.by_lag[:, : last + 1]
    size = np.abs(np.average(lags, axis=0, weights=weights).cumsum()).max()
    for first in sorted({last, last + 1 - max(1, (last + 1) // 3)}):
        scores = lags[:, first:].sum(axis=1)
        effect, error = np.average(scores, weights=weights), fit.std_error(scores)
        if abs(effect) > max(_LATE_EFFECT_Z * error, _MATERIAL * size):
            when = f"{first} to {last}" if first < last else str(last)
            text = (
                f"A nudge still has an effect {when} period{'s' * (last > 1)} later (a slope of "
                f"{effect:.3g} ± {error:.2g}), so the total leaves out part of the long run. "
                f"Try max_lag={2 * last}."
            )
            advice = [{"max_lag": 2 * last}]
            if not analysis.settings.unit_effects:
                text += " One that never fades may be a lasting trait's: see unit_effects=True."
                advice.append({"unit_effects": True})
            yield Finding("effect-continues", text, advice=advice)
            return
