"""Where the data run out, and what is refused."""

import numpy as np
import pandas as pd
import pytest

import dynmpe
from dynmpe.kernels import Diffusion, Jump, Shift
from dynmpe.policies import Gaussian
from dynmpe.simulators import Stress

pytestmark = pytest.mark.filterwarnings("ignore::dynmpe.AssumptionWarning")
QUICK = {"folds": 2, "n_jobs": 1}


@pytest.mark.parametrize("learner", ["auto", "linear", "sieve"])
def test_sizes_past_the_log_are_flagged_and_leave_the_others_alone(kit, learner):
    panel, options = kit.draw(600).panel, {"learner": learner, **QUICK}
    with pytest.warns(dynmpe.AssumptionWarning, match="does not support the sizes -3, 3, 500"):
        curve = dynmpe.estimate_change(panel, sizes=[3, 0.2, -3, 500, 0], **options)
    table = curve.tidy()
    assert table["supported"].tolist() == [False, True, False, False, True]
    assert np.isfinite(table.to_numpy(dtype=float)).all()
    assert curve.best()["size"] == 0.2
    alone = dynmpe.estimate_change(panel, sizes=[0.2], **options)
    pd.testing.assert_series_equal(alone.scores[0.2], curve.scores[0.2])


def test_the_sample_is_counted_among_the_units_that_are_nudged(kit):
    data = kit.draw(2000, 1)
    kernel = Shift(where=lambda history: history[history.columns[0]] > 2.6)
    options = {"policy": Gaussian(data.x, 1), **QUICK}
    table = dynmpe.estimate_change(data.panel, kernel, [0, 1.3], **options).tidy()
    assert table["effective_size"][0] == pytest.approx((data.x > 2.6).sum())
    assert table["supported"].tolist() == [True, False]


def test_an_action_set_for_a_cluster_counts_once():
    rng = np.random.default_rng(0)
    cluster = np.arange(4000) // 100
    action = rng.normal(size=(40, 3))[cluster]
    outcome = action + rng.normal(size=action.shape)
    panel = dynmpe.Panel.from_arrays(None, action, outcome, cluster=cluster)
    options = {"policy": Gaussian(0, 1), "learner": "linear", **QUICK}
    curve = dynmpe.estimate_change(panel, sizes=[0.1, 0.9], **options)
    assert curve.tidy()["supported"].tolist() == [True, False]
    assert "clusters" in curve.warnings[0]


def test_a_shift_off_a_hard_edge_is_flagged_whatever_the_weights_say():
    rng = np.random.default_rng(0)
    action = rng.random((1500, 1))
    panel = dynmpe.Panel.from_arrays(None, action, action + rng.normal(size=action.shape))
    curve = dynmpe.estimate_change(panel, sizes=[0.1], learner="linear", **QUICK)
    assert [finding.code for finding in curve.findings] == ["size-unsupported", "hard-edge"]
    assert "outside the logged range" in curve.warnings[0]


@pytest.mark.parametrize(
    ("action", "kernel"),
    [("normal", Shift()), ("lognormal", Shift()), ("normal", Diffusion()), ("binary", Jump(to=1))],
)
def test_a_chosen_range_is_supported_and_is_not_timid(action, kernel):
    panel = dynmpe.simulate(Stress(action=action, confounding="linear", horizon=2), 800)
    table = dynmpe.estimate_change(panel, kernel, **QUICK).tidy()
    assert len(table) >= 5
    assert table["supported"].all()
    assert (table["size"].min() < 0) == kernel.reversible
    assert table["effective_size"].min() < 0.9 * 800


def test_the_order_of_units_and_the_workers_change_nothing(kit):
    data, order = kit.draw(300, 2), np.random.default_rng(0).permutation(300)
    mixed = dynmpe.Panel.from_arrays(data.x[order, :, None], data.a[order], data.y[order])
    one, other = (
        dynmpe.estimate_change(
            panel, kit.bare(Diffusion()), [0.1], learner="linear", folds=2, n_jobs=n
        )
        for panel, n in ((data.panel, 1), (mixed, 2))
    )
    assert one.scores.to_numpy()[order] == pytest.approx(other.scores.to_numpy())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sizes": []}, "list of numbers"),
        ({"sizes": "0.1,0.2"}, "list of numbers"),
        ({"sizes": [0.1, None]}, "list of numbers"),
        ({"sizes": [np.nan]}, "must be 0, or from"),
        ({"sizes": np.arange(51)}, "at most 50 sizes"),
        ({"sizes": [1e6]}, "Check the unit"),
        ({"kernel": Diffusion(), "sizes": [-1]}, "cannot run backwards"),
        ({"kernel": Shift() - Diffusion()}, "a curve for each part"),
        ({"max_lag": 1}, "cannot be cut at a lag"),
        ({"lags": 2}, "no lags"),
        ({"unit_effects": True}, "pooled=True"),
        ({"minimize": "yes"}, "True or False"),
        ({"size": 1}, "sizes="),
    ],
)
def test_mistakes_are_named_before_any_fitting(kit, monkeypatch, options, message):
    monkeypatch.delattr("dynmpe.runner.run.cross_fit")
    with pytest.raises(dynmpe.OptionError, match=message):
        dynmpe.estimate_change(kit.draw(100).panel, **options)


def test_a_jump_moves_all_decisions_at_most_and_refusals_are_those_of_the_slope():
    panel = dynmpe.simulate(Stress(action="binary", horizon=2), 200)
    with pytest.raises(dynmpe.OptionError, match="at 1 all do; got 5"):
        dynmpe.estimate_change(panel, Jump(to=1), [5])
    with pytest.raises(dynmpe.DataError, match="Use a jump"):
        dynmpe.estimate_change(panel, Shift(), [0.1])
