"""Learners with a fixed basis, fitted in closed form one stage at a time."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from itertools import combinations
from typing import ClassVar

import numpy as np

from dynmpe import Fitted, History, Options, PerturbationKernel, Rows
from dynmpe.learners.action_basis import ActionBasis
from dynmpe.learners.action_mean import ActionFit, fit_action
from dynmpe.learners.logistic import fit_logistic
from dynmpe.learners.outcome import Features, OutcomeModel
from dynmpe.learners.propensity import Propensity, choice, forward_weight, supported_odds
from dynmpe.learners.ridge import FLAT, Array, LinearModel
from dynmpe.learners.riesz import fit_riesz
from dynmpe.learners.variables import CURRENT, PREVIOUS, Variables

_PRODUCTS, _OLDER_PRODUCTS, _BUMPS = 6, 7, 30
_MAX_EXPANDED = 12
_CENTRES = np.linspace(-2, 2, 5)[:, None]
_RESIDUAL_KNOTS = np.linspace(-2, 2, 5)[:, None]


class _ClosedForm(Options):
    threads: ClassVar[bool] = True
    any_kernel: ClassVar[bool] = True
    _flexible: ClassVar[bool]

    def fit_outcome(self, rows: Rows) -> Fitted:
        return self._stage(rows).outcome.fit(rows.target)

    def fit_weight(self, rows: Rows) -> Fitted:
        return self._stage(rows).weight(rows.kernel)

    def _stage(self, rows: Rows) -> "_Stage":
        return rows.history.cached(self, lambda: _Stage(rows, self._flexible))


class Linear(_ClosedForm):
    """Ridge regressions, linear in history and action. Fast, and biased if the world is not."""

    _flexible: ClassVar[bool] = False


class Sieve(_ClosedForm):
    """Ridge on smooth bumps and pairwise products. Follows curves, but not threshold rules."""

    _flexible: ClassVar[bool] = True


class _Basis:
    """The history's columns: linear, and if flexible the bumps and products of recent ones."""

    def __init__(self, rows: Rows, flexible: bool) -> None:
        self._variables = Variables.fit([rows], twins=False)
        values, groups = self._variables(rows.history), self._variables.groups
        recent = np.flatnonzero(groups <= PREVIOUS)[: None if flexible else 0]
        if len(recent) > _MAX_EXPANDED:
            responses = np.vstack([rows.action.reshape(len(rows), -1).T, rows.target])
            responses -= responses.mean(axis=1, keepdims=True)
            responses /= np.linalg.norm(responses, axis=1, keepdims=True).clip(1e-300)
            bends = np.abs(values[recent])
            relevance = np.abs(np.stack([values[recent], bends]) @ responses.T).max(axis=(0, 2))
            relevance[groups[recent] == CURRENT] *= 2
            recent = np.sort(recent[np.argsort(-relevance, kind="stable")[:_MAX_EXPANDED]])
        self._recent = recent
        self._pairs = np.array(list(combinations(range(len(recent)), 2)), int).reshape(-1, 2).T
        newest = groups[recent][self._pairs].max(axis=0, initial=CURRENT) == CURRENT
        self.groups = np.concatenate(
            [
                groups,
                np.repeat(_BUMPS + np.arange(len(recent)), len(_CENTRES) + 1),
                np.where(newest, _PRODUCTS, _OLDER_PRODUCTS),
            ]
        )

    def recent(self, history: History) -> Array:
        return 4 * np.tanh(self._variables(history)[self._recent] / 4)

    def __call__(self, history: History) -> Array:
        return history.cached(self, lambda: self._expand(history))

    def _expand(self, history: History) -> Array:
        recent = self.recent(history)
        bumps = np.exp(-0.7 * (recent[:, None] - _CENTRES) ** 2)
        curves = np.concatenate([bumps, recent[:, None] ** 2 / 5], axis=1).reshape(-1, len(history))
        first, second = recent[self._pairs]
        return np.vstack([self._variables(history), curves, first * second])


class _Stage:
    def __init__(self, rows: Rows, flexible: bool) -> None:
        self._rows, self._flexible = rows, flexible
        self._basis = _Basis(rows, flexible)

    @cached_property
    def _action(self) -> ActionBasis:
        rows, space = self._rows, self._rows.history.space
        if self._flexible:
            return ActionBasis.fit(space, rows.action)
        return ActionBasis.fit(space, rows.action, False, FLAT if _needs_curvature(rows) else None)

    @cached_property
    def _policy(self) -> ActionFit:
        rows, basis = self._rows, self._basis
        return fit_action(basis(rows.history), basis.groups, self._action.line(rows.action), rows)

    @cached_property
    def _action_means(self) -> tuple[Callable[[History], Array], Callable[[History], Array]]:
        """E[action | history], and the same with each training cluster left out of its own."""
        rows, basis, (models, left_out, _) = self._rows, self._basis, self._policy

        def mean(history: History) -> Array:
            return history.cached(mean, lambda: _predict(models, basis(history)))

        def honest(history: History) -> Array:
            return history.cached(honest, lambda: mean(history))

        rows.history.cached(honest, lambda: left_out)
        return mean, honest

    @cached_property
    def outcome(self) -> OutcomeModel:
        basis, mean = self._basis, self._action_means[0]

        def features(history: History) -> Features:
            modifiers = [(basis.recent(history), 0)]
            return Features([(basis(history), basis.groups), (mean(history), FLAT)], modifiers)

        return OutcomeModel([self._rows], features, self._action, self._policy.redundancy)

    def weight(self, kernel: PerturbationKernel) -> Fitted:
        rows = replace(self._rows, kernel=kernel)
        if (levels := rows.history.space.levels) is not None:
            odds = [self._odds(*choice(rows.action, levels, i)) for i in range(len(levels) - 1)]
            return forward_weight(rows, Propensity(levels, odds, len(rows)))
        mean = self._action_means[1]
        residual = self._action.line(rows.action) - mean(rows.history)
        spread = residual.std(axis=1, keepdims=True).clip(1e-6)
        basis = partial(_weight_basis, self._basis, self._action, mean, spread, self._flexible)
        width = len(residual)
        return fit_riesz(rows, basis, flat=1 + width + width * (width + 1) // 2)

    def _odds(self, reached: Array, chosen: Array) -> Callable[[History], Array]:
        basis, weights = self._basis, self._rows.sample_weight[reached]
        if not reached.any():
            return lambda history: np.zeros(len(history))
        columns = basis(self._rows.history)[:, reached].astype(float)
        model = fit_logistic(
            columns, basis.groups, chosen[reached], weights, self._policy.redundancy
        )
        limits = supported_odds(model(columns), chosen[reached])
        return lambda history: model(basis(history)).clip(*limits)


def _predict(models: list[LinearModel], columns: Array) -> Array:
    return np.array([model(columns) for model in models]).reshape(-1, columns.shape[1])


def _weight_basis(
    basis: _Basis,
    action_basis: ActionBasis,
    mean: Callable[[History], Array],
    spread: Array,
    flexible: bool,
    history: History,
    action: Array,
) -> Array:
    """A quadratic in the action's residual, which is exact for a normal policy, then more."""
    line = action_basis.line(action)
    z = (line - mean(history)) / spread
    columns = [np.ones((1, len(history))), z, *(z[axis:] * z[axis] for axis in range(len(z)))]
    if flexible:
        recent = basis.recent(history)
        steps = [np.tanh(residual - _RESIDUAL_KNOTS) for residual in z]
        waves = np.vstack([np.tanh(z), np.tanh(line), np.exp(-(line**2))])
        products = (waves[:, None] * recent).reshape(-1, len(history))
        columns += [*steps, action_basis.steps(line), recent, products]
    return np.vstack(columns)


def _needs_curvature(rows: Rows) -> bool:
    stencil, scale = rows.stencil(), rows.history.space.scale
    drift, variance = (np.abs(stencil.moment(rows.action, p)) / scale**p for p in (1, 2))
    return bool(variance.max() > 1e-6 * drift.max())
