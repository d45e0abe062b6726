"""Jointly estimated effects, and the intervals that follow from their covariance."""

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd
from scipy import special

from dynmpe.core.errors import OptionError
from dynmpe.core.trajectories import Array

_BAND_DRAWS = 40_000
_BAND_BLOCK = 4_000
_LARGEST_ALPHA = 0.25  # a level so low is a significance level, given by mistake


@dataclass(frozen=True, eq=False)
class Estimates:
    """Estimates, their covariance, and each one's degrees of freedom (infinite if normal)."""

    values: Array
    covariance: Array
    freedom: Array

    @property
    def std_errors(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    @property
    def p_values(self) -> Array:
        """Two-sided, against no effect."""
        errors = self.std_errors
        exact = np.where(self.values == 0, 0.0, np.inf)
        distance = np.divide(np.abs(self.values), errors, out=exact, where=errors != 0)
        return 2 * special.stdtr(self.freedom, -distance)

    def without_errors(self, unknown: Array) -> "Estimates":
        """The same estimates, with no error or interval where the mask `unknown` is set."""
        blank = unknown[:, None] | unknown[None, :]
        return replace(self, covariance=np.where(blank, np.nan, self.covariance))

    def quantiles(self, probability: float) -> Array:
        return special.stdtrit(self.freedom, probability)

    def critical_values(self, level: float, simultaneous: bool = False) -> Array:
        """The half-width of each interval, in standard errors."""
        level = check_level(level)
        each = _level_of_each(self.covariance, level) if simultaneous else level
        return self.quantiles((1 + each) / 2)

    def limits(self, level: float, simultaneous: bool = False) -> tuple[Array, Array]:
        """Intervals that hold each effect, or all of them at once, with probability `level`."""
        margin = self.critical_values(level, simultaneous) * self.std_errors
        return self.values - margin, self.values + margin

    def table(self, index: pd.Index, level: float, simultaneous: bool = False) -> pd.DataFrame:
        low, high = self.limits(level, simultaneous)
        columns = {
            "estimate": self.values,
            "std_error": self.std_errors,
            "conf_low": low,
            "conf_high": high,
            "p_value": self.p_values,
        }
        return pd.DataFrame(columns, index=index, copy=True)


def check_level(level: float) -> float:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise OptionError(f"level must be a number between 0 and 1, such as 0.95; got {level!r}.")
    if float(level) <= _LARGEST_ALPHA:
        meant = round(1 - float(level), 10)
        raise OptionError(
            f"level is the interval's coverage, so {level} asks for a {100 * float(level):g}% "
            f"interval. For that significance level, pass level={meant}.",
            {"level": meant},
        )
    return float(level)


def _level_of_each(covariance: Array, level: float) -> float:
    """The level that single intervals need to hold together: the sup-t band."""
    varies = np.diag(covariance) > 0
    count = int(varies.sum())
    if count < 2:
        return level
    errors = np.sqrt(np.diag(covariance)[varies])
    correlation = covariance[np.ix_(varies, varies)] / np.outer(errors, errors)
    independent = float(level ** (1 / count))  # Sidak: no correlation needs more
    too_few_in_the_tail = (1 - level) * _BAND_DRAWS < 100
    if too_few_in_the_tail or np.count_nonzero(correlation) == count:
        return independent
    spectrum, axes = np.linalg.eigh(correlation)
    root = (axes * np.sqrt(spectrum.clip(0))) @ axes.T
    rng = np.random.default_rng(0)
    largest = [
        np.abs(rng.standard_normal((_BAND_BLOCK, count)) @ root).max(axis=1)
        for _ in range(_BAND_DRAWS // _BAND_BLOCK)
    ]
    critical = np.quantile(np.concatenate(largest), level)
    return float(np.clip(2 * special.ndtr(critical) - 1, level, independent))
