"""A quick approximation to tanh, the smooth step that the built-in learners are made of."""

import numpy as np

from dynmpe.learners.ridge import Array


def fast_tanh(x: Array) -> Array:
    """Within 0.004 of tanh, as smooth, and several times as fast where tanh is not vectorised.

    It is `sinh / sqrt(1 + sinh^2)` with a cubic for `sinh`. In float32, keep `x` under 1e6.
    """
    cubic = x * x
    cubic *= 0.185
    cubic += 1
    cubic *= x
    length = cubic * cubic
    length += 1
    cubic /= np.sqrt(length, out=length)
    return cubic
