"""Panels in which one nonlinear function of the covariates moves both action and outcome."""

import numpy as np

import dynmpe

TREES, DEPTH = 40, 3


def panel_of(units, seed, respond, stages=4, covariates=4):
    """`respond(x, last action, stock of past ones, noise)` is an action and a mean outcome."""
    rng = np.random.default_rng([seed, 1])
    trait = rng.standard_normal((units, 1))
    x = np.empty((units, stages + 1, covariates))
    x[:, 0] = trait / 2 + rng.standard_normal((units, covariates))
    actions, outcomes = np.zeros((2, units, stages))
    for t in range(stages):
        stock = actions[:, :t] @ 0.6 ** np.arange(t)[::-1]
        actions[:, t], mean = respond(x[:, t], actions[:, t - 1], stock, rng.standard_normal(units))
        outcomes[:, t] = mean + trait[:, 0] / 2 + rng.standard_normal(units)
        x[:, t + 1] = x[:, t] / 2 + 0.3 * trait + 0.8 * rng.standard_normal((units, covariates))
        x[:, t + 1, 0] += 0.3 * np.tanh(actions[:, t])
    return dynmpe.Panel.from_arrays(covariates=x[:, :-1], actions=actions, outcomes=outcomes)


def curved(units, seed):
    """A sine and a product."""

    def respond(x, last, stock, noise):
        shared = np.sin(1.5 * x[:, 0]) + x[:, 1] * x[:, 2] / 2
        action = shared + 0.2 * last + 0.8 * noise
        return action, 2 * shared + action - 0.2 * action**2 - 0.3 * stock

    return panel_of(units, seed, respond)


def scored(units, seed, covariates=10):
    """The score of a random ensemble of trees, whose splits favour the first covariates."""
    rng, favour = np.random.default_rng(0), 1 / np.arange(1, covariates + 1)
    read = rng.choice(covariates, (TREES, 2**DEPTH), p=favour / favour.sum())
    cuts, leaves = rng.normal(0, 0.7, read.shape), rng.standard_normal(read.shape)

    def respond(x, last, stock, noise):
        tree, node = np.arange(TREES), np.ones((len(x), TREES), dtype=int)  # numbered as a heap
        for _ in range(DEPTH):
            node = 2 * node + (np.take_along_axis(x, read[tree, node], axis=1) > cuts[tree, node])
        score = leaves[tree, node - 2**DEPTH].sum(axis=1) / np.sqrt(TREES)
        action = score + 0.2 * last + 0.8 * noise
        return action, score + action / 2 - 0.1 * stock

    return panel_of(units, seed, respond, 3, covariates)
