"""Whether the action decides which outcomes of a pooled panel are left empty."""

from collections.abc import Iterator

import numpy as np

from dynmpe import Analysis, Finding
from dynmpe.checks.tools.regression import clustered_z

_BLANK_Z = 4.0  # under one false alarm in ten thousand logs
_LEAST_BLANKS, _LEAST_GROUPS = 20, 10  # for that z to be near normal


def before_fit(analysis: Analysis) -> Iterator[Finding]:
    data = analysis.panel.acted
    if data is None or data.unfinished.sum() < _LEAST_BLANKS:
        return
    ways = [
        np.unique(way, return_inverse=True)[1] for way in (data.groups, np.asarray(data.periods))
    ]
    clusters = [way for way in ways if way.max() + 1 >= _LEAST_GROUPS]
    for name, action in zip(data.schema.action.names, data.actions[0], strict=True):
        # A unit or a period with many blanks is lost whatever its action, and biases nothing.
        pair = np.array([action, data.unfinished], dtype=float)
        for way in 3 * (ways if len(clusters) == 2 else sorted(ways, key=np.max)[:1]):
            pair -= np.array([np.bincount(way, v) / np.bincount(way) for v in pair])[:, way]
        if clusters and min(clustered_z(pair[0] * pair[1], way) for way in clusters) > _BLANK_Z:
            high, low = (data.unfinished[side].mean() for side in (pair[0] > 0, pair[0] <= 0))
            text = (
                f"The outcome {data.schema.outcome!r} is empty in {high:.0%} of the rows where "
                f"{name!r} is high, and in {low:.0%} of those where it is low. Such rows are left "
                "out, which biases the answer if a cell is empty because of what it would hold. If "
                "an empty cell means none, as with no sales, fill in 0."
            )
            yield Finding("blanks-follow-action", text)
            return
