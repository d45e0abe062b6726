import numpy as np
import pytest
from scipy.special import expit

import dynmpe
from dynmpe.kernels import Jump
from dynmpe.simulators import MessyPanel

WORLD = MessyPanel(segments=True, horizon=2)


@pytest.fixture(scope="module")
def panel():
    return dynmpe.simulate(WORLD, 3000, seed=0)


@pytest.fixture(scope="module")
def learned(panel):
    return dynmpe.learn_direction(panel)


def test_the_direction_follows_the_sign_of_the_effect_and_is_bounded(panel, learned):
    segment = panel.baseline["segment"][learned.directions.index]
    means = learned.directions.mean(axis=1).groupby(segment).mean()
    assert means[0] > 0.9
    assert means[1] < -0.9
    assert learned.directions.abs().max().max() <= 1


def test_its_estimate_holds_its_true_effect_and_beats_the_uniform_shift(learned):
    truth = dynmpe.true_effect(WORLD, learned.kernel, units=50_000).estimate
    assert abs(learned.result.estimate - truth) < 3.5 * learned.result.std_error
    assert (learned.result - learned.uniform).conf_int()[0] > 1
    assert "Gain over the uniform nudge" in repr(learned)


def test_it_is_an_ordinary_kernel(learned):
    dynmpe.testing.check_kernel(learned.kernel, simulator=WORLD)


def test_the_units_that_are_scored_play_no_part_in_learning(panel, learned):
    table = panel.to_frame()
    scored = table["unit"].isin(learned.result.scores.index)
    table.loc[scored & (table["time"] == 2), "outcome"] *= -5
    columns = {"unit": "unit", "time": "time", "action": "action", "outcome": "outcome"}
    first, second = (
        dynmpe.learn_direction(
            dynmpe.Panel.from_long(frame, covariates=["activity", "segment"], **columns)
        )
        for frame in (panel.to_frame(), table)
    )
    assert scored.mean() == 0.5
    np.testing.assert_allclose(first.directions, second.directions, atol=1e-6)
    assert second.result.estimate < 0 < first.result.estimate


def test_a_jump_is_steered_between_zero_and_one_with_clusters_whole():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((4000, 1))
    a = rng.random(x.shape) < expit(x / 2)
    y = x + 2 * a * np.sign(x) + rng.standard_normal(x.shape)
    cluster = np.arange(4000) // 10
    panel = dynmpe.Panel.from_arrays(
        covariates=x[..., None], actions=a, outcomes=y, cluster=cluster
    )
    learned = dynmpe.learn_direction(panel, Jump(to=1), columns=["x1"])
    kept = learned.directions.index
    assert set(np.bincount(cluster[kept])) == {0, 10}
    assert np.mean(np.abs(learned.directions[1] - (x[kept, 0] > 0))) < 0.1
