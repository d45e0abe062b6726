import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dynmpe
from dynmpe import Panel, PluginError
from dynmpe.kernels import Shift
from dynmpe.learners import Auto
from dynmpe.learners.auto import sample as auto

UNITS = 120

pytestmark = pytest.mark.filterwarnings("ignore::dynmpe.AssumptionWarning")


def panel_of(units, stages=2, **roles):
    x, noise, luck = np.random.default_rng(0).normal(size=(3, units, stages))
    return Panel.from_arrays(
        covariates=x[..., None], actions=x + noise, outcomes=noise + luck, **roles
    )


class Spy:
    """Notes which units each preparation saw, and refuses to score any of them."""

    def __init__(self, needed, seen=frozenset(), preparations=None):
        self.needed, self.seen = needed, seen
        self.preparations = [] if preparations is None else preparations

    def needed_share(self, stages):
        return self.needed

    def prepare(self, stages):
        seen = frozenset(stages[0].history.positions.tolist())
        self.preparations.append((len(seen), stages[0].share))
        return Spy(self.needed, seen)

    def fit_outcome(self, rows):
        assert self.seen <= set(rows.history.positions.tolist())
        assert rows.share == 1

        def fitted(history, action):
            assert not self.seen & set(history.positions.tolist())
            return action

        return fitted

    fit_weight = fit_outcome


@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.floats(0, 1), st.sampled_from([2, 3, 5, 10]), st.integers(1, 2))
def test_a_shared_preparation_has_enough_units_and_none_that_it_scores(needed, folds, repeats):
    spy, training = Spy(needed), UNITS * (folds - 1) / folds
    dynmpe.estimate(panel_of(UNITS), learner=spy, folds=folds, repeats=repeats, n_jobs=1)
    assert spy.preparations
    for units, share in spy.preparations:
        assert units >= needed * training - 1
        assert share == pytest.approx(units / training)


@pytest.mark.parametrize(("needed", "preparations"), [(0.1, 2), (0.5, 2), (0.7, 3), (0.8, 5)])
def test_folds_share_as_far_as_the_learner_allows(needed, preparations):
    dynmpe.estimate(panel_of(UNITS), learner=(spy := Spy(needed)), n_jobs=1)
    assert len(spy.preparations) == preparations


@pytest.mark.parametrize("needed", [None, "half", -0.1, 2, np.nan])
def test_a_share_that_is_none_is_blamed_on_the_learner(needed):
    with pytest.raises(PluginError, match="needed_share of the learner Spy"):
        dynmpe.estimate(panel_of(UNITS), learner=Spy(needed), n_jobs=1)


@pytest.mark.parametrize(
    ("units", "roles", "kernel", "stacks"),
    [
        (6000, {}, Shift(), [8000] * 2),
        (15_000, {}, Shift(), [12_000] * 2),
        (6000, {}, Shift(stages=[1, 2]), [8000] * 5),
        (6000, {"cluster": np.arange(6000) // 10}, Shift(), [8000] * 5),
    ],
)
def test_auto_shares_only_where_its_stack_stays_as_large(monkeypatch, units, roles, kernel, stacks):
    class Stopped(Auto):
        def prepare(self, stages):
            sizes.append(sum(map(len, auto.rows_to_stack(auto.nudged_stages(stages)))))
            return Spy(1)

    sizes = []
    monkeypatch.setattr("dynmpe.checks.convergence._LEAST_DRAWS", np.inf)
    dynmpe.estimate(panel_of(units, 4, **roles), kernel, Stopped(), n_jobs=1)
    assert sizes == pytest.approx(stacks, abs=4)
