"""Tables 1 and 2 of Lai and Wager, beside the published figures."""

from pathlib import Path

import pandas as pd
from harness import DISCOUNT
from scoring import coverage_error, markdown, monte_carlo, performance, root_mean_square, scored

import dynmpe
from dynmpe.simulators import HiddenRegime, ReferencePricing

DESIGN = ["horizon", "covariates", "units"]
PUBLISHED_PRICING = pd.DataFrame(
    {"published bias": [0.0, -0.02, -0.06, 1.02], "published RMSE": [0.40, 0.40, 0.79, 1.11]},
    pd.Index(["ASRW", "ASRW (oracle)", "SRW", "Direct"], name="estimator"),
)


def world_of(design):
    return HiddenRegime(horizon=design[0], covariates=design[1]) if design else ReferencePricing()


def true_effect(design, units):
    return dynmpe.true_effect(world_of(design), discount=DISCOUNT, units=units).estimate


def once(seed, stream, design, units, truth):
    """Designs are pooled, so each draws from a `stream` of its own."""
    options = {"discount": DISCOUNT, "seed": stream * 10**6 + seed, "n_jobs": 1, "progress": False}
    study = dynmpe.study(world_of(design), units=units, replications=1, truth=truth, **options)
    return [
        scored(row["estimator"], row, truth, row["warnings"] > 0) | {"stream": stream}
        for _, row in study.replications.iterrows()
    ]


def regime(bench):
    published = pd.read_csv(Path(__file__).with_name("published.csv"), comment="#")
    published["stream"] = published.groupby(DESIGN).ngroup()
    cases = []
    for stream, *design, units in published[["stream", *DESIGN]].drop_duplicates().values.tolist():
        truth = bench.once(true_effect, design, bench.units(600_000))
        cases.append((stream, design, bench.units(units), truth))
    rows = bench.repeat(once, cases).rename(columns={"case": "estimator"}).merge(published)
    rows["relative"] = rows["miss"] / rows["rmse"]
    by_horizon = rows[rows["estimator"] == "ASRW"].copy()
    by_horizon["estimator"] = "ASRW, T=" + by_horizon["horizon"].astype(str)
    groups = pd.concat([rows, by_horizon]).groupby("estimator", sort=False)
    table = pd.DataFrame(
        {
            "RMSE over published": groups["relative"].agg(root_mean_square),
            "coverage": groups["covered"].mean(),
            "published coverage": groups["coverage"].mean(),
        }
    )
    runs = len(by_horizon)
    caption = (
        f"{bench.replications} replications of {len(cases)} designs; Monte Carlo error "
        f"{coverage_error(runs):.3f} (coverage), {(2 * runs) ** -0.5:.0%} (RMSE), "
        "and twice that for one T."
    )
    return markdown(table, caption)


def pricing(bench):
    truth = bench.once(true_effect, None, bench.units(2_000_000))
    rows = bench.repeat(once, [(0, None, bench.units(5000), truth)])
    table = performance(rows)[["bias", "RMSE", "coverage"]].reindex(PUBLISHED_PRICING.index)
    caption = f"True effect {truth:.2f}. {monte_carlo(bench.replications)}"
    return markdown(table.join(PUBLISHED_PRICING), caption)
