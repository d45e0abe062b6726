import doubleml
import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

import dynmpe
from dynmpe import OptionError

STAGES, DISCOUNT, NOW, NEXT = 3, 0.8, 1.0, -0.5


def confounded(noise):
    """A hidden trait that moves every action and outcome, from (units, 1 + 2 STAGES) noise."""
    hidden = noise[:, :1]
    actions = 0.5 * hidden + noise[:, 1 : STAGES + 1]
    outcomes = NOW * actions + hidden + noise[:, STAGES + 1 :]
    outcomes[:, 1:] += NEXT * actions[:, :-1]
    return hidden, actions, outcomes


def strengths(stage):
    """The exact (cf_y, cf_d): with unit noise as the basis, variances are squared lengths."""
    hidden, actions, outcomes = confounded(np.eye(1 + 2 * STAGES))

    def share_explained(target, *given):
        short, long = np.column_stack(given), np.column_stack([*given, hidden])
        left = [target - basis @ np.linalg.lstsq(basis, target)[0] for basis in (short, long)]
        return 1 - left[1] @ left[1] / (left[0] @ left[0])

    history = actions[:, :stage], outcomes[:, :stage], 0 * hidden
    returns = outcomes[:, stage:] @ DISCOUNT ** np.arange(STAGES - stage)
    action = actions[:, stage]
    return share_explained(returns, *history, action), share_explained(action, *history)


def test_bounds_hold_the_truth_and_are_tight_at_each_stage(rng):
    _, actions, outcomes = confounded(rng.normal(size=(20_000, 1 + 2 * STAGES)))
    panel = dynmpe.Panel.from_arrays(
        covariates=rng.normal(size=(20_000, STAGES, 1)), actions=actions, outcomes=outcomes
    )
    result = dynmpe.estimate(panel, learner="linear", discount=DISCOUNT, n_jobs=1)
    truths = DISCOUNT ** np.arange(STAGES) * (NOW + DISCOUNT * NEXT * np.array([1, 1, 0]))
    by_stage = [strengths(stage) for stage in range(STAGES)]

    assert result.conf_int(0.999)[0] > truths.sum()
    low, high = result.sensitivity(*np.max(by_stage, axis=0)).bounds
    assert low < truths.sum() < high
    # One linear confounder is the worst case, so each stage's own bound is its bias.
    for stage, row in enumerate(result.by_stage().itertuples()):
        bias = result.sensitivity(*by_stage[stage]).max_bias_by_stage[stage]
        assert row.estimate - bias == pytest.approx(truths[stage], abs=3.5 * row.std_error)


def test_one_period_agrees_with_doubleml(rng):
    x = rng.normal(size=(5000, 3))
    action = x @ [0.5, -0.3, 0] + 1.5 * rng.normal(size=5000)
    outcome = 0.4 * action + x @ [1, 0, 1] + 2 * rng.normal(size=5000)
    data = doubleml.DoubleMLData.from_arrays(x, outcome, action)
    model = doubleml.DoubleMLPLR(
        data, LinearRegression(), LinearRegression(), draw_sample_splitting=False
    )
    fold = np.arange(5000) % 5
    model.set_sample_splitting([(np.where(fold != k)[0], np.where(fold == k)[0]) for k in range(5)])
    theirs = model.fit().sensitivity_analysis(0.1, 0.2, 0.8, level=0.95).sensitivity_params
    panel = dynmpe.Panel.from_arrays(
        covariates=x[:, None], actions=action[:, None], outcomes=outcome[:, None]
    )
    result = dynmpe.estimate(panel, learner="linear", n_jobs=1)
    ours = result.sensitivity(0.1, 0.2, 0.8, level=0.9)  # DoubleML's limits are one-sided

    for pair, name in [(ours.bounds, "theta"), (ours.conf_bounds, "ci")]:
        expected = theirs[name]["lower"][0], theirs[name]["upper"][0]
        assert pair == pytest.approx(expected, abs=0.25 * result.std_error)
    assert ours.robustness_value == pytest.approx(theirs["rv"][0], rel=0.02)
    assert ours.robustness_value_significance == pytest.approx(theirs["rva"][0], rel=0.02)


@pytest.fixture
def noisy(make, rng):
    """Its squares move with its scores, as real ones do."""

    def build(sign):
        weights, residuals = rng.normal(size=(2, 500, 2))
        scores = sign * (0.3 + weights * residuals + 0.1 * weights**2)
        return make(scores, squares=(weights**2, residuals**2), settings={"discount": 0.5})

    return build


@pytest.mark.parametrize("sign", [1, -1])
def test_robustness_values_are_where_the_bounds_reach_the_null(noisy, sign):
    result, near = noisy(sign), int(sign < 0)
    found = result.sensitivity(rho=-0.7, null=0.1)
    for value, name in [
        (found.robustness_value, "bounds"),
        (found.robustness_value_significance, "conf_bounds"),
    ]:
        assert getattr(result.sensitivity(value, value, 0.7), name)[near] == pytest.approx(0.1)
    assert f"{found.robustness_value:.3g}" in repr(found)


def test_limits_match_a_jackknife_of_the_bound(noisy):
    result = noisy(1)
    scores = result._record.scores

    def upper(rows):
        squares = scores.squared_weight[rows].mean(0) * scores.squared_residual[rows].mean(0)
        return scores.by_stage[rows].sum(1).mean() + np.sqrt(0.5) * np.sqrt(squares) @ [1, 0.5]

    error = np.sqrt(499 * np.var([upper(np.arange(500) != unit) for unit in range(500)]))
    found = result.sensitivity(0.5, 0.5)
    assert found.bounds[1] == pytest.approx(upper(slice(None)))
    assert found.conf_bounds[1] - found.bounds[1] == pytest.approx(1.96 * error, rel=0.005)


def test_edges(make, noisy, rng):
    result = noisy(1)
    assert result.sensitivity(0, 0).conf_bounds == pytest.approx(result.conf_int())
    assert result.sensitivity(rho=0).robustness_value == 1
    assert result.sensitivity(null=result.estimate + 1e-3).robustness_value_significance == 0
    squares = np.tile([4.0, 0.0], (50, 1)), np.ones((50, 2))
    one_stage_nudged = make(rng.normal(size=(50, 2)), squares=squares).sensitivity(1, 0.5)
    assert one_stage_nudged.max_bias_by_stage == pytest.approx((2, 0))
    assert np.isfinite(one_stage_nudged.conf_bounds).all()


@pytest.mark.parametrize("option", [{"cf_y": 3}, {"cf_d": 1}, {"rho": 2}, {"null": np.nan}])
def test_bad_strengths_are_named(result, option):
    with pytest.raises(OptionError, match=next(iter(option))):
        result.sensitivity(**option)
