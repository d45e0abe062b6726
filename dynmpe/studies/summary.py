"""What `study` returns."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from html import escape
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from dynmpe.engine.score import DIRECT, HEADLINE, SRW
from dynmpe.results.archive import plain
from dynmpe.studies.truth import Truth

FIGURES = ["estimate", "std_error", "conf_low", "conf_high"]
_NORMAL_QUANTILES = [NormalDist().inv_cdf((k + 0.5) / 40) for k in range(40)]


class Study:
    """How the estimators fared against the truth, over many simulated panels.

    Attributes:
        truth: The true effect, with `.estimate` and `.std_error`.
        settings: The simulator, kernel, learner and other options, as JSON values.
    """

    def __init__(
        self, runs: Sequence[dict[str, Any]], truth: Truth, settings: dict[str, Any]
    ) -> None:
        self.truth = truth
        self.settings = settings
        self._runs = runs

    @property
    def replications(self) -> pd.DataFrame:
        """A row for each replication and estimator. One that failed has an `error` instead."""
        names = dict.fromkeys(name for run in self._runs for name in run["estimators"])
        table = pd.DataFrame(
            {
                "replication": run["replication"],
                "estimator": name,
                **dict(zip(FIGURES, run["estimators"].get(name, [np.nan] * 4), strict=True)),
                "warnings": len(run["warnings"]),
                "error": run["error"],
                "data_seed": run["data_seed"],
                "fit_seed": run["fit_seed"],
            }
            for run in self._runs
            for name in names
        )
        covered = _covers(table, self.truth.estimate).astype("boolean")
        table.insert(6, "covered", covered.mask(table["estimate"].isna()))
        return table

    def tidy(self) -> pd.DataFrame:
        """A row an estimator: bias, RMSE, coverage and mean standard error.

        Each `_mc_error` is the Monte Carlo standard error of its figure, and includes the
        truth's. Figures are over the replications that finished; `failed` counts the others.
        """
        groups = self.replications.groupby("estimator", sort=False)
        table = pd.DataFrame([_performance(rows, self.truth) for _, rows in groups])
        return table.set_axis(pd.Index([name for name, _ in groups], name="estimator"))

    def to_dict(self) -> dict[str, Any]:
        """The truth, the table, the warnings and errors met, and the settings, as JSON values."""
        table = self.tidy().astype(object)
        summary = {
            "truth": asdict(self.truth),
            "estimators": table.to_dict("index"),
            "warnings": Counter(text for run in self._runs for text in run["warnings"]),
            "errors": Counter(run["error"] for run in self._runs if run["error"]),
            "settings": self.settings,
        }
        return plain(summary)

    def plot(self) -> Any:
        """Each estimator's sampling distribution, beside the truth."""
        from dynmpe.report.plots import plot_sampling

        rows = self.replications.dropna(subset="estimate")
        wide = rows.pivot(index="replication", columns="estimator", values="estimate")
        return plot_sampling(wide[rows["estimator"].unique()], self.truth.estimate)

    def summary(self) -> str:
        """The table as text, with what went wrong along the way."""
        tidy, settings = self.tidy(), self.settings
        columns = {
            name: list(map("{:.4g} ({:.2g})".format, tidy[name], tidy[f"{name}_mc_error"]))
            for name in ("bias", "rmse", "std_error", "coverage")
        }
        lines = [
            f"{settings['simulator']}, nudged by {settings['kernel']}",
            f"{len(self._runs):,} replications of {settings['units']:,} units, "
            f"learner {settings['learner']}, discount {settings['discount']:g}",
            f"True effect {self.truth}",
            "",
            pd.DataFrame(columns, index=list(tidy.index)).to_string(),
            "",
            f"Coverage is of {100 * settings['level']:g}% intervals. "
            "Monte Carlo errors are in brackets.",
            f"{DIRECT} and {SRW} intervals ignore nuisance error.",
            f"Runs that warned: {tidy['warned'][HEADLINE]:.0%}.",
        ]
        if warned := [run["warnings"][0] for run in self._runs if run["warnings"]]:
            lines.append(f"The first warning: {warned[0]}")
        if failure := failure_notice(self._runs):
            lines.append(failure)
        return "\n".join(lines)

    __repr__ = summary

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.summary())}</pre>"


def failure_notice(runs: Sequence[dict[str, Any]]) -> str | None:
    """How many replications failed and why, if any did."""
    errors = [run["error"] for run in runs if run["error"]]
    if not errors:
        return None
    return (
        f"{len(errors)} of {len(runs)} replications failed, and the figures cover only the "
        f"others. The first failure: {errors[0]}"
    )


def _covers(rows: pd.DataFrame, value: float) -> pd.Series:
    return (rows["conf_low"] <= value) & (value <= rows["conf_high"])


def _error_of_mean(values: pd.Series) -> float:
    return float(values.std() / np.sqrt(max(len(values), 1)))


def _performance(attempts: pd.DataFrame, truth: Truth) -> dict[str, float]:
    rows = attempts.dropna(subset="estimate")
    miss, doubt = rows["estimate"] - truth.estimate, truth.std_error
    bias, rmse = miss.mean(), np.sqrt((miss**2).mean())
    coverage = _covers(rows, truth.estimate).mean()
    otherwise = [_covers(rows, truth.estimate + z * doubt).mean() for z in _NORMAL_QUANTILES]
    with np.errstate(invalid="ignore", divide="ignore"):
        rmse_error = np.hypot(_error_of_mean(miss**2) / 2, bias * doubt) / rmse
        binomial = np.sqrt(coverage * (1 - coverage) / np.float64(len(rows)))
    return {
        "bias": bias,
        "rmse": rmse,
        "coverage": coverage,
        "std_error": rows["std_error"].mean(),
        "bias_mc_error": np.hypot(_error_of_mean(miss), doubt),
        "rmse_mc_error": rmse_error,
        "coverage_mc_error": np.hypot(binomial, np.std(otherwise)),
        "std_error_mc_error": _error_of_mean(rows["std_error"]),
        "warned": (rows["warnings"] > 0).mean(),
        "replications": len(rows),
        "failed": len(attempts) - len(rows),
    }
