"""Coverage of finite changes, how often a size is flagged, and what a curve costs."""

import time

import harness
import numpy as np
import pandas as pd

import dynmpe
from dynmpe.kernels import Diffusion, Jump, Shift
from dynmpe.simulators import MessyPanel, Stress

UNITS, TRUTH_UNITS = 2000, 500_000
CLIPPED = Stress(action="clipped", confounding="linear", horizon=2)
CASES = {
    "shift": (Stress(horizon=3), Shift(), [-0.6, 0.3, 1.2]),
    "clipped": (CLIPPED, CLIPPED.kernel, [-0.4, 0.4]),
    "noise": (Stress(confounding="linear", horizon=3), Diffusion(), [0.2]),
    "jump": (Stress(action="binary", confounding="linear", horizon=3), Jump(to=1), [0.5, 1]),
    "censoring": (MessyPanel(censoring=True, weights=True), Shift(), [-0.5, 0.5]),
    "clusters": (MessyPanel(churn=True, clusters=True), Shift(), [0.3]),
}


def true_change(world, kernel, size):
    def total(nudge):
        log = world.simulate(TRUTH_UNITS, np.random.default_rng([0, 1]), nudge)
        return np.average(log.welfare(harness.DISCOUNT), weights=log.weight)

    rng = np.random.default_rng([0, 2])
    return total(lambda history, action: kernel.perturb(history, action, size, rng)) - total(None)


def once(seed, name, truths):
    world, kernel, sizes = CASES[name]
    panel = dynmpe.simulate(world, UNITS, seed=seed)
    settings = {"discount": harness.DISCOUNT, "seed": seed, "n_jobs": 1}
    curve = dynmpe.estimate_change(panel, kernel, sizes, **settings)
    doubted = bool(curve.slope.findings)
    return [
        harness.outcome(f"{name}, {row['size']:g}", row, truth)
        | {"warned": doubted or not row["supported"]}
        for (_, row), truth in zip(curve.tidy().iterrows(), truths, strict=True)
    ]


def cost(name):
    """Processor seconds of `estimate`, and of a curve of seven sizes, as medians over 3 panels."""
    world, kernel, sizes = CASES[name]
    seven = np.linspace(0, sizes[0], 8)[1:]
    times = []
    for seed in range(3):
        panel, start = dynmpe.simulate(world, UNITS, seed=seed), time.process_time()
        dynmpe.estimate(panel, kernel, n_jobs=1)
        middle = time.process_time()
        dynmpe.estimate_change(panel, kernel, seven, n_jobs=1)
        times.append((middle - start, time.process_time() - middle))
    slope, curve = np.median(times, axis=0)
    return {"case": name, "estimate": slope, "curve": curve, "ratio": curve / slope}


if __name__ == "__main__":
    chosen = harness.options(__doc__, replications=100, parts=[*CASES, "cost"])
    rows = []
    for name in (part for part in chosen.parts if part in CASES):
        world, kernel, sizes = CASES[name]
        truths = [true_change(world, kernel, size) for size in sizes]
        rows.append(harness.replicate(chosen, f"changes-{name}", once, name, truths))
    if rows:
        harness.show(f"Finite changes, {UNITS} units", harness.performance(pd.concat(rows)))
    if "cost" in chosen.parts:
        harness.show("Seconds for seven sizes", pd.DataFrame(map(cost, CASES)))
