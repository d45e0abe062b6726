import numpy as np
import pytest

import dynmpe
from dynmpe.testing import ConformanceError, check_learner


def features(history, action):
    state = np.column_stack([np.ones(len(history)), history["x1"]])
    return np.column_stack([state, state**2, state * action[:, None], action**2])


class Outcome:
    """Least squares on a bootstrap sample, with one fault to order."""

    def __init__(self, fault=""):
        self.fault = fault

    def fit_outcome(self, rows):
        fault = self.fault
        if fault == "refuses all" or (fault == "refuses jumps" and rows.history.space.labels):
            raise dynmpe.OptionError("Not for this kernel.")
        rng = np.random.default_rng(None if fault == "unseeded" else rows.seed)
        sample = rows.take(rng.integers(len(rows), size=len(rows)))
        fitted = np.linalg.lstsq(features(sample.history, sample.action), sample.target)[0]
        if fault == "mutates":
            rows.target[:] -= 1
        if fault == "stateful":
            self.fitted = fitted

        def predict(history, action):
            action = action.round() if fault == "steps" else action
            values = features(history, action) @ getattr(self, "fitted", fitted)
            values = values - values.mean() if fault == "centres" else values
            return values[:, None] if fault == "column" else values

        return predict


class Weight:
    def __init__(self, factor=1.0):
        self.factor = factor

    def fit_weight(self, rows):
        basis = features(rows.history, rows.action)
        moments = rows.stencil().apply(lambda action: features(rows.history, action))
        fitted = np.linalg.lstsq(basis.T @ basis, moments.sum(axis=0))[0]
        return lambda history, action: self.factor * features(history, action) @ fitted


@pytest.mark.parametrize("name", ["auto", "sieve", "linear"])
def test_built_in_learners_pass(name):
    assert {"outcome_follows_action", "weights_balance"} <= set(check_learner(name))


def test_a_learner_is_checked_only_in_the_roles_and_kernels_it_serves():
    assert "weights_balance" not in check_learner(Outcome("refuses jumps"))
    assert "outcome_follows_action" not in check_learner(Weight())


@pytest.mark.parametrize(
    ("learner", "message"),
    [
        (Outcome("unseeded"), "is_deterministic_under_seed.*rows.seed"),
        (Outcome("mutates"), "writes into its inputs"),
        (Outcome("stateful"), "store nothing on self"),
        (Outcome("steps"), "wider `step`"),
        (Outcome("centres"), "depends on the other units"),
        (Outcome("column"), r"has shape \(2000, 1\)"),
        (Outcome("refuses all"), "refuses Shift, Diffusion and Jump alike: Not for"),
        (Weight(-1), "wrong sign"),
        (Weight(2), "weights_balance"),
    ],
)
def test_wrong_learners_fail_with_their_cause(learner, message):
    with pytest.raises(ConformanceError, match=message):
        check_learner(learner)
