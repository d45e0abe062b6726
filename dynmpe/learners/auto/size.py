"""The size of a unit, for outcomes that are proportional to it: a gamma regression, log link."""

from dataclasses import dataclass

import numpy as np

from dynmpe import History
from dynmpe.learners.auto.sample import Sample
from dynmpe.learners.ridge import Array
from dynmpe.learners.ridge_design import Design
from dynmpe.learners.variables import Variables, skewness

_LONG_TAILED = 1.5  # the skewness of an outcome's magnitude; a normal one has at most 1
_UNEQUAL = 0.5  # the spread of log size below which an additive model does as well
_LEAST_POWER = 0.35  # of the size, by which noise must grow; that of Poisson counts is 0.5
_SCORING_STEPS, _MOST_RATIO = 4, 10.0
_WIDEST = 2.0, 8.0  # spreads of a long-tailed variable, whose logarithm says more, and of any other
_MARGIN = 4.0  # in log size beyond the training range: the largest unit may be 50 times the next


@dataclass(frozen=True, eq=False)
class Size:
    """`exp(slopes . variables)`, each cut at `widest`. Noise grows as that to the `power`."""

    variables: Variables
    slopes: Array
    widest: Array
    limits: tuple[float, float]
    power: float

    def __call__(self, history: History) -> tuple[Array, Array]:
        """Each unit's size, near 1 for a typical one, and the relative spread of its noise."""
        return history.cached(self, lambda: self._of(self.variables(history)))

    def _of(self, values: Array) -> tuple[Array, Array]:
        known = min(len(values), len(self.slopes))
        index = self.slopes[:known] @ values[:known].clip(-self.widest[:known], self.widest[:known])
        size = np.exp(index.clip(*self.limits))
        # Without a floor, the smallest units would decide a fit that matters most for the largest.
        return size, (size + 0.1) ** self.power


def fit_size(sample: Sample) -> Size | None:
    """None unless units differ widely in the size of their returns, and in their noise with it."""
    stack, amount = sample.stack, np.abs(sample.stacked("target"))
    outcome = np.abs(sample.stacked("outcome"))
    if skewness(outcome if outcome.any() else amount) < _LONG_TAILED or len(np.unique(amount)) < 10:
        return None
    widest = np.where(np.abs(skewness(stack.values)) > _LONG_TAILED, *_WIDEST)[:, None]
    centring, values = sample.centring, stack.values.clip(-widest, widest)
    if not len(values):
        return None
    amount = amount / stack.expand(stack.stage_means(amount, stack.weights)).clip(1e-300)
    design = Design(centring(values), stack.groups, np.ones(len(stack)), (), stack.redundancy)
    response = np.log(amount + np.quantile(amount[amount > 0], 0.05))
    for _ in range(_SCORING_STEPS):
        slopes = design.fit(centring(response).astype(float)).coefficients
        index = slopes @ values
        ratio = amount / np.exp(index)
        ratio /= stack.expand(stack.stage_means(ratio, stack.weights)).clip(1e-300)
        response = index + np.minimum(ratio, _MOST_RATIO)
    if index.std() < _UNEQUAL:
        return None
    small, large = thirds(index)
    growth = np.log((ratio[large].std() + 1e-9) / (ratio[small].std() + 1e-9))
    power = 1 + growth / (index[large].mean() - index[small].mean())
    if power < _LEAST_POWER:
        return None
    limits = index.min(), index.max() + _MARGIN
    return Size(sample.variables, slopes, widest, limits, min(power, 1.0))


def grows_with(size: Array, targets: Array) -> Array:
    """Whether each target varies far more among large units. A later price, say, does not."""
    small, large = thirds(size)
    widening = (size[large].mean() / size[small].mean()) ** _LEAST_POWER
    return targets[:, large].std(axis=1) > widening * targets[:, small].std(axis=1)


def thirds(values: Array) -> tuple[Array, Array]:
    """The positions of the lowest third, and of the highest."""
    count = max(1, len(values) // 3)
    order = np.argpartition(values, [count - 1, len(values) - count])
    return order[:count], order[-count:]
