"""Smooth functions of the action, and of its residual from the model's forecast."""

from itertools import combinations_with_replacement

import numpy as np

from dynmpe import History
from dynmpe.learners.implied import bumps, encode
from dynmpe.learners.ridge import Array
from dynmpe.learners.scikit.stage import Stage

_MAX_PRODUCTS = 200


def action_terms(stage: Stage, history: History, action: Array) -> list[Array]:
    """Groups of (columns, units) terms for `q`; the first is the action and its forecast."""
    noise, predicted = stage.noise, stage.predicted(history)
    value, forecast = (noise.standardise(c).T for c in (encode(history.space, action), predicted))
    residual, linear = noise.residual(predicted, action).T, np.vstack([value, forecast])
    terms = [linear, _products(residual, _present(stage, history))]
    if history.space.levels is None:
        shapes = bumps(noise.coordinates(predicted, action).T)
        terms += [_squares(value), _products(forecast, linear), *np.split(shapes, 2)]
    return terms


def weight_terms(stage: Stage, history: History, action: Array) -> Array:
    """(columns, units) terms with which to correct the implied weight."""
    noise, predicted = stage.noise, stage.honest(history)
    coordinates = noise.coordinates(predicted, action).T
    context = np.tanh(_present(stage, history) / 2)
    terms = [np.ones((1, len(history))), coordinates]
    if history.space.levels is not None:
        return np.vstack([*terms, _products(coordinates, context)])
    residual = coordinates[: len(coordinates) // 2]
    shapes = np.vstack([residual, _squares(residual)])
    return np.vstack([*terms, _squares(residual), bumps(coordinates), _products(shapes, context)])


def _present(stage: Stage, history: History) -> Array:
    return stage.columns(history)[stage.groups == 1]


def _squares(values: Array) -> Array:
    return np.array([one * other for one, other in combinations_with_replacement(values, 2)])


def _products(few: Array, many: Array) -> Array:
    many = many[: _MAX_PRODUCTS // len(few)]
    return (few[:, None] * many).reshape(-1, few.shape[1])
