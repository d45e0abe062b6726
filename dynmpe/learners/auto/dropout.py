"""The models behind the censoring correction, made of the default learner's parts."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from dynmpe import History, Rows
from dynmpe.learners.auto.discrete import DiscretePolicy, StageChances
from dynmpe.learners.auto.regression import fit_surface
from dynmpe.learners.auto.sample import Sample, rows_to_stack
from dynmpe.learners.ridge import Array
from dynmpe.learners.ridge_design import Design
from dynmpe.learners.variables import Variables

_FOUND = 6


class Dropout:
    def fit_retention(self, stages: Sequence[Rows]) -> list[Callable[[History], Array]]:
        policy = DiscretePolicy.fit(Sample(rows_to_stack(stages), Variables.fit(stages)))
        samples = (Sample([rows], policy.variables) for rows in stages)
        return [partial(_staying, policy.at_stage(each, len(stages) == 1)) for each in samples]

    def fit_mean(self, rows: Rows, targets: Array) -> Callable[[History], Array]:
        variables = Variables.fit([rows])
        sample = Sample(rows_to_stack([rows]), variables)
        response = sample.stacked("target")
        response = (response - response.mean()) / (response.std() or 1.0)
        surface = fit_surface(sample.centring, response.clip(-8, 8), eager=False)

        def columns(history: History) -> Array:
            values = variables(history)
            return np.vstack([values, surface.features(values)])

        own = columns(rows.history)
        groups = np.append(variables.groups, np.full(len(own) - len(variables.groups), _FOUND))
        model = Design(own, groups, rows.sample_weight).fit(targets)
        return lambda history: model(columns(history))


def _staying(chances: StageChances, history: History) -> Array:
    return np.exp(chances(history).log_chances[1])
