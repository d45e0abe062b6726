"""The ridge regression of the action on the history, with leave-one-cluster-out predictions."""

from typing import NamedTuple

import numpy as np

from dynmpe import Rows
from dynmpe.learners.ridge import Array, LinearModel, design_effect
from dynmpe.learners.ridge_design import Design


class ActionFit(NamedTuple):
    """The mean of each row of an action's code, given some columns.

    Attributes:
        left_out: (codes, rows) predictions, each made without the row's cluster.
        redundancy: How many rows are worth one independent draw of the action.
    """

    models: list[LinearModel]
    left_out: Array
    redundancy: float


def fit_action(columns: Array, groups: Array, code: Array, rows: Rows) -> ActionFit:
    """Where a cluster shares its action, its rows count as fewer, or noise would be learned."""

    def fit(redundancy: float) -> ActionFit:
        design = Design(columns, groups, rows.sample_weight, redundancy=redundancy)
        left_out = np.array([design.left_out(row, rows.cluster) for row in code])
        return ActionFit([design.fit(row) for row in code], left_out, redundancy)

    plain = fit(1.0)
    redundancy = design_effect(code - plain.left_out.reshape(code.shape), rows.cluster)
    return plain if redundancy == 1 else fit(redundancy)
