"""What the coverage benchmarks share: options, resumable replications and tables."""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import dynmpe

DISCOUNT = 0.99


def options(description, replications=200, parts=()):
    parser = argparse.ArgumentParser(description=description)
    if parts:
        parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(parts)}")
    parser.add_argument("-r", "--replications", type=int, default=replications)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument(
        "--checkpoints",
        type=Path,
        default=Path(".benchmarks"),
        help="finished replications are kept here; delete it after changing the code",
    )
    chosen = parser.parse_args()
    if unknown := set(getattr(chosen, "parts", ())) - set(parts):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {list(parts)}")
    chosen.parts = getattr(chosen, "parts", None) or list(parts)
    chosen.checkpoints.mkdir(parents=True, exist_ok=True)
    return chosen


def study(chosen, name, simulator, **settings):
    return dynmpe.study(
        simulator,
        replications=chosen.replications,
        discount=DISCOUNT,
        n_jobs=chosen.jobs,
        checkpoint=chosen.checkpoints / f"{name}.jsonl",
        **settings,
    )


def replicate(chosen, name, function, *arguments):
    """Rows from `function(seed, *arguments)` for each seed, running only what is not saved."""
    path = chosen.checkpoints / f"{name}.jsonl"
    lines = path.read_text().splitlines(keepends=True) if path.exists() else []
    lines = [line for line in lines if line.endswith("\n")]  # an interruption may tear the last
    path.write_text("".join(lines))
    seeds = range(len(lines), chosen.replications)
    with path.open("a", buffering=1) as file:
        pool = Parallel(chosen.jobs, return_as="generator")
        for rows in pool(delayed(_quietly)(function, seed, *arguments) for seed in seeds):
            lines.append(json.dumps(rows, default=np.generic.item) + "\n")
            file.write(lines[-1])
    return pd.DataFrame([row for line in lines[: chosen.replications] for row in json.loads(line)])


def _quietly(function, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dynmpe.AssumptionWarning)
        return function(*arguments)


def outcome(name, effect, truth):
    """One row for `performance`, from anything with an estimate and an interval."""
    if isinstance(effect, pd.Series):
        low, high = effect["conf_low"], effect["conf_high"]
    else:
        low, high = effect.conf_int()
    return {
        "case": name,
        "truth": float(truth),
        "miss": float(effect.estimate - truth),
        "std_error": float(effect.std_error),
        "covered": bool(low <= truth <= high),
        "warned": bool(getattr(effect, "warnings", ())),
    }


def performance(rows):
    rows = rows.assign(silent=~rows["covered"] & ~rows["warned"])
    table = rows.groupby("case", sort=False).agg(
        truth=("truth", "mean"),
        bias=("miss", "mean"),
        rmse=("miss", lambda miss: np.sqrt(np.mean(miss**2))),
        std_error=("std_error", "mean"),
        coverage=("covered", "mean"),
        warned=("warned", "mean"),
        silent=("silent", "mean"),
    )
    return table.reset_index()


def show(title, table):
    """Print a Markdown table, as the manual has it."""
    cells = table.map(lambda v: ("" if np.isnan(v) else f"{v:.3f}") if isinstance(v, float) else v)
    rows = [table.columns, ["---"] * table.shape[1], *cells.to_numpy()]
    print(f"\n{title}\n", *("| " + " | ".join(map(str, row)) + " |" for row in rows), sep="\n")
