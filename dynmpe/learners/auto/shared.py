"""What is learned once from all stages of a fold: the policy, and the shape of the outcome."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from dynmpe import ActionSpace, Rows
from dynmpe.learners.action_basis import ActionBasis
from dynmpe.learners.auto.continuous import ContinuousPolicy, StageLaw
from dynmpe.learners.auto.discrete import DiscretePolicy, StageChances, sole_target
from dynmpe.learners.auto.ordinal import OrdinalPolicy, steps_along_levels
from dynmpe.learners.auto.protocol import with_protocol
from dynmpe.learners.auto.regression import fit_surface
from dynmpe.learners.auto.sample import (
    Sample,
    affordable,
    nudged_rows,
    nudged_stages,
    rows_to_stack,
)
from dynmpe.learners.auto.size import Size, fit_size
from dynmpe.learners.auto.surface import Surface
from dynmpe.learners.variables import Variables

Law: TypeAlias = StageLaw | StageChances | OrdinalPolicy
"""The law of the action at one stage."""


@dataclass(frozen=True, eq=False)
class Shared:
    """`space` is the action as the outcome model sees it, and `redundancy` a design effect."""

    space: ActionSpace
    variables: Variables
    policy: ContinuousPolicy | DiscretePolicy | OrdinalPolicy
    size: Size | None
    outcome: Surface
    stages: tuple[int, ...]
    redundancy: float

    @classmethod
    def fit(cls, stages: Sequence[Rows]) -> "Shared":
        variables, relevant = Variables.fit(stages), nudged_stages(stages)
        sample, space = (
            Sample(rows_to_stack(relevant), variables, relevant),
            stages[0].history.space,
        )
        policy: ContinuousPolicy | DiscretePolicy | OrdinalPolicy
        if space.levels is None:
            policy = ContinuousPolicy.fit(sample)
        elif steps_along_levels(relevant):
            # To the outcome model, many ordered levels are points on a smooth curve.
            policy, space = OrdinalPolicy.fit(sample), replace(space, levels=None)
        else:
            if (variables := with_protocol(sample)) is not sample.variables:
                sample = Sample(sample.stages, variables, relevant)
            policy = DiscretePolicy.fit(sample, sole_target(relevant))
        # The stack is a sample of the rows, and so has smaller clusters.
        stack = sample.stack
        redundancy = 1 + (stack.redundancy - 1) * sum(map(len, relevant)) / len(stack)
        size, known = fit_size(sample), tuple(stack.stages)
        shared = cls(space, variables, policy, size, Surface(), known, redundancy)
        return replace(shared, outcome=shared.outcome_surface(sample, "outcome", policy.means))

    @property
    def softness(self) -> float | None:
        """That of the action's axis, if it is a scalar that is set on a logarithmic scale."""
        axes = self.policy.axes if isinstance(self.policy, ContinuousPolicy) else ()
        return axes[0].softness if len(axes) == 1 else None

    def sample(self, rows: Rows) -> Sample:
        """The rows of one stage that its own fits read."""

        def build() -> Sample:
            used = affordable(rows)
            own = rows if len(used) == len(rows) else rows.take(used)
            return Sample([nudged_rows(own) or own], self.variables)

        return rows.history.cached((self, "sample"), build)

    def law(self, rows: Rows) -> Law:
        alone = len(self.stages) == 1
        return rows.history.cached(self, lambda: self.policy.at_stage(self.sample(rows), alone))

    def outcome_surface(
        self, sample: Sample, part: str, guides: Sequence[Surface], inherited: Surface | None = None
    ) -> Surface:
        """What drives `part` of the rows, their own outcome or the return, besides the action."""
        responses = []
        for rows in sample.stages:
            response = getattr(rows, part) if np.ptp(rows.outcome) > 0 else rows.target
            if self.size is not None:
                size, noise = self.size(rows.history)
                level = np.average(response / size, weights=(size / noise) ** 2)
                response = (response / size - level) * np.minimum(size / noise, 1)
            responses.append(response - response.mean())
        response = np.concatenate(responses)
        response = (response / (response.std() or 1.0)).clip(-8, 8)
        action = sample.stacked("action")
        basis = ActionBasis.fit(self.space, action, quadratic=None, softness=self.softness)
        # Only what also moves the action can bias the estimate, so search hard if the action bends.
        eager = any(guide.bends for guide in guides)
        return fit_surface(sample.centring, response, basis(action), inherited, guides, eager)
