"""The level that a protocol prescribes, if the action mostly follows one: a classification tree.

A rule with a little exploration has more conditions than a sum of products can hold, and odds
that are flat on each side of them. Given the prescribed level as a variable, those are linear.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dynmpe.learners.auto.sample import Sample
from dynmpe.learners.ridge import Array
from dynmpe.learners.variables import CURRENT, PREVIOUS, Variables

_PURE = 0.75  # the share of its commonest level that makes a leaf a prescription
# Rows, leaves, and the share of rows in pure leaves: first of a quick look, then of the tree.
_TRIALS = ((1000, 12, 0.6), (20_000, 150, 0.95))
_MIN_LEAF, _MAX_INPUTS = 4, 40
_SPLIT_CHI2, _CHI2_A_LEVEL = 12.0, 1.0  # about what the best of many idle splits gains by chance
_COMMON, _RARE = 0.02, 0.002  # of the rows: a protocol has two common levels, and rare ones count


def with_protocol(sample: Sample) -> Variables:
    """The sample's variables, after an indicator for each prescribed level if there are any."""
    from sklearn.tree import DecisionTreeClassifier

    stack, variables = sample.stack, sample.variables
    inputs = stack.values[: min(_MAX_INPUTS, int((stack.groups <= PREVIOUS).sum()))].T
    if not inputs.size:
        return variables
    levels, codes = np.unique(sample.stacked("action"), return_inverse=True)
    price = (_SPLIT_CHI2 + _CHI2_A_LEVEL * len(levels)) * stack.redundancy
    for count, leaves, followed in _TRIALS:
        rows = slice(None, None, -(-len(stack) // count))
        tree = DecisionTreeClassifier(
            criterion="entropy",
            min_samples_leaf=_MIN_LEAF,
            max_leaf_nodes=leaves,
            ccp_alpha=price / (2 * np.log(2) * len(codes[rows])),
            random_state=0,
        ).fit(inputs[rows], codes[rows])
        chances = tree.predict_proba(inputs[rows])
        shares = np.bincount(chances.argmax(axis=1)) / len(chances)
        if (shares >= _COMMON).sum() < 2 or np.mean(chances.max(axis=1) >= _PURE) < followed:
            return variables
    prescribed = np.flatnonzero(shares >= _RARE)
    leading = partial(_indicators, tree.tree_, prescribed, shares[prescribed, None])
    groups = np.append(np.full(len(prescribed), CURRENT), variables.groups)
    derived = np.pad(variables.derived, (len(prescribed), 0))
    return replace(variables, leading=leading, groups=groups, derived=derived)


def _indicators(tree: Any, prescribed: Array, shares: Array, values: Array) -> Array:
    inputs = np.zeros((values.shape[1], tree.n_features), dtype=np.float32)
    inputs[:, : len(values)] = values[: tree.n_features].T
    level = tree.predict(inputs).argmax(axis=1)
    return ((level == prescribed[:, None]) - shares) / np.sqrt(shares * (1 - shares))
