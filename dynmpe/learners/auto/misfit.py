"""Whether one stage objects to a model that was fitted on all stages."""

import numpy as np

from dynmpe.learners.ridge import Array

_MAX_BENT = 24
_MARGIN = 9.0  # on the chi-square scale, over what the largest of the probes reaches by chance


def objects(scores: Array, values: Array, groups: Array, features: Array, inflation: float) -> bool:
    """Whether any row of `scores`, mean zero under the model, can be predicted from the history.

    `inflation` allows for the model's own estimation error, which a large stage would detect.
    """
    values = values.astype(np.float32)
    recent = values[: min(_MAX_BENT, int((groups[: len(values)] <= 2).sum()))]
    recent = (recent - recent.mean(axis=1, keepdims=True)).clip(-3, 3)
    older = values[len(recent) : 4 * _MAX_BENT]
    bends = [np.abs(recent), np.sign(recent) - 0.8 * recent, np.abs(older)]
    probes = np.vstack([values, features, *bends], dtype=np.float32)
    probes -= probes.mean(axis=1, keepdims=True)
    scores = (scores - scores.mean(axis=1, keepdims=True)).astype(np.float32)
    squares = scores * scores
    tiny = 1e-6 * squares.sum(axis=1) + 1e-30
    chi = (probes @ scores.T) ** 2 / ((probes * probes) @ squares.T + tiny)
    pairs = ((recent * scores[0]) @ recent.T) ** 2 / (
        (recent**2 * squares[0]) @ (recent**2).T + tiny[0]
    )
    largest = max(chi.max(initial=0), pairs.max(initial=0))
    return bool(largest > inflation * (2 * np.log(2 + chi.size + pairs.size / 2) + _MARGIN))
