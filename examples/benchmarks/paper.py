"""Tables 1 and 2 of Lai and Wager, beside the published figures, and their two pictures."""

from pathlib import Path

import harness
import pandas as pd
from matplotlib.figure import Figure

import dynmpe
from dynmpe.simulators import HiddenRegime, ReferencePricing

DESIGN = ["horizon", "units", "covariates"]
ESTIMATORS = ["Direct", "SRW", "ASRW", "ASRW (oracle)"]
PUBLISHED_PRICING = pd.DataFrame(
    {"paper bias": [1.02, -0.06, 0.0, -0.02], "paper rmse": [1.11, 0.79, 0.40, 0.40]}, ESTIMATORS
)


def regime(chosen):
    published = pd.read_csv(Path(__file__).with_name("published.csv"), comment="#")
    tables = []
    for (horizon, covariates), designs in published.groupby(["horizon", "covariates"]):
        world = HiddenRegime(horizon=int(horizon), covariates=int(covariates))
        truth = dynmpe.true_effect(world, discount=harness.DISCOUNT, units=600_000)
        for units in designs["units"].unique().tolist():
            name, seed = f"regime-{horizon}-{covariates}-{units}", len(tables)
            study = harness.study(chosen, name, world, units=units, truth=truth, seed=seed)
            table = study.tidy().reset_index()
            tables.append(table.assign(horizon=horizon, units=units, covariates=covariates))
    ours = pd.concat(tables).merge(published, on=[*DESIGN, "estimator"], suffixes=("", " paper"))
    harness.show("Table 1: bias / RMSE / coverage, and the paper's in brackets", side_by_side(ours))
    asrw = ours[ours["estimator"] == "ASRW"]
    ratios = asrw["rmse"] / asrw["rmse paper"]
    print(f"\nASRW's RMSE over the paper's: {ratios.mean():.3f} +- {ratios.sem():.3f}")
    print(f"Pooled coverage {asrw['coverage'].mean():.4f} +- {asrw['coverage'].sem():.4f}")
    print(f"Share of runs that warned: {asrw['warned'].mean():.4f}")
    draw_rmse(ours).savefig(chosen.checkpoints / "rmse.png", dpi=110)


def known_policy(chosen):
    world, names = HiddenRegime(horizon=10, covariates=5), ["ASRW", "ASRW (known policy)"]
    truth = dynmpe.true_effect(world, discount=harness.DISCOUNT, units=4_000_000)
    study = harness.study(chosen, "known-policy", world, units=5000, truth=truth)
    columns = ["bias", "bias_mc_error", "rmse", "std_error", "coverage"]
    table = study.tidy().loc[names, columns].reset_index()
    harness.show("Known policy: T=10, p=5, n=5,000", table)
    runs = study.replications.pivot(index="replication", columns="estimator")
    for name, squares in (
        ("mean squared standard error", runs["std_error"][names] ** 2),
        ("variance of the estimates", (runs["estimate"][names] - runs["estimate"].mean()) ** 2),
    ):
        learned, known = (squares[estimator] for estimator in names)
        ratio = known.mean() / learned.mean()
        error = (known - ratio * learned).sem() / learned.mean()
        print(f"Fall in the {name}: {1 - ratio:.1%} +- {error:.1%}")


def side_by_side(ours):
    def cell(row):
        own, paper = (
            " / ".join(f"{row[figure + source]:.2f}" for figure in ("bias", "rmse", "coverage"))
            for source in ("", " paper")
        )
        return f"{own} ({paper})"

    cells = ours.assign(cell=ours.apply(cell, axis=1))
    table = cells.pivot(index=DESIGN, columns="estimator", values="cell")[ESTIMATORS]
    return table.rename_axis(["T", "n", "p"]).reset_index()


def draw_rmse(ours):
    figure = Figure(figsize=(10, 3.1), layout="constrained")
    rmse = ours.pivot(index=DESIGN, columns="estimator", values=["rmse", "rmse paper"])
    rivals = {f"{name}, dynmpe": rmse["rmse", name] for name in ESTIMATORS if name != "ASRW"}
    rivals["ASRW, published"] = rmse["rmse paper", "ASRW"]
    axes = figure.subplots(1, len(rivals), sharex=True, sharey=True)
    for ax, (name, rival) in zip(axes, rivals.items(), strict=True):
        ax.axline((0.1, 0.1), (1, 1), color="0.6", linewidth=1)
        for horizon, own in rmse["rmse", "ASRW"].groupby("horizon"):
            ax.loglog(rival[own.index], own, "o", markersize=4, label=f"T = {horizon}")
        ax.set_xlabel(f"RMSE of {name}")
    axes[0].set_ylabel("RMSE of ASRW, dynmpe")
    axes[0].legend(frameon=False)
    return figure


def pricing(chosen):
    world = ReferencePricing()
    truth = dynmpe.true_effect(world, discount=harness.DISCOUNT, units=2_000_000)
    study = harness.study(chosen, "pricing", world, units=5000, truth=truth)
    columns = ["bias", "bias_mc_error", "rmse", "rmse_mc_error", "coverage", "warned"]
    table = study.tidy()[columns].join(PUBLISHED_PRICING).reset_index()
    harness.show(f"Table 2: the true effect is {truth}", table)
    study.plot().savefig(chosen.checkpoints / "sampling.png", dpi=110)


if __name__ == "__main__":
    parts = {"regime": regime, "pricing": pricing, "known": known_policy}
    chosen = harness.options(__doc__, parts=parts)
    for part in chosen.parts:
        parts[part](chosen)
