"""Drift, diffusion and jumps: the backward, forward and finite form of each.

Actions here are (units, coordinates), and coefficients are functions of such actions.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import combinations, product
from typing import TypeAlias

import numpy as np

from dynmpe.core.trajectories import Array

Field: TypeAlias = Callable[[Array], Array]
Terms: TypeAlias = Iterator[tuple[Array, Array]]
Jumps: TypeAlias = list[tuple[Array, Array]]
LogDensity: TypeAlias = Callable[[Array, Array], Array]


def slope_terms(action: Array, drift: Array, step: Array) -> Terms:
    """Central differences for `drift . gradient`."""
    for axis, offset in enumerate(np.diag(step)):
        for sign in (1, -1):
            yield action + sign * offset, sign * drift[:, axis] / (2 * step[axis])


def curvature_terms(action: Array, covariance: Array, step: Array) -> Terms:
    """Central differences for `trace(covariance . hessian) / 2`."""
    for offset, (i, j), weight in _second_differences(step):
        yield action + offset, weight * covariance[:, i, j]


def _second_differences(step: Array) -> Iterator[tuple[Array, tuple[int, int], float]]:
    offsets = np.diag(step)
    for i, sign in product(range(len(step)), (1, -1)):
        yield sign * offsets[i], (i, i), 0.5 / step[i] ** 2
    for (i, j), one, other in product(combinations(range(len(step)), 2), (1, -1), (1, -1)):
        yield one * offsets[i] + other * offsets[j], (i, j), one * other / (4 * step[i] * step[j])


def drift_weight(
    action: Array, drift: Field, log_density: LogDensity, side: Array, step: Array
) -> Array:
    """`-div(drift pi) / pi` inside the bounds, and the flow into an atom over its mass on one."""
    weight, velocity = np.zeros(len(action)), drift(action)
    for axis, offset in enumerate(np.diag(step)):
        divergence = (drift(action + offset) - drift(action - offset))[:, axis]
        if not (velocity[:, axis].any() or divergence.any()):
            continue
        inside = side.copy()
        inside[:, axis] = 0
        score = log_density(action + offset, inside) - log_density(action - offset, inside)
        part = -(divergence + velocity[:, axis] * score) / (2 * step[axis])
        if (on_bound := side[:, axis] != 0).any():
            hazard = np.exp(log_density(action, inside) - log_density(action, side))
            part = np.where(on_bound, side[:, axis] * velocity[:, axis] * hazard, part)
        weight += part
    return weight


def diffusion_weight(action: Array, covariance: Field, log_density: Field, step: Array) -> Array:
    """`sum_ij d_i d_j (covariance_ij pi) / (2 pi)`."""
    weight, here, level = np.zeros(len(action)), covariance(action), log_density(action)
    for offset, (i, j), coefficient in _second_differences(step):
        ratio = np.exp(log_density(action + offset) - level)
        weight += coefficient * (covariance(action + offset)[:, i, j] * ratio - here[:, i, j])
    return weight


def jump_weight(
    action: Array, jumps: Callable[[Array], Jumps], log_probability: Field, origins: Iterable[Array]
) -> Array:
    """The rate of flow into each unit's level over its probability, less the rate out.

    `origins` has, for each unit, every level that may lead to its own, and none of them twice.
    """
    weight, own, level = np.zeros(len(action)), log_probability(action), action[:, 0]
    for target, rate in jumps(action):
        weight -= rate * (target[:, 0] != level)
    for origin in origins:
        inflow = np.zeros(len(action))
        for target, rate in jumps(origin):
            inflow += rate * (target[:, 0] == level)
        if (inflow := inflow * (origin[:, 0] != level)).any():
            weight += inflow * np.exp(log_probability(origin) - own)
    return weight


def diffuse(action: Array, covariance: Array, size: float, rng: np.random.Generator) -> Array:
    """One Euler step of the diffusion."""
    return action + _scaled(rng.standard_normal(action.shape), covariance, size)


def diffusion_nodes(action: Array, covariance: Array, size: float) -> tuple[Array, Array]:
    """The law of `diffuse` by Gauss-Hermite quadrature: points, and each one's probability."""
    width = action.shape[1]
    nodes, masses = np.polynomial.hermite_e.hermegauss(5 if width == 1 else 3)
    grid = np.array(list(product(range(len(nodes)), repeat=width)))
    chances = (masses / masses.sum())[grid].prod(axis=1)
    points = action + _scaled(nodes[grid][:, None], covariance, size)
    return points, np.broadcast_to(chances[:, None], points.shape[:2])


def _scaled(noise: Array, covariance: Array, size: float) -> Array:
    """Standard normal noise, given `size` times the covariance."""
    if covariance.shape[1] == 1:
        return np.sqrt(size * covariance[:, 0]) * noise
    values, vectors = np.linalg.eigh(covariance)
    return np.einsum("nij,...nj->...ni", vectors, np.sqrt(size * values.clip(0)) * noise)


def jump(action: Array, jumps: Jumps, size: float, rng: np.random.Generator) -> Array:
    """At most one jump, each with probability `size` times its rate."""
    draw, moved = rng.random(len(action)), action.copy()
    for target, rate in jumps:
        chosen = (draw >= 0) & (draw < size * rate)
        moved[chosen] = target[chosen]
        draw = draw - size * rate
    return moved
