"""The default learner on worlds that are hard to learn."""

import pandas as pd
from harness import DISCOUNT, settings
from scoring import coverage_error, markdown, performance, scored

import dynmpe
from dynmpe.kernels import Diffusion
from dynmpe.simulators import Stress

VARIANTS = 4
# Every kind of nonlinear confounding, of action and of response appears at least once.
CASES = [
    {"confounding": "smooth", "action": "skewed", "response": "wavy"},
    {"confounding": "index", "action": "heavy", "response": "linear"},
    {"confounding": "kinks", "action": "heteroskedastic", "response": "kinked"},
    {"confounding": "thresholds", "action": "multimodal"},
    {"confounding": "rules", "action": "clipped", "response": "heterogeneous"},
    {"confounding": "smooth", "action": "binary", "response": "heterogeneous"},
    {"confounding": "rules", "action": "levels", "response": "linear"},
    {"confounding": "thresholds", "action": "lognormal", "irrelevant": 15, "scales": True},
    {"confounding": "mixed", "scales": True},
    {"confounding": "lags"},
    {"confounding": "shifting"},
    {"confounding": "kinks", "kernel": "diffusion"},
]


def build(index, variant):
    case = CASES[index]
    world = Stress(**{k: v for k, v in case.items() if k != "kernel"}, variant=variant)
    return world, Diffusion() if "kernel" in case else world.kernel


def true_effects(index, units):
    worlds = (build(index, variant) for variant in range(VARIANTS))
    return [dynmpe.true_effect(*world, DISCOUNT, units=units).estimate for world in worlds]


def once(seed, index, units, truths):
    world, kernel = build(index, seed % VARIANTS)
    panel = dynmpe.simulate(world, units, seed=seed * len(CASES) + index)  # cases are pooled
    name = ", ".join(v if isinstance(v, str) else f"{k}={v}" for k, v in CASES[index].items())
    return [scored(name, dynmpe.estimate(panel, kernel, **settings(seed)), truths[seed % VARIANTS])]


def table(bench):
    cases = [
        (index, bench.units(2000), bench.once(true_effects, index, bench.units(100_000)))
        for index in range(len(CASES))
    ]
    rows = bench.repeat(once, cases)
    figures = performance(pd.concat([rows, rows.assign(case="**all**")]))
    caption = (
        f"{bench.replications} replications; Monte Carlo error of a coverage "
        f"{coverage_error(bench.replications):.3f}, and {coverage_error(len(rows)):.3f} for all."
    )
    return markdown(figures[["RMSE", "coverage", "warned"]], caption)
