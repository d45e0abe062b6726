"""From estimates and their truths to a Markdown table of bias, RMSE and coverage."""

import numpy as np
import pandas as pd

LEVEL = 0.95


def scored(case, effect, truth, warned=False):
    """One run, from a result or from a row of one of its tables."""
    if isinstance(effect, pd.Series):
        low, high = effect["conf_low"], effect["conf_high"]
    else:
        (low, high), warned = effect.conf_int(), bool(getattr(effect, "warnings", ()))
    miss, covered = effect.estimate - truth, low <= truth <= high
    return {"case": case, "truth": truth, "miss": miss, "covered": covered, "warned": warned}


def performance(rows, by="case"):
    rows = rows.assign(silent=~rows["covered"] & ~rows["warned"])
    return rows.groupby(by, sort=False).agg(
        truth=("truth", "mean"),
        bias=("miss", lambda miss: miss.mean(skipna=False)),
        RMSE=("miss", root_mean_square),
        coverage=("covered", "mean"),
        warned=("warned", "mean"),
        silent=("silent", "mean"),
    )


def root_mean_square(values):
    return np.sqrt(np.mean(np.square(np.asarray(values))))


def coverage_error(runs):
    return np.sqrt(LEVEL * (1 - LEVEL) / runs)


def monte_carlo(runs):
    """A caption. The error of a coverage is that of an interval which holds."""
    return (
        f"{runs} replications; Monte Carlo error {coverage_error(runs):.3f} (coverage), "
        f"{runs**-0.5:.0%} of RMSE (bias)."
    )


def markdown(table, caption, decimals=2):
    """The table, with its index, above its caption."""

    def cell(value):
        if not isinstance(value, float):
            return str(value)
        return "" if np.isnan(value) else f"{value:z.{decimals}f}"

    table = table.reset_index()
    header, *rows = (
        f"| {' | '.join(map(cell, row))} |" for row in [table.columns, *table.to_numpy(object)]
    )
    return "\n".join([header, "|" + "---|" * table.shape[1], *rows, "", caption])
