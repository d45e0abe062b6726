"""Coverage under churn, censoring, clusters and sampling weights."""

from harness import DISCOUNT, settings
from scoring import markdown, monte_carlo, performance, scored

import dynmpe
from dynmpe.simulators import MessyPanel

FAULTS = ["churn", "censoring", "clusters", "weights"]


def true_effect(fault, units):
    return dynmpe.true_effect(MessyPanel(**{fault: True}), discount=DISCOUNT, units=units).estimate


def once(seed, fault, units, truth):
    panel = dynmpe.simulate(MessyPanel(**{fault: True}), units, seed=seed)
    return [scored(fault, dynmpe.estimate(panel, **settings(seed)), truth)]


def table(bench):
    cases = [
        (fault, bench.units(2000), bench.once(true_effect, fault, bench.units(1_000_000)))
        for fault in FAULTS
    ]
    figures = performance(bench.repeat(once, cases))
    return markdown(figures[["bias", "RMSE", "coverage"]], monte_carlo(bench.replications))
