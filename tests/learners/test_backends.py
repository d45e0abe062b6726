"""The neural and scikit-learn learners against nuisances known in closed form."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, softmax
from sklearn.ensemble import HistGradientBoostingRegressor

from dynmpe import History, Logbook, Rows
from dynmpe.kernels import Diffusion, Jump, Shift
from dynmpe.learners.neural import Neural
from dynmpe.learners.scikit import adapt

UNITS = 3000
TREES = HistGradientBoostingRegressor(max_iter=40, max_depth=3, learning_rate=0.2)


@pytest.fixture(params=["neural", "trees"])
def learner(request):
    if request.param == "trees":
        return adapt(TREES)
    pytest.importorskip("torch")
    return Neural()


@pytest.fixture
def noise():
    return np.random.default_rng(0).standard_normal((5, 2 * UNITS))


def halves(kernel, covariates, action, outcome, /, **names):
    """Training and held-out rows of one stage."""
    log, everyone = Logbook(**names), np.arange(len(action))
    log.act(covariates, action)
    log.observe(outcome)
    history, ones = History(log.trajectories(), 1, everyone), np.ones(len(action))
    rows = Rows(history, action, outcome, outcome, ones, everyone, kernel, seed=1)
    return rows.take(everyone % 2 == 0), rows.take(everyone % 2 == 1)


def plug_in(learner, training, held):
    q = learner.fit_outcome(training)
    return held.stencil(0.01).apply(lambda action: q(held.history, action))


def relative_error(found, exact):
    """The held-out mean squared error of H, as a share of the exact weight's mean square."""
    return np.mean((found - exact[1::2]) ** 2) / np.mean(exact**2)


def weight_error(learner, training, held, exact):
    return relative_error(learner.fit_weight(training)(held.history, held.action), exact)


def test_slope_and_weight_under_nonlinear_confounding(learner, noise):
    x, z, u, e, _ = noise
    bend = 1.5 * np.cos(1.5 * x)
    action = bend + u
    rows = halves(Shift(), {"x": x, "z": z}, action, 2 * bend + 0.7 * action + 0.5 * e)
    assert plug_in(learner, *rows).mean() == pytest.approx(0.7, abs=0.1)
    assert weight_error(learner, *rows, u) < 0.1


def test_curvature_and_diffusion_weight(learner, noise):
    x, _, u, e, _ = noise
    action = np.abs(x) + u
    rows = halves(Diffusion(), {"x": x}, action, x**2 - 0.5 * action**2 + 0.5 * e)
    assert plug_in(learner, *rows).mean() == pytest.approx(-0.5, abs=0.1)
    assert weight_error(learner, *rows, (u**2 - 1) / 2) < 0.15


def test_threshold_rules(learner, noise):
    x, z, u, e, _ = noise
    action = 2.0 * (x > 0.4) + u
    rows = halves(Shift(), {"x": x, "z": z}, action, 3.0 * (x > 0.4) + action + 0.5 * e)
    assert plug_in(learner, *rows).mean() == pytest.approx(1, abs=0.1)
    assert weight_error(learner, *rows, u) < 0.08


def test_riesz_loss_finds_the_weight_of_a_bimodal_action(learner, noise):
    x, z, u, e, _ = noise
    action = 1.5 * np.sign(z) + 0.6 * u
    exact = (action - 1.5 * np.tanh(1.5 * action / 0.36)) / 0.36
    assert weight_error(learner, *halves(Shift(), {"x": x}, action, e), exact) < 0.1


def test_weight_follows_where_and_a_signed_direction(learner):
    # Few rows carry this weight, so its error varies fourfold between draws: take their mean.
    errors = []
    for seed in range(4):
        x, z, u, e = np.random.default_rng(seed).standard_normal((4, 2 * UNITS))
        skewed = np.sinh(u)
        score = (skewed + u * np.sqrt(1 + skewed**2)) / (1 + skewed**2)
        training, held = halves(Shift("z", where="x > 0"), {"x": x, "z": z}, skewed, e)
        found = learner.fit_weight(training)(held.history, held.action)
        assert not found[held.history["x"] <= 0].any()
        errors.append(relative_error(found, z * (x > 0) * score))
    assert np.mean(errors) < 0.2  # a normal law alone is off by over 0.5


def test_three_text_levels(learner, noise):
    x, _, _, e, _ = noise
    chances = softmax(np.column_stack([0 * x, 0.6 * x, 0.5 * np.cos(2 * x)]), axis=1)
    action = (np.random.default_rng(1).random((len(x), 1)) > chances.cumsum(axis=1)).sum(axis=1)
    gain = np.array([0.0, 2.0, -1.0])
    outcome = np.cos(2 * x) + gain[action] + 0.5 * e
    rows = halves(Jump("b"), {"x": x}, 1.0 * action, outcome, levels=["a", "b", "c"])
    assert plug_in(learner, *rows).mean() == pytest.approx(2 - gain[action].mean(), abs=0.1)
    assert weight_error(learner, *rows, (action == 1) / chances[:, 1] - 1) < 0.1


def test_vector_action_with_correlated_coordinates(learner, noise):
    x, _, u, e, v = noise
    action = np.column_stack([x + u, 0.6 * u + 0.8 * v])
    outcome = x + action @ [1.0, -2.0] + 0.5 * e
    rows = halves(Shift((1, 0)), {"x": x}, action, outcome, action=["a", "b"])
    assert plug_in(learner, *rows).mean() == pytest.approx(1, abs=0.1)
    assert weight_error(learner, *rows, u - 0.75 * v) < 0.1


def test_sample_weights_choose_the_population(learner, noise):
    x, z, u, e, _ = noise
    training, held = halves(Shift(), {"x": x}, u, np.where(z > 0, 2, -2) * u + 0.5 * e)
    training = replace(training, sample_weight=np.where(z[::2] > 0, 90.0, 10.0))
    assert plug_in(learner, training, held).mean() == pytest.approx(1.6, abs=0.15)


def test_extreme_scales_and_constant_columns(learner, noise):
    x, _, u, e, _ = noise
    covariates = {"x": 1e9 + 1e6 * x, "same": 0.1}
    rows = halves(Shift(), covariates, 1e-5 * (50 + x + u), 1e7 * (x + u + 0.5 * e))
    assert plug_in(learner, *rows).mean() == pytest.approx(1e12, rel=0.05)
    assert weight_error(learner, *rows, 1e5 * u) < 0.05


def test_no_history_at_all(learner, noise):
    e = noise[0]
    action = 1.0 * (np.random.default_rng(1).random(len(e)) < expit(1))
    rows = halves(Jump(1), {}, action, 2 * action + 0.5 * e, levels=[0, 1])
    assert plug_in(learner, *rows).mean() == pytest.approx(2 * expit(-1), abs=0.06)
    assert weight_error(learner, *rows, action / expit(1) - 1) < 0.02


@pytest.mark.parametrize("units", [4, 40])
def test_few_rows_of_one_cluster_and_a_constant_target(learner, noise, units):
    x, _, u, _, _ = noise[:, : 2 * units]
    training, held = halves(Shift(), {"x": x}, u, np.full(2 * units, 3.0))
    training = replace(training, cluster=np.zeros(units, dtype=int))
    assert learner.fit_outcome(training)(held.history, held.action) == pytest.approx(3)
    assert np.isfinite(learner.fit_weight(training)(held.history, held.action)).all()


def test_weights_stay_moderate_with_more_columns_than_rows(learner):
    rng = np.random.default_rng(0)
    covariates = {f"x{j}": rng.standard_normal(70) for j in range(80)}
    action, outcome = 1.0 * (rng.random(70) < 0.5), rng.standard_normal(70)
    rows = halves(Jump(1), covariates, action, outcome, levels=[0, 1])
    assert weight_error(learner, *rows, 2 * action - 1) < 1  # no worse than a weight of zero
