"""Held-out evidence on how far the log reaches: what each size of a nudge rests on."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from dynmpe.core.trajectories import Array
from dynmpe.engine.finite import FiniteNudge
from dynmpe.engine.spec import FitSpec

_LARGEST = 1e50  # of a product of ratios, so that its square is finite
_CHANCE_OUTSIDE = 3  # draws of the action that the slightest nudge may take past the logged range


class Reach(NamedTuple):
    """The effective sample size, overlap and balance at one size of a nudge.

    Attributes:
        units: The effective number of nudged units, and `clusters` that of their clusters.
        outside: The largest share, at any stage, of moved actions beyond the logged range.
        imbalance: For a few functions of the action, how far the weights miss the nudge's effect
            on their mean: as a share of their usual move, and as `imbalance_z` in standard errors.
    """

    units: float
    clusters: float
    outside: float
    imbalance: Array
    imbalance_z: Array


def reach_of(
    spec: FitSpec,
    inflation: Array,
    nudged: Array,
    std_error: Callable[[Array], float],
    size: float,
    ratios: Array,
) -> Reach:
    """`ratios` and `inflation` are (stages, units), and `nudged` marks the units concerned."""
    units, clusters = _effective(spec, ratios, inflation, nudged)
    return Reach(units, clusters, *_landing(spec, size, ratios, std_error))


def kish(weights: Array) -> float:
    """Kish's effective sample size: how many equally weighted units give as precise a mean."""
    return max(float(weights.sum()), 0) ** 2 / max(float(weights @ weights), 1e-300)


def _effective(
    spec: FitSpec, ratios: Array, inflation: Array, nudged: Array
) -> tuple[float, float]:
    """The least over the stages, of units and of clusters."""
    weights, units, clusters = spec.data.weights[nudged], np.inf, np.inf
    ways = [codes[nudged] for codes in (spec.data.groups, spec.splits.groups)]
    product, growth, before = np.ones(len(weights)), 1.0, weights
    for ratio, observed in zip(ratios[:, nudged].astype(float), inflation[:, nudged], strict=True):
        product = (product * ratio).clip(-_LARGEST, _LARGEST)
        # A sample misses the largest products, and so flatters itself. One stage's mean square,
        # given the stage before, is far steadier, and these multiply.
        growth = min(growth * (before @ ratio**2) / max(before.sum(), 1e-300), _LARGEST)
        before, whole = weights * ratio**2, weights * observed * product
        units = min(units, kish(whole), kish(weights * observed) / max(growth, 1))
        clusters = min(clusters, *(kish(np.bincount(codes, whole)) for codes in ways))
    return units, clusters


def _landing(
    spec: FitSpec, size: float, ratios: Array, std_error: Callable[[Array], float]
) -> tuple[float, Array, Array]:
    """Whether the nudged actions lie among the logged ones, and the weights reproduce them."""
    data, nudge = spec.data, FiniteNudge(spec.settings.kernel, size, (spec.settings.seed,))
    scale, outside = data.schema.action.scale, 0.0
    errors, typical = np.zeros((2, 1 + 2 * len(scale), data.units))
    for stage, ratio in zip(data.stages, ratios, strict=True):
        units = spec.deciding(stage, np.arange(data.units))
        if not (size and len(units)):
            continue
        action = data.action(stage, units)
        transition = nudge.transition(spec.history(data, stage, units), action)
        logged = action.reshape(len(units), -1)
        points = transition.points.reshape(-1, len(units), len(scale))
        probes = partial(_probes, logged.mean(axis=0), scale)
        here, weight = probes(action).T, ratio[units] - 1.0
        by_weight, by_kernel = weight * here, transition.apply(probes).T - here
        errors[:, units] += by_weight - by_kernel
        typical[:, units] += (np.abs(by_weight) + np.abs(by_kernel)) / 2
        if data.schema.action.levels is None:  # the checks know which levels a jump may reach
            beyond = ((points < logged.min(axis=0)) | (points > logged.max(axis=0))).any(axis=2)
            # Where a cluster shares its action, a whole one leaves the range at a time.
            draws = max(len(np.unique(each)) for each in (spec.splits.groups[units], logged[:, 0]))
            count = (transition.weights * beyond).sum() - _CHANCE_OUTSIDE * len(units) / draws
            outside = max(outside, count / max((points != logged).any(axis=(0, 2)).sum(), 1))
    gaps = np.abs(errors @ data.weights)
    shares = gaps / (typical @ data.weights).clip(1e-300)
    z = gaps / data.weights.sum() / np.array([max(std_error(row), 1e-300) for row in errors])
    return outside, shares, z


def _probes(centre: Array, scale: Array, action: Array) -> Array:
    soft = np.tanh((action.reshape(len(action), -1) - centre) / (2 * scale))
    return np.column_stack([np.ones(len(action)), soft, soft**2])
