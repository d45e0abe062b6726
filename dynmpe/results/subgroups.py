"""For whom: effects by baseline group, and their best linear projection."""

from collections.abc import Hashable, Sequence
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from dynmpe.core.errors import DataError, OptionError, warn
from dynmpe.core.findings import Finding, listed
from dynmpe.core.trajectories import Array
from dynmpe.inference.estimates import Estimates
from dynmpe.inference.jackknife import MIN_GROUP_CLUSTERS, MIN_GROUP_UNITS, Sample
from dynmpe.report.wording import label_of
from dynmpe.results.record import Record

Columns: TypeAlias = str | Sequence[str]
Bins: TypeAlias = int | Sequence[float] | None

MAX_GROUPS = 1000
MAX_TERMS = 200
MISSING = "(missing)"
_TOO_SMALL = f"under {MIN_GROUP_UNITS} units or {MIN_GROUP_CLUSTERS} clusters"


def require_units(record: Record, wanted: str) -> None:
    if record.grouped:
        raise DataError(
            f"{wanted} needs per-unit scores, but this result was merged from blocks. "
            "Estimate from a Panel in memory, or nudge one subgroup with the kernel's where=.",
            "where",
        )


def baseline_columns(record: Record, columns: Columns, at_start: bool) -> pd.DataFrame:
    """The named covariates, provided that no action can have affected them."""
    names = list(columns) if isinstance(columns, list | tuple | pd.Index) else [columns]
    if not names or not all(isinstance(name, Hashable) for name in names):
        raise OptionError("Give the name of a baseline covariate, or a list of names.")
    for name in names:
        if name not in record.baseline.columns:
            raise DataError(_not_a_covariate(record, name), "covariates", {"at_start": True})
        if name in record.varying and not at_start:
            raise DataError(
                f"{name!r} changes over time, so earlier actions can affect it and effects "
                "cannot be split by it. Pass at_start=True to use its value at stage 1.",
                {"at_start": True},
            )
    return record.baseline[list(dict.fromkeys(names))]


def _not_a_covariate(record: Record, name: object) -> str:
    fixed = [column for column in record.baseline.columns if column not in record.varying]
    choices = f"The baseline covariates are: {listed(fixed, 20) or 'none'}."
    if record.varying:
        choices += f" With at_start=True also: {listed(record.varying, 20)}."
    for role, given in (("action", record.settings.action), ("outcome", record.settings.outcome)):
        if name == given or name in given.split(", "):
            return (
                f"{name!r} is the {role}, which the policy affects, so effects cannot be split "
                f"by it. Use something measured before the first action. {choices}"
            )
    return f"{name!r} is not a covariate of the panel: add it to covariates=. {choices}"


def group_effects(
    sample: Sample, scores: Array, frame: pd.DataFrame, bins: Bins
) -> tuple[Estimates, pd.Index, Array]:
    """The effect in each combination of `frame`'s values, their labels, and each row's group."""
    if bins is not None and not has_numbers(frame):
        text = f"bins= needs a numeric column, and {listed(frame)} holds labels."
        raise OptionError(text, "bins")
    groups = np.zeros(len(frame), dtype=np.int64)
    parts = [_levels(_binned(column, bins)) for _, column in frame.items()]
    way_out = "Cut a numeric column into a few groups with bins=4."
    for codes, labels in parts:
        joint = groups * len(labels) + codes
        _, first, groups = np.unique(joint, return_index=True, return_inverse=True)
        if len(first) > MAX_GROUPS:
            text = f"{listed(frame)} makes over {MAX_GROUPS} groups. {way_out}"
            raise DataError(text, {"bins": 4})
    keys = [labels[codes[first]] for codes, labels in parts]
    index = keys[0] if len(keys) == 1 else pd.MultiIndex.from_arrays(keys)
    effects = sample.group_means(scores, groups)
    thin = np.isnan(effects.std_errors)
    if thin.all():
        text = f"Every group of {listed(frame)} is too small for an interval ({_TOO_SMALL})."
        raise DataError(f"{text} {way_out}", {"bins": 4})
    _warn_of_thin(index[thin])
    return effects, index, groups


def projection(sample: Sample, scores: Array, frame: pd.DataFrame) -> tuple[Estimates, pd.Index]:
    """The weighted least-squares fit of the scores on an intercept and `frame`."""
    terms = [term for _, column in frame.items() for term in _terms(column)]
    if len(terms) > MAX_TERMS:
        raise DataError(f"{listed(frame)} make over {MAX_TERMS} terms. Use fewer columns.")
    index = pd.Index(["intercept", *(name for name, _ in terms)], name="term")
    design = np.column_stack([np.ones(len(frame)), *(values for _, values in terms)])
    centre = np.r_[0.0, sample.shares @ design[:, 1:]]
    design -= centre
    # Without pivoting, R's diagonal is what each term adds to those before it.
    triangle = np.linalg.qr(design * np.sqrt(sample.shares)[:, None], mode="r")
    adds = np.zeros(len(index))
    adds[: len(triangle)] = np.abs(np.diag(triangle))
    repeated = adds <= 1e-7 * np.linalg.norm(triangle, axis=0)
    if repeated.any():
        raise DataError(
            f"The term {index[int(repeated.argmax())]!r} is a linear combination of those "
            "before it. Leave one of their columns out."
        )
    whiten = np.linalg.inv(triangle)
    to_terms = whiten.copy()
    to_terms[0] -= centre @ whiten
    rare = [v.dtype == bool and min(v.sum(), (~v).sum()) < MIN_GROUP_UNITS for _, v in terms]
    effects = sample.regression(scores, design @ whiten, to_terms)
    effects = effects.without_errors(np.array([False, *rare]))
    _warn_of_thin(index[np.isnan(effects.std_errors)])
    return effects, index


def _terms(column: pd.Series) -> list[tuple[str, Array]]:
    """A number as itself, and labels as indicators against the first that is not rare."""
    name = column.name
    if column.nunique(dropna=False) < 2:
        raise DataError(f"{name!r} is the same for every unit. Leave it out.")
    if is_numeric_dtype(column) or is_bool_dtype(column):
        values = column.to_numpy(dtype=float, na_value=np.nan)
        missing = np.isnan(values)
        flag = [(f"{name}={MISSING}", missing)] if missing.any() else []
        if column.nunique() < 2:
            return flag
        filled = np.where(missing, values[~missing].mean(), values)
        return [(str(name), filled == 1 if np.isin(filled, (0, 1)).all() else filled), *flag]
    codes, labels = _levels(column)
    if len(labels) > MAX_TERMS:
        raise DataError(f"{name!r} has over {MAX_TERMS} levels. Merge some, or leave it out.")
    reference = np.argmax(np.bincount(codes) >= MIN_GROUP_UNITS)
    return [(f"{name}={label}", codes == i) for i, label in enumerate(labels) if i != reference]


def _levels(column: pd.Series) -> tuple[Array, pd.Index]:
    """Each unit's code, and the labels in order, with missing values last."""
    try:
        codes, labels = pd.factorize(column, sort=True)
    except TypeError:  # labels of mixed types have no order
        codes, labels = pd.factorize(column)
    index = pd.Index(labels)
    if isinstance(index, pd.CategoricalIndex):
        index = index.categories[index.codes]
    if (codes < 0).any():
        codes = np.where(codes < 0, len(index), codes)
        index = pd.Index([*index, MISSING], dtype=object, tupleize_cols=False)
    return codes, index.rename(column.name)


def has_numbers(frame: pd.DataFrame) -> bool:
    return any(_is_number(column) for _, column in frame.items())


def _is_number(column: pd.Series) -> bool:
    return is_numeric_dtype(column) and not is_bool_dtype(column)


def _binned(column: pd.Series, bins: Any) -> pd.Series:
    if bins is None or not _is_number(column):
        return column
    values = pd.Series(column.to_numpy(dtype=float, na_value=np.nan), name=column.name)
    if isinstance(bins, Integral) and 2 <= int(bins) <= MAX_GROUPS:
        if values.nunique() <= int(bins):
            return column
        cuts = np.unique(np.nanquantile(values, np.arange(1, int(bins)) / int(bins)))
        return pd.cut(values, [-np.inf, *cuts, np.inf])
    problem = f"bins must be a count from 2 to {MAX_GROUPS}, or increasing edges; got {bins!r}."
    if np.ndim(bins) != 1 or len(bins) < 2:
        raise OptionError(problem)
    try:
        cut = pd.cut(values, list(bins), include_lowest=True)
    except (TypeError, ValueError):
        raise OptionError(problem) from None
    if (cut.isna() & values.notna()).any():
        raise OptionError(
            f"The bins {bins!r} leave out some units: {column.name!r} runs from {values.min()} to "
            f"{values.max()}. Widen the outer edges."
        )
    return cut


def _warn_of_thin(labels: pd.Index) -> None:
    if len(labels):
        text = (
            f"No interval is given for {listed(map(label_of, labels))}: too few observations "
            f"({_TOO_SMALL}). Do not act on those estimates; merge rare levels to get one."
        )
        warn(Finding("thin-group", text))
