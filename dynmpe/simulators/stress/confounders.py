"""Random functions of the covariates' past, which drive both the action and the outcome.

Each takes `past`, the (DRIVERS, units) standardised covariates of every stage so far, and
draws its columns and coefficients from `rng`: the same seed gives the same function.
"""

from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

DRIVERS = 5

Array: TypeAlias = NDArray[Any]
Past: TypeAlias = Sequence[Array]
Confounding: TypeAlias = Literal[
    "linear", "smooth", "index", "kinks", "thresholds", "rules", "lags", "shifting", "mixed"
]


def coefficients(rng: np.random.Generator, count: int) -> Array:
    """Numbers of either sign, none of them negligible."""
    return rng.choice([-1.0, 1.0], count) * rng.uniform(0.6, 1.2, count)


def _combine(rng: np.random.Generator, *terms: Array) -> Array:
    return coefficients(rng, len(terms)) @ np.array(terms, dtype=float)


def _columns(state: Array, rng: np.random.Generator) -> Array:
    """The drivers in a random order, each moved and perhaps mirrored."""
    signs = rng.choice([-1.0, 1.0], (DRIVERS, 1))
    return signs * state[rng.permutation(DRIVERS)] - rng.uniform(-0.5, 0.5, (DRIVERS, 1))


def _linear(past: Past, rng: np.random.Generator) -> Array:
    return _combine(rng, *_columns(past[-1], rng)[:3])


def _smooth(past: Past, rng: np.random.Generator) -> Array:
    u, v, w, x, _ = _columns(past[-1], rng)
    wave = np.sin(rng.uniform(1.2, 2.2) * u + rng.uniform(0, np.pi))
    bump = 2 * np.exp(-rng.uniform(0.7, 1.5) * v**2)
    return _combine(rng, wave, bump, 0.5 * w * (x, u)[rng.integers(2)])


def _index(past: Past, rng: np.random.Generator) -> Array:
    direction = coefficients(rng, int(rng.integers(2, DRIVERS + 1)))
    index = direction @ _columns(past[-1], rng)[: len(direction)] / np.linalg.norm(direction)
    links = (np.cos(1.5 * index), np.sqrt(0.5 + index**2), np.tanh(3 * index) - 0.5 * index)
    return links[rng.integers(len(links))]


def _kinks(past: Past, rng: np.random.Generator) -> Array:
    u, v, w, x, y = _columns(past[-1], rng)
    return _combine(rng, 1.3 * np.abs(u), np.maximum(v, w), np.minimum(x, rng.integers(2) * y))


def _thresholds(past: Past, rng: np.random.Generator) -> Array:
    u, v, w, _, _ = _columns(past[-1], rng)
    return _combine(rng, u > 0, v > rng.uniform(0.2, 0.8), np.abs(w) < rng.uniform(0.5, 1))


def _rules(past: Past, rng: np.random.Generator) -> Array:
    u, v, w, x, y = _columns(past[-1], rng)
    third = (u, y)[rng.integers(2)]
    return _combine(rng, (u > 0) & (v > -0.2), (w > -0.4) & (x > -0.4) & (third < 0.4))


def _lags(past: Past, rng: np.random.Generator) -> Array:
    # Until a lag exists the first stage stands in for it.
    near, far = (past[max(len(past) - 1 - lag, 0)] for lag in (2, int(rng.integers(3, 5))))
    u, v, w = (_columns(state, rng)[0] for state in (near, far, np.mean(past, axis=0)))
    return _combine(
        rng, np.cos(1.5 * u), (1.2 * np.abs(v), 1.5 * (v > 0))[rng.integers(2)], w**2 / 2
    )


def _shifting(past: Past, rng: np.random.Generator) -> Array:
    kinds = (_smooth, _thresholds, _kinks, _rules, _index)
    kind = kinds[(rng.integers(len(kinds)) + len(past)) % len(kinds)]
    return kind(past, np.random.default_rng([int(rng.integers(2**32)), len(past)]))


def _mixed(past: Past, rng: np.random.Generator) -> Array:
    u, v, w, x, y = _columns(past[-1], rng)
    old = _columns(past[max(len(past) - 3, 0)], rng)[0]
    wave = np.sin(rng.uniform(1.2, 2) * u)
    return _combine(rng, wave, np.abs(v), 2 * ((w > 0) & (x < 0.4)), 0.3 * y * u, np.cos(1.5 * old))


CONFOUNDERS: dict[Confounding, Callable[[Past, np.random.Generator], Array]] = {
    "linear": _linear,
    "smooth": _smooth,
    "index": _index,
    "kinks": _kinks,
    "thresholds": _thresholds,
    "rules": _rules,
    "lags": _lags,
    "shifting": _shifting,
    "mixed": _mixed,
}
