"""Coverage under churn, censoring, clusters and sampling weights, and what ignoring them does."""

import harness
import pandas as pd

import dynmpe
from dynmpe.simulators import MessyPanel

UNITS = 2000
COLUMNS = {
    "unit": "unit",
    "time": "time",
    "action": "action",
    "outcome": "outcome",
    "covariates": ["activity", "segment"],
}
SHORTCUTS = {
    "censoring": "dropping incomplete units",
    "clusters": "ignoring clusters",
    "weights": "ignoring weights",
}


def once(seed, fault, truth):
    world = MessyPanel(**{fault: True})
    panels = {fault: dynmpe.simulate(world, UNITS, seed=seed)}
    if fault in SHORTCUTS:
        table = panels[fault].to_frame()
        complete = table.groupby("unit")["time"].transform("size") == world.horizon
        panels[f"{fault}, {SHORTCUTS[fault]}"] = dynmpe.Panel.from_long(table[complete], **COLUMNS)
    settings = {"discount": harness.DISCOUNT, "seed": seed, "n_jobs": 1}
    return [
        harness.outcome(name, dynmpe.estimate(panel, **settings), truth)
        for name, panel in panels.items()
    ]


if __name__ == "__main__":
    chosen = harness.options(__doc__, parts=["churn", *SHORTCUTS])
    rows = []
    for fault in chosen.parts:
        world = MessyPanel(**{fault: True})
        truth = dynmpe.true_effect(world, discount=harness.DISCOUNT, units=1_000_000).estimate
        rows.append(harness.replicate(chosen, f"panels-{fault}", once, fault, truth))
    harness.show(f"MessyPanel, {UNITS} units", harness.performance(pd.concat(rows)))
