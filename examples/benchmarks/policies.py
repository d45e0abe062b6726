"""Logs in which a fitted model sets the action: the bias, and whether it is warned of."""

from functools import cache

import numpy as np
from harness import DISCOUNT, settings
from scoring import markdown, monte_carlo, performance, scored
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.neural_network import MLPRegressor

import dynmpe

STAGES, COVARIATES, SLOPE = 3, 8, 0.5
MODELS = {
    "boosting": GradientBoostingRegressor(max_depth=4, random_state=0),
    "network": MLPRegressor(hidden_layer_sizes=(32, 16), early_stopping=True, random_state=0),
}
# The model, the pull of its score on the outcome, the action's noise, and if the score is logged.
CASES = {
    "boosting": ("boosting", 1.5, 0.7, False),
    "boosting, score logged": ("boosting", 1.5, 0.7, True),
    "boosting, weak confounding": ("boosting", 0.4, 0.7, False),
    "the same, with less noise": ("boosting", 0.4, 0.4, False),
    "the same, with little noise": ("boosting", 0.4, 0.2, False),
    "network": ("network", 1.5, 0.7, False),
}


@cache
def scorer(name):
    """A model of past demand, whose predictions have a spread of 1."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((4000, COVARIATES))
    demand = np.sin(x @ rng.normal(0, 0.6, (COVARIATES, 6))).sum(axis=1) + x[:, 0] * (x[:, 1] > 0)
    model = MODELS[name].fit(x, demand + rng.standard_normal(len(x)))
    spread = model.predict(x).std()
    return lambda x: model.predict(x) / spread


def panel_of(seed, name, units):
    model, pull, noise, logged = CASES[name]
    rng = np.random.default_rng([seed, 1])
    x = rng.standard_normal((units, STAGES, COVARIATES))
    score = scorer(model)(x.reshape(-1, COVARIATES)).reshape(units, STAGES)
    actions = score + noise * rng.standard_normal(score.shape)
    outcomes = SLOPE * actions + pull * score + rng.standard_normal(score.shape)
    x = np.dstack([x, score]) if logged else x
    return dynmpe.Panel.from_arrays(covariates=x, actions=actions, outcomes=outcomes)


def once(seed, name, units):
    result = dynmpe.estimate(panel_of(seed, name, units), **settings(seed))
    return [scored(name, result, SLOPE * sum(DISCOUNT ** np.arange(STAGES)))]


def table(bench):
    figures = performance(bench.repeat(once, [(name, bench.units(2000)) for name in CASES]))
    caption = f"True effect {figures['truth'].mean():.2f}. {monte_carlo(bench.replications)}"
    return markdown(figures.drop(columns="truth"), caption)
