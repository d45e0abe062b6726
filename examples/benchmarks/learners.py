"""The default learner on hard worlds, long horizons and growing samples; the neural learner."""

from argparse import Namespace
from itertools import product

import harness
import pandas as pd

import dynmpe
from dynmpe.kernels import Diffusion
from dynmpe.simulators import HiddenRegime, ReferencePricing, Stress

VARIANTS = 4
# Every kind of confounding, action and response appears at least once.
STRESS = [
    {"confounding": "smooth", "action": "skewed", "response": "wavy"},
    {"confounding": "index", "action": "heavy", "response": "linear"},
    {"confounding": "kinks", "action": "heteroskedastic", "response": "kinked"},
    {"confounding": "thresholds", "action": "multimodal", "response": "curved"},
    {"confounding": "rules", "action": "clipped", "response": "heterogeneous"},
    {"confounding": "smooth", "action": "binary", "response": "heterogeneous"},
    {"confounding": "rules", "action": "levels", "response": "linear"},
    {"confounding": "thresholds", "action": "lognormal", "irrelevant": 15, "scales": True},
    {"confounding": "mixed", "action": "normal", "scales": True},
    {"confounding": "lags", "action": "normal"},
    {"confounding": "shifting", "action": "normal"},
    {"confounding": "kinks", "action": "normal", "kernel": "diffusion"},
]
NEURAL = {
    "regime, T=2, p=5, n=1,000": (HiddenRegime(horizon=2), 1000),
    "regime, T=5, p=10, n=2,000": (HiddenRegime(horizon=5, covariates=10), 2000),
    "pricing, n=5,000": (ReferencePricing(), 5000),
    "stress, smooth and curved, n=2,000": (Stress(confounding="smooth"), 2000),
}


SIZES = {2000: 32, 20_000: 8, 100_000: 4}  # units, and replications
SIZED = {
    "regime": lambda variant: HiddenRegime(horizon=3),
    "smooth": lambda variant: Stress(confounding="smooth", horizon=3, variant=variant),
    "kinks": lambda variant: Stress(confounding="kinks", horizon=3, variant=variant),
}


def build(case, variant):
    world = Stress(**{k: v for k, v in case.items() if k != "kernel"}, variant=variant)
    return world, Diffusion() if "kernel" in case else world.kernel


def stressed(seed, name, case, truths):
    world, kernel = build(case, seed % VARIANTS)
    panel = dynmpe.simulate(world, 2000, seed=seed)
    result = dynmpe.estimate(panel, kernel, discount=harness.DISCOUNT, seed=seed, n_jobs=1)
    row = harness.outcome(name, result, truths[seed % VARIANTS])
    return [row | {"variant": seed % VARIANTS}]


def stress(chosen):
    parts = []
    for index, case in enumerate(STRESS):
        name = ", ".join(v if isinstance(v, str) else f"{k}={v}" for k, v in case.items())
        truths = [
            dynmpe.true_effect(*build(case, variant), harness.DISCOUNT, units=100_000).estimate
            for variant in range(VARIANTS)
        ]
        parts.append(harness.replicate(chosen, f"stress-{index}", stressed, name, case, truths))
    rows = pd.concat(parts)
    table = harness.performance(rows).drop(columns=["truth", "bias"])
    harness.show(f"auto on Stress, {VARIANTS} variants of each case, n=2,000", table)
    print(f"\nPooled coverage {rows['covered'].mean():.3f} over {len(rows)} runs")


def summarised(chosen, title, cases, **settings):
    rows = []
    for index, (name, (world, units)) in enumerate(cases.items()):
        study = harness.study(chosen, f"{title}-{index}", world, units=units, **settings)
        columns = ["bias", "bias_mc_error", "rmse", "std_error", "coverage", "warned"]
        rows.append({"case": name, **study.tidy().loc["ASRW", columns]})
    harness.show(title, pd.DataFrame(rows))


def neural(chosen):
    summarised(chosen, "neural", NEURAL, learner="neural", oracles=False)


def long(chosen):
    cases = {"regime, T=100, p=5, n=5,000": (HiddenRegime(horizon=100), 5000)}
    summarised(chosen, "long", cases, oracles=False)


def against_exact_weights(seed, name, units):
    """The oracle shares the outcome model and has no bias, so the gap is bias with little noise."""
    world = SIZED[name](seed % VARIANTS)
    settings = {"discount": harness.DISCOUNT, "seed": seed, "n_jobs": 1, "truth": 0.0}
    runs = dynmpe.study(world, units=units, replications=1, **settings).replications
    learned, exact = (runs[runs["estimator"] == e].iloc[0] for e in ("ASRW", "ASRW (oracle)"))
    gap = (learned["estimate"] - exact["estimate"]) / learned["std_error"]
    return [{"world": name, "units": units, "variant": seed % VARIANTS, "gap": gap}]


def sizes(chosen):
    parts = []
    for name, (units, count) in product(SIZED, SIZES.items()):
        chosen = Namespace(**vars(chosen) | {"replications": count})
        label = f"sizes-{name}-{units}"
        parts.append(harness.replicate(chosen, label, against_exact_weights, name, units))
    bias = pd.concat(parts).groupby(["world", "units", "variant"], sort=False)["gap"].mean()
    table = bias.abs().groupby(["world", "units"], sort=False).mean().unstack()
    harness.show("auto's absolute bias in standard errors, by units", table.reset_index())


if __name__ == "__main__":
    parts = {"stress": stress, "neural": neural, "long": long, "sizes": sizes}
    chosen = harness.options(__doc__, parts=parts)
    for part in chosen.parts:
        parts[part](chosen)
