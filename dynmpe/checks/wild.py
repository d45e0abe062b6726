"""Covariate values that stand so far from all others that they are probably mistyped."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from dynmpe import Analysis, Finding
from dynmpe.learners.wild import Fences

_SAMPLE = 20_000  # values of a covariate, from which its fences are found
_MARGIN = 1.5  # times a fence's distance: each fold finds its own, and all must agree
_SHOWN = 3


def before_fit(analysis: Analysis) -> Iterator[Finding]:
    cells = sorted(_wild_cells(analysis), reverse=True)
    if not cells:
        return
    named = "; ".join(text for _, text in cells[:_SHOWN])
    more = f"; and {len(cells) - _SHOWN:,} more" * (len(cells) > _SHOWN)
    count = "A covariate value is" if len(cells) == 1 else f"{len(cells):,} covariate values are"
    text = (
        f"{count} far from all others: {named}{more}. The learners auto, sieve and linear take "
        "the median in place of such a value. Correct it if it is a slip; if it is real, give the "
        "covariate's logarithm or cap it."
    )
    yield Finding("wild-cell", text, advice=["covariates"])


def _wild_cells(analysis: Analysis) -> Iterator[tuple[float, str]]:
    """Each one's distance from the median in fences, and its description."""
    data, schema = analysis.data, analysis.data.schema
    seen = np.arange(1, data.horizon + 1)[:, None] <= data.lengths
    first = data.stages[0] - 1  # earlier values of a pooled panel are other decisions' own
    series = [(name, data.covariates[:, i], first) for i, name in enumerate(schema.covariates)]
    series += [(name, data.baseline[None, i], 0) for i, name in enumerate(schema.baseline)]
    for name, values, start in (each for each in series if each[0] not in schema.derived):
        present = seen[: len(values)]
        for stage, unit, distance, median in _beyond_fences(values, present, start):
            label = analysis.panel.units[data.positions[unit]]
            label = ", ".join(map(str, label)) if isinstance(label, tuple) else label
            when = f" at stage {stage + 1}" * (len(values) - start > 1)
            where = f"in the row ({label})" if analysis.pooled else f"for unit {label}{when}"
            value = values[stage, unit]
            yield distance, f"{name!r} is {value:.6g} {where}, against a median of {median:.3g}"


def _beyond_fences(
    values: NDArray, present: NDArray, start: int
) -> Iterator[tuple[int, int, float, float]]:
    """Of (stages, units) values from the stage `start` on: the place, distance and median."""
    sample = values[start:][present[start:]]
    low, median, high = Fences.fit(sample[None, :: -(-len(sample) // _SAMPLE)])
    fences = Fences(median + _MARGIN * (low - median), median, median + _MARGIN * (high - median))
    wild = fences.wild(np.where(present, values, median)[:, None])[start:, 0]
    for stage, unit in np.argwhere(wild) + np.array([start, 0]):
        gap = values[stage, unit] - median.item()
        yield stage, unit, gap / ((high if gap > 0 else low) - median).item(), median.item()
