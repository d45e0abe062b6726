"""The default learner's nuisances against the true ones, on units that it never saw."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, softmax
from sklearn.linear_model import BayesianRidge, LogisticRegression

import dynmpe
from dynmpe.kernels import Diffusion, Jump, Shift
from dynmpe.learners import Auto
from dynmpe.learners.logistic import fit_logistic
from dynmpe.learners.ridge_design import Design
from dynmpe.simulators import Stress


def stages_of(data, kernel):
    units, returns = np.arange(data.units), np.cumsum(data.outcomes[::-1], axis=0)[::-1]
    return [
        dynmpe.Rows(
            dynmpe.History(data, t, units),
            data.action(t, units),
            returns[t - 1],
            data.outcomes[t - 1],
            data.weights,
            units,
            kernel,
            seed=t,
        )
        for t in range(1, data.horizon + 1)
    ]


@pytest.mark.parametrize(
    ("options", "kernel"),
    [
        ({"confounding": "smooth"}, None),
        ({"confounding": "index", "action": "heteroskedastic"}, None),
        ({"confounding": "kinks"}, Diffusion()),
        ({"confounding": "thresholds", "irrelevant": 20, "scales": True}, None),
        ({"confounding": "rules", "action": "clipped"}, None),
        ({"confounding": "shifting"}, None),
        ({"confounding": "smooth", "action": "binary"}, None),
        ({"confounding": "rules", "action": "levels"}, None),
    ],
    ids=str,
)
def test_weights_are_close_and_the_remaining_bias_is_small(options, kernel):
    world = Stress(horizon=3, variant=7, **options)
    kernel = kernel or world.kernel
    training = stages_of(dynmpe.simulate(world, 2400, seed=0).trajectories, kernel)
    log = world.simulate(20_000, np.random.default_rng(1))
    law, learner = log.policy.bind(log.trajectories(), None), Auto().prepare(training)
    bias = variance = 0
    for rows, fresh in zip(training, stages_of(log.trajectories(), kernel), strict=True):
        exact = kernel.forward(fresh.history, fresh.action, law(fresh.history))
        error = learner.fit_weight(rows)(fresh.history, fresh.action) - exact
        residual = fresh.target - learner.fit_outcome(rows)(fresh.history, fresh.action)
        assert np.mean(error**2) < 0.15 * np.mean(exact**2)
        bias, variance = bias + np.mean(error * residual), variance + np.var(exact * residual)
    # Two thirds of a standard error of bias would take a 95% interval down to 90%.
    assert abs(bias) < 0.66 * np.sqrt(variance / 3000)


def test_undersmoothed_columns_are_fitted_almost_by_least_squares_if_rows_allow():
    rng = np.random.default_rng(0)
    columns = rng.standard_normal((30, 3000))
    target = 0.01 * columns.sum(axis=0) + rng.standard_normal(3000)

    def kept_share(rows, undersmoothed):
        x, y = columns[:, :rows], target[:rows]
        plain = np.linalg.lstsq(np.vstack([x, np.ones(rows)]).T, y)[0][:-1]
        fitted = Design(x, np.ones(30, int), np.ones(rows), undersmoothed).fit(y).coefficients
        return fitted @ plain / (plain @ plain)

    assert kept_share(3000, [1]) > 0.99
    assert kept_share(3000, []) < 0.6
    assert kept_share(60, [1]) < 0.6


def two_modes(x, a):
    upper, densities = expit(1.5 * x), stats.norm.pdf([a - 3, a], scale=0.6)
    shares = np.array([upper, 1 - upper]) * densities
    return (shares * [a - 3, a]).sum(axis=0) / shares.sum(axis=0) / 0.36


LAWS = {
    "heavy": (
        lambda x, r: x + r.standard_t(4, len(x)),
        lambda x, a: 5 * (a - x) / (4 + (a - x) ** 2),
    ),
    "skewed": (lambda x, r: x + r.gumbel(size=len(x)), lambda x, a: 1 - np.exp(x - a)),
    "lognormal": (
        lambda x, r: np.exp(0.3 * x + 0.4 * r.standard_normal(len(x))),
        lambda x, a: (1 + (np.log(a) - 0.3 * x) / 0.16) / a,
    ),
    "two modes": (
        lambda x, r: 3 * (r.random(len(x)) < expit(1.5 * x)) + r.normal(0, 0.6, len(x)),
        two_modes,
    ),
}


@pytest.mark.parametrize("law", LAWS)
def test_the_weight_of_a_shift_is_the_score_of_an_awkward_law(law):
    draw, score = LAWS[law]

    def rows(seed):
        rng = np.random.default_rng(seed)
        x = rng.standard_normal((6000, 1, 2))
        a = draw(x[:, 0, 0], rng)[:, None]
        panel = dynmpe.Panel.from_arrays(covariates=x, actions=a, outcomes=a + x[..., 1])
        return stages_of(panel.trajectories, Shift())[0]

    fresh = rows(1)
    exact = score(fresh.history["x1"], fresh.action)
    error = Auto().fit_weight(rows(0))(fresh.history, fresh.action) - exact
    assert np.mean(error**2) < 0.06 * np.mean(exact**2)


def test_linear_is_confidently_wrong_where_auto_is_right():
    world = Stress(confounding="thresholds", horizon=2)
    panel, truth = dynmpe.simulate(world, 2000), dynmpe.true_effect(world, units=50_000).estimate
    with pytest.warns(dynmpe.AssumptionWarning, match="balance"):
        linear = dynmpe.estimate(panel, learner="linear")
    auto = dynmpe.estimate(panel)
    assert abs(linear.estimate - truth) > 6 * linear.std_error
    assert abs(auto.estimate - truth) < 3.5 * auto.std_error


@pytest.mark.filterwarnings("ignore::dynmpe.AssumptionWarning")
@pytest.mark.parametrize("action", ["normal", "clipped", "levels"])
@pytest.mark.parametrize(("units", "irrelevant"), [(40, 0), (120, 60)])
def test_tiny_and_wide_panels_get_a_wide_interval(action, units, irrelevant):
    world = Stress(confounding="linear", action=action, horizon=3, irrelevant=irrelevant)
    result = dynmpe.estimate(dynmpe.simulate(world, units), world.kernel)
    truth = dynmpe.true_effect(world, units=10_000, size=0.1).estimate
    assert abs(result.estimate - truth) < 4 * result.std_error < 30


def test_the_ridge_agrees_with_scikit_learns_evidence_ridge():
    rng = np.random.default_rng(0)
    x = stats.zscore(rng.standard_normal((500, 30)))
    y = 3 + x @ rng.normal(0, 0.08, 30) + rng.standard_normal(500)
    ours, theirs = Design(x.T, np.ones(30, int), np.ones(500)).fit(y), BayesianRidge().fit(x, y)
    np.testing.assert_allclose(ours(x.T), theirs.predict(x), atol=0.005)


def test_the_unpenalised_logistic_fit_agrees_with_scikit_learn():
    rng = np.random.default_rng(0)
    x, weights = rng.standard_normal((3000, 3)), rng.uniform(0.5, 2, 3000)
    y = (rng.random(3000) < expit(x @ [1, -0.5, 0] - 1)).astype(float)
    ours = fit_logistic(x.T, np.zeros(3, int), y, weights)
    theirs = LogisticRegression(C=1e6).fit(x, y, weights)
    np.testing.assert_allclose(ours.coefficients, theirs.coef_[0], atol=0.005)


@pytest.mark.parametrize("idle", ["stage", "units"])
def test_a_fixed_action_where_the_kernel_is_idle_costs_nothing(idle):
    rng = np.random.default_rng(0)
    x, member = rng.standard_normal((2000, 2)), rng.random((2000, 2)) < 0.5
    active = np.broadcast_to([False, True], x.shape) if idle == "stage" else member
    a = np.where(active, x + rng.standard_normal(x.shape), 1.0)
    y = x + 2 * a + rng.standard_normal(x.shape)
    panel = dynmpe.Panel.from_arrays(covariates=np.stack([x, member], -1), actions=a, outcomes=y)
    result = dynmpe.estimate(panel, Shift(stages=[2]) if idle == "stage" else Shift(where="x2"))
    assert abs(result.estimate - 2) < 3.5 * result.std_error < 0.3


def test_a_stray_code_in_a_covariate_is_not_extrapolated():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((1000, 1, 2))
    a = x[..., 0] + rng.standard_normal((1000, 1))
    x[3, 0, 1] = 999_999_999
    y = x[..., 0] + 2 * a + rng.standard_normal(a.shape)
    result = dynmpe.estimate(dynmpe.Panel.from_arrays(covariates=x, actions=a, outcomes=y))
    assert abs(result.estimate - 2) < 3.5 * result.std_error < 0.15


def test_many_levels_keep_an_effect_that_follows_the_history():
    """With 40 levels and 10 covariates, only condensed levels are multiplied by the history."""
    rng, units, levels = np.random.default_rng(0), 4000, np.linspace(-1, 1, 40)
    x = rng.standard_normal((units, 10))
    chances = softmax(0.5 * x[:, :1] * levels, axis=1)
    action = (chances.cumsum(axis=1) < rng.random((units, 1))).sum(axis=1)
    means = np.sin(9 * levels) + 2 * x[:, 1:2] * levels + x[:, :1]
    outcome = means[np.arange(units), action] + 0.5 * rng.standard_normal(units)
    panel = dynmpe.Panel.from_arrays(
        covariates=x[:, None], actions=action[:, None], outcomes=outcome[:, None]
    )
    result = dynmpe.estimate(panel, Jump(to=30), folds=2, n_jobs=1)
    effects = means[:, 30] - (chances * means).sum(axis=1)
    least_error = np.sqrt((effects.var() + 0.25 * np.mean(1 / chances[:, 30] - 1)) / units)
    assert abs(result.estimate - effects.mean()) < 3 * result.std_error
    assert result.std_error < 1.4 * least_error
