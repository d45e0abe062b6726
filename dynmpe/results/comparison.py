"""Effects as numbers with errors: their sums, differences and ratios."""

from abc import ABC, abstractmethod
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError, OptionError, warn
from dynmpe.core.findings import Finding
from dynmpe.core.trajectories import Array
from dynmpe.inference.estimates import Estimates
from dynmpe.inference.ratios import fieller, ratio_scores
from dynmpe.report.figures import Interval
from dynmpe.report.findings import undermining
from dynmpe.report.wording import number, p_value_text, paragraph
from dynmpe.results.record import Record


class Quantity(ABC):
    """One estimated number."""

    _label: str
    _sources: tuple[Record, ...] = ()

    @property
    @abstractmethod
    def _estimates(self) -> Estimates: ...

    @property
    def estimate(self) -> float:
        """The point estimate."""
        return float(self._estimates.values[0])

    @property
    def std_error(self) -> float:
        """Its standard error, which respects clusters and weights."""
        return float(self._estimates.std_errors[0])

    @property
    def p_value(self) -> float:
        """The two-sided p-value against zero."""
        return float(self._estimates.p_values[0])

    def conf_int(self, level: float = 0.95) -> tuple[float, float]:
        """The (low, high) confidence interval."""
        low, high = self._estimates.limits(level)
        return float(low[0]), float(high[0])

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """The same numbers as a table of one row."""
        table = self._estimates.table(pd.Index([self._label], name="comparison"), level)
        low, high = self.conf_int(level)
        return table.assign(conf_low=low, conf_high=high, p_value=self.p_value)

    def __repr__(self) -> str:
        error = self.std_error
        low, high = self.conf_int()
        interval = f"{number(low, error)} to {number(high, error)}"
        return (
            f"{self._label}\n  estimate {number(self.estimate, error)}, std. error "
            f"{number(error, error)}, 95% interval {interval if np.isfinite(low) else 'unbounded'}"
            f", p-value {p_value_text(self.p_value)}\n{self._verdict(low, high)}"
        )

    def _verdict(self, low: float, high: float) -> str:
        findings = dict.fromkeys(each for record in self._sources for each in record.findings)
        clearance = Interval(self.estimate, self.std_error, low, high).clearance
        if any(
            undermining(record.findings, record.settings, clearance) for record in self._sources
        ):
            text = "cannot tell, since the warnings below could make these figures wrong"
        elif low > 0 or high < 0:
            text = f"{'above' if low > 0 else 'below'} zero, unless a hidden factor biases it"
        else:
            text = "cannot tell whether it is above or below zero"
        lines = [paragraph(f"Verdict: {text}. It compares slopes, for nudges of size 1.")]
        return "\n".join(lines + [paragraph(finding.text, "- ") for finding in findings])


class Effect(Quantity):
    """The weighted mean of per-unit scores. Effects on one panel add, subtract and divide."""

    __array_ufunc__ = None  # so that a NumPy number times an effect comes to __rmul__
    _record: Record
    _scores: Array

    @cached_property
    def _estimates(self) -> Estimates:
        return self._record.sample.mean(self._scores)

    def __add__(self, other: "Effect") -> "Contrast":
        return self._join("+", 1, other)

    def __sub__(self, other: "Effect") -> "Contrast":
        return self._join("-", -1, other)

    def __mul__(self, factor: float) -> "Contrast":
        if not isinstance(factor, Real):
            return NotImplemented
        if not np.isfinite(float(factor)):
            raise OptionError(f"An effect can be scaled by a finite number only, got {factor}.")
        label = f"{float(factor):g} * [{self._label}]"
        return Contrast(self._sources, float(factor) * self._scores, label)

    __rmul__ = __mul__

    def __neg__(self) -> "Contrast":
        return self * -1

    def __truediv__(self, other: "Effect | float") -> Any:
        if isinstance(other, Effect):
            _check_comparable(self._record, other._record)
            return Ratio(self, other)
        return self * (1 / float(other)) if isinstance(other, Real) else NotImplemented

    def _join(self, symbol: str, sign: int, other: "Effect") -> "Contrast":
        if not isinstance(other, Effect):
            return NotImplemented
        _check_comparable(self._record, other._record)
        label = f"[{self._label}] {symbol} [{other._label}]"
        sources = tuple(dict.fromkeys((*self._sources, *other._sources)))
        return Contrast(sources, self._scores + sign * other._scores, label)


class Contrast(Effect):
    """A sum, difference or multiple of results, with its joint standard error."""

    def __init__(self, sources: tuple[Record, ...], scores: Array, label: str) -> None:
        self._sources, self._record, self._scores, self._label = sources, sources[0], scores, label


class Ratio(Quantity):
    """One effect per unit of another.

    The standard error is the delta method's. The interval is Fieller's, which stays valid
    however noisy the denominator, and is unbounded if the denominator's own holds zero.
    """

    def __init__(self, numerator: Effect, denominator: Effect) -> None:
        if denominator.estimate == 0:
            raise DataError(f"Cannot divide by {denominator._label}: its effect is exactly zero.")
        self._label = f"[{numerator._label}] / [{denominator._label}]"
        self._p_value = numerator.p_value
        self._sources = (*numerator._sources, *denominator._sources)
        sample, below = numerator._record.sample, denominator._scores
        ratio = ratio_scores(numerator._scores, below, sample.shares)
        self._joint = sample.mean(np.column_stack([ratio, below / denominator.estimate]))
        if np.isinf(self.conf_int()[0]):
            text = (
                f"The denominator, {denominator._label}, is not clearly different from zero "
                f"(p-value {p_value_text(denominator.p_value)}), so the ratio has no bounded 95% "
                "interval and its standard error means little. Compare by a difference instead."
            )
            warn(Finding("ratio-unbounded", text))

    @property
    def _estimates(self) -> Estimates:
        joint = self._joint
        return Estimates(joint.values[:1], joint.covariance[:1, :1], joint.freedom[:1])

    @property
    def p_value(self) -> float:
        """The two-sided p-value against zero, which is the numerator's."""
        return self._p_value

    def conf_int(self, level: float = 0.95) -> tuple[float, float]:
        """Every ratio `r` for which `numerator - r * denominator` may be zero."""
        low, high = fieller(self._joint, level)
        return float(low[0]), float(high[0])


def _check_comparable(left: Record, right: Record) -> None:
    same_rows = left.grouped == right.grouped and len(left.baseline) == len(right.baseline)
    if left.fingerprint != right.fingerprint or not same_rows:
        raise DataError(
            "These results come from different panels, so their joint error is unknown. "
            "Estimate both on the same units, actions, weights and clusters; the kernel and "
            "the outcome may differ."
        )
