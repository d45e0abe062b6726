"""Logs in which a fitted model sets the action: the bias, and whether it is warned of."""

from functools import cache

import harness
import numpy as np
import pandas as pd
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.neural_network import MLPRegressor

import dynmpe

STAGES, COVARIATES, SLOPE = 3, 8, 0.5
MODELS = {
    "boosting": GradientBoostingRegressor(max_depth=4, random_state=0),
    "forest": RandomForestRegressor(30, min_samples_leaf=10, max_features=0.5, random_state=0),
    "network": MLPRegressor(hidden_layer_sizes=(32, 16), early_stopping=True, random_state=0),
    "neighbours": KNeighborsRegressor(20),
}
# The model, the pull of its score on the outcome, the units, and whether the score is logged.
CASES = {
    "boosting": ("boosting", 1.5, 2000, False),
    "boosting, score logged": ("boosting", 1.5, 2000, True),
    "boosting, weak pull": ("boosting", 0.4, 2000, False),
    "boosting, 500 units": ("boosting", 1.5, 500, False),
    "forest, opposite sign": ("forest", -1.5, 2000, False),
    "network": ("network", 1.5, 2000, False),
    "neighbours, opposite sign": ("neighbours", -1.5, 2000, False),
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


def panel_of(seed, name):
    model, pull, units, logged = CASES[name]
    rng = np.random.default_rng([seed, 1])
    x = rng.standard_normal((units, STAGES, COVARIATES))
    score = scorer(model)(x.reshape(-1, COVARIATES)).reshape(units, STAGES)
    actions = score + 0.7 * rng.standard_normal(score.shape)
    outcomes = SLOPE * actions + pull * score + rng.standard_normal(score.shape)
    x = np.dstack([x, score]) if logged else x
    return dynmpe.Panel.from_arrays(covariates=x, actions=actions, outcomes=outcomes)


def once(seed, name):
    result = dynmpe.estimate(panel_of(seed, name), discount=harness.DISCOUNT, seed=seed, n_jobs=1)
    return [harness.outcome(name, result, SLOPE * sum(harness.DISCOUNT ** np.arange(STAGES)))]


if __name__ == "__main__":
    chosen = harness.options(__doc__, replications=40)
    parts = (harness.replicate(chosen, f"policies-{i}", once, name) for i, name in enumerate(CASES))
    harness.show("Model-driven policies", harness.performance(pd.concat(parts)))
