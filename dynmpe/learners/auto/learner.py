"""The default learner: what a fold's stages share, and what each then fits for itself."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from dynmpe import ActionSpace, Fitted, History, Options, PerturbationKernel, Rows
from dynmpe.learners.auto.continuous import ContinuousPolicy, StageLaw
from dynmpe.learners.auto.direction import fit_direction
from dynmpe.learners.auto.discrete import DiscretePolicy, StageChances
from dynmpe.learners.auto.dropout import Dropout
from dynmpe.learners.auto.network import Network
from dynmpe.learners.auto.ordinal import OrdinalPolicy, steps_along_levels
from dynmpe.learners.auto.regression import fit_surface
from dynmpe.learners.auto.sample import (
    Sample,
    affordable,
    needed_share,
    nudged_rows,
    nudged_stages,
    rows_to_stack,
    thinned,
)
from dynmpe.learners.auto.surface import Surface
from dynmpe.learners.auto.terms import evaluate, is_linear
from dynmpe.learners.fast_tanh import fast_tanh
from dynmpe.learners.outcome import ActionBasis, Features, OutcomeModel
from dynmpe.learners.propensity import forward_weight
from dynmpe.learners.ridge import FLAT, Array
from dynmpe.learners.riesz import fit_riesz
from dynmpe.learners.variables import CURRENT, Variables

_ACTION_TERMS, _OUTCOME_TERMS, _CURVES, _RIDGES = 6, 7, 8, 9
_MIN_RIDGE_ROWS = 6000  # with fewer, refitting hidden units adds more noise than it removes bias
_MAX_MODIFIERS = 16
_MIN_CORRECTION_ROWS, _CORRECTION_ROWS = 200, 2000  # under 200, no held-out gain is ever clear
_RESIDUAL_KNOTS = np.array([[-1.5], [-0.5], [0.5], [1.5]])


class Auto(Options):
    """Finds the rules and curves behind action and outcome, with no tuning."""

    threads: ClassVar[bool] = True
    any_kernel: ClassVar[bool] = True
    dropout_learner: ClassVar[Any] = Dropout()
    direction_learner: ClassVar[Any] = staticmethod(fit_direction)
    needed_share: ClassVar[Any] = staticmethod(needed_share)

    def prepare(self, stages: Sequence[Rows]) -> "Prepared":
        variables = Variables.fit(stages)
        relevant = nudged_stages(stages)
        sample = Sample(rows_to_stack(relevant), variables)
        kind: Any = ContinuousPolicy if stages[0].history.space.levels is None else DiscretePolicy
        policy = (OrdinalPolicy if steps_along_levels(relevant) else kind).fit(sample)
        space = stages[0].history.space
        # To the outcome model, many ordered levels are points on a smooth curve.
        space = replace(space, levels=None) if isinstance(policy, OrdinalPolicy) else space
        outcome = _outcome_surface(sample, space, "outcome", policy.means)
        # The stack is a sample of the rows, and so has smaller clusters.
        redundancy = 1 + (sample.stack.redundancy - 1) * sum(map(len, relevant)) / len(sample.stack)
        return Prepared(space, variables, policy, outcome, tuple(sample.stack.stages), redundancy)

    def fit_outcome(self, rows: Rows) -> Fitted:
        return self.alone(rows).fit_outcome(rows)

    def fit_weight(self, rows: Rows) -> Fitted:
        return self.alone(rows).fit_weight(rows)

    def alone(self, rows: Rows) -> "Prepared":
        return rows.history.cached(self, lambda: self.prepare([rows]))


@dataclass(frozen=True, eq=False)
class Prepared:
    """The policy and the shape of the outcome, as learned from all stages of one fold."""

    space: ActionSpace
    variables: Variables
    policy: ContinuousPolicy | DiscretePolicy | OrdinalPolicy
    outcome: Surface
    stages: tuple[int, ...]
    redundancy: float

    def fit_outcome(self, rows: Rows) -> Fitted:
        stage = self.stage(rows)
        return stage.outcome_model.fit(rows.target[stage.used])

    def fit_weight(self, rows: Rows) -> Fitted:
        return self.stage(rows).weight(rows.kernel)

    def stage(self, rows: Rows) -> "_Stage":
        if rows.history.stage not in self.stages:
            return Auto().alone(rows).stage(rows)
        return rows.history.cached(self, lambda: _Stage(self, rows))


def _outcome_surface(
    sample: Sample,
    space: ActionSpace,
    part: str,
    guides: Sequence[Surface],
    inherited: Surface | None = None,
) -> Surface:
    """What drives `part` of the rows, the stage's own outcome or the return, besides the action."""
    responses = []
    for rows in sample.stages:
        response = getattr(rows, part) if np.ptp(rows.outcome) > 0 else rows.target
        responses.append(response - response.mean())
    response = np.concatenate(responses)
    response = (response / (response.std() or 1.0)).clip(-8, 8)
    action = sample.stacked("action")
    basis = ActionBasis.fit(space, action, quadratic=None)
    # Only what also moves the action can bias the estimate, so search hard if the action bends.
    eager = any(guide.bends for guide in guides)
    return fit_surface(sample.centring, response, basis(action), inherited, guides, eager)


class _Stage:
    def __init__(self, prepared: Prepared, rows: Rows) -> None:
        self.used = affordable(rows)
        rows = rows if len(self.used) == len(rows) else rows.take(self.used)
        self._rows, self._variables = rows, prepared.variables
        self._sample = Sample([nudged_rows(rows) or rows], prepared.variables)
        self._law = prepared.policy.at_stage(self._sample, alone=len(prepared.stages) == 1)
        self._action = ActionBasis.fit(prepared.space, rows.action)
        self._prepared, self._redundancy = prepared, prepared.redundancy

    @cached_property
    def outcome_model(self) -> OutcomeModel:
        rows, law, surfaces = self._rows, self._law, [self._prepared.outcome]
        if law.refitted and any(mean.bends for mean in law.means):
            refit = partial(_outcome_surface, self._sample, self._prepared.space)
            surfaces = [refit("outcome", law.means, surfaces[0])]
            if not np.array_equal(rows.outcome, rows.target):
                # A world that changes by stage may also hide its bends in later outcomes.
                guides = [*law.means, *surfaces]
                surfaces.append(refit("target", guides, surfaces[0]))
        networks = [each.network for each in (*law.means, *surfaces) if each.network is not None]
        networks = networks if len(rows) >= _MIN_RIDGE_ROWS * self._redundancy else []
        features = partial(_features, self._variables, law, self._action, surfaces, networks)
        return OutcomeModel(rows, features, self._action, self._redundancy)

    def weight(self, kernel: PerturbationKernel) -> Fitted:
        """The weights of the fitted law, corrected where held-out Riesz loss shows imbalance."""
        rows = replace(self._rows, kernel=kernel)
        if self._law.plain or len(rows) < _MIN_CORRECTION_ROWS * self._redundancy:
            return forward_weight(rows, self._law)
        rows = thinned(rows, max(_CORRECTION_ROWS, len(rows) // 4))
        basis = partial(_correction_basis, self._variables, self._law, self._action)
        return fit_riesz(rows, basis, offset=forward_weight(rows, self._law))


def _features(
    variables: Variables,
    law: StageLaw | StageChances | OrdinalPolicy,
    basis: ActionBasis,
    surfaces: list[Surface],
    networks: list[Network],
    history: History,
) -> Features:
    values = variables(history)
    expected, action_features = law.summaries(history)
    found = [surface.features(values) for surface in surfaces]
    fitted = (surface(values, own) for surface, own in zip(surfaces, found, strict=True))
    indexes = np.vstack([basis.condensed(expected), *fitted])
    soft = 4 * fast_tanh(indexes / 4)
    blocks: list[tuple[Array, Array | int]] = [
        (values, variables.groups[: len(values)]),
        (indexes, FLAT),
        (action_features, _ACTION_TERMS),
        (np.vstack(found), _OUTCOME_TERMS),
        (np.vstack([soft**2, fast_tanh(2 * indexes)]), _CURVES),
    ]
    for index in (network.index(values) for network in networks):
        # Each hidden unit, and a narrow bump along it, with which the fit can sharpen the bend.
        blocks += [(fast_tanh(index), _RIDGES), (np.exp(-2 * np.minimum(index**2, 20)), _RIDGES)]
    bends = [_ACTION_TERMS, _OUTCOME_TERMS, _RIDGES]
    if (curves := surfaces[-1].curves) is not None:
        blocks.append((curves(values), curves.groups))
        bends += curves.groups.tolist()
    current = values[: min(_MAX_MODIFIERS, int((variables.groups == CURRENT).sum()))]
    rules = evaluate([term for term in surfaces[0].terms if not is_linear(term)][:6], values)
    modifiers = [(soft, 0), (current.clip(-4, 4), 1), (rules.clip(-4, 4), 2)]
    return Features(blocks, modifiers, tuple(bends) if any(m.bends for m in law.means) else ())


def _correction_basis(
    variables: Variables,
    law: StageLaw | StageChances | OrdinalPolicy,
    basis: ActionBasis,
    history: History,
    action: Array,
) -> Array:
    line, expected = basis.line(action), fast_tanh(law.summaries(history)[0])
    columns = [np.ones((1, len(history))), expected]
    if not isinstance(law, StageLaw):
        return np.vstack([*columns, line, line * expected, basis.steps(line)])
    z, precision = law.standardised(history, action)
    steps = [
        fast_tanh(row - _RESIDUAL_KNOTS) * scale for row, scale in zip(z, precision, strict=True)
    ]
    return np.vstack([*columns, *steps, fast_tanh(z) * expected, basis.steps(line)])
