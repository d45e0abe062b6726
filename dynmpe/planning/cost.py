"""What noise does to the outcome: the effect of the noise as a kernel, carried to a finite size."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dynmpe.core.errors import DataError
from dynmpe.core.trajectories import Array
from dynmpe.design.base import Decisions
from dynmpe.planning.noise import Noise, cannot_add
from dynmpe.results.power import Cost
from dynmpe.results.record import Record
from dynmpe.runner.advising import cause_of
from dynmpe.runner.analysis import Analysis, Fit
from dynmpe.runner.run import check_without_refit, run_on

_LEAST_EFFECTIVE, _LEAST_EFFECTIVE_SHARE = 100, 0.02
_PRIOR_ROWS = 10  # at the common spread, toward which a rare level's is shrunk


@dataclass(frozen=True, eq=False)
class Pricing:
    """The estimate of the effect of `Noise`, per unit of its size."""

    analysis: Analysis
    record: Record
    fit: Fit

    @classmethod
    def of(cls, pilot: Decisions, noise: Noise) -> "Pricing":
        """The pilot's own checks try the learner on a subsample, so these need not."""
        settings = replace(pilot.settings, kernel=noise, lags=1)
        try:
            priced = run_on(replace(pilot, settings=settings), check=check_without_refit)
        except DataError as error:
            raise cannot_add(
                f"The pilot cannot show what the noise would do. {cause_of(error.finding)} Noise "
                "goes wherever the nudge does, so narrowing that may help."
            ) from None
        return cls(priced.analysis, priced.record, priced.fit)

    @cached_property
    def own_noise(self) -> float:
        """The standard deviation of normal noise that would give the diffusion these weights."""
        weights = np.nan_to_num(self.fit.weights)
        if not weights.any():
            return float(self.analysis.data.schema.action.scale[0])
        return float((2 * np.mean(weights[weights != 0] ** 2)) ** -0.25)

    @cached_property
    def spread(self) -> Array:
        """The relative size of the residuals at each level of a discrete action.

        The lottery's weights make the units at every level alike.
        """
        data, residuals = self.analysis.data, self.fit.residuals.astype(float)
        levels = data.schema.action.require_levels()
        seen = (np.nan_to_num(self.fit.weights) != 0) & (residuals != 0)
        typical = np.sum(seen * residuals**2, axis=1) / seen.sum(axis=1).clip(1)
        squares = (residuals**2 / typical.clip(1e-300)[:, None])[seen]
        level = np.searchsorted(levels, data.actions[data.stages[0] - 1 :, 0][seen])
        weights = (1 + self.fit.weights[seen]).clip(1e-6)
        total, weighted, squared = (
            np.bincount(level, each, len(levels)).clip(1e-300)
            for each in (weights, weights * squares, weights**2)
        )
        rows = total**2 / squared
        return np.sqrt((rows * weighted / total + _PRIOR_ROWS) / (rows + _PRIOR_ROWS))

    def of_jitter(self, sd: float, bend: Array, level: float) -> Cost:
        """The variance times the effect, plus the outcome model's higher orders.

        The interval holds that without them too, and the case where all curvature is one kink.
        """
        first_order = sd**2 * self.record.scores.total
        kinked = 2 / (1 + np.hypot(1, sd / self.own_noise))
        return self._covering([first_order + bend, first_order, kinked * first_order], level)

    def of_lottery(self, share: float, level: float) -> Cost:
        """Each stage's effect, among the histories that the lotteries before it lead to."""
        scores, shares = share * self.record.scores.by_stage.T, self.record.sample.shares
        ratios = self._history_ratios(share)
        ratios /= (ratios @ shares)[:, None]
        means = (ratios * scores) @ shares
        reweighted = np.sum(ratios * (scores - means[:, None]) + means[:, None], axis=0)
        effective = 1 / np.max(ratios**2 @ shares)
        if effective > max(_LEAST_EFFECTIVE_SHARE, min(0.5, _LEAST_EFFECTIVE / len(shares))):
            return self._covering([reweighted], level)
        return self._covering([reweighted, scores.sum(axis=0)], level)._replace(supported=False)

    def _history_ratios(self, share: float) -> Array:
        """(stages, units) how much likelier the lottery makes each decision's earlier actions."""
        data = self.analysis.data
        steps = 1 + share * np.nan_to_num(self.fit.weights)[:, np.argsort(data.positions)].clip(-1)
        logs = np.log(steps.clip(1e-12))
        earlier = logs.cumsum(axis=0) - logs
        for gap in range(1, len(data.ahead) + 1):  # in the panel's order a series is consecutive
            earlier += np.roll(logs, gap, axis=1)
        return np.exp(earlier - earlier.max(axis=1, keepdims=True))

    def _covering(self, readings: list[Array], level: float) -> Cost:
        """The mean of the first of some scores, in an interval that holds those of all."""
        means = self.record.sample.mean(np.column_stack(readings))
        low, high = means.limits(level)
        return Cost(float(means.values[0]), float(low.min()), float(high.max()))
